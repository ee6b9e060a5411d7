import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from threadpoolctl import threadpool_limits

import bayeskrig as bk

TAIL = stats.norm.sf
UNIT = {"x": (0, 1)}
CELLS = pd.DataFrame({"x": (np.arange(400) + 0.5) / 400})


def normals(d):
    return {f"x{k + 1}": stats.norm() for k in range(d)}


def wave(x):
    return np.sin(2 * np.pi * np.ravel(x))


def two_wells(x):
    return np.minimum(np.hypot(*(x - 0.3).T), 3 * np.hypot(*(x - 0.8).T))


@pytest.fixture(scope="module")
def wave_fit():
    x = pd.Series(np.linspace(0, 1, 6), name="x")
    return bk.Kriging(bk.Matern(2.5, 0.4), variance=1, nugget=0).plug_in(x, wave(x))


@pytest.fixture(scope="module")
def exact_draws(wave_fit):
    mean, covariance = wave_fit.predict(CELLS).mean(), wave_fit.covariance(CELLS)
    with threadpool_limits(1):
        return np.random.default_rng(0).multivariate_normal(mean, covariance, 5000, method="eigh")


@pytest.fixture(scope="module")
def plan(wave_fit):
    return bk.certify(wave_fit, UNIT, above=0.95, runs=400, level=0.9, rng=0)


KNOWN = {
    "five sds": (np.ravel, normals(1), {"above": 5}, TAIL(5)),
    "plane": (lambda x: x.sum(axis=1) / 10**0.5, normals(10), {"above": 6}, TAIL(6)),
    "toy": (bk.testfunctions.rare_toy, bk.testfunctions.rare_toy.laws, {"below": 0.01}, 4.72303e-4),
    "four branches": (bk.testfunctions.four_branch, normals(2), {"below": 0}, 2.2228e-3),
    "six faces": (lambda x: abs(x).max(axis=1), normals(3), {"above": 5}, 6 * TAIL(5)),
    "two wells": (two_wells, dict.fromkeys("ab", (0, 1)), {"below": 1e-4}, np.pi * 1e-7 / 9),
    "a cliff that the margin hides": (
        lambda x: np.minimum(5 - x[:, 0], np.where(x[:, 1] > 4.5, -1, 10)),
        normals(4),
        {"below": 0},
        TAIL(5) + TAIL(4.5),
    ),
    "dependent": (
        lambda x: x.sum(axis=1),
        bk.Laws(normals(2), {("x1", "x2"): 0.5}),
        {"below": -9},
        TAIL(9 / 3**0.5),
    ),
    "ties, below": (np.ravel, {"n": stats.poisson(3)}, {"below": 5}, stats.poisson(3).cdf(4)),
    "ties, above": (np.ravel, {"n": stats.poisson(3)}, {"above": 5}, stats.poisson(3).sf(5)),
}


@pytest.mark.parametrize(("function", "laws", "limit", "truth"), KNOWN.values(), ids=KNOWN)
def test_known_probabilities(function, laws, limit, truth):
    result = bk.failure_probability(function, laws, **limit, tolerance=0.02, rng=0)
    assert result.mc_error < 0.025 * truth
    # Five standard errors, as each is estimated from eight replicates.
    assert result.mean == pytest.approx(truth, abs=5 * result.mc_error)
    assert result.variance == 0


def test_monte_carlo_errors_are_honest():
    square = dict.fromkeys("ab", (0, 1))
    results = [
        bk.failure_probability(lambda x: x.sum(axis=1), square, below=0.3, points=1024, rng=seed)
        for seed in range(12)
    ]
    scores = np.array([(result.mean - 0.3**2 / 2) / result.mc_error for result in results])
    # Student's law with 7 degrees of freedom has sd 1.18; these are about the 0.1% limits for 12.
    assert 0.45 < np.sqrt(np.mean(scores**2)) < 2.6


