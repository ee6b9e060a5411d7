"""Limits such as "<0.05" in a data frame's cells, and flags for the censored rows."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from bayeskrig._io import frames


def rows(count):
    return pd.DataFrame(index=range(11, 11 + count))


def censored(cells):
    return frames.censored_per_row(cells, "y", rows(len(cells)), labelled=False)


def flags(cells, what="left_censored"):
    return frames.flags_per_row(cells, what, rows(len(cells)), labelled=False).tolist()


@pytest.mark.parametrize(
    ("cell", "number", "side"),
    [
        ("<0.05", 0.05, -1),
        (" < 0,05 ", 0.05, -1),
        ("<=5", 5, -1),
        ("≤5", 5, -1),
        ("≦.5", 0.5, -1),
        ("<−2", -2, -1),
        ("<1.234", 1.234, -1),
        (">100", 100, 1),
        ("≥1e3", 1000, 1),
        (">1,200.5", 1200.5, 1),
        ("＜０．０５", 0.05, -1),
        ("＞＝　７", 7, 1),
    ],
)
def test_a_limit_gives_its_number_and_side(cell, number, side):
    values, sides = censored([1.234, cell, np.nan])
    assert_array_equal(values, [1.234, number, np.nan])
    assert sides.tolist() == [0, side, 0]


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        pl.Series,
        lambda cells: pa.chunked_array([cells]),
        lambda cells: pd.Series(cells, dtype="category"),
        lambda cells: pd.Series(cells, dtype="string[pyarrow]"),
        lambda cells: pl.Series(cells, dtype=pl.Categorical),
        lambda cells: np.array([cell or "" for cell in cells]),
        lambda cells: np.array([cell or "nan" for cell in cells], "S"),
    ],
)
def test_every_kind_of_column(form):
    given = form(["0.3", "<0.05", None, ">9"])
    values, sides = censored(given)
    assert_array_equal(values, [0.3, 0.05, np.nan, 9])
    assert sides.tolist() == [0, -1, 0, 1]
    table = frames.as_frame({"c": given})
    assert_array_equal(frames.censored_per_row("c", "y", table, labelled=True), [values, sides])


def test_decimal_commas_that_pandas_left_as_text():
    text = "x;c\n1;0,3\n2;<0,05\n3;12,5\n4;1,234\n"
    table = pd.read_csv(io.StringIO(text), sep=";", decimal=",")
    values, sides = frames.censored_per_row("c", "y", table, labelled=True)
    assert values.tolist() == [0.3, 0.05, 12.5, 1.234]
    assert sides.tolist() == [0, -1, 0, 0]
    assert censored(["1,234", "<0.05"])[0].tolist() == [1234, 0.05]


def test_columns_without_limits_are_read_as_ever():
    assert_array_equal(censored(np.array([1, 2])), [[1, 2], [0, 0]])
    assert_array_equal(censored(["1.5", "2"]), [[1.5, 2], [0, 0]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["<5", "1,234"], "'1,234' in row 12, which may mean 1.234 or 1234.*decimal"),
        (["<0,5", "1.5"], r"commas \('<0,5' in row 11\) with decimal points \('1.5' in row 12"),
        (["<5", "<5 mg", "2"], "or limits such as '<0.05', but has '<5 mg' in row 12"),
        (["0,3", "2"], "y must hold numbers, but has '0,3' in row 11"),
        *(
            ([word, 0.3, word], f"'{word}' in rows 11 and 13.*holds its limit, as in '<0.05'")
            for word in ["ND", "n.d.", "<LOD", "< LOQ", "BDL", "<"]
        ),
    ],
)
def test_cells_in_doubt_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        censored(cells)


@pytest.mark.parametrize(
    "cells",
    [
        [True, False, True],
        pd.array([True, False, True], "boolean"),
        pl.Series([True, False, True]),
        [1, 0, 1],
        np.array([1.0, 0.0, 1.0]),
        ["TRUE", "false", " True"],
        pd.Series(["Y", "N", "yes"], dtype="category"),
        ["<", "", "<"],
        ["<", np.nan, "ND"],
        ["<LOD", "=", "≤"],
    ],
)
def test_flags(cells):
    assert flags(cells) == [True, False, True]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([0, 2, 1], "left_censored must be True or False.*'2' in row 12"),
        ([0, np.nan, 1], "no value in row 12"),
        (pd.array([True, None], "boolean"), "no value in row 12"),
        (["yes", ""], "no value in row 12"),
        (["<", "", ">"], "left_censored must hold '<'.*'>' in row 13"),
        (["<", "J"], "'J' in row 12"),
    ],
)
def test_other_flags_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        flags(cells)


def test_flags_belong_to_their_side_and_their_rows():
    assert flags([None, ">"], "right_censored") == [False, True]
    with pytest.raises(ValueError, match=r"right_censored must hold '>'.*'ND' in row 11"):
        flags(["ND", ""], "right_censored")
    with pytest.raises(ValueError, match="one True or False for each of the 5 rows"):
        frames.flags_per_row([0, 1], "left_censored", rows(5), labelled=False)


def test_a_list_of_limits_is_not_a_list_of_names():
    for cells in (["<0.05", "0.3"], ["<1", "<1"], ["ND", "0,3"], [0.3, ">9", None]):
        assert frames.holds_limits(cells)
    for names in (["zinc", "lead"], ["1990", "2000"], ["<2", "sand"], ["Nd", "Ld"], []):
        assert not frames.holds_limits(names)


@pytest.mark.parametrize(
    ("cells", "is_text"),
    [
        (["<0.05", "<0.05", "<0.05", 0.3], False),
        (["<0,05", "0,3", "1,5"], False),
        (["<0.05", "<0.1", "ND"], False),
        (["<0.05", ">100"], False),
        (["<LOD", "<LOD", "<LOD", 0.3], False),
        (["ND", "SD", "MN"], True),
        (["<10", "10-20", ">20"], True),
        (["<10", ">=10"], True),
    ],
)
def test_limits_are_not_categories_but_classes_are(cells, is_text):
    assert frames.holds_text(pd.Series(cells)) is is_text
