"""OpenDocument spreadsheets, as LibreOffice saves them.

The XML is read here because odfpy holds a whole document in memory, and calamine leaves out error
cells, hidden rows and merged cells.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.cells import Cell, Uncalculated, is_blank
from bayeskrig._io.tables.header import SAMPLE_ROWS, Row
from bayeskrig._io.tables.workbooks.sheets import (
    ENCRYPTED,
    Area,
    Sheet,
    reporting_damage,
    unescaped,
)

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_LIBREOFFICE_TYPE = (
    "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
)
_CELLS = (_TABLE + "table-cell", _TABLE + "covered-table-cell")
# Other programs cannot calculate, and may store 0 for a result.
_SPREADSHEET = re.compile(rb"generator>[^<]*(?:Office|gnumeric|Calligra)", re.IGNORECASE)
_BOOLEANS = {"of:=TRUE()": "TRUE", "of:=FALSE()": "FALSE"}  # as they come over from Excel
_DURATION = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")


class Ods:
    def __init__(self, data: bytes) -> None:
        self.titles: dict[str, bool] = {}
        self._sheets: dict[str, Sheet] = {}
        self._cells = 0
        with reporting_damage():
            archive = zipfile.ZipFile(io.BytesIO(data))
            manifest = _member(archive, "META-INF/manifest.xml")
            self._has_placeholders = not _SPREADSHEET.search(_member(archive, "meta.xml"))
        if b"encryption-data" in manifest:
            raise ValueError(ENCRYPTED)
        with reporting_damage(), archive.open("content.xml") as content:
            self._parse(content)

    def sample(self, title: str) -> list[Row]:
        return self._sheets[title].rows[:SAMPLE_ROWS]

    def sheet(self, title: str) -> Sheet:
        return self._sheets[title]

    def _parse(self, content: IO[bytes]) -> None:
        hidden_styles = set()
        groups_shown: list[bool] = []
        sheet, number, depth = Sheet(), 1, 0  # a table inside a cell or a chart is no sheet
        for event, element in iterparse(content, ("start", "end")):
            tag = element.tag.removeprefix(_TABLE)
            if event == "start":
                if tag == "table":
                    depth += 1
                elif tag == "table-row-group":
                    groups_shown.append(element.get(_TABLE + "display") != "false")
            elif tag == "table-row" and depth == 1:
                repeats = _count(element, "number-rows-repeated")
                is_shown = element.get(_TABLE + "visibility", "visible") == "visible"
                numbers = range(number, number + repeats)
                self._add_rows(sheet, element, numbers, is_shown=is_shown and all(groups_shown))
                number += repeats
                element.clear()
            elif tag == "table-row-group":
                groups_shown.pop()
            elif tag == "table":
                depth -= 1
                if depth == 0:
                    title = element.get(_TABLE + "name", f"Sheet{len(self.titles) + 1}")
                    self.titles[title] = element.get(_TABLE + "style-name") not in hidden_styles
                    self._sheets[title] = sheet
                    sheet, number = Sheet(), 1
            elif (
                tag == _STYLE + "style" and element.find(f"*[@{_TABLE}display='false']") is not None
            ):
                hidden_styles.add(element.attrib[_STYLE + "name"])

    def _add_rows(self, sheet: Sheet, row: Element, numbers: range, *, is_shown: bool) -> None:
        """A row's element may stand for many rows, and a cell's for many columns."""
        cells: list[Cell] = []
        column = 0
        for element in (child for child in row if child.tag in _CELLS):
            repeats = _count(element, "number-columns-repeated")
            if not is_blank(cell := self._cell(element, numbers[0], column)):
                file_limits.check_size(columns=column + repeats)
                cells += [""] * (column - len(cells)) + [cell] * repeats
                height = _count(element, "number-rows-spanned")
                width = _count(element, "number-columns-spanned")
                if height * width > 1:
                    spanned = range(numbers[0], numbers[0] + height)
                    sheet.merged.append(Area(spanned, range(column, column + width)))
            column += repeats
        if not cells:
            return
        self._cells += len(numbers) * len(cells)
        file_limits.check_size(rows=numbers[-1], cells=self._cells)
        shared = tuple(cells)
        sheet.rows += [Row(number, shared) for number in numbers]
        if not is_shown:
            sheet.hidden_rows.update(numbers)

    def _cell(self, element: Element, row: int, column: int) -> Cell:
        value = _value(element)
        if (formula := element.get(_TABLE + "formula")) is None:
            return value
        if formula in _BOOLEANS:
            return _BOOLEANS[formula]
        is_bare = value == "" and len(element) == 0 and _OFFICE + "value-type" not in element.attrib
        if is_bare or (self._has_placeholders and value in ("", 0.0)):
            return Uncalculated.in_cell(row, column, formula.partition("=")[2])
        return value


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    return archive.read(name) if name in archive.namelist() else b""


def _count(element: Element, attribute: str) -> int:
    return max(int(element.get(_TABLE + attribute, 1)), 1)


def _value(cell: Element) -> Cell:
    text = "\n".join("".join(_pieces(line)) for line in cell.findall(_TEXT + "p"))
    # An error is stored as empty text or as the number 0, and only what is shown gives it away.
    is_formula = _TABLE + "formula" in cell.attrib
    if cell.get(_LIBREOFFICE_TYPE) == "error" or (is_formula and re.match("#[A-Z]|Err:", text)):
        return text if text.startswith("#") else "#VALUE!"
    match cell.get(_OFFICE + "value-type"):
        case "float" | "percentage" | "currency" if _OFFICE + "value" in cell.attrib:
            return float(cell.attrib[_OFFICE + "value"])
        case "boolean":
            return cell.get(_OFFICE + "boolean-value", text).upper()
        case "date":
            moment = cell.get(_OFFICE + "date-value", text)
            return moment.replace("T", " ").removesuffix(" 00:00:00")
        case "time" if clock := _DURATION.fullmatch(cell.get(_OFFICE + "time-value", "")):
            return ":".join(part.zfill(2) for part in clock.groups())
    return unescaped(cell.get(_OFFICE + "string-value") or text)


def _pieces(element: Element) -> Iterator[str]:
    """The text of a paragraph, in which white space has elements of its own."""
    yield element.text or ""
    for child in element:
        if child.tag == _TEXT + "s":
            yield " " * min(int(child.get(_TEXT + "c", 1)), 100)
        elif child.tag == _TEXT + "tab":
            yield "\t"
        elif child.tag == _TEXT + "line-break":
            yield "\n"
        elif child.tag != _OFFICE + "annotation":
            yield from _pieces(child)
        yield child.tail or ""
