"""Fits of curves, against kriging by hand."""

import numpy as np
import pandas as pd
import pytest
import textbook
from curve_cases import RANGES, SQUARE, TIMES, decay, design, fixed, labelled, waves
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk

X, NEW = design(14), design(5, seed=1)
pytestmark = pytest.mark.filterwarnings("ignore:.*See fit.check")


def kriged(X, Y, new):
    """Ordinary kriging of each column: the means, and the covariance over σ²."""
    X, new = np.asarray(X), np.asarray(new)
    K, cross, own = (
        textbook.correlation(*pair, RANGES, 2.5) for pair in [(X, X), (new, X), (new, new)]
    )
    means, covariance = textbook.universal(
        K, np.ones((len(X), 1)), Y.T, cross, np.ones(len(new)), own
    )
    return means.T, covariance


def left_out(Y):
    """Each run's error, and its variance over σ²."""
    rows = np.arange(len(X))
    found = [kriged(X[rows != k], Y[rows != k], X[rows == k]) for k in rows]
    return Y - np.vstack([mean for mean, _ in found]), np.array([v.item() for _, v in found])


@pytest.fixture(scope="module")
def fits():
    return fixed(3).fit(X, labelled(waves(X)), draws=50, rng=0)


@pytest.mark.floors
@pytest.mark.parametrize("components", [1, 4, None])
def test_with_one_kernel_the_basis_does_not_change_the_mean(components):
    found = fixed(components).plug_in(X, labelled(waves(X))).predict_curves(NEW)
    np.testing.assert_allclose(found["mean"], kriged(X, waves(X), NEW)[0], atol=1e-8)
    np.testing.assert_array_equal(found["time"], TIMES)


def test_the_runs_come_back_exactly(fits):
    found = fits.predict_curves(X)
    np.testing.assert_allclose(found["mean"], waves(X), atol=1e-9)
    assert not found["sd"].any()
    np.testing.assert_allclose(fits.sample_curves(X, 3, rng=0)[1], waves(X), atol=1e-5)


def test_a_few_outputs_keep_their_own_variance_and_take_their_correlation_from_left_out_runs():
    Y = waves(X)[:, [3, 5, 9]] * [1, 1e6, 1e-6]
    errors, variances = left_out(Y)
    scores = errors / np.sqrt(variances)[:, None]
    products = scores.T @ scores
    sds = np.sqrt(
        [
            bk.Kriging(fixed().kernel.kernel, nugget=0).plug_in(X, y).parameters["variance"]
            for y in Y.T
        ]
    )
    unit = sds / np.sqrt(products.diagonal())
    expected = np.einsum("ij,ab->iajb", products * np.outer(unit, unit), kriged(X, Y, NEW)[1])
    np.testing.assert_allclose(fixed().plug_in(X, Y).covariance(NEW), expected, rtol=1e-6)


def test_the_error_outside_the_basis_is_that_of_bases_made_without_each_run():
    Y = waves(X)
    fits, (errors, variances) = fixed(2).plug_in(X, Y), left_out(Y)
    for k, error in enumerate(errors):
        others = np.delete(Y, k, axis=0)
        basis = np.linalg.svd(others - others.mean(axis=0)).Vh[:2]
        error -= error @ basis.T @ basis
    # Along a direction that the whole basis lacks, the anchors add nothing.
    direction = np.linalg.svd(Y - Y.mean(axis=0)).Vh[2]
    expected = np.mean((errors @ direction) ** 2 / variances) * kriged(X, Y, NEW)[1]
    found = np.einsum("iajb,i,j->ab", fits.covariance(NEW), direction, direction)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_left_out_runs_are_those_of_kriging_without_them(fits):
    errors = fits.sel(time=1.0).loo().residuals()
    np.testing.assert_allclose(errors, left_out(waves(X))[0][:, 20], atol=1e-8)
    refitted = fits.sel(time=1.0).cross_validate(np.arange(14) % 2, refit=True)
    expected = kriged(X[1::2], waves(X[1::2]), X[::2])[0][:, 20]
    np.testing.assert_allclose(refitted.mean()[::2], expected, atol=1e-8)


