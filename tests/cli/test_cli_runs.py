"""Choosing runs from the command line, with a spreadsheet as the only record."""

import numpy as np
import pandas as pd
import pytest
from front import refusal, run
from scipy.spatial.distance import pdist

import bayeskrig as bk
from bayeskrig._cli.designing import METHODS

STUDY = """
seed = 4
[output]
above = 2
[inputs]
a = { bounds = [0, 1] }
b = { bounds = [0, 1] }
"""
SQUARE = {"a": (0, 1), "b": (0, 1)}
FIT = "--response y --inputs a,b --nu 2.5 --range 1 --nugget 0 --plug-in reml --drop-missing"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path


def read(name):
    return pd.read_csv(name, engine="python")


@pytest.fixture
def runs():
    """Eight results, then a run that is pending and one that failed, and a model of them."""
    table = bk.design.sobol(10, SQUARE, rng=0).assign(note="by hand")
    table["y"] = [*(3 * table["a"] + table["b"] ** 2)[:8], None, "Failed"]
    table[["note", "b", "a", "y"]].to_csv("runs.csv", index=False)
    assert run("fit", "runs.csv", *FIT.split(), "--missing", "failed", "-o", "m.nc").status == 0
    return table[["a", "b"]]


def test_the_default_design_is_the_librarys_at_the_studys_seed():
    expected = bk.design.latin_hypercube(6, SQUARE, kind="maximin", rng=4)
    np.testing.assert_allclose(run("design", "s.toml", "-n", 6).table, expected, rtol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs(method):
    effort = ["--effort", 0.05] * (method not in ("sobol", "halton"))
    table = run("design", "s.toml", "-n", 4, "--method", method, *effort).table
    assert table.shape == (4, 2)
    assert bk.Domain(SQUARE).contains(table).all()


def test_options_reach_the_design():
    options = "--method d-optimal --trend a,a^2 --replicates --effort 0.4"
    table = run("design", "s.toml", "-n", 6, *options.split()).table
    np.testing.assert_allclose(np.sort(table["a"]), [0, 0, 0.5, 0.5, 1, 1], atol=0.01)
    options = "--method imse --kernel Gaussian([0.2,5]) --effort 0.05 --seed 1"
    expected = bk.design.for_kernel(3, SQUARE, kernel=bk.Gaussian([0.2, 5]), effort=0.05, rng=1)
    np.testing.assert_allclose(run("design", "s.toml", "-n", 3, *options.split()).table, expected)


def test_a_study_states_scales_levels_and_constraints(folder):
    (folder / "s.toml").write_text(
        """
        [inputs]
        rate = { bounds = [1, 10000], log = true }
        count = { levels = [1, 2] }
        soil = { levels = ["clay", "=sand"] }
        length = { value = 3 }
        [domain]
        constraints = ["rate <= 10 ^ (2 * count)"]
        """
    )
    table = run("design", "s.toml", "-n", 96, "--method", "sobol", "--response", "y,z").table
    assert list(table.columns) == ["rate", "count", "soil", "length", "y", "z"]
    assert table[["y", "z"]].isna().all(axis=None)
    assert set(table["soil"]) == {"clay", "'=sand"}
    # Three boxes of equal volume, which a Sobol' sequence fills equally.
    cells = table.groupby(["count", table["rate"] > 100]).size()
    assert cells.to_dict() == {(1, False): 32, (2, False): 32, (2, True): 32}


def test_a_study_states_a_polygon_or_candidates(folder):
    (folder / "s.toml").write_text("[domain]\npolygon = [[0, 0], [4, 0], [0, 3]]")
    table = run("design", "s.toml", "-n", 3, "--effort", 0.3).table
    assert pdist(table).min() > 2.99  # The corners are 3, 4 and 5 apart.
    assert (table["x"] / 4 + table["y"] / 3 <= 1).all()
    (folder / "sites.csv").write_text("id,x\n1,0\n2,1\n3,4\n4,9\n")
    (folder / "s.toml").write_text('[inputs]\nx = {}\n[domain]\ncandidates = "sites.csv"')
    assert sorted(run("design", "s.toml", "-n", 3, "--effort", 0.2).table["x"]) == [0, 4, 9]


def test_a_design_grows_in_place(folder):
    sobol = "design", "s.toml", "--method", "sobol"
    assert run(*sobol, "-n", 3, "--response", "y", "-o", "runs.csv").status == 0
    # As a spreadsheet would save it.
    saved = b"\xef\xbb\xbf" + (folder / "runs.csv").read_bytes().strip().replace(b"\n", b"\r\n")
    (folder / "runs.csv").write_bytes(saved)
    assert run(*sobol, "-n", 5, "--runs", "runs.csv", "--append").status == 0
    assert (folder / "runs.csv").read_bytes().startswith(saved + b"\r\n")
    np.testing.assert_allclose(
        read("runs.csv")[["a", "b"]], bk.design.sobol(8, SQUARE, rng=4), 1e-13
    )


@pytest.mark.parametrize(("delimiter", "decimal"), [(";", ","), (";", "."), ("\t", ",")])
def test_runs_are_appended_in_the_tables_own_dialect(folder, delimiter, decimal):
    dialect = {"sep": delimiter, "decimal": decimal}
    pd.DataFrame({"a": [0.5, 0.1], "b": [0.25, 0.75], "y": 1.5}).to_csv(
        "r.csv", index=False, **dialect
    )
    new = run("design", "s.toml", "-n", 2, "--runs", "r.csv").table
    assert run("design", "s.toml", "-n", 2, "--runs", "r.csv", "--append").status == 0
    np.testing.assert_allclose(pd.read_csv("r.csv", **dialect)[2:], new)


def test_a_table_in_another_dialect_is_left_alone(folder):
    (folder / "runs.csv").write_text(text := "a|b\n0,5|0,25\n0,1|0,75\n")
    assert "paste them in" in refusal("design", "s.toml", "-n", 2, "--runs", "runs.csv", "--append")
    assert (folder / "runs.csv").read_text() == text
    assert sorted(path.name for path in folder.iterdir()) == ["runs.csv", "s.toml"]
    assert run("design", "s.toml", "-n", 2, "--runs", "runs.csv").table.shape == (2, 2)


@pytest.mark.parametrize(
    ("arguments", "criterion"),
    [
        ("--criterion ei --maximize", bk.criteria.ExpectedImprovement(maximize=True)),
        ("--criterion U", bk.criteria.U(above=2)),
        ("--criterion ConfidenceBound(0.8)", bk.criteria.ConfidenceBound(0.8)),
    ],
)
def test_suggest_takes_pending_and_failed_runs_from_the_table(runs, arguments, criterion):
    outcome = run("suggest", "m.nc", "s.toml", "-n", 1, "--runs", "runs.csv", *arguments.split())
    expected = bk.suggest(
        bk.load("m.nc"), criterion, SQUARE, pending=runs[8:9], failed=runs[9:], rng=4
    )
    assert list(outcome.table.columns) == ["note", "b", "a", "y"]
    assert "1 pending, 1 failed" in outcome.err
    np.testing.assert_allclose(outcome.table[["a", "b"]], expected, rtol=1e-12)


@pytest.mark.slow
def test_the_cycle_repeats_no_run_and_notices_a_stale_model(runs):
    suggest = "suggest", "m.nc", "s.toml", "-n", 2, "--criterion", "variance"
    assert run(*suggest, "--runs", "runs.csv", "--append").status == 0
    table = read("runs.csv")
    table.loc[10, "y"] = "1.5"
    table.to_csv("runs.csv", index=False)
    outcome = run(*suggest, "--runs", "runs.csv", "--append")
    assert "not fitted to the results in line 12" in outcome.err
    assert "3 pending, 1 failed" in outcome.err
    assert len(read("runs.csv").drop_duplicates(["a", "b"])) == 14
    runs[:3].to_csv("other.csv", index=False)
    assert (
        "3 pending, 3 failed"
        in run(*suggest, "--pending", "other.csv", "--failed", "other.csv").err
    )


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        (STUDY, "--method maximum", "Did you mean 'maximin'"),
        (STUDY, "--method sobol --trend linear", "--trend does not apply to --method sobol"),
        (STUDY, "--method imse --kernel 3", "--kernel must be"),
        (STUDY, "--append", "--append adds to the table of --runs"),
        (STUDY, "--sheet one", "need --runs"),
        (STUDY, "--response a", "already the name of an input"),
        (STUDY, "-o runs.xlsx", "ending of --output"),
        ("", "", "Give bounds, levels, a law or a value for each input"),
        (STUDY + 'c = { unit = "m" }', "", "a value for 'c'"),
        (STUDY + "c = { bounds = [0, 1], log = true }", "", "log in [inputs.c] needs finite"),
        (STUDY + 'c = { levels = [1, "u"] }', "", "levels in [inputs.c] must be"),
        (STUDY + '[domain]\nconstraint = ["a < b"]', "", "Did you mean 'constraints'"),
        (STUDY + '[domain]\nconstraints = ["a > 2"]', "", "The domain is empty"),
        (STUDY + "[domain]\npolygon = [1, 2]", "", "polygon in [domain] must be"),
        (STUDY + '[domain]\ncandidates = "../x.csv"', "", "beside the study file"),
    ],
)
def test_design_refuses(folder, study, arguments, message):
    (folder / "s.toml").write_text(study)
    assert message in refusal("design", "s.toml", "-n", 3, *arguments.split())


