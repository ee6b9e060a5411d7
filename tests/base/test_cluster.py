"""Lazy grids, and work on a two-worker Dask cluster, give what one machine gives."""

import os
import signal
import time

import dask.array as da
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeskrig as bk
from bayeskrig._cli import main

AXES = {"y": np.linspace(0.5, 6, 23), "x": np.linspace(0.5, 6, 31)}
LAWS = {"x": (0.5, 6), "y": (0.5, 6)}


@pytest.fixture(scope="module")
def fit(topo):
    kernel = bk.Matern(1.5, bk.Choice([1, 2, 4]), isotropic=True)
    return bk.Kriging(kernel, nugget_ratio=0.01).fit(topo, "z", rng=0)


@pytest.fixture(scope="module")
def eager(fit):
    return fit.predict_grid(AXES, above=800)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.Client(n_workers=2, set_as_default=False, **options) as client:
        yield client


def test_a_grid_has_the_predictions_of_its_cells(fit, eager):
    cells = eager.to_dataframe()
    prediction = fit.predict(cells.index.to_frame())
    pd.testing.assert_frame_equal(cells.iloc[:, :5], prediction.to_frame())
    np.testing.assert_allclose(cells["p_above_800"], prediction.sf(800))
    assert eager["mean"].dims == ("y", "x")


@pytest.mark.parametrize("chunks", [7, {"x": 4}, {"x": 31, "y": 5}])
def test_chunks_change_nothing(fit, eager, chunks):
    lazy = fit.predict_grid(AXES, above=800, chunks=chunks)
    assert lazy["sd"].data.npartitions > 1
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-11)


def test_covariates_masks_and_extrapolation():
    meuse, cells = bk.datasets.meuse(), bk.datasets.meuse_grid()
    model = bk.Kriging(bk.Exponential(300), inputs=["x", "y"], trend=["dist"], nugget_ratio=0.2)
    fit, grid = model.plug_in(meuse, "zinc"), cells.set_index(["y", "x"])[["dist"]].to_xarray()
    found = fit.predict_grid(grid.chunk(x=30)).to_dataframe().dropna()
    expected = fit.predict(cells).median()
    np.testing.assert_allclose(
        found.loc[list(zip(cells["y"], cells["x"], strict=True)), "median"], expected
    )
    assert len(found) == len(cells)
    with pytest.warns(bk.KrigingWarning, match="well outside"):
        far = fit.predict_grid({"x": [180_000, 190_000], "y": 331_000, "dist": 0.2})
    assert list(far["extrapolated"]) == [False, True]
    with pytest.raises(ValueError, match="no coordinate or variable 'dist'"):
        fit.predict_grid(grid.drop_vars("dist"))
    with pytest.raises(TypeError, match="For a table use predict"):
        fit.predict_grid(cells)


def test_dask_tables_and_arrays(fit):
    points = pd.DataFrame(np.random.default_rng(0).uniform(1, 6, (50, 2)), columns=["x", "y"])
    for lazy in dd.from_pandas(points[["y", "x"]], 3), da.from_array(points.to_numpy(), (20, 1)):
        np.testing.assert_allclose(fit.predict_grid(lazy)["sd"], fit.predict(points).std())


@pytest.mark.floors
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_workers_write_zarr_and_netcdf(fit, eager, client, tmp_path):
    lazy = fit.predict_grid(AXES, above=800, chunks=10)
    assert sum(str(key).startswith("fit-") for key in lazy.__dask_graph__()) == 1
    with client.as_current():
        lazy.to_zarr(tmp_path / "map.zarr", compute=False).compute(scheduler=client)
    lazy.to_netcdf(tmp_path / "map.nc", engine="h5netcdf")
    for name, engine in ("map.zarr", "zarr"), ("map.nc", "h5netcdf"):
        xr.testing.assert_allclose(
            xr.load_dataset(tmp_path / name, engine=engine), eager, rtol=1e-11
        )


def analyses(fit):
    effort = {"paths": 40, "points": 4096, "tolerance": 0.1, "rng": 0}
    failure = bk.failure_probability(fit, LAWS, above=900, **effort)
    return np.c_[bk.sobol(fit, LAWS, **effort).total, failure.probability]


@pytest.mark.filterwarnings("ignore:The probability rests more on the model")
def test_analyses_on_paths_are_the_same_on_a_cluster(fit, client):
    with bk.cluster(client.scheduler.address), distributed.get_task_stream(client) as stream:
        remote = analyses(fit)
    assert len({task["worker"] for task in stream.data}) == 2
    np.testing.assert_array_equal(remote, analyses(fit))


def test_runs_are_made_on_the_workers(client):
    def simulator(x):
        return {"y": x.sum(axis=1) ** 2, "process": os.getpid()}

    with bk.cluster(client), pytest.warns(bk.KrigingWarning):
        found = bk.explore(simulator, "variance", {"a": (0, 1)}, budget=4, plug_in="reml", rng=0)
    assert set(found.runs["process"]) <= set(client.run(os.getpid).values())


def test_the_command_line_takes_a_scheduler(fit, client, tmp_path, capsys):
    fit.save(model := str(tmp_path / "fit.nc"))
    outputs = []
    for flags in [], ["--scheduler", client.scheduler.address]:
        with distributed.get_task_stream(client) as stream:
            assert main(["predict", model, "--cell", "0.5", "--above", "800", *flags]) == 0
        outputs.append(capsys.readouterr())
        assert bool(stream.data) == bool(flags)
    assert outputs[0] == outputs[1]


@pytest.mark.slow
def test_killing_a_worker_changes_nothing(fit, client):
    points = np.random.default_rng(0).uniform(1, 6, (20, 2))
    with bk.cluster(client):
        paths = fit.paths(60, rng=0)
    before, held = paths(points), client.has_what()
    lazy = fit.predict_grid(AXES, chunks=4)
    running = client.compute(lazy)
    time.sleep(0.1)
    busiest = max(held, key=lambda worker: len(held[worker]))
    os.kill(client.run(os.getpid)[busiest], getattr(signal, "SIGKILL", signal.SIGTERM))
    xr.testing.assert_allclose(running.result(), fit.predict_grid(AXES), rtol=1e-11)
    np.testing.assert_array_equal([before, paths(points)], [fit.paths(60, rng=0)(points)] * 2)


def test_what_is_not_a_client_is_refused():
    with pytest.raises(TypeError, match="client must be"), bk.cluster(4):
        pass


def test_grids_in_the_wrong_form_are_told_the_right_one(fit, eager):
    xr.testing.assert_allclose(fit.predict_grid(AXES, above=800, chunks="auto"), eager)
    with pytest.raises(ValueError, match="'dist' needs the names of its axes"):
        fit.predict_grid(AXES | {"dist": np.zeros((23, 31))})
    with pytest.raises(TypeError, match="Give it to predict_grid"):
        fit.predict(eager)


@pytest.mark.slow
def test_a_cluster_without_workers_says_so():
    options = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with (
        distributed.Client(n_workers=0, **options) as empty,
        pytest.warns(bk.KrigingWarning, match="no workers yet"),
        bk.cluster(empty),
    ):
        pass
