"""The shifted logarithm, as a map and as a transform."""

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import bayeskrig as bk
from bayeskrig._numerics import shifted_log

pytestmark = pytest.mark.filterwarnings("ignore:The sampler has not converged")
X, WAVE = textbook.noisy_wave(25, noise=0.1)
Y = np.exp(1.5 * WAVE) - 100
MODEL = bk.Kriging(bk.Matern(2.5, 0.5), nugget_ratio=0.02, transform="shiftedlog")
BENDS = st.floats(-8, 8).map(np.array)


@given(u=st.floats(-1e3, 1e3).map(np.array), bend=BENDS)
def test_backward_undoes_forward(u, bend):
    found = shifted_log.backward(shifted_log.forward(u, bend), bend)
    assert found == pytest.approx(u, rel=1e-9, abs=1e-12)


@given(u=st.floats(-3, 3), bend=BENDS)
def test_the_slope_is_that_of_differences(u, bend):
    behind, ahead = shifted_log.forward(u + np.array([-1e-8, 1e-8]), bend)
    slope = np.exp(shifted_log.log_slope(np.array(u), bend))
    assert (ahead - behind) / 2e-8 == pytest.approx(slope, rel=1e-3)


@given(bend=BENDS)
def test_the_bend_compares_the_slopes_at_the_ends(bend):
    low, high = shifted_log.log_slope(np.array([-0.5, 0.5]), bend)
    assert low - high == pytest.approx(bend, abs=1e-9)


@pytest.fixture(scope="module")
def estimate():
    return MODEL.plug_in(X, Y, "ml")


def test_it_is_the_logarithm_of_the_distance_from_a_floor(estimate):
    floor = Y.min() - np.ptp(Y) / np.expm1(estimate.parameters["bend"])
    plain = bk.Kriging(MODEL.kernel, nugget_ratio=0.02, transform="log").plug_in(X, Y - floor, "ml")
    assert floor == pytest.approx(-100, abs=20)
    assert estimate.log_likelihood == pytest.approx(plain.log_likelihood)
    np.testing.assert_allclose(estimate.predict(X).interval(), plain.predict(X).interval() + floor)


def test_the_bend_has_a_profile(estimate):
    profile = estimate.profile("bend", [0])
    plain = bk.Kriging(MODEL.kernel, nugget_ratio=0.02).plug_in(X, Y, "ml")
    np.testing.assert_allclose(
        profile.log_likelihood, [plain.log_likelihood, estimate.log_likelihood]
    )


def test_refitted_folds_are_each_on_their_own_scale(estimate):
    labels = np.arange(25) % 3
    held_out = estimate.cross_validate(labels, refit=True)
    for fold in labels == np.arange(3)[:, None]:
        expected = MODEL.plug_in(X[~fold], Y[~fold], "ml").predict(X[fold]).median()
        np.testing.assert_allclose(held_out.median()[fold], expected, rtol=1e-4)


def test_a_posterior_mirrors_and_has_the_moments_of_its_density():
    one, mirrored = (MODEL.fit(X, y, rng=0).predict(X[:1]) for y in (Y, 1e6 - Y))
    assert mirrored.median() == pytest.approx(1e6 - one.median(), abs=0.05 * one.std()[0])
    y = np.linspace(*one.ppf([[1e-9], [1 - 1e-9]])[:, 0], 1001)
    density = np.exp(one.logpdf(y[:, None]))[:, 0]
    assert integrate.simpson(density, x=y) == pytest.approx(1, abs=1e-5)
    assert integrate.simpson(y * density, x=y) == pytest.approx(one.mean()[0], rel=1e-4)
