"""The loops over pairs of points against the plain formulas, with rows that end at every lane."""

import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig._base import arrays
from bayeskrig._kernels import pairs
from bayeskrig._kernels.radial_profiles import MaternProfile
from bayeskrig._model.process import Process

pytestmark = pytest.mark.floors
every_shape = pytest.mark.parametrize(
    ("d", "n"), [(1, 0), (1, 1), (2, 2), (3, 8), (2, 16), (1, 17), (5, 35), (50, 21)]
)
every_nu = pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
POLYNOMIALS = {0.5: (0.0, 0.0), 1.5: (1.0, 0.0), 2.5: (1.0, 1 / 3)}


def case(d, n, *, within):
    """The targets, the points, |Δ| by axis and pair, and a positive number for each axis."""
    rng = np.random.default_rng(n)
    points = rng.uniform(size=(d, n))
    targets = points if within else rng.uniform(size=(d, 7))
    gaps = np.abs(targets[:, :, None] - points[:, None])
    gaps = gaps[:, *np.triu_indices(n, 1)] if within else gaps.reshape(d, -1)
    return targets, points, gaps, rng.uniform(0.5, 2, d)


def product(t, nu):
    linear, square = POLYNOMIALS[nu]
    return np.prod((1 + linear * t + square * t**2) * np.exp(-t), axis=0)


@every_shape
@pytest.mark.parametrize("within", [True, False])
def test_squares(d, n, within):
    targets, points, gaps, scales = case(d, n, within=within)
    found = pairs.squared_distances(targets, points, within, scales)
    np.testing.assert_allclose(found, scales @ gaps**2, rtol=1e-14)
    weights = np.random.default_rng(0).uniform(size=found.size)
    found = pairs.weighted_squares(targets, points, within, weights)
    np.testing.assert_allclose(found, gaps**2 @ weights, rtol=1e-14)


@every_shape
@every_nu
@pytest.mark.parametrize("within", [True, False])
def test_product(d, n, nu, within):
    targets, points, gaps, rates = case(d, n, within=within)
    found = pairs.product(targets, points, within, rates, *POLYNOMIALS[nu])
    np.testing.assert_allclose(found, product(rates[:, None] * gaps, nu), rtol=1e-13)


@every_shape
@every_nu
def test_product_slopes_match_a_complex_step(d, n, nu):
    _, points, gaps, rates = case(d, n, within=True)
    weights = np.random.default_rng(0).uniform(size=gaps.shape[1])
    moved = rates * np.exp(-1e-30j * np.eye(d))
    expected = [1e30 * (weights @ product(one[:, None] * gaps, nu)).imag for one in moved]
    found = pairs.product_slopes(points, weights, rates, *POLYNOMIALS[nu])
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_products_of_many_distant_axes_vanish_without_overflow():
    _, points, gaps, rates = case(200, 11, within=True)
    terms = 1e200 * rates, *POLYNOMIALS[2.5]
    assert not pairs.product(points, points, True, *terms).any()
    assert not pairs.product_slopes(points, np.ones(gaps.shape[1]), *terms).any()


def test_points_need_not_be_contiguous():
    targets, points, gaps, scales = case(3, 20, within=False)
    found = pairs.squared_distances(*map(np.asfortranarray, (targets, points)), False, scales)
    np.testing.assert_allclose(found, scales @ gaps**2, rtol=1e-14)


def test_points_may_be_whole_numbers():
    points = np.array([[0, 1, 4]])
    assert pairs.squared_distances(points, points, True, np.ones(1)).tolist() == [1, 16, 9]


@every_nu
def test_slope_of_a_matern_profile_matches_a_complex_step(nu):
    squared = np.geomspace(1e-3, 1e3, 37)
    expected = 1e30 * product(np.sqrt(2 * nu * (squared + 1e-30j))[None], nu).imag
    np.testing.assert_allclose(MaternProfile(nu).slope(squared), expected, rtol=1e-12)


@every_nu
@pytest.mark.parametrize("settings", [{}, {"isotropic": True}, {"azimuth": 30.0}])
def test_likelihood_gradient_of_a_product_matches_differences(nu, settings):
    X = np.random.default_rng(0).uniform(size=(27, 4))
    model = bk.Kriging(bk.Matern(nu, product=True, **settings), nugget_ratio=0.01)
    problem = model._bind(X, np.sin(3 * X).sum(axis=1), None, False)
    theta = np.where(np.isnan(problem.parameters.fixed), 0.8, problem.parameters.fixed)
    ranges = problem.parameters.places["range"]
    expected = [
        Process(problem, theta + step).log_likelihood
        - Process(problem, theta - step).log_likelihood
        for step in 1e-5 * np.eye(theta.size)[ranges]
    ]
    found = Process(problem, theta).gradient()[ranges]
    np.testing.assert_allclose(found, np.divide(expected, 2e-5), rtol=1e-6)


@pytest.mark.parametrize("product", [False, True])
def test_gradient_is_the_same_in_chunks(product, monkeypatch):
    X = np.random.default_rng(0).uniform(size=(40, 2))
    problem = bk.Kriging(bk.PowerExponential(product=product))._bind(X, X[:, 0] ** 2, None, False)
    process = Process(problem, np.full(problem.parameters.fixed.size, 0.7))
    whole = process.gradient()
    monkeypatch.setattr(arrays, "CHUNK", 1)
    np.testing.assert_allclose(process.gradient(), whole, rtol=1e-12)
