"""Writing results as CSV that is safe to open in a spreadsheet."""

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

import pandas as pd

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|inf)")
# Where lists are separated by semicolons or tabs, a spreadsheet starts a new cell after each.
_FORMULA = re.compile(r"(?:^|(?<=[;\t]))(?=\s*[-=+@＝＋－＠])|^(?=[\t\r])")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')
_CHUNK_ROWS = 20_000


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | IO[str] | IO[bytes]) -> None:
    """Write a frame, without its index, as UTF-8 to a path or to a text or binary stream.

    Floats read back to the bit, and missing values are empty. Text that a spreadsheet would run as
    a formula gets an apostrophe in front, which `read_table` takes off again.
    """
    if isinstance(target, str | os.PathLike):
        with Path(target).open("wb") as stream:
            write_csv(frame, stream)
        return
    # Go beneath a text stream, whose encoding and line ends depend on the platform.
    target.flush()
    sink = getattr(target, "buffer", target)
    for chunk in _chunks(_with_dates_spelt(frame)):
        if isinstance(sink, io.TextIOBase):
            sink.write(chunk)
        else:
            cast(IO[bytes], sink).write(chunk.encode(errors="replace"))
    sink.flush()


def lines(frame: pd.DataFrame, delimiter: str = ",", decimal: str = ".") -> list[str]:
    """A line for each row, without its end."""
    columns = [_fields(column, decimal) for _, column in _with_dates_spelt(frame).items()]
    return [delimiter.join(row) or '""' for row in zip(*columns, strict=True)]


def _with_dates_spelt(frame: pd.DataFrame) -> pd.DataFrame:
    """Year first, and with the time of day only if a column has any."""
    frame = frame.copy(deep=False)
    for at, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "M":
            frame.isetitem(at, column.astype(str).where(column.notna()))
    return frame


def _chunks(frame: pd.DataFrame) -> Iterator[str]:
    yield ",".join(map(_field, frame.columns)) + "\n"
    for start in range(0, len(frame), _CHUNK_ROWS):
        yield "\n".join([*lines(frame.iloc[start : start + _CHUNK_ROWS]), ""])


def _fields(column: pd.Series, decimal: str) -> list[str]:
    is_numeric = pd.api.types.is_numeric_dtype(column)
    spell = str if is_numeric else _field
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    fields = ["" if absent else spell(value) for value, absent in cells]
    return [f.replace(".", decimal) for f in fields] if is_numeric and decimal != "." else fields


def _field(value: object) -> str:
    text = str(value)
    if _NUMBER.fullmatch(text):
        return text
    text = _FORMULA.sub("'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
