"""Each family's law against SciPy's, and the data and settings that are refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayeskrig as bk
from bayeskrig import families
from bayeskrig._inference.densities import density_of
from bayeskrig._observations.student_noise import variance_factors

LATENT = np.array([-2.0, 0.3, 1.5])
MEAN, CHANCE = np.exp(LATENT), 1 / (1 + np.exp(-LATENT))
# A family, what it is given, a value of y, and SciPy's form of the same law.
LAWS = {
    "poisson": (families.Poisson(), {"size": 2.5}, 3, stats.poisson(2.5 * MEAN)),
    "negative binomial": (
        families.NegativeBinomial(),
        {"size": 2.0, "dispersion": 0.4},
        3,
        stats.nbinom(2.5, 1 / (1 + 0.8 * MEAN)),
    ),
    "binomial": (families.Binomial(), {"size": 7}, 3, stats.binom(7, CHANCE)),
    "bernoulli": (families.Bernoulli(), {"size": 1}, 0, stats.bernoulli(CHANCE)),
    "gamma": (families.Gamma(), {"size": 1, "shape": 3}, 0.8, stats.gamma(3, scale=MEAN / 3)),
}


def arrays(values):
    return {name: np.full(3, float(value)) for name, value in values.items()}


def log_density(family, y, latent, values):
    return family._log_kernel(y, latent, values) + family._log_constant(y, values)


@pytest.mark.parametrize("name", LAWS)
def test_a_law_is_that_of_scipy(name):
    family, values, y, law = LAWS[name]
    values, y = arrays(values), np.full(3, float(y))
    expected = law.logpmf(y) if family._is_discrete else law.logpdf(y)
    np.testing.assert_allclose(log_density(family, y, LATENT, values), expected)
    np.testing.assert_allclose(family._cdf(y, LATENT, values), law.cdf(y))
    np.testing.assert_allclose(family._variance(family._link._backward(LATENT), values), law.var())
    drawn = family._draw(np.tile(LATENT, (20_000, 1)), values, np.random.default_rng(0))
    np.testing.assert_allclose((drawn <= y).mean(axis=0), law.cdf(y), atol=0.012)


@given(st.floats(1.05, 1.95), st.floats(-2, 2), st.floats(-2, 5), st.floats(-2, 1.5))
def test_tweedie_is_a_poisson_sum_of_gamma_amounts(power, log_dispersion, latent, log_ratio):
    dispersion, mean = np.exp(log_dispersion), np.exp(latent)
    y, counts = mean * np.exp(log_ratio), np.arange(1, 4000)
    events = stats.poisson(mean ** (2 - power) / dispersion / (2 - power))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    sums = stats.gamma(counts * (2 - power) / (power - 1), scale=scale)
    family, values = families.Tweedie(), arrays({"power": power, "dispersion": dispersion})
    points, latents = np.array([0, y, y]), np.full(3, latent)

    density = np.logaddexp.reduce(events.logpmf(counts) + sums.logpdf(y))
    found = log_density(family, points, latents, values)
    np.testing.assert_allclose(found[:2], [events.logpmf(0), density], atol=1e-6)
    below = events.pmf(0) + np.array([0, events.pmf(counts) @ sums.cdf(y)])
    np.testing.assert_allclose(family._cdf(points, latents, values)[:2], below, atol=1e-7)


def test_a_tweedie_sum_of_very_many_events_is_normal():
    values, y = arrays({"power": 1.5, "dispersion": 1e-8}), np.array([0.9999, 1, 1.0001])
    found = log_density(families.Tweedie(), y, np.zeros(3), values)
    np.testing.assert_allclose(found, stats.norm(1, 1e-4).logpdf(y), atol=1e-3)


def test_tweedie_draws_have_their_mean_variance_and_zeros():
    values = {"power": np.array(1.4), "dispersion": np.array(2.0)}
    drawn = families.Tweedie()._draw(np.zeros(100_000), values, np.random.default_rng(0))
    found = drawn.mean(), drawn.var(), np.mean(drawn == 0)
    np.testing.assert_allclose(found, [1, 2, np.exp(-1 / 1.2)], rtol=0.03)


@pytest.mark.parametrize("df", [1.0, 2.5, 7.0, 40.0, 900.0])
def test_the_mixture_of_variances_is_students_law(df):
    factors, log_weights = variance_factors(np.array([df]), reach=40)
    z = np.array([0, 1, 2.5, 4])
    found = np.exp(log_weights[:, 0]) @ stats.norm.pdf(z, scale=np.sqrt(factors))
    np.testing.assert_allclose(found, stats.t.pdf(z, df), rtol=2e-3)


def test_the_default_prior_of_the_degrees_of_freedom_is_pareto():
    problem = bk.Kriging(family="student")._bind(TABLE[["x"]], TABLE["count"])
    density = density_of(problem.parameters.unknowns[-1])
    values, found, _ = density.evaluate(np.array([[-1.0], [2.0]]))
    np.testing.assert_allclose(found, stats.pareto(1, scale=2.5).logpdf(values[:, 0]))
    mass = integrate.quad(lambda u: np.exp(sum(density.evaluate(np.array([[u]]))[1:])[0]), -40, 40)
    assert mass[0] == pytest.approx(1)


TABLE = pd.DataFrame(
    {
        "x": np.arange(8.0),
        "count": [0, 1, 0, 3, 5, 2, 4, 1],
        "size": [5, 5, 6, 6, 7, 7, 8, 8],
        "soil": list("aaabbbbb"),
    }
)


def changed(name, value):
    return TABLE.assign(**{name: TABLE[name].astype(float).mask(TABLE.index == 3, value)})


@pytest.mark.parametrize(
    ("family", "table", "message"),
    [
        ("poisson", changed("count", -1), "counts of 0 or more.* -1.0 in row 3"),
        ("negative-binomial", changed("count", 2.5), "whole numbers.* 2.5 in row 3.*exposure"),
        (families.Binomial("size"), changed("count", 0.5), "0.5 in row 3.*not their share"),
        (families.Binomial("size"), changed("count", 9), "no more cases than trials.*row 3"),
        ("binomial", TABLE, "Name the column of trials"),
        (families.Binomial("size"), changed("size", 6.5), "'size' must be a whole number.*row 3"),
        (families.Poisson("size"), changed("size", 0), "exposure 'size' must be above 0.*row 3"),
        (families.Poisson("size"), changed("size", np.nan), "missing.*'size' in row 3"),
        (families.Poisson("time"), TABLE, "no column 'time'"),
        ("bernoulli", TABLE, "0 or 1.*binomial"),
        ("gamma", TABLE, 'rows 0 and 2. family="tweedie" takes zeros'),
        ("tweedie", changed("count", -9), "0 or more.*row 3"),
        ("poisson", TABLE.assign(count=0), "All 8 rows of 'count' are 0"),
        ("tweedie", TABLE.assign(count=0), "All 8 rows of 'count' are 0"),
        ("bernoulli", TABLE.assign(count=True), "All 8 rows of 'count' are 1"),
        ("gaussian", TABLE.assign(count="<2"), "All 8 rows of 'count' are censored"),
        ("gamma", TABLE.assign(count=["<1", *"2345678"]), "Censoring does not go with.*'gamma'"),
    ],
)
def test_impossible_data_are_refused_by_row(family, table, message):
    with pytest.raises(ValueError, match=message):
        bk.Kriging(inputs=["x"], family=family).fit(table, "count")


@pytest.mark.parametrize(
    ("family", "trend", "y", "message"),
    [
        ("bernoulli", ["x", "size"], [0, 0, 0, 1, 1, 1, 1, 1], "trend in 'x' sets apart"),
        ("poisson", ["soil"], [0, 0, 0, 3, 5, 0, 4, 1], r"'soil\[b\]' sets apart rows 0, 1 and 2"),
        ("gaussian", ["soil"], ["<1"] * 3 + list("35241"), "where 'y' is left-censored"),
    ],
)
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_perfect_separation_is_named(family, trend, y, message, method):
    with pytest.raises(ValueError, match=f"perfect separation.*{message}"):
        bk.Kriging(inputs=["x"], trend=trend, family=family).plug_in(TABLE, y, method)


def test_a_proper_prior_makes_one_sided_data_usable():
    prior = bk.Prior("Normal", mu=0, sigma=3)
    model = bk.Kriging(inputs=["x"], trend=["x"], coefficients=prior, family="bernoulli")
    assert model._bind(TABLE, TABLE["x"].to_numpy() > 3).warnings == []
    assert "the priors decide" in model._bind(TABLE, np.zeros(8)).warnings[0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bk.Kriging(family="poison"), "Did you mean 'poisson'"),
        (lambda: bk.Kriging(family=families.Poisson), r"Poisson\(\), with its brackets"),
        (lambda: bk.Kriging(family=bk.Gaussian()), "one of bayeskrig.families"),
        (lambda: bk.Kriging(family="poisson", transform="log"), "transform does not go with"),
        (lambda: bk.Kriging(family="student", nugget=0), "does not go with nugget=0"),
        (lambda: families.Tweedie(power=2), "power must be above 1"),
        (lambda: families.Student(df=0), "df must be above 0"),
        (lambda: families.Poisson(exposure=[1, 2]), "name of a column"),
        (lambda: families.Binomial(trials=2.5), "whole number"),
    ],
)
def test_impossible_settings_are_refused_by_name(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def poisson(**settings):
    return bk.Kriging(inputs=["x"], family="poisson", **settings)


def known():
    return poisson(kernel=bk.Matern(1.5, 2), variance=1, nugget=0).plug_in(TABLE, "count")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: poisson(solver="vecchia").fit(TABLE, "count"), "family='poisson'"),
        (lambda: poisson().fit(TABLE, "count", sampler="nuts"), 'sampler="nuts" does not go'),
        (lambda: poisson().plug_in(TABLE, "count", "cv"), 'method="cv" does not go'),
        (lambda: poisson().fit(TABLE, "count", gradients={"x": "size"}), "Gradients and family"),
        (
            lambda: poisson(kernel=bk.Coregional(bk.Matern())).fit(TABLE, ["count", "size"]),
            "Cokriging and family",
        ),
        (lambda: known().predict(TABLE, correction="bootstrap"), "correction does not go"),
        (lambda: known().profile("range"), "profile does not go"),
        (lambda: known().interpolant(), r"interpolant\(\) does not go"),
        (lambda: known().outliers(), 'family="student"'),
        (
            lambda: bk.Kriging().fit(TABLE[["x"]], ["<1", *"2345678"], right_censored=[True] * 8),
            "both on the left and on the right in row 0",
        ),
    ],
)
def test_impossible_combinations_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_name_gives_the_defaults_and_the_model_states_them():
    assert bk.Kriging(family="Negative_Binomial").family == families.NegativeBinomial()
    assert bk.Kriging(family="gaussian") == bk.Kriging(family=families.Gaussian()) == bk.Kriging()
    text = repr(bk.Kriging(bk.PowerExponential(), family=families.Tweedie(power=1.5)))
    assert all(part in text for part in ["tweedie_power: 1.5 (fixed)", "0 (fixed)", "link:"])
