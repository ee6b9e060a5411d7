"""The columns of some rows as plain arrays, and the parts into which they divide the rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._io.frames import days, is_text, is_time, spell
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import map_axes

_FEWEST_ROWS = 6
# Each column is cut after these shares of the rows.
_CUTS = 0.12, 0.22, 0.35, 0.5, 0.65, 0.78, 0.88
_BALLS, _BALL_SHARES, _MOST_BALL_INPUTS = 24, (0.15, 0.3), 4
_MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Window:
    """Some `rows`, and how to say `where` they are. They are one end of the column `along`."""

    rows: Mask
    where: Callable[[], str]
    along: str | None = None


class Columns:
    """`numbers` has each column of numbers or of time. `axes` are a map's, if it has any."""

    def __init__(self, data: Data, axes: Sequence[str]):
        self._data, self._axes = data, [name for name in axes if name in data.inputs]
        self._columns: dict[str, pd.Series] = {str(name): own for name, own in data.frame.items()}
        self.numbers = {name: days(own) for name, own in self._columns.items() if not is_text(own)}
        self.inputs = [name for name in data.inputs if name in self.numbers]

    def unit_points(self, names: Sequence[str]) -> Array:
        """A row for each row of the data, in the unit box."""
        points = np.transpose([self.numbers[name] for name in names])
        return (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)

    @cached_property
    def windows(self) -> list[Window]:
        """Stretches of each column, its levels, and neighbourhoods."""
        found = list(self._balls())
        for name in self._columns:
            found += self._stretches(name) if name in self.numbers else self._levels(name)
        most = len(self._data) - _FEWEST_ROWS
        return [one for one in found if _FEWEST_ROWS <= np.count_nonzero(one.rows) <= most]

    def _levels(self, name: str) -> Iterator[Window]:
        column = self._columns[name]
        for level in column.value_counts().index[:_MOST_LEVELS]:
            where = partial("where {!r} is {!r}".format, name, level)
            yield Window((column == level).to_numpy(), where, name)

    def _stretches(self, name: str) -> Iterator[Window]:
        values = self.numbers[name]
        order = np.argsort(values)
        cuts = [order[int(share * (len(values) - 1))] for share in _CUTS]

        def where(words: str, *rows: int) -> str:
            ends = " to ".join(self._short(name, row) for row in rows)
            return f"where {name!r} is {words} {ends}"

        for share, cut in zip(_CUTS, cuts, strict=True):
            if share < 0.5:
                yield Window(values <= values[cut], partial(where, "up to", cut), name)
            else:
                yield Window(values > values[cut], partial(where, "over", cut), name)
        for low, high in zip(cuts[:-2], cuts[2:], strict=True):
            rows = (values[low] < values) & (values <= values[high])
            yield Window(rows, partial(where, "from", low, high))

    def _balls(self) -> Iterator[Window]:
        names = self.inputs
        if len(names) > 2:
            names = self._axes or list(map_axes(self._data, has_noise=True)) or names
        if not 2 <= len(names) <= _MOST_BALL_INPUTS:
            return
        points = self.unit_points(names)
        sizes = [int(share * len(points)) for share in _BALL_SHARES]

        def where(centre: int, rows: Mask) -> str:
            place = ", ".join(self._short(name, centre) for name in names)
            return f"in the {rows.sum():,} rows nearest to ({place}) in {listing(names)}"

        # Each centre is the row farthest from the earlier ones.
        nearest = np.square(points - points.mean(axis=0)).sum(axis=1)
        for _ in range(min(_BALLS, len(points) // 3)):
            centre = int(nearest.argmax())
            distances = np.square(points - points[centre]).sum(axis=1)
            nearest = np.minimum(nearest, distances)
            for limit in np.partition(distances, sizes)[sizes]:
                rows = distances <= limit
                yield Window(rows, partial(where, centre, rows))

    def _short(self, name: str, row: int) -> str:
        """A value, to about a hundredth of the column's span."""
        if is_time(self._columns[name]):
            return spell(self._columns[name].iloc[row])
        values = self.numbers[name]
        digits = 2 - int(np.floor(np.log10(np.ptp(values) or 1.0)))
        return f"{round(float(values[row]), digits):.10g}"
