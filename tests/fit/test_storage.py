import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from bayeskrig._base import compat
from bayeskrig._fit import storage
from bayeskrig._model import serialisation

SAVED = Path(__file__).parents[1] / "saved"
MEUSE = bk.datasets.meuse()[::4].rename(columns={"zinc": "zinc (µg/g)", "y": "north/m"})
MODEL = bk.Kriging(
    bk.Matern(
        bk.Choice([0.5, np.inf]),
        {"x": bk.Prior("Truncated", dist=bk.Prior("Normal", mu=300, sigma=200), lower=10)},
    ),
    inputs=["x", "north/m"],
    trend=["sqrt(dist)", "lime"],
    transform="log",
)


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, check=False)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(MEUSE, "zinc (µg/g)", noise_variance=np.linspace(0, 0.01, 39), rng=3)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


@pytest.mark.slow
def test_a_new_process_gives_identical_results_without_pymc(fit, path):
    done = python(
        "import json, sys, bayeskrig as bk\n"
        "fit = bk.load(sys.argv[1])\n"
        "points = fit.X.assign(x=fit.X['x'] + 30)\n"
        "print(json.dumps([fit.predict(points).ppf(0.9).tolist(), "
        "fit.paths(3, rng=1)(points).tolist(), bool({'pymc', 'pytensor'} & set(sys.modules))]))",
        path,
    )
    points = fit.X.assign(x=fit.X["x"] + 30)
    expected = [fit.predict(points).ppf(0.9).tolist(), fit.paths(3, rng=1)(points).tolist(), False]
    assert json.loads(done.stdout) == expected


def test_everything_survives(fit, path):
    loaded = bk.load(path)
    assert (loaded.model, loaded.seed, loaded.warnings) == (MODEL, 3, fit.warnings)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.X, fit.X)
    assert compat.group(loaded.idata, "posterior").equals(compat.group(fit.idata, "posterior"))


@pytest.mark.parametrize("trend", ["zero", "linear"])
def test_plug_in_of_a_bare_array_survives(trend, topo, tmp_path):
    fit = bk.Kriging(bk.Matern(1.5), trend=trend).plug_in(
        topo[["x", "y"]].to_numpy(), topo["z"].to_numpy(), "ml"
    )
    fit.save(tmp_path / "plug.nc")
    loaded = bk.load(tmp_path / "plug.nc")
    assert (repr(loaded), loaded.log_likelihood) == (repr(fit), fit.log_likelihood)


def test_the_defaults_in_force_are_kept(fit, path, monkeypatch):
    monkeypatch.setattr("bayeskrig._priors.kinds.RATIO_SD", 1.0)
    loaded, own = (one._problem.parameters.unknowns for one in (bk.load(path), fit))
    assert [one.prior for one in loaded] == [one.prior for one in own]


def test_a_fit_can_go_to_another_process(fit):
    assert (
        pickle.loads(pickle.dumps(fit)).predict(fit.X).cdf(300).tolist()
        == fit.predict(fit.X).cdf(300).tolist()
    )


def test_arviz_opens_the_file_as_it_is(path):
    az = compat.arviz()
    assert "range[north/m]" in az.summary(az.from_netcdf(path)).index


@pytest.mark.floors
@pytest.mark.parametrize("saved", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_every_format_still_open(saved):
    expected = pd.read_csv(saved.with_suffix(".csv"))
    fit = bk.load(saved)
    if isinstance(fit, bk.Outputs):
        fit = fit["zinc" if "zinc" in fit else list(fit)[-1]]
    np.testing.assert_allclose(
        np.transpose(fit.predict(expected).interval()), expected[["lower", "upper"]], rtol=1e-8
    )


def test_a_kept_file_has_its_coordinate_system():
    assert bk.load(SAVED / "format-4-geometry-python3.11.nc").crs.to_epsg() == 4326


def test_an_old_file_keeps_the_range_prior_that_it_was_fitted_with():
    old = bk.load(SAVED / "format-1-posterior-python3.11.nc")
    with h5py.File(SAVED / "format-1-posterior-python3.11.nc") as file:
        kept = json.loads(file["bayeskrig"].attrs["header"])["defaults"]
    defaults = {u.name: u.prior for u in old._problem.parameters.unknowns if u.is_default}
    assert {name: serialisation.encode(prior) for name, prior in defaults.items()} == kept


@pytest.mark.parametrize(
    ("model", "version"),
    [
        (bk.Kriging(bk.Matern(1.5)), 1),
        (bk.Kriging(bk.Matern(1.5, bk.Varying(["x"]))), 4),
        (bk.Kriging(bk.Stretched(bk.Matern(1.5))), 4),
        (bk.Kriging(bk.Matern(1.5), transform="shiftedlog"), 4),
    ],
)
def test_a_file_has_the_lowest_format_that_holds_it(model, version, topo, tmp_path):
    model.plug_in(topo, "z", "map", starts=1).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["bayeskrig"].attrs["format"] == version


def test_each_format_has_a_kept_file():
    assert {path.name.split("-")[1] for path in SAVED.glob("*.nc")} == {
        str(v + 1) for v in range(storage.FORMAT)
    }


@pytest.mark.slow
def test_a_killed_save_leaves_the_old_file_whole(path):
    before = path.read_bytes()
    done = python(
        "import os, sys, xarray, bayeskrig as bk\n"
        "def die(self, path, **options):\n"
        "    path.write_bytes(b'half a file')\n"
        "    os.kill(os.getpid(), 9)\n"
        "xarray.DataTree.to_netcdf = die\n"
        "bk.load(sys.argv[1]).save(sys.argv[1])",
        path,
    )
    assert done.returncode == -9
    assert path.read_bytes() == before


def truncate(path):
    path.write_bytes(path.read_bytes()[:-5000])


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (truncate, "cut short or damaged"),
        (lambda path: shutil.copy(__file__, path), "not a bayeskrig model"),
        (edit(lambda file: file.pop("bayeskrig")), "not a bayeskrig model"),
        (edit(lambda file: file["bayeskrig"].attrs.modify("format", 99)), "version 99.*Upgrade"),
        (edit(lambda file: file["bayeskrig/y"].write_direct(np.ones(39))), "checksum"),
        (Path.unlink, "There is no file"),
    ],
)
def test_bad_files_get_a_clear_error(path, damage, message):
    damage(path)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        bk.load(path)
