"""`fit` and `predict` give what the library gives, or one line that names the cause."""

import os
import subprocess
import sys

import front
import numpy as np
import pandas as pd
import pytest
from front import refusal, run

import bayeskrig as bk
from bayeskrig._cli.terminal import with_flags

FIXED = "--nu", 2.5, "--range", 2, "--variance", 1, "--nugget", 0.1, "--plug-in", "reml"
FIT = "fit", "data.csv", "--response", "z", "-o", "new.nc"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bk.datasets.topo().to_csv("data.csv", index=False)
    return tmp_path


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "topo.nc"
    kriging = bk.Kriging(bk.Matern(2.5, 2.0), variance=3000.0, nugget=50.0)
    kriging.plug_in(bk.datasets.topo(), "z").save(path)
    return path


@pytest.mark.floors
def test_help_imports_nothing_numerical():
    code = (
        "import sys; from bayeskrig._cli import main; main(['fit', '--help']); "
        "sys.exit('numpy' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert b"header-row" in done.stdout.replace(b"\x1b[0m\x1b[1;36m", b"")


def test_version():
    assert run("--version") == (0, f"bayeskrig {bk.__version__}\n", "")


def test_a_mean_that_does_not_exist_is_explained():
    wild = pd.DataFrame({"x": range(6), "z": [1, 90, 3, 0.02, 40, 0.5]})
    bk.Kriging(bk.Exponential(1), nugget_ratio=1, transform="log").fit(wild, "z").save("wild.nc")
    err = run("predict", "wild.nc", "--grid", "x=0:5:1").err
    assert "do not exist" in err
    assert "Use the columns median, lower and upper, or --transformed" in err


@pytest.mark.floors
def test_fit_builds_the_model_that_the_flags_describe():
    flags = "--nu", "1.5,2.5", "--range", "2,3", "--product", "--nugget-ratio", 0.01, "--seed", 7
    status, out, err = run(*FIT, *flags, "--trend", "x,x*y", "--transform", "log", "--draws", 50)
    assert (status, err) == (0, "Wrote new.nc (seed 7).\n")
    assert "coefficients[x*y]" in out
    kernel = bk.Matern(bk.Choice([1.5, 2.5]), [2, 3], product=True)
    expected = bk.Kriging(kernel, trend=["x", "x*y"], nugget_ratio=0.01, transform="log")
    assert bk.load("new.nc").model == expected

    status, out, err = run("predict", "new.nc", "data.csv")
    assert "not exist" not in err
    assert np.isfinite(run("predict", "new.nc", "data.csv").table[["mean", "sd"]]).all(axis=None)
    logs = run("predict", "new.nc", "data.csv", "--transformed").table
    np.testing.assert_allclose(
        logs["median"], np.log(run("predict", "new.nc", "data.csv").table["median"])
    )


def test_fit_has_the_defaults_of_the_library(monkeypatch):
    def stop(model, *_, **options):
        raise ValueError(f"{model == bk.Kriging()} {options}")

    monkeypatch.setattr(bk.Kriging, "fit", stop)
    defaults = {"noise_variance": None, "gradients": None, "drop_missing": False}
    assert refusal(*FIT) == f"error: True {defaults}"


@pytest.mark.floors
def test_predict_writes_the_points_and_then_the_library_numbers(model):
    table = run("predict", model, "data.csv", "--level", 0.8, "--above", 800, "--below", -1.5).table
    prediction = bk.load(model).predict(bk.datasets.topo())
    expected = bk.datasets.topo().join(prediction.to_frame(0.8))
    expected = expected.assign(**{"p_above_800": prediction.sf(800), "p_below_-1.5": 0.0})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def test_field_has_less_variance_by_the_nugget(model):
    point = "predict", model, "--at", "x=1", "--at", "Y=2"
    observation, field = run(*point).table, run(*point, "--target", "field").table
    np.testing.assert_allclose(observation["sd"] ** 2 - field["sd"] ** 2, 50)


def test_other_columns_are_echoed_safely_and_keep_their_names(model, folder):
    (folder / "points.csv").write_text("y,id,x,mean\n1,007,2,=cmd()\n")
    header, row = run("predict", model, "points.csv").out.splitlines()
    assert header.startswith("y,id,x,mean,predicted_mean,predicted_sd")
    assert row.startswith("1,007,2,'=cmd(),")


def test_categories_and_known_noise_reach_the_model():
    data = bk.datasets.topo().assign(zone=lambda t: 1 + (t["x"] > 3), error=4.0)
    data.to_csv("data.csv", index=False)
    run(*FIT, *FIXED, "--trend", "factor(ZONE)", "--noise-variance", "error")
    kriging = bk.Kriging(bk.Matern(2.5, 2.0), trend=["factor(zone)"], variance=1.0, nugget=0.1)
    expected = kriging.plug_in(data, "z", noise_variance="error").predict(data).mean()
    np.testing.assert_allclose(run("predict", "new.nc", "data.csv").table["mean"], expected)


def test_decimal_commas_are_read_and_a_cell_without_a_number_is_refused(folder):
    path = folder / "data.csv"
    path.write_text("x;y;z\n0,5;1,0;3,1\n2,5;0,2;1,7\n1,5;2,0;<LOD\n", "utf-8-sig")
    message = refusal(*FIT, *FIXED)
    assert "'<LOD' in column 'z', line 4" in message
    assert "--missing '<LOD'" in message
    assert "--drop-missing" in refusal(*FIT, *FIXED, "--missing", "<LOD")
    assert "Dropped 1 of 3" in run(*FIT, *FIXED, "--missing", "<LOD", "--drop-missing").err
    path.write_text(path.read_text("utf-8").replace("<LOD", "-9999"), "utf-8")
    assert "give --missing -9999." in run(*FIT, *FIXED).err
    assert bk.load("new.nc").X.iloc[-1].tolist() == [1.5, 2.0]


def test_terminal_shows_markup_and_control_characters_as_text():
    name = "[red]a[/x] :smile: \u202e\x9b2J"
    pd.DataFrame({name: [0.0, 1, 2], "z": [1.0, 3, 2]}).to_parquet("data.csv")
    status, out, _ = run(*FIT, *FIXED)
    assert status == 0
    assert "range[[red]a[/x] :smile: " in out
    texts = out, refusal("fit", "no\x1b[2J.csv", *FIT[2:]), refusal(*FIT, "\x1b[2J")
    assert all(text.replace("\n", "").isprintable() for text in texts)


def test_only_options_are_respelt_as_flags():
    message = "The file's cell 'text=1' needs header_row=2 or sheet='Top soil', or inputs=[...]."
    assert with_flags(message) == (
        "The file's cell 'text=1' needs --header-row 2 or --sheet 'Top soil', or --inputs."
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--inputs x,yy", "Did you mean 'y'"),
        ("--trend __import__('os')", "Cannot read the term"),
        ("--kernel matren", "Did you mean 'matern'"),
        ("--kernel gaussian --nu 2", "--nu does not apply"),
        ("--range far", "--range takes positive numbers"),
        ("--range 1,2,3", "one for each input"),
        ("--nugget -1", "nugget must be 0 or more"),
        ("--nugget lots", "--nugget"),
        ("--plug-in reml --draws 10", "--draws belongs to sampling"),
        ("--plug-in remel", "Did you mean 'reml'"),
        ("--text zone", "Unknown column 'zone'"),
        ("--sheet Data", "--sheet Data does not apply"),
        ("-o nowhere/new.nc", "folder does not exist"),
        ("-o data.csv", "would overwrite 'data.csv'"),
    ],
)
def test_fit_names_the_cause(flags, cause, folder):
    assert cause in refusal(*FIT, *flags.split())
    assert [path.name for path in folder.iterdir()] == ["data.csv"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "either a table of POINTS"),
        ("data.csv --cell 1", "either a table of POINTS"),
        ("absent.csv", "no file 'absent.csv'"),
        ("data.csv --level 95", "between 0 and 1"),
        ("data.csv -o out.xlsx", "'.csv', '.nc', '.tif'"),
        ("data.csv -o out.tif", "regular grid"),
        ("data.csv --crs 4326", "CSV cannot hold it"),
        ("data.csv --transformed", "fitted with --transform"),
        ("--grid x=0:5:1", "needs values of 'y'"),
        ("--grid x=5:0:1", "LOW:HIGH:STEP"),
        ("--grid 0:5:1", "column's name"),
        ("--cell 1 --at x=far", "must hold numbers"),
        ("--cell 1e-4", "the limit"),
        ("--cell 1e-320", "the limit"),
        ("--cell 1 -o out.tif --crs EPSG:1", "--crs takes a known code"),
    ],
)
def test_predict_names_the_cause(flags, cause, model):
    assert cause in refusal("predict", model, *flags.split())


