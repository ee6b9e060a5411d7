"""Counts, censored values and totals from a shell."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from front import refusal, run
from numpy.testing import assert_allclose

import bayeskrig as bk

FIXED = "--nu", 2.5, "--range", 3, "--variance", 0.5, "--nugget", 0.05, "--seed", 0
QUICK = *FIXED, "--draws", 100, "--chains", 2, "-o", "fit.nc"
SAMPLING = {"draws": 100, "chains": 2, "rng": 0}
COUNTS = pd.DataFrame(
    {
        "x": np.arange(10.0),
        "Seconds": [10, 20, 10, 30, 10, 20, 10, 30, 10, 20],
        "n": [3, 9, 7, 25, 9, 12, 4, 6, 0, 3],
    }
)
LEVELS = [0.9, 0.4, 0.2, 0.2, 0.3, 0.8, 1.4, 2.0, 2.0, 1.1]
LOW, HIGH = np.equal(LEVELS, 0.2), np.equal(LEVELS, 2.0)


def model(**options):
    return bk.Kriging(bk.Matern(2.5, 3.0), variance=0.5, nugget=0.05, **options)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COUNTS.to_csv("counts.csv", index=False)


@pytest.fixture(scope="module")
def rate(tmp_path_factory):
    data, path = (tmp_path_factory.mktemp("rate") / name for name in ("counts.csv", "rate.nc"))
    COUNTS.to_csv(data, index=False)
    family = "--family", "poisson", "--exposure", "seconds"
    outcome = run("fit", data, "--response", "n", *family, *QUICK, "-o", path)
    assert outcome.status == 0, outcome.err
    return path


def fitted(*arguments):
    outcome = run("fit", *arguments, *QUICK)
    assert outcome.status == 0, outcome.err
    return bk.load("fit.nc")


def test_the_exposure_is_no_input(rate):
    fit = bk.load(rate)
    assert fit.model.family == bk.families.Poisson(exposure="seconds")
    assert list(fit.X.columns) == ["x"]


@pytest.mark.parametrize(
    ("flags", "family"),
    [
        ("--family binomial --trials Seconds", lambda: bk.families.Binomial("Seconds")),
        ("--family binomial --trials 30 --inputs x", lambda: bk.families.Binomial(30)),
        (
            "--family NegativeBinomial(dispersion=0.2) --exposure Seconds",
            lambda: bk.families.NegativeBinomial("Seconds", 0.2),
        ),
    ],
)
def test_flags_build_the_family(flags, family):
    fit = fitted("counts.csv", "--response", "n", *flags.split())
    assert (fit.model.family, list(fit.X.columns)) == (family(), ["x"])


def test_yes_and_no_are_a_bernoulli_response():
    found = COUNTS["n"] > 6
    COUNTS[["x"]].assign(found=np.where(found, "Yes", "No")).to_csv("found.csv", index=False)
    fit = fitted("found.csv", "--response", "found", "--family", "bernoulli")
    assert fit.y.tolist() == found.tolist()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--family poison", "Did you mean 'poisson'"),
        ("--family Matern()", "Unknown name in --family 'Matern'"),
        ("--family Choice([1,2])", "--family must be a family"),
        ("--exposure seconds", "--exposure needs --family poisson or negative-binomial"),
        ("--family poisson --trials 3", "--trials needs --family binomial, and the family is"),
        ("--family Poisson(2) --exposure seconds", "given twice"),
        ("--family poisson --exposure secnds", "Did you mean 'Seconds'"),
        ("--family poisson --exposure 1,000", "a number such as 2.5 or 1000"),
        ("--family poisson --exposure seconds --inputs x,SECONDS", "cannot also be an input"),
        ("--family binomial --inputs x", "as in --trials examined."),
        ("--left-censored seconds", "--left-censored seconds must be True or False"),
    ],
)
def test_fit_refuses(flags, cause):
    assert cause in refusal("fit", "counts.csv", "--response", "n", *flags.split(), *QUICK)


def test_a_new_count_takes_its_exposure_from_the_points_or_the_grid(rate):
    field = run("predict", rate, "--grid", "x=0:9:1", "--target", "field")
    assert "Predicted rate of n at 10 points" in field.err
    rates = field.table["mean"]
    assert_allclose(rates, bk.load(rate).predict(COUNTS[["x"]], target="field").mean())
    assert_allclose(
        run("predict", rate, "counts.csv").table["mean"] / rates, COUNTS["Seconds"], 0.05
    )
    grid = "--grid", "x=0:9:1", "--at", "seconds=300"
    counts = run("predict", rate, *grid).table
    assert counts["seconds"].tolist() == [300] * 10
    assert_allclose(counts["mean"], 300 * rates, rtol=0.05)
    assert run("predict", rate, *grid, "-o", "counts.nc").status == 0
    with xr.open_dataset("counts.nc") as file:
        assert file["seconds"].item() == 300
        assert_allclose(file["mean"], counts["mean"])


def test_a_new_count_is_refused_without_its_exposure(rate):
    Path("points.csv").write_text("x\n1\n2\n")
    message = refusal("predict", rate, "points.csv")
    assert "'seconds'. Add that column to points.csv, or give --target field" in message
    assert "--at seconds=VALUE, or give --target field" in refusal("predict", rate, "--cell", 1)
    field = "--cell", 1, "--target", "field"
    assert "Leave it out of --at" in refusal("predict", rate, *field, "--at", "seconds=3")
    assert "above 0" in refusal("predict", rate, "--cell", 1, "--at", "seconds=0")
    assert len(run("predict", rate, "points.csv", "--block", 1).table) == 2


def test_report_takes_counts(rate):
    Path("points.csv").write_text("x\n1\n2\n")
    outcome = run("report", rate, "--points", "points.csv", "-o", "report.html")
    assert outcome.status == 0, outcome.err
    assert "Poisson" in Path("report.html").read_text("utf-8")


def test_suggest_takes_counts(rate):
    Path("study.toml").write_text("[inputs]\nx = { bounds = [0, 14] }\n")
    options = "-n", 1, "--criterion", "variance", "--runs", "counts.csv"
    new = run("suggest", rate, "study.toml", *options).table
    assert list(new.columns) == ["x", "Seconds", "n"]
    assert new["x"].item() > 11


@pytest.mark.filterwarnings("ignore:The sampler has not converged")
def test_limits_in_cells_and_in_columns_give_one_fit():
    table = COUNTS[["x"]].assign(c=LEVELS)
    expected = model().fit(table, "c", left_censored=LOW, right_censored=HIGH, **SAMPLING)
    signs = np.where(LOW, "<", np.where(HIGH, ">", ""))
    cells = [f"{sign}{level}".replace(".", ",") for sign, level in zip(signs, LEVELS, strict=True)]
    table.assign(c=cells).to_csv("cells.csv", sep=";", decimal=",", index=False)
    table.assign(low=np.where(LOW, "<", ""), high=HIGH).to_csv("marks.csv", index=False)
    marks = "--left-censored", "LOW", "--right-censored", "high", "--drop-missing"
    for arguments in ["cells.csv"], ["marks.csv", *marks]:
        fit = fitted(*arguments, "--response", "c")
        assert fit.X.shape == (10, 1)
        means = fit.predict(table, target="field").mean()
        assert_allclose(means, expected.predict(table, target="field").mean())
    as_measured = model().plug_in(table, "c").predict(table).mean()
    assert (means < as_measured - 0.1)[LOW].all()
    assert (means > as_measured)[HIGH].all()


def test_limits_are_refused_as_inputs():
    Path("lab.csv").write_text("x;pcb;c\n1;<0,05;3\n2;<0,05;4\n3;<0,05;1\n4;0,3;2\n")
    for flags in [], ["--inputs", "x,pcb"], ["--inputs", "x", "--trend", "pcb"]:
        message = refusal("fit", "lab.csv", "--response", "c", *flags, *QUICK)
        assert "'pcb' must hold numbers, but has '<0.05' in lines 2, 3 and 4" in message


def test_a_limit_among_the_runs_is_a_result():
    Path("runs.csv").write_text("x,life\n0,98\n1,>100\n2,>100\n4,99\n5,failed\n7,\n9,97.5\n")
    fitted("runs.csv", "--response", "life", "--missing", "failed", "--drop-missing")
    Path("study.toml").write_text("[inputs]\nx = { bounds = [0, 9] }\n")
    options = "-n", 1, "--criterion", "variance", "--runs", "runs.csv"
    assert "1 pending, 1 failed" in run("suggest", "fit.nc", "study.toml", *options).err


def test_totals():
    fit = model().plug_in(COUNTS[["x"]], LEVELS)
    fit.save("fit.nc")
    Path("points.csv").write_text("x,zone\n1,a\n2,a\n6,b\n")
    means = fit.predict([1, 2, 6]).mean()
    sums = run("predict", "fit.nc", "points.csv", "--by", "zone", "--total").table
    assert_allclose(sums["mean"], [means[0] + means[1], means[2]])
    cells = "predict", "fit.nc", "points.csv", "--block", 3
    assert_allclose(run(*cells, "--total").table["sd"], 3 * run(*cells).table["sd"])
    assert "block total" in run(*cells, "--total").err
    assert "--total needs --block, --by or --zones" in refusal(*cells[:3], "--total")
