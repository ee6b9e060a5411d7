"""Every sampler against quadrature, and what happens when one falls short."""

from functools import cache

import numpy as np
import pytest
import textbook
from scipy import linalg, special, stats

import bayeskrig as bk
from bayeskrig._base import compat
from bayeskrig._inference import sampling
from bayeskrig._inference.moves import BlockMetropolis, Nuts
from bayeskrig._inference.target import Target
from bayeskrig._priors.distributions.variables import PYTHON

X, Y = textbook.noisy_wave(18, d=1)
RANGE = bk.Prior("Gamma", alpha=2, beta=4)
LOGS = np.linspace(-9, 4, 131)
GRID = np.exp(LOGS)


def log_parts(range_, ratio, nu=1.5):
    K = textbook.correlation(X, X, range_, nu) + ratio * np.eye(18)
    return textbook.restricted_parts(K, np.ones((18, 1)), Y)


def conjugate_density(range_, ratio, nu=1.5):
    log_det, squares = log_parts(range_, ratio, nu)
    prior = stats.gamma.logpdf(range_, 2, scale=0.25) + stats.expon.logpdf(ratio, scale=0.1)
    return prior - (log_det + 17 * np.log(squares)) / 2


def other_density(range_, variance):
    log_det, squares = log_parts(range_, 0.02 / variance)
    prior = stats.gamma.logpdf(range_, 2, scale=0.25) + stats.halfnorm.logpdf(variance, scale=2)
    return prior - (log_det + 17 * np.log(variance) + squares / variance) / 2


@cache
def on_grid(density, *extra):
    """Log masses of the cells of a grid in the logarithms of two parameters."""
    return np.array([[density(a, b, *extra) + np.log(a * b) for b in GRID[::2]] for a in GRID[::2]])


RATIO = bk.Prior("Exponential", lam=10)
CASES = {
    "conjugate": (
        bk.Kriging(bk.Matern(1.5, RANGE), nugget_ratio=RATIO),
        "nugget_ratio",
        conjugate_density,
    ),
    "not conjugate": (
        bk.Kriging(bk.Matern(1.5, RANGE), variance=bk.Prior("HalfNormal", sigma=2), nugget=0.02),
        "variance",
        other_density,
    ),
}


def assert_mean(draws, expected):
    """Within four Monte Carlo standard errors."""
    draws = np.reshape(draws.to_numpy(), draws.shape[:2]).astype(float)
    error = draws.std() / np.sqrt(compat.arviz().ess(draws, method="mean"))
    assert draws.mean() == pytest.approx(expected, abs=4 * error)


def by_pymc(model):
    import pymc as pm

    with model.to_pymc(X, Y):
        options = {"compile_kwargs": {"mode": PYTHON}, "progressbar": False}
        idata = pm.sample(250, tune=150, chains=2, cores=1, random_seed=0, **options)
    return model.from_idata(X, Y, idata)


def assert_agrees_with_quadrature(fit, case):
    _, second, density = CASES[case]
    masses = special.softmax(on_grid(density))
    for name, marginal in ("range", masses.sum(axis=1)), (second, masses.sum(axis=0)):
        logs, mean = np.log(fit.idata.posterior[name]), marginal @ LOGS[::2]
        assert_mean(logs, mean)
        assert_mean((logs - mean) ** 2, marginal @ (LOGS[::2] - mean) ** 2)


@pytest.mark.filterwarnings("ignore:The sampler has not converged")
@pytest.mark.parametrize("route", ["independence", "nuts", "pm.sample"])
@pytest.mark.parametrize("case", CASES)
def test_samplers_agree_with_quadrature(case, route):
    model = CASES[case][0]
    size = {"draws": 200, "chains": 2} if route == "nuts" else {}
    fit = by_pymc(model) if route == "pm.sample" else model.fit(X, Y, sampler=route, rng=1, **size)
    assert_agrees_with_quadrature(fit, case)


TWO_SMOOTHNESSES = bk.Kriging(bk.Matern(bk.Choice([0.5, 2.5], [3, 1]), RANGE), nugget_ratio=RATIO)


def rough_share():
    rough, smooth = (np.exp(on_grid(conjugate_density, nu)).sum() for nu in (0.5, 2.5))
    return 3 * rough / (3 * rough + smooth)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The sampler has not converged")
@pytest.mark.parametrize("options", [{}, {"sampler": "nuts", "draws": 200, "chains": 2}])
def test_smoothness_is_averaged_in_proportion_to_its_evidence(options):
    fit = TWO_SMOOTHNESSES.fit(X, Y, rng=0, **options)
    assert_mean(fit.idata.posterior["nu"] == 0.5, rough_share())


