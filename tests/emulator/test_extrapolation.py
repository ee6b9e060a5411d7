"""Points far from every site are extrapolated, and those among the sites are not."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import qmc

import bayeskrig as bk
from bayeskrig._analyses.integrals.response import CentralResponse
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent

ISLAND = bk.datasets.rongelap()[["x", "y"]]
SHORE_AND_SEA = pd.DataFrame({"x": [-4000.0, -4000.0], "y": [-2900.0, -500.0]})


def table(points, names=None):
    names = names or [f"x{k + 1}" for k in range(np.shape(points)[1])]
    return pd.DataFrame(np.asarray(points, float), columns=list(names))


def flagged(sites, points, names=None):
    frame = table(sites, names)
    extent = Extent.of(Data.blank(frame, tuple(frame), {}), bk.Matern())
    return extent.extrapolation(table(points, names))[0]


def fitted(X, range=500.0):
    model = bk.Kriging(bk.Exponential(range), variance=1.0, nugget=0.1)
    return model.plug_in(X, np.sin(np.arange(len(X))))


def test_the_sea_inside_the_box_is_extrapolated_also_after_pickling():
    fit = fitted(ISLAND)
    for _ in range(2):
        with pytest.warns(bk.KrigingWarning, match="1 of 2 points, further than 1,300 in 'x' and"):
            assert fit.predict(SHORE_AND_SEA).extrapolated.tolist() == [False, True]
        fit = pickle.loads(pickle.dumps(fit))
    assert flagged(ISLAND, SHORE_AND_SEA).tolist() == [False, True]


def test_the_usual_targets_of_real_maps_are_not():
    meuse, cells = bk.datasets.meuse()[["x", "y"]], bk.datasets.meuse_grid()[["x", "y"]]
    assert not flagged(meuse, cells, "xy").any()
    train, test = (bk.datasets.sic97(part)[["x", "y"]] for part in ("train", "test"))
    assert not flagged(train, test, "xy").any()


@pytest.mark.parametrize("d", [1, 2, 3, 8, 30])
def test_the_inside_of_a_design_is_not(d):
    rng = np.random.default_rng(d)
    design = qmc.LatinHypercube(d, seed=d).random(10 * d + 10)
    points = np.r_[rng.random((500, d)), rng.integers(2, size=(50, d))]
    adaptive = np.r_[design, rng.normal(0.2, 0.01, (200, d))]
    assert not flagged(design, points).any()
    assert not flagged(adaptive, points[:500]).any()
    assert not flagged(1000**design, 1000 ** points[:500]).any()
    assert not flagged(np.c_[design, np.arange(len(design)) % 2], np.c_[points, [0.5] * 550]).any()


def test_distances_in_degrees_are_true_ones():
    """A ring about the pole fills its box, and one side of it is far from the other."""
    rng, names = np.random.default_rng(0), ["lon", "lat"]
    ring = np.c_[rng.uniform(-180, 180, 300), rng.uniform(60, 65, 300)]
    sites = np.r_[ring, [[0, 89.9]]]
    assert flagged(sites, [[179, 89.5], [179, 77], [179, 63]], names).tolist() == [0, 1, 0]


def test_many_sites_agree_with_a_plain_search():
    rng = np.random.default_rng(0)
    sites, points = rng.random((100_000, 2)), rng.random((20_000, 2))
    found = flagged(sites[np.hypot(*(sites - 0.5).T) > 0.45], points, "xy")
    from_the_middle = np.hypot(*(points - 0.5).T)
    # A fifth of the length is from 0.2 to 0.29, by how the principal axes of a square fall.
    assert found[from_the_middle < 0.45 - 0.29].all()
    assert not found[from_the_middle > 0.45 - 0.19].any()


@pytest.mark.parametrize("chunks", [None, {"x": 5}])
def test_a_grid_warns_of_its_cells_and_not_of_its_corners(chunks):
    pytest.importorskip("dask")
    fit = fitted(ISLAND)
    axes = {"x": np.linspace(-6000, 0, 10), "y": np.linspace(-3400, 0, 8)}
    with pytest.warns(bk.KrigingWarning, match="Part of the grid"):
        found = fit.predict_grid(axes, chunks=chunks)["extrapolated"]
    assert found.sel(x=-4000, y=0)
    coast = {"x": ("x", [-6000.0, -50.0]), "y": ("x", [-3300.0, -100.0])}
    assert not fit.predict_grid(coast, chunks=chunks)["extrapolated"].any()


def test_a_default_map_hatches_the_sea_without_a_warning():
    ax = bk.plots.prediction_map(fitted(ISLAND), ax=Figure().subplots())
    (hatched,) = ax.collections[-1].get_paths()
    assert hatched.contains_points(SHORE_AND_SEA).tolist() == [False, True]


def test_laws_in_a_gap_are_not_said_to_be_beyond_an_input():
    rng = np.random.default_rng(0)
    diagonal = table(rng.random((80, 1)) + rng.normal(0, 0.02, (80, 2)))
    response = CentralResponse(fitted(diagonal, 1.0), {"x1": (0.8, 1), "x2": (0, 0.2)})
    (warning,) = response.reach(rng)
    assert "in a gap that they leave" in warning
