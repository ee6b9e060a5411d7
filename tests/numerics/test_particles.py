"""Sequential Monte Carlo against integrals that have a closed form."""

import numpy as np
import pytest
from scipy import special

from bayeskrig._numerics.particles import Twisted, sample_particles


def twisted(covariance, log_factor, low=-np.inf):
    size = len(covariance)
    return Twisted(
        root=np.ascontiguousarray(np.linalg.cholesky(np.linalg.inv(covariance)).T),
        sds=np.sqrt(covariance.diagonal()),
        slopes=np.zeros(size),
        precisions=np.zeros(size),
        log_factor=log_factor,
        bounds=np.array([np.full(size, low), np.full(size, np.inf)]),
    )


@pytest.mark.parametrize(
    "law",
    [
        twisted(np.eye(30) + 1, np.zeros_like, low=0.0),
        # The same integral, with each coordinate's own half of the variance inside its factor.
        twisted(0.5 * np.eye(30) + 1, lambda x: special.log_ndtr(np.sqrt(2) * x)),
    ],
    ids=["bounds", "factors"],
)
def test_the_mass_is_unbiased_even_with_few_particles(law):
    """With correlations of a half, n normal values are all positive once in n + 1 times."""
    rng = np.random.default_rng(0)
    masses = np.exp([sample_particles(law, 6, rng).log_mass for _ in range(4000)])
    assert masses.std() / np.sqrt(masses.size) < 0.03 / 31
    assert masses.mean() == pytest.approx(1 / 31, rel=0.08)


def test_the_particles_follow_the_product():
    """Normal factors give a normal law."""
    covariance, values = 0.6 * np.eye(5) + 1, np.array([1.0, -1, 0.5, 2, 0])
    law = twisted(covariance, lambda x: -((x - values) ** 2) / 2)
    points, weights, _ = sample_particles(law, 20_000, np.random.default_rng(0))
    posterior = np.linalg.inv(np.linalg.inv(covariance) + np.eye(5))
    np.testing.assert_allclose(weights @ points, posterior @ values, atol=0.025)
    np.testing.assert_allclose(np.cov(points.T, aweights=weights), posterior, atol=0.025)
