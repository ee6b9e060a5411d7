"""System inversion, against brute force and known roots."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeskrig as bk

LINE, SQUARE = {"x": (-2, 2)}, {"a": (0, 1), "b": (0, 1)}
SMOOTH = bk.Kriging(bk.Matern(2.5), nugget=0)


@pytest.fixture(scope="module")
def parabola():
    x = np.linspace(-2, 2, 12)
    return SMOOTH.plug_in({"x": x}, x**2, rng=0)


@pytest.fixture(scope="module")
def runs():
    X = bk.design.latin_hypercube(25, SQUARE, kind="maximin", effort=0.1, rng=0)
    return X.assign(u=X["a"] + X["b"] ** 2, v=np.sin(2 * X["a"]) - X["b"])


@pytest.fixture(scope="module")
def both(runs):
    return SMOOTH.plug_in(runs, ["u", "v"], rng=0)


@pytest.fixture(scope="module")
def coarse(runs):
    kernel = bk.Matern(bk.Choice([0.5, 2.5]), range=bk.Choice([0.5, 1]), isotropic=True)
    fit = bk.Kriging(kernel, nugget=0).fit(runs[["a", "b"]][:10], runs["v"][:10], rng=0)
    grid = np.reshape(np.meshgrid(*2 * [np.linspace(0, 1, 201)]), (2, -1)).T
    prediction = fit.predict(grid)
    return fit, prediction.mean(), prediction.var()


@settings(max_examples=5)
@given(st.floats(-1, 1))
@pytest.mark.filterwarnings("ignore:The target")
def test_no_point_of_a_grid_misses_by_less(coarse, target):
    fit, mean, variance = coarse
    found = bk.invert(fit, target, SQUARE, tolerance=0.05, rng=0)
    row, there = found.iloc[0], fit.predict(found)
    assert row["v_miss"] ** 2 <= 1.01 * np.min((mean - target) ** 2 + variance)
    assert row["v_miss"] ** 2 == pytest.approx((there.mean() - target) ** 2 + there.var())
    assert row["probability"] == pytest.approx(there.cdf(target + 0.05) - there.cdf(target - 0.05))


def test_both_roots_are_found(parabola):
    found = bk.inversion(parabola, pd.Series({"low": 0.25, "high": 2.25}), LINE, rng=0)
    assert list(found.summary().index) == ["low", "high"]
    assert sorted(found.solutions.loc["low", "x"]) == pytest.approx([-0.5, 0.5], abs=0.01)
    assert sorted(found.solutions.loc["high", "x"]) == pytest.approx([-1.5, 1.5], abs=0.01)


def test_a_target_out_of_reach_is_said_so(parabola):
    with pytest.warns(bk.KrigingWarning, match="y = -1 is out of reach.* So is 1 more"):
        found = bk.invert(parabola, [1, -1, 9], LINE, rng=0)
    assert list(found["reach"]) == ["within reach", "out of reach", "out of reach"]
    assert found["x"].abs().to_numpy() == pytest.approx([1, 0, 2], abs=0.01)
    assert found["probability"].to_numpy() == pytest.approx([1, 0, 0], abs=1e-3)


def test_a_target_beyond_the_mean_may_yet_be_reached():
    model = bk.Kriging(bk.Gaussian(range=0.3), trend="zero", variance=1, nugget=0)
    fit = model.plug_in({"x": [-2.0, 0, 2]}, [0.1, -0.1, 0])
    assert bk.invert(fit, 1.5, LINE, rng=0)["reach"].item() == "uncertain"


def test_several_outputs_are_hit_together(both):
    found = bk.invert(both, {"u": 0.3 + 0.7**2, "v": np.sin(0.6) - 0.7}, SQUARE, rng=0)
    assert found[["a", "b"]].to_numpy()[0] == pytest.approx([0.3, 0.7], abs=0.005)
    assert "u_mean" not in bk.invert(both, {"v": [0.1]}, SQUARE, rng=0)


def test_the_probability_of_cokriged_outputs_is_joint(runs):
    table = runs[:8].assign(w=lambda runs: runs["v"] + 0.1 * runs["a"] ** 2).drop(columns="u")
    fits = bk.Kriging(bk.Coregional(bk.Matern(2.5)), nugget=0).plug_in(table, ["v", "w"], rng=0)
    point = pd.DataFrame({"a": [0.3], "b": [0.3]})
    mean = {name: one.mean()[0] for name, one in fits.predict(point).items()}
    width = {name: one.std()[0] for name, one in fits.predict(point).items()}
    found = bk.invert(fits, mean, point, tolerance=width, rng=0)
    draws = np.random.default_rng(0).multivariate_normal(
        [0, 0], fits.covariance(point)[:, 0, :, 0], 40_000
    )
    expected = (np.abs(draws) < list(width.values())).all(axis=1).mean()
    assert found["probability"].item() == pytest.approx(expected, abs=0.01)
    assert expected > 0.683**2 + 0.03


@pytest.mark.filterwarnings("ignore:The target")
def test_a_solution_rests_on_a_constraint(both):
    domain = bk.Domain(SQUARE, constraints=["a + b <= 0.8"])
    found = bk.invert(both["v"], 2.0, domain, rng=0)
    assert domain.contains(found).all()
    assert found["v_mean"].item() == pytest.approx(1, abs=0.02)


def test_categories_are_searched():
    table = pd.DataFrame({"x": np.linspace(0, 1, 12), "kind": np.tile(["p", "q"], 6)})
    fit = bk.Kriging(bk.Matern(2.5), inputs=["x"], trend=["kind"], nugget=0).plug_in(
        table, np.exp(table["x"]) + 5 * (table["kind"] == "q"), rng=0
    )
    found = bk.invert(fit, [2, 7], {"x": (0, 1), "kind": ["p", "q"]}, rng=0)
    assert list(found["kind"]) == ["p", "q"]
    assert found["x"].to_numpy() == pytest.approx(np.log(2), abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fit": np.sin}, "fit must be"),
        ({"targets": [1, 2, 3]}, "targets must have a row per target"),
        ({"targets": {"w": 1}}, "Unknown output in targets 'w'"),
        ({"targets": {"u": [1, np.nan]}}, "In targets: .* row 1"),
        ({"targets": {"u": []}}, "targets is empty"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"tolerance": {"v": 1}}, "Unknown output in tolerance"),
        ({"domain": {"a": (0, 1)}}, "lacks 'b'"),
    ],
)
def test_bad_input(both, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bk.invert(**{"fit": both, "targets": {"u": 1}, "domain": SQUARE} | change)
