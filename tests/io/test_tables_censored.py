"""Files whose columns of numbers hold limits such as <0,05."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayeskrig as bk

LAB = "x;c\n1;0,3\n2;<0,05\n3;-9999\n4;≥ 1.200,5\n5;0,05\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "lab.csv").write_text(content, "utf-8")
        return bk.read_table(tmp_path / "lab.csv", **options)

    return read


def assert_cells(column, expected):
    pd.testing.assert_series_equal(column, pd.Series(expected, column.index, object, column.name))


def test_limits_are_text_among_floats(read):
    assert_cells(read(LAB, missing=-9999)["c"], [0.3, "<0.05", np.nan, ">=1200.5", 0.05])


def test_a_missing_code_is_either_a_number_or_a_limit(read):
    assert_cells(read(LAB, missing=[-9999, 0.05])["c"], [0.3, "<0.05", np.nan, ">=1200.5", np.nan])
    for code in "<0,05", "<0.050":
        column = read(LAB, missing=[-9999, code, ">=1200.5"])["c"]
        assert column.dtype == float
        np.testing.assert_array_equal(column, [0.3, np.nan, np.nan, np.nan, 0.05])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;c\n1;1,234\n2;<0,05\n", [1.234, "<0.05"]),
        ("x;c\n1;1,234\n2;<0.05\n", [1234.0, "<0.05"]),
        ("x;c\n0,5;<1,234\n2;>9999\n", ["<1.234", ">9999"]),
        ("c\n<0,05\n<0,05\n<0,1\n0,3\n", ["<0.05", "<0.05", "<0.1", 0.3]),
        ("x c\n1 <0,05\n2 <0,1\n", ["<0.05", "<0.1"]),
        ("Spring;survey\n\nid;c\n;mg/kg\nA;<0,05\n#12;<0,1\nC;＜２\n", ["<0.05", "<0.1", "<2"]),
        ("x,c,<2\n1,<5,40\n2,007,45\n", ["<5", 7.0]),
        ("Lab\n2\nx\nc\n1 <0.05\n2 0.3\n", ["<0.05", 0.3]),
    ],
)
def test_limits_count_as_numbers_in_the_layout_and_the_decimal_mark(read, content, expected):
    assert_cells(read(content)["c"], expected)


def test_limits_show_the_decimal_mark_of_other_columns(read):
    assert read("x;c\n1,234;<0,05\n")["x"].tolist() == [1.234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;c\n1;<1,234\n2;5\n", "line 2, is <1234 with decimal='.' and <1.234 with decimal=','"),
        ("x;c\n1;0,5\n2;0,7\n3;<0.05\n", "'<0.05' in column 'c', line 4, is not a number with"),
        ("x;c\n1;<0,5\n2;<LOD\n", "'<LOD' in column 'c', line 3.*write that limit"),
        ("x;c\n1;<0,5\n2;<1e999\n", "'<1e999' in column 'c', line 3, is not a finite"),
    ],
)
def test_limits_in_doubt_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_workbooks_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    for row in ["x", "c"], [1, "<0,05"], [2, 1.234], [3, None]:
        book.active.append(row)
    book.save(tmp_path / "lab.xlsx")
    pd.DataFrame({"c": ["<0,05", "1,234", None]}).to_parquet(tmp_path / "lab.parquet")
    for name in "lab.xlsx", "lab.parquet":
        assert_cells(bk.read_table(tmp_path / name)["c"], ["<0.05", 1.234, np.nan])


@pytest.mark.parametrize("model", [{"inputs": ["x", "c"]}, {"inputs": ["x"], "trend": ["c"]}, {}])
@pytest.mark.parametrize("last", ["0,3", "<0,1"])
def test_limits_are_refused_as_an_input_or_a_covariate(read, model, last):
    table = read(f"x;c;z\n1;<0,05;3\n2;<0,05;4\n3;<0,05;1\n4;{last};2\n")
    with pytest.raises(ValueError, match=r"'c' must hold numbers, but has '<0\.05'.* lines 2, 3"):
        bk.Kriging(**model).plug_in(table, "z")


def test_words_for_non_detects_do_not_make_categories(read):
    table = read("x,c,z\n1,ND,3\n2,n.d.,4\n3,BDL,1\n4,0.3,2\n5,<0.1,2\n")
    with pytest.raises(ValueError, match="'c' must hold numbers, but has 'ND'"):
        bk.Kriging(inputs=["x"], trend=["c"]).plug_in(table, "z")


def test_limits_are_labels_on_request(read):
    column = read("x;c\n1;<5\n2;<10\n", text="c")["c"]
    assert column.dtype == "category"
    assert column.tolist() == ["<5", "<10"]
