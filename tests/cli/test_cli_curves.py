"""The command line, the plots and the report on a fit of curves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from curve_cases import TIMES, decay, design, fixed, labelled
from front import refusal, run

import bayeskrig as bk

X, NEW = design(14), design(2, seed=1)
STUDY = "".join(f"[inputs.{name}]\nbounds = [0, 1]\n" for name in "ab")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    curves = pd.DataFrame(decay(X), columns=[f"t{time:g}" for time in TIMES])
    X.join(curves).to_csv(folder / "runs.csv", index=False)
    NEW.assign(label=["p", "q"]).to_csv(folder / "new.csv", index=False)
    model = (
        "--outputs",
        "functional",
        "--nugget",
        "0",
        "--nu",
        "2.5",
        "--range",
        "2",
        "--no-product",
    )
    run(
        "fit", folder / "runs.csv", "--response", "t*", *model, "--seed", 0, "-o", folder / "fit.nc"
    )
    return folder


def test_predict_writes_a_row_for_each_point_and_step(folder):
    fits = bk.load(folder / "fit.nc")
    run("predict", folder / "fit.nc", folder / "new.csv", "--above", 0.5, "-o", folder / "out.csv")
    table = pd.read_csv(folder / "out.csv")
    np.testing.assert_allclose(table["t"], np.tile(TIMES, 2))
    assert list(table["label"]) == ["p"] * 41 + ["q"] * 41
    np.testing.assert_allclose(table["upper"], fits.predict_curves(NEW)["upper"].data.ravel())
    np.testing.assert_allclose(
        table["p_above_0.5"][10::41], fits["t0.5"].predict(NEW).sf(0.5), atol=1e-9
    )
    run("predict", folder / "fit.nc", folder / "new.csv", "--paths", 3, "-o", folder / "out.nc")
    found = xr.load_dataset(folder / "out.nc", engine="h5netcdf")["path_3"]
    np.testing.assert_allclose(found, fits.sample_curves(NEW, 3, rng=0)[2])


def test_a_response_can_be_read_off_the_curves(folder):
    model, points, output = folder / "fit.nc", folder / "new.csv", folder / "passage.csv"
    run("predict", model, points, "--response", "first passage below 0.5", "-o", output)
    expected = np.log(2 + 2 * NEW["a"]) / (1 + 2 * NEW["b"])
    np.testing.assert_allclose(pd.read_csv(output)["median"], expected, rtol=0.05)
    assert "'first passage above 3'" in refusal("predict", model, points, "--response", "top")
    assert "matches none" in refusal("fit", folder / "runs.csv", "--response", "z*", "-o", model)


def test_the_report_and_the_checks_are_of_the_whole_curves(folder):
    study, model, page = folder / "study.toml", folder / "fit.nc", folder / "report.html"
    study.write_text(f"{STUDY}[sobol]\npaths = 40\n")
    done = run("report", model, "--study", study, "--points", folder / "new.csv", "-o", page)
    assert done.status == 0, done.err
    text = page.read_text(encoding="utf-8")
    for words in "a curve of 41 values", "Left-out runs along the curve", "summed over the curve":
        assert words in text
    assert "of the values of left-out runs" in " ".join(run("check", model).out.split())
    study.write_text(f"{STUDY}[shapley]\n")
    assert "--response peak" in refusal("report", model, "--study", study, "-o", page)


def test_bands_draw_the_prediction_and_the_observed_curve():
    fits = fixed().plug_in(X, labelled(decay(X)))
    (top, _), (bottom, _) = bk.plots.bands(fits, NEW, observed=decay(NEW))
    median = fits.predict_curves(NEW)["median"][0]
    np.testing.assert_allclose(top.lines[-2].get_ydata(), median)
    np.testing.assert_allclose(bottom.lines[-1].get_ydata(), decay(NEW)[0] - median)
    assert top.get_ylabel() == "depth (m)"
    with pytest.raises(ValueError, match=r"curve of shape \(41,\) for each of 2 points"):
        bk.plots.bands(fits, NEW, observed=decay(NEW).T)


def test_bands_of_a_field_are_maps():
    fits = fixed().plug_in(X, decay(X)[:, :40].reshape(14, 5, 8))
    found = fits.predict_curves(NEW[:1]).isel(point=0)
    widths = bk.plots.bands(fits, NEW[:1])[1, 0].collections[0].get_array()
    np.testing.assert_allclose(widths.reshape(5, 8), found["upper"] - found["lower"])
