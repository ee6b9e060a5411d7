"""Dates go in as days, and come back as dates."""

import datetime as dt
import json
from pathlib import Path

import h5py
import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayeskrig as bk
from bayeskrig._io.frames import Time, days
from bayeskrig.sklearn import KrigingRegressor

START = pd.Timestamp("2022-03-14")
_rng = np.random.default_rng(0)
NUMBERED = pd.DataFrame({"day": np.sort(_rng.choice(365, 70, False)), "x": _rng.random(70)})
NUMBERED["v"] = np.sin(NUMBERED["day"] / 40) + NUMBERED["x"] + _rng.normal(0, 0.05, 70)
DATES = START + pd.to_timedelta(NUMBERED["day"], "D")
DATED = NUMBERED.assign(day=DATES)
FIXED = {"kernel": bk.Matern(2.5, [150, 4]), "variance": 2, "nugget": 0.0025}
MODEL = bk.Kriging(**FIXED, inputs=["day", "x"], trend="linear")
YEAR = {"day": ("2022-03-14", "2023-03-13"), "x": (0, 1)}
FORMS = {
    "typed": DATES,
    "seconds": DATES.dt.as_unit("s"),
    "zoned": DATES.dt.tz_localize("Asia/Tokyo"),
    "objects": DATES.dt.date,
    "periods": DATES.dt.to_period("D"),
    "arrow": DATES.astype("date32[pyarrow]"),
    "durations": DATES - START,
    **{f: DATES.dt.strftime(f) for f in ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%Y"]},
}


@pytest.fixture(scope="module")
def fit():
    return MODEL.plug_in(DATED, "v")


@pytest.fixture(scope="module")
def numbered():
    return MODEL.plug_in(NUMBERED, "v")


def test_text_dates_are_fitted_as_well_as_day_numbers():
    model, text = bk.Kriging(bk.Matern(2.5)), DATED.assign(day=FORMS["%d.%m.%Y"])
    dated, plain = (model.plug_in(table, "v", starts=2) for table in (text, NUMBERED))
    errors = [np.sqrt(np.mean(one.loo().residuals() ** 2)) for one in (dated, plain)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)
    assert errors[0] < 0.07


@pytest.mark.floors
@pytest.mark.parametrize("form", FORMS)
def test_every_form_predicts_as_day_numbers_do(form, numbered, tmp_path):
    table = DATED.assign(day=FORMS[form])
    fitted = MODEL.plug_in(table[:60], "v").update(table[60:], "v")
    assert fitted.predict(table).mean() == pytest.approx(numbered.predict(NUMBERED).mean())
    assert (fitted.X["day"] - fitted.X["day"][0]).equals((DATES - DATES[0]).dt.as_unit("us"))
    fitted.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.X, fitted.X)
    assert loaded.predict(table[:1]).mean() == fitted.predict(table[:1]).mean()


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.datetimes(dt.datetime(1800, 1, 1), dt.datetime(2140, 1, 1)))
def test_days_keep_every_microsecond(moment):
    number = days(pd.Series([moment]))
    assert number[0] == pytest.approx((moment - dt.datetime(1970, 1, 1)) / dt.timedelta(1))
    assert Time().from_days(number)[0] == moment


def test_a_trend_term_and_a_derivative_are_per_day():
    table = DATED.assign(v=0.25 * NUMBERED["day"], day=FORMS["%Y-%m-%d"])
    line = bk.Kriging(**FIXED, trend=["day"]).plug_in(table, "v")
    assert line.predict(table[:1], derivative="day").mean() == pytest.approx([0.25])


def test_new_text_follows_the_order_of_the_fit(fit):
    for form, meant in ("%d.%m.%Y", "2022-04-03"), ("%m/%d/%y", "2022-03-04"):
        own = MODEL.plug_in(DATED.assign(day=FORMS[form]), "v")
        found = own.predict({"day": "03/04/2022", "x": 0.5}).mean()
        assert found == pytest.approx(fit.predict({"day": meant, "x": 0.5}).mean())
    with pytest.raises(ValueError, match=r"'03/04/2022'.*day_first=True"):
        fit.predict({"day": "03/04/2022", "x": 0.5})


