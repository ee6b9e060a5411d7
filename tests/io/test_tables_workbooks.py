"""What a sheet may hold besides plain cells, in each of the three formats."""

import datetime
import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import table_forms as forms
import xlsxwriter
import xlwt
from odf import table as odf_table
from odf.opendocument import OpenDocumentSpreadsheet
from odf.text import P

from bayeskrig import KrigingWarning, read_table

pytestmark = pytest.mark.floors

SAVED = Path(__file__).parents[1] / "reference" / "workbooks"


class Formula(NamedTuple):
    text: str


def write_xlsx(path, rows, hidden, merged):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
        sheet = book.add_worksheet()
        for top, bottom, left, right in merged:
            sheet.merge_range(top, left, bottom, right, "")
        for row, column, cell in filled(rows):
            sheet.write(row, column, f"={cell.text}" if isinstance(cell, Formula) else cell)
        for row in hidden:
            sheet.set_row(row, options={"hidden": True})


def write_xls(path, rows, hidden, merged):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for area in merged:
        sheet.merge(*area)
    for row, column, cell in filled(rows):
        style = xlwt.easyxf(num_format_str="dd/mm/yy" if hasattr(cell, "year") else "General")
        sheet.write(row, column, xlwt.Formula(*cell) if isinstance(cell, Formula) else cell, style)
    for row in hidden:
        sheet.row(row).hidden = True
    book.save(path)


def write_ods(path, rows, hidden, merged):
    book, sheet = OpenDocumentSpreadsheet(), odf_table.Table(name="Data")
    spans = {
        (top, left): {"numberrowsspanned": bottom - top + 1, "numbercolumnsspanned": end - left + 1}
        for top, bottom, left, end in merged
    }
    for row, cells in enumerate(rows):
        line = odf_table.TableRow(visibility="collapse" if row in hidden else "visible")
        for column, cell in enumerate(cells):
            element = odf_table.TableCell(**ods_value(cell), **spans.get((row, column), {}))
            if isinstance(cell, str):
                element.addElement(P(text=cell))
            line.addElement(element)
        sheet.addElement(line)
    book.spreadsheet.addElement(sheet)
    book.save(path)


def ods_value(cell):
    match cell:
        case Formula(text):
            return {"formula": f"of:={text}"}
        case float() | int():
            return {"valuetype": "float", "value": cell}
        case datetime.date():
            return {"valuetype": "date", "datevalue": cell.isoformat()}
    return {}


def filled(rows):
    for row, cells in enumerate(rows):
        yield from ((row, column, cell) for column, cell in enumerate(cells) if cell is not None)


@pytest.fixture(params=[write_xlsx, write_xls, write_ods])
def saved(request, tmp_path):
    """Rows and columns count from 0, and a merged area is (top, bottom, left, right)."""

    def save(rows, hidden=(), merged=()):
        request.param(str(tmp_path / "book"), rows, hidden, merged)
        return tmp_path / "book"

    return save


def test_meuse_is_read_to_the_bit(saved):
    frame = read_table(saved([[forms.TITLE], [], *forms.typed()]))
    assert frame.index[0] == 4
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), forms.clean(), check_exact=True)


@pytest.mark.parametrize("others", [(2, 4), ("clay", "sand")])
def test_an_uncalculated_formula_is_refused_by_cell(saved, others):
    path = saved([["x", "y"], [1, others[0]], [2, others[1]], [3, Formula("A4*2")]])
    with pytest.raises(ValueError, match=r"column 'y', row 4, .* cell B4 is not yet calculated"):
        read_table(path)
    assert read_table(path, columns="x")["x"].tolist() == [1, 2, 3]


def test_an_uncalculated_name_is_refused(saved):
    with pytest.raises(ValueError, match="cell C1 is not yet calculated"):
        read_table(saved([["x", "y", Formula("A1")], [1, 2, 3], [4, 5, 6]]))


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_result_that_the_writer_supplied_is_kept(tmp_path, mode):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "given", "left", "right"])
        sheet.write(1, 0, 3)
        sheet.write_formula("B2", "=A2*2", value=6)
        sheet.write_array_formula("C2:D2", "{=A2:B2*2}")
    assert read_table(path, columns="given")["given"].tolist() == [6]
    with pytest.raises(ValueError, match="cell D2 is not yet calculated"):
        read_table(path, columns="right")


