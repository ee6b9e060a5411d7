"""Cells such as <0.05, which give a limit in place of a measurement."""

import re
from collections.abc import Collection

from bayeskrig._io.tables.cells import Cell, as_text, is_number

_SIGN = re.compile(r"([<>]=?|[≤≦⩽≥≧⩾])\s*")
_SPELLINGS = dict.fromkeys("≤≦⩽", "<=") | dict.fromkeys("≥≧⩾", ">=")
_LIMIT_NAME = r"(?:[lu]?lo[dqr]|m?[dqr]l|l[dq]|pql|ng|bg|nwg)"
_NOT_DETECTED = r"n[./]? ?[dnq]\.?|b\.?[dq]\.?l\.?|blo?[dq]|(?:not |non-?|un)detect(?:ed)?"
_WITHOUT_LIMIT = re.compile(rf"(?:[<>]=?|[≤≥＜＞])\s*{_LIMIT_NAME}?|{_NOT_DETECTED}", re.IGNORECASE)


def split_limit(text: str) -> tuple[str, str]:
    """The sign of a limit in ASCII, and its number as written. Other text has the sign ""."""
    sign = _SIGN.match(text)
    if sign is None or not is_number(number := text[sign.end() :]):
        return "", text
    return _SPELLINGS.get(sign[1], sign[1]), number


def is_limit(text: str) -> bool:
    return bool(split_limit(text)[0])


def may_hold_limit(text: str) -> bool:
    """A quick test of many cells that were joined together."""
    return any(sign in text for sign in ["<", ">", *_SPELLINGS])


def is_measurement(cell: Cell) -> bool:
    """Whether a cell is a number or a limit."""
    return is_number(cell) or is_limit(as_text(cell))


def lacks_limit(text: str) -> bool:
    """Whether a cell says that it is censored but not where, as ND and <LOD do."""
    return bool(_WITHOUT_LIMIT.fullmatch(text))


def side_of(text: str) -> int:
    """-1 if the text begins with "less than", 1 if with "greater than", and otherwise 0."""
    if (sign := _SIGN.match(text)) is None:
        return 0
    return -1 if _SPELLINGS.get(sign[1], sign[1]).startswith("<") else 1


def are_measurements(cells: Collection[str]) -> bool:
    """Whether these distinct cells are numbers of which some are censored, rather than labels.

    Classes are written with the same signs: "<10", "10-20" and ">20", or "<10" and ">=10".
    """
    limits = [cell for cell in cells if is_limit(cell)]
    marks = len(limits) + sum(map(lacks_limit, cells))
    if not marks:
        return False
    numbers = sum(map(is_number, cells))
    words = len(cells) - marks - numbers
    if numbers:
        return words < len(cells) / 2
    below, above = (
        {split_limit(cell)[1] for cell in limits if side_of(cell) == side} for side in (-1, 1)
    )
    return bool(limits) and not words and below.isdisjoint(above)
