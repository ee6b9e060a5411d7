"""What all spreadsheet formats share: choosing a sheet, and making a table of it."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from bayeskrig._base.messages import listing, plural
from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.cells import Cell, Uncalculated, as_text, is_blank
from bayeskrig._io.tables.grid import CellGrid
from bayeskrig._io.tables.header import Row
from bayeskrig._io.tables.layout import arrange
from bayeskrig._io.tables.names import match_names

# How xlsx spells a control character or a space. It survives conversion to the other formats.
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|0020)_")

ENCRYPTED = "The workbook is protected by a password. Save a copy without one."


class Area(NamedTuple):
    """A rectangle of cells. Rows are counted from 1, and columns from 0."""

    rows: range
    columns: range


@dataclass
class Sheet:
    rows: list[Row] = field(default_factory=list)  # those that are not blank
    hidden_rows: set[int] = field(default_factory=set)
    merged: list[Area] = field(default_factory=list)


class Workbook(Protocol):
    @property
    def titles(self) -> dict[str, bool]:
        """The title of each sheet, and whether the sheet is visible."""

    def sample(self, title: str) -> list[Row]:
        """The first rows of a sheet that are not blank."""

    def sheet(self, title: str) -> Sheet: ...


def read_sheet(book: Workbook, title: str | None, header_row: int | None) -> CellGrid:
    sheet = book.sheet(_choose_sheet(book, title))
    rows = _with_merged_cells_repeated(sheet)
    grid = arrange(rows, header_row, delimiter=None)
    above_data = (cell for row in rows if row.number < grid.index[0] for cell in row.cells)
    for cell in above_data:
        if isinstance(cell, Uncalculated) and as_text(cell) in grid.names:
            raise ValueError(f"The column name {cell!r} {cell.fault}")
    if hidden := grid.index[grid.index.isin(sheet.hidden_rows)].tolist():
        warning = (
            f"Read {plural(len(hidden), 'hidden row')} as data ({listing(hidden)}). In the "
            "sheet, delete those that do not belong, and unhide the others."
        )
        return replace(grid, warnings=(*grid.warnings, warning))
    return grid


@contextmanager
def reporting_damage(what: str = "workbook") -> Iterator[None]:
    # A damaged file surfaces as nearly any exception of the zip, XML or workbook layers.
    try:
        yield
    except file_limits.LimitError:
        raise
    except Exception as error:
        raise ValueError(
            f"The {what} is damaged or cut short ({type(error).__name__}). Save it again."
        ) from error


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not blank, without blank cells at their ends, and within the limits."""
    count = 0
    for row in rows:
        count += len(row.cells)
        if count > file_limits.MAX_CELLS or row.number > file_limits.MAX_ROWS:
            file_limits.check_size(rows=row.number, cells=count)
        if extent := row.extent:
            file_limits.check_size(columns=extent)
            yield Row(row.number, row.cells[:extent])


def unescaped(text: str) -> str:
    """Text in which escapes such as `_x000D_` have given way to line breaks and spaces."""
    if "_x00" not in text:
        return text

    def character(match: re.Match[str]) -> str:
        meant = chr(int(match[1], 16))
        return meant if meant in " \t\r\n" else ""

    return _ESCAPE.sub(character, text).replace("\r\n", "\n").replace("\r", "\n")


def with_cells(row: Row, changes: dict[int, Cell]) -> Row:
    """A row with other cells in some columns, which may lie beyond its end."""
    cells = [*row.cells, *[""] * (max(changes, default=0) + 1 - len(row.cells))]
    return Row(row.number, tuple(changes.get(at, cell) for at, cell in enumerate(cells)))


def _choose_sheet(book: Workbook, wanted: str | None) -> str:
    if wanted is not None:
        return match_names([wanted], book.titles, "sheet")[0]
    visible = [title for title, is_visible in book.titles.items() if is_visible]
    samples = {title: book.sample(title) for title in visible}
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


def _with_merged_cells_repeated(sheet: Sheet) -> list[Row]:
    """The rows, with the value of a merged cell wherever the data show it.

    It is not repeated across titles and notes, which would then pass for rows of the table, nor
    into a row of units, nor into rows and columns that hold nothing of their own.
    """
    if not sheet.merged:
        return sheet.rows
    rows = list(sheet.rows)
    numbers = [row.number for row in rows]
    used = {at for row in rows for at, cell in enumerate(row.cells) if not is_blank(cell)}
    count = 0
    for area in sheet.merged:
        start, stop = bisect_left(numbers, area.rows[0]), bisect_right(numbers, area.rows[-1])
        left = area.columns[0]
        if start == stop or numbers[start] != area.rows[0] or left >= len(rows[start].cells):
            continue
        value = rows[start].cells[left]
        count += (stop - start) * len(area.columns)
        file_limits.check_size(cells=count)
        for at in range(start, stop):
            own = sheet.rows[at]
            if own.has_number and len(own.filled) > 1:
                shown = dict.fromkeys(used.intersection(area.columns), value)
                rows[at] = with_cells(rows[at], shown)
            elif not own.is_units:
                rows[at] = with_cells(rows[at], {left: value})
    return rows
