"""Dates from the command line: the flags that settle them, and how they are written out."""

import numpy as np
import pandas as pd
import pytest
from front import refusal, run

MODEL = "--response z --inputs day --nu 2.5 --range 30 --variance 1 --nugget 0 --plug-in reml"
FIT = "fit", "visits.csv", *MODEL.split(), "-o", "m.nc"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "visits.csv").write_text("day,z\n01/02/2022,1\n03/04/2022,2\n05/06/2022,4\n")
    return tmp_path


def test_ambiguous_dates_are_refused_with_the_flags():
    assert "Say which with --day-first or --month-first if" in refusal(*FIT)


@pytest.mark.parametrize(
    ("flag", "second"), [("--day-first", "2022-04-03"), ("--month-first", "2022-03-04")]
)
def test_the_flags_settle_the_order(folder, flag, second):
    assert run(*FIT, flag).status == 0
    (folder / "new.csv").write_text(f"day\n{second}\n")
    np.testing.assert_allclose(run("predict", "m.nc", "new.csv").table["mean"], [2])

    again = run("predict", "m.nc", "visits.csv", flag).table
    np.testing.assert_allclose(again["mean"], [1, 2, 4])
    assert again["day"].tolist() == pd.read_csv("visits.csv")["day"].tolist()


def test_a_run_is_suggested_on_the_day_that_has_none(folder):
    days = ["2022-02-01", "2022-04-03", "2022-06-05", "2022-09-20"]
    (folder / "s.toml").write_text(f"[inputs]\nday = {{ levels = {days} }}\n")
    assert run(*FIT, "--day-first").status == 0
    options = "-n 1 --criterion variance --runs visits.csv --append --day-first"
    outcome = run("suggest", "m.nc", "s.toml", *options.split())
    assert outcome.status == 0, outcome.err
    assert (folder / "visits.csv").read_text().endswith("05/06/2022,4\n20/09/2022,\n")
