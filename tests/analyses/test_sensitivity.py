import math
import tracemalloc
from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk

ISHIGAMI = bk.testfunctions.ishigami
CUBE = dict.fromkeys(["x1", "x2", "x3"], (0, 1))
NORMALS = dict.fromkeys(["x1", "x2"], stats.norm())
# Ishigami's parts: x1 alone, x2 alone, and x1 with x3.
PARTS = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
ONE, TWO, JOINT = PARTS / PARTS.sum()


def plane(x):
    return x[:, 0] + 2 * x[:, 1]


def assert_within_error(table, truth):
    """Five standard errors, as each is estimated from eight replicates."""
    np.testing.assert_array_less(abs(table["mean"] - truth), 5 * table["mc_error"] + 1e-7)


def fit_of_plane(n, shift=0.0):
    X = stats.qmc.LatinHypercube(3, rng=0).random(n)
    return bk.Kriging(bk.Matern(2.5, 2.0), nugget=0).plug_in(X, plane(X) + shift)


@pytest.fixture(scope="module")
def plane_fit():
    return fit_of_plane(40)


@pytest.fixture(scope="module")
def grid_draws():
    """A loose fit, laws with 12 values each, and exact joint draws on that whole grid."""
    X = stats.qmc.LatinHypercube(2, rng=0).random(12)
    y = np.sin(4 * X[:, 0]) + 2 * X[:, 0] * X[:, 1]
    fit = bk.Kriging(bk.Matern(2.5, 0.6), variance=1, nugget=0).plug_in(X, y)
    axis = (np.arange(12) + 0.5) / 12
    grid = pd.MultiIndex.from_product([axis, axis], names=["x1", "x2"]).to_frame()
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(fit.predict(grid).mean(), fit.covariance(grid), 5000)
    return fit, {"x1": axis, "x2": axis}, draws.reshape(-1, 12, 12)


def assert_same_law(ours, exact):
    ours, exact = (np.reshape(np.asarray(draws), (len(draws), -1)) for draws in (ours, exact))
    # The threshold allows for the number of quantities.
    assert stats.ks_2samp(ours, exact).pvalue.min() > 0.001 / ours.shape[1]


def test_sobol_of_ishigami():
    indices = bk.sobol(ISHIGAMI, ISHIGAMI.laws, second_order=True, rng=0)
    assert_within_error(indices.summary(), [ONE, TWO, 0, ONE + JOINT, TWO, JOINT, 0, JOINT, 0])
    assert indices.summary()["mc_error"].max() <= 0.001
    assert indices.first.dims == indices.total.dims == ("draw", "input")
    assert indices.second.sel(input="x3", other="x1").item() == pytest.approx(JOINT, abs=0.005)


def test_sobol_of_the_flood_cost():
    flood = bk.testfunctions.flood_cost
    indices = bk.sobol(flood, flood.laws, rng=0)
    first, total = (
        [0.358, 0.157, 0.169, 0.004, 0.119, 0.03],
        [0.482, 0.252, 0.223, 0.008, 0.176, 0.04],
    )
    np.testing.assert_allclose(indices.first[0], [*first, 0, 0], atol=0.005)
    np.testing.assert_allclose(indices.total[0], [*total, 0, 0], atol=0.005)
    assert indices.negligible(0.002) == ["L", "B"]


def test_monte_carlo_intervals_hold():
    truth, held = [ONE, TWO, 0, ONE + JOINT, TWO, JOINT], []
    for seed in range(40):
        table = bk.sobol(ISHIGAMI, ISHIGAMI.laws, points=10_240, tolerance=0.5, rng=seed).summary()
        held.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert 0.9 <= np.mean(held) < 1


@pytest.mark.parametrize("shift", [0, 1e8])
def test_a_plane_has_its_shares_at_any_height(shift):
    truth = [0.2, 0.8, 0] * 2
    assert_within_error(bk.sobol(lambda x: plane(x) + shift, CUBE, rng=0).summary(), truth)
    table = bk.sobol(fit_of_plane(40, shift), CUBE, paths=40, rng=0).summary()
    np.testing.assert_allclose(table["mean"], truth, atol=0.01)


def test_a_pure_interaction_and_estimates_outside_the_unit_range():
    indices = bk.sobol(lambda x: x[:, 0] * x[:, 1], dict.fromkeys("ab", (-1, 1)), rng=0)
    assert_within_error(indices.summary(), [0, 0, 1, 1])
    assert "figures just outside are Monte Carlo error" in indices._findings()


