"""Information, profiles and corrected variances of plug-in fits."""

import numpy as np
import pytest
import textbook
from scipy import optimize, stats

import bayeskrig as bk

X, Y = textbook.noisy_wave(40, d=1, noise=0.3)
POINTS = np.array([[0.13], [0.5], [0.97]])
MODEL = bk.Kriging(bk.Matern(1.5))


def covariance(logs, A=None):
    variance, range_, ratio = np.exp(logs)
    if A is not None:
        return variance * textbook.correlation(A, X, range_, 1.5)
    return variance * (textbook.correlation(X, X, range_, 1.5) + ratio * np.eye(40))


def estimates(fit):
    return np.log(fit.summary()["value"][["variance", "range[x1]", "nugget_ratio"]].to_numpy())


def test_information_is_the_curvature_of_the_divergence():
    fit = MODEL.plug_in(X, Y, "ml")
    centre, information = estimates(fit), fit.fisher_information()
    assert list(information.index) == ["variance", "range[x1]", "nugget_ratio"]
    for direction in np.random.default_rng(0).standard_normal((6, 3)):
        ratios = [
            np.linalg.solve(covariance(centre + s * 1e-3 * direction), covariance(centre))
            for s in (-1, 1)
        ]
        curvature = sum(np.trace(r) - 40 - np.linalg.slogdet(r)[1] for r in ratios) / 2 / 1e-6
        assert direction @ information.to_numpy() @ direction == pytest.approx(curvature, rel=1e-4)


def test_first_order_corrections_match_differenced_weights():
    def weights(logs):
        bordered = np.block([[covariance(logs), np.ones((40, 1))], [np.ones(40), 0]])
        return np.linalg.solve(bordered, np.c_[covariance(logs, POINTS), np.ones(3)].T)[:40]

    fit = MODEL.plug_in(X, Y)
    centre = estimates(fit)
    J = (
        np.array([weights(centre + step) - weights(centre - step) for step in 1e-5 * np.eye(3)])
        / 2e-5
    )
    term = np.einsum(
        "ab,aim,ij,bjm->m", np.linalg.inv(fit.fisher_information()), J, covariance(centre), J
    )
    plain = fit.predict(POINTS).var()
    for name, times in ("kackar-harville", 1), ("harville-jeske", 2):
        corrected = fit.predict(POINTS, correction=name)
        np.testing.assert_allclose(corrected.var() - plain, times * term, rtol=1e-5)
        np.testing.assert_allclose(
            corrected.variance_parts()["parameters"], times * term, rtol=1e-5
        )


@pytest.mark.filterwarnings("ignore:No structure")
def test_bootstrap_matches_simulating_the_whole_error():
    ranges, sites = [0.03, 3.0], np.r_[X[:10], POINTS]
    model = bk.Kriging(bk.Exponential(bk.Choice(ranges)), variance=1, nugget=0.3)
    fit = model.plug_in(X[:10], Y[:10])
    covariances = [textbook.correlation(sites, sites, r, 0.5) + 0.3 * np.eye(13) for r in ranges]
    truth = covariances[ranges.index(fit.parameters["range"][0])]
    z = np.random.default_rng(0).multivariate_normal(np.zeros(13), truth, 100_000)
    contrasts = np.diff(np.eye(10), axis=0)
    laws = [
        stats.multivariate_normal(cov=contrasts @ C[:10, :10] @ contrasts.T) for C in covariances
    ]
    picks = np.argmax([law.logpdf(z[:, :10] @ contrasts.T) for law in laws], axis=0)
    # A huge constant in the covariance stands for the unknown mean.
    guesses = np.array(
        [z[:, :10] @ np.linalg.solve(C[:10, :10] + 1e6, C[:10, 10:] + 1e6) for C in covariances]
    )
    expected = np.mean((guesses[picks, np.arange(len(z))] - z[:, 10:]) ** 2, axis=0)
    corrected = fit.predict(POINTS, correction="bootstrap", resamples=300)
    np.testing.assert_allclose(corrected.var(), expected, rtol=0.03)
    # The correction is a small part of that, so check it alone, to the error of 300 resamples.
    change = guesses[picks, np.arange(len(z))] - guesses[ranges.index(fit.parameters["range"][0])]
    np.testing.assert_allclose(
        corrected.variance_parts()["parameters"], np.mean(change**2, axis=0), rtol=0.5
    )
    table = bk.compare({"plain": fit, "corrected": corrected}, POINTS, [3, 4, 3])
    assert table["width"].is_monotonic_increasing


def test_profile_interval_is_where_the_deviance_crosses():
    def deviance(log_range):
        K = textbook.correlation(X, X, np.exp(log_range), 1.5) + 0.1 * np.eye(40)
        log_det, squares = textbook.restricted_parts(K, np.ones((40, 1)), Y)
        return log_det + 39 * np.log(squares)

    best = optimize.minimize_scalar(deviance, (-3, 0))
    ends = [
        optimize.brentq(lambda t: deviance(t) - best.fun - 3.8415, best.x, best.x + side)
        for side in (-3, 3)
    ]
    profile = bk.Kriging(MODEL.kernel, nugget_ratio=0.1).plug_in(X, Y).profile("range[x1]")
    np.testing.assert_allclose(profile.summary().iloc[0], np.exp([best.x, *ends]), rtol=0.01)
    assert profile.plot().get_xscale() == "log"


@pytest.mark.parametrize("parameter", ["variance", "nugget", "nugget_ratio"])
def test_profiles_peak_at_the_estimate(parameter):
    fit = MODEL.plug_in(X, Y)
    profile = fit.profile(parameter, fit.parameters[parameter] * np.array([0.5, 2]))
    assert profile.log_likelihood.argmax() == 1
    assert profile.log_likelihood[1] == pytest.approx(fit.log_likelihood, abs=1e-6)


def test_likelihood_tools_refuse_other_methods():
    with pytest.raises(ValueError, match='needs a fit by method="ml" or "reml"'):
        MODEL.plug_in(X, Y, "cv").fisher_information()
