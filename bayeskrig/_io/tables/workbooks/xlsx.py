"""Excel's present format.

openpyxl reads the values. When it streams a sheet it does not tell of hidden rows, merged cells or
which values come from formulas, so these are taken from the sheet's XML.
"""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.cells import Cell, Uncalculated, stored_cell
from bayeskrig._io.tables.header import SAMPLE_ROWS, Row
from bayeskrig._io.tables.workbooks.sheets import (
    Area,
    Sheet,
    filled_rows,
    reporting_damage,
    unescaped,
    with_cells,
)

_TRUE = ("1", "true")
_WORTH_PARSING = re.compile(rb"""hidden=["'][1t]|mergeCell|[<:]f[\s/>]|\x00""")
_XLSXWRITER_CALC_ID = "124519"


class Xlsx:
    def __init__(self, data: bytes) -> None:
        with _reading():
            self._book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self.titles = {
            sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets
        }

    def sample(self, title: str) -> list[Row]:
        with _reading():
            return list(islice(self._rows(title), SAMPLE_ROWS))

    def sheet(self, title: str) -> Sheet:
        with _reading():
            sheet = Sheet(list(self._rows(title)))
            main = next(name for name in self._archive.namelist() if name.endswith("workbook.xml"))
            workbook = ElementTree.fromstring(self._archive.read(main))
            xml = self._archive.read(self._part(main, workbook, title))
            if _WORTH_PARSING.search(xml):
                _add_markup(sheet, xml, has_placeholders=_has_placeholders(workbook))
        return sheet

    def _rows(self, title: str) -> Iterator[Row]:
        sheet = self._book[title]
        sheet.reset_dimensions()  # some programs declare too small a range, others the whole sheet
        rows = enumerate(sheet.iter_rows(values_only=True), 1)
        return filled_rows(Row(number, tuple(map(_cell, values))) for number, values in rows)

    def _part(self, main: str, workbook: ElementTree.Element, title: str) -> str:
        """Where a sheet lies in the archive."""
        entry = next(own for own in workbook.iterfind(".//{*}sheet") if own.get("name") == title)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        folder, file = posixpath.split(main)
        links = ElementTree.fromstring(self._archive.read(f"{folder}/_rels/{file}.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")


@contextmanager
def _reading() -> Iterator[None]:
    with warnings.catch_warnings(), reporting_damage():
        # These are about styles and extensions, which would be lost only on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _cell(value: object) -> Cell:
    return unescaped(value) if isinstance(value, str) else stored_cell(value)


def _has_placeholders(workbook: ElementTree.Element) -> bool:
    """Whether the file comes from a program that cannot calculate, and stores 0 for a result.

    Such a program asks for a calculation on loading, unless it was told not to.
    """
    settings = workbook.find("{*}calcPr")
    if settings is None:
        return False
    is_manual = settings.get("calcOnSave") == "0" and settings.get("calcId") == _XLSXWRITER_CALC_ID
    return is_manual or settings.get("fullCalcOnLoad") in _TRUE


def _add_markup(sheet: Sheet, xml: bytes, *, has_placeholders: bool) -> None:
    """Note the hidden rows and merged cells, and put in the formulas that have no result."""
    formulas: dict[int, dict[int, Cell]] = {}
    number = count = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            sheet.merged.append(_area(element.attrib["ref"]))
        elif tag == "row":
            number = int(float(element.get("r", number + 1)))
            if element.get("hidden") in _TRUE:
                sheet.hidden_rows.add(number)
            for area, text in _uncalculated(element, number, has_placeholders):
                count += len(area.rows) * len(area.columns)
                file_limits.check_size(cells=count)
                for row in area.rows:
                    cells = {at: Uncalculated.in_cell(row, at, text) for at in area.columns}
                    formulas.setdefault(row, {}).update(cells)
            element.clear()

    rows = {row.number: row for row in sheet.rows}
    for number, changes in formulas.items():
        rows[number] = with_cells(rows.get(number, Row(number, ())), changes)
    sheet.rows = [rows[number] for number in sorted(rows)]


def _uncalculated(
    row: ElementTree.Element, number: int, has_placeholders: bool
) -> Iterator[tuple[Area, str]]:
    """The formulas of a row that have no result, each with the cells that it should fill."""
    namespace = row.tag.removesuffix("row")
    column = 0
    for cell in row:
        column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
        if (formula := cell.find(namespace + "f")) is None:
            continue
        stored = cell.findtext(namespace + "v")
        if has_placeholders and cell.get("t") != "inlineStr":
            is_calculated = bool(stored) and stored not in ("0", "0.0")
        else:  # only text can be an empty result
            is_calculated = bool(stored) or cell.get("t") in ("str", "inlineStr")
        if is_calculated:
            continue
        area = Area(range(number, number + 1), range(column - 1, column))
        if formula.get("t") == "array" and "ref" in formula.attrib:
            area = _area(formula.attrib["ref"])
        yield area, formula.text or ""


def _area(reference: str) -> Area:
    left, top, right, bottom = range_boundaries(reference)
    return Area(range(top, bottom + 1), range(left - 1, right))
