"""From the rows of a text file or a sheet to a rectangle of named columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice

import numpy as np
import pandas as pd

from bayeskrig._base.messages import listing, plural
from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.bulk import NumericBlock
from bayeskrig._io.tables.cells import Cell, as_text, is_blank, is_word, quote
from bayeskrig._io.tables.grid import CellGrid, Fields
from bayeskrig._io.tables.header import SAMPLE_ROWS, LineProfile, Row, find_header, uncomment

_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


def arrange(
    rows: Iterable[Row],
    header_row: int | None,
    delimiter: str | None,
    *,
    quoted: bool = False,
    block: NumericBlock | None = None,
) -> CellGrid:
    """Lay non-blank rows out as a table.

    `delimiter` is None for a sheet, whose cells cannot slip into the wrong column. `quoted` says
    that data rows begin with a quotation mark, as R's row names do. A `block` holds further
    rows, already split, that belong among the others.
    """
    place = "row" if delimiter is None else "line"
    rows = dropwhile(lambda row: row.number < (header_row or 0), rows)
    sample = list(islice(rows, SAMPLE_ROWS))
    if header_row and (not sample or sample[0].number != header_row):
        raise ValueError(f"header_row={header_row} points at a {place} with nothing on it.")
    if not sample:
        raise ValueError("The table is empty.")

    header, profile = locate(sample, header_row, place)
    below = (row for row in chain(sample, rows) if row.number > header.number)
    body = list(_data_rows(below, header, profile))
    warnings = _trim(body, profile, place)
    if not body:
        raise ValueError(f"There are no data below the column names on {place} {header.number}.")

    names = [" ".join(as_text(cell).split()) for cell in header.cells]
    if delimiter is not None:
        if _lacks_name_for_row_names(header, body, delimiter, quoted):
            names.insert(0, "")
        warnings += _check_lengths(body, names, delimiter)
    numbers, cells = _rectangle(body, len(names), block)
    names += [""] * (cells.shape[1] - len(names))
    fields = _fields(cells, names)
    return CellGrid(
        names=[names[at] or f"column{at + 1}" for at in fields.positions],
        columns=[cells[:, at] for at in fields.positions],
        index=pd.Index(numbers, name=place),
        warnings=tuple(warnings),
        delimiter=delimiter,
        fields=fields,
    )


def locate(sample: list[Row], header_row: int | None, place: str) -> tuple[Row, LineProfile]:
    """The header, found or made up, of a sample that begins at `header_row` if that is given."""
    file_limits.check_size(columns=max(row.extent for row in sample))
    profile = LineProfile.of(sample[1:] or sample if header_row else sample)
    if header_row is None:
        return find_header(sample, profile, place), profile
    if header_row == 0:
        return Row(0, tuple(f"column{at + 1}" for at in range(profile.widest))), profile
    return uncomment(sample[0], profile), profile


def _data_rows(rows: Iterable[Row], header: Row, profile: LineProfile) -> Iterator[Row]:
    """Leave out comments, and the header where it recurs in files joined end to end."""
    for row in rows:
        first = row.cells[0]
        if isinstance(first, str) and "#" in first and row.is_commented:
            # A sample may be labelled #12, so a comment must give itself away further.
            spaced = not first.lstrip().lstrip("#")[:1].strip()
            if spaced or (profile.numeric and not row.has_number):
                continue
        if row.cells != header.cells or not profile.numeric:
            yield row


def _trim(body: list[Row], profile: LineProfile, place: str) -> list[str]:
    """Remove units from the top of `body` and notes from its end; return any warnings."""

    def is_prose(row: Row) -> bool:
        return any(map(is_word, profile.measured(row))) and not row.has_number

    def is_ruled(row: Row) -> bool:
        return len(row.filled) > 1 and not any(map(is_word, row.cells))

    def is_note(row: Row) -> bool:
        set_apart = row.number > body[-2].number + 1 and not row.has_number
        stray = len(row.cells) == 1 and not row.has_number
        return len(row.filled) != profile.width and (set_apart or stray or is_prose(row))

    warnings = []
    if len(body) > 1 and body[0].is_units and (is_prose(body[0]) or is_ruled(body[0])):
        del body[0]
    skipped = []
    if len(body) > 1 and is_prose(body[0]) and len(profile.numeric) > 1:
        skipped.append(body.pop(0))
    while len(body) > 1 and profile.numeric and is_note(body[-1]):
        skipped.append(body.pop())
    if skipped:
        skipped.sort()
        warnings.append(
            f"Skipped {plural(len(skipped), place)} of text beside the data "
            f"({listing(row.number for row in skipped)}), from {quote(skipped[0].filled[0])} on."
        )
    if body and _SUMMARY.fullmatch(as_text(body[-1].filled[0])):
        warnings.append(
            f"The last {place}, {body[-1].number}, begins with {quote(body[-1].filled[0])} and was "
            "read as data. If it sums up the others, delete it."
        )
    return warnings


def _lacks_name_for_row_names(header: Row, body: list[Row], delimiter: str, quoted: bool) -> bool:
    """Whether this is the layout of R's write.table: a cell more in each row than in the header."""
    width = len(header.cells) + 1
    if header.extent < width - 1 or any(len(row.cells) != width for row in body):
        return False
    if all(is_blank(row.cells[-1]) for row in body):
        return False
    labels = [as_text(row.cells[0]) for row in body]
    if quoted:
        return len(set(labels)) == len(labels)
    # Between commas, the extra cell is more likely half of a number.
    return delimiter != "," and labels[0] in ("0", "1") and _are_row_numbers(labels)