def test_zero_hits_give_a_bound():
    assert bk.binomial_bound(0, 10_000) == pytest.approx(3.0e-4, rel=0.005)
    result = bk.failure_probability(np.ravel, normals(1), above=50, rng=0)
    assert result.interval() == (0, bk.binomial_bound(0, 10_000))
    assert result.bound(method="markov") == result.bound() == bk.binomial_bound(0, 10_000)
    assert math.isnan(result.mc_error)
    assert "at most 0.0003" in result._findings()


def test_certain_and_nearly_certain_events():
    certain = bk.failure_probability(np.ravel, normals(1), below=50, rng=0)
    assert certain.mean == certain.probability.item() == 1
    assert certain.interval() == (1 - bk.binomial_bound(0, 10_000), 1)
    nearly = bk.failure_probability(np.ravel, normals(1), below=5, rng=0)
    assert 1 - nearly.mean == pytest.approx(TAIL(5), rel=0.05)


def test_a_fit_that_never_fails_gives_a_bound(wave_fit):
    result = bk.failure_probability(wave_fit, UNIT, above=4, paths=40, rng=0)
    assert result.bound() == bk.binomial_bound(0, 10_000)
    assert 0 < result.bound(method="markov") < 1e-9


@pytest.mark.parametrize("limit", [0.95, -0.9], ids=["rare", "common"])
def test_posterior_matches_exact_draws(wave_fit, exact_draws, limit):
    with pytest.warns(bk.KrigingWarning, match="rests more on the model"):
        result = bk.failure_probability(wave_fit, UNIT, above=limit, paths=400, rng=0)
    exact = np.mean(exact_draws > limit, axis=1)
    assert result.probability.dims == ("draw",)
    # The exact draws move in steps of a cell.
    assert stats.ks_2samp(np.round(400 * result.probability) / 400, exact).pvalue > 0.001
    mean = wave_fit.predict(CELLS).sf(limit).mean()
    assert result.mean == pytest.approx(mean, rel=0.02)
    assert result.variance == pytest.approx(exact.var(), rel=0.25)
    assert result.mc_error < exact.std() / 3
    step = 1 / len(CELLS)
    assert result.bound(0.9) == pytest.approx(
        np.quantile(exact, 0.9), abs=step + 3 * result.mc_error
    )
    assert result.bound(0.9, "markov") == pytest.approx(min(10 * mean, 1), rel=0.03)
    chebyshev = min(mean + np.sqrt(10 * exact.var()), 1)
    assert result.bound(0.9, "chebyshev") == pytest.approx(chebyshev, rel=0.1)


def test_a_posterior_under_the_log_transform_reaches_one_in_a_billion():
    X = 14 * stats.qmc.LatinHypercube(2, rng=0).random(40) - 7
    model = bk.Kriging(bk.Matern(2.5, bk.Choice([200, 400])), nugget=0, transform="log")
    fit = model.fit(X, np.exp(X.sum(axis=1) / 2**0.5), rng=0)
    result = bk.failure_probability(fit, normals(2), above=np.exp(6), paths=40, rng=0)
    assert result.mean == pytest.approx(TAIL(6), rel=0.1)
    assert result.probability.median().item() == pytest.approx(TAIL(6), rel=0.1)
    assert bk.failure_probability(fit, normals(2), below=-1, paths=40, rng=0).mean == 0


def test_failures_far_outside_the_runs_draw_a_warning():
    x = np.linspace(-3, 3, 12)
    fit = bk.Kriging(bk.Matern(2.5, 50), nugget=0).plug_in(x, x)
    with pytest.warns(bk.KrigingWarning, match="of the failure probability lies far outside"):
        assert bk.failure_probability(fit, normals(1), above=5, paths=40, rng=0).warnings


@pytest.mark.parametrize("limit", [{}, {"below": 0, "above": 1}, {"below": np.nan}, {"above": "3"}])
def test_one_finite_limit_is_needed(limit):
    with pytest.raises(ValueError, match=r"below|above"):
        bk.failure_probability(np.ravel, UNIT, **limit)


