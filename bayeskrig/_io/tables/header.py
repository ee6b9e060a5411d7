"""Finding the row of column names among titles, comments, units and data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from bayeskrig._base.messages import listing
from bayeskrig._io.tables.cells import SPOILT, Cell, as_text, is_blank, is_number, is_word, quote
from bayeskrig._io.tables.censored import is_measurement

SAMPLE_ROWS = 400

_UNIT = r"(?:[kcmµμunMG]?(?:m|g|s|l|L|Pa|N|W|J|V|Hz|mol)|ppm|ppb|ft|h|min|d|yr|ha|deg|°[CF]?|K|%)"
_UNITS = re.compile(rf"[(\[].*[)\]]|{_UNIT}\^?[23²³]?(?:/{_UNIT}\^?[23²³]?)*|-*")


class Row(NamedTuple):
    number: int  # as the user's editor or spreadsheet shows it
    cells: tuple[Cell, ...]

    @property
    def extent(self) -> int:
        """The number of cells, not counting blank ones at the end."""
        count = len(self.cells)
        while count and is_blank(self.cells[count - 1]):
            count -= 1
        return count

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if not is_blank(cell)]

    @property
    def has_number(self) -> bool:
        """A limit such as <0.05 counts as one."""
        return any(map(is_measurement, self.cells))

    @property
    def is_commented(self) -> bool:
        first = as_text(self.cells[0])
        return first.startswith("#") and (is_word(first) or first.strip("#") == "")

    @property
    def is_units(self) -> bool:
        return all(_UNITS.fullmatch(as_text(cell)) for cell in self.cells)


@dataclass(frozen=True)
class LineProfile:
    """What the data rows look like, judged from a sample."""

    width: int  # the usual extent
    widest: int
    numeric: tuple[int, ...]  # the positions that mostly hold numbers

    @classmethod
    def of(cls, sample: Sequence[Row]) -> "LineProfile":
        rows = [row for row in sample if not row.is_commented] or sample
        rows = [row for row in rows if row.has_number] or rows
        rows = rows[(len(rows) + 1) // 3 :][-30:]  # the first ones may be titles
        extents = Counter(row.extent for row in rows)
        votes: Counter[int] = Counter()
        for row in rows:
            for at, cell in enumerate(row.cells):
                votes[at] += is_measurement(cell) - is_word(cell)
        return cls(
            width=max(extents, key=lambda extent: (extents[extent], extent)),
            widest=max(extents),
            numeric=tuple(sorted(at for at, vote in votes.items() if vote > 0)),
        )

    def measured(self, row: Row) -> list[Cell]:
        """The row's cells in the numeric columns."""
        return [row.cells[at] for at in self.numeric if at < len(row.cells)]

    def is_data(self, row: Row) -> bool:
        cells = [as_text(cell) for cell in self.measured(row) if not is_blank(cell)]
        numbers = sum(bool(is_number(cell) or SPOILT.fullmatch(cell)) for cell in cells)
        # Names may be years or wavelengths, but not from the first numeric column on.
        return 2 * numbers > len(self.numeric) and not is_word(cells[0])

    def could_name(self, row: Row) -> bool:
        # R writes no name above its row names, so a header may be one cell short.
        short = row.extent == self.width - 1 and (row.extent > 1 or len(row.cells) == 1)
        if not (row.extent >= self.width or short) or 2 * len(row.filled) < self.width:
            return False
        return not self.numeric or short or any(map(is_word, self.measured(row)))

    def merit(self, row: Row) -> tuple[bool, int]:
        """Names are words, and there is a different one for each column."""
        # A name may be a limit, as the size of a sieve is.
        return not any(map(is_number, row.cells)), -abs(len(set(row.filled)) - self.widest)


def find_header(sample: Sequence[Row], profile: LineProfile, place: str) -> Row:
    """The header among the first non-blank rows. `place` is "line" or "row"."""
    above = list(takewhile(lambda row: row.is_commented or not profile.is_data(row), sample))
    rows = _candidates(above, profile)
    if not rows:
        first = sample[min(len(above), len(sample) - 1)]
        raise ValueError(
            f"No column names were found above {place} {first.number}, which begins with "
            f"{quote(first.filled[0])}. Give the {place} that holds them, such as "
            f"header_row={first.number}, or header_row=0 if there are none."
        )

    *others, last = rows
    rivals = [row for row in others if profile.merit(row) >= profile.merit(last)]
    # A blank line sets a title apart from the table, which settles a tie.
    numbers = {row.number for row in above}
    if rivals and not numbers.issuperset(range(rivals[-1].number, last.number)):
        rivals = [row for row in rivals if profile.merit(row) > profile.merit(last)]
    if rivals:
        choices = [row.number for row in (*rivals[-3:], last)]
        raise ValueError(
            f"The column names could be on any of {place}s {listing(choices)}. Choose with "
            + " or ".join(f"header_row={number}" for number in choices)
            + "."
        )
    return last


def _candidates(above: list[Row], profile: LineProfile) -> list[Row]:
    """Those of the rows above the data that may be the header."""
    plain = [row for row in above if not row.is_commented and any(map(is_word, row.cells))]
    rows = [row for row in plain if profile.could_name(row)]
    if not profile.numeric:
        return [row for row in rows if row.extent >= profile.width][:1] or rows[:1]

    # Right below a full row of names, a row with numbers is data, however faulty.
    if len(rows) > 1 and any(map(is_number, profile.measured(rows[-1]))):
        before = rows[-2]
        if before.number + 1 == rows[-1].number and profile.merit(before) == (True, 0):
            rows.pop()
    if named := [row for row in rows if not row.is_units]:
        return named
    # Names such as m and s look like units, but units recur.
    if rows and len(set(rows[0].filled)) == rows[0].extent:
        return rows[:1]
    comments = [uncomment(row, profile) for row in above if row.is_commented]
    comments = [row for row in comments if profile.width <= row.extent <= profile.widest]
    # Too few names are still the header, so that the message can be about the lengths of rows.
    too_few = [row for row in plain[-1:] if 1 < row.extent < profile.width and not row.has_number]
    return comments[-1:] or too_few


def uncomment(row: Row, profile: LineProfile) -> Row:
    """A header such as NumPy's `# x y z`, without the mark."""
    if not row.is_commented:
        return row
    first, rest = as_text(row.cells[0]).lstrip("# "), row.cells[1:]
    if first:
        return Row(row.number, (first, *rest))
    return Row(row.number, rest) if row.extent > profile.widest else row
