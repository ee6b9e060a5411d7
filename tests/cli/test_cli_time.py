"""Dates and integers on the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from front import run

import bayeskrig as bk

FIXED = "--plug-in reml --nu 2.5 --range 150,4 --variance 2 --nugget 0.0025".split()  # noqa: SIM905
STUDY = """
[inputs]
day = { bounds = [2022-03-14, 2022-12-31] }
n = { levels = [1, 2, 4] }
"""


@pytest.fixture(autouse=True)
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days, x = np.arange(0, 300, 15), np.random.default_rng(0).random(20)
    dates = pd.Timestamp("2022-03-14") + pd.to_timedelta(days, "D")
    table = pd.DataFrame({"day": dates.strftime("%d.%m.%Y"), "x": x, "v": np.sin(days / 40) + x})
    table.to_csv("survey.csv", index=False)
    done = run("fit", "survey.csv", "--response", "v", *FIXED, "-o", "fit.nc")
    assert done.status == 0, done.err


def test_a_grid_runs_over_dates():
    found = run("predict", "fit.nc", "--grid", "day=01.04.2022:15.04.2022:7", "--at", "x=0.5").table
    assert found["day"].tolist() == ["2022-04-01", "2022-04-08", "2022-04-15"]
    assert found["mean"].tolist() == pytest.approx(bk.load("fit.nc").predict(found).mean())
    hours = "day=2022-04-01 06:00:2022-04-01 08:00:1h"
    found = run("predict", "fit.nc", "--grid", hours, "--at", "x=0.5").table
    assert found["day"].tolist() == [f"2022-04-01 0{hour}:00:00" for hour in (6, 7, 8)]
    held = run("predict", "fit.nc", "--at", "day=03/04/2022", "--cell", "0.5").table
    assert held["day"].tolist() == ["2022-04-03"] * 2
    assert "2022-03-01:2022-06-01:7" in run("predict", "fit.nc", "--grid", "day=0:9:1").err


def test_netcdf_has_a_time_coordinate():
    grids = "--grid", "day=2022-04-01:2022-04-02:8h", "--grid", "x=0.2:0.8:0.3"
    assert run("predict", "fit.nc", *grids, "-o", "map.nc").status == 0
    with xr.open_dataset("map.nc") as found:
        assert list(found.indexes["day"]) == list(pd.date_range("2022-04-01", periods=4, freq="8h"))
        expected = bk.load("fit.nc").predict({"day": "2022-04-01 08:00", "x": 0.5}).mean()
        assert found["mean"].isel(day=1, x=1).item() == pytest.approx(expected.item())


def test_a_fit_remembers_the_order_that_it_was_told():
    table = pd.read_csv("survey.csv")[:12].assign(day=[f"01/{k + 1:02}/2022" for k in range(12)])
    table.to_csv("monthly.csv", index=False)
    command = "fit", "monthly.csv", "--response", "v", *FIXED, "-o", "monthly.nc"
    assert "--day-first" in run(*command).err
    assert run(*command, "--day-first").status == 0
    found = run("predict", "monthly.nc", "--at", "day=03/04/2022", "--at", "x=0.5").table
    assert found["day"].item() == "2022-04-03"


def test_designs_and_suggestions_write_dates_and_integers(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    runs = run("design", "study.toml", "-n", "6", "--method", "sobol").table
    assert runs["n"].dtype.kind == "i"
    dates = pd.to_datetime(runs["day"])
    assert dates.between("2022-03-14", "2022-12-31").all()
    runs.assign(v=dates.dt.day_of_year / 100 + runs["n"]).to_csv("runs.csv", index=False)
    assert run("fit", "runs.csv", "--response", "v", *FIXED, "-o", "runs.nc").status == 0
    options = "--criterion", "variance", "-n", "2", "--runs", "runs.csv", "--append"
    done = run("suggest", "runs.nc", "study.toml", *options)
    assert done.status == 0, done.err
    assert "pending" not in done.err
    longer = pd.read_csv("runs.csv")
    assert (len(longer), longer["n"].dtype.kind) == (8, "i")
    assert longer["day"].str.startswith("2022-").all()


def test_candidates_keep_their_integers(tmp_path):
    (tmp_path / "study.toml").write_text('[domain]\ncandidates = "sites.csv"\n')
    (tmp_path / "sites.csv").write_text("n,day\n1,14.03.2022\n5,15.06.2022\n")
    written = run("design", "study.toml", "-n", "2").out
    assert sorted(written.split()) == ["1,2022-03-14", "5,2022-06-15", "n,day"]
