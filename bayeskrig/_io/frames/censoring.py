"""Which rows are censored: from cells such as "<0.05", or from a column of flags."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._io.frames.columns import cells_per_row, numbers, rows_where
from bayeskrig._io.tables.cells import MISSING, NUMBER, as_text, is_number, respell
from bayeskrig._io.tables.censored import is_limit, lacks_limit, side_of, split_limit

_TRUE = ["1", "true", "t", "yes", "y"]
_FALSE = ["0", "false", "f", "no", "n"]


def holds_limits(cells: Iterable[object]) -> bool:
    """Whether a list such as ["<0.05", "0.3"] is data, rather than the names of columns."""
    texts = [_text(cell) for cell in cells]
    marked = sum(is_limit(text) or lacks_limit(text) for text in texts)
    plain = sum(is_number(text) or text.casefold() in MISSING for text in texts)
    has_number = any(is_limit(text) or is_number(text) for text in texts)
    return marked > 0 and has_number and marked + plain > len(texts) / 2


def censored_per_row(
    values: object, what: str, frame: pd.DataFrame, *, labelled: bool
) -> tuple[Array, Array]:
    """As `per_row`, but a cell may be a limit such as "<0.05".

    Returns the numbers, and each row's side: -1 under its limit, 1 over it, and 0 if measured.
    """
    column, what = cells_per_row(values, what, frame, labelled=labelled)
    sides = np.zeros(len(column), int)
    if column.dtype.kind in "biufcmM":
        return numbers(column, what), sides

    cells = column.to_numpy(object, copy=True)
    written = np.array([isinstance(cell, str | bytes) for cell in cells], bool)
    texts = pd.Series([_text(cell) for cell in cells[written]], column.index[written], object)
    if (unknown := _where(texts, filter(lacks_limit, texts.unique()))).any():
        raise ValueError(
            f"{what} has {_cells_and_rows(texts, unknown)}, with no limit. A censored row holds "
            "its limit, as in '<0.05'."
        )
    if not any(map(is_limit, texts.unique())):
        return numbers(column, what), sides

    cells[written] = _read(texts, what)
    sides[written] = [side_of(text) if is_limit(text) else 0 for text in texts]
    return numbers(pd.Series(cells, column.index), what), sides


def flags_per_row(values: object, what: str, frame: pd.DataFrame, *, labelled: bool) -> Mask:
    """True or False for each row, from a vector or from the name of a column.

    `what` is "left_censored" or "right_censored". A laboratory's column of qualifiers also
    serves: it holds "<" (or ">") in the censored rows, and "=" or nothing in the others.
    """
    column, _ = cells_per_row(values, what, frame, labelled=labelled, each="True or False")
    if column.dtype == bool:
        return column.to_numpy(copy=True)
    subject = f"{what}={values!r}" if isinstance(values, str) else what
    texts = pd.Series([_text(cell) for cell in column], column.index, object)
    folded = texts.str.casefold()

    if any(text == "=" or lacks_limit(text) for text in texts.unique()):
        return _qualified(texts, subject, side=1 if what == "right_censored" else -1)
    if (bad := ~_where(folded, _TRUE + _FALSE)).any():
        raise ValueError(
            f"{subject} must be True or False (or 1 or 0, or yes or no) in every row, but has "
            f"{_cells_and_rows(texts, bad)}."
        )
    return _where(folded, _TRUE)


def _qualified(texts: pd.Series, subject: str, side: int) -> Mask:
    # A word without a sign, such as ND, says that the value is under the limit.
    marks = [text for text in texts.unique() if lacks_limit(text) and (side_of(text) or -1) == side]
    flags = _where(texts, marks)
    if (bad := ~flags & ~_where(texts, ["", "="])).any():
        raise ValueError(
            f"{subject} must hold {'<' if side < 0 else '>'!r} in the censored rows, and '=' or "
            f"nothing in the others, but has {_cells_and_rows(texts, bad)}. Give True or False "
            "for each row instead, or write the limits in the response, as in '<0.05' and '>100'."
        )
    return flags


def _read(texts: pd.Series, what: str) -> Array:
    """The number in each cell, by the one decimal mark that suits them all."""
    bare = {text: split_limit(text)[1] for text in texts.unique() if text.casefold() not in MISSING}
    if (bad := _where(texts, (text for text in bare if not is_number(bare[text])))).any():
        raise ValueError(
            f"{what} must hold numbers, or limits such as '<0.05', but has "
            f"{_cells_and_rows(texts, bad)}."
        )
    mark = _decimal_mark(texts, bare, what)
    found = dict(zip(bare, map(float, respell(list(bare.values()), mark)), strict=True))
    return np.array([found.get(text, np.nan) for text in texts])


def _decimal_mark(texts: pd.Series, bare: dict[str, str], what: str) -> str:
    """`bare` has the number in each distinct cell, without the sign of a limit."""
    unfit = {
        mark: _where(texts, (text for text in bare if not pattern.fullmatch(bare[text])))
        for mark, pattern in NUMBER.items()
    }
    if unfit["."].any() and unfit[","].any():
        raise ValueError(
            f"{what} mixes decimal commas ({_cells_and_rows(texts, unfit['.'])}) with decimal "
            f"points ({_cells_and_rows(texts, unfit[','])}). Write them all with a point."
        )
    if unfit["."].any():
        return ","
    # Text in Python has a decimal point unless it shows otherwise, so only a comma is in doubt.
    doubtful = [text for text in bare if "," in text]
    if doubtful and not unfit[","].any():
        whole, fraction = (respell([bare[doubtful[0]]], mark)[0] for mark in ".,")
        raise ValueError(
            f"{what} has {_cells_and_rows(texts, _where(texts, doubtful[:1]))}, which may mean "
            f"{fraction} or {whole}, and no other cell shows which. Write the numbers without "
            "commas, or read the file with bayeskrig.read_table and its option decimal."
        )
    return "."


def _text(cell: object) -> str:
    """A cell as plain text, which is empty if the cell is missing."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return as_text(cell)
    if pd.isna(cell) is True:
        return ""
    return as_text(float(cell)) if isinstance(cell, Real) else str(cell)


def _where(texts: pd.Series, among: Iterable[str]) -> Mask:
    return texts.isin(list(among)).to_numpy()


def _cells_and_rows(texts: pd.Series, rows: Mask) -> str:
    shown = listing(texts[rows].unique(), 3).replace("''", "no value")
    return f"{shown} in {rows_where(rows, texts.index)}"