@pytest.mark.floors
def test_time_zones(fit):
    tokyo = MODEL.plug_in(pl.from_pandas(DATED.assign(day=FORMS["zoned"])), "v")
    assert str(tokyo.X["day"].dt.tz) == "Asia/Tokyo"
    expected = fit.predict({"day": "2022-06-01 09:00", "x": 0.5}).mean()
    for moment in "2022-06-01 09:00", "2022-06-01T00:00Z":
        assert tokyo.predict({"day": moment, "x": 0.5}).mean() == pytest.approx(expected)
    with pytest.raises(ValueError, match="has a time zone"):
        fit.predict({"day": "2022-06-01T00:00Z", "x": 0.5})
    assert str(bk.suggest(tokyo, "variance", YEAR, rng=0)["day"].dt.tz) == "Asia/Tokyo"


def test_numbers_and_dates_do_not_mix(fit, numbered):
    for call in (
        lambda: fit.predict(NUMBERED),
        lambda: fit.update(NUMBERED, "v"),
        lambda: bk.suggest(fit, "variance", {"day": (0, 365), "x": (0, 1)}),
        lambda: bk.propagate(fit, {"day": stats.norm(100, 5), "x": (0, 1)}),
    ):
        with pytest.raises(ValueError, match=r"'day' must hold dates.*plain numbers"):
            call()
    for form in "typed", "%Y-%m-%d":
        with pytest.raises(ValueError, match="'day' holds dates, but must hold plain numbers"):
            numbered.predict(DATED.assign(day=FORMS[form]))
    with pytest.raises(ValueError, match="has dates without a time zone for 'day'"):
        bk.suggest(numbered, "variance", YEAR)
    with pytest.raises(ValueError, match="'soon' in row 3"):
        MODEL.plug_in(DATED.assign(day=FORMS["%Y-%m-%d"].mask(DATED.index == 3, "soon")), "v")
    with pytest.raises(ValueError, match="missing or infinite: 'day' in row 3"):
        MODEL.plug_in(DATED.assign(day=DATES.mask(DATED.index == 3)), "v")


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": bk.Matern(2.5, 1), "inputs": ["x"], "trend": ["factor(day)"]},
        {"kernel": bk.Matern(2.5, 1).on("x") * bk.Categorical(0.5).on("day")},
        {"kernel": bk.Matern(2.5, 1) * bk.Categorical(0.5)},
    ],
)
def test_dates_that_are_asked_for_as_categories(options):
    visits = ["14.03.2022", "15.04.2022"]
    fitted = bk.Kriging(**options, variance=1, nugget=1).plug_in(DATED.assign(day=visits * 35), "v")
    assert set(fitted.X["day"]) == set(visits)
    assert len(bk.suggest(fitted, "variance", {"day": [*visits, visits[0]], "x": 0.5}, 2)) == 2
    typed, text = ({"day": [day], "x": [0.5]} for day in (START, visits[0]))
    assert fitted.predict(typed).mean() == fitted.predict(text).mean()


def test_extrapolation_names_dates(fit):
    with pytest.warns(bk.KrigingWarning, match=f"from {DATES.min():%F} to {DATES.max():%F}"):
        fit.predict({"day": "2030-01-01", "x": 0.5})


@pytest.mark.floors
def test_grids_and_averages(fit, numbered):
    grid = fit.predict_grid(xr.Dataset(coords={"day": DATES[:3].to_numpy(), "x": [0.2, 0.8]}))
    plain = numbered.predict_grid({"day": NUMBERED["day"][:3].to_numpy(), "x": [0.2, 0.8]})
    assert grid["day"].dtype.kind == "M"
    assert grid["mean"].to_numpy() == pytest.approx(plain["mean"].to_numpy())
    month = fit.average(DATED[30:32], size={"day": pd.Timedelta(days=30)}).summary()
    pd.testing.assert_frame_equal(
        month, numbered.average(NUMBERED[30:32], size={"day": 30}).summary()
    )


def test_only_fits_with_dates_need_the_second_format(fit, numbered, tmp_path):
    for one, version in (numbered, 1), (fit, 2):
        one.save(tmp_path / "fit.nc")
        with h5py.File(tmp_path / "fit.nc") as file:
            assert file["bayeskrig"].attrs["format"] == version


