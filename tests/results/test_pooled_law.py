"""Averages of laws, against SciPy's own laws and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayeskrig as bk
from bayeskrig._observations.transforms import transform_of
from bayeskrig._results.joined_law import JoinedLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.pooled_law import PooledLaw
from bayeskrig._results.prediction import law_of
from bayeskrig._results.scatter import Scatter


def mixture(loc, scale):
    return Mixture.of(np.ones(1), np.full((1, 1), float(loc)), np.full((1, 1), scale), np.inf)


def normal(loc, scale, transform=None):
    return law_of(mixture(loc, scale), transform_of(transform))


def poisson(*rates, sd=1e-4):
    """An even mixture of laws, whose log rates have this sd."""
    loc, family = np.log(rates)[:, None], bk.families.Poisson()
    latent = Mixture.of(np.full(len(loc), 1 / len(loc)), loc, np.full(loc.shape, sd), np.inf)
    return law_of(latent, family._link, scatter=Scatter.of(family, {"size": 1.0}, latent))


def pool(laws, weights):
    return bk.Prediction._plain(PooledLaw.of(laws, np.array(weights)))


@given(
    loc=st.floats(-50, 50),
    scale=st.floats(1e-3, 20),
    sd=st.floats(0.01, 3),
    weight=st.floats(0, 1),
    level=st.floats(1e-8, 1 - 1e-8),
)
def test_quantiles_invert_the_mean_of_the_distribution_functions(loc, scale, sd, weight, level):
    y = pool([normal(loc, scale), normal(1, sd, "log")], [weight, 1 - weight]).ppf(level)[0]
    laws, side = (stats.norm(loc, scale), stats.lognorm(sd, scale=np.e)), level > 0.5
    tail = np.dot([weight, 1 - weight], [law.sf(y) if side else law.cdf(y) for law in laws])
    assert tail == pytest.approx(1 - level if side else level, rel=1e-5)


def test_two_normal_laws():
    found = pool([normal(0, 1.0), normal(2, 1.0)], [0.5, 0.5])
    np.testing.assert_allclose([found.mean(), found.var(), found.median()], [[1], [2], [1]])
    assert (
        stats.kstest(found.sample(2000, rng=0)[:, 0], lambda y: found.cdf(y[:, None])[:, 0])[1]
        > 0.01
    )


@pytest.mark.parametrize("y", [-3.0, 1.5, 40.0])
def test_the_crps_is_its_integral(y):
    def miss(t):
        return (
            0.3 * stats.norm.cdf(t) + 0.7 * stats.lognorm.cdf(t, 1.2, scale=np.e) - (t >= y)
        ) ** 2

    edges = np.sort([-10, 0, y, 50, 1e4])
    expected = sum(integrate.quad(miss, *edges[k : k + 2])[0] for k in range(4))
    found = pool([normal(0, 1.0), normal(1, 1.2, "log")], [0.3, 0.7]).crps(y)[0]
    assert found == pytest.approx(expected, rel=2e-3)


def test_counts_stay_whole():
    found, k = pool([poisson(2), poisson(15)], [0.4, 0.6]), np.arange(80)
    cdf = 0.4 * stats.poisson.cdf(k, 2) + 0.6 * stats.poisson.cdf(k, 15)
    levels = np.array([0.02, 0.3, 0.5, 0.97])
    np.testing.assert_array_equal(found.ppf(levels[:, None])[:, 0], np.searchsorted(cdf, levels))
    assert found.crps(6)[0] == pytest.approx(np.square(cdf - (k >= 6)).sum(), rel=1e-3)


def test_beside_counts_a_continuous_law_gives_the_probability_of_a_unit():
    found, k = pool([poisson(2), normal(1, 0.3)], [0.5, 0.5]), np.arange(40.0)
    units = np.diff(stats.norm.cdf(k + 0.5, 1, 0.3), prepend=0)
    expected = (stats.poisson.pmf(k, 2) + units) / 2
    np.testing.assert_allclose(np.exp(found.logpdf(k[:, None]))[:, 0], expected, atol=1e-7)


def test_beside_a_root_every_law_gives_the_probability_of_zero():
    found = pool([normal(0.5, 1.0, "sqrt"), normal(1, 2.0)], [0.25, 0.75])
    assert np.exp(found.logpdf(0)) == pytest.approx(stats.norm.cdf(-0.5))


def test_a_law_of_no_weight_passes_on_no_infinity():
    heavy = law_of(
        Mixture.of(np.ones(1), np.zeros((1, 1)), np.ones((1, 1)), 3), transform_of("log")
    )
    assert pool([normal(1, 2.0), heavy], [1.0, 0.0]).var() == pytest.approx(4)


def test_forgetting_a_count_gives_the_harmonic_mean_of_its_probabilities():
    y = np.array([4.0])
    rates = [stats.lognorm(0.3, scale=rate) for rate in (3, 4, 6)]
    expected = stats.hmean([law.expect(lambda rate: stats.poisson.pmf(4, rate)) for law in rates])
    found = poisson(3, 4, 6, sd=0.3).forgetting(y).logpdf(y)
    assert np.exp(found) == pytest.approx(expected, rel=1e-5)


def test_joined_laws_keep_their_points_in_any_order():
    law = JoinedLaw.of([normal(5, 1.0), normal(1, 0.5, "log")])[np.array([1, 0, 1])]
    np.testing.assert_allclose(bk.Prediction._plain(law).median(), [np.e, 5, np.e])