def test_suggest_refuses(runs, folder):
    (folder / "typo.csv").write_text("a,b,y\n0.1,0.2,3\n0.3,0.4,4\n0.5,0.6,l.5\n")
    for arguments, message in [
        ("--criterion best", "Unknown criterion 'best'"),
        ("--criterion variance --maximize", "--maximize does not apply"),
        ("--criterion sur --above 1 --below 0", "needs one limit"),
        ("--criterion U(above=1) --above 2", "options go inside"),
        ("--criterion Matern()", "Unknown name in --criterion"),
        ("--runs runs.csv -o runs.csv", "would overwrite"),
        ("--runs typo.csv", "'l.5'"),
    ]:
        assert message in refusal("suggest", "m.nc", "s.toml", "-n", 1, *arguments.split())


def test_results_are_never_overwritten(runs, folder):
    before = (folder / "runs.csv").read_bytes()
    for command in ["design", "s.toml"], ["suggest", "m.nc", "s.toml"]:
        assert "--runs runs.csv --append" in refusal(*command, "-n", 2, "-o", "runs.csv")
    assert (folder / "runs.csv").read_bytes() == before
    for _ in range(2):
        assert run("design", "s.toml", "-n", 3, "--response", "y", "-o", "new.csv").status == 0


def test_a_run_stays_failed_under_the_flags_of_fit(runs):
    done = run("suggest", "m.nc", "s.toml", "-n", 1, "--runs", "runs.csv", "--missing", "failed")
    assert "1 pending, 1 failed" in done.err