def test_groups_share_their_interactions():
    table = bk.sobol(ISHIGAMI, ISHIGAMI.laws, groups={"ends": ["x3", "x1"]}, rng=0).summary()
    assert table.loc["first"].index.tolist() == ["ends", "x2"]
    assert_within_error(table, [ONE + JOINT, TWO] * 2)


def test_dependence_is_refused_or_handled():
    laws = bk.Laws(NORMALS, {("x1", "x2"): 0.5})
    for analysis in (bk.sobol, bk.main_effects):
        with pytest.raises(ValueError, match=r"'x1' and 'x2' are correlated.*shapley"):
            analysis(plane, laws)
    assert_within_error(bk.shapley(lambda x: x.sum(axis=1), laws, rng=0).summary(), 0.5)
    three = bk.Laws(NORMALS | {"x3": stats.norm()}, {("x1", "x2"): 0.5})
    grouped = bk.sobol(lambda x: x.sum(axis=1), three, groups={"pair": ["x1", "x2"]}, rng=0)
    assert_within_error(grouped.summary(), [0.75, 0.25] * 2)


def test_shapley_splits_an_interaction_evenly():
    table = bk.shapley(ISHIGAMI, ISHIGAMI.laws, rng=0).summary()
    assert_within_error(table, [ONE + JOINT / 2, TWO, JOINT / 2])


def shapley_of_a_linear_function(slopes, correlation):
    def explained(known):
        pull = (correlation @ slopes)[known]
        return pull @ np.linalg.solve(correlation[np.ix_(known, known)], pull) if known else 0

    effects = np.zeros(len(slopes))
    for order in map(list, permutations(range(len(slopes)))):
        effects[order] += np.diff([explained(order[:k]) for k in range(len(order) + 1)])
    return effects / math.factorial(len(slopes)) / (slopes @ correlation @ slopes)


@settings(max_examples=6)
@given(st.integers(0, 2**31))
def test_shapley_matches_the_sum_over_all_orders(seed):
    rng = np.random.default_rng(seed)
    slopes, correlation = rng.normal(size=4), np.corrcoef(rng.normal(size=(4, 12)))
    laws = bk.Laws(dict.fromkeys("abcd", stats.norm()), correlation)
    table = bk.shapley(lambda x: x @ slopes, laws, tolerance=0.05, rng=seed).summary()
    assert_within_error(table, shapley_of_a_linear_function(slopes, correlation))
    assert table["mean"].sum() == pytest.approx(1)


def test_posterior_of_the_shares_matches_exact_draws(grid_draws):
    fit, laws, draws = grid_draws
    alone = np.stack([draws.mean(axis=2).var(axis=1), draws.mean(axis=1).var(axis=1)], axis=1)
    first = alone / draws.var(axis=(1, 2))[:, None]
    joint = 1 - first.sum(axis=1, keepdims=True)
    # The paths share their points, whose error would move the whole law a little.
    indices = bk.sobol(fit, laws, second_order=True, points=2**14, tolerance=0, rng=0)
    assert_same_law(indices.first, first)
    assert_same_law(indices.total, first + joint)
    assert_same_law(indices.second[:, 0, 1], joint)
    indices = bk.sobol(fit, laws, rng=0)
    # An sd from 200 draws has a standard error of 5% to 7%.
    table = indices.summary()
    np.testing.assert_allclose(table.loc["first", "emulator_sd"], first.std(axis=0), rtol=0.2)
    assert (table["mc_error"] <= table["emulator_sd"] / 3).all()
    ahead = np.mean(first[:, 0] > first[:, 1])
    assert indices.outranks("first").loc["x1", "x2"] == pytest.approx(ahead, abs=0.1)
    effects = bk.shapley(fit, laws, paths=100, rng=0).effects
    assert_same_law(effects, first + joint / 2)
    np.testing.assert_allclose(effects.sum("input"), 1)


def test_posterior_of_the_effects_matches_exact_draws(grid_draws):
    fit, laws, draws = grid_draws
    centred = draws - draws.mean(axis=(1, 2), keepdims=True)
    rows, columns = centred.mean(axis=2, keepdims=True), centred.mean(axis=1, keepdims=True)
    effects = bk.main_effects(fit, laws, rng=0)
    assert_same_law(effects["x1"], rows)
    assert_same_law(effects["x2"], columns)
    assert_same_law(bk.interaction(fit, laws, ["x1", "x2"], rng=0).effect, centred - rows - columns)


