"""What a page is made of. The template escapes all text, so nothing here writes HTML."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeAlias

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from bayeskrig._io.frames import spell
from bayeskrig._results.base import number

PAGE_INCHES = 8.6
_MOST_ROWS = 120
# Beyond this, marks take less room as pixels than one by one.
_MOST_MARKS = 1000
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # As text, labels can be in any script that the reader's browser has a font for.
    "svg.fonttype": "none",
    "svg.hashsalt": "bayeskrig",
}


@dataclass(frozen=True)
class Cells:
    """The first `keys` cells of each row name it. Without a `header` the values are prose."""

    kind: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int = 1
    caption: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame, caption: str = "") -> Self:
        if len(frame) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(frame):,} rows are shown."
        names = [name or "" for name in frame.index.names] + list(frame.columns)
        rows = []
        for key, *values in frame.head(_MOST_ROWS).itertuples(name=None):
            keys = list(key) if frame.index.nlevels > 1 else [key]
            rows.append([_cell(value) for value in keys + values])
        return cls([str(name) for name in names], rows, frame.index.nlevels, caption.strip())

    @classmethod
    def of_facts(cls, facts: dict[str, str]) -> Self:
        return cls((), list(facts.items()))


@dataclass(frozen=True)
class Picture:
    """`share` is its part of the page's width, which keeps lettering one size throughout."""

    kind: ClassVar[str] = "picture"
    source: str
    share: float
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> Self:
        stream = io.BytesIO()
        for artist in (one for ax in figure.axes for one in (*ax.lines, *ax.collections)):
            if _size(artist) > _MOST_MARKS:
                artist.set_rasterized(True)
        # Constrained layout can cut off the labels of a map, whose shape is fixed.
        crop = "tight" if any(ax.get_aspect() != "auto" for ax in figure.axes) else None
        figure.savefig(stream, format="svg", dpi=200, bbox_inches=crop, metadata={"Date": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
        points = float(re.findall(rb'width="([0-9.]+)pt"', stream.getvalue())[0])
        return cls(source, min(points / 72 / PAGE_INCHES, 1), caption)


@dataclass(frozen=True)
class Listing:
    """The text of a file."""

    kind: ClassVar[str] = "listing"
    text: str


# A string is a paragraph.
Block: TypeAlias = str | Cells | Picture | Listing


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def blank(width: float = PAGE_INCHES, height: float = 3.6) -> Figure:
    """A figure that pyplot does not know of, so that it never opens a window."""
    return Figure((width, height), layout="constrained")


@contextmanager
def house_style() -> Iterator[None]:
    """The same figures whatever style the user has set, which is restored afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():  # type: ignore[list-item]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _size(artist: Any) -> int:
    if hasattr(artist, "get_xydata"):
        return len(artist.get_xydata())
    if artist.get_rasterized():
        return 0
    return len(artist.get_offsets()) + sum(len(path.vertices) for path in artist.get_paths())


def _cell(value: object) -> str:
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return spell(value)
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if pd.isna(value) else number(float(value)).replace("inf", "∞")
    return "" if value is None or value is pd.NA else str(value)
