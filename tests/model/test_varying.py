"""A nugget, a variance and a range that vary, against dense matrices from the printed formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import textbook
from scipy import optimize, special, stats

import bayeskrig as bk
from bayeskrig import Varying

pytestmark = pytest.mark.filterwarnings("ignore:The sampler has not converged")
RNG = np.random.default_rng(0)
N, INPUTS, RANGES = 24, ["a", "b"], np.array([0.4, 0.7])


def table(n):
    return pd.DataFrame(RNG.random((n, 3)), columns=list("abz")).assign(
        lab=np.array(["u", "v"])[np.arange(n) % 2]
    )


X, POINTS = table(N), table(5)
Y = (np.sin(4 * X["a"]) + X["b"] + RNG.normal(0, 0.1, N) * np.exp(2 * X["a"] - 1)).to_numpy()
ALL = bk.Kriging(
    bk.Matern(2.5, Varying(["a"], typical=list(RANGES), coefficients=-1.5)),
    inputs=INPUTS,
    variance=Varying(["b"], typical=2.0, coefficients=1.0),
    nugget=Varying(["z", "lab"], typical=0.02, coefficients=[2.0, -1.0]),
)


def factor(term, coefficient, points):
    return np.exp(coefficient * (points.eval(term) - X.eval(term).mean())).to_numpy()


def nuggets(points):
    return 0.02 * factor("z", 2, points) * factor("lab == 'v'", -1, points)


def paciorek(A, B):
    """|Σa|^¼·|Σb|^¼·|Σ|^-½·ρ(√(h'Σ⁻¹h)), where Σ is the mean of Σa and Σb."""
    here, there = (np.square(factor("a", -1.5, T)[:, None] * RANGES) for T in (A, B))
    mean = (here[:, None] + there) / 2
    lags = A[INPUTS].to_numpy()[:, None] - B[INPUTS].to_numpy()
    overlap = np.outer(here.prod(axis=1), there.prod(axis=1)) ** 0.25 / mean.prod(axis=2) ** 0.5
    sds = np.sqrt(np.outer(factor("b", 1, A), factor("b", 1, B)))
    return 2 * sds * overlap * textbook.matern(np.sqrt((lags**2 / mean).sum(axis=2)), 2.5)


K = paciorek(X, X) + np.diag(nuggets(X))


def exact(points):
    ones = np.ones((len(points), 1))
    return textbook.universal(
        K, np.ones((N, 1)), Y, paciorek(points, X), ones, paciorek(points, points)
    )


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
def test_likelihood_and_predictions_follow_the_formulas(solver):
    fit = replace(ALL, solver=solver, neighbours=N).plug_in(X, Y)
    mean, covariance = exact(POINTS)
    assert fit.log_likelihood == pytest.approx(textbook.contrast_likelihood(K, np.ones((N, 1)), Y))
    prediction = fit.predict(POINTS)
    np.testing.assert_allclose(prediction.mean(), mean, rtol=1e-7)
    np.testing.assert_allclose(prediction.var(), covariance.diagonal() + nuggets(POINTS))
    np.testing.assert_allclose(prediction.variance_parts()["noise"], nuggets(POINTS))


def test_covariances_and_paths_follow_the_formulas():
    fit, (mean, covariance), count = ALL.plug_in(X, Y), exact(POINTS), 600
    np.testing.assert_allclose(fit.covariance(POINTS), covariance, atol=1e-9)
    sd = np.sqrt(covariance.diagonal())
    errors = (fit.paths(count, rng=0)(POINTS) - mean) / sd
    expected = covariance / np.outer(sd, sd)
    np.testing.assert_allclose(errors.T @ errors / count, expected, atol=4 * (2 / count) ** 0.5)


@pytest.mark.parametrize("along", INPUTS)
def test_the_derivative_is_the_limit_of_differences(along):
    fit, point, step = ALL.plug_in(X, Y), POINTS[:1], 1e-4
    pair = point.loc[[0, 0]].assign(**{along: point[along][0] + np.array([-step, step])})
    (mean, covariance), difference = exact(pair), np.array([-1, 1]) / (2 * step)
    slope, paths = fit.predict(point, derivative=along), fit.paths(3, rng=0)
    assert slope.mean()[0] == pytest.approx(difference @ mean, rel=1e-5)
    assert slope.var()[0] == pytest.approx(difference @ covariance @ difference, rel=1e-3)
    found = paths(point, derivative=along)[:, 0]
    np.testing.assert_allclose(found, paths(pair) @ difference, atol=0.01)


def test_held_out_rows_have_their_own_noise():
    precision = np.linalg.inv(np.block([[K, np.ones((N, 1))], [np.ones((1, N)), 0]]))[:N, :N]
    np.testing.assert_allclose(ALL.plug_in(X, Y).loo().var(), 1 / precision.diagonal())


def test_the_posterior_of_a_coefficient_is_that_of_quadrature():
    setting = Varying(["a"], typical=0.01)
    model = bk.Kriging(bk.Matern(2.5, list(RANGES)), inputs=INPUTS, variance=1, nugget=setting)
    sites, grid = X[INPUTS].to_numpy(), np.linspace(-10, 20, 151)
    field = textbook.correlation(sites, sites, RANGES, 2.5)
    heights = [
        textbook.contrast_likelihood(field + np.diag(0.01 * factor("a", c, X)), np.ones((N, 1)), Y)
        for c in grid
    ]
    masses = special.softmax(heights + stats.t.logpdf(grid, 8, scale=0.6 / X["a"].std(ddof=0)))
    mean = masses @ grid
    sd = np.sqrt(masses @ (grid - mean) ** 2)
    draws = model.fit(X, Y, rng=0).idata.posterior["nugget_change"].to_numpy()
    assert abs(draws.mean() - mean) < 0.12 * sd and draws.std() == pytest.approx(sd, rel=0.1)


def replicated(sds):
    x = np.repeat(np.linspace(0, 1, 10), 20)
    return x, np.sin(4 * x) + sds(x) * np.random.default_rng(1).standard_normal(x.size)


@pytest.mark.parametrize(
    ("sds", "tolerance"),
    [(lambda x: 0.05 + 0.4 * np.sin(np.pi * x) ** 2, 0.4), (lambda x: 0.2 + 0 * x, 0.2)],
    ids=["a hump", "constant"],
)
def test_replicates_show_how_the_noise_changes(sds, tolerance):
    x, y = replicated(sds)
    fit = bk.Kriging(bk.Matern(2.5), nugget=Varying()).plug_in(x, y, "map")
    found = np.sqrt(fit.predict(x).variance_parts()["noise"])
    assert np.abs(np.log(found / sds(x))).max() < tolerance


def test_a_run_is_worth_less_where_it_is_noisy():
    """The fall in the variance at a node is cov(node, run)²/(var(run) + its noise)."""
    model = replace(ALL, nugget=Varying(["a"], typical=0.05, coefficients=5.0))
    fit, nodes, runs = model.plug_in(X, Y), POINTS[INPUTS], X[INPUTS][:6] * 0.9 + 0.05
    covariance = fit.covariance(pd.concat([runs, nodes]))
    outcomes = covariance.diagonal()[:6] + 0.05 * factor("a", 5, runs)
    expected = np.square(covariance[:6, 6:]).mean(axis=1) / outcomes
    found = bk.criteria.IMSE(over=nodes).score(fit, runs, {"a": (0, 1), "b": (0, 1)})
    np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), rtol=1e-6)