@given(st.integers(0, 50), st.integers(1, 500), st.floats(0.5, 0.999))
def test_the_binomial_bound_inverts_the_distribution(failures, passes, level):
    bound = bk.binomial_bound(failures, failures + passes, level)
    assert stats.binom.cdf(failures, failures + passes, bound) == pytest.approx(1 - level)


def test_binomial_bounds_of_the_thesis():
    assert bk.binomial_bound(0, 100, 0.9) == pytest.approx(0.023, abs=5e-4)
    assert bk.binomial_bound(0, 100, 0.98) == pytest.approx(0.038, abs=5e-4)
    assert bk.binomial_bound(0, 230_258, 0.9) < 1e-5 < bk.binomial_bound(0, 230_257, 0.9)
    assert bk.binomial_bound(7, 7) == 1


def test_planned_points_follow_the_law_within_the_region(wave_fit):
    law = stats.beta(3, 2)
    plan = bk.certify(wave_fit, {"x": law}, above=0.95, runs=1000, rng=0)
    sample = law.rvs(50_000, np.random.default_rng(1))
    chances = wave_fit.predict(sample).sf(0.95)
    inside = chances >= TAIL(3)
    assert stats.ks_2samp(plan.points["x"], sample[inside]).pvalue > 0.001
    # The plain sample's own standard error is 1.2%.
    assert plan._region.probability == pytest.approx(inside.mean(), rel=0.05)
    assert plan._region.missed == pytest.approx(np.mean(chances * ~inside), rel=0.25)


def test_a_certificate_brackets_the_truth(plan):
    certificate = plan.conclude(wave(plan.points))
    truth = np.arccos(0.95) / np.pi
    assert certificate.failures == np.sum(wave(plan.points) > 0.95)
    assert 0.7 * truth < certificate.lower < certificate.estimate < certificate.upper < 1.4 * truth
    assert plan.conclude(wave).upper == certificate.upper
    verdicts = [certificate.verdict(*limits) for limits in [(0.2, 0.3), (0.01, 0.3), (0.01, 0.05)]]
    assert verdicts == ["safe", "relatively safe", "unsafe"]
    assert certificate.verdict(0.01, certificate.estimate) == "undecided"


@given(st.floats(0.001, 0.999))
def test_the_bounds_hold_whatever_share_of_the_region_fails(plan, share):
    counts, region = np.arange(31), plan._region
    chances, truth = stats.binom.pmf(counts, 30, share), share * region.probability
    assert chances @ [region.upper(count, 30, 0.9) >= truth for count in counts] >= 0.9
    assert chances @ [region.lower(count, 30, 0.9) <= truth for count in counts] >= 0.9


def test_a_plan_says_beforehand_what_it_can_show(plan):
    assert plan.verdict() == "unsafe"
    assert plan.verdict(0.01, 0.5) == "undecided"
    assert plan.runs_needed(1e-9) == math.inf
    needed = plan.runs_needed(0.005)
    assert plan._region.upper(0, needed, 0.9) <= 0.005 < plan._region.upper(0, needed - 1, 0.9)


def test_a_fit_that_allows_no_failure_is_still_put_to_the_test(wave_fit):
    plan = bk.certify(wave_fit, UNIT, above=2.5, runs=20, rng=0)
    assert plan.verdict() == "safe"
    assert wave(plan.points).min() > 0
    assert 0 < plan.conclude(wave).upper < bk.binomial_bound(0, 20)


def test_a_plan_waits_in_a_file(plan, tmp_path):
    plan.save(path := tmp_path / "plan.json")
    restored = bk.CertificationPlan.load(path)
    pd.testing.assert_frame_equal(restored.points, plan.points, check_exact=True)
    pd.testing.assert_frame_equal(restored.conclude(wave).summary(), plan.conclude(wave).summary())
    path.write_text("[1, 2]")
    with pytest.raises(ValueError, match="is not a plan"):
        bk.CertificationPlan.load(path)


