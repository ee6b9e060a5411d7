"""Workbooks, Parquet files, and the limits on size."""

import datetime
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import table_forms as forms

from bayeskrig import KrigingWarning, read_table
from bayeskrig._io.tables import file_limits, open_table

pytestmark = pytest.mark.floors

SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def edited(content, old, new):
    """A workbook with some of its sheet's XML replaced."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as source,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        assert old in source.read(SHEET)
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, part.replace(old, new) if name == SHEET else part)
    return stream.getvalue()


def test_stored_numbers_are_not_subject_to_the_decimal_mark(path):
    path.write_bytes(forms.workbook(Data=[["x", "id"], [1.234, "007"], ["2,5", 8]]))
    assert read_table(path).to_dict("list") == {"x": [1.234, 2.5], "id": ["007", "8"]}


def test_a_number_that_became_a_date_is_refused(path):
    path.write_bytes(forms.workbook(Data=[["x"], [0.5], [datetime.datetime(2024, 5, 1)], [2.5]]))
    with pytest.raises(ValueError, match="'2024-05-01' in column 'x', row 3"):
        read_table(path)


def test_formulas_give_their_stored_result_or_are_refused(path):
    content = forms.workbook(Data=[["x", "y"], [3, "=A2*2"]])
    path.write_bytes(content)
    with pytest.raises(ValueError, match="row 2, is a formula with no stored result"):
        read_table(path)
    path.write_bytes(edited(content, b"</f>", b"</f><v>6</v>"))
    assert read_table(path)["y"].tolist() == [6]


def test_parquet_types(path):
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None], "Int64"),
            "id": [2**53 + 1, 5],
            "soil": pd.Categorical(["clay", None]),
            "wet": [True, False],
            "z": np.array([0.1, -9999], "float32"),
        },
        index=["a", "b"],
    )
    frame.to_parquet(path)
    with pytest.warns(KrigingWarning, match="-9999 on row 2"):
        assert read_table(path)["z"].dtype == "float32"
    assert read_table(path, missing=-9999).isna().sum().tolist() == [1, 0, 1, 0, 1]
    assert open_table(path).echo().iloc[0, :4].tolist() == ["1", str(2**53 + 1), "clay", "TRUE"]


def test_infinity_in_parquet_is_refused_unless_declared_missing(path):
    pd.DataFrame({"y": [1, np.inf]}).to_parquet(path)
    with pytest.raises(ValueError, match=r"row 2.* missing='inf'"):
        read_table(path)
    assert read_table(path, missing="inf")["y"].isna().tolist() == [False, True]


def test_parquet_names_its_extra(path, monkeypatch):
    path.write_bytes(forms.READABLE["meuse.parquet"]())
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r"bayeskrig\[parquet\]"):
        read_table(path)


@pytest.mark.parametrize("name", ["clean.csv", "spaces.dat", "workbook.xlsx", "meuse.parquet"])
def test_limits(name, tmp_path, monkeypatch):
    path = forms.save(name, tmp_path)
    for limit, value, unit in [
        ("MAX_BYTES", 1000, "MB"),
        ("MAX_ROWS", 100, "100 rows"),
        ("MAX_COLUMNS", 10, "10 columns"),
        ("MAX_CELLS", 1000, "1,000 cells"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(file_limits, limit, value)
            with pytest.raises(ValueError, match=f"limit of .*{unit}"):
                read_table(path)


def test_an_endless_line_is_refused(path):
    path.write_text("1," * file_limits.MAX_LINE)
    with pytest.raises(ValueError, match="line is longer"):
        read_table(path)


def test_a_zip_bomb_is_refused(path):
    content = forms.workbook(Data=[["x"], [1]])
    path.write_bytes(edited(content, b"<sheetData>", b"<sheetData>" + b" " * 12_000_000))
    with pytest.raises(ValueError, match="200 times its size"):
        read_table(path)