@pytest.mark.parametrize("name", ["nugget", "variance"])
def test_a_profile_of_the_typical_value_still_lets_it_vary(name):
    def model(setting):
        given = {"variance": 1.0, "nugget": 0.01, name: setting}
        return bk.Kriging(bk.Matern(2.5, list(RANGES)), inputs=INPUTS, **given)

    def cost(coefficient):
        setting = Varying(["a"], typical=0.05, coefficients=float(coefficient))
        return -model(setting).plug_in(X, Y).log_likelihood

    profile = model(Varying(["a"])).plug_in(X, Y).profile(name, [0.05])
    expected = -optimize.minimize_scalar(cost, bounds=(-10, 10)).fun
    assert profile.log_likelihood[profile.values == 0.05] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("stretch", "shift"), [(2e11, 0), (3e-7, 0), (5, 6_200_000)])
@pytest.mark.parametrize("terms", [None, ["a"]])
def test_units_and_the_order_of_rows_change_nothing(terms, stretch, shift):
    def moved(points):
        return points.assign(a=points["a"] * stretch + shift)

    model = bk.Kriging(bk.Matern(2.5), inputs=INPUTS, nugget=Varying(terms))
    method, options = ("reml", {"correction": "kackar-harville"}) if terms else ("map", {})
    expected = model.plug_in(X, Y, method).predict(POINTS, **options).std()
    found = model.plug_in(moved(X)[::-1], 1e-9 * Y[::-1], method).predict(moved(POINTS), **options)
    np.testing.assert_allclose(found.std(), 1e-9 * expected, rtol=1e-4)


def test_smooth_terms_run_on_across_the_date_line():
    model = bk.Kriging(bk.Geographic(bk.Matern(1.5, Varying()), "a", "b"), nugget=Varying())
    here, there = (
        model.plug_in(X.assign(a=(X["a"] + east + 180) % 360 - 180), Y, "map", starts=2).loo().std()
        for east in (0, 179.5)
    )
    np.testing.assert_allclose(here, there, rtol=1e-3)


def test_the_likelihood_ratio_test_needs_nested_terms():
    def fit(terms):
        return bk.Kriging(bk.Matern(2.5), inputs=INPUTS, nugget=Varying(terms)).plug_in(X, Y)

    assert bk.likelihood_ratio_test(fit(["z"]), fit(["a", "z"])).df == 1
    with pytest.raises(ValueError, match="not nested"):
        bk.likelihood_ratio_test(fit(["z"]), fit(["a", "b"]))


def fitting(kernel=ALL.kernel, gradients=None, **settings):
    model = bk.Kriging(kernel, inputs=INPUTS, **settings)
    return lambda: model.plug_in(X.assign(y=Y, one=1.0), "y", gradients=gradients)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.Spherical(Varying()), "Only Matern, Exponential and Gaussian"),
        (lambda: bk.Kriging(nugget=Varying(typical=0)), "A nugget of 0 cannot vary"),
        (lambda: bk.Kriging(nugget=Varying(), family="student"), "Student noise has one scale"),
        (lambda: bk.Kriging(bk.Coregional(), nugget=Varying()), "cokriging"),
        (fitting(nugget=Varying(["log(y + 9)"])), "cannot vary with the response"),
        (fitting(nugget=Varying(["one"])), "the same in every row"),
        (fitting(bk.ThinPlate(), variance=Varying()), "no variance to vary"),
        (fitting(gradients={"a": Y}), "gradients do not go with a range that varies"),
        (lambda: ALL.plug_in(X, Y).predict(POINTS.assign(lab="w")), "had only 'u' and 'v'"),
    ],
)
def test_what_cannot_vary_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