def test_paths_have_the_joint_law(fits):
    draws = fits.sample_curves(NEW[:2], 1500, rng=0).to_numpy()[..., ::8]
    expected = fits.covariance(NEW[:2])[::8, :, ::8].transpose(1, 0, 3, 2).reshape(12, 12)
    sds = np.sqrt(expected.diagonal())
    misfit = (np.cov(draws.reshape(1500, -1).T) - expected) / np.outer(sds, sds)
    assert np.abs(misfit).max() < 0.2
    np.testing.assert_allclose(sds, fits.predict_curves(NEW[:2])["sd"].data[:, ::8].ravel())


def test_each_column_has_the_same_paths_and_predictions_as_the_whole(fits):
    paths, whole = fits.paths(4, rng=3), fits.sample_curves(NEW, 4, rng=3)
    np.testing.assert_allclose(
        np.stack([own(NEW) for own in paths.values()], -1), whole, atol=1e-10
    )
    bands = fits.predict_curves(NEW, level=0.8).sel(time=0.5)
    for prediction in fits.predict(NEW)["time=0.5"], fits["time=0.5"].predict(NEW):
        np.testing.assert_allclose(prediction.interval(0.8), [bands["lower"], bands["upper"]])


def test_slopes_are_those_of_the_means_and_of_the_paths(fits):
    fit, step = fits.sel(time=0.7), np.array([0, 1e-5])
    paths, slope = fit.paths(3, rng=0), fit.predict(NEW, derivative="b").mean()
    means = [fit.predict(NEW + side * step).mean() for side in (1, -1)]
    np.testing.assert_allclose(slope, np.subtract(*means) / 2e-5, rtol=1e-4)
    differences = (paths(NEW + step) - paths(NEW - step)) / 2e-5
    np.testing.assert_allclose(paths(NEW, derivative="b"), differences, rtol=1e-3, atol=1e-3)


def test_a_transform_applies_to_the_whole_curve():
    found = fixed(transform="log").plug_in(X, decay(X)).predict_curves(NEW)["median"]
    np.testing.assert_allclose(found, np.exp(kriged(X, np.log(decay(X)), NEW)[0]), rtol=1e-8)


def test_noise_is_in_a_new_run_and_not_in_the_field():
    rng, runs = np.random.default_rng(0), pd.concat([design(20)] * 2, ignore_index=True)
    model = bk.Kriging(bk.Functional(bk.Matern(2.5)))
    fits = model.plug_in(runs, decay(runs) + rng.normal(0, 0.05, (40, 41)), "map", starts=2)
    new, field = fits.predict_curves(NEW), fits.predict_curves(NEW, "field")
    assert new["sd"].mean() == pytest.approx(0.05, rel=0.2)
    assert field["sd"].mean() < 0.025
    assert np.abs(field["mean"] - decay(NEW)).mean() < 0.02


@settings(max_examples=5)
@given(scale=st.sampled_from([1e-9, 1.0, 3e7]), shift=st.floats(-100, 100), seed=st.integers(0, 99))
def test_units_and_the_order_of_columns_do_not_matter(scale, shift, seed):
    order = np.random.default_rng(seed).permutation(41)
    found = fixed(2).plug_in(X, scale * (waves(X) + shift)[:, order], starts=1).predict_curves(NEW)
    expected = fixed(2).plug_in(X, waves(X), starts=1).predict_curves(NEW).isel(step=order)
    np.testing.assert_allclose(found["mean"] / scale - shift, expected["mean"], atol=1e-7)
    np.testing.assert_allclose(found["sd"] / scale, expected["sd"], rtol=1e-5)


