"""The format of Excel up to 2003."""

import io
import struct
from collections.abc import Iterator
from itertools import islice

import xlrd
from xlrd.compdoc import SIGNATURE, CompDoc

from bayeskrig._io.tables.cells import Cell, Uncalculated, stored_cell
from bayeskrig._io.tables.header import SAMPLE_ROWS, Row
from bayeskrig._io.tables.workbooks.sheets import (
    ENCRYPTED,
    Area,
    Sheet,
    filled_rows,
    reporting_damage,
    unescaped,
)

# The types of the records that xlrd passes over, or does not tell apart from plain values.
_FORMULA, _END, _PASSWORD, _SHEET, _CALCULATED_BY = 0x0006, 0x000A, 0x002F, 0x0085, 0x01C1
# The results that programs store if they cannot calculate: zero, and empty text.
_PLACEHOLDERS = (bytes(8), b"\x03\0\0\0\0\0\xff\xff")


class Xls:
    def __init__(self, data: bytes) -> None:
        with reporting_damage("xls workbook"):
            self._stream = _workbook_stream(data)
        if not self._stream:
            raise ValueError(
                "The file is a password-protected workbook, or an Office document other than an "
                "xls workbook. Save the table as CSV, or as xlsx without a password."
            )
        if any(kind == _PASSWORD for kind, _ in _records(self._stream, 0)):
            raise ValueError(ENCRYPTED)
        with reporting_damage():
            self._book = xlrd.open_workbook(
                file_contents=self._stream,
                formatting_info=True,
                ragged_rows=True,
                logfile=io.StringIO(),
            )
        self.titles = {sheet.name: sheet.visibility == 0 for sheet in self._book.sheets()}

    def sample(self, title: str) -> list[Row]:
        return list(islice(filled_rows(self._rows(title, set())), SAMPLE_ROWS))

    def sheet(self, title: str) -> Sheet:
        source = self._book.sheet_by_name(title)
        with reporting_damage():
            rows = list(filled_rows(self._rows(title, self._uncalculated(source.number))))
        return Sheet(
            rows,
            hidden_rows={at + 1 for at, row in source.rowinfo_map.items() if row.hidden},
            merged=[
                Area(range(top + 1, bottom + 1), range(left, right))
                for top, bottom, left, right in source.merged_cells
                if top < bottom and left < right
            ],
        )

    def _rows(self, title: str, uncalculated: set[tuple[int, int]]) -> Iterator[Row]:
        for row, cells in enumerate(self._book.sheet_by_name(title).get_rows()):
            values = (
                Uncalculated.in_cell(row + 1, at) if (row, at) in uncalculated else self._cell(cell)
                for at, cell in enumerate(cells)
            )
            yield Row(row + 1, tuple(values))

    def _cell(self, cell: xlrd.sheet.Cell) -> Cell:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER:
                return float(cell.value)
            case xlrd.XL_CELL_BOOLEAN:
                return stored_cell(bool(cell.value))
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            case xlrd.XL_CELL_DATE:
                try:
                    moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
                except (OverflowError, ValueError):
                    return "#VALUE!"
                return stored_cell(moment.time() if 0 <= cell.value < 1 else moment)
        return unescaped(cell.value)

    def _uncalculated(self, worksheet: int) -> set[tuple[int, int]]:
        """The row and column, both from 0, of each formula of a sheet that has no result.

        A spreadsheet says in the file that it calculated them, or leaves results that show it.
        """
        settings = list(_records(self._stream, 0))
        if any(kind == _CALCULATED_BY for kind, _ in settings):
            return set()
        # The sixth byte is 0 for a worksheet, as against a chart or a macro.
        starts = [body[:4] for kind, body in settings if kind == _SHEET and body[5] == 0]
        if not starts:  # before Excel 5, a file was one sheet
            return set()
        records = _records(self._stream, int.from_bytes(starts[worksheet], "little"))
        formulas = [body for kind, body in records if kind == _FORMULA]
        if any(body[6:14] not in _PLACEHOLDERS for body in formulas):
            return set()
        return {struct.unpack_from("<HH", body) for body in formulas}


def _workbook_stream(data: bytes) -> bytes:
    if not data.startswith(SIGNATURE):
        return data
    container = CompDoc(data, logfile=io.StringIO())
    return container.get_named_stream("Workbook") or container.get_named_stream("Book") or b""


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The type and content of each record, to the end of the part that begins at this byte."""
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