@pytest.mark.parametrize("method", ["latin_hypercube", "maximin", "for_kernel", "for_trend"])
def test_designs_give_dates_and_integers(method):
    domain = YEAR | {"n": [1, 2, 4], "pair": bk.Choice([3, 5]), "fixed": 7, "f": [1.0, 2.0, 3.0]}
    first = bk.design.sobol(4, domain, rng=0)
    options = {"existing": first.astype({"n": float, "day": str}), "effort": 0.05, "rng": 0}
    runs = getattr(bk.design, method)(6, domain, **options)
    assert "".join(dtype.kind for dtype in runs.dtypes) == "Mfiiif"
    pd.testing.assert_frame_equal(runs[:4], first)
    assert runs["day"].between(*YEAR["day"]).all()
    assert bk.Domain(domain).contains(runs).all()


def test_other_domains_of_dates_and_integers():
    slices = bk.design.latin_hypercube(5, {"t": (START, "2022-03-24")}, kind="centred", rng=0)
    assert sorted(slices["t"].dt.day) == [15, 17, 19, 21, 23]
    mondays = pd.date_range(START, periods=5, freq="7D")
    runs = bk.Domain({"t": mondays, "n": stats.randint(1, 9)}).sample(9, rng=0)
    assert runs["t"].isin(mondays).all()
    assert runs["n"].dtype.kind == "i"
    candidates = DATED[["day"]].assign(n=range(70))
    chosen = bk.design.sobol(4, candidates, rng=0)
    pd.testing.assert_frame_equal(chosen, candidates.loc[chosen.index].astype({"day": "M8[us]"}))
    stay = bk.Domain({"a": YEAR["day"], "b": YEAR["day"]}, constraints="b - a >= 300").sample(9)
    assert (stay["b"] - stay["a"]).min() >= pd.Timedelta(days=300)
    late = bk.Domain(YEAR, constraints="day >= 2023-02-01").sample(9, rng=0)
    assert late["day"].min() >= pd.Timestamp("2023-02-01")
    with pytest.raises(ValueError, match=r"in order.*2023-03-13"):
        bk.Domain({"t": YEAR["day"][::-1]})


def test_suggestions_match_those_in_day_numbers(fit, numbered):
    dated = bk.suggest(fit, "variance", DATED.assign(x=0.5), 2, rng=0)
    plain = bk.suggest(numbered, "variance", NUMBERED.assign(x=0.5), 2, rng=0)
    assert dated["day"].tolist() == DATES[plain.index].tolist()


def test_a_loop_keeps_dates_and_integers_in_its_journal(tmp_path):
    seen = []

    def simulator(points):
        seen.append(points[0, 0])
        return (points[0, 0] - START).days / 100 + points[0, 1]

    options = {"initial": 5, "model": bk.Kriging(**FIXED), "plug_in": "reml", "rng": 0}
    domain, journal = {"day": YEAR["day"], "n": [1, 2, 3]}, tmp_path / "runs.jsonl"
    first = bk.minimize(simulator, domain, budget=6, journal=journal, **options)
    again = bk.minimize(simulator, domain, budget=7, journal=journal, **options)
    pd.testing.assert_frame_equal(again.runs[:6], first.runs)
    assert again.runs["day"].tolist() == seen
    assert again.runs["n"].dtype.kind == "i"
    assert again.x["day"] in seen
    assert "day" in repr(again)


def test_integer_levels_reach_a_simulator_as_floats_did():
    options = {"budget": 5, "initial": 4, "model": bk.Kriging(**FIXED), "plug_in": "reml"}
    study = bk.explore(
        lambda x: x[:, 0] ** -1, "variance", dict.fromkeys("ab", range(1, 5)), **options
    )
    assert study.runs["y"].tolist() == (1 / study.runs["a"]).tolist()
    assert bk.suggest(study.fit, "variance", {"a": [1, 2, 3], "b": 2})["a"].dtype.kind == "i"


