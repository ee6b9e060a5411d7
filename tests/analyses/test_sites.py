"""Rows that share a site are found, and validation leaves out sites or blocks."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import bayeskrig as bk
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._emulator.folding import Folding
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import site_labels
from bayeskrig._report.accuracy import Accuracy
from bayeskrig._report.blocks import Picture
from bayeskrig._report.document import compose

GIVEN = bk.Kriging(bk.Matern(1.5, 0.5), variance=1.0, nugget=0.01)


def labels_of(points, names=None):
    frame = pd.DataFrame(np.asarray(points, float))
    frame.columns = list(names or (f"x{k + 1}" for k in frame))
    return site_labels(Data.blank(frame, tuple(frame), {}))


def same_groups(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return np.array_equal(a[:, None] == a, b[:, None] == b)


def boreholes(count=12, seed=0):
    """Each hole has an offset of its own, which no other hole can tell."""
    rng = np.random.default_rng(seed)
    holes = np.repeat(np.arange(count), 4)
    table = pd.DataFrame(rng.random((count, 2))[holes], columns=["x", "y"])
    table["depth"] = rng.random(holes.size) / 10
    return table, rng.normal(size=count)[holes] + rng.normal(0, 0.1, holes.size), holes


def clusters():
    rng = np.random.default_rng(0)
    groups = np.arange(60) % 10
    centres = np.array(list(product(range(5), range(2))), float)
    table = pd.DataFrame(centres[groups] + rng.normal(0, 0.02, (60, 2)), columns=["x", "y"])
    return table, rng.normal(size=10)[groups] + rng.normal(0, 0.1, 60), groups


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    sizes=st.lists(st.integers(2, 6), min_size=8, max_size=20),
    order=st.permutations(range(3)),
    is_named=st.booleans(),
    has_common_depths=st.booleans(),
)
def test_boreholes_are_found_in_any_order(sizes, order, is_named, has_common_depths):
    rng = np.random.default_rng(sizes)
    holes = np.repeat(np.arange(len(sizes)), sizes)
    depths = np.concatenate([np.arange(size) for size in sizes]).astype(float)
    depths += 0 if has_common_depths else rng.random(holes.size)
    rows = rng.permutation(holes.size)
    points = np.c_[rng.random((len(sizes), 2))[holes], depths][rows][:, order]
    names = [("lon", "lat", "day")[k] for k in order] if is_named else None
    assert same_groups(labels_of(points, names), holes[rows])


@pytest.mark.parametrize("names", [None, "xyz"])
@pytest.mark.parametrize("levels", [(3, 3, 3), (10, 10, 4), (2, 9, 5)])
def test_a_grid_has_no_boreholes_but_may_have_replicates(levels, names):
    grid = np.array(list(product(*map(range, levels))))
    assert same_groups(labels_of(grid[1:], names), np.arange(len(grid) - 1))
    assert same_groups(labels_of(np.r_[grid, grid], names), np.tile(np.arange(len(grid)), 2))


def test_designs_that_reuse_values_have_no_boreholes():
    a, b = np.random.default_rng(0).random((2, 12, 4))
    saltelli = np.vstack([a, b, *(np.where(np.arange(4) == k, b, a) for k in range(4))])
    one_at_a_time = np.kron(np.eye(6), np.arange(1, 9)[:, None])
    for design in saltelli, one_at_a_time:
        assert np.unique(labels_of(design)).size == len(design)


def test_too_few_sites_leave_every_row_alone():
    table, y, _ = boreholes(5)
    assert "only 5 places" in Accuracy.of(GIVEN.plug_in(table, y)).finding("")
    assert np.unique(labels_of(table, list(table))).size == len(table)


def test_a_site_is_predicted_as_by_a_fit_without_it():
    X, y, holes = boreholes()
    held_out, is_out = GIVEN.plug_in(X, y).cross_validate("sites"), holes == 3
    expected = GIVEN.plug_in(X[~is_out], y[~is_out]).predict(X[is_out])
    np.testing.assert_allclose(np.array(held_out.interval())[:, is_out], expected.interval())
    assert "by site (12 sites)" in repr(held_out)


def test_only_folds_that_split_a_site_point_to_sites():
    X, y, holes = boreholes()
    fit, advice = GIVEN.plug_in(X, y), 'cross_validate("sites")'
    assert advice in fit.loo()._findings()
    assert advice not in fit.cross_validate(holes % 3)._findings()
    assert advice not in GIVEN.plug_in(X[::4], y[::4]).loo()._findings()


def test_the_axes_that_a_model_names_place_its_sites():
    grid = pd.DataFrame(product(range(3), range(3), range(3)), columns=list("uvw"), dtype=float)
    kernel = bk.Geographic(bk.Matern(1.5, 200), "u", "v") * bk.Matern(1.5, 1).on("w")
    fit = bk.Kriging(kernel, variance=1.0, nugget=0.1).plug_in(grid, np.sin(np.arange(27)))
    assert same_groups(emulator_of(fit).sites(), np.arange(27) // 3)


def test_blocks_are_about_as_far_apart_as_the_map_is_from_the_sites_in_any_order():
    X, y, _ = clusters()
    labels = np.empty((2, 60), int)
    for own, rows in zip(labels, [np.arange(60), np.argsort(y)], strict=True):
        emulator = emulator_of(GIVEN.plug_in(X.iloc[rows], y[rows]))
        own[rows] = Folding.of(emulator, "blocks", np.random.default_rng()).labels
    assert same_groups(*labels)
    held_out = np.where(labels[0][:, None] == labels[0], np.inf, cdist(X, X)).min(axis=1)
    on_the_map = cdist(np.random.default_rng(1).random((1000, 2)) * [4, 1], X).min(axis=1)
    assert 1 / 2 < held_out.mean() / on_the_map.mean() < 2


def test_compare_takes_sites_and_blocks():
    X, y, holes = boreholes()
    fits = {"given": GIVEN.plug_in(X, y)}
    pd.testing.assert_frame_equal(bk.compare(fits, folds="sites"), bk.compare(fits, folds=holes))
    table = bk.compare(fits, folds="blocks")
    assert table.attrs["scheme"] == "by block"
    assert table["crps"].item() == fits["given"].cross_validate("blocks").summary()["crps"].item()


def test_bad_folds_say_what_would_work():
    fit = bk.Kriging(bk.Categorical(), inputs=["soil"], variance=1.0, nugget=0.1).plug_in(
        {"soil": list("abab")}, [1, 2, 1.2, 2.1]
    )
    with pytest.raises(ValueError, match='folds must be "sites", "blocks"'):
        fit.cross_validate("site")
    with pytest.raises(ValueError, match="inputs that hold numbers"):
        fit.cross_validate("blocks")


@pytest.mark.parametrize(
    ("sample", "words"), [(boreholes, "new site with a typical error of"), (clusters, "error is")]
)
def test_the_report_states_the_error_for_whole_groups(sample, words, monkeypatch):
    monkeypatch.setattr(Picture, "of", lambda figure, caption: caption)
    X, y, groups = sample()
    fit = GIVEN.plug_in(X, y)
    finding = dict(compose(fit).findings)["Accuracy"]
    stated = float(finding.split(words)[1].split()[0].rstrip(".,"))
    folds = groups if sample is boreholes else "blocks"
    assert stated == pytest.approx(fit.cross_validate(folds).summary()["rmse"].item(), rel=1e-3)
    assert stated > 2 * fit.loo().summary()["rmse"].item()