def _are_row_numbers(cells: Iterable[Cell]) -> bool:
    labels = [as_text(cell) for cell in cells]
    whole = all(label.isdecimal() and (label == "0" or label[0] != "0") for label in labels)
    return whole and len(set(labels)) == len(labels)


def _check_lengths(body: list[Row], names: list[str], delimiter: str) -> list[str]:
    """Refuse rows whose cells may have slipped out of their columns, or warn of them."""
    lengths = Counter(len(row.cells) for row in body)
    if set(lengths) == {len(names)}:
        return []
    width = Row(0, tuple(names)).extent
    usual = lengths.most_common(1)[0][0]
    short = [row for row in body if len(row.cells) < width]
    long = [row for row in body if len(row.cells) > width and row.extent > width]

    if wrong := sorted(long + short if delimiter == " " else long):
        advice = (
            "Between spaces, a missing value needs a mark such as NA, and text with a space in it"
            if delimiter == " "
            else f"A number or text that contains {delimiter!r}"
        )
        raise ValueError(
            f"Line {wrong[0].number} has {plural(wrong[0].extent, 'cell')}, but there are "
            f"{plural(width, 'column name')}. {advice} needs double quotes. If the layout was "
            "misjudged, give an option such as delimiter=';', or header_row=0 for no names."
        )
    warnings = []
    if short:
        warnings.append(
            f"Fewer cells than column names on {plural(len(short), 'line')} "
            f"({listing(row.number for row in short)}). The last columns were taken as missing."
        )
    # A stray delimiter can hide in a row whose last cell is empty.
    odd = [row.number for row in body if len(row.cells) > max(usual, width)]
    if odd and any(row.extent < width for row in body):
        warnings.append(
            f"More delimiters than usual on {plural(len(odd), 'line')} ({listing(odd)}). "
            "Check that no cell is split in two."
        )
    return warnings


def _rectangle(
    body: list[Row], width: int, block: NumericBlock | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' numbers, and their cells padded to one length."""
    width = max(width, *{len(row.cells) for row in body})
    file_limits.check_size(rows=len(body), cells=len(body) * width)
    padded = (row.cells + ("",) * (width - len(row.cells)) for row in body)
    cells = np.fromiter(chain.from_iterable(padded), object, len(body) * width).reshape(-1, width)
    numbers = np.array([row.number for row in body])
    if block is None:
        return numbers, cells
    at = numbers.searchsorted(block.first)
    middle = np.pad(block.cells, [(0, 0), (0, width - block.cells.shape[1])], constant_values="")
    return (
        np.concatenate([numbers[:at], block.first + np.arange(len(middle)), numbers[at:]]),
        np.concatenate([cells[:at], middle, cells[at:]]),
    )


def _fields(cells: np.ndarray, names: list[str]) -> Fields:
    """Where the columns are. Nameless ones that are empty or only number the rows do not count."""
    positions = [
        at for at, name in enumerate(names) if name or not all(map(is_blank, cells[:, at]))
    ]
    row_numbers, last = None, 0
    if positions and not names[positions[0]] and _are_row_numbers(cells[:, positions[0]]):
        row_numbers = positions.pop(0)
        last = max(int(as_text(cell)) for cell in cells[:, row_numbers])
    file_limits.check_size(columns=len(positions))
    return Fields(len(names), tuple(positions), row_numbers, next_row_number=last + 1)
