"""A loop says when it ends with a large gap, and when the simulator returns a penalty."""

import warnings

import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig._analyses.sequential.penalties import penalised

pytestmark = [
    pytest.mark.filterwarnings(f"ignore:.*{text}") for text in ("With only", "No structure")
]
SQUARE = {"a": (-1, 1), "b": (-1, 1)}
QUICK = {"model": bk.Kriging(bk.Matern(2.5), nugget=0), "plug_in": "reml", "rng": 0}
ORDINARY = np.random.default_rng(0).uniform(0, 300, 12)


def bowl(x):
    return (x[:, 0] - 0.3) ** 2 + (x[:, 1] + 0.2) ** 2


def ripples(x):
    """Far too fine for a dozen runs, wherever the design puts them."""
    return np.sin(40 * x[:, 0] ** 2 + 23 * x[:, 1]) + np.cos(31 * x[:, 1] ** 2)


def invalid_on_the_left(value):
    return lambda x: np.where(x[:, 0] < -0.4, value, bowl(x))


@pytest.mark.parametrize(
    "penalties",
    [
        [1e10],
        [-1e10],
        [1e30] * 20,
        [9999],
        [-9999.0] * 2,
        [5e4] * 2,
        [1e10, 1e20, -9999],
        [1e10 + 3.7, 1e10 + 112.4],
        [123456789.0] * 2,
        [np.finfo(float).max, -np.finfo(float).max],
        [float(np.finfo(np.float32).max)],
    ],
    ids=str,
)
def test_penalties_are_found(penalties):
    found = penalised(np.r_[ORDINARY, penalties])
    assert found.tolist() == [False] * ORDINARY.size + [True] * len(penalties)


def test_a_penalty_is_found_before_any_run_is_valid():
    assert penalised(np.full(6, 1e10)).all()


REAL = {
    "a cap": lambda u: np.minimum(3000 * u, 1000),
    "a floor": lambda u: np.maximum(u - 0.7, 0),
    "a step": lambda u: np.where(u > 0.5, 5, u),
    "a step far from 0": lambda u: np.where(u > 0.5, 400, 300 + u),
    "a narrow well": lambda u: 100 - 100 * np.exp(-500 * (u - 0.5) ** 2),
    "an exponential": lambda u: np.exp(40 * u),
    "powers of ten": lambda u: 10 ** (30 * u),
    "a pole": lambda u: 1 / (u - 0.31) ** 4,
    "whole numbers": lambda u: np.round(1000 * u**6),
    "a constant": lambda u: np.full(u.size, 300.0),
}


@pytest.mark.parametrize("function", REAL.values(), ids=REAL)
def test_plateaus_and_steep_functions_are_not_penalties(function):
    for runs in (6, 12, 40):
        for seed in range(30):
            # A search often tries the bounds, where a formula may give a round number.
            u = np.r_[0, 1, (np.arange(runs) + np.random.default_rng(seed).random(runs)) / runs]
            assert not penalised(function(u)).any()


def test_a_penalty_is_named_before_the_budget_is_spent_and_in_the_result():
    heard_by_run = []

    def simulator(x):
        heard_by_run.append(sum("penalty" in str(one.message) for one in heard))
        return invalid_on_the_left(1e10)(x)

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        found = bk.minimize(simulator, SQUARE, budget=12, initial=6, **QUICK)
    assert heard_by_run == [0] * 6 + [1] * 6
    (text,) = (text for text in found.warnings if "penalty" in text)
    assert f"'y' is 1e+10 in {np.sum(found.runs['y'] == 1e10)} of 12 runs" in text
    assert "return NaN" in text


@pytest.mark.slow
def test_the_advice_on_a_penalty_mends_the_search():
    with pytest.warns(bk.KrigingWarning, match="runs crashed"):
        found = bk.minimize(invalid_on_the_left(np.nan), SQUARE, budget=16, **QUICK)
    assert found.fun < 1e-3


def test_only_outputs_that_steer_the_search_are_checked():
    def simulator(x):
        load = invalid_on_the_left(9999)(x)
        return {"gain": -invalid_on_the_left(1e10)(x), "load": load, "spare": load}

    limits = {"load": (None, 1)}
    rule = bk.criteria.ExpectedImprovement(output="gain", maximize=True, subject_to=limits)
    with pytest.warns(bk.KrigingWarning, match="penalty"):
        found = bk.minimize(simulator, SQUARE, budget=9, initial=8, criterion=rule, **QUICK)
    named = [text.partition(" in ")[0] for text in found.warnings if "penalty" in text]
    assert named == ["'gain' is -1e+10", "'load' is 9999"]


def test_the_other_loops_notice_a_penalty():
    simulator, options = invalid_on_the_left(1e30), QUICK | {"budget": 8, "initial": 8}
    with pytest.warns(bk.KrigingWarning, match="penalty"):
        bk.explore(simulator, "variance", SQUARE, **options)
    with pytest.warns(bk.KrigingWarning) as heard:
        bk.estimate_failure(simulator, SQUARE, below=0.1, **options)
    assert any("penalty" in str(one.message) for one in heard)


@pytest.mark.slow
def test_a_search_that_is_cut_short_says_so_and_going_on_mends_it():
    branin, box = bk.testfunctions.branin, {"x1": (-5, 10), "x2": (0, 15)}
    with pytest.warns(bk.KrigingWarning, match="unfinished.*optimum may.*initial=result.runs"):
        short = bk.minimize(branin, box, budget=8, rng=0)
    longer = bk.minimize(branin, box, budget=28, batch=4, initial=short.runs, rng=0)
    assert longer.fun < 0.3979 + 0.2 < short.fun


@pytest.mark.parametrize(
    ("criterion", "text"),
    [("imse", "error of a prediction"), (bk.criteria.U(above=0.8), "wrong side of the limit")],
)
def test_an_exploration_that_is_cut_short_says_so(criterion, text, tmp_path):
    options = {"budget": 12, "initial": 11, "tolerance": 0.01, "rng": 0}
    with pytest.warns(bk.KrigingWarning, match=f"ran out.*unfinished.*{text}.*same journal"):
        bk.explore(ripples, criterion, SQUARE, journal=tmp_path / "runs.jsonl", **options)
