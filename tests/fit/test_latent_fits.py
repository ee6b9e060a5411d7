"""Posteriors with latent values, and all that is done with them."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from family_cases import LEVELS, NUTS, NutsCase, draws_of
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._base import compat
from bayeskrig._base.messages import unheard

pytestmark = pytest.mark.filterwarnings("ignore:No structure", "ignore:The correlation matrix")
GLANCE = {"chains": 1, "draws": 60, "rng": 0}
UNCONVERGED = pytest.mark.filterwarnings("ignore:The sampler has not converged")


@pytest.mark.slow
@pytest.mark.parametrize("name", NUTS["cases"])
def test_the_posterior_is_that_of_a_long_nuts_run(name):
    """The limits are about four Monte Carlo errors of a posterior that is worth 1,000 draws."""
    case = NutsCase(name)
    fit = case.fit(rng=0)
    assert fit.converged and "latent[" in fit._diagnostics.table.index[-1]
    for label, theirs in case.stored["posterior"].items():
        if not label.startswith("field"):
            below = np.mean(draws_of(fit, label).reshape(-1, 1) < theirs["quantiles"], axis=0)
            assert (np.abs(below - LEVELS) < 4.5 * np.sqrt(LEVELS * (1 - LEVELS) / 800)).all(), (
                label
            )
    gaps = case.differences(fit).filter(like="field", axis=0).abs()
    assert gaps[["mean", "sd"]].max(axis=None) < 0.12
    assert gaps.max(axis=None) < 0.33
    assert np.abs(case.cdf_differences(fit)).max() < 0.04


class TwoSites:
    """Counts at two sites under a known covariance: a posterior that a grid gives exactly."""

    table = pd.DataFrame({"x": [0.0, 0.5], "count": [0, 6], "hours": [4.0, 2.0]})
    model = bk.Kriging(
        bk.Exponential(1.0),
        coefficients=bk.Prior("Normal", mu=0.5, sigma=1),
        variance=1.5,
        nugget=0.1,
        family=bk.families.Poisson("hours"),
    )
    points = pd.DataFrame({"x": [0.0, 0.2, 0.7], "hours": [1.0, 2.0, 3.0]})

    def __init__(self):
        x = np.r_[self.table["x"], self.points["x"]]
        field = 1 + 1.5 * np.exp(-np.abs(x[:, None] - x))
        self.prior = field[:2, :2] + 0.1 * np.eye(2)
        self.grid = np.stack(np.meshgrid(*[np.linspace(-9, 6, 301)] * 2), axis=-1).reshape(-1, 2)
        self.terms = stats.poisson.pmf([0, 6], [4, 2] * np.exp(self.grid))
        self.density = stats.multivariate_normal([0.5, 0.5], self.prior).pdf(self.grid) * 0.05**2
        self.evidence = self.density @ self.terms.prod(axis=1)
        self.weights = self.density * self.terms.prod(axis=1) / self.evidence
        pulls = np.linalg.solve(self.prior, field[:2, 2:])
        self.means = 0.5 + (self.grid - 0.5) @ pulls
        self.given = field[2:, 2:] - field[2:, :2] @ pulls
        self.covariance = self.given + np.cov(self.means.T, aweights=self.weights, ddof=0)
        self.rates = self.weights @ np.exp(self.means + self.given.diagonal() / 2)
        self.fit = self.model.fit(self.table, "count", rng=0)

    def above(self, rate):
        return self.weights @ special.ndtr(
            (self.means - np.log(rate)) / self.given.diagonal() ** 0.5
        )


@pytest.fixture(scope="module")
def exact():
    return TwoSites()


@pytest.mark.parametrize("draws", [None, "all"])
def test_predictions_of_the_rate_and_of_a_count(exact, draws):
    rate = exact.fit.predict(exact.points, "field", draws=draws)
    np.testing.assert_allclose(rate.sf(0.5), exact.above(0.5), atol=0.025)
    np.testing.assert_allclose(rate.mean(), exact.rates, rtol=0.05)
    count = exact.fit.predict(exact.points, draws=draws)
    np.testing.assert_allclose(count.mean(), np.exp(0.05) * rate.mean() * [1, 2, 3], rtol=1e-6)
    assert rate.variance_parts().sum(axis=1).tolist() == pytest.approx(rate.transformed.var())
    assert rate.variance_parts()["parameters"].abs().max() < 1e-12


def test_covariances_paths_and_totals(exact):
    fit, points = exact.fit, exact.points
    np.testing.assert_allclose(fit.covariance(points), exact.covariance, atol=0.04)
    paths = np.log(fit.paths(1500, rng=0)(points))
    np.testing.assert_allclose(paths.mean(axis=0), exact.weights @ exact.means, atol=0.08)
    np.testing.assert_allclose(np.cov(paths.T), exact.covariance, atol=0.1)
    total = fit.average(points, weights="hours", total=True, paths=40, rng=0)
    assert total.summary()["mean"].item() == pytest.approx(exact.rates @ [1, 2, 3], rel=0.05)
    assert total.transformed.var() == pytest.approx(
        [1, 2, 3] @ exact.covariance @ [1, 2, 3], rel=0.06
    )


def test_the_evidence_and_each_left_out_row(exact):
    assert bk.evidence(exact.fit, rng=0).log == pytest.approx(np.log(exact.evidence), abs=0.02)
    expected = np.log(exact.evidence / (exact.density @ exact.terms)[::-1])
    np.testing.assert_allclose(exact.fit.loo().logpdf([0, 6]), expected, atol=0.15)
    # Leaving a row out by importance weights is a harmonic mean of its terms.
    terms = compat.group(exact.fit.idata, "log_likelihood")["count"]
    np.testing.assert_allclose(-np.log(np.exp(-terms).mean(["chain", "draw"])), expected, atol=0.15)


@pytest.mark.slow
def test_pymc_samples_the_same_posterior(exact):
    import pymc as pm

    with exact.model.to_pymc(exact.table, "count"):
        idata = pm.sample(600, tune=150, chains=1, random_seed=0, progressbar=False)
    latent = compat.group(idata, "posterior")["latent"].mean(["chain", "draw"])
    np.testing.assert_allclose(latent, exact.weights @ exact.grid, atol=0.12)
    with unheard():
        again = exact.model.from_idata(exact.table, "count", idata)
    np.testing.assert_allclose(
        again.predict(exact.points, "field").sf(0.5), exact.above(0.5), atol=0.06
    )


def test_an_update_is_the_fit_of_all_the_rows(exact):
    later = exact.model.fit(exact.table[1:], "count", rng=0).update(exact.table[:1], "count")
    np.testing.assert_allclose(
        later.predict(exact.points, "field").sf(0.5), exact.above(0.5), atol=0.03
    )


def test_prior_draws_are_counts_of_the_right_mean(exact):
    drawn = exact.model.prior_predictive(exact.table[["x", "hours"]], draws=1500, rng=0)
    zeros = (compat.group(drawn, "prior_predictive")["y"] == 0).mean(["chain", "draw"])
    np.testing.assert_allclose(
        zeros, exact.density @ np.exp(-np.exp(exact.grid) * [4, 2]), atol=0.03
    )


def test_a_count_needs_its_exposure(exact):
    fit, axes = exact.fit, {"x": [0.0, 0.2]}
    for call in lambda: fit.predict(axes), lambda: fit.predict_grid(axes):
        with pytest.raises(ValueError, match=r"depends on 'hours'.*target=\"field\""):
            call()
    with pytest.raises(ValueError, match=r"'hours' must be above 0.*row 1"):
        fit.predict(axes | {"hours": [1, 0]})
    grid = fit.predict_grid(axes | {"hours": [1.0, 2.0]})
    assert np.diag(grid["mean"]) == pytest.approx(fit.predict(exact.points[:2]).mean())


@cache
def glance(name):
    with unheard():
        return NutsCase(name).fit(**GLANCE)


@UNCONVERGED
@pytest.mark.parametrize("name", ["negative_binomial", "student_censored", "right_censored"])
def test_a_saved_fit_predicts_and_validates_the_same(name, tmp_path):
    fit, points = glance(name), NutsCase(name).points
    fit.save(tmp_path / "fit.nc")
    for same in bk.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert (same.model, repr(same)) == (fit.model, repr(fit))
        np.testing.assert_array_equal(same.predict(points).cdf(1), fit.predict(points).cdf(1))
        np.testing.assert_array_equal(same.paths(3, rng=0)(points), fit.paths(3, rng=0)(points))
        np.testing.assert_array_equal(same.loo().pit(), fit.loo().pit())


@UNCONVERGED
def test_the_order_of_the_rows_changes_no_draw():
    case = NutsCase("left_censored")
    reverse = case.model.fit(case.table[::-1], "y", **case.arguments, **GLANCE)
    ours, theirs = (
        compat.group(one.idata, "posterior") for one in (glance("left_censored"), reverse)
    )
    np.testing.assert_array_equal(ours["range"], theirs["range"])
    np.testing.assert_array_equal(ours["latent"], theirs["latent"][..., ::-1])


def test_paths_pass_through_the_runs_and_beyond_the_limits():
    table = NutsCase("right_censored").table
    paths, is_over = glance("right_censored").paths(40, rng=0)(table), table["right_censored"] > 0
    assert np.abs(paths - table["y"].to_numpy())[:, ~is_over].max() < 1e-5
    assert (paths > table["y"].to_numpy() - 1e-5)[:, is_over].all()
    sds = glance("right_censored").predict(table).std()
    assert (sds[~is_over] == 0).all() and (sds[is_over] > 0.01).all()


def test_text_a_mask_and_a_column_censor_alike():
    table = pd.DataFrame(
        {"x": range(6), "v": [0.05, 0.05, 0.3, 0.8, 0.5, 0.1], "low": [1, 1, 0, 0, 0, 0]}
    )
    model = bk.Kriging(bk.Matern(1.5, 2), variance=1, nugget=0.1, transform="log")
    fits = [
        model.plug_in(table, "v", left_censored="low"),
        model.plug_in(table[["x"]], table["v"], left_censored=table["low"] > 0),
        model.plug_in(table[["x"]], ["<0,05", "< 0,05", "0,3", "0,8", "0,5", "0,1"]),
        model.plug_in(table[1:], "v", left_censored="low").update({"x": [0]}, ["<0.05"]),
        model.plug_in(table.assign(w=table["x"] + 1), ["v", "w"], left_censored={"v": "low"})["v"],
    ]
    medians = [fit.predict({"x": [0, 3]}, "field").median() for fit in fits]
    np.testing.assert_allclose(medians, [medians[0]] * 5, rtol=1e-3)
    assert medians[0][0] < 0.04 and fits[0].inputs == ("x",)


SITES = stats.qmc.Sobol(2, rng=0).random(64)
BOX = {"x1": (0, 1), "x2": (0, 1)}


@pytest.fixture(scope="module")
def counts():
    """Of a rate exp(x1 + 2·x2), watched for so long that it is nearly known."""
    table = pd.DataFrame(SITES, columns=list(BOX)).assign(hours=5000.0)
    table["n"] = np.random.default_rng(0).poisson(5000 * np.exp(SITES @ [1, 2]))
    model = bk.Kriging(
        bk.Matern(2.5, isotropic=True), nugget=0, family=bk.families.Poisson("hours")
    )
    with unheard():
        return model.fit(table, "n", **GLANCE)


@UNCONVERGED
def test_analyses_are_of_the_rate(counts):
    slopes = np.array([1, 2])
    spreads = np.expm1(2 * slopes) * slopes / (2 * np.expm1(slopes) ** 2) - 1
    first = bk.sobol(counts, BOX, paths=40, rng=0).first.mean("draw")
    np.testing.assert_allclose(first, spreads / (np.prod(1 + spreads) - 1), atol=0.02)
    # The corner where x1 + 2·x2 is over 2.5 is a triangle with sides of 1/2 and 1/4.
    failure = bk.failure_probability(counts, BOX, above=np.exp(2.5), paths=40, rng=0)
    assert failure.mean == pytest.approx(1 / 16, rel=0.06)
    best = bk.suggest(counts, "ei", BOX, rng=0).iloc[0]
    assert best["x1"] + 2 * best["x2"] < (SITES @ [1, 2]).min()
    near = bk.suggest(counts, bk.criteria.SUR(above=np.exp(2.5)), BOX, rng=0).iloc[0]
    assert near["x1"] + 2 * near["x2"] == pytest.approx(2.5, abs=0.15)


def test_the_randomised_pit_of_rare_counts_and_limits_is_uniform():
    rng, x = np.random.default_rng(0), np.linspace(0, 30, 400)
    field = rng.multivariate_normal(np.zeros(400), np.exp(-np.abs(x[:, None] - x)))
    known = {"kernel": bk.Exponential(1.0), "coefficients": -1, "variance": 1}
    noisy = field - 1 + rng.normal(0, 0.5, 400)
    fits = [
        bk.Kriging(**known, nugget=0, family="poisson").plug_in(x, rng.poisson(np.exp(field - 1))),
        bk.Kriging(**known, nugget=0.25).plug_in(x, noisy.clip(-1), left_censored=noisy < -1),
    ]
    for held_out in (fit.loo() for fit in fits):
        assert stats.kstest(held_out.pit(), "uniform").pvalue > 0.01
        assert stats.kstest(held_out.cdf(held_out.observed), "uniform").pvalue < 1e-4
        assert held_out.standardised().std() == pytest.approx(1, abs=0.1)


def test_folds_that_are_fitted_again_agree_with_the_closed_form():
    case = NutsCase("gamma")
    model = bk.Kriging(bk.Matern(1.5, 0.4), variance=0.5, family=bk.families.Gamma(8))
    fit = model.plug_in(case.table[["x1", "x2", "y"]], "y")
    held, again = (fit.cross_validate(3, refit=flag, rng=0) for flag in (False, True))
    np.testing.assert_allclose(held.pit(), again.pit(), atol=0.06)


@pytest.mark.slow
@UNCONVERGED
def test_student_noise_ignores_and_names_the_outliers(tmp_path):
    truth = np.sin(5 * SITES[:, 0]) + SITES[:, 1]
    y = truth + np.random.default_rng(0).normal(0, 0.02, 64)
    y[[5, 20, 41]] += [0.6, -0.5, 300]
    fit = bk.Kriging(bk.Matern(2.5), family="student").fit(SITES, y, **GLANCE)
    assert fit.outliers().index.tolist() == [5, 20, 41]
    np.testing.assert_allclose(fit.outliers()["field"], truth[[5, 20, 41]], atol=0.05)
    page = bk.report(fit, tmp_path / "report.html", against={}).read_text(encoding="utf-8")
    assert "takes rows 5, 20 and 41 for outliers" in page and "Student noise" in page


@UNCONVERGED
def test_plots_and_the_report_show_the_rate(counts, tmp_path):
    ax = bk.plots.curve(counts, "x1", at={"x2": 0.5})
    x, median = ax.lines[0].get_data()
    np.testing.assert_allclose(median, np.exp(x + 1), rtol=0.03)
    assert ax.get_ylabel() == "rate of n"
    path = bk.report(counts, tmp_path / "r.html", points=counts.X[:3], above=5, against={})
    page = path.read_text(encoding="utf-8")
    assert "is a Poisson count" in page and "median of the rate of n" in page


@UNCONVERGED
def test_pure_noise_has_no_structure_and_units_do_not_matter():
    rng, model = np.random.default_rng(1), bk.Kriging(bk.Matern(1.5), family="gamma")
    y = rng.gamma(4, size=30)
    with unheard():
        plain = model.fit(SITES[:30], y, **GLANCE)
        moved = model.fit(SITES[:30] * 1e3 + 6e6, 1e-9 * y, **GLANCE)
    assert any("No structure" in text for text in plain.warnings)
    expected = 1e-9 * plain.predict(SITES[:5]).median()
    np.testing.assert_allclose(moved.predict(SITES[:5] * 1e3 + 6e6).median(), expected, rtol=1e-3)


def test_likelihoods_of_counts_and_of_densities_are_not_compared():
    table = NutsCase("poisson").table
    known = {"kernel": bk.Matern(1.5, 0.3), "inputs": ["x1", "x2"], "variance": 1, "nugget": 0.1}
    fits = [bk.Kriging(**known, family=one).plug_in(table, "y") for one in ("poisson", "gaussian")]
    with pytest.raises(ValueError, match="a probability where the other gives a density"):
        bk.likelihood_ratio_test(*fits)