def test_trend_and_variance_are_drawn_exactly():
    model = bk.Kriging(bk.Matern(1.5, 0.4), trend="linear", nugget_ratio=0.1)
    posterior = model.fit(X + 100, Y, rng=0).idata.posterior
    K, F = textbook.correlation(X, X, 0.4, 1.5) + 0.1 * np.eye(18), np.c_[np.ones(18), X + 100]
    squares, A = textbook.restricted_parts(K, F, Y)[1], F.T @ np.linalg.solve(K, F)
    centre = np.linalg.solve(A, F.T @ np.linalg.solve(K, Y))
    laws = stats.t(16, centre, np.sqrt(squares / 16 * np.linalg.inv(A).diagonal()))
    variances = stats.invgamma(8, scale=squares / 2).cdf(posterior["variance"]).ravel()
    for levels in (variances, *laws.cdf(posterior["coefficients"]).reshape(-1, 2).T):
        assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_any_prior_on_the_coefficients():
    prior = bk.Prior("Laplace", mu=2, b=0.2)
    model = bk.Kriging(bk.Matern(1.5, 0.4), coefficients=prior, variance=0.5, nugget=0.02)
    K, means = (
        0.5 * textbook.correlation(X, X, 0.4, 1.5) + 0.02 * np.eye(18),
        np.linspace(0, 6, 601),
    )
    density = stats.multivariate_normal(Y, K).logpdf(means[:, None] * np.ones(18))
    expected = special.softmax(density + stats.laplace.logpdf(means, 2, 0.2)) @ means
    assert_mean(model.fit(X, Y, rng=0).idata.posterior["coefficients"], expected)


@pytest.mark.floors
@pytest.mark.parametrize(
    "model",
    [
        bk.Kriging(bk.Matern(2.5)),
        bk.Kriging(bk.Stretched(bk.Anova(2.5)), nugget=bk.Varying(), transform="shiftedlog"),
        bk.Kriging(bk.Matern(2.5, bk.Prior("LogNormal", mu=-1, sigma=0.5), product=True)),
        bk.Kriging(
            bk.PowerExponential(range=[bk.Prior("Normal", mu=0.3, sigma=1), None]), nugget=0.02
        ),
    ],
)
def test_pymc_model_is_the_samplers_target(model):
    X, y = textbook.noisy_wave()
    pymc_model, target = model.to_pymc(X, y), Target(model._bind(X, y, None, False))
    logp, dlogp = pymc_model.compile_logp(mode=PYTHON), pymc_model.compile_dlogp(mode=PYTHON)
    root = linalg.block_diag(*(block._root for block in target._blocks))
    for position in target.guesses(3, np.random.default_rng(0)):
        offsets = root @ position
        blocks = zip(pymc_model.value_vars, target._blocks, strict=True)
        point = {
            variable.name: (block._centre + offsets[block.axes]).reshape([-1] * variable.ndim)
            for variable, block in blocks
        }
        value, gradient = target.objective(position, np.zeros(0, int))
        assert logp(point) + np.linalg.slogdet(root)[1] == pytest.approx(value, rel=1e-9)
        np.testing.assert_allclose(dlogp(point) @ root, gradient, rtol=1e-6)


def meuse():
    model = bk.Kriging(inputs=["x", "y"], trend=["sqrt(dist)"], transform="log")
    return model, bk.datasets.meuse(), "zinc"


@pytest.mark.parametrize(
    "study",
    [
        meuse,
        lambda: (bk.Kriging(), bk.datasets.sic97(), "rainfall"),
        lambda: (bk.Kriging(), bk.datasets.topo(), "z"),
        lambda: (bk.Kriging(nugget=0), *bk.testfunctions.flood_cost.runs(80, rng=0)),
        lambda: (bk.Kriging(nugget=0), *bk.testfunctions.flood_overflow.runs(80, rng=0)),
    ],
    ids=["meuse", "sic97", "topo", "flood cost", "flood overflow"],
)
def test_default_fits_converge(study):
    model, X, y = study()
    fit = model.fit(X, y, rng=0)
    table = compat.arviz().summary(fit.idata, kind="diagnostics", round_to="none")
    assert fit.sampler == "independence"
    assert (table["r_hat"] <= 1.01).all()
    assert (table[["ess_bulk", "ess_tail"]] >= 400).all(axis=None)


def test_points_on_a_line_converge_or_say_so(recwarn):
    x = np.linspace(0, 1, 12)
    fit = bk.Kriging(nugget=0).fit(x, 2 * x + 1, rng=0)
    assert fit.converged != any("not converged" in warning for warning in fit.warnings)
    assert fit.predict([0.5]).median() == pytest.approx(2, abs=1e-4)


def test_too_few_draws_are_flagged_in_words(topo):
    with pytest.warns(bk.KrigingWarning, match="not converged.*ESS"):
        fit = bk.Kriging().fit(topo, "z", draws=30, rng=0)
    assert not fit.converged
    assert "not converged" in repr(fit)


