"""A file that has been split into cells, and the data frames made from it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._base.messages import listing, plural, warn
from bayeskrig._io import dates
from bayeskrig._io.tables.cells import NUMBER, Uncalculated, as_text, is_number, quote, respell
from bayeskrig._io.tables.censored import (
    are_measurements,
    is_limit,
    lacks_limit,
    side_of,
    split_limit,
)
from bayeskrig._io.tables.codes import suspected_codes
from bayeskrig._io.tables.column import Column
from bayeskrig._io.tables.grid import CellGrid, Fields
from bayeskrig._io.tables.names import match_names

if TYPE_CHECKING:
    import geopandas

Names = str | Iterable[str]
Codes = str | float | Iterable[str | float]


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Begin the message of any error with the file's name."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error.__cause__


def missing_marks(missing: Codes) -> frozenset[str]:
    """The user's marks of a missing value, spelt as cells are for comparison."""
    return frozenset(as_text(str(code)).casefold() for code in _listed(missing))


class Table:
    """A file's columns. No cell is judged until its column is selected."""

    def __init__(
        self,
        source: str,
        grid: CellGrid,
        *,
        decimal: str | None,
        missing: frozenset[str],
        day_first: bool | None,
    ) -> None:
        self.source = source
        self._grid = grid
        self._decimal = decimal
        self._missing = missing
        self._day_first = day_first
        self._columns: dict[int, Column] = {}
        # Every frame that is selected gets these.
        self.attrs: dict[Hashable, object] = {}

    @property
    def names(self) -> list[str]:
        """The column names, as the file spells them."""
        return list(self._grid.names)

    @property
    def fields(self) -> Fields | None:
        """How the columns lie in the file's rows, for adding to them."""
        return self._grid.fields

    @property
    def geometry(self) -> "geopandas.GeoSeries | None":
        """The shape of each row, if the file is a layer of a GIS."""
        return self._grid.geometry

    def with_columns(
        self, added: Mapping[str, np.ndarray], attrs: Mapping[Hashable, object]
    ) -> "Table":
        """With more columns of numbers, which replace any of the same names."""
        columns = dict(zip(self._grid.names, self._grid.columns, strict=True)) | dict(added)
        labels = {at for at in self._grid.labels if self._grid.names[at] not in added}
        grid = replace(
            self._grid,
            names=list(columns),
            columns=list(columns.values()),
            labels=frozenset(labels),
        )
        table = Table(
            self.source,
            grid,
            decimal=self._decimal,
            missing=self._missing,
            day_first=self._day_first,
        )
        table.attrs = self.attrs | dict(attrs)
        return table

    def match(self, wanted: Iterable[str]) -> list[str]:
        """The file's spelling of each of these column names."""
        return match_names(wanted, self._grid.names, described=self._grid.described)

    def select(
        self, columns: Names | None = None, *, text: Names = (), drop_missing: bool = False
    ) -> pd.DataFrame:
        """The named columns, or all, as numbers and text. See `read_table`."""
        wanted = self.names if columns is None else _names(columns)
        warnings: list[str] = []
        with naming(self.source):
            as_labels = self._find(_names(text))
            data: dict[str, np.ndarray | pd.Series] = {}
            measured = []  # Their text is limits, or words such as ND, and never a category.
            for name, at in zip(wanted, self._find(wanted), strict=True):
                self._refuse_uncalculated(at)
                if at in as_labels:
                    data[name] = self._column(at).labels()
                elif self._holds_text(at, named=columns is not None):
                    data[name] = self._text_or_dates(at)
                    if self._is_mostly_undetected(at):
                        measured.append(name)
                else:
                    data[name] = self._numbers(at, warnings)
                    measured.append(name)
            frame = pd.DataFrame(data, index=self._grid.index)
            # A name that the caller spelt out, and that matched, was decoded rightly.
            warnings += self._encoding_warnings(frame, wanted if columns is None else [])
            if drop_missing:
                frame = self._complete_rows(frame, warnings)
        warn(*(f"{self.source}: {warning}" for warning in warnings))
        # As plain text, labels such as "304" or "<5" would be taken for numbers by a fit.
        words = frame.select_dtypes(exclude=["number", "datetime", "datetimetz"]).items()
        codes = [name for name, own in words if name not in measured and _looks_numeric(own)]
        frame.attrs = dict(self.attrs)
        if self._day_first is not None:
            frame.attrs["day_first"] = bool(self._day_first)  # A fit reads later text by it.
        return frame.astype(dict.fromkeys(codes, "category"))

    def echo(self) -> pd.DataFrame:
        """Every column as text, to be written out beside results. No cell is refused.

        Cells stay as written (`007`, `1.50`), except that columns of numbers lose their decimal
        commas and thousands separators. The index is that of `select`.
        """
        data = {}
        for at in range(len(self._grid.names)):
            column, mark = self._column(at), None
            if column.marks:
                with suppress(ValueError):
                    mark = self._mark(at, [])
            data[at] = column.echo(mark if mark and mark in column.marks else None)
        frame = pd.DataFrame(data, index=self._grid.index, dtype=object)
        return frame.set_axis(self.names, axis="columns")

    def typed(self) -> pd.DataFrame:
        """As `echo`, but columns of numbers stay numbers, for a file that has types."""
        frame = self.echo()
        for at, name in enumerate(self.names):
            if not self._holds_text(at, named=False) and at not in self._grid.labels:
                with suppress(ValueError):
                    frame[name] = np.asarray(self._numbers(at, []), dtype=float)
        return frame

    def _find(self, wanted: list[str]) -> list[int]:
        try:
            found = self.match(wanted)
        except ValueError as error:
            warnings = self._encoding_warnings(pd.DataFrame(), self._grid.names)
            raise ValueError(" ".join([str(error), *warnings])) from None
        positions = {name: at for at, name in enumerate(self._grid.names)}
        return [positions[name] for name in found]

    def _column(self, at: int) -> Column:
        if at not in self._columns:
            cells = self._grid.columns[at].astype(object)
            self._columns[at] = Column(cells, self._missing, is_labels=at in self._grid.labels)
        return self._columns[at]

    def _is_declared_numeric(self, at: int) -> bool:
        return self._grid.columns[at].dtype != object

    def _holds_text(self, at: int, *, named: bool) -> bool:
        if self._is_declared_numeric(at):
            return False
        column = self._column(at)
        return not column.is_numeric or (not named and bool(column.marks) and column.is_identifier)

    def _is_mostly_undetected(self, at: int) -> bool:
        """Whether a column of text is one only because words such as ND outnumber its numbers."""
        column = self._column(at)
        return at not in self._grid.labels and are_measurements(column.cells[~column.absent])

    def _text_or_dates(self, at: int) -> np.ndarray | pd.Series:
        labels = self._column(at).labels()
        if self._day_first is None:
            return labels
        column = pd.Series(labels, self._grid.index, name=self._grid.names[at])
        if not dates.holds_dates(column):
            return labels
        return dates.parse(column, day_first=bool(self._day_first)).values

    def _refuse_uncalculated(self, at: int) -> None:
        if self._grid.delimiter is not None or self._is_declared_numeric(at):
            return
        for number, cell in zip(self._grid.index, self._grid.columns[at], strict=True):
            if isinstance(cell, Uncalculated) and as_text(cell).casefold() not in self._missing:
                name = self._grid.names[at]
                raise ValueError(f"{quote(cell)} in column {name!r}, row {number}, {cell.fault}")

    def _numbers(self, at: int, warnings: list[str]) -> np.ndarray | pd.Series:
        """Floats, or objects if some rows are censored: those are text such as "<0.05"."""
        name, mark = self._grid.names[at], "."
        if self._is_declared_numeric(at):
            values = self._grid.columns[at]
            excused = [float(code) for code in self._missing & {"inf", "-inf"}]
            values = np.where(np.isin(values, excused), np.nan, values)
            refused = np.isinf(values)
        else:
            mark = self._mark(at, warnings)
            values, refused = self._column(at).numbers(mark)
        if refused.any():
            raise ValueError(self._refusal(at, refused, mark))

        limits = self._limits(at, values, mark)
        values[self._grid.index.isin(limits.index)] = np.nan
        with np.errstate(over="ignore"):  # a code may be beyond the range of float32
            values[np.isin(values, np.array(self._missing_numbers(mark), values.dtype))] = np.nan
        for code in suspected_codes(values):
            spelt = as_text(float(str(code)))  # with no more digits than a float32 has
            warnings.append(
                f"Column {name!r} holds {spelt} on {self._where(values == code)}, which "
                f"often stands for a missing value. If it does here, give missing={spelt}."
            )
        if limits.isna().all():
            return values
        cells = pd.Series(values, self._grid.index, object)
        cells.loc[limits.index] = limits
        return cells

    def _limits(self, at: int, values: np.ndarray, mark: str) -> pd.Series:
        """The censored rows alone, as text. They are NaN where a missing code matches them."""
        if self._is_declared_numeric(at) or not (column := self._column(at)).signs.any():
            return pd.Series([], self._grid.index[:0], object)
        limits, signs = column.limits(mark), column.signs[column.codes]
        for sign in set(column.signs) - {""}:
            limits[(signs == sign) & np.isin(values, self._missing_numbers(mark, sign))] = np.nan
        return pd.Series(limits, self._grid.index, object)[signs != ""]

    def _missing_numbers(self, mark: str, sign: str = "") -> list[float]:
        """Codes match by value, so that -9999 covers -9999.0 and -9.999E+03.

        With a `sign`, these are the limits that are given as codes.
        """
        numbers = []
        for own, code in map(split_limit, self._missing):
            # A code with a point is spelt as in Python, whatever the file's convention.
            spelling = mark if "," in code else "."
            if own == sign and NUMBER[spelling].fullmatch(code):
                numbers.append(float(respell([code], spelling)[0]))
        return numbers

    def _mark(self, at: int, warnings: list[str]) -> str:
        """A column's decimal mark: as given, as its cells show, or as the other columns show."""
        column = self._column(at)
        if self._decimal:
            return self._decimal
        if not column.ambiguous.any():
            return column.marks[:1] or column.likeliest_mark()

        cell, bare = column.cells[column.ambiguous][0], column.bare[column.ambiguous][0]
        delimiter = self._grid.delimiter
        # Semicolons suggest decimal commas, against which points elsewhere are weak evidence.
        if self._evident_marks == {","} or (
            self._evident_marks == {"."} and not (delimiter == ";" and "," in cell)
        ):
            return next(iter(self._evident_marks))

        sign = split_limit(cell)[0]
        readings = [sign + as_text(float(respell([bare], mark)[0])) for mark in ".,"]
        question = (
            f"{quote(cell)} in column {self._grid.names[at]!r}, "
            f"{self._where(column.ambiguous[column.codes], most=1)}, is {readings[0]} with "
            f"decimal='.' and {readings[1]} with decimal=','."
        )
        if "," in cell or self._evident_marks or delimiter in (";", None):
            raise ValueError(f"{question} The file does not show which is meant; give one of them.")
        if delimiter == "\t":  # spreadsheets write tabs in every country
            warnings.append(f"{question} The first was assumed.")
        return "."

    @cached_property
    def _evident_marks(self) -> set[str]:
        written = (at for at in range(len(self.names)) if not self._is_declared_numeric(at))
        return {marks for at in written if len(marks := self._column(at).marks) == 1}

    def _refusal(self, at: int, refused: np.ndarray, mark: str) -> str:
        name, index = self._grid.names[at], self._grid.index
        first = int(refused.argmax())
        cell = as_text(self._grid.columns[at][first : first + 1].tolist()[0])
        fault = "is not a finite number"
        if cell.startswith("="):
            fault = "is a formula with no stored result (open and save the file in a spreadsheet)"
        elif is_number(bare := split_limit(cell)[1]) and not NUMBER[mark].fullmatch(bare):
            fault = f"is not a number with decimal={mark!r}"
        refused[first] = False
        more = f" The column also fails on {self._where(refused)}." if refused.any() else ""
        advice = f"Correct the file, or give missing={quote(cell)} if the cell has no value"
        if lacks_limit(cell) or (side_of(cell) and not is_limit(cell)):
            advice = (
                "If it marks a value beyond a detection limit, write that limit in its place, "
                "as in '<0.05'. Leaving such rows out biases a fit. Give "
                f"missing={quote(cell)} only if nothing was measured"
            )
        return (
            f"{quote(cell)} in column {name!r}, {index.name} {index[first]}, {fault}.{more} "
            f"{advice}, or text={name!r} if the column holds labels."
        )

    def _where(self, rows: np.ndarray, most: int | None = None) -> str:
        numbers = self._grid.index[rows][:most].tolist()
        ending = "s" if len(numbers) > 1 else ""
        return f"{self._grid.index.name}{ending} {listing(numbers, most=5)}"

    def _encoding_warnings(self, frame: pd.DataFrame, names: list[str]) -> list[str]:
        """A guessed code page matters only if it shows in the result."""
        if not (encoding := self._grid.guessed_encoding):
            return []
        found = [(name, "the header") for name in names if not name.isascii()]
        for _, labels in frame.select_dtypes(exclude="number").items():
            foreign = labels.map(lambda cell: isinstance(cell, str) and not cell.isascii())
            found += [(cell, f"line {line}") for line, cell in labels[foreign].head(1).items()]
        return [
            f"The file is not UTF-8. It was read with encoding={encoding!r}, which gives "
            f"{quote(cell)} in {where}. Give that option to confirm it, or name another encoding."
            for cell, where in found[:1]
        ]

    def _complete_rows(self, frame: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
        absent = frame.isna()
        dropped = absent.any(axis="columns").to_numpy()
        culprits = listing(frame.columns[absent.any()])
        if dropped.all():
            raise ValueError(
                f"Every row lacks a value in one or another of {culprits}, so none would be left. "
                "Read only the columns that you need."
            )
        if dropped.any():
            warnings.append(
                f"Dropped {dropped.sum():,} of {plural(len(frame), 'row')} for missing values "
                f"in {culprits}: {self._where(dropped)}."
            )
        return frame[~dropped]


def _looks_numeric(labels: pd.Series) -> bool:
    distinct = labels.dropna().unique()
    return bool(pd.notna(pd.to_numeric(distinct, "coerce")).any()) or any(map(is_limit, distinct))


def _listed(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _names(given: Names) -> list[str]:
    names = _listed(given)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"Columns are chosen by name; got {given!r}.")
    return list(dict.fromkeys(map(str, names)))
