"""Auto, Ensemble, Regimes and Varying from the command line."""

import contextlib
import html
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from front import refusal, run

import bayeskrig as bk

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(size=(20, 2)), columns=["a", "b"])
TABLE["z"] = np.exp(np.sin(4 * TABLE["a"]) + 2 * TABLE["b"] + RNG.normal(0, 0.1, 20))
FIT = "fit data.csv --response z --draws 100 --seed 0 -o fit.nc"
PAIR = "Ensemble({'plain': Kriging(Matern(2.5)), 'log': Kriging(Matern(2.5), transform='log')})"
STUDY = """
[inputs]
a = { bounds = [0, 1] }
b = { bounds = [0.001, 1], log = true }
"""


def command(text):
    outcome = run(*shlex.split(text))
    assert outcome.status == 0, outcome.err
    return outcome


def fitted(flags):
    command(f"{FIT} {flags}")
    return bk.load("fit.nc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)
    Path("study.toml").write_text(STUDY)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("pair")):
        TABLE.to_csv("data.csv", index=False)
        command(f'{FIT} --model "{PAIR}"')
    return shlex.quote(str(folder / "fit.nc"))


def test_auto_takes_its_flags_and_prints_the_finding_and_the_weights():
    flags = "--auto --study study.toml --trend constant --transform log --family gaussian"
    out, fit = command(f"{FIT} {flags} --nugget 0.01").out, bk.load("fit.nc")
    assert fit.model == bk.Auto(
        inputs=["a", "b"],
        trend="constant",
        nugget=0.01,
        transform="log",
        family="gaussian",
        log=["b"],
    )
    assert fit.finding in out
    assert all(name in out for name in ["weight", *fit.members])
    table = command("predict fit.nc data.csv --transformed").table
    np.testing.assert_allclose(table["mean"], fit.predict(TABLE).transformed.mean(), rtol=1e-6)


def test_a_gap_in_a_column_that_auto_leaves_out_drops_no_row():
    spare = TABLE["a"].mask(TABLE.index < 5)
    table = TABLE.assign(site="s", p=spare, q=spare, r=spare, z=TABLE["z"].mask(TABLE.index > 18))
    table.to_csv("data.csv", index=False)
    fit = fitted("--auto --coordinates A,B --drop-missing --trend constant --transform log")
    assert fit.inputs == fit.model.coordinates == ("A", "B")
    assert len(fit.y) == 19


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *(
            (f"--auto {flag}", flag.split()[0])
            for flag in [
                *("--kernel matern", "--nu 2.5", "--range 1", "--isotropic"),
                *("--variance 1", "--nugget-ratio 0", "--solver auto", "--neighbours 20"),
            ]
        ),
        ("--auto --no-product", "--product"),
        ("--auto --plug-in reml", "does not go with --plug-in"),
        ("--auto --coordinates a", "two axes"),
        ("--auto --coordinates a,c", "'c'"),
        ("--auto --model 'Auto()'", "does not go with --auto"),
        ("--coordinates a,b", "needs --auto"),
        ("--log a", "needs --auto"),
        ("--model 'Regimes()' --plug-in reml", "Regimes samples"),
        ("--model 'Regimes()' --nugget 0", "does not go with --nugget"),
        ("--model 'Matern()'", "Kriging(transform='log')"),
        ("--model 'Ensemble(3)'", 'Kriging(transform="log")'),
        ("--model 'print(1)'", "name in --model"),
        ("--nugget varies", "the word varying"),
        ("--nugget 'Varying([\"c\"])'", "'c'"),
        ("--variance 'Matern()'", "name in --variance"),
    ],
)
def test_a_refusal_names_its_cause(flags, cause):
    assert cause in refusal(*shlex.split(f"fit data.csv --response z -o fit.nc {flags}"))


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--nugget varying", {"nugget": bk.Varying()}),
        ("--variance \"Varying(['b'])\"", {"variance": bk.Varying(["b"])}),
        ("--range \"Varying(['b'])\"", {"kernel": bk.Matern(range=bk.Varying(["b"]))}),
        ("--kernel 'Matern(2.5, Varying())'", {"kernel": bk.Matern(2.5, bk.Varying())}),
        ("--nugget-ratio 'Choice([0.1, 0.2])'", {"nugget_ratio": bk.Choice([0.1, 0.2])}),
    ],
)
def test_a_parameter_may_vary(flags, model):
    command(f"fit data.csv --response z --inputs a --plug-in map -o fit.nc {flags}")
    assert bk.load("fit.nc").model == bk.Kriging(inputs=["a"], **model)


def test_each_member_gets_the_columns_that_it_names():
    TABLE.assign(site="s", soil=[1, 2] * 10).to_csv("data.csv", index=False)
    one = "Kriging(Matern(2.5).on('a'), trend=['factor(soil)'])"
    fit = fitted(f"--model \"Ensemble([{one}, Kriging(Matern(2.5), inputs=['b'])])\"")
    assert set(fit.X.columns) == {"a", "b", "soil"}


@pytest.mark.slow
def test_regimes_are_fitted_and_reported():
    x = np.linspace(0, 1, 16)
    pd.DataFrame({"x": x, "z": np.sin(4 * x) + 2 * (x > 0.6)}).to_csv("data.csv", index=False)
    finding = fitted("--model 'Regimes()'").finding
    assert command("predict fit.nc --at x=0.7").table["mean"][0] == pytest.approx(2.33, abs=0.02)
    command("report fit.nc -o report.html")
    assert f"<strong>Model.</strong> {finding}" in html.unescape(
        Path("report.html").read_text("utf-8")
    )


def test_an_average_predicts_as_it_does_in_python(pair):
    fit = bk.load(*shlex.split(pair))
    assert fit.weights.idxmax() == "log"
    table = command(f"predict {pair} --cell 0.5 --above 5").table
    np.testing.assert_allclose(table["median"], fit.predict(table).median(), rtol=1e-6)
    np.testing.assert_allclose(table["p_above_5"], fit.predict(table).sf(5), atol=1e-6)
    assert len(command(f"predict {pair} --at a=0.5 --at b=0.5 --block 0.2").table) == 1
    command(f"predict {pair} --cell 0.5 -o grid.nc")
    assert "same one" in refusal(*shlex.split(f"predict {pair} data.csv --transformed"))


@pytest.mark.slow
def test_an_average_suggests_runs_and_is_studied(pair):
    assert len(command(f"suggest {pair} study.toml -n 1 --criterion ei").table) == 1
    Path("study.toml").write_text(f"{STUDY}[propagate]\npaths = 40\npoints = 64\n")
    command(f"report {pair} --study study.toml -o report.html")
    assert "leading member" in Path("report.html").read_text("utf-8")
