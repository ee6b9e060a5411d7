"""A failure probability says what the runs show, and warns where it rests on the model."""

import numpy as np
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._base.messages import unheard

NORMALS = {"a": stats.norm(), "b": stats.norm()}
WEAK = "may lie outside its interval.*estimate_failure.*certify"


def rp25(a, b):
    return np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32)


def rp53(a, b):
    return np.sin(2.5 * (a + 1.5)) + 2 - ((a + 1.5) ** 2 + 4) * (b + 1.5) / 20


def rp111(a, b):
    return 12.5 - np.abs(a * b)


def rp77(x):
    a, b, c = x.T
    return np.where(c <= 5, a - b - c, c - b)


def fitted(margin, runs, seed, reach=5):
    X = bk.design.latin_hypercube(runs, dict.fromkeys("ab", (-reach, reach)), rng=seed)
    return bk.Kriging(nugget=0).fit(X, margin(X["a"], X["b"]).rename("g"), rng=seed)


# The problems and their probabilities are from TNO's challenge (Rozsas and Slobbe, 2019).
@pytest.mark.parametrize(
    ("margin", "truth", "seed"), [(rp25, 4.1486e-5, 0), (rp25, 4.1486e-5, 5), (rp111, 8.035e-7, 3)]
)
def test_an_interval_that_misses_comes_with_a_warning(margin, truth, seed):
    fit = fitted(margin, 60, seed)
    with pytest.warns(bk.KrigingWarning, match=WEAK):
        result = bk.failure_probability(fit, NORMALS, below=0, rng=seed)
    lower, upper = result.interval()
    assert not lower <= truth <= upper
    assert ("No run crossed the limit" in result.warnings[0]) == (fit.y.min() > 0)


def test_a_limit_that_the_runs_pin_down_draws_no_warning():
    fit = fitted(rp53, 60, 0)
    results = [bk.failure_probability(fit, NORMALS, below=0, rng=seed) for seed in range(5)]
    lower, upper = np.transpose([result.interval() for result in results])
    # Monte Carlo error decides these intervals, so one in twenty should miss.
    assert np.sum((lower < 3.132e-2) & (upper > 3.132e-2)) >= 4
    assert np.all(upper < 1.1 * lower)
    result = results[0]
    assert f"Of 60 runs, {np.sum(fit.y < 0)} crossed the limit" in result._findings()
    assert "model" not in result._findings()


def test_an_impossible_event_beside_a_jump_is_doubted():
    X = bk.design.latin_hypercube(50, square := dict.fromkeys("ab", (0, 1)), rng=0)
    y = 0.3 * np.sin(3 * X["a"]) + 0.2 * X["b"] + 2 * (X["a"] + X["b"] / 2 > 0.8)
    with pytest.warns(bk.KrigingWarning, match="jumps"):
        fit = bk.Kriging(nugget=0).fit(X, y, rng=0)
    with pytest.warns(
        bk.KrigingWarning, match=f"jumps|No run crossed the limit.*model alone.*{WEAK}"
    ):
        result = bk.failure_probability(fit, square, above=2.55, paths=40, rng=0)
    assert f"the nearest gave {y.max():.4g}" in result.warnings[-1]
    assert "jumps by about 2" in result.warnings[0]


@pytest.fixture(scope="module")
def line():
    x = np.linspace(0, 1, 21)
    return bk.Kriging(bk.Matern(2.5, 20), nugget=0).plug_in(x, x)


@pytest.mark.parametrize(
    ("limit", "text"),
    [
        # From the median, 0.5, the limit is 0.43 away, and the quartiles are 0.5 apart.
        ({"above": 0.93}, "Of 21 runs, 2 crossed the limit and 1 more came within 0.05 of it."),
        ({"below": 0.93}, "Of 21 runs, 2 stayed safe and 1 more came within 0.05 of the limit."),
        ({"above": 1.02}, "and 1 came within 0.052 of it; the nearest gave 1."),
        ({"above": 3}, "none crossed the limit or came within 0.25 of it; the nearest gave 1."),
    ],
)
def test_the_text_counts_the_runs_that_failed_or_came_near(line, limit, text):
    findings = bk.failure_probability(line, {"x": (0, 1)}, **limit, paths=40, rng=0)._findings()
    assert text in findings
    assert ("model alone" in findings and "certify" in findings) == ("the nearest" in text)


def test_noise_alone_does_not_make_a_run_fail():
    x = np.linspace(0, 1, 80)
    y = x + np.random.default_rng(0).normal(0, 0.3, x.size)
    assert y.max() > 1.5
    fit = bk.Kriging(bk.Matern(2.5, 5), variance=10, nugget=0.09).plug_in(x, y)
    result = bk.failure_probability(fit, {"x": (0, 1)}, above=1.5, paths=40, rng=0)
    assert "none crossed the limit" in result._findings()


def test_the_warning_names_the_place_that_needs_runs():
    # The limit is crossed at a = ±2. Only the positive side has runs near it.
    a = np.r_[-4.5, np.linspace(0, 4, 81)]
    fit = bk.Kriging(bk.Matern(0.5, 30), variance=16, nugget=0).plug_in({"a": a}, np.abs(a))
    with pytest.warns(bk.KrigingWarning, match="rests"):
        result = bk.failure_probability(fit, {"a": stats.norm()}, above=2, paths=40, rng=0)
    assert "most of all near a = -1." in result.warnings[-1]


def test_an_exact_fit_allows_for_the_tolerance_of_the_sampling():
    fit = fitted(lambda a, b: 3 - (a + b) / np.sqrt(2), 20, 0)
    result = bk.failure_probability(fit, NORMALS, below=0, paths=40, rng=0)
    lower, upper = result.interval()
    assert lower < stats.norm.sf(3) < upper
    least = min(0.01 * result.mean, 2 * result.mc_error)
    assert 0.99 * 1.96 * least < (upper - lower) / 2 < 0.025 * result.mean


def test_a_failure_study_with_a_large_gap_is_unfinished():
    laws = {"a": stats.norm(10, 0.5), "b": stats.norm(), "c": stats.norm(4)}
    options = {"budget": 16, "initial": 12, "batch": 4, "criterion": "u", "rng": 0}
    with pytest.warns(bk.KrigingWarning, match="unfinished.*larger budget.*certify"):
        found = bk.estimate_failure(rp77, laws, below=0, **options)
    assert found.history["gap"].iloc[-1] > 0.2
    assert not any("estimate_failure" in text for text in found.warnings)


def test_a_gap_that_the_user_accepts_draws_no_warning():
    options = {"budget": 30, "initial": 8, "criterion": "u", "plug_in": "map", "rng": 0}
    found = bk.estimate_failure(lambda x: rp53(*x.T), NORMALS, below=0, tolerance=0.9, **options)
    assert found.stopped == "tolerance"
    assert found.history["gap"].iloc[-1] > 0.2


def test_a_caution_on_the_model_is_repeated_beside_the_probability():
    x = np.linspace(0, 1, 400)
    errors = np.where(np.arange(400) % 20, 0.2, 2.5) * (-1.0) ** (np.arange(400) // 2)
    fit = bk.Kriging(bk.Matern(2.5, 5.0), variance=1, nugget=1.0).plug_in(x, errors)
    assert fit.check().summary().loc["calibration", "grade"] == "caution"
    with unheard():
        findings = bk.failure_probability(fit, {"x1": (0, 1)}, above=3, rng=0)._findings()
    assert "caution on 'calibration'" in findings
    assert "'parameters'" not in findings
