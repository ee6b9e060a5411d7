"""Units, origins, row order and seeds."""

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk

X, Y = textbook.noisy_wave(25)
POINTS = np.random.default_rng(1).uniform(0.1, 0.9, (8, 2))


def bands(fit, points=POINTS):
    return np.array(fit.predict(points).interval())


@pytest.fixture(scope="module")
def posterior():
    return bk.Kriging(trend="linear").fit(X, Y, rng=7)


@pytest.mark.parametrize(
    ("stretch", "shift", "factor", "offset"),
    [
        ([2e11, 3e-7], 0, 1, 0),
        (5, [500_000, 6_200_000], 1, 0),
        (1, 0, 1e-9, 0),
        (1, 0, 1, 1e6),
    ],
)
def test_posterior_follows_units(posterior, stretch, shift, factor, offset):
    fit = posterior.model.fit(X * stretch + shift, Y * factor + offset, rng=7)
    found = (bands(fit, POINTS * stretch + shift) - offset) / factor
    np.testing.assert_allclose(found, bands(posterior), atol=1e-5)


def test_row_order_changes_nothing(posterior):
    order = np.random.default_rng(0).permutation(25)
    np.testing.assert_allclose(
        bands(posterior.model.fit(X[order], Y[order], rng=7)), bands(posterior), rtol=1e-9
    )


def test_same_seed_same_fit_and_global_state_untouched(posterior):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    np.testing.assert_array_equal(bands(posterior.model.fit(X, Y, rng=7)), bands(posterior))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_an_unseeded_fit_records_a_seed_that_reproduces_it():
    model = bk.Kriging(bk.Matern(1.5, bk.Choice([0.3, 1])), nugget_ratio=0.05)
    fit = model.fit(X, Y)
    assert fit.summary().equals(model.fit(X, Y, rng=fit.seed).summary())


def test_threads_give_the_same_draws(posterior, monkeypatch):
    monkeypatch.setenv("BAYESKRIG_THREADS", "3")
    monkeypatch.setattr("bayeskrig._base.threads._WORTH_A_THREAD", 0)
    np.testing.assert_array_equal(bands(posterior.model.fit(X, Y, rng=7)), bands(posterior))


@given(st.integers(-9, 9), st.integers(-9, 9), st.floats(-1e5, 1e5), st.sampled_from([-1, 1]))
def test_quadratic_trend_follows_units(x_power, y_power, shift, sign):
    def fit(stretch, shift, factor):
        model = bk.Kriging(bk.Matern(1.5, 0.5 * stretch), trend="quadratic", nugget_ratio=0.05)
        return model.plug_in((X + shift) * stretch, Y * factor).predict((POINTS + shift) * stretch)

    factor, plain = sign * 10.0**y_power, fit(1, 0, 1)
    moved = fit(10.0**x_power, shift, factor)
    np.testing.assert_allclose(moved.mean() / factor, plain.mean(), rtol=1e-8)
    np.testing.assert_allclose(moved.std() / abs(factor), plain.std(), rtol=1e-8)


def test_plug_in_follows_units():
    stretch, shift = [2e11, 3e-7], [1e12, 0]
    moved = bk.Kriging().plug_in(X * stretch + shift, Y * 1e-9)
    np.testing.assert_allclose(
        bands(moved, POINTS * stretch + shift) * 1e9, bands(bk.Kriging().plug_in(X, Y)), rtol=1e-5
    )


def test_isotropy_is_in_the_users_units_on_a_strip():
    sites, points = X * [1000, 10], POINTS * [1000, 10]
    fit = bk.Kriging(bk.Matern(1.5, isotropic=True), trend="zero").plug_in(sites, Y)
    found, both = fit.parameters, np.r_[sites, points]
    joint = textbook.correlation(both, both, found["range"], 1.5) + found["nugget_ratio"] * np.eye(
        33
    )
    np.testing.assert_allclose(
        fit.predict(points).mean(), textbook.condition(joint, Y)[0], rtol=1e-7
    )
