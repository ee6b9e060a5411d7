"""Each kind of misfit is named, with its place and its cure, and a sound model is left in peace."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeskrig as bk
from bayeskrig._fit.kriging_emulator import KrigingEmulator

QUICK = bk.Matern(2.5)


def square(n, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((n, 2)), columns=["a", "b"])


def smooth(X):
    return np.sin(3 * X["a"]) + X["b"] ** 2


def noise(n, seed=1):
    return np.random.default_rng(seed).standard_normal(n)


def fitted(model, X, y, **options):
    """The fit, and its checks' table."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        fit = model.fit(X, y, rng=0, **options)
    assert [str(one.message) for one in raised] == list(fit.warnings)
    return fit, fit.check().summary()


def alarms(fit):
    return [text for text in fit.warnings if text.endswith("See fit.check().")]


@cache
def step():
    X = square(50)
    y = 0.3 * np.sin(3 * X["a"]) + 0.2 * X["b"] + 2 * (X["a"] + X["b"] / 2 > 0.8)
    return fitted(bk.Kriging(nugget=0), X, y)


def test_a_sound_model_passes_every_check():
    X = square(60)
    fit, table = fitted(bk.Kriging(), X, smooth(X) + 0.1 * noise(60))
    assert list(table.columns) == ["grade", "finding", "remedy"]
    assert set(table["grade"]) == {"pass"}
    assert set(table["remedy"]) == {""}
    assert fit.check().grade == "pass"
    assert not fit.warnings


def test_a_jump_is_named_with_its_size_and_its_rows():
    fit, table = step()
    (alarm,) = alarms(fit)
    assert "jumps by about 2 across a boundary in 'a' and 'b'" in alarm
    assert "Regimes()" in alarm
    lower = np.flatnonzero(fit.y < 1)
    assert f"rows {', '.join(map(str, lower[:10]))} and {lower.size - 10} more" in alarm
    assert table.loc["jump", "grade"] == "fail"
    assert table.loc["outliers", "grade"] == "pass"


@pytest.mark.slow
def test_regimes_mend_the_jump():
    fit, table = fitted(bk.Regimes(), step()[0].X, step()[0].y)
    assert table.loc["jump", "grade"] == "pass"
    assert not fit.warnings


def test_an_average_has_mended_what_a_heavy_member_has():
    models = {"plain": bk.Kriging(QUICK, nugget=0), "jump": bk.Regimes()}
    model = bk.Ensemble(models, weights=[0.6, 0.4])
    fit, table = fitted(model, step()[0].X, step()[0].y)
    assert table.loc["jump", "grade"] == "pass"
    assert fit.members["plain"].check().summary().loc["jump", "grade"] == "fail"


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_slipped_decimal_point_is_named_by_its_label(factor):
    X = square(60).set_axis([f"S{k}" for k in range(60)])
    y = 100 + 3 * smooth(X) + 0.1 * noise(60)
    y["S17"] *= factor
    fit, table = fitted(bk.Kriging(QUICK), X, y)
    (alarm,) = alarms(fit)
    assert "contradict row 'S17'," in alarm
    assert 'family="student"' in alarm
    assert list(table.loc[["skew", "jump", "noise"], "grade"]) == ["pass"] * 3


def test_outliers_do_not_hide_each_other():
    X = square(80)
    y = smooth(X) + 0.05 * noise(80) + 1.0 * X.index.isin([3, 30, 44, 71])
    assert "rows 3, 30, 44 and 71," in fitted(bk.Kriging(QUICK), X, y)[1].loc["outliers", "finding"]


def test_noise_that_varies_is_named_with_its_input_and_mended():
    X = square(120)
    y = smooth(X) + np.where(X["b"] > 0.5, 0.4, 0.05) * noise(120)
    fit, table = fitted(bk.Kriging(QUICK), X, y)
    assert re.search(
        r"(larger where 'b' is over|smaller where 'b' is up to) 0\.[345]", alarms(fit)[0]
    )
    assert "nugget=Varying(['b'])" in table.loc["noise", "remedy"]
    assert not fitted(bk.Kriging(QUICK, nugget=bk.Varying(["b"])), X, y)[0].warnings


def test_noise_that_differs_between_laboratories_is_named():
    X = square(100).assign(lab=["north", "south"] * 50)
    y = smooth(X) + np.where(X["lab"] == "south", 0.3, 0.05) * noise(100)
    table = fitted(bk.Kriging(QUICK, trend=["lab"]), X, y)[1]
    assert "where 'lab' is" in table.loc["noise", "finding"]


def test_a_rough_region_of_exact_runs_is_named():
    x = np.linspace(0, 1, 120)
    y = np.cumsum(np.where(x > 0.75, 1.0, 0.15) * noise(120))
    table = fitted(bk.Kriging(bk.Matern(0.5), nugget=0), x, y)[1]
    assert re.search(r"where 'x1' is over 0\.7", table.loc["regions", "finding"])
    assert table.loc["regions", "remedy"].startswith("Fit again with variance=Varying(['x1'])")


