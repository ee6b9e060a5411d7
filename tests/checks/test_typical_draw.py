"""The closed forms behind the checks, beside slower ways to the same numbers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk
from bayeskrig._checks.calibration import band, independent_count, plotting_shares
from bayeskrig._emulator.fit import emulator_of

MODEL = bk.Kriging(bk.Matern(1.5, 0.5), trend="linear", nugget_ratio=0.1)


def rows(seed, n=30):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((n, 2)), columns=["a", "b"])
    return X, np.sin(4 * X["a"]) + rng.normal(0, 0.2, n)


def draw_of(fit):
    return emulator_of(fit).checked_models()[0].draw


def test_scores_are_the_standardised_errors_of_leaving_out():
    X, y = rows(0)
    draw = draw_of(MODEL.plug_in(X, y))
    errors, sds = np.empty((2, 30))
    known = bk.Kriging(MODEL.kernel, trend="linear", variance=1, nugget=0.1)
    for row in range(30):
        prediction = known.plug_in(X.drop(row), y.drop(row)).predict(X.iloc[[row]])
        errors[row], sds[row] = y[row] - prediction.mean()[0], prediction.std()[0]
    sigma = np.sqrt(MODEL.plug_in(X, y).parameters["variance"])
    np.testing.assert_allclose(draw.scores, errors / sds / sigma, rtol=1e-6)


def test_the_test_of_a_term_is_the_f_test_of_two_fits():
    X, y = rows(1)
    X["c"] = np.cos(9 * X["b"])
    small = bk.Kriging(MODEL.kernel, inputs=["a", "b"], trend=["a", "b"], nugget_ratio=0.1)
    large = bk.Kriging(MODEL.kernel, inputs=["a", "b"], trend=["a", "b", "c"], nugget_ratio=0.1)
    before = 27 * small.plug_in(X, y).parameters["variance"]
    after = 26 * large.plug_in(X, y).parameters["variance"]
    chance, _ = draw_of(small.plug_in(X, y)).test_terms(X[["c"]].to_numpy())
    assert chance == pytest.approx(stats.f.sf((before - after) / (after / 26), 1, 26), rel=1e-6)


def test_simulated_scores_have_the_correlation_of_the_precision_matrix():
    draw = draw_of(MODEL.plug_in(*rows(2)))
    expected = draw.precision / np.sqrt(np.outer(draw.diagonal, draw.diagonal))
    np.testing.assert_allclose(np.cov(draw.simulated_scores().T), expected, atol=0.16)
    by_pairs = draw.simulated_scores(np.arange(30) // 2)
    np.testing.assert_allclose(by_pairs.std(axis=0), 1, atol=0.08)


@pytest.mark.parametrize("n", [15, 100, 1000])
def test_uniform_values_seldom_leave_the_band(n):
    values = np.sort(np.random.default_rng(0).random((4000, n)), axis=1)
    lower, upper = band(plotting_shares(n), n)
    assert 0.001 < ((values < lower) | (values > upper)).any(axis=1).mean() < 0.015


def test_rows_with_the_same_error_count_once():
    X, y = rows(3, 20)
    model = bk.Kriging(bk.Matern(1.5, 0.5), variance=1, nugget=0.01)
    fit = model.plug_in(X.loc[X.index.repeat(5)].to_numpy(), y.repeat(5).to_numpy())
    assert independent_count(fit.cross_validate("sites")) == pytest.approx(20)
    assert independent_count(fit.loo()) == 100


@given(st.integers(0, 100), st.floats(-8, 8), st.floats(-8, 8))
def test_grades_do_not_depend_on_units(seed, of_y, of_a):
    X, y = rows(seed)
    y[3] += 2 * (seed % 2)
    model = bk.Kriging(bk.Matern(1.5, [0.5 * 10**of_a, 0.5]), trend="linear", nugget_ratio=0.1)
    scaled = model.plug_in(X.assign(a=X["a"] * 10**of_a), y * 10**of_y).check().summary()
    plain = MODEL.plug_in(X, y).check().summary()
    assert list(scaled["grade"].drop("bounds")) == list(plain["grade"].drop("bounds"))