def test_fit_takes_inputs_labels_and_scales_from_the_study(folder):
    (folder / "s.toml").write_text(
        '[inputs]\nk = { bounds = [1e-8, 1], log = true }\nalloy = { levels = ["304", "316"] }'
    )
    table = run("design", "s.toml", "-n", 12).table
    table.assign(y=np.log(table["k"]) + (table["alloy"] == 316), note="ok").to_csv("runs.csv")
    flags = "--response y --study s.toml --nugget 0 --plug-in map -o m.nc"
    assert run("fit", "runs.csv", *flags.split()).status == 0
    fit = bk.load("m.nc")
    assert set(fit.X["alloy"]) == {"304", "316"}
    found = fit.predict({"k": 1e-5, "alloy": "316"}).mean()
    assert found == pytest.approx(np.log(1e-5) + 1, abs=0.05)


def test_candidates_keep_their_names_and_are_known_when_rounded(folder):
    sites = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["x", "y"])
    sites.set_axis([f"S{k}" for k in range(20)]).to_csv("sites.csv", index_label="site")
    (folder / "s.toml").write_text('[inputs]\nx = {}\ny = {}\n[domain]\ncandidates = "sites.csv"')
    command = "design", "s.toml", "-n", 8, "--method", "sobol"
    first = run(*command).table
    np.testing.assert_allclose(first[["x", "y"]], sites.loc[first["site"].str[1:].astype(int)])
    first.round(3).to_csv("runs.csv", index=False)
    assert set(run(*command, "--runs", "runs.csv").table["site"]).isdisjoint(first["site"])


def test_a_key_under_the_wrong_table_is_told_its_place(folder):
    (folder / "s.toml").write_text(STUDY + 'constraints = ["a < b"]')
    assert "Move it under [domain]" in refusal("design", "s.toml", "-n", 2)


def test_the_solver_and_a_reports_limit_are_flags(runs, folder):
    flags = [*FIT.split(), "--missing", "failed", "--solver", "vecchia", "--neighbours", 5]
    assert run("fit", "runs.csv", *flags, "-o", "v.nc").status == 0
    assert (bk.load("v.nc").solver, bk.load("v.nc").model.neighbours) == ("vecchia", 5)
    assert run("report", "m.nc", "--points", "runs.csv", "--above", 2, "-o", "r.html").status == 0
    assert "P(above 2)" in (folder / "r.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:With only 5 runs of")
def test_suggest_chooses_levels_from_a_table_with_a_column_for_each():
    table = bk.design.sobol(12, SQUARE, rng=0)
    table["coarse"] = np.sin(5 * table["a"]) + table["b"]
    table["fine"] = (2 * table["coarse"] + table["a"])[:5]
    kernel = bk.MultiFidelity(bk.Matern(2.5, range=0.5), bk.Matern(2.5, range=3), scale=2)
    bk.Kriging(kernel, nugget=0).plug_in(table, ["coarse", "fine"]).save("m.nc")
    table.to_csv("runs.csv", index=False)
    suggest = ["suggest", "m.nc", "s.toml", "-n", 2, "--runs", "runs.csv", "--costs"]
    assert "as in coarse=1,fine=10" in run(*suggest, "1,10").err
    suggest.append("coarse=1,fine=10")
    assert "needs a column 'level'" in run(*suggest, "--append").err

    table.assign(level="").to_csv("runs.csv", index=False)
    assert run(*suggest, "--append").status == 0
    fits, costs = bk.load("m.nc"), {"coarse": 1, "fine": 10}
    first = bk.suggest(fits, "imse", SQUARE, n=2, costs=costs, rng=4)
    assert read("runs.csv")["level"][12:].tolist() == first["level"].tolist()
    second = bk.suggest(fits, "imse", SQUARE, n=2, costs=costs, pending=first, rng=4)
    outcome = run(*suggest)
    assert "2 pending" in outcome.err
    np.testing.assert_allclose(outcome.table[["a", "b"]], second[["a", "b"]], atol=1e-6)
