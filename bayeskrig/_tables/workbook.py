"""Excel workbooks."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import openpyxl

from .._messages import listing
from . import limits
from .cells import Cell, is_blank
from .grid import Grid
from .header import SAMPLE_ROWS, Row
from .layout import arrange
from .names import match_names


def read_workbook(data: bytes, sheet: str | None, header_row: int | None) -> Grid:
    _check_archive(data)
    with warnings.catch_warnings():
        # These are about styles and extensions, which would be lost only on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(_open(data, results=False)) as book:
            title = _choose_sheet(book, sheet)
            rows = list(_rows(book[title]))
        if any(_is_formula(cell) for row in rows for cell in row.cells):
            with closing(_open(data, results=True)) as book:
                rows = _with_results(rows, book[title])
    return arrange(rows, header_row, delimiter=None)


@contextmanager
def _damage() -> Iterator[None]:
    # A damaged file surfaces as nearly any exception of the zip, XML or workbook layers.
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"The workbook is damaged or cut short ({type(error).__name__}). Save it again."
        ) from error


def _check_archive(data: bytes) -> None:
    with _damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    # The declared sizes can be trusted, because zipfile never unpacks beyond them.
    unpacked = sum(sizes.values())
    limits.check_bytes(unpacked, "unpacks to")
    if unpacked > limits.MAX_INFLATION * max(len(data), 50_000):
        raise ValueError(
            f"The file unpacks to more than the limit of {limits.MAX_INFLATION} times its size."
        )
    if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in sizes):
        raise ValueError(
            "The file is a zip archive but not an xlsx workbook. Unpack it, or if it is "
            "another kind of spreadsheet, save it as xlsx or CSV."
        )


def _open(data: bytes, *, results: bool) -> Any:
    with _damage():
        return openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=results, keep_links=False
        )


def _choose_sheet(book: Any, wanted: str | None) -> str:
    if wanted is not None:
        return match_names([wanted], [sheet.title for sheet in book.worksheets], "sheet")[0]
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    samples = {sheet.title: list(islice(_rows(sheet), SAMPLE_ROWS)) for sheet in visible}
    filled = [title for title, rows in samples.items() if rows]
    # A sheet of notes may hold a year or a version, but not rows of numbers.
    tables = [title for title in filled if sum(row.has_number for row in samples[title]) > 1]
    if len(titles := tables or filled) > 1:
        raise ValueError(
            f"The sheets {listing(titles)} all hold data. Choose one, such as sheet={titles[0]!r}."
        )
    if not titles:
        raise ValueError("The workbook is empty.")
    return titles[0]


def _raw_rows(sheet: Any, *, values_only: bool) -> Iterator[tuple[Any, ...]]:
    with _damage():
        sheet.reset_dimensions()  # some programs declare too small a range, others the whole sheet
        yield from sheet.iter_rows(values_only=values_only)


def _rows(sheet: Any) -> Iterator[Row]:
    count = 0
    for number, values in enumerate(_raw_rows(sheet, values_only=True), 1):
        count += len(values)
        if count > limits.MAX_CELLS or number > limits.MAX_ROWS:
            limits.check_size(rows=number, cells=count)
        if values.count(None) < len(values):
            row = Row(number, tuple(map(_cell, values)))
            if extent := row.extent:
                limits.check_size(columns=extent)
                yield Row(number, row.cells[:extent])


def _cell(value: Any) -> Cell:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int():
            return float(value) if abs(value) <= 2**53 else str(value)
        case float() | str():
            return value
        case datetime.datetime():
            return str(value).removesuffix(" 00:00:00")
        case datetime.date() | datetime.time() | datetime.timedelta():
            return str(value)
    return "=(array formula)"


def _is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _with_results(rows: list[Row], sheet: Any) -> list[Row]:
    """Replace formulas by their stored results.

    A formula that was never calculated is left, to be refused, rather than pass as missing.
    """

    def result(cell: Cell, stored: Any) -> Cell:
        calculated = stored.value is not None or stored.data_type == "str"
        return _cell(stored.value) if _is_formula(cell) and calculated else cell

    pending = dict(rows)
    resolved = (
        Row(number, tuple(map(result, pending[number], stored)))
        for number, stored in enumerate(_raw_rows(sheet, values_only=False), 1)
        if number in pending
    )
    return [row for row in resolved if not all(map(is_blank, row.cells))]
