"""The fit of one part of a PyMC model. The draws are made up, so PyMC is not needed."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
from scipy import special, stats

import bayeskrig as bk
from bayeskrig._base import compat
from bayeskrig._base.messages import unheard

SAVED = Path(__file__).parents[1] / "saved" / "with-a-mean" / "format-5-mean-python3.11.nc"
X, WAVE = textbook.noisy_wave(20, d=3)
TABLE = pd.DataFrame(X, columns=["a", "b", "load"]).assign(z=WAVE + 30 * X[:, 2] ** 3)
POINTS = pd.DataFrame({"a": [0.3, 0.6], "b": [0.5, 0.4], "load": [0.2, 0.8]})
MODEL = bk.Kriging(bk.Matern(1.5, isotropic=True), inputs=["a", "b"], nugget_ratio=0.1)
SHAPE, RNG = (2, 20), np.random.default_rng(0)
RANGES, SLOPES = RNG.uniform(0.3, 0.6, SHAPE), RNG.normal(31, 0.5, SHAPE)


def physics(points, draw):
    return draw["slope"] * points["load"] ** 3


def trace(groups=None, **variables):
    dims = {name: ("chain", "draw", f"{name}_dim")[: a.ndim] for name, a in variables.items()}
    posterior = xr.Dataset({name: (dims[name], values) for name, values in variables.items()})
    return compat.inference_data({"posterior": posterior, **(groups or {})})


def means_at(table):
    return SLOPES[..., None] * table["load"].to_numpy() ** 3


IDATA = trace(slope=SLOPES, north_given_range=RANGES, north_given_mean=means_at(TABLE))


def part(idata=IDATA, model=MODEL, table=TABLE, name="north", **options):
    with unheard():
        return model.from_idata(table, "z", idata, name=name, **options)


@pytest.fixture(scope="module")
def fit():
    return part(mean=physics)


def by_the_textbook(points):
    """Each draw's kriging mean of the field, and its variance."""
    sites, new, ones, found = X[:, :2], points[["a", "b"]].to_numpy(), np.ones((20, 1)), []
    for range_, slope in zip(RANGES.ravel(), SLOPES.ravel(), strict=True):
        K = textbook.correlation(sites, sites, range_, 1.5) + 0.1 * np.eye(20)
        y = (TABLE["z"] - physics(TABLE, {"slope": slope})).to_numpy()
        cross, own = (textbook.correlation(new, one, range_, 1.5) for one in (sites, new))
        mean, spread = textbook.universal(K, ones, y, cross, ones[: len(new)], own)
        variance = textbook.restricted_parts(K, ones, y)[1] / 17 * spread.diagonal()
        found.append([mean + physics(points, {"slope": slope}), variance])
    return np.moveaxis(found, 1, 0)


def test_predictions_take_each_draws_own_mean(fit):
    means, variances = by_the_textbook(POINTS)
    with_values = part().predict(POINTS, "field", mean=means_at(POINTS))
    for prediction in fit.predict(POINTS, "field"), with_values:
        np.testing.assert_allclose(prediction.mean(), means.mean(axis=0), rtol=1e-9)
        np.testing.assert_allclose(prediction.var(), variances.mean(0) + means.var(0), rtol=1e-8)
    assert isinstance(fit, bk.Posterior)
    assert list(fit.X.columns) == ["a", "b", "load"]


def test_paths_averages_and_slopes_have_the_mean_too(fit):
    field = fit.predict(POINTS, "field")
    paths = np.asarray(fit.paths(160, rng=0)(POINTS))
    assert (np.abs(paths.mean(axis=0) - field.mean()) < 5 * field.std() / np.sqrt(160)).all()
    with unheard():
        average = fit.average(POINTS).summary()["mean"].item()
    assert average == pytest.approx(field.mean().mean())

    along_load = part(model=bk.Kriging(MODEL.kernel, nugget_ratio=0.1), mean=physics)
    ahead, behind = (
        along_load.predict(POINTS.assign(load=POINTS["load"] + step)).mean()
        for step in (1e-4, -1e-4)
    )
    slopes = along_load.predict(POINTS, derivative="load").mean()
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-4, rtol=1e-5)