def test_an_exponential_response_gets_the_logarithm():
    X = np.random.default_rng(0).random((40, 3))
    fit, table = fitted(bk.Kriging(QUICK, nugget=0), X, np.exp(X @ [8, 4, 1]))
    assert 'transform="log"' in alarms(fit)[0]
    assert table.loc["skew", "grade"] == "fail"


def test_a_long_lower_tail_gets_the_shifted_log():
    X = square(70)
    table = fitted(bk.Kriging(QUICK), X, 5 - np.exp(2 * smooth(X) + 0.2 * noise(70)))[1]
    assert "towards low values" in table.loc["skew", "finding"]
    assert 'transform="shiftedlog"' in table.loc["skew", "remedy"]


def test_detection_limits_taken_for_values_are_named():
    samples = bk.datasets.missouri()
    fit, _ = fitted(bk.Kriging(QUICK, inputs=["x", "y"], transform="log"), samples, "tcdd")
    tied = (samples["tcdd"] == 0.1).sum()
    assert f"is exactly 0.1 in {tied} of 127 rows" in alarms(fit)[0]
    assert "left_censored=(y <= 0.1)" in alarms(fit)[0]


def test_rounded_values_are_no_floor():
    X = square(150)
    table = fitted(bk.Kriging(QUICK), X, np.round(4 * smooth(X) + noise(150)) + 20)[1]
    assert table.loc["ties", "grade"] == "pass"


@pytest.mark.parametrize(
    ("make", "family"),
    [
        (lambda z, rng: 1.0 * (z > 0), 'family="bernoulli"'),
        (lambda z, rng: 1.0 * rng.poisson(np.exp(z)), 'family="poisson"'),
        (lambda z, rng: np.maximum(20 * z, 0) ** 1.5, 'family="tweedie"'),
        (lambda z, rng: rng.binomial(40, 1 / (1 + np.exp(2.5 - z))) / 40, "family=Binomial("),
    ],
)
def test_values_that_cannot_occur_get_their_family(make, family):
    X = square(70)
    y = make(2 * smooth(X) - 2 + 0.4 * noise(70), np.random.default_rng(2))
    assert family in alarms(fitted(bk.Kriging(QUICK), X, y)[0])[0]


def polar(latitude):
    X = square(30)
    return pd.DataFrame({"lon": 6 * X["a"], "lat": latitude + 2 * X["b"]}), smooth(X)


@pytest.mark.parametrize("kernel", [bk.Matern(2.5, 2.0), bk.Matern(2.5, isotropic=True)])
def test_one_range_in_degrees_draws_a_warning_even_from_plug_in(kernel):
    # Between 70° and 72° a degree of longitude is 111.2·cos(latitude), or 34 to 38 km.
    with pytest.warns(bk.KrigingWarning, match="A degree east is 3[4-8] km.*Geographic"):
        bk.Kriging(kernel, nugget=0.01).plug_in(*polar(70))


@pytest.mark.parametrize(
    ("kernel", "latitude"),
    [(QUICK, 70), (bk.Geographic(QUICK), 70), (bk.Matern(2.5, isotropic=True), 5)],
)
def test_degrees_do_no_harm_elsewhere(kernel, latitude):
    fit = bk.Kriging(kernel, nugget=0.01).plug_in(*polar(latitude))
    assert fit.check().summary().loc["degrees", "grade"] == "pass"


def test_a_plane_across_the_date_line_is_named():
    X, y = polar(0)
    with pytest.warns(bk.KrigingWarning, match="date line"):
        bk.Kriging(QUICK, nugget=0.01).plug_in(X.assign(lon=(X["lon"] + 357) % 360 - 180), y)


def test_a_period_that_passes_for_noise_is_found():
    X = square(90)
    y = smooth(X) + 0.2 * np.sin(2 * np.pi * X["a"] / 0.05) + 0.1 * noise(90)
    remedy = fitted(bk.Kriging(QUICK), X, y)[1].loc["structure", "remedy"]
    period = re.search(r"Periodic\(period=([\d.]+)\).on\('a'\)", remedy)[1]
    assert float(period) == pytest.approx(0.05, rel=0.02)


def test_a_drift_between_batches_is_found_but_not_in_sorted_rows():
    X = square(80)
    y = smooth(X) + 0.1 * noise(80)
    drifting = fitted(bk.Kriging(QUICK), X, y + np.linspace(0, 0.5, 80))[1]
    assert "order of the rows" in drifting.loc["structure", "finding"]
    order = np.argsort(y + 0.0)
    in_order = fitted(bk.Kriging(QUICK), X.iloc[order], y.iloc[order])[1]
    assert in_order.loc["structure", "grade"] == "pass"


def test_too_small_a_nugget_fails_calibration():
    X = square(100)
    model = bk.Kriging(bk.Matern(2.5, 1.0), variance=1, nugget=0.1**2)
    fit, table = fitted(model, X, smooth(X) + 0.2 * noise(100))
    size = re.search(r"too narrow: the errors are ([\d.]+) times", alarms(fit)[0])[1]
    assert float(size) == pytest.approx(2 * noise(100).std(), rel=0.15)
    assert table.loc["calibration", "grade"] == "fail"


