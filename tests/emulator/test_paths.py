import numpy as np
import pytest
import textbook
from scipy import stats

import bayeskrig as bk


def assert_bands_agree(fit, points):
    lower, upper = fit.predict(points, "field").interval()
    low, high = np.quantile(fit.paths(1500, rng=0)(points), [0.025, 0.975], axis=0)
    ratio = (high - low) / (upper - lower)
    assert ratio.mean() == pytest.approx(1, abs=0.05)
    assert np.mean(np.abs(ratio - 1) < 0.1) >= 0.9
    assert np.abs((low + high - lower - upper) / 2 / (upper - lower)).max() < 0.1


@pytest.mark.parametrize("kernel", [bk.Matern(), bk.Matern(2.5)], ids=["default", "5/2"])
def test_bands_on_noise_free_branin(kernel):
    branin = bk.testfunctions.branin
    fit = bk.Kriging(kernel, nugget=0).fit(*branin.runs(40, rng=0), rng=0)
    assert_bands_agree(fit, branin.runs(30, rng=1)[0])


def test_bands_with_noise_trend_and_transform(topo):
    model = bk.Kriging(bk.Matern(1.5, isotropic=True), trend="linear", transform="log")
    assert_bands_agree(model.fit(topo, "z", rng=0), np.random.default_rng(0).uniform(0, 6, (30, 2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        bk.Matern(2.5, [2, 4]),
        bk.Matern(2.5, [2, 4], product=True),
        bk.Gaussian(0.5),
        bk.Exponential([1, 0.3], azimuth=40),
        bk.Spherical(0.8),
        bk.PowerExponential(1.8, 1.0),
        bk.PowerExponential(0.05, 0.5),
    ],
    ids=repr,
)
def test_joint_law_matches_exact_draws(kernel):
    fit = bk.Kriging(kernel, variance=2, nugget=0).plug_in(*textbook.noisy_wave(25, noise=0))
    points = np.linspace([0.1, 0.2], [0.9, 0.7], 12)
    mean, covariance = fit.predict(points).mean(), fit.covariance(points)
    ours = fit.paths(2000, rng=1)(points) - mean
    exact = np.random.default_rng(0).multivariate_normal(0 * mean, covariance, 20_000)
    # Entries of a correlation from 2,000 draws have a standard error of up to 0.03.
    sd = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(
        (ours / sd).T @ (ours / sd) / 2000, covariance / np.outer(sd, sd), atol=0.15
    )
    for functional in (np.max, np.mean, np.ptp):
        assert stats.ks_2samp(functional(ours, axis=1), functional(exact, axis=1)).pvalue > 0.001


def test_a_point_has_one_value(topo_posterior):
    paths, points = topo_posterior.paths(5, rng=0), np.random.default_rng(0).uniform(1, 6, (300, 2))
    values = paths(points)
    assert values.shape == (5, 300)
    np.testing.assert_array_equal(paths(points[[299, 17, 4]]), values[:, [299, 17, 4]])
    np.testing.assert_array_equal(topo_posterior.paths(5, rng=0)(points), values)
