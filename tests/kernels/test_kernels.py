"""The kernels of a distance, in both forms: formula, analytic gradient and spectrum."""

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import squareform

import bayeskrig as bk
from bayeskrig._kernels import compiled
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._solvers.functionals import Points

FORMULAS = {
    **{
        f"matern {nu}": (bk.Matern, {"nu": nu}, lambda u, nu=nu: textbook.matern(u, nu))
        for nu in (0.3, 0.5, 1.0, 1.3, 1.5, 2.5, 4.0, 7.5, np.inf)
    },
    "exponential": (bk.Exponential, {}, lambda u: np.exp(-u)),
    "gaussian": (bk.Gaussian, {}, lambda u: np.exp(-(u**2) / 2)),
    "spherical": (bk.Spherical, {}, lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)),
    **{
        f"power {p}": (bk.PowerExponential, {"power": p}, lambda u, p=p: np.exp(-(u**p)))
        for p in (0.7, 1.9, 2.0)
    },
}
RANGES = np.array([0.6, 1.1, 2.0])
every_kernel = pytest.mark.parametrize("name", FORMULAS)
every_form = pytest.mark.parametrize("product", [False, True], ids=["radial", "product"])


def bound(name, product, azimuth=None, /, **changes):
    kind, shape, _ = FORMULAS[name]
    values = {key: np.full(3, value) for key, value in shape.items()}
    values |= {"range": RANGES, "azimuth": np.array([azimuth])} | changes
    kernel = kind(product=product, azimuth=azimuth)
    plan = kernel._build(Inputs(tuple("abc"), points(5), np.zeros(3)), kernel._names)
    return plan.bind(values), values


def points(n, seed=0):
    return np.random.default_rng(seed).random((3, n))


@every_kernel
@every_form
def test_formula(name, product):
    A, B, formula = points(9), points(7, 1), FORMULAS[name][2]
    scaled = np.abs(A.T[:, None] - B.T[None]) / RANGES
    expected = formula(scaled).prod(axis=2) if product else formula(np.linalg.norm(scaled, axis=2))
    correlation, _ = bound(name, product)
    np.testing.assert_allclose(correlation.between(A, B), expected, rtol=1e-12, atol=1e-15)
    full = squareform(correlation.within(A)) + np.eye(9)
    np.testing.assert_allclose(full, correlation.between(A, A), rtol=1e-14)
    assert np.linalg.eigvalsh(full).min() > 0


@every_kernel
@every_form
def test_gradient_matches_differences(name, product):
    sites = points(8)[:, [0, *range(8)]]  # With one repeated site.
    weights = np.random.default_rng(1).standard_normal(36)
    correlation, values = bound(name, product, 25.0)
    gradients = Points(sites, sites[:0]).contract(correlation, squareform(weights) / 2)
    assert {"range", "azimuth"} <= gradients.keys()
    for key, gradient in gradients.items():
        for k, slope in enumerate(gradient):
            step = 1e-6 * np.eye(len(values[key]))[k]
            low, high = (
                bound(name, product, 25.0, **{key: values[key] + side * step})[0].within(sites)
                for side in (-1, 1)
            )
            assert slope == pytest.approx(weights @ (high - low) / 2e-6, rel=1e-5, abs=1e-7)


@every_kernel
@every_form
def test_waves_have_the_kernels_covariance(name, product):
    correlation, _ = bound(name, product)
    waves = correlation.draw(40_000, np.random.default_rng(0))
    lags = points(6) * np.geomspace(0.05, 1.5, 6)
    covariance = waves.amplitudes**2 / 2 @ np.cos(2 * np.pi * waves.frequencies @ lags)
    # About four standard errors of an average over the waves that carry weight.
    np.testing.assert_allclose(
        covariance, correlation.between(lags, np.zeros((3, 1)))[:, 0], atol=0.04
    )


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=40))
def test_own_exponential_is_as_good_as_numpys(values):
    values = np.array(values)
    ours = values.copy()
    compiled.decay(ours, 1.0)
    np.testing.assert_allclose(ours, np.exp(-values), rtol=5e-16, atol=1e-130)


def correlation_with_origin(kernel, offsets):
    """Simple kriging of one reading of 1 returns the correlation."""
    model = bk.Kriging(kernel, trend="zero", variance=1, nugget=0)
    with pytest.warns(bk.KrigingWarning, match="Extrapolation"):
        return model.plug_in(np.zeros((1, len(offsets[0]))), [1]).predict(offsets).mean()


def test_exponential_range_is_not_the_practical_range():
    found = correlation_with_origin(bk.Exponential(100), [[100], [299.6]])
    assert found == pytest.approx([0.368, 0.05], abs=5e-4)


def test_azimuth_is_clockwise_from_north():
    found = correlation_with_origin(
        bk.Exponential([200, 50], azimuth=30), [[50, 86.6], [86.6, -50]]
    )
    assert found == pytest.approx([0.607, 0.135], abs=5e-4)


def test_spherical_is_refused_where_it_is_invalid():
    with pytest.raises(ValueError, match="up to 3 inputs"):
        bk.Kriging(bk.Spherical()).fit(*textbook.noisy_wave(d=4))