def test_analyses_see_the_mean(fit, tmp_path):
    laws = dict.fromkeys(["a", "b", "load"], stats.uniform(0.1, 0.8))
    with unheard():
        indices = bk.sobol(fit, laws, paths=40, rng=0).summary()
        failure = bk.failure_probability(fit, laws, above=3.5 + 31 * 0.7**3, rng=0)
        page = bk.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert indices.xs("load", level=1)["mean"].min() > 0.9
    assert failure.mean == pytest.approx(0.25, abs=0.04)
    assert "given by the PyMC model" in page
    assert "Bayesian against plug-in" in page


def test_left_out_rows_need_no_function():
    errors = part().loo().mean() - TABLE["z"]
    assert errors.std() < 0.1 * TABLE["z"].std()
    assert part().check().summary().loc["outliers", "grade"] == "pass"


def test_the_smoothness_is_drawn_from_its_posterior():
    model = bk.Kriging(bk.Matern(bk.Choice([0.5, 2.5], [3, 1])), nugget_ratio=0.1)
    table = pd.DataFrame({"a": X[:, 0], "z": WAVE})
    found = part(trace(north_given_range=np.full((2, 400, 1), 0.3)), model, table)
    logs = []
    for nu in 0.5, 2.5:
        K = textbook.correlation(X[:, :1], X[:, :1], 0.3, nu) + 0.1 * np.eye(20)
        log_det, squares = textbook.restricted_parts(K, np.ones((20, 1)), WAVE)
        logs.append(-log_det / 2 - 9.5 * np.log(squares))
    share = special.softmax(logs + np.log([3, 1]))[0]
    assert 0.1 < share < 0.9
    assert float((found.idata.posterior["nu"] == 0.5).mean()) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize("idata", [IDATA, trace(north_given_range=RANGES)], ids=["mean", "range"])
def test_nothing_swaps_the_users_priors_for_the_defaults(idata, tmp_path):
    part(idata).save(tmp_path / "north.nc")
    fit = bk.load(tmp_path / "north.nc")
    for refit in [
        lambda: fit.update(TABLE[:1], "z"),
        lambda: fit.cross_validate(2, refit=True),
        lambda: fit.prior_sensitivity(),
        lambda: bk.bayes_factor(fit, fit),
    ]:
        with pytest.raises(ValueError, match=r"took 'range'.* from your PyMC model"):
            refit()


def test_a_saved_fit_needs_its_function_again(fit, tmp_path):
    fit.save(path := tmp_path / "north.nc")
    loaded, expected = bk.load(path), fit.predict(POINTS).interval()
    with pytest.raises(ValueError, match="with_mean"):
        loaded.predict(POINTS)
    for same in loaded.with_mean(physics), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_array_equal(same.predict(POINTS).interval(), expected)


@pytest.mark.floors
def test_a_kept_file_with_a_mean_still_opens():
    expected = pd.read_csv(SAVED.with_suffix(".csv"))
    found = bk.load(SAVED).with_mean(physics).predict(expected).interval()
    np.testing.assert_allclose(np.transpose(found), expected[["lower", "upper"]], rtol=1e-8)


def test_a_wrong_mean_is_refused(fit):
    for function, message in [
        (lambda points, draw: draw["slope"] * points["load"], "must be the same formula"),
        (lambda points, draw: draw["slop"], "asks for 'slop'.*draw has 'slope'"),
        (lambda points, draw: np.ones(3), "a value for each of 20 points"),
    ]:
        with pytest.raises(ValueError, match=message):
            part(mean=function)
    with pytest.raises(ValueError, match=r"the shape \(2, 20, 2\)"):
        fit.predict(POINTS, mean=np.ones(2))
    with pytest.raises(ValueError, match="had a mean in observe"):
        part(trace(north_given_range=RANGES), mean=physics)


def test_draws_that_are_not_of_this_part_are_refused():
    observed = {"observed_data": xr.Dataset({"north": ("row", TABLE["z"] + 1)})}
    listed = xr.Dataset({"north_given": ("key", [1, 1])}, {"key": ["range", "variance"]})
    for idata, name, message in [
        (trace(observed, north_given_range=RANGES), "north", "observed other values"),
        (trace(observed, north_given_range=RANGES), "nroth", "Did you mean 'north'"),
        (trace({"constant_data": listed}, north_given_range=RANGES), "north", "given_variance"),
        (trace(north_given_range=-RANGES), "north", "1 number, above 0"),
        (trace(**{f"{k}::north_range": RANGES for k in "ab"}), "north", "Several parts"),
        (IDATA, "south", "no draws of 'south_range'"),
        (IDATA, None, "give its name="),
    ]:
        with pytest.raises(ValueError, match=message):
            part(idata, name=name)
