"""The forms that curves come in, what is refused, and saving."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from curve_cases import KERNEL, TIMES, decay, design, fixed, labelled

import bayeskrig as bk

X, NEW = design(10), design(3, seed=1)
Y = decay(X)
NAMES = [f"t{time:g}" for time in TIMES]
TABLE = pd.concat([X, pd.DataFrame(Y, columns=NAMES)], axis="columns")
DAYS = pd.date_range("2030-01-01", periods=41)


@pytest.fixture(scope="module")
def expected():
    return fixed().plug_in(X, Y).predict_curves(NEW)["upper"].data


@pytest.mark.floors
@pytest.mark.parametrize(
    ("inputs", "y", "dim", "last"),
    [
        (X, Y.tolist(), "step", "y41"),
        (TABLE, NAMES, "t", "t2"),
        (TABLE, TABLE[NAMES], "t", "t2"),
        (X, dict(TABLE[NAMES]), "t", "t2"),
        (X, pd.DataFrame(Y, columns=pd.Index(TIMES, name="hours")), "hours", "2.0"),
        (X, labelled(Y).T, "time", "time=2"),
        (X, labelled(Y, DAYS), "time", "time=2030-02-10"),
        (X, labelled(Y).to_dataset(), "time", "time=2"),
        (X.to_xarray().rename(index="run").assign(depth=labelled(Y)), "depth", "time", "time=2"),
    ],
)
def test_every_form_gives_the_same_fit_and_is_saved_whole(inputs, y, dim, last, expected, tmp_path):
    fits = fixed().plug_in(inputs, y)
    found = fits.predict_curves(NEW)
    np.testing.assert_allclose(found["upper"], expected, rtol=1e-9)
    assert (found["upper"].dims, list(fits)[-1], list(fits.X)) == (("point", dim), last, ["a", "b"])
    fits.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert loaded.predict_curves(NEW).identical(found)
    assert loaded.y.identical(fits.y)
    assert list(loaded) == list(fits)


def test_a_field_keeps_its_coordinates_and_its_empty_cells(expected, tmp_path):
    values = np.column_stack([np.full(10, np.nan), Y]).reshape(10, 6, 7)
    latitudes = ("y", "x"), np.arange(42.0).reshape(6, 7), {"units": "degrees_north"}
    coords = {"y": np.arange(6)[::-1] * 0.5, "x": np.arange(7), "lat": latitudes}
    fits = fixed().plug_in(X, xr.DataArray(values, coords, ("run", "y", "x"), "head"))
    fits.save(tmp_path / "fit.nc")
    found = bk.load(tmp_path / "fit.nc").predict_curves(NEW)["upper"]
    np.testing.assert_allclose(found.data.reshape(3, -1), np.c_[[np.nan] * 3, expected], rtol=1e-9)
    assert found["lat"].attrs == {"units": "degrees_north"}
    assert fits.sel(y=2.1, x=0).y.name == "y=2, x=0"
    with pytest.raises(ValueError, match="No run has a value at"):
        fits.sel(y=2.5, x=0)
    with pytest.raises(ValueError, match="x runs from 0 to 6; got 9"):
        fits.sel(y=1, x=9)
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["bayeskrig"].attrs["format"] == 5


def test_a_column_that_never_changes_is_known_exactly():
    fits = fixed().plug_in(X, np.c_[np.full(10, 0.1), Y])
    found = fits.predict_curves(NEW).isel(step=0)
    assert (found["lower"] == 0.1).all() and (found["upper"] == 0.1).all()
    assert "y1" not in fits.anchors


def test_runs_with_gaps_and_exact_repeats_are_left_out(expected):
    runs, curves = pd.concat([X, NEW[:2], X[:1]], ignore_index=True), np.r_[Y, Y[:2], Y[:1]]
    curves[10, 5], runs.loc[11, "a"] = np.nan, np.nan
    with pytest.warns(bk.KrigingWarning, match="Dropped 2 rows|Left out row 12"):
        fits = fixed().plug_in(runs, curves, drop_missing=True)
    assert len(fits.warnings) == 2
    np.testing.assert_allclose(fits.predict_curves(NEW)["upper"], expected, rtol=1e-9)


def with_gap():
    curves = Y.copy()
    curves[3, 4] = np.inf
    return curves


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fixed().fit(X, Y[:, 0]), "needs a curve for each run"),
        (lambda: fixed().fit(X, Y.T), "each of the 10 rows of X; it has 41. .* give y.T"),
        (lambda: fixed().fit(X, labelled(Y[:9])), "a dimension with an entry for each of the 10"),
        (lambda: fixed().fit(X, [[1, 2], [1]] * 5), "all have the same length"),
        (lambda: fixed().fit(X, with_gap()), "infinite in row 3, first at 'y5'.*drop_missing"),
        (lambda: fixed().fit(X, TABLE[NAMES][::-1]), "rows of X in another order"),
        (lambda: fixed().fit(TABLE, ["t0", "t9"]), "X has no column 't9'"),
        (lambda: fixed().fit(TABLE.assign(t1="high"), NAMES), "Column 't1'"),
        (lambda: fixed().fit(X, np.ones((10, 20))), "the same in every run"),
        (lambda: fixed().fit(X[:5], Y[:5]), "needs 6 different runs or more; got 5"),
        (lambda: fixed(9).fit(X, np.sin(40 * Y)), "components is 9, and 10 runs allow at most 8"),
        (lambda: fixed().fit(pd.concat([X, X[:1]]), np.r_[Y, Y[1:2]]), "nugget=0 passes through"),
        (lambda: fixed().fit(X, Y, noise_variance=1), "noise_variance does not go with"),
        (lambda: fixed(transform="log").fit(X, Y - 0.5), "needs values above 0, but 'y41'"),
        (lambda: fixed(transform="boxcox").fit(X, Y), "a transform with nothing to estimate"),
        (lambda: fixed(nugget=None, family="poisson").fit(X, Y), "needs the Gaussian family"),
        (lambda: fixed(coefficients=0).fit(X, Y), "estimates the mean curve"),
        (lambda: bk.Kriging(bk.Functional() + KERNEL).fit(X, Y), "must be the outermost kernel"),
        (lambda: bk.Ensemble([fixed()]).fit(X, Y[:, :2]), r"Auto\(outputs=Functional\(\)\)"),
        (lambda: bk.Auto(outputs=bk.Functional(KERNEL)).fit(X, Y), "Auto chooses the kernel"),
        (lambda: bk.Functional(components=0), "components must be a whole number"),
        (lambda: fixed().plug_in(X, Y).sample_curves(design(900), 50_000), "would take 15 GB"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