def test_bad_values_are_refused_or_doubted(plan):
    values = wave(plan.points)
    with pytest.raises(ValueError, match="each of the 400 rows"):
        plan.conclude(values[1:])
    with pytest.raises(ValueError, match="not True or False"):
        plan.conclude(values < 0)
    with pytest.raises(ValueError, match="missing or infinite in row 0"):
        plan.conclude(np.append(np.nan, values[1:]))
    with pytest.warns(bk.KrigingWarning, match="outside the fit's 95% intervals"):
        assert plan.conclude(values - 1).warnings


def test_excursion_matches_exact_draws(wave_fit, exact_draws):
    found = bk.excursion(wave_fit, CELLS, above=1.0, cell_area=0.5, paths=400, rng=0)
    exact = exact_draws > 1
    np.testing.assert_allclose(found.coverage, exact.mean(axis=0), atol=0.025)
    assert stats.ks_2samp(found.area, exact.sum(axis=1) / 2).pvalue > 0.001
    for share, truth in [(None, exact.any(axis=1)), (0.1, exact.mean(axis=1) >= 0.1)]:
        # Three and a half standard errors of a count over 400 paths.
        assert found.chance(share)["probability"] == pytest.approx(truth.mean(), abs=0.09)
    wrong = (exact != found.vorobev_set.to_numpy()).sum(axis=1) / 2
    assert found.vorobev_deviation == pytest.approx(wrong.mean(), rel=0.03)
    assert found.vorobev_set.sum() == pytest.approx(found.coverage.sum(), abs=0.5)


def test_sets_agree_with_the_prediction(wave_fit):
    found = bk.excursion(wave_fit, CELLS, below=0.3, paths=40, rng=0)
    prediction = wave_fit.predict(CELLS)
    lower, upper = prediction.interval(0.9)
    np.testing.assert_array_equal(found.level_set, prediction.median() < 0.3)
    np.testing.assert_array_equal(found.quantile_set(0.95), upper < 0.3)
    np.testing.assert_array_equal(found.margin(0.9), (lower < 0.3) & (upper > 0.3))
    assert found.summary().loc["area", "mean"] == pytest.approx(prediction.cdf(0.3).sum())


def test_empty_and_full_sets(wave_fit):
    empty, full = (bk.excursion(wave_fit, CELLS, above=y, paths=40, rng=0) for y in (2.0, -9.0))
    assert not empty.vorobev_set.any()
    assert 0 < empty.chance()["lower"] <= empty.chance()["upper"] < 1e-3
    assert full.vorobev_set.all()
    assert full.chance(1)["probability"] == 1
    with pytest.raises(ValueError, match="cell_area must be positive"):
        bk.excursion(wave_fit, CELLS, above=0, cell_area=-1)


def test_every_result_prints_and_plots(wave_fit, plan, topo):
    heights = bk.Kriging(bk.Matern(1.5, 2), nugget=0).plug_in(topo, "z")
    grid = pd.MultiIndex.from_product([np.linspace(1, 6, 8)] * 2, names=heights.inputs).to_frame()
    with pytest.warns(bk.KrigingWarning, match="rests more on the model"):
        doubted = bk.failure_probability(wave_fit, UNIT, above=0.95, paths=40, rng=0)
    results = [
        doubted,
        bk.failure_probability(np.ravel, UNIT, below=2, rng=0),
        *(plan, plan.conclude(wave)),
        bk.excursion(wave_fit, CELLS, above=0.5, paths=40, rng=0),
        *(bk.excursion(heights, X, above=850, paths=40, rng=0) for X in (grid, topo)),
    ]
    for result in results:
        assert repr(result).startswith(result._title)
        assert "<table" in result._repr_html_()
        assert result.plot().has_data()
    plt.close("all")


def test_a_plan_saved_by_a_release_still_opens():
    plan = bk.CertificationPlan.load(Path(__file__).parents[1] / "saved/plan-1.json")
    certificate = plan.conclude(lambda x: x[:, 0])
    assert certificate.failures == 3
    assert certificate.upper == pytest.approx(0.17862304770883977)
    assert certificate.estimate == pytest.approx(0.08021350613782682)
