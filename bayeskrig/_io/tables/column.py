"""One column of cells, and whether it holds numbers or text."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeskrig._io.dates import is_date
from bayeskrig._io.tables.cells import (
    ALSO_LABELS,
    MISSING,
    NUMBER,
    SPOILT,
    as_text,
    is_number,
    is_plain,
    respell,
)
from bayeskrig._io.tables.censored import may_hold_limit, split_limit

# Reading these as floats would lose their leading zeros or their last digits.
_IDENTIFIER = re.compile(r"^(?:0\d+|\d{16,})$", re.MULTILINE)
_Item = TypeVar("_Item")


class Column:
    """Each distinct cell is examined once: `cells[codes]` gives the rows.

    `is_labels` says that the file declares the cells to be no numbers, however they look.
    A limit such as <0,05 counts as a number: `signs` has its "<", and `bare` the rest.
    """

    def __init__(self, cells: np.ndarray, missing: frozenset[str], *, is_labels: bool) -> None:
        self._is_labels = is_labels
        self.codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        # The numbers that the file itself declares, to which no decimal mark applies.
        declared = np.zeros(len(distinct), bool)
        if pd.api.types.infer_dtype(distinct, skipna=False) != "string":
            declared = _flags(lambda cell: isinstance(cell, float), distinct)
        self.stored = np.full(len(distinct), np.nan)
        self.stored[declared] = distinct[declared]
        plain = not declared.any() and is_plain("".join(distinct.tolist()))
        self.cells = np.fromiter(map(str.strip if plain else as_text, distinct), object)
        self._missing = missing
        spellings = missing | ({""} if is_labels else MISSING)
        self.absent = _flags(spellings.__contains__, map(str.casefold, self.cells))
        self.written = ~declared & ~self.absent
        self.signs, self.bare = np.full(len(distinct), "", object), self.cells
        if may_hold_limit("".join(self.cells[self.written].tolist())):
            self.signs, self.bare = np.array(list(map(split_limit, self.cells)), object).T
            self.signs[self.absent] = ""
        self._strings: list[str] = self.bare[self.written].tolist()

    @cached_property
    def marks(self) -> str:
        """The decimal marks under which every cell is a number: none, one or both."""
        if self._is_labels:
            return ""
        return "".join(mark for mark in NUMBER if all(map(NUMBER[mark].fullmatch, self._strings)))

    @cached_property
    def ambiguous(self) -> np.ndarray:
        """Cells such as 1,234, in a column that has nothing to tell their meaning by."""
        if len(self.marks) < 2:
            return np.zeros(len(self.cells), bool)
        return self.written & _flags(re.compile("[.,]").search, self.cells)

    @property
    def is_identifier(self) -> bool:
        if self.signs.any():
            return False
        joined = "\n".join(self._strings)
        return not re.search("[.,eEdD]", joined) and bool(_IDENTIFIER.search(joined))

    @property
    def is_numeric(self) -> bool:
        """Whether at least half the rows, or half the distinct cells, are meant as numbers."""
        if self._is_labels:
            return False
        if self.absent.all():
            return ALSO_LABELS.isdisjoint(self.cells)
        if self.marks:
            return True
        meant = _flags(_is_meant_as_number, self.cells)
        votes = np.where(self.absent, 0, np.where(meant, 1, -1))
        return bool(votes.sum() >= 0 or votes[self.codes].sum() >= 0)

    def likeliest_mark(self) -> str:
        return max(NUMBER, key=lambda mark: _flags(NUMBER[mark].fullmatch, self._strings).sum())

    def numbers(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """The rows as floats, and which of them are neither a finite number nor missing.

        A censored row gives its limit.
        """
        valid = self.written
        if mark not in self.marks:
            valid = valid & _flags(NUMBER[mark].fullmatch, self.bare)
        values = np.where(self.absent, np.nan, self.stored)
        # Python's float rounds correctly, which pandas' default parser does not.
        values[valid] = list(map(float, respell(self.bare[valid].tolist(), mark)))
        return values[self.codes], (~self.absent & ~np.isfinite(values))[self.codes]

    def limits(self, mark: str) -> np.ndarray:
        """The censored rows as text with a decimal point, and "" for the others."""
        limits, given = self.signs.copy(), self.signs != ""
        limits[given] += np.array(respell(self.bare[given].tolist(), mark), object)
        return limits[self.codes]

    def labels(self) -> np.ndarray:
        """The rows as text, with NaN where missing."""
        spared = [cell for cell in ALSO_LABELS if cell.casefold() not in self._missing]
        absent = self.absent & ~_flags(spared.__contains__, self.cells)
        return np.where(absent, np.nan, self.cells)[self.codes]

    def echo(self, mark: str | None) -> np.ndarray:
        """The rows as written; given their decimal mark, numbers are spelt with a point."""
        cells = self.cells.copy()
        if mark is not None and not self.absent.all():
            cells[self.written] = respell(self._strings, mark)
            cells = self.signs + cells
            cells[self.absent] = ""
        return cells[self.codes]


def _is_meant_as_number(cell: str) -> bool:
    return is_number(cell) or bool(SPOILT.fullmatch(cell) and not is_date(cell))


def _flags(test: Callable[[_Item], object], items: Iterable[_Item]) -> np.ndarray:
    return np.array(list(map(bool, map(test, items))), bool)
