"""The CSV that the command line writes."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from bayeskrig._io.tables import write_csv


def written(frame):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\rx", "＝A1"])
def test_formulas_are_neutralised_in_cells_and_names(text):
    assert written(pd.DataFrame({text: [text]})) == [["'" + text], ["'" + text]]


def test_a_formula_cannot_hide_behind_a_semicolon():
    assert written(pd.DataFrame({"note": ["a;=1+1"]}))[1] == ["a;'=1+1"]


def test_numbers_and_plain_text_are_untouched():
    frame = pd.DataFrame({"x": [-0.1 - 0.2, np.nan], "n": [-1, 2], "id": ["-1.5e-3", 'a "b", c']})
    assert written(frame)[1:] == [["-0.30000000000000004", "-1", "-1.5e-3"], ["", "2", 'a "b", c']]


def test_every_target_receives_the_same_utf8(tmp_path):
    frame, expected = pd.DataFrame({"Höhe": [1.5]}), "Höhe\n1.5\n".encode()
    binary, console = io.BytesIO(), io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")
    for target in (binary, console, tmp_path / "out.csv"):
        write_csv(frame, target)
    assert binary.getvalue() == console.buffer.getvalue() == expected
    assert (tmp_path / "out.csv").read_bytes() == expected
