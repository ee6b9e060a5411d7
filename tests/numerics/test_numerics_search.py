"""The box search, its local searches and the choice of starts, against closed forms."""

import ast
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.spatial.distance import cdist, pdist

import bayeskrig as bk
from bayeskrig._design.domain.moves import search_in
from bayeskrig._numerics.least_squares import levenberg_marquardt
from bayeskrig._numerics.quasi_newton import quasi_newton
from bayeskrig._numerics.random_search import RandomSearch
from bayeskrig._numerics.search import multistart
from bayeskrig._numerics.selection import best_apart, farthest_first


def in_cube():
    return RandomSearch(lambda _, ends: np.clip(ends, 0, 1), np.random.default_rng(0))


def anywhere(points):
    return np.ones(len(points), bool)


def test_the_numerics_import_only_the_small_helpers():
    allowed = ("bayeskrig._base", "bayeskrig._numerics")
    for path in (Path(bk.__file__).parent / "_numerics").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayeskrig"):
                assert node.module.startswith(allowed), f"{path.name} imports {node.module}"


@given(seed=st.integers(0, 1000), count=st.integers(1, 12), radius=st.floats(0, 0.8))
def test_the_best_points_are_apart_and_none_is_passed_over_without_cause(seed, count, radius):
    rng = np.random.default_rng(seed)
    points, costs = rng.random((40, 2)), rng.random(40)
    taken = best_apart(points, costs, count, radius)
    assert 1 <= len(taken) <= count
    assert (pdist(points[taken]) > radius).all()
    is_covered = (cdist(points, points[taken]) <= radius) & (costs[taken] <= costs[:, None])
    is_considered = (costs <= costs[taken].max()) | (len(taken) < count)
    assert is_covered.any(axis=1)[is_considered].all()


def test_the_norm_decides_what_is_near():
    points = np.array([[0.0, 0.0], [0.9, 0.9]])
    assert best_apart(points, np.array([1, 0]), 2, 1).tolist() == [1, 0]
    assert best_apart(points, np.array([1, 0]), 2, 1, norm=np.inf).tolist() == [1]


def test_farthest_first_halves_the_gaps_of_a_line():
    line = np.arange(9.0)[:, None]
    assert farthest_first(line, 5).tolist() == [0, 8, 4, 2, 6]
    assert farthest_first(line, 2, gaps=np.abs(line[:, 0] - 7)).tolist() == [0, 3]


@pytest.mark.parametrize(("high", "expected"), [(2.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_quasi_newton_finds_rosenbrocks_minimum_within_bounds(high, expected):
    def objective(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    bounds = {"low": np.full(2, -2.0), "high": np.array([high, 2])}
    found = quasi_newton(objective, np.array([-1.2, 1]), **bounds, tolerance=1e-6)
    np.testing.assert_allclose(found.point, expected, atol=1e-5)
    assert found.cost == pytest.approx((1 - expected[0]) ** 2, abs=1e-9)


def test_quasi_newton_stays_at_an_impossible_start():
    one = np.ones(1)
    found = quasi_newton(lambda x: (np.inf, 0 * x), one, low=0 * one, high=2 * one, tolerance=1e-6)
    assert (found.point.item(), found.cost) == (1, np.inf)


def test_least_squares_solves_each_bounded_linear_problem():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((6, 3))
    targets = np.array([[0.2, 0.5, 0.7], [1.4, 0.5, -0.3]]) @ matrix.T
    ends, costs = levenberg_marquardt(
        lambda points, rows: points @ matrix.T - targets[rows, None],
        np.full((2, 3), 0.5),
        are_free=np.ones(3, bool),
        is_allowed=anywhere,
    )
    for end, cost, target in zip(ends, costs, targets, strict=True):
        exact = optimize.lsq_linear(matrix, target, bounds=(0, 1))
        np.testing.assert_allclose(end, exact.x, atol=5e-3)
        assert cost == pytest.approx(2 * exact.cost, rel=1e-3, abs=1e-12)


def test_least_squares_moves_only_free_axes_and_only_where_allowed():
    (end,), _ = levenberg_marquardt(
        lambda points, _: points - 0.9,
        np.array([[0.1, 0.1]]),
        are_free=np.array([True, False]),
        is_allowed=lambda points: points[:, 0] <= 0.6,
    )
    assert 0.59 < end[0] <= 0.6
    assert end[1] == 0.1


def test_a_race_finds_the_deepest_well_with_fewer_trials():
    wells, depths, trials = np.eye(4) * 0.6 + 0.2, np.array([0, 0.1, 0.3, 0.2]), []

    def cost(points):
        trials.append(points[..., 0].size)
        return (np.square(points[..., None, :] - wells).sum(axis=-1) - depths).min(axis=-1)

    ends, costs = in_cube().race(cost, wells + 0.1, step=0.05, trials=32, rounds=12)
    np.testing.assert_allclose(ends[costs.argmin()], wells[2], atol=5e-3)
    assert sum(trials) == 4 + 32 * 4 * (4 + 2 + 1)


def test_each_random_search_minimises_its_own_cost():
    aims = np.array([[0.3, 0.6, 0.2], [1.5, 0.4, -1.0]])
    ends, costs = in_cube().minimise(
        lambda points: np.square(points - aims[:, None]).sum(axis=-1), np.full((2, 3), 0.5)
    )
    np.testing.assert_allclose(ends, np.clip(aims, 0, 1), atol=1e-3)
    np.testing.assert_allclose(costs, [0, 1.25], atol=1e-6)


def test_multistart_reaches_a_deep_well_that_looks_worse_from_the_pool():
    def cost(points):
        x = points[..., 0]
        return np.minimum((x - 0.2) ** 2, 1000 * (x - 0.81) ** 2 - 0.05)

    pool = np.r_[np.linspace(0.15, 0.25, 11), 0.8][:, None]
    search = partial(in_cube().minimise, cost, step=0.01, rounds=30)
    crowded = multistart(search, pool, cost(pool), starts=2, radius=1e-6)
    apart = multistart(search, pool, cost(pool), starts=2, radius=0.2)
    assert (crowded.point.item(), crowded.cost) == pytest.approx((0.2, 0), abs=1e-4)
    assert (apart.point.item(), apart.cost) == pytest.approx((0.81, -0.05), abs=1e-4)


def test_a_search_of_a_domain_changes_levels_and_stops_at_a_constraint():
    domain = bk.Domain({"x": (0, 1), "n": list(range(40))}, where=lambda rows: rows[:, 0] <= 0.6)

    def cost(points):
        table = domain._decode(points.reshape(-1, 2))
        return ((table["n"] - 31).abs() / 40 - table["x"]).to_numpy().reshape(points.shape[:-1])

    start = domain._encode(pd.DataFrame({"x": [0.1], "n": [2]}))
    ends, _ = search_in(domain, np.random.default_rng(0)).minimise(cost, start, rounds=60)
    x, n = domain._decode(ends).iloc[0]
    assert 0.599 < x <= 0.6
    assert n == 31


def test_a_suggestion_does_not_follow_the_variance_far_into_a_tail():
    x = pd.Series(np.linspace(-1.5, 1.5, 6), name="x")
    fit = bk.Kriging(bk.Matern(2.5, 4), variance=1, nugget=0).plug_in(x, x.to_numpy())
    assert 3 < abs(bk.suggest(fit, "variance", {"x": stats.norm()}, rng=0)["x"].item()) < 5
