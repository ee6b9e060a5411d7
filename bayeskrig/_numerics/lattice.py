"""Recognising points as the cells of a regular grid, which may have gaps."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices

# How far from its cell's centre a point may lie, in cells: enough for rounded coordinates.
_SLACK = 0.02
# Rounded coordinates always lie on some grid, but scattered ones seldom touch on it.
_LEAST_TOUCHING = 0.25
_MOST_CELLS = 50_000_000
_NORTH = {"y", "lat", "latitude", "north", "northing"}
_EAST = {"x", "lon", "long", "longitude", "lng", "east", "easting"}
# As in POINT_Y, "Northing (m)" and decimalLatitude.
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


@dataclass(frozen=True)
class Ticks:
    """Equally spaced cell centres along one column."""

    name: str
    first: float
    step: float
    count: int

    @property
    def centres(self) -> Array:
        return self._at(np.arange(self.count))

    @property
    def edges(self) -> Array:
        return self._at(np.arange(self.count + 1) - 0.5)

    def _at(self, places: Array) -> Array:
        # Rounding keeps 3 steps of 0.1 at 0.3.
        size = max(abs(self.first), self.step * self.count)
        return np.round(self.first + self.step * places, 13 - math.floor(math.log10(size)))


@dataclass(frozen=True)
class Lattice:
    """`cells` holds each point's place along each axis."""

    axes: tuple[Ticks, ...]
    cells: tuple[Indices, ...]

    def spread(self, values: Array) -> Array:
        """A value per point as an array with NaN in the gaps. The first axis comes last."""
        grid = np.full([axis.count for axis in self.axes], np.nan)
        grid[self.cells] = values
        return grid.T


def find_lattice(points: pd.DataFrame) -> Lattice | None:
    """The grid over these columns that has each point in a cell of its own, if there is one."""
    axes, cells = [], []
    for name, column in points.items():
        if not (found := _ticks(str(name), column.to_numpy())):
            return None
        axes.append(found[0])
        cells.append(found[1])
    shape = [axis.count for axis in axes]
    if not axes or math.prod(shape) > _MOST_CELLS:
        return None
    strides = np.diff(np.sort(np.ravel_multi_index(cells, shape)))
    is_grid = strides.all() and np.mean(strides == 1) >= _LEAST_TOUCHING
    return Lattice(tuple(axes), tuple(cells)) if is_grid else None


def covering(name: str, low: float, high: float, size: float) -> Ticks:
    """Cells whose edges are multiples of their size, as GIS rasters have."""
    if not (count := (high - low) / size) <= _MOST_CELLS:
        raise ValueError(
            f"Cells of {size:g} would number {count:,.0f} along {name!r}. Use larger ones."
        )
    first = math.floor(low / size)
    return Ticks(name, (first + 0.5) * size, size, max(math.ceil(high / size) - first, 1))


def full_grid(axes: dict[str, Array]) -> pd.DataFrame:
    """Every combination of these values, with the first column changing fastest."""
    columns = np.meshgrid(*reversed(axes.values()), indexing="ij")[::-1]
    return pd.DataFrame({name: values.ravel() for name, values in zip(axes, columns, strict=True)})


def east_first(names: Sequence[str]) -> list[str]:
    """The names in the order of a map's axes, so that `lat, lon` does not come out transposed."""
    is_swapped = len(names) > 1 and _words(names[0]) & _NORTH and _words(names[1]) & _EAST
    return [names[1], names[0], *names[2:]] if is_swapped else list(names)


def named_directions(names: Sequence[str]) -> tuple[str | None, str | None]:
    """The first name that says that it points east, and the first other that says north."""
    east = next((name for name in names if _words(name) & _EAST), None)
    north = next((name for name in names if _words(name) & _NORTH and name != east), None)
    return east, north


def _words(name: str) -> set[str]:
    return {word.casefold() for word in _WORD.findall(name)}


def _ticks(name: str, values: Array) -> tuple[Ticks, Indices] | None:
    distinct = np.unique(values)
    first, span = float(distinct[0]), float(np.ptp(distinct))
    gaps = np.diff(distinct)
    if not (gaps := gaps[gaps > 1e-7 * span]).size:
        return None
    steps = int(np.rint(gaps / gaps.min()).sum())
    step = _shortest(span / steps, 4 * np.spacing(np.abs(distinct).max()) / steps)
    places = (values - first) / step
    cells = np.rint(places).astype(int)
    if np.abs(places - cells).max() > _SLACK:
        return None
    return Ticks(name, first, step, steps + 1), cells


def _shortest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of this one."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in rounded if abs(short - value) <= error)