def test_a_table_is_not_a_model():
    assert "not a bayeskrig model" in refusal("predict", "data.csv", "data.csv")


def test_a_failed_write_leaves_the_old_file(model, folder, monkeypatch):
    def fail(_, path):
        path.write_text("half")
        raise OSError("The disk is full.")

    monkeypatch.setattr("bayeskrig._cli.destination.write_csv", fail)
    (folder / "out.csv").write_text("old")
    assert "disk is full" in refusal("predict", model, "data.csv", "-o", "out.csv")
    assert {path.name for path in folder.iterdir()} == {"data.csv", "out.csv"}
    assert (folder / "out.csv").read_text() == "old"


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bayeskrig", "--version"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_report_runs_the_study(folder):
    front.cube().save("cube.nc")
    laws = "".join(f"[inputs.{name}]\nbounds = [0, 1]\nunit = 'furlong'\n" for name in "abc")
    (folder / "study.toml").write_text(f"title = 'Cube'\n{laws}[sobol]\npaths = 40\n")
    status, out, _ = run("report", "cube.nc", "--study", "study.toml", "-o", "cube.html")
    assert (status, out[:6]) == (0, "Cube. ")
    page = (folder / "cube.html").read_text("utf-8")
    assert all(text in page for text in ("Sobol indices of out", "furlong", "paths = 40"))
