"""Each estimator against a plain search of its textbook criterion."""

import numpy as np
import pytest
import textbook
from scipy import optimize, stats

import bayeskrig as bk

X, Y = textbook.noisy_wave(20, d=1)
ONES = np.ones((20, 1))


def matrix(range_):
    return textbook.correlation(X, X, range_, 1.5) + 0.05 * np.eye(20)


def left_out(range_):
    """Each row's error and unit variance, by solving without it."""
    K, found = matrix(range_), []
    for row in range(20):
        rest = np.arange(20) != row
        bordered = np.block([[K[rest][:, rest], ONES[rest]], [ONES[rest].T, np.zeros((1, 1))]])
        weights = np.linalg.solve(bordered, right := np.r_[K[row, rest], 1])
        found.append((Y[row] - weights[:-1] @ Y[rest], K[row, row] - weights @ right))
    return np.transpose(found)


def criterion(method, range_):
    log_det, squares = textbook.restricted_parts(matrix(range_), ONES, Y)
    full = 20 * np.log(squares) + np.linalg.slogdet(matrix(range_))[1]
    restricted = 19 * np.log(squares) + log_det
    penalty = -2 * stats.gamma.logpdf(range_, 8, scale=0.02)
    if method == "cv":
        return np.mean(left_out(range_)[0] ** 2)
    return {"ml": full, "reml": restricted, "pml": full + penalty, "map": restricted + penalty}[
        method
    ]


@pytest.mark.parametrize("method", ["ml", "reml", "cv", "map", "pml"])
def test_estimate_optimises_its_criterion(method):
    kernel = bk.Matern(1.5, bk.Prior("Gamma", alpha=8, beta=50))
    found = bk.Kriging(kernel, nugget_ratio=0.05).plug_in(X, Y, method).parameters
    grid = np.geomspace(0.02, 5, 30)
    near = grid[np.argmin([criterion(method, value) for value in grid])]
    best = optimize.minimize_scalar(
        lambda r: criterion(method, r), (near / 1.2, near, near * 1.2)
    ).x
    assert found["range"] == pytest.approx(best, rel=1e-3)
    squares = textbook.restricted_parts(matrix(best), ONES, Y)[1]
    errors, variances = left_out(best)
    expected = {"cv": np.mean(errors**2 / variances), "ml": squares / 20, "pml": squares / 20}
    assert found["variance"] == pytest.approx(expected.get(method, squares / 19), rel=2e-3)


def test_a_bounded_prior_bounds_the_search():
    kernel = bk.Matern(1.5, bk.Prior("Uniform", lower=0.01, upper=0.1))
    assert 0.099 < bk.Kriging(kernel).plug_in(X, Y).parameters["range"][0] <= 0.1


def test_choices_are_searched():
    values = [0.05, 0.2, 0.5, 3.0]
    fit = bk.Kriging(bk.Matern(1.5, bk.Choice(values)), nugget_ratio=0.05).plug_in(X, Y)
    assert fit.parameters["range"] == min(values, key=lambda value: criterion("reml", value))


def test_known_noise_gives_the_same_optimum_as_a_fixed_nugget():
    nugget = bk.Kriging(bk.Matern(1.5), nugget=0.02).plug_in(X, Y)
    noise = bk.Kriging(bk.Matern(1.5), nugget=0).plug_in(X, Y, noise_variance=0.02)
    assert noise.log_likelihood == pytest.approx(nugget.log_likelihood, abs=1e-8)
    points = [0.3, 0.6]
    assert noise.predict(points, noise_variance=0.02).var() == pytest.approx(
        nugget.predict(points).var(), rel=1e-4
    )


def test_update_estimates_again():
    model = bk.Kriging(bk.Matern(1.5))
    updated = model.plug_in(X[:15], Y[:15], "ml").update(X[15:], Y[15:])
    assert updated.summary().equals(model.plug_in(X, Y, "ml").summary())


def test_cross_validation_refuses_what_it_cannot_identify():
    with pytest.raises(ValueError, match="cannot tell the variance from the nugget"):
        bk.Kriging().plug_in(X, Y, "cv", noise_variance=0.01)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_noise_is_not_lost_to_jitter_on_a_plane(method):
    """The variance runs so high that jitter could take the nugget's place."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        runs = rng.random((25, 2))
        y = 10 * runs[:, 0] + rng.normal(0, 0.05, 25)
        fit = bk.Kriging(bk.Matern(1.5)).plug_in(runs, y, method)
        line = np.polynomial.Polynomial.fit(runs[:, 0], y, 1)
        noise = np.sum((y - line(runs[:, 0])) ** 2) / 23
        assert fit.parameters["nugget"] == pytest.approx(noise, rel=0.35)
        assert fit.predict([0.5, 0.5]).var()[0] == pytest.approx(noise, rel=0.35)