def test_the_basis_is_no_larger_than_the_curves_need():
    a, b = np.asarray(X).T[..., None]
    fits = fixed().plug_in(X, np.sin(3 * a) * TIMES + np.cos(3 * b) * (2 - TIMES))
    assert list(fits.anchors) == ["y1", "y41"]


def test_sampled_curves_cover_their_sum():
    """Independent outputs cover it less than half of the time."""
    runs, new, times = design(20), design(150, seed=2), TIMES[1:13]
    model = bk.Kriging(bk.Functional(bk.Matern(1.5)), nugget=0)
    sums = model.fit(runs, waves(runs, times), rng=0).sample_curves(new, 100, rng=0).sum("step")
    lower, upper = np.quantile(sums, [0.025, 0.975], axis=0)
    truth = waves(new, times).sum(axis=1)
    assert np.mean((lower < truth) & (truth < upper)) > 0.85


def test_update_is_a_fit_to_all_the_runs():
    first = fixed(3).plug_in(X[:10], labelled(waves(X[:10])))
    turned = labelled(waves(X[10:])).T
    found = first.update(X[10:], turned).predict_curves(NEW)
    expected = fixed(3).plug_in(X, labelled(waves(X))).predict_curves(NEW)
    np.testing.assert_allclose(found["upper"], expected["upper"])
    assert len(first.update(X.to_numpy()[10], waves(X[10:11])).X) == 11
    with pytest.raises(ValueError, match="same columns as the fit's curves: 41 along 'time'"):
        first.update(X[10:], labelled(waves(X[10:]), TIMES + 1))
    with pytest.raises(ValueError, match="Update the fit that it came from"):
        first["time=1"].update(X[10:], np.ones(4))


def test_auto_takes_the_logarithm_of_a_decay_and_says_so(tmp_path):
    fits = bk.Auto(nugget=0).fit(X, decay(X) ** 4, rng=0)
    assert isinstance(fits, bk.Curves)
    assert "the log of the curves" in " ".join(repr(fits).split())
    np.testing.assert_allclose(fits.predict_curves(NEW)["median"], decay(NEW) ** 4, rtol=0.02)
    fits.save(tmp_path / "auto.nc")
    assert bk.load(tmp_path / "auto.nc").predict_curves(NEW).identical(fits.predict_curves(NEW))


def test_suggestions_fill_the_gap_that_the_runs_leave():
    runs = design(24).query("a < 0.6 or b < 0.6")
    fits = fixed().plug_in(runs, decay(runs))
    assert (bk.suggest(fits, "variance", SQUARE, rng=0) > 0.9).all(axis=None)
    with pytest.raises(TypeError, match=r'fit\.quantity\("peak"\)'):
        bk.propagate(fits, SQUARE)


def test_outputs_whose_errors_go_together_are_warned_of():
    model, runs = bk.Kriging(fixed().kernel.kernel, nugget=0), design(20)
    with pytest.warns(bk.KrigingWarning, match=r"errors go together.*Kriging\(Functional\(\)\)"):
        model.fit(runs, waves(runs, TIMES[10:16]), draws=50, rng=0)
    root = np.linalg.cholesky(textbook.correlation(runs.values, runs.values, RANGES, 2.5))
    unrelated = root @ stats.norm.rvs(size=(20, 6), random_state=0)
    assert not any(
        "together" in text for text in model.fit(runs, unrelated, draws=50, rng=0).warnings
    )


def test_a_jump_in_the_curves_is_warned_of():
    runs = design(30)
    curves = decay(runs) + 3 * np.outer(runs["a"] > 0.6, TIMES)
    model = bk.Kriging(bk.Functional(bk.Matern(1.5)), nugget=0)
    with pytest.warns(bk.KrigingWarning, match=r"jumps by about.*Auto\(outputs=Functional\(\)\)"):
        fits = model.fit(runs, curves, rng=0)
    assert fits.check().summary().loc["jump", "grade"] == "fail"