def test_hidden_rows_are_read_with_a_warning(saved):
    rows = [["Survey"], ["x", "y"], [1, 2], [3, 4], [5, 6]]
    with pytest.warns(KrigingWarning, match=r"2 hidden rows as data \(4 and 5\)"):
        assert read_table(saved(rows, hidden=[0, 3, 4]))["x"].tolist() == [1, 3, 5]
    assert len(read_table(saved(rows, hidden=[0]))) == 3


def test_merged_labels_are_repeated(saved):
    rows = [
        ["Spring survey"],
        ["site", "top", "base", "well", "z"],
        [None, None, None, None, "ppm"],
        ["A", "clay", None, 7, 1.5],
        [None, "sand", "silt", None, 2.5],
        ["B", "sand", None, None, 3.5],
        [None, "peat", "peat", 8, 4.5],
    ]
    names = [(1, 2, column, column) for column in range(4)]
    merged = [(0, 0, 0, 4), *names, (3, 4, 0, 0), (3, 3, 1, 2), (5, 6, 0, 0), (3, 5, 3, 3)]
    assert read_table(saved(rows, merged=merged)).fillna("").to_dict("list") == {
        "site": ["A", "A", "B", "B"],
        "top": ["clay", "sand", "sand", "peat"],
        "base": ["clay", "silt", "", "peat"],
        "well": [7, 7, 7, 8],
        "z": [1.5, 2.5, 3.5, 4.5],
    }


def test_a_header_of_two_levels_takes_the_lower_names(saved):
    rows = [["site", "Position", None, "zinc"], [None, "x", "y"], ["A", 1, 2, 3], ["B", 4, 5, 6]]
    frame = read_table(saved(rows, merged=[(0, 1, 0, 0), (0, 0, 1, 2), (0, 1, 3, 3)]))
    assert frame.loc[4].to_dict() == {"site": "B", "x": 4, "y": 5, "zinc": 6}


def test_escaped_line_ends_are_removed(saved):
    rows = [["x_x000D_", "zinc\r\nppm", "use", "pos_x1000_y"], [1, "2_x000D_", "wet_x000D_", 3]]
    frame = read_table(saved(rows))
    assert frame.loc[2].to_dict() == {"x": 1, "zinc ppm": 2, "use": "wet", "pos_x1000_y": 3}


def test_typed_dates_are_text_with_the_year_first(saved):
    days = [datetime.date(2022, 2, 1), datetime.datetime(2022, 3, 4, 9, 30)]
    path = saved([["day", "x"], [days[0], 1], [days[1], 2]])
    assert read_table(path)["day"].tolist() == ["2022-02-01", "2022-03-04 09:30:00"]
    for day_first in (True, False):
        dates = read_table(path, day_first=day_first)["day"]
        assert dates.tolist() == list(map(pd.Timestamp, days))


def test_a_damaged_workbook_gives_a_table_or_a_message(saved):
    path = saved([["x", "y"], [1, "a"], [2, Formula("A2")]])
    whole, rng = np.fromfile(path, np.uint8), np.random.default_rng(0)
    for _ in range(25):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=8)] = rng.integers(256, size=8)
        damaged.tofile(path)
        try:
            assert read_table(path, columns="x").size
        except ValueError as error:
            assert str(error).startswith("book: ")


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_a_workbook_that_libreoffice_calculated(ending):
    """It has a hidden sheet of numbers too. `zero` is =B2-B2, and `ratio` is =1/(B2-2)."""
    path = SAVED / f"libreoffice.{ending}"
    with pytest.warns(KrigingWarning, match=r"1 hidden row as data \(4\)"):
        frame = read_table(path, missing="#DIV/0!")
        with pytest.raises(ValueError, match="'#DIV/0!' in column 'ratio', row 3"):
            read_table(path)
    assert frame.fillna({"ratio": -7}).drop(columns="blank").to_dict("list") == {
        "site": ["north  pit", "north  pit", "south"],
        "x": [1, 2, 3],
        "same": [1, 2, 3],
        "zero": [0, 0, 0],
        "ratio": [-1, -7, 1],
        "day": ["2022-02-01", "2022-02-02", "2022-02-03"],
        "time": ["09:30:00"] * 3,
        "wet": ["TRUE", "FALSE", "TRUE"],
    }
    assert frame["blank"].isna().all()


def test_repeats_in_ods_are_held_to_the_limits(tmp_path):
    write_ods(path := tmp_path / "book.ods", [["x"], [1]], (), ())
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            endless = b'table:number-rows-repeated="2000000000"'
            new.writestr(name, old.read(name).replace(b'table:visibility="visible"', endless))
    with pytest.raises(ValueError, match="limit of 5,000,000 rows"):
        read_table(path)
