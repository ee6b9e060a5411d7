"""A kriging model as an observed variable: its density, its terms, its draws and its refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import textbook
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._base import compat
from bayeskrig._kriging.observed.likelihood import likelihood_of
from bayeskrig._kriging.observed.shortcut import small_system
from bayeskrig._kriging.observed.states import States
from bayeskrig._observations.channels import Remarks
from bayeskrig._priors.distributions.variables import PYTHON
from bayeskrig._solvers.small import small_likelihood

X, Y = textbook.noisy_wave(14)
TABLE = pd.DataFrame(
    {
        "a": X[:, 0],
        "b": X[:, 1],
        "z": Y,
        "w": Y**2 + X[:, 1],
        "soil": ["clay", "sand"] * 7,
        "count": np.round(Y**2),
        "low": Y < 2.8,
    }
)
ONES = np.ones((14, 1))
TEXTBOOK = bk.Kriging(
    bk.Matern(2.5, bk.Prior("LogNormal", mu=-1, sigma=0.7)),
    trend="linear",
    coefficients=bk.Prior("Normal", mu=1, sigma=5),
    variance=bk.Prior("InverseGamma", alpha=3, beta=2),
    nugget=bk.Prior("Exponential", lam=4),
)


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode=PYTHON):
        yield


def density_of(model, variables=None):
    """From a point to the log density and then its gradient."""
    free = [model[variable.name] for variable in variables or model.free_RVs]
    function = model.compile_fn([model.logp(), model.dlogp(free)])
    return lambda point: np.hstack(function(point))


def draws(**variables):
    """One chain, in which each variable has these values."""
    arrays = {name: np.array(values, float)[None] for name, values in variables.items()}
    dataset = xr.Dataset(
        {name: (("chain", "draw", name + "_dim")[: a.ndim], a) for name, a in arrays.items()}
    )
    coords = {dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw")}
    return compat.inference_data({"posterior": dataset.assign_coords(coords)})


def covariance(ranges, nu, ratio):
    return textbook.correlation(X, X, ranges, nu) + ratio * np.eye(len(X))


def integrated(K, y):
    """The log likelihood under a flat level and a density of 1/σ²."""
    half, (log_det, squares) = (len(y) - 1) / 2, textbook.restricted_parts(K, ONES[: len(y)], y)
    return special.gammaln(half) - half * np.log(np.pi * squares) - log_det / 2


@pytest.mark.floors
def test_the_explicit_model_is_pymcs_own_marginal_gp():
    ours = TEXTBOOK.to_pymc(X, Y, integrate=False)
    with pm.Model() as theirs:
        # PyMC would work out the constants of plain numbers in single precision.
        ranges = pm.LogNormal("range", *np.array([-1, 0.7]), shape=2)
        variance = pm.InverseGamma("variance", *np.array([3.0, 2.0]))
        nugget = pm.Exponential("nugget", np.array(4.0))
        beta = pm.Normal("coefficients", *np.array([1.0, 5.0]), shape=3)
        gp = pm.gp.Marginal(
            mean_func=pm.gp.mean.Linear(beta[1:], beta[0]),
            cov_func=variance * pm.gp.cov.Matern52(2, ranges),
        )
        gp.marginal_likelihood("y", X, Y, sigma=pt.sqrt(nugget), jitter=0)
    assert [one.name for one in ours.observed_RVs] == ["y"]
    assert not ours.potentials
    point = {
        "range_log__": np.log([0.4, 0.7]),
        "variance_log__": -0.3,
        "nugget_log__": -2.0,
        "coefficients": np.array([3.0, -0.5, 1.0]),
    }
    expected = density_of(theirs, ours.free_RVs)(point)
    np.testing.assert_allclose(density_of(ours)(point), expected, rtol=0, atol=1e-8)


def test_the_explicit_model_integrates_to_the_default_one():
    model = bk.Kriging(bk.Matern(1.5, isotropic=True))
    explicit, closed = (model.to_pymc(X, Y, integrate=flag) for flag in (False, True))
    assert {"coefficients", "variance", "range", "nugget"} <= set(explicit.named_vars)
    function, integral, found = explicit.compile_logp(), closed.compile_logp(), []
    for point in {"range_log__": -1.5, "nugget_ratio_log__": -3.0}, {"range_log__": -1.0}:
        point = {"nugget_ratio_log__": -1.0} | point
        logs = [
            function(point | {"variance_log__": s, "coefficients_standardised__": np.array([c])})
            for s in np.linspace(-3.5, 2.5, 21)
            for c in np.linspace(-12, 12, 41)
        ]
        found.append(special.logsumexp(logs) - integral(point))
    assert found[0] == pytest.approx(found[1], abs=1e-3)


@pytest.mark.floors
def test_the_default_smoothness_is_summed_out_and_a_transform_has_its_jacobian():
    with pm.Model() as model:
        shared, slope = pm.LogNormal("shared"), pm.Normal("slope")
        arguments = {"range": 2 * shared, "nugget_ratio": 0.1, "mean": slope * X[:, 0]}
        bk.Kriging(transform="log").observe("north", X, Y, **arguments)
    assert model.free_RVs == [shared, slope]
    point = {"shared_log__": np.log(0.2), "slope": 0.3}
    residual = np.log(Y) - 0.3 * X[:, 0]
    logs = [integrated(covariance(0.4, nu, 0.1), residual) for nu in (0.5, 1.5, 2.5, np.inf)]
    expected = special.logsumexp(logs, b=np.array([8, 4, 2, 1]) / 15) - np.log(Y).sum()
    found = model.compile_fn(model.observedlogp)(point)
    assert found == pytest.approx(expected, abs=1e-8)


@given(
    kernel=st.sampled_from(
        [bk.Matern(), bk.Matern(2.5, isotropic=True), bk.Exponential(), bk.Gaussian()]
    ),
    names=st.sets(st.sampled_from(["variance", "nugget", "coefficients", "mean", "range"])),
    noise=st.sampled_from([None, np.linspace(0.01, 0.1, 14)]),
    variance=st.sampled_from([None, bk.Prior("InverseGamma", alpha=3, beta=2)]),
    seed=st.integers(0, 99),
)
def test_the_compiled_route_is_the_general_one(kernel, names, noise, variance, seed):
    model = bk.Kriging(kernel, trend="linear", variance=variance, transform="sqrt")
    problem = model._bind_part(X, Y, Remarks(noise), False, sorted(names))
    states, has_mean = States.of(problem.parameters.unknowns), "mean" in names
    point = np.random.default_rng(seed).uniform(0.1, 1, problem.parameters.fixed.size + 14)
    theta = np.where(np.isnan(fixed := problem.parameters.fixed), point[:-14], fixed)
    point = np.r_[theta, point[-14:] if has_mean else []]
    found = small_likelihood(point, small_system(problem, states, has_mean=has_mean))
    expected = likelihood_of(problem, states, has_mean=has_mean)(point)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8, atol=1e-9)


KINDS = {
    "a sum": (bk.Kriging(bk.Matern(1.5) + bk.Gaussian()), "z", {}, ["k2_range", "mean"]),
    "no nugget": (bk.Kriging(nugget=0), "z", {}, ["variance", "mean"]),
    "text": (
        bk.Kriging(bk.Matern(1.5), inputs=["a", "soil"], trend=["b"]),
        "z",
        {},
        ["k1_range", "coefficients"],
    ),
    "Box-Cox": (bk.Kriging(bk.Matern(1.5), transform="boxcox"), "z", {}, ["boxcox", "mean"]),
    "Varying": (bk.Kriging(bk.Matern(1.5), nugget=bk.Varying(["a"])), "z", {}, ["nugget"]),
    "Vecchia": (bk.Kriging(bk.Matern(1.5), solver="vecchia", neighbours=4), "z", {}, ["mean"]),
    "cokriging": (bk.Kriging(bk.Coregional(bk.Matern(1.5))), ["z", "w"], {}, ["variance"]),
    "gradients": (bk.Kriging(bk.Matern(2.5)), "z", {"gradients": {"a": Y / 3}}, ["range"]),
    "censored": (bk.Kriging(bk.Matern(1.5)), "z", {"left_censored": TABLE["low"]}, ["mean"]),
    "counts": (
        bk.Kriging(bk.Matern(bk.Choice([0.5, 1.5])), family="negativebinomial"),
        "count",
        {},
        ["dispersion", "mean"],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_has_a_gradient_terms_and_replicates(kind):
    model, y, remarks, names = KINDS[kind]
    table = TABLE[[*(["a", "b", "soil"] if model.inputs else "ab"), *np.atleast_1d(y)]]
    problem = model._bind_part(table, y, Remarks(**remarks), False, names)
    parameters, rng, n = problem.parameters, np.random.default_rng(0), len(problem.sites)
    states = States.of(parameters.unknowns)
    likelihood = likelihood_of(problem, states, has_mean="mean" in names)
    rest = n * likelihood.has_mean + (problem.latent.rows.size if problem.latent else 0)
    point = np.r_[states.thetas(parameters.fixed)[0], np.full(rest, np.nan)]
    is_free = np.isnan(point)
    point[is_free] = rng.uniform(0.2, 0.5, is_free.sum())
    step = 1e-5 * is_free * rng.standard_normal(point.size)
    slope = (likelihood(point + step)[0] - likelihood(point - step)[0]) / 2
    assert likelihood(point)[1] @ step == pytest.approx(slope, rel=1e-4)
    replicates = [likelihood.replicate(point, rng, is_posterior=flag) for flag in (True, False)]
    assert np.isfinite([likelihood.left_out(point), *replicates]).sum() == 3 * n


@pytest.mark.floors
def test_pointwise_terms_leave_each_row_out_of_all_that_is_integrated_or_summed():
    with pm.Model() as model:
        kriging = bk.Kriging(bk.Matern(bk.Choice([0.5, 2.5]), isotropic=True), transform="log")
        kriging.observe("north", X, Y, range=pm.LogNormal("shared"), nugget_ratio=0.1)
    idata = pm.compute_log_likelihood(draws(shared=[0.3, 0.6]), model=model, progressbar=False)

    def log_density(rows):
        both = [covariance(0.6, nu, 0.1)[np.ix_(rows, rows)] for nu in (0.5, 2.5)]
        logs = [integrated(K, np.log(Y[rows])) for K in both]
        return np.logaddexp(*logs) - np.log(Y[rows]).sum()

    every = np.arange(14)
    expected = [log_density(every) - log_density(np.delete(every, row)) for row in every]
    np.testing.assert_allclose(idata.log_likelihood["north"][0, 1], expected, atol=1e-8)


@pytest.mark.floors
def test_predictive_draws_take_what_is_integrated_from_its_prior_or_its_posterior():
    conjugate = bk.Kriging(
        bk.Matern(1.5, 1e-3),
        coefficients=bk.Prior("Normal", mu=50, sigma=100, times_variance=True),
        variance=bk.Prior("InverseGamma", alpha=3, beta=0.02),
    )
    with pm.Model():
        conjugate.observe("north", X, Y, nugget_ratio=pm.Uniform("ratio", 0, 1e-3))
        prior = pm.sample_prior_predictive(300, random_seed=0).prior_predictive["north"]
        again = pm.sample_prior_predictive(3, random_seed=0).prior_predictive["north"]
        later = pm.sample_posterior_predictive(
            draws(ratio=np.full(300, 1e-9)), progressbar=False, random_seed=0
        ).posterior_predictive["north"]
    np.testing.assert_array_equal(again, prior[:, :3])
    # The sites are independent, so a row has the Student law of the normal-gamma model.
    assert stats.kstest(prior[0, :, 0], stats.t(6, 50, np.sqrt(10001 * 0.02 / 3)).cdf).pvalue > 1e-4
    squares = 0.04 + 14 * Y.var() + (Y.mean() - 50) ** 2 / 1e4
    law = stats.t(20, Y.mean(), np.sqrt(squares / 20 * 15 / 14))
    assert stats.kstest(later[0, :, 0], law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("is_explicit", [False, True])
def test_prior_draws_hold_an_improper_trend_and_variance_at_least_squares(is_explicit):
    model = bk.Kriging(bk.Matern(1.5, 1e-3), nugget_ratio=bk.Prior("Uniform", upper=1e-3))
    with model.to_pymc(X, Y, integrate=False) if is_explicit else pm.Model():
        if not is_explicit:
            model.observe("y", X, Y)
        found = pm.sample_prior_predictive(100, random_seed=0)
    values = found.prior_predictive["y"].to_numpy().ravel()
    assert stats.kstest(values, stats.norm(Y.mean(), Y.std()).cdf).pvalue > 1e-4


@pytest.mark.slow
def test_a_model_of_counts_goes_through_pymc_and_back():
    kriging = bk.Kriging(bk.Matern(1.5, 0.5), family="poisson", variance=0.01)
    table = TABLE[["a", "count"]]
    with pm.Model():
        kriging.observe("north", table, "count", coefficients=pm.Normal("level", 2, 1))
        options = {"chains": 1, "nuts_sampler": "pymc", "progressbar": False}
        idata = pm.sample(12, tune=12, max_treedepth=3, random_seed=0, **options)
        prior = pm.sample_prior_predictive(30, random_seed=0)
    with pytest.warns(bk.KrigingWarning, match="not converged"):
        fit = kriging.from_idata(table, "count", idata, name="north")
    np.testing.assert_array_equal(fit.idata.posterior["latent"], idata.posterior["north_latent"])
    assert fit.predict(table).mean().mean() == pytest.approx(table["count"].mean(), rel=0.3)
    totals = prior.prior_predictive["north"].sum("north_row")
    assert stats.spearmanr(totals[0], prior.prior["level"][0]).statistic > 0.9


@pytest.mark.slow
@pytest.mark.floors
def test_numba_compiles_both_routes_without_a_warning(recwarn):
    with pm.Model() as model:
        shared = pm.LogNormal("shared")
        for name, kernel in ("compiled", bk.Matern(1.5)), ("general", bk.Matern(1.3)):
            bk.Kriging(kernel).observe(name, X, Y, range=shared, nugget_ratio=0.1)
    point, outputs = {"shared_log__": np.array(-1.0)}, [model.logp(), model.dlogp()]
    found = model.compile_fn(outputs, mode="NUMBA")(point)
    np.testing.assert_allclose(np.hstack(found), density_of(model)(point), rtol=1e-12)
    assert not [one for one in recwarn if "object mode" in str(one.message)]


@pytest.mark.slow
def test_a_nested_model_is_sampled_under_spawn_and_drawn_and_maximised():
    kriging = bk.Kriging(bk.Matern(1.5, isotropic=True), nugget_ratio=0.1)
    with pm.Model() as model:
        shared = pm.Uniform("shared", 0.02, 1)
        with pm.Model("first"):
            kriging.observe("north", X, Y, range=2 * shared)
        options = {"chains": 2, "cores": 2, "mp_ctx": "spawn", "nuts_sampler": "pymc"}
        idata = pm.sample(150, tune=100, random_seed=0, **options, progressbar=False)
    grid = np.linspace(0.04, 2, 200)
    masses = special.softmax([integrated(covariance(one, 1.5, 0.1), Y) for one in grid])
    with pytest.warns(bk.KrigingWarning, match="not converged"):
        ranges = kriging.from_idata(X, Y, idata, name="north").idata.posterior["range"]
    error = float(ranges.std()) / np.sqrt(compat.arviz().ess(ranges.to_numpy(), method="mean"))
    assert float(ranges.mean()) == pytest.approx(masses @ grid, abs=5 * error)
    assert "Kriging" in pm.model_to_graphviz(model).source
    best = pm.find_MAP(model=model, progressbar=False)["first::north_given_range"]
    assert best == pytest.approx(grid[masses.argmax()], abs=0.02)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (lambda: {"rnage": 1.0}, TypeError, "Unknown parameter 'rnage'. Did you mean 'range'"),
        (lambda: {"range": pm.LogNormal("r", shape=3)}, ValueError, r"'x1' and 'x2'.*\(3,\)"),
        (lambda: {"range": pm.LogNormal("r", dims="site")}, ValueError, r"shape \(5,\)"),
        (lambda: {"range": {"x1": 1.0}}, ValueError, "needs a value for each input"),
        (lambda: {"variance": pm.LogNormal("v", shape=2)}, ValueError, "must be one number;"),
        (lambda: {"coefficients": pm.Normal("c")}, ValueError, "a value for each term"),
        (lambda: {"range": pm.Normal("r", 1, 1)}, ValueError, "above 0, but .* of 100 draws"),
        (lambda: {"variance": -pm.HalfNormal("v")}, ValueError, "above 0, but 100 of 100"),
        (lambda: {"range": pm.Flat("r")}, ValueError, "above 0, and pm.Flat is not"),
        (lambda: {"nugget": -0.1}, ValueError, "nugget must be 0 or more; got -0.1"),
        (lambda: {"nugget": 0}, ValueError, r"Kriging\(nugget=0\)"),
        (lambda: {"nugget": 1, "nugget_ratio": 1}, ValueError, "not both"),
        (lambda: {"range": bk.Prior("Gamma")}, TypeError, "in the Kriging model itself"),
        (lambda: {"range": "long"}, TypeError, "takes a PyMC variable"),
        (lambda: {"mean": pm.Normal("m", shape=5)}, ValueError, "each of the 14 rows"),
        (lambda: {"mean": np.full(14, np.nan)}, ValueError, "finite in every row"),
        (lambda: {"mean": 1.0, "gradients": X}, ValueError, "mean does not go with gradients"),
    ],
)
def test_a_bad_argument_is_refused_and_leaves_the_model_as_it_was(given, error, message):
    with pm.Model(coords={"site": range(5)}) as model:
        arguments = given()
        before = list(model.named_vars)
        with pytest.raises(error, match=message):
            bk.Kriging(bk.Matern(1.5), trend="linear").observe("north", X, Y, **arguments)
    assert list(model.named_vars) == before


def test_a_misplaced_call_is_refused():
    model = bk.Kriging(bk.Matern(1.5, 0.5), nugget_ratio=0.1)
    with pytest.raises(TypeError, match=r"inside `with pm.Model\(\):`"):
        model.observe("north", X, Y)
    with pm.Model():
        with pytest.raises(TypeError, match="takes a name first"):
            model.observe(X, Y, "north")
        with pytest.raises(ValueError, match="give one as y"):
            model.observe("north", TABLE[["a", "z", "w"]], ["z", "w"])
        north = model.observe("north", X, Y)
        with pytest.raises(ValueError, match="already has a variable 'north'"):
            model.observe("north", X, Y)
    with pytest.raises(ValueError, match="only at the values that it observed"):
        pm.logp(north, Y + 1)
