"""`--append` to tables whose lines hold more than the named columns."""

import gzip

import numpy as np
import pandas as pd
import pytest
from front import refusal, run

DESIGN = "design", "s.toml", "-n", 2, "--method", "sobol", "--runs", "r.csv"


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = "seed = 4\n[inputs]\na = { bounds = [0, 1] }\nb = { bounds = [0, 1] }\n"
    (tmp_path / "s.toml").write_text(study)
    return tmp_path / "r.csv"


@pytest.mark.parametrize(
    ("content", "dialect", "index"),
    [
        (",a,b,y\n0,0.5,0.25,1\n1,0.1,0.75,2\n", {}, [0, 1, 2, 3]),
        (",a,b,y\n7,0.5,0.25,1\n3,0.1,0.75,2", {}, [7, 3, 8, 9]),
        ('"","a","b"\n"1",0.5,0.25\n"2",0.1,0.75\n', {}, [1, 2, 3, 4]),
        ('"a","b"\n"1",0.5,0.25\n"2",0.1,0.75\n', {}, [1, 2, 3, 4]),
        (";a;;b;\n0;0,5;;0,25;\n1;0,1;;0,75;\n", {"sep": ";", "decimal": ","}, [0, 1, 2, 3]),
        (",a,b\nfirst,0.5,0.25\nsecond,0.1,0.75\n", {}, ["first", "second", "", ""]),
    ],
)
def test_a_nameless_index_goes_on_counting(runs, content, dialect, index):
    runs.write_text(content)
    new = run(*DESIGN).table[["a", "b"]]
    assert run(*DESIGN, "--append").status == 0
    assert runs.read_text().startswith(content)
    table = pd.read_csv(runs, index_col=0, keep_default_na=False, **dialect)
    assert table.index.tolist() == index
    np.testing.assert_allclose(table[["a", "b"]].iloc[2:], new)


@pytest.mark.parametrize(
    ("spelling", "flags"),
    [
        ("%Y-%m-%d", []),
        ("%d.%m.%Y", ["--day-first"]),
        ("%d/%m/%Y", ["--day-first"]),
        ("%m/%d/%Y", ["--month-first"]),
    ],
)
def test_dates_are_appended_in_the_columns_own_spelling(runs, spelling, flags):
    with runs.with_name("s.toml").open("a") as study:
        study.write('day = { levels = ["2022-02-01", "2022-04-03"] }\n')
    days = pd.to_datetime(["2022-02-01", "2022-04-03"]).strftime(spelling).tolist()
    runs.write_text(f"a;b;day\n0,5;0,25;{days[0]}\n0,1;0,75;{days[1]}\n")
    assert run(*DESIGN, "--append", *flags).status == 0
    added = pd.read_csv(runs, sep=";")["day"][2:]
    assert len(added) == 2
    assert set(added) <= set(days)


def test_a_compressed_table_is_left_alone(runs):
    runs.write_bytes(content := gzip.compress(b"a,b\n0.5,0.25\n0.1,0.75\n"))
    assert "paste them in" in refusal(*DESIGN, "--append")
    assert runs.read_bytes() == content