def test_right_95_percent_intervals_do_not_hide_wrong_ones_at_other_levels():
    x = np.linspace(0, 1, 400)
    errors = np.where(np.arange(400) % 20, 0.2, 2.5) * np.sign(noise(400))
    fit = bk.Kriging(bk.Matern(2.5, 5.0), variance=1, nugget=1.0).plug_in(x, errors)
    grade, finding, _ = fit.check().summary().loc["calibration"]
    assert grade == "caution"
    assert "hold 380 of 400" in finding
    assert "too wide" in finding


@pytest.mark.parametrize(("largest", "grade"), [(1.0, "pass"), (3.5, "caution")])
def test_auto_may_overstate_its_error_but_never_understate_it(largest, grade, monkeypatch):
    x = np.linspace(0, 1, 400)
    errors = np.where(np.arange(400) % 20, 0.3 * noise(400), largest * np.sign(noise(400)))
    monkeypatch.setattr(KrigingEmulator, "is_automatic", True)
    fit = bk.Kriging(bk.Matern(2.5, 5.0), variance=1, nugget=1.0).plug_in(x, errors)
    found = fit.check().summary().loc["calibration"]
    assert found["grade"] == grade
    assert "should hold" in found["finding"]


def test_a_range_that_the_data_leave_open_is_named():
    X = square(40).assign(c=square(40, seed=5)["a"])
    y = np.sin(6 * X["a"]) + np.sin(6 * X["c"]) + 0.02 * noise(40)
    fit, table = fitted(bk.Kriging(QUICK), X, y)
    assert "The data leave these open: range[b]" in table.loc["parameters", "finding"]
    assert "range[a]" not in table.loc["parameters", "finding"]
    assert table.loc["parameters", "grade"] == "pass"
    estimated = fit.model.plug_in(fit.X, fit.y).check().summary().loc["parameters"]
    assert estimated["grade"] == "caution"
    assert "range[b] is far longer" in estimated["finding"]


def test_findings_are_saved_and_follow_an_update(tmp_path):
    fit = step()[0]
    fit.save(tmp_path / "step.nc")
    loaded = bk.load(tmp_path / "step.nc")
    assert loaded.warnings == fit.warnings
    pd.testing.assert_frame_equal(loaded.check().summary(), step()[1])
    with pytest.warns(bk.KrigingWarning, match="jumps by about 2"):
        assert len(alarms(loaded.update(square(1, seed=9), [2.3]))) == 1


@pytest.mark.parametrize("kernel", [QUICK, bk.Coregional(QUICK)])
def test_each_output_has_its_own_findings(kernel):
    X = square(40)
    table = X.assign(u=smooth(X) + 0.05 * noise(40), v=smooth(X) + 0.05 * noise(40, 2))
    table.loc[5, "v"] += 2
    with pytest.warns(bk.KrigingWarning, match="v: The other rows contradict row 5,"):
        fits = bk.Kriging(kernel).fit(table, ["u", "v"], rng=0)
    assert (len(alarms(fits)), len(alarms(fits["u"])), len(alarms(fits["v"]))) == (1, 0, 1)


def test_groups_are_left_out_together():
    X = square(90).assign(batch=np.repeat(np.arange(15), 6))
    y = smooth(X) + 0.05 * noise(90)
    fit = bk.Kriging(QUICK, inputs=["a", "b"], trend=["batch"]).plug_in(X, y)
    lower, upper = fit.cross_validate(X["batch"]).interval()
    inside = np.sum((lower <= y) & (y <= upper))
    for groups in "batch", X["batch"], list(X["batch"]):
        assert f"hold {inside} of 90" in fit.check(groups).summary().loc["calibration", "finding"]
    with pytest.raises(ValueError, match="Did you mean 'batch'"):
        fit.check("bach")
    with pytest.raises(ValueError, match=r"groups must have a label for each of the 90.*got 3"):
        fit.check([1, 2, 3])


@pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
@pytest.mark.parametrize("n", [3, 4, 9, 12])
def test_a_few_rows_cannot_pass(n):
    X = square(n)
    table = bk.Kriging(QUICK, nugget=0).fit(X, smooth(X), rng=0).check().summary()
    assert table.loc["calibration", "grade"] == "caution"


def test_printing_shows_the_faults_first_and_escapes_names():
    X, y = step()[0].X, step()[0].y.rename("<b>")
    checks = bk.Kriging(QUICK, nugget=0).plug_in(X, y).check()
    assert repr(checks).splitlines()[1].startswith("jump (fail): '<b>' jumps")
    assert "&lt;b&gt;&#x27; jumps" in checks._repr_html_()


def test_a_flat_regime_is_no_floor_and_its_rows_are_not_too_well_predicted():
    X = square(60)
    y = (3 + smooth(X)) * (X["a"] < 0.6)
    fit, table = fitted(bk.Regimes(), X, y)
    assert table.loc["ties", "grade"] == "pass"
    assert stats.kstest(fit.loo().pit()[y == 0], "uniform").pvalue > 0.05