def test_posterior_of_the_output_matches_exact_draws(grid_draws):
    fit, laws, draws = grid_draws
    output, draws = bk.propagate(fit, laws, rng=0), draws.reshape(len(draws), -1)
    assert_same_law(output.mean, draws.mean(axis=1))
    assert_same_law(output.variance, draws.var(axis=1))
    assert_same_law(output.quantile([0.1, 0.6]), np.quantile(draws, [0.1, 0.6], axis=1).T)
    # On the grid this probability moves in steps, so compare it by its mean.
    below = np.mean(draws <= 1, axis=1)
    assert output.cdf(1).mean().item() == pytest.approx(below.mean(), abs=0.4 * below.std())


def test_the_jackknife_matches_leaving_each_run_out():
    X = stats.qmc.LatinHypercube(2, rng=0).random(30)
    y, laws = np.exp(2 * X[:, 0]) * (1 + X[:, 1]), dict.fromkeys(["x1", "x2"], (0, 1))
    model = bk.Kriging(bk.Matern(2.5, 1.0), coefficients=5, variance=9, nugget=0)
    axis = (np.arange(20) + 0.5) / 20
    grid = pd.MultiIndex.from_product([axis, axis], names=laws).to_frame()

    def first_index(rows):
        surface = model.plug_in(X[rows], y[rows]).predict(grid).mean().reshape(20, 20)
        return surface.mean(axis=1).var() / surface.var()

    whole = first_index(slice(None))
    changes = [first_index(np.arange(30) != k) - whole for k in range(30)]
    indices = bk.sobol(
        model.plug_in(X, y), dict.fromkeys(laws, axis), paths=100, points=4096, rng=0
    )
    row = indices.summary().loc["first", "x1"]
    # An sd from 80 resamples has a standard error of 8%.
    assert row["jackknife_sd"] == pytest.approx(np.linalg.norm(changes), rel=0.25)
    assert row["mean_surface"] == pytest.approx(whole, abs=0.4 * row["emulator_sd"])
    low, high = indices.first.sel(input="x1").quantile([0.025, 0.975]).to_numpy()
    assert row["lower"] < low < high < row["upper"]


def test_fewer_runs_widen_the_intervals(plane_fit):
    few, many = (bk.sobol(fit, CUBE, paths=40, rng=0) for fit in (fit_of_plane(8), plane_fit))
    assert (few.summary()["emulator_sd"] > 3 * many.summary()["emulator_sd"]).all()
    assert many.negligible() == ["x3"]
    assert many.outranks().loc["x2", "x1"] > 0.999


def test_effects_of_ishigami():
    effects = bk.main_effects(ISHIGAMI, ISHIGAMI.laws, rng=0)
    x = effects["x1"]["x1"].to_numpy()
    assert_within_error(effects.curve("x1"), (1 + np.pi**4 / 50) * np.sin(x))
    assert_within_error(effects.curve("x2"), 7 * np.sin(x) ** 2 - 3.5)
    surface = bk.interaction(ISHIGAMI, ISHIGAMI.laws, ["x1", "x3"], grid=5, rng=0).surface()
    x1, x3 = surface.index.to_frame().to_numpy().T
    assert_within_error(surface, 0.1 * np.sin(x1) * (x3**4 - np.pi**4 / 5))


def test_the_output_of_correlated_normals_is_normal():
    output = bk.propagate(plane, bk.Laws(NORMALS, {("x1", "x2"): 0.5}), rng=0)
    law = stats.norm(0, np.sqrt(7))
    quantiles = law.ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    assert_within_error(output.summary(), [0, 7, law.std(), *quantiles])
    np.testing.assert_allclose(output.cdf([-3, 1])[0], law.cdf([-3, 1]), atol=0.001)
    with pytest.raises(ValueError, match="failure_probability"):
        output.quantile(1e-7)