def test_laws_of_dates(fit, numbered, tmp_path):
    plain = {"day": (0, 364), "x": (0, 1)}
    dated, expected = (
        bk.main_effects(one, laws, "day", grid=3, paths=40, points=64, rng=0)
        for one, laws in [(fit, YEAR), (numbered, plain)]
    )
    assert dated.curve("day")["mean"].tolist() == pytest.approx(list(expected.curve("day")["mean"]))
    assert dated.curve("day").index[1] == START + pd.Timedelta(days=182)
    assert "2022-" in repr(dated)
    plan = bk.certify(fit, YEAR, runs=5, above=1.8, rng=0)
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["format"].endswith("2")
    assert plan.points["day"].between(*YEAR["day"]).all()
    pd.testing.assert_frame_equal(
        bk.CertificationPlan.load(tmp_path / "plan.json").points, plan.points
    )


def test_dates_as_the_conditions_of_a_calibration(fit):
    truth = DATED[10:60:10].assign(x=0.4)
    measured = fit.predict(truth).mean()
    options = {"noise_sd": 0.02, "discrepancy": {"sd": 0.01, "range": 1}, "draws": 200, "rng": 0}
    found = bk.calibrate(fit, truth[["day"]].astype(str), measured, {"x": (0, 1)}, **options)
    assert found.summary().loc["x", "median"] == pytest.approx(0.4, abs=0.02)


def test_scikit_learn(fit):
    regressor = KrigingRegressor(MODEL, method="reml").fit(DATED[["day", "x"]], DATED["v"])
    assert regressor.predict(DATED[["day", "x"]]) == pytest.approx(fit.predict(DATED).mean())


def test_axes_show_dates(fit):
    axes = [
        bk.plots.curve(fit, "day", span=("2022-04-01", "2022-12-01"), paths=2),
        bk.plots.slices(fit, at={"day": "2022-06-01"})[0],
        bk.plots.prediction_map(fit),
        bk.excursion(fit, DATED, above=1, rng=0).plot(),
    ]
    for ax in axes:
        assert isinstance(ax.xaxis.get_major_formatter(), matplotlib.dates.ConciseDateFormatter)
        assert matplotlib.dates.num2date(ax.get_xlim()[0]).year == 2022
    assert "day = 2022-06-01" in bk.plots.curve(fit, "x", at={"day": "1 June 2022"}).get_title()
    plt.close("all")


def test_the_report_gives_dates(fit, tmp_path):
    page = bk.report(fit, tmp_path / "report.html", points=DATED[5:7]).read_text()
    assert f">{DATES.min():%F}<" in page
    assert f">{DATES[5]:%F}<" in page


def test_a_plan_with_dates_saved_by_a_release_still_opens():
    plan = bk.CertificationPlan.load(Path(__file__).parents[1] / "saved/plan-2.json")
    assert plan.points["day"].iloc[1] == pd.Timestamp("2022-06-09 14:55:28.178227")
    assert plan.conclude([1.9, 1.7, 1.85, 1.75, 1.79]).failures == 2


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%dT%H", "%d.%m.%Y %H.%M", "%Y年%m月%d日", "%a %b %d %H:%M:%S %Y", "%d:%m", "%j days"],
)
def test_time_in_an_unread_spelling_does_not_become_categories_in_silence(spelling):
    visits = DATED.assign(day=DATES.dt.to_period("M").dt.start_time.dt.strftime(spelling))
    model = bk.Kriging(bk.Matern(2.5, 4), inputs=["day", "x"], nugget_ratio=0.01)
    with pytest.warns(bk.KrigingWarning, match="'day' counts as categories.*pd.to_datetime"):
        model.plug_in(visits, "v")
    assert not model.plug_in(visits.astype({"day": "category"}), "v").warnings


def test_a_text_input_with_a_label_for_each_row_is_named():
    model = bk.Kriging(bk.Matern(2.5, 4), inputs=["day", "x"], nugget_ratio=0.01)
    with pytest.warns(bk.KrigingWarning, match="'day' has another label in every row"):
        model.plug_in(DATED.assign(day=DATES.dt.strftime("day %j of %Y")), "v")
    assert not model.plug_in(DATED.assign(day=DATES.dt.strftime("%A")), "v").warnings
