import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import textbook
from packaging.requirements import Requirement
from threadpoolctl import threadpool_info, threadpool_limits

import bayeskrig as bk
from bayeskrig._solvers import lapack

SCRIPT = """
import multiprocessing, sys
multiprocessing.set_start_method("spawn")
import bayeskrig as bk
assert "numpy" not in sys.modules
topo = bk.datasets.topo()[::2]
bk.Kriging(bk.Matern(1.5)).fit(topo, "z", rng=0, progress=True).predict(topo)
assert "pymc" not in sys.modules
model = bk.Kriging(bk.Matern(1.5, bk.Prior("Gamma", alpha=2, beta=1)))
print(model.fit(topo, "z", sampler="nuts", draws=10, chains=1, rng=0).sampler)
"""


@pytest.mark.slow
def test_an_unguarded_script_without_a_compiler_or_a_working_nutpie(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "nutpie.py").write_text("raise ImportError('nutpie is broken')")
    environment = os.environ | {"PATH": "", "PYTENSOR_FLAGS": "cxx=", "BAYESKRIG_THREADS": "2"}
    command = [sys.executable, str(tmp_path / "script.py")]
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=240, check=False
    )
    assert done.stdout == "nuts\n", done.stderr
    assert "Sampling" in done.stderr


def test_blas_is_capped_while_fitting_and_restored_after(monkeypatch):
    def threads():
        return {
            pool["num_threads"]
            for pool in threadpool_info()
            if "scipy" in pool["filepath"] and pool["user_api"] == "blas"
        }

    seen, cholesky = [], lapack.cholesky
    monkeypatch.setattr(
        lapack, "cholesky", lambda matrix: seen.append(threads()) or cholesky(matrix)
    )
    model = bk.Kriging(bk.Matern(1.5, bk.Choice(np.geomspace(0.1, 1, 3))), nugget_ratio=0.1)
    with threadpool_limits(2):
        before = threads()
        model.fit(*textbook.noisy_wave(), rng=0)
        assert set.union(*seen) == {1}
        assert threads() == before


def test_only_matching_generations_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    requirements = [Requirement(line) for line in project["dependencies"]]
    for python, expected in ("3.11", {"5.28", "0.23"}), ("3.12", {"6.0", "1.0"}):
        allowed = {
            version
            for name, versions in [("pymc", ["5.28", "6.0"]), ("arviz", ["0.23", "1.0"])]
            for version in versions
            for one in requirements
            if one.name == name
            and one.marker.evaluate({"python_version": python})
            and version in one.specifier
        }
        assert allowed == expected


@pytest.mark.floors
def test_each_declared_floor_becomes_a_pin(tmp_path, pytestconfig):
    script = runpy.run_path(pytestconfig.rootpath / ".ci" / "floors.py")
    (path := tmp_path / "pyproject.toml").write_text(
        """
        [project]
        dependencies = ["a-b>=1.2,<2; python_version < '3.12'"]
        optional-dependencies = {more = ["c[d,e]>=2025.1"], dev = ["pytest"]}
        """
    )
    assert script["constraints"](path) == ["a-b==1.2; python_version < '3.12'", "c==2025.1"]
    path.write_text(path.read_text().replace("dev", "other"))
    with pytest.raises(SystemExit, match="'pytest' has no floor"):
        script["constraints"](path)
