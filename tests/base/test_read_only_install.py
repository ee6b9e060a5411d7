"""A fit needs no folder that it can write to, other than a temporary one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayeskrig as bk

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such home")

SCRIPT = """
import os
import bayeskrig as bk
from bayeskrig._kernels import compiled

assert compiled.exp_minus.stats.cache_path is None
assert "XDG_CACHE_HOME" not in os.environ
kernel = bk.Matern(1.5, bk.Prior("Gamma", alpha=2, beta=1))
fit = bk.Kriging(kernel, nugget=0).fit([0, 1, 2, 3, 4], [3, 5, 4, 1, 2], rng=0)

import pytensor

assert (pytensor.config.compiledir / "__init__.py").exists()
print(round(fit.predict([1]).median()[0], 3), list(fit.idata.posterior) != [])
"""


def environment(**settings):
    """Without the settings that would give a library somewhere else to write."""
    prefixes = "XDG_", "NUMBA_CACHE", "PYTENSOR", "MPLCONFIG"
    return {k: v for k, v in os.environ.items() if not k.startswith(prefixes)} | settings


def run(script, folder, **settings):
    command = [sys.executable, "-c", script]
    done = subprocess.run(
        command, cwd=folder, env=environment(**settings), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_a_fit_with_neither_the_package_nor_the_home_writable(tmp_path):
    # Permissions do not bind root, but nobody can make a folder where there is a file.
    package = shutil.copytree(
        Path(bk.__file__).parent,
        tmp_path / "bayeskrig",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in {source.parent for source in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    (temporary := tmp_path / "temporary").mkdir()
    assert run(SCRIPT, tmp_path, HOME=str(home), TMPDIR=str(temporary)) == "5.0 True"
    assert not list(temporary.glob("bayeskrig*"))


def test_folders_that_work_are_left_alone(tmp_path):
    script = "import os, sys, bayeskrig; print(os.getenv('PYTENSOR_FLAGS'), 'arviz' in sys.modules)"
    assert run(script, tmp_path, HOME=str(tmp_path)) == "None False"
    (home := tmp_path / "home").touch()
    chosen = {"PYTENSOR_FLAGS": "base_compiledir=mine", "XDG_CACHE_HOME": str(tmp_path)}
    assert run(script, tmp_path, HOME=str(home), **chosen) == "base_compiledir=mine False"
