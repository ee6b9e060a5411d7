"""The skewing change of coordinates, against differences and simulated moments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from bayeskrig._numerics.skew_map import SkewMap


def random_case(seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((3, 5))
    frame = SkewMap(rng.standard_normal(3), root @ root.T, rng.uniform(-3, 3, 3))
    return frame, 2 * rng.standard_normal(3)


@given(st.integers(0, 2**16))
def test_backward_undoes_forward_and_gives_its_jacobian(seed):
    frame, standard = random_case(seed)
    back, log_volume = frame.backward(frame.forward(standard[None]))
    np.testing.assert_allclose(back[0], standard, atol=1e-9)
    steps = 1e-5 * np.eye(3)
    jacobian = (frame.forward(standard + steps) - frame.forward(standard - steps)) / 2e-5
    assert log_volume[0] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


@given(st.integers(0, 2**16))
def test_a_density_is_pulled_back_with_its_gradient(seed):
    frame, standard = random_case(seed)

    def log_density(at):
        position = frame.forward(at)
        return np.sin(position).sum() + frame.backward(position[None])[1][0]

    position = frame.forward(standard)
    value, gradient = frame.pull_back(standard, np.sin(position).sum(), np.cos(position))
    assert value == pytest.approx(log_density(standard))
    np.testing.assert_allclose(gradient, optimize.approx_fprime(standard, log_density), atol=1e-4)


def test_the_image_has_the_moments_that_were_asked_for():
    frame = SkewMap(np.array([1.0, -2.0]), np.diag([4.0, 0.25]), np.array([0.8, -0.4]))
    levels = (np.arange(200_000) + 0.5) / 200_000
    image = frame.forward(np.tile(stats.norm.ppf(levels)[:, None], 2))
    np.testing.assert_allclose(image.mean(axis=0), [1, -2], atol=0.003)
    np.testing.assert_allclose(image.std(axis=0), [2, 0.5], rtol=0.003)
    np.testing.assert_allclose(stats.skew(image), [0.8, -0.4], atol=0.003)
