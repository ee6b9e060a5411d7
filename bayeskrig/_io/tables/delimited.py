"""Text files: finding the delimiter, and splitting lines into cells."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from bayeskrig._io.tables import file_limits, foreign, geoeas
from bayeskrig._io.tables.bulk import NumericBlock, split_block
from bayeskrig._io.tables.censored import is_measurement
from bayeskrig._io.tables.encoding import decode
from bayeskrig._io.tables.grid import CellGrid
from bayeskrig._io.tables.header import SAMPLE_ROWS, Row
from bayeskrig._io.tables.layout import arrange, locate

SPACES = " "  # any run of spaces and tabs
_ONE_COLUMN = "\x1f"  # a delimiter that splits nothing
_ALIASES = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SAMPLE_CHARACTERS = 200_000
_LONG = 2_000  # lines, from which the short cut is worth trying
_EDGE = 50  # rows


def read_text(
    data: bytes,
    encoding: str | None,
    delimiter: str | None,
    header_row: int | None,
    missing: Collection[str],
) -> CellGrid:
    text, guessed_encoding = decode(data, encoding)
    foreign.refuse_text(text)
    file_limits.check_size(rows=text.count("\n") - 1)
    lines = text.split("\n")
    if max(map(len, lines)) > file_limits.MAX_LINE:
        raise ValueError(f"A line is longer than the limit of {file_limits.MAX_LINE:,} characters.")

    # Lines are blanked, not removed, so that the others keep their numbers.
    if declared := _DECLARATION.fullmatch(lines[0]):
        lines[0], delimiter = "", delimiter or declared[1]
    delimiter = None if delimiter is None else _checked(delimiter)
    described = geoeas.rewrite(lines, delimiter, missing) if header_row is None else None
    if described:
        lines, header_row, delimiter = described
    titles = min(max((header_row or 0) - 1, 0), len(lines))
    lines[:titles] = [""] * titles

    head = _head(lines)
    delimiter = delimiter or _detect(head, header_row)
    if delimiter != SPACES:
        file_limits.check_size(cells=text.count(delimiter))
    quoted = sum(line.startswith('"') for line in head) > sum(map(bool, head)) / 2
    warnings: list[str] = []
    rows, block = _split_all(lines, len(head), delimiter, warnings)
    grid = arrange(rows, header_row, delimiter, quoted=quoted, block=block)
    return replace(
        grid,
        warnings=(*grid.warnings, *warnings[:1]),
        guessed_encoding=guessed_encoding,
        described=described is not None,
    )


def _checked(delimiter: str) -> str:
    delimiter = _ALIASES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise ValueError(
            "The delimiter must be one character, such as delimiter=';', or else "
            f"delimiter='tab' or delimiter='space'; got {delimiter!r}."
        )
    return delimiter


def _head(lines: list[str]) -> list[str]:
    """Enough of the first lines to judge the layout by."""
    rows = size = 0
    for count, line in enumerate(lines, 1):
        rows, size = rows + bool(line), size + len(line)
        if rows >= SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and rows >= 20):
            return lines[:count]
    return lines


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split_all(
    lines: list[str], start: int, delimiter: str, warnings: list[str]
) -> tuple[Iterable[Row], NumericBlock | None]:
    """All the rows; or those at the ends of a long file, and a block below line `start`."""
    stop = max(len(lines) - 2 * _EDGE, start)
    head, middle, tail = lines[:start], lines[start:stop], lines[stop:]
    if (
        len(middle) > _LONG
        and not any(line.count('"') % 2 for line in head + tail)  # no cell spans a boundary
        and set(head).isdisjoint(middle)  # nor does the header recur
    ):
        above = list(_split(head, delimiter, []))
        below = list(_split(tail, delimiter, [], skipped=stop))
        if min(len(above), len(below)) > _EDGE:
            block = split_block(middle, start + 1, delimiter, above[-_EDGE:])
            if block is not None:
                return above + below, block
    return _split(lines, delimiter, warnings), None


def _split(
    lines: list[str], delimiter: str, warnings: list[str], skipped: int = 0
) -> Iterator[Row]:
    """The non-blank rows, each with the number of its first line."""
    number = skipped + 1
    count = 0
    try:
        # Not strict, since a space after a closing quote is harmless.
        reader = _reader(lines, delimiter)
        for cells in reader:
            last = skipped + reader.line_num  # type: ignore[attr-defined]
            if last > number:
                spanned = lines[number - 1 - skipped : last - skipped]
                warnings += _check_quotes(spanned, number, delimiter, len(cells))
            if (count := count + len(cells)) > file_limits.MAX_CELLS:
                file_limits.check_size(cells=count)
            if any(map(str.strip, cells)):
                yield Row(number, tuple(cells))
            number = last + 1
    except csv.Error:
        raise ValueError(
            f"Line {number} has a double quote that is not closed, or a cell of more than "
            f"{csv.field_size_limit():,} characters."
        ) from None


def _check_quotes(lines: list[str], number: int, delimiter: str, width: int) -> list[str]:
    """A row that spans lines holds a note with line breaks, or a stray quote that eats rows."""
    list(_reader(lines, delimiter, strict=True))
    if width == 1 or min(lines[0].count(delimiter), lines[-1].count(delimiter)) < width - 1:
        return []
    return [
        f"Double quotes join lines {number} to {number + len(lines) - 1} into one row. "
        "If these are separate rows, remove the quotes."
    ]


class _Splitting(NamedTuple):
    """How the first lines look when split at one delimiter."""

    share: float = 0.0  # of rows with as many cells as a header of two or more
    header: int = 0
    first_data: int | None = None  # the first line with numbers in its columns

    def refutes(self, other: "_Splitting") -> bool:
        """Whether this finds rows of numbers where the other sees only text or titles."""
        if self.first_data is None:
            return False
        return other.first_data is None or self.first_data <= other.header


def _detect(head: list[str], header_row: int | None) -> str:
    """The delimiter under which the names and the rows agree.

    The rarer a character is inside cells, the earlier it is tried: commas also split numbers.
    """
    samples = {delimiter: _sample(head, delimiter) for delimiter in ("\t", ";", "|", ",", SPACES)}
    fit = {delimiter: _try(rows, header_row) for delimiter, rows in samples.items()}

    tabs_align = fit["\t"].share < fit[SPACES].share or _most(
        str(row.cells[0]).endswith((",", ";")) for row in samples["\t"]
    )
    commas_are_decimal = fit[SPACES].share > 0.5 and _most(
        any("," in str(cell) and is_measurement(cell) for cell in row.cells)
        for row in samples[SPACES]
        if row.has_number
    )
    ruled_out = {"\t": tabs_align, ",": commas_are_decimal}
    viable = {d: trial for d, trial in fit.items() if trial.share > 0.5 and not ruled_out.get(d)}
    for delimiter, trial in viable.items():
        if not any(other.refutes(trial) for other in viable.values()):
            return delimiter

    # Nothing agrees: one column, or a fault that the likeliest delimiter will bring to light.
    lines = [line.strip('" \t') for line in head if line.strip()]
    lone_numbers = sum(map(is_measurement, lines))
    if lone_numbers and 2 * lone_numbers >= len(lines) - 1:
        return _ONE_COLUMN
    for delimiter, rows in samples.items():
        if _most(len(row.cells) > 1 for row in rows):
            return delimiter
    return _ONE_COLUMN


def _sample(head: list[str], delimiter: str) -> list[Row]:
    rows: list[Row] = []
    # The sample may end inside quotes. A real fault comes up again in the full reading.
    with suppress(ValueError):
        rows.extend(_split(head, delimiter, []))
    return rows


def _try(sample: list[Row], header_row: int | None) -> _Splitting:
    if sum(len(row.cells) > 1 for row in sample) < 2:
        return _Splitting()
    try:
        header, profile = locate(sample, header_row, "line")
    except ValueError:
        return _Splitting()
    body = [row for row in sample if row.number > header.number and not row.is_commented]
    body = [row for row in body if row.has_number] or body  # notes may follow the data
    width = header.extent
    if width < 2 or not body:
        return _Splitting()
    agreeing = sum(row.extent <= width <= len(row.cells) for row in body)
    with_row_names = sum(len(row.cells) == width + 1 for row in body)
    first_data = next((row.number for row in body if profile.is_data(row)), None)
    return _Splitting(max(agreeing, 0.9 * with_row_names) / len(body), header.number, first_data)


def _most(flags: Iterable[bool]) -> bool:
    votes = list(flags)
    return 2 * sum(votes) > len(votes)
