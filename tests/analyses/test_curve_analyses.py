"""Quantities of a curve, its Sobol indices, and calibration against one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from curve_cases import SQUARE, TIMES, decay, design, fixed, labelled, waves
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import bayeskrig as bk
from bayeskrig._analyses.inverse.calibration.curve_likelihood import CurveLikelihood
from bayeskrig._analyses.inverse.calibration.likelihood import Likelihood
from bayeskrig._emulator.curves.named_quantities import QuantityRequest

X, NEW = design(16), design(4, seed=1)
A, B = NEW.to_numpy().T
FINE = np.linspace(0, 2, 201)
pytestmark = pytest.mark.filterwarnings("ignore:.*See fit.check")


@pytest.fixture(scope="module")
def decays():
    return fixed(trend="quadratic", transform="log").plug_in(X, labelled(decay(X, FINE), FINE))


@pytest.mark.parametrize(
    ("how", "limit", "expected"),
    [
        ("peak", {}, 1 + A),
        ("minimum", {}, (1 + A) * np.exp(-2 - 4 * B)),
        ("sum", {}, decay(NEW, FINE).sum(axis=1)),
        ("mean", {}, decay(NEW, FINE).mean(axis=1)),
        ("integral", {}, (1 + A) * -np.expm1(-2 - 4 * B) / (1 + 2 * B)),
        ("first passage", {"below": 0.5}, np.log(2 + 2 * A) / (1 + 2 * B)),
        (lambda curves: curves[:, 100] / curves[:, 0], {}, np.exp(-1 - 2 * B)),
    ],
)
def test_a_quantity_has_its_closed_form(how, limit, expected, decays):
    np.testing.assert_allclose(decays.quantity(how, **limit).predict(NEW).median(), expected, 5e-3)


def test_the_time_of_a_peak_lies_between_the_steps():
    a, b = X.to_numpy().T[..., None]
    days = pd.date_range("2030-01-01", periods=41, freq="12h")
    fits = fixed().plug_in(X, labelled(b - (10 * TIMES - 5 - 7 * a) ** 2, days))
    np.testing.assert_allclose(fits.quantity("peak time").y, 5 + 7 * X["a"])


def test_the_integral_of_a_field_is_over_both_axes():
    coords = {"y": [3.0, 1, 0], "x": [0, 1, 1.5, 4]}
    values = np.multiply.outer(X["a"].to_numpy(), np.outer(coords["y"], coords["x"])) + 1
    fits = fixed().plug_in(X, xr.DataArray(values, coords, ("run", "y", "x")))
    np.testing.assert_allclose(fits.quantity("integral").y, 36 * X["a"] + 12)


@given(arrays(float, (3, 6), elements=st.integers(-3, 3).map(float)))
def test_a_first_passage_is_that_of_a_walk_along_the_curve(curves):
    times, fine = np.array([0, 1, 2, 4, 5, 8.0]), np.linspace(0, 8, 8001)
    expected = [next(iter(fine[np.interp(fine, times, own) >= 0.5]), 8) for own in curves]
    found = QuantityRequest("first passage", "", above=0.5)._passage(times, curves)
    np.testing.assert_allclose(found, expected, atol=1.1e-3)


def test_the_law_of_a_quantity_is_that_of_its_values_on_paths():
    fits, square = fixed().plug_in(X, waves(X)), lambda curves: (curves**2).mean(axis=1)
    draws = square(fits.sample_curves(NEW, 1500, rng=0).data.reshape(-1, 41)).reshape(1500, 4)
    fit = fits.quantity(square)
    law = fit.predict(NEW)
    np.testing.assert_allclose(
        fit.paths(5, rng=0)(NEW).ravel(),
        square(fits.sample_curves(NEW, 5, rng=0).data.reshape(-1, 41)),
    )
    assert np.abs((law.mean() - draws.mean(axis=0)) / law.std()).max() < 0.15
    np.testing.assert_allclose(law.std(), draws.std(axis=0), rtol=0.2)
    np.testing.assert_allclose(law.variance_parts().sum(axis=1), law.var())
    np.testing.assert_allclose(np.sqrt(fit.covariance(NEW).diagonal()), law.std(), rtol=0.25)


def test_a_moving_peak_is_kriged_directly_and_can_be_saved(tmp_path):
    a, b = X.to_numpy().T[..., None]
    fits = fixed().fit(X, (1 + a) * np.exp(-100 * (FINE - 0.5 - b) ** 2), draws=50, rng=0)
    peak = fits.quantity("peak", name="top")
    assert peak.weights.to_dict() == {"curves": 0, "direct": 1}
    np.testing.assert_allclose(peak.predict(NEW).mean(), 1 + A, atol=0.03)
    peak.save(tmp_path / "peak.nc")
    loaded = bk.load(tmp_path / "peak.nc")
    assert loaded.finding == peak.finding
    for name, member in peak.members.items():
        assert loaded.members[name].predict(NEW).to_frame().equals(member.predict(NEW).to_frame())
    with pytest.raises(ValueError, match="a file holds no code"):
        fits.quantity(lambda curves: curves[:, 99]).save(tmp_path / "own.nc")


def test_a_quantity_goes_into_the_analyses(decays):
    # The curve falls to 0.5 before 0.5 if log(2 + 2a) < 0.5 + b.
    passage = decays.quantity("first passage", below=0.5)
    expected = np.mean(1.5 - np.log(2 + 2 * np.linspace(0, 1, 10001)))
    found = bk.failure_probability(passage, SQUARE, below=0.5, paths=40, points=1024, rng=0)
    assert found.summary()["mean"].item() == pytest.approx(expected, abs=0.02)
    first = bk.sobol(decays.quantity("peak"), SQUARE, paths=40, points=512, rng=0).first.mean(
        "draw"
    )
    np.testing.assert_allclose(first, [1, 0], atol=0.01)
    np.testing.assert_allclose(bk.suggest(passage, "ei", SQUARE, rng=0), [[0, 1]], atol=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"how": "maximum"}, "Unknown quantity 'maximum'"),
        ({"how": "first passage"}, "needs one limit"),
        ({"how": "peak", "above": 1}, "give that limit to failure_probability"),
        ({"how": np.max}, r"one number for each, as `lambda curves"),
        ({"how": lambda curves: np.where(curves[:, 0] > 1.5, np.nan, 1)}, "returned nan"),
    ],
)
def test_a_quantity_that_cannot_be_is_refused(arguments, message, decays):
    with pytest.raises(ValueError, match=message):
        decays.quantity(**arguments)


def test_a_curve_that_never_passes_the_limit_is_warned_of(decays):
    never = np.count_nonzero(decay(X).min(axis=1) > 0.05)
    with pytest.warns(bk.KrigingWarning, match=f"In {never} runs the curve never passes"):
        decays.quantity("first passage", below=0.05)


def test_sobol_indices_along_a_curve_and_over_it():
    a, b = 2 * X.to_numpy().T[..., None] - 1
    fits = fixed(trend="quadratic").plug_in(
        X, labelled(TIMES * (a + TIMES * b + a * b) + 1e-3 * waves(X) * TIMES)
    )
    found = bk.sobol(fits, SQUARE, second_order=True, paths=40, rng=0)
    parts = TIMES**2 * np.array([TIMES**0 / 3, TIMES**2 / 3, TIMES**0 / 9])
    shares, along = parts.sum(axis=1) / parts.sum(), found.along().isel(time=slice(1, None))
    expected = [*shares[:2], *(shares[:2] + shares[2]), shares[2]]
    np.testing.assert_allclose(found.summary()["mean"], expected, atol=0.005)
    local = parts[:, 1:] / parts[:, 1:].sum(axis=0)
    np.testing.assert_allclose(along["first"], local[:2], atol=0.01)
    np.testing.assert_allclose(along["total"], local[:2] + local[2], atol=0.01)
    assert (along["total_lower"] <= along["total"]).all()
    assert found.along().isel(time=0)["total"].isnull().all()
    assert len(found.plot().lines) == 2


def test_sobol_indices_under_a_transform_are_those_of_y(decays):
    found = bk.sobol(decays, SQUARE, paths=40, rng=0).along().sel(time=1.0)
    means = np.array([1.5, np.exp(-1) * -np.expm1(-2) / 2])
    ratios = np.array([7 / 3, np.exp(-2) * -np.expm1(-4) / 4]) / means**2
    np.testing.assert_allclose(found["first"], (ratios - 1) / (ratios.prod() - 1), atol=0.01)


@pytest.mark.parametrize("count", [9, 150])
def test_calibration_of_a_linear_curve_is_least_squares(count):
    """The measurements lie between the steps, where the curve is exactly linear too."""
    a, b = X.to_numpy().T[..., None]
    fits = fixed(trend="linear").plug_in(X, labelled(a + b * TIMES + 1e-4 * waves(X)))
    times = np.linspace(0.01, 1.99, count)
    y = 0.5 + 0.4 * times + np.random.default_rng(0).normal(0, 0.05, count)
    found = bk.calibrate(fits, None, pd.Series(y, times), SQUARE, noise_sd=0.05, draws=400, rng=0)
    basis = np.c_[np.ones(count), times]
    mean, covariance = np.linalg.lstsq(basis, y)[0], 0.05**2 * np.linalg.inv(basis.T @ basis)
    sds = np.sqrt(covariance.diagonal())
    assert (np.abs(found.summary()["mean"] - mean) < 0.15 * sds).all()
    np.testing.assert_allclose(found.summary()["sd"], sds, rtol=0.12)
    predicted = found.predict({"time": [1.0]}, "field")
    assert predicted.std() == pytest.approx(np.sqrt(covariance.sum()), rel=0.15)


@pytest.mark.parametrize("discrepancy", [False, {"sd": 0.2, "range": 0.8}])
def test_the_quick_likelihood_is_the_dense_one(discrepancy):
    fits, measured = fixed(3).plug_in(X, labelled(waves(X))), waves([[0.2, 0.5], [0.7, 0.5]])
    measured[0, 7] = np.nan
    likelihood = CurveLikelihood(
        fits, {"a": [0.2, 0.7]}, measured, {"b": (0, 1)}, 0.1, 2.0, discrepancy
    )
    values = likelihood.unknowns.decode(np.zeros((1, 1)))[0]
    new = pd.DataFrame({"a": [0.2, 0.4], "time": [0.33, 1.0]})
    quick, dense = likelihood.misfit(values, new), Likelihood.misfit(likelihood, values, new)
    for name, expected in vars(dense).items():
        np.testing.assert_allclose(vars(quick)[name], expected, rtol=0.02 if discrepancy else 1e-8)
    if not discrepancy:
        points, is_seen = [[0.2, 0.5], [0.7, 0.5]], ~np.isnan(measured.ravel())
        covariance = fits.covariance(points).transpose(1, 0, 3, 2).reshape(82, 82)
        covariance = likelihood._widening(values) ** 2 * covariance + 0.01 * np.eye(82)
        mean = fits.predict_curves(points)["mean"].data.ravel()
        law = stats.multivariate_normal(mean[is_seen], covariance[np.ix_(is_seen, is_seen)])
        assert quick.log_density == pytest.approx(law.logpdf(measured.ravel()[is_seen]))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(7), r"y has the shape \(7,\), and the fit's curves have \(201,\)"),
        (pd.Series([1.0, 2.0], [1.0, 3.0]), "time runs from 0.0 to 2.0; got 3.0"),
        (np.ones((2, 201, 2)), "y has the shape"),
        (1.0, "must be a measured curve"),
    ],
)
def test_measurements_that_do_not_match_the_curves_are_refused(y, message, decays):
    with pytest.raises(ValueError, match=message):
        bk.calibrate(decays, None, y, SQUARE)


def test_inputs_without_names_go_by_their_order():
    fits = fixed(trend="quadratic", transform="log").plug_in(X.to_numpy(), decay(X))
    found = bk.calibrate(fits, [[0.6]], decay([[0.3, 0.6]]), {"size": (0, 1)}, noise_sd=0.01, rng=0)
    assert found.summary().loc["size", "mean"] == pytest.approx(0.3, abs=0.002)


def test_any_columns_can_be_targets(decays):
    wanted = dict(
        zip(["time=0.2", "time=1.5"], decay([[0.3, 0.6]], np.array([0.2, 1.5]))[0], strict=True)
    )
    np.testing.assert_allclose(
        bk.invert(decays, wanted, SQUARE, rng=0)[["a", "b"]], [[0.3, 0.6]], atol=0.005
    )


def test_a_precise_curve_does_not_lean_on_the_estimated_covariance():
    """Here the errors have three directions, which noise either hides or does not."""
    fits = fixed().plug_in(X, waves(X, TIMES[[5, 20, 40]]))
    likelihood = CurveLikelihood(fits, None, [0.0, 1, 2], SQUARE, None, 2.0, False)
    found = likelihood._widening({"noise_sd": np.array([1e-9, 1e9])})
    np.testing.assert_allclose(found, [16 / 13, 1])


def test_named_outputs_each_have_their_own_noise():
    a, b = X["a"], X["b"]
    outputs = pd.DataFrame({"level": a, "speed": 1000 * b}) + 1e-5 * waves(X)[:, [9, 30]]
    fits = fixed(trend="linear").plug_in(X, outputs)
    measured, noise = {"level": [0.4], "speed": [600]}, {"level": 0.01, "speed": 50}
    found = bk.calibrate(fits, None, measured, SQUARE, noise_sd=noise, draws=400, rng=0).summary()
    np.testing.assert_allclose(found[["mean", "sd"]], [[0.4, 0.01], [0.6, 0.05]], rtol=0.12)