def test_a_posterior_with_a_transform_a_covariate_and_text():
    laws = {"soil": {"clay": 0.3, "sand": 0.7}, "depth": (1, 4), "x": (0, 1)}

    def truth(points):
        soil, depth, x = points.T
        return np.exp(0.5 * (soil == "clay") + np.sqrt(depth.astype(float)) + x.astype(float) ** 2)

    X = bk.Laws(laws).sample(25, rng=0)
    model = bk.Kriging(
        bk.Matern(2.5, bk.Choice([1, 2, 4])),
        inputs=["x"],
        trend=["soil", "sqrt(depth)"],
        nugget=0,
        transform="log",
    )
    fit = model.fit(X, truth(X.to_numpy()), rng=0)
    for analysis in (bk.sobol, bk.shapley, bk.propagate, bk.main_effects):
        ours, exact = (analysis(f, laws, paths=40, rng=0).summary() for f in (fit, truth))
        np.testing.assert_allclose(ours["mean"], exact["mean"], rtol=0.01, atol=0.02)
    assert exact.loc["soil", "highest_at"] == "clay"


def test_laws_match_by_name_or_else_by_position(plane_fit):
    def strongest(laws):
        return bk.sobol(plane_fit, laws, paths=40, rng=0).total.mean("draw").idxmax().item()

    assert strongest(dict.fromkeys(["x2", "x3", "x1"], (0, 1))) == "x2"
    assert strongest(dict.fromkeys("cab", (0, 1))) == "a"
    with pytest.raises(ValueError, match="lacks 'x3' and has 'z'"):
        strongest(dict.fromkeys(["x1", "x2", "z"], (0, 1)))


@pytest.mark.parametrize("analysis", [bk.sobol, bk.shapley, bk.propagate, bk.main_effects])
def test_laws_far_outside_the_runs_draw_a_warning(plane_fit, analysis):
    with pytest.warns(bk.KrigingWarning, match="far outside the runs, most of all in 'x2'"):
        result = analysis(plane_fit, CUBE | {"x2": (0, 2)}, paths=40, rng=0)
    assert len(result.warnings) == 1


def test_too_few_points_draw_a_warning():
    with pytest.warns(bk.KrigingWarning, match="Allow more than points=200"):
        assert bk.sobol(ISHIGAMI, ISHIGAMI.laws, points=200, rng=0).points <= 200


def test_a_single_input_explains_everything():
    assert_within_error(bk.sobol(np.exp, {"x": (0, 1)}, rng=0).summary(), 1)


def test_a_seed_repeats_and_leaves_the_global_state(plane_fit):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    once, again = (bk.sobol(plane_fit, CUBE, paths=40, rng=7) for _ in range(2))
    assert once.total.equals(again.total)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_memory_does_not_grow_with_the_points():
    def peak(points):
        tracemalloc.start()
        used = bk.sobol(plane, dict.fromkeys("abcdefgh", (0, 1)), points=points, tolerance=0).points
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert used > points / 2
        return most

    assert peak(2**21) < 1.2 * peak(2**19)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: np.full(len(x), 0.1), {}, "undefined: the output is constant"),
        (lambda x: x, {}, "one value per row"),
        (lambda x: np.where(x[:, 0] < 0.5, np.nan, 1), {}, "returned nan at"),
        (plane, {"groups": {"g": ["x1", "x4"]}}, "Unknown input in groups 'x4'"),
        (plane, {"groups": {"g": ["x1"], "h": ["x1"]}}, "in two groups"),
        (plane, {"groups": {"x2": ["x1"]}}, "name of an input"),
        (plane, {"paths": 5}, "paths must be"),
        (plane, {"tolerance": -1}, "tolerance must be"),
        (bk.Kriging(), {}, "fit must be"),
    ],
)
def test_bad_arguments_are_named(function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bk.sobol(function, CUBE, rng=0, **options)


def test_a_level_beyond_the_paths_is_refused(plane_fit):
    with pytest.raises(ValueError, match="paths=200 or more"):
        bk.sobol(plane_fit, CUBE, paths=40, rng=0).summary(0.99)


def test_every_result_prints_and_plots():
    laws = {"$a$": (0, 1), "b": {"on": 1, "off": 1}, "c": 3}

    def switch(x):
        return x[:, 0].astype(float) * (x[:, 1] == "on")

    analyses = bk.sobol, bk.shapley, bk.propagate, bk.main_effects
    results = [analysis(switch, laws, rng=0) for analysis in analyses]
    assert results[-1].plot(input="b").get_xticklabels()[0].get_text() == "on"
    for result in [*results, bk.interaction(switch, laws, ["$a$", "b"], rng=0)]:
        assert repr(result).startswith(result._title)
        assert "<table" in result._repr_html_()
        assert result.plot().has_data()
    plt.close("all")
