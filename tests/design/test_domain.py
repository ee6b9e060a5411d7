"""Domains hold the right points, sample them uniformly, and refuse what is empty."""

import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

import bayeskrig as bk

SQUARE = {"a": (0, 1), "b": (0, 1)}
CUBE = {f"x{k}": (0, 1) for k in range(8)}
# A test that should hold fails by chance once in this many seeds.
RARELY = 1e-3


def follows(values, law):
    return stats.kstest(values, law.cdf).pvalue > RARELY


@pytest.mark.parametrize(
    "condition",
    [
        {"constraints": " + ".join(CUBE) + " <= 1"},
        {"constraints": LinearConstraint(np.ones(8), ub=1)},
        {"where": lambda points: points.sum(axis=1) <= 1},
    ],
    ids=["written", "linear", "test"],
)
def test_a_simplex_is_sampled_uniformly(condition):
    """It fills 1/40,320 of the cube. Uniform points of it have a Dirichlet law."""
    points = bk.Domain(CUBE, **condition).sample(200, rng=0).to_numpy()
    assert follows(points.sum(axis=1), stats.beta(8, 1))
    assert all(follows(column, stats.beta(1, 8)) for column in points.T)
    assert follows(points[:, :3].sum(axis=1), stats.beta(3, 6))


@pytest.mark.parametrize("radius", [0.1, 0.002], ids=["by rejection", "by walking"])
def test_two_pieces_are_sampled_by_their_areas(radius):
    def where(points):
        small, large = (np.hypot(*(points - centre).T) for centre in (0.2, 0.7))
        return (small < radius) | (large < 2 * radius)

    points = bk.Domain(SQUARE, where=where).sample(600, rng=1).to_numpy()
    is_large = points[:, 0] > 0.45
    assert stats.binomtest(is_large.sum(), 600, 0.8).pvalue > RARELY
    assert follows(np.square((points[is_large] - 0.7) / (2 * radius)).sum(axis=1), stats.uniform)


def test_a_thin_band_is_found_and_filled():
    points = bk.Domain(SQUARE, constraints="0 <= a - b <= 1e-8").sample(300, rng=0)
    assert follows(points["a"], stats.uniform)
    assert follows((points["a"] - points["b"]) / 1e-8, stats.uniform)


@pytest.mark.parametrize(
    "condition",
    [
        {"constraints": "a + b >= 2.5"},
        {"constraints": ["a <= b", "a >= b"]},
        {"constraints": "sqrt(a - 2) <= 1"},
        {"where": lambda points: np.zeros(len(points), bool)},
        {"where": lambda points: abs(points[:, 0] - points[:, 1]) < 1e-13},
        {"polygon": [(2, 2), (3, 2), (3, 3)]},
    ],
)
def test_an_empty_or_thin_domain_is_refused_quickly(condition):
    started = time.process_time()
    with pytest.raises(ValueError, match="empty, or too thin"):
        bk.Domain(SQUARE, **condition).sample(5, rng=0)
    assert time.process_time() - started < 5


def test_each_kind_of_input_follows_its_law():
    bounds = {
        "rate": (1e-3, 10),
        "soil": {"clay": 1, "sand": 3},
        "count": [1, 2, 10],
        "load": stats.gumbel_r(5, 2),
        "cracks": stats.poisson(2),
        "is_wet": [True, False],
        "length": 7,
    }
    domain = bk.Domain(bounds, log=["rate"])
    points = domain.sample(500, rng=0)
    assert tuple(points.columns) == domain.inputs == tuple(bounds)
    assert follows(points["rate"], stats.loguniform(1e-3, 10))
    assert follows(points["load"], bounds["load"])
    shares = [
        (points["soil"] == "sand", 0.75),
        (points["count"] == 10, 1 / 3),
        (points["cracks"] == 0, np.exp(-2)),
        (points["is_wet"] == 1, 0.5),
    ]
    assert all(stats.binomtest(hits.sum(), 500, share).pvalue > RARELY for hits, share in shares)
    assert set(points["length"]) == {7}
    assert domain.contains(points).all()
    strays = {"rate": 11, "soil": "peat", "count": 3, "cracks": 0.5, "length": 8}
    assert not any(domain.contains(points.assign(**{k: v})).any() for k, v in strays.items())


def test_dependent_laws_keep_their_correlation():
    laws = bk.Laws({"a": stats.norm(), "b": stats.lognorm(1)}, {("a", "b"): 0.8})
    points = bk.Domain(laws).sample(1000, rng=0)
    # The standard error is (1 - 0.8²)/√1000 = 0.011.
    assert np.corrcoef(points["a"], np.log(points["b"]))[0, 1] == pytest.approx(0.8, abs=0.035)


