"""The cells of a grid, read a few at a time as tables of a fit's columns."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import warn
from bayeskrig._gis.rasters import Raster
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.chunking import Sizes
from bayeskrig._grids.plane import MapPlane
from bayeskrig._io import frames
from bayeskrig._io.frames.nodata import Decoder
from bayeskrig._observations.data import Data

Window: TypeAlias = Mapping[Hashable, slice | Indices]

# The mixture at a point is many times the size of its summary, so only this many exist at once.
CELLS = 20_000
_MOST_CLASSES = 5


@dataclass(frozen=True, eq=False)
class CellPlacement:
    """How cells lie on a map: by their variables `axes`, in the system `wkt`.

    A cell counts if its centre is in the `mask`, and each of the `rasters` has a value there.
    """

    axes: tuple[str, str]
    wkt: str
    plane: MapPlane
    rasters: Mapping[str, Raster]
    mask: Zones | None

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        """The cells that count, with the rasters' values and the fit's own coordinates."""
        east, north = (table[name].to_numpy(float) for name in self.axes)
        if self.mask is not None:
            inside = self.mask.contains(east, north, self.wkt)
            table, east, north = table[inside], east[inside], north[inside]
        values = {name: raster.at(east, north, self.wkt) for name, raster in self.rasters.items()}
        places = zip(self.plane.axes, self.plane.from_system(east, north, self.wkt), strict=True)
        return table.assign(**values, **dict(places)).dropna(subset=list(values))


@dataclass(frozen=True, eq=False)
class CellReader:
    """From the stored variables, each with its decoder, to the `columns` that the fit needs."""

    data: Data
    columns: Sequence[str]
    decoders: Mapping[str, Decoder]
    placement: CellPlacement | None

    def tables(self, arrays: Sequence[Array]) -> Iterator[pd.DataFrame]:
        """The cells that have a value in every column, labelled by their places in the arrays."""
        size = arrays[0].size
        for start in range(0, size, CELLS):
            cells = {
                name: decode(array.flat[start : start + CELLS])
                for (name, decode), array in zip(self.decoders.items(), arrays, strict=True)
            }
            table = pd.DataFrame(cells, np.arange(start, min(start + CELLS, size)))
            table = self.placement(table) if self.placement else table
            frame = self.data._select(table)
            for name in self.columns[frame.shape[1] :]:
                frame[name] = self.data.sizes_in(table)
            if unusable := frames.unusable(frame):
                frame = frame[~np.logical_or.reduce(list(unusable.values()))]
            if self.placement:
                frame = self._with_known_classes(frame)
            if len(frame):
                yield frame

    def _with_known_classes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A map of soils has classes, such as water, that no site is in."""
        for name, fitted in self.data.frame.items():
            if frames.is_text(fitted) and not (is_known := frame[name].isin(fitted.unique())).all():
                for label in sorted(frame[name][~is_known].unique())[:_MOST_CLASSES]:
                    warn(
                        f"No site has {name!r} = {label!r}, so cells of that class are left empty."
                    )
                frame = frame[is_known]
        return frame


@dataclass(frozen=True, eq=False)
class GridCells:
    """`stored` has a variable for each of the reader's decoders. `coords` label the results.

    `mapping` names the coordinate that holds the system, by which a GIS finds it.
    """

    sizes: Sizes
    coords: Mapping[Hashable, xr.Variable]
    mapping: str | None
    stored: Sequence[xr.Variable]
    reader: CellReader

    def windows(self) -> Iterator[dict[Hashable, slice]]:
        return windows(self.sizes)

    def arrays(self, window: Window) -> list[Array]:
        shape = shape_of(window, self.sizes)
        parts = (one.isel(window, missing_dims="ignore") for one in self.stored)
        return [part.set_dims(shape).to_numpy() for part in parts]

    def table(self, window: Window) -> pd.DataFrame:
        """The window's cells that count, labelled by their places in it."""
        return self._joined(self.arrays(window))

    def picked(self, indices: Mapping[Hashable, xr.Variable]) -> pd.DataFrame:
        """As `table`, for single cells: each dimension has an index for each of them."""
        count = next(iter(indices.values())).size
        parts = (one.isel(indices, missing_dims="ignore").to_numpy() for one in self.stored)
        return self._joined([np.broadcast_to(part, count) for part in parts])

    def within(self, mask: Zones | None) -> Self:
        assert self.reader.placement
        placement = replace(self.reader.placement, mask=mask)
        return replace(self, reader=replace(self.reader, placement=placement))

    def centres(self, what: str) -> tuple[Array, Array]:
        """Along the axes east and north, for `what` needs one plain map."""
        placement = self.reader.placement
        others = [dim for dim, size in self.sizes.items() if size > 1]
        if placement is None or set(others) != set(placement.axes):
            raise ValueError(
                f"{what} takes a grid over east and north alone, and this one runs along "
                f"{', '.join(map(str, others)) or 'nothing'}. Give any other column one value."
            )
        east, north = (self.coords[axis].to_numpy().astype(float) for axis in placement.axes)
        return east, north

    def _joined(self, arrays: Sequence[Array]) -> pd.DataFrame:
        tables = list(self.reader.tables(arrays))
        return pd.concat(tables) if tables else self.reader.data.frame[:0]


def windows(sizes: Sizes) -> Iterator[dict[Hashable, slice]]:
    """Boxes of at most `CELLS` cells, in the order in which the cells are stored."""
    lengths, slices = list(sizes.values()), []
    for k, length in enumerate(lengths):
        step = max(CELLS // max(math.prod(lengths[k + 1 :]), 1), 1)
        slices.append([slice(start, min(start + step, length)) for start in range(0, length, step)])
    return (dict(zip(sizes, box, strict=True)) for box in itertools.product(*slices))


def shape_of(window: Window, sizes: Sizes) -> dict[Hashable, int]:
    def length(part: slice | Indices, size: int) -> int:
        return len(range(size)[part]) if isinstance(part, slice) else part.size

    return {dim: length(window.get(dim, slice(None)), size) for dim, size in sizes.items()}
