"""The law of a new observation, against plain sums over a fine grid of latent values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayeskrig as bk
from bayeskrig import families
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._results.cross_validation import scores
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import law_of
from bayeskrig._results.scatter import Scatter

WEIGHTS, SHIFTS, STRETCHES = np.array([[0.5, 0.3, 0.2], [0, 0.4, -0.6], [0.8, 1, 1.5]])
SCORES = np.linspace(-8, 8, 4001)
MASSES = np.outer(WEIGHTS, stats.norm.pdf(SCORES)) * (SCORES[1] - SCORES[0])
OWN = np.array([[0.2], [0.5], [1.0]])
# A family, what it is given, and SciPy's law of y at each latent value.
CASES = {
    "poisson": (families.Poisson(), {"size": 3}, lambda z: stats.poisson(3 * np.exp(z))),
    "large poisson": (families.Poisson(), {"size": 300}, lambda z: stats.poisson(300 * np.exp(z))),
    "negative binomial": (
        families.NegativeBinomial(),
        {"size": 4, "dispersion": OWN},
        lambda z: stats.nbinom(1 / OWN, 1 / (1 + 4 * OWN * np.exp(z))),
    ),
    "binomial": (families.Binomial(), {"size": 20}, lambda z: stats.binom(20, special.expit(z))),
    "gamma": (
        families.Gamma(),
        {"size": 1, "shape": 1 / OWN},
        lambda z: stats.gamma(1 / OWN, scale=OWN * np.exp(z)),
    ),
    "student": (
        families.Student(),
        {"df": 3 / OWN, "nugget": OWN},
        lambda z: stats.t(3 / OWN, z, np.sqrt(OWN)),
    ),
}


def predicted(family, values, centre, sd):
    loc, scale = (centre + sd * SHIFTS)[:, None], (sd * STRETCHES)[:, None]
    mixture = Mixture.of(WEIGHTS, loc, scale, np.inf)
    values = {name: np.asarray(value, float) for name, value in values.items()}
    scatter = Scatter.of(family, values, mixture)
    link, index, inside = family._link or IDENTITY, pd.RangeIndex(1), np.zeros(1, bool)
    prediction = bk.Prediction(
        law_of(mixture, link, scatter=scatter), index, "observation", inside, ()
    )
    return prediction, loc + scale * SCORES


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("centre", "sd"), [(0.5, 0.02), (0.0, 0.5), (-2.0, 1.0)])
def test_probabilities_quantiles_and_moments(name, centre, sd):
    family, values, law_at = CASES[name]
    prediction, latent = predicted(family, values, centre, sd)
    law = law_at(latent)
    for level in 0.001, 0.025, 0.5, 0.975, 0.999:
        y = prediction.ppf(level).item()
        below = np.sum(MASSES * law.cdf(y))
        assert prediction.cdf(y) == pytest.approx(below, rel=2e-3)
        assert prediction.sf(y) == pytest.approx(1 - below, rel=2e-3, abs=1e-12)
        if family._is_discrete:
            assert y == round(y) and np.sum(MASSES * law.cdf(y - 1)) < level <= below
        else:
            assert below == pytest.approx(level, abs=2e-3 * min(level, 1 - level))
        density = law.pmf(y) if family._is_discrete else law.pdf(y)
        assert prediction.logpdf(y) == pytest.approx(np.log(np.sum(MASSES * density)), abs=2e-3)
    mean = np.sum(MASSES * law.mean())
    assert prediction.mean() == pytest.approx(mean, rel=1e-4, abs=1e-9)
    variance = np.sum(MASSES * (law.var() + (law.mean() - mean) ** 2))
    assert prediction.var() == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_the_crps_and_the_draws_agree_with_simulation(name):
    family, values, law_at = CASES[name]
    prediction, _ = predicted(family, values, 0.0, 0.5)
    rng, count = np.random.default_rng(0), 200_000
    latent = 0.5 * (SHIFTS[:, None] + STRETCHES[:, None] * rng.standard_normal((3, count)))
    drawn = law_at(latent).rvs(random_state=rng)[rng.choice(3, count, p=WEIGHTS), np.arange(count)]
    for y in np.quantile(drawn, [0.1, 0.9]) + 0.3:
        expected = np.abs(drawn - y).mean() - np.abs(np.diff(drawn)).mean() / 2
        assert prediction.crps(y) == pytest.approx(expected, rel=0.012)
    assert stats.ks_2samp(prediction.sample(5000, rng=1)[:, 0], drawn).pvalue > 0.001


def test_the_crps_of_one_trial_is_the_brier_score():
    prediction, _ = predicted(families.Bernoulli(), {"size": 1}, 0.7, 3.0)
    chance = prediction.sf(0).item()
    assert prediction.mean() == pytest.approx(chance, rel=1e-3)
    np.testing.assert_allclose(prediction.crps([[0], [1]])[:, 0], [chance**2, (1 - chance) ** 2])


@given(st.floats(-8, 6), st.floats(0.01, 3), st.floats(1.1, 1.9), st.floats(0.01, 0.99))
def test_a_tweedie_quantile_is_zero_or_has_its_level(centre, sd, power, level):
    values = {"size": 1, "power": power, "dispersion": 5 * OWN}
    prediction, _ = predicted(families.Tweedie(), values, centre, sd)
    y, zeros = prediction.ppf(level).item(), prediction.cdf(0).item()
    assert prediction.logpdf(0) == pytest.approx(np.log(zeros), abs=0.02) or zeros < 1e-6
    assert (y == 0) == (level <= zeros)
    assert prediction.cdf(y) == pytest.approx(max(level, zeros), abs=1e-5)


def test_values_that_cannot_occur_have_no_probability():
    prediction, _ = predicted(families.Binomial(), {"size": 5}, 0.0, 1.0)
    y = np.array([[-1], [2.5], [6], [np.inf]])
    assert (prediction.logpdf(y) == -np.inf).all()
    np.testing.assert_array_equal(prediction.cdf(y)[:, 0], [0, prediction.cdf(2).item(), 1, 1])
    assert prediction.ppf([[0], [1]]).tolist() == [[0], [5]]


def test_student_noise_explains_a_wild_value():
    family, values, law_at = CASES["student"]
    prediction, latent = predicted(family, values, 0.0, 0.5)
    expected = np.log(np.sum(MASSES * law_at(latent).pdf(1e6)))
    assert prediction.logpdf(1e6) == pytest.approx(expected, abs=0.01)


def test_student_noise_of_two_degrees_of_freedom_has_no_variance():
    prediction, _ = predicted(families.Student(), {"df": 2, "nugget": 1}, 0.0, 0.5)
    with pytest.warns(bk.KrigingWarning, match="2 degrees of freedom"):
        assert prediction.std() == np.inf


@given(st.floats(-1, 1), st.floats(0.1, 10))
def test_a_skewed_component_has_three_given_moments(skewness, sd):
    plain = Mixture.of(np.ones(1), np.full((1, 1), 2.0), np.full((1, 1), sd), np.inf)
    halves = plain.skewed(np.full((1, 1), skewness * sd**3))
    offsets = halves.loc - 2
    third = halves.average(offsets**3 + 3 * offsets * halves.scale**2)
    found = halves.centre(), halves.variance() / sd**2, third / sd**3
    np.testing.assert_allclose(np.ravel(found), [2, 1, skewness], atol=1e-9)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_limit_is_scored_on_what_is_known(side):
    normal = Mixture.of(np.ones(1), np.zeros((1, 1)), np.ones((1, 1)), np.inf)
    prediction = bk.Prediction(law_of(normal), pd.RangeIndex(1), "", [False], ())
    found = scores(prediction, np.array([side * 1.5]), 0.95, np.array([side]))
    t, beyond = np.linspace(-10, 1.5, 20_001), stats.norm.sf(1.5)
    assert found["crps"] == pytest.approx(np.trapezoid(stats.norm.cdf(t) ** 2, t), rel=1e-5)
    assert found["log_score"] == pytest.approx(-np.log(beyond))
    assert found["coverage"] == pytest.approx(1 - 0.025 / beyond)
    assert found["rmse"] == 1.5
    assert scores(prediction, np.array([-side * 1.5]), 0.95, np.array([side]))["rmse"] == 0