def test_a_polygon_with_a_hole():
    outer, hole = [[0, 0], [8, 0], [8, 2], [0, 2]], [[1, 0.5], [3, 0.5], [3, 1.5], [1, 1.5]]
    domain = bk.Domain(polygon={"type": "Polygon", "coordinates": [outer, hole]})
    assert list(domain.contains([[0.5, 1], [2, 1], [7, 2.5]])) == [True, False, False]
    assert stats.binomtest((domain.sample(500, rng=0)["x"] < 4).sum(), 500, 6 / 14).pvalue > RARELY


def test_inputs_on_the_same_scale_keep_true_distances():
    bounds, ends = {"x": (0, 10), "y": (5, 6)}, ([[0, 5]], [[3, 6]])
    domain = bk.Domain(bounds, same_scale=["x", "y"])
    assert bk.design.distance(*ends, domain)["nearest"] == pytest.approx(np.hypot(3, 1) / 10)
    assert bk.design.distance(*ends, bounds)["nearest"] == pytest.approx(np.hypot(0.3, 1))
    assert list(domain.contains([[1, 6], [1, 6.1]])) == [True, False]
    assert follows(domain.sample(300, rng=0)["y"], stats.uniform(5, 1))


def test_candidates_are_filtered_and_keep_their_labels():
    table = pd.DataFrame({"a": [0.1, 0.2, 0.3, 0.1], "b": [0.2, 0.2, 0, 0.2]}, index=list("pqrs"))
    domain = bk.Domain(candidates=table, constraints="a + b <= 0.3")
    # 0.1 + 0.2 exceeds 0.3 only by rounding, and s repeats p.
    assert sorted(domain.sample(2, rng=0).index) == ["p", "r"]
    assert list(domain.contains([[0.1, 0.2], [0.2, 0.2], [0.15, 0.1]])) == [True, False, False]
    with pytest.raises(ValueError, match="only 2 candidates"):
        domain.sample(3)


def test_a_strict_inequality_excludes_equal_levels():
    points = bk.Domain({"a": range(3), "b": range(3)}, constraints="a < b").sample(60, rng=0)
    assert set(points.itertuples(index=False, name=None)) == {(0, 1), (0, 2), (1, 2)}


def test_names_need_not_be_python_names():
    domain = bk.Domain({"flow rate": (0, 1), "a<b": (0, 1)}, constraints="flow rate <= `a<b` / 2")
    assert list(domain.contains([[0.2, 0.5], [0.3, 0.5]])) == [True, False]


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.booleans(), st.integers(0, 99))
def test_unit_coordinates_go_there_and_back(low, ratio, log, seed):
    domain = bk.Domain({"a": (low, low * (1 + ratio)), "s": list("uvw")}, log=["a"] * log)
    unit = domain._snapped(np.r_[np.eye(2), np.random.default_rng(seed).random((5, 2))])
    table = domain._decode(unit)
    assert list(table["a"][:2]) == [low * (1 + ratio), low]
    assert domain.contains(table).all()
    # Bounds that agree to six digits leave ten, and a logarithm's size costs one more.
    np.testing.assert_allclose(domain._encode(table), unit, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1)]}, "dict from each input's name"),
        ({"bounds": {"a": (1, 0)}}, "bounds of 'a' must be finite and in order"),
        ({"bounds": {"a": (0, np.inf)}}, "bounds of 'a' must be finite"),
        ({"bounds": {"a": []}}, "at least one level"),
        ({"bounds": {"a": {"u": -1}}}, "probability"),
        ({"bounds": {"a": None}}, r"must be \(low, high\)"),
        ({"log": ["a"]}, "above 0"),
        ({"log": ["c"]}, "Unknown input in log 'c'"),
        ({"bounds": {"a": ["u", "v"]}, "same_scale": ["a"]}, "same_scale lists 'a'"),
        ({"constraints": "a + b == 1"}, "For an equality"),
        ({"constraints": "a + c <= 1"}, "constraint 'a \\+ c <= 1'.*Unknown column 'c'"),
        ({"constraints": "__import__('os') < 1"}, "not valid"),
        ({"constraints": len}, "goes in where="),
        ({"constraints": LinearConstraint([1, 1, 1], ub=1)}, "each of the 2 numeric inputs"),
        ({"where": "a < b"}, "where must be a function"),
        ({"where": lambda points: points[:, 0]}, "True or False for each row"),
        ({"polygon": [(0, 0), (1, 1)]}, "three or more corners"),
        ({"bounds": {"a": (0, 1)}, "polygon": np.eye(3, 2)}, "two numeric inputs"),
        ({"candidates": {"a": [2], "b": [2]}}, "no candidate meets"),
        ({"candidates": {"a": [0.5]}}, "candidates has no column 'b'"),
        ({"bounds": None, "candidates": {"a": [1, np.nan]}}, "In candidates: .*missing"),
        ({"bounds": None, "candidates": pd.DataFrame({"a": []})}, "no rows"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bk.Domain(**{"bounds": SQUARE} | arguments).sample(1, rng=0)