def test_divergences_are_flagged_in_words(topo, topo_posterior):
    groups = {
        name: compat.group(topo_posterior.idata, name) for name in ("posterior", "sample_stats")
    }
    groups["sample_stats"] = groups["sample_stats"].assign(
        diverging=lambda s: s["lp"] == s["lp"].min()
    )
    with pytest.warns(bk.KrigingWarning, match="NUTS had . divergence"):
        topo_posterior.model.from_idata(topo, "z", compat.inference_data(groups))


@pytest.fixture
def impatient(monkeypatch):
    """Independent proposals are given up after their first round."""
    monkeypatch.setattr(sampling, "_patience", lambda *_: 0.01)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("case", CASES)
def test_metropolis_takes_over_and_agrees_with_quadrature(case, tmp_path):
    fit = CASES[case][0].fit(X, Y, rng=0)
    assert (fit.sampler, fit.converged, fit.warnings) == ("metropolis", True, ())
    assert fit.idata.posterior["range"].shape[:2] == (4, 1000)
    assert_agrees_with_quadrature(fit, case)
    fit.save(tmp_path / "fit.nc")
    assert repr(bk.load(tmp_path / "fit.nc")) == repr(fit)


@pytest.mark.usefixtures("impatient")
def test_metropolis_gives_each_smoothness_its_share():
    fit = TWO_SMOOTHNESSES.fit(X, Y, rng=0)
    assert fit.sampler == "metropolis"
    assert_mean(fit.idata.posterior["nu"] == 0.5, rough_share())


@pytest.mark.slow
@pytest.mark.usefixtures("impatient")
def test_nuts_takes_over_from_walkers_that_do_not_converge(monkeypatch):
    monkeypatch.setattr(BlockMetropolis, "lengths", [0.05])
    fit = CASES["conjugate"][0].fit(X, Y, draws=500, chains=2, rng=0)
    assert fit.sampler == "nuts"
    assert_agrees_with_quadrature(fit, "conjugate")


@pytest.mark.usefixtures("impatient")
def test_of_two_failed_walks_the_better_is_kept(monkeypatch):
    monkeypatch.setattr(BlockMetropolis, "lengths", [0.2])
    monkeypatch.setattr(Nuts, "lengths", [0.01])
    with pytest.warns(bk.KrigingWarning, match="has not converged"):
        fit = CASES["conjugate"][0].fit(X, Y, draws=500, chains=2, rng=0)
    assert (fit.sampler, fit.converged) == ("metropolis", False)


@pytest.mark.slow
def test_the_effective_size_is_honest():
    """Over many seeds, means scatter about the truth by as much as their stated errors say."""
    model, _, density = CASES["conjugate"]
    truth = special.softmax(on_grid(density)).sum(axis=1) @ LOGS[::2]
    scores = []
    for seed in range(40):
        logs = np.log(model.fit(X, Y, rng=seed).idata.posterior["range"].to_numpy()[..., 0])
        scores.append((logs.mean() - truth) / logs.std() * np.sqrt(compat.arviz().ess(logs)))
    assert np.sum(np.square(scores)) < stats.chi2(40).ppf(0.999)


def test_update_reweights_to_the_posterior_of_all_rows():
    model, _, density = CASES["conjugate"]
    fit = model.fit(X[:-1], Y[:-1], rng=0).update(X[-1:], Y[-1:])
    assert (fit.sampler, len(fit.y)) == ("reweighted", 18)
    masses = special.softmax(on_grid(density))
    assert_mean(np.log(fit.idata.posterior["range"]), masses.sum(axis=1) @ LOGS[::2])
    assert_mean(np.log(fit.idata.posterior["nugget_ratio"]), masses.sum(axis=0) @ LOGS[::2])


def test_update_refits_after_a_surprise(topo, topo_posterior):
    fit = topo_posterior.update(topo.iloc[:1], [topo["z"][0] + 80])
    assert fit.sampler == "independence"
    assert fit.summary().loc["nugget", "lower"] > topo_posterior.summary().loc["nugget", "median"]


def test_simulators_average_over_the_kernels_form():
    rng = np.random.default_rng(0)
    sites = rng.random((50, 2))
    rough = np.prod(
        [textbook.correlation(axis, axis, 1, 0.5) for axis in sites.T[..., None]], axis=0
    )
    fit = bk.Kriging(nugget=0).fit(
        sites, np.linalg.cholesky(rough) @ rng.standard_normal(50), rng=0
    )
    assert fit.idata.sample_stats["product"].mean() > 0.9
    assert "product" not in repr(bk.Kriging(bk.Matern(product=False), nugget=0))
