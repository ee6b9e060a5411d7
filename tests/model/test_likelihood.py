"""The integrated likelihood and its gradient, for every way that the parameters can be given."""

import numpy as np
import pytest
import textbook
from scipy import stats

import bayeskrig as bk
from bayeskrig._model.methods import BAYES, PLUG_IN_METHODS
from bayeskrig._model.process import Process
from bayeskrig._observations.channels import Remarks

X, Y = textbook.noisy_wave(14)
X = np.add(X, [40, -7])
F = np.c_[np.ones(14), X]
NOISE = np.linspace(0.01, 0.05, 14)
MEAN, COVARIANCE = np.array([1, 0.1, 0.3]), np.array([[9, 0.1, 0], [0.1, 0.2, 0], [0, 0, 0.5]])
NORMAL = bk.Prior("MvNormal", mu=MEAN, cov=COVARIANCE)
CONJUGATE = bk.Prior("MvNormal", mu=MEAN, cov=COVARIANCE, times_variance=True)
GAMMA, INVERSE_GAMMA = bk.Prior("Gamma", alpha=2, beta=1), bk.Prior("InverseGamma", alpha=3, beta=2)
VALUES = {"range": [0.4, 0.9], "nu": 1.5, "variance": 1.7, "nugget": 0.17, "nugget_ratio": 0.1}
R = textbook.correlation(X, X, VALUES["range"], 1.5)
K = R + 0.1 * np.eye(14)


def at_values(method=BAYES, noise=None, **settings):
    problem = bk.Kriging(trend="linear", **settings)._bind(X, Y, Remarks(noise), method=method)
    return problem, problem.parameters.join(VALUES | {"coefficients": MEAN})


@pytest.mark.parametrize(
    ("settings", "law"),
    [
        (
            {"coefficients": CONJUGATE, "variance": INVERSE_GAMMA},
            stats.multivariate_t(F @ MEAN, 2 / 3 * (K + F @ COVARIANCE @ F.T), df=6),
        ),
        (
            {"coefficients": CONJUGATE, "variance": GAMMA},
            stats.multivariate_normal(F @ MEAN, 1.7 * (K + F @ COVARIANCE @ F.T)),
        ),
        (
            {"coefficients": NORMAL, "nugget": GAMMA},
            stats.multivariate_normal(F @ MEAN, 1.7 * K + F @ COVARIANCE @ F.T),
        ),
        (
            {"coefficients": bk.Prior("Cauchy", alpha=0, beta=1), "noise": NOISE},
            stats.multivariate_normal(F @ MEAN, 1.7 * K + np.diag(NOISE)),
        ),
    ],
)
def test_value_is_the_marginal_density(settings, law):
    assert Process(*at_values(**settings)).log_likelihood == pytest.approx(law.logpdf(Y), abs=1e-8)


def test_flat_trend_and_jeffreys_variance_match_quadrature():
    log_det, squares = textbook.restricted_parts(K, F, Y)
    logs = np.linspace(-12, 12, 4001)
    terms = -(11 * (np.log(2 * np.pi) + logs) + log_det + squares * np.exp(-logs)) / 2
    expected = np.log(np.trapezoid(np.exp(terms), logs))
    assert Process(*at_values()).log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", [BAYES, *PLUG_IN_METHODS.values()], ids=lambda m: m.name)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"noise": NOISE},
        {"nugget": GAMMA, "noise": NOISE},
        {"nugget": 0.17},
        {"variance": INVERSE_GAMMA, "coefficients": CONJUGATE},
        {"variance": GAMMA, "coefficients": CONJUGATE},
        {"coefficients": NORMAL},
        {"coefficients": [0.0, bk.Prior("Cauchy", alpha=0, beta=1), None], "transform": "log"},
    ],
)
def test_gradient_matches_differences(method, settings):
    problem, theta = at_values(method, **settings)

    def evaluate(theta):
        process = Process(problem, theta)
        if method.name == "cv":
            return process.cross_validated()
        return process.log_likelihood, process.gradient()

    gradient = evaluate(theta)[1]
    for k in set(range(theta.size)) - {problem.parameters.places["nu"].start}:
        step = 1e-6 * np.eye(theta.size)[k]
        difference = (evaluate(theta + step)[0] - evaluate(theta - step)[0]) / 2e-6
        assert gradient[k] == pytest.approx(difference, rel=1e-5, abs=1e-6)
