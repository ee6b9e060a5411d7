"""GeoEAS text, the format of GSLIB and SGeMS.

A title is followed by the number of columns, then by a line that names each, and then by the rows.
A grid's dimensions or a comment may follow the number.
"""

import re
from collections.abc import Collection
from itertools import islice, takewhile
from typing import NamedTuple

from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.cells import as_text, is_number, is_word

_COUNT = re.compile(r"\s*([1-9]\d{0,3})(?:\s+(.*))?")
_DELIMITERS = (";", ",", " ", "\t")  # the first wins a tie
_COMMENT = re.compile(r"var|col|field|attr", re.IGNORECASE)  # as in "4 variables"
# What a laboratory or a solver writes in place of a number.
_NO_RESULT = re.compile(r"n\.?[ds]\.?|b\.?d\.?l?\.?|lo[dq]|tr(?:ace)?|fail(?:ed)?|error", re.I)
_SAMPLE_LINES = 50


class Rewritten(NamedTuple):
    """The file as an ordinary table, with each row on the line where it began."""

    lines: list[str]
    header_row: int
    delimiter: str


def rewrite(lines: list[str], delimiter: str | None, missing: Collection[str]) -> Rewritten | None:
    """None unless the lines are GeoEAS. `missing` holds the user's marks of a missing value."""
    # A spreadsheet pads the lines above the data to the width of the rows.
    head = [line.rstrip(",; \t") for line in lines[: file_limits.MAX_COLUMNS + _SAMPLE_LINES]]
    if len(head) < 4 or not (declared := _COUNT.fullmatch(head[1])):
        return None
    count, is_bare = int(declared[1]), declared[2] is None
    names = _names(head[2:], count)
    start = 2 + len(names)
    rows = list(islice(filter(str.strip, lines[start:]), _SAMPLE_LINES))
    are_comments = all(name.lstrip().startswith("#") for name in names)
    if not names or not rows or are_comments or _are_rows_with_labels(head[1], names):
        return None

    def agreeing(delimiter: str) -> int:
        return sum(len(_cells(row, delimiter)) == len(names) for row in rows)

    candidates = [own for own in _DELIMITERS if own == " " or own in rows[0]]
    delimiter = delimiter or max(candidates, key=agreeing)
    # The last name may be an ordinary header, below a title that begins with a number.
    is_worded = not (is_bare or _is_row(head[1]) or _COMMENT.search(head[1]))
    is_header = 1 < len(_cells(names[-1], delimiter)) == len(_cells(rows[0], delimiter))
    if is_header and (is_worded or delimiter != " "):
        return None
    # Fewer lines than three may well be a note and an ordinary header.
    is_long = len(names) >= 3
    if len(names) != count:
        if is_long and agreeing(delimiter) and not is_worded:
            raise ValueError(
                f"The file looks like GeoEAS (GSLIB), but line 2 declares {count} columns and "
                f"{len(names)} are named below it. Correct the count, or if the names of all "
                f"columns are on one line, give it, such as header_row={start}."
            )
        return None
    if not (is_long or agreeing(delimiter)):
        return None
    if count == 1 and is_bare and _is_plain_column(head[0], names[0], rows, missing):
        return None

    header = delimiter.join(map(_quoted, names))
    body = _unwrapped(lines[start:], count) if delimiter == " " else lines[start:]
    return Rewritten([*[""] * (start - 1), header, *body], start, delimiter)


def _names(lines: list[str], count: int) -> list[str]:
    """As many lines as were declared, if a row of that width follows; else all above the rows."""
    declared, following = lines[:count], next(filter(None, lines[count:]), "")
    worded = sum(is_word(_words(line)[0]) for line in declared)
    if all(declared) and 2 * worded > count and _could_be_row(following, count):
        return declared
    return list(takewhile(lambda line: line and not _is_row(line), lines))


def _cells(line: str, delimiter: str) -> list[str]:
    return line.split(None if delimiter == " " else delimiter)


def _words(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line.strip())


def _could_be_row(line: str, width: int) -> bool:
    words = _words(line)
    return len(words) == width and any(map(is_number, words))


def _is_row(line: str) -> bool:
    """Whether a line begins as a row of numbers does, and is not a name such as `1990 rain`."""
    first, *others = _words(line)
    has_numbers = 2 * sum(map(is_number, others)) >= len(others)
    return not is_word(first) and (has_numbers or not any(map(is_word, others)))


def _are_rows_with_labels(second: str, following: list[str]) -> bool:
    """Whether the would-be count and names are only rows of one table, such as `2 0.5`, `B 0.7`."""
    delimiter = "\t" if "\t" in second else " "
    first, *rows = (_cells(line, delimiter) for line in [second, *following])
    alike = sum(len(row) == len(first) and not all(map(is_word, row)) for row in rows)
    return len(first) > 1 and 2 * alike > len(rows)


def _is_plain_column(title: str, name: str, rows: list[str], missing: Collection[str]) -> bool:
    """Whether this is rather one named column, which begins with a 1 and then a word."""
    name = as_text(name)
    recurs = name in map(as_text, rows)
    if recurs or name.casefold() in missing or _NO_RESULT.fullmatch(name):
        return True
    return len(title.split()) == 1 and any(row.strip().isdigit() for row in rows)


def _quoted(name: str) -> str:
    name = name.strip()
    if name[0] == name[-1] and name[0] in "\"'":
        name = name[1:-1]
    return '"' + name.replace('"', '""') + '"'


def _unwrapped(lines: list[str], count: int) -> list[str]:
    """Join the lines of each row, where Fortran has broken all rows at the same places."""
    width = len(lines[0].split())
    if not 0 < width < count:
        return lines
    full, rest = divmod(count, width)
    # Without a shorter last line, rows that are broken cannot be told from rows that lack cells.
    pattern = [width] * full + [rest]
    widths = [len(line.split()) for line in "\n".join(lines).rstrip().split("\n")]
    if not rest or widths != pattern * (len(widths) // len(pattern)):
        return lines
    joined = [""] * len(widths)
    for at in range(0, len(widths), len(pattern)):
        joined[at] = " ".join(lines[at : at + len(pattern)])
    return joined
