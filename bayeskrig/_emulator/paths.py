"""Sample paths of the field, as functions of a user's tables."""

import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import plural, warn
from bayeskrig._emulator.grid_results import simulated
from bayeskrig._emulator.interface import Emulator, PathSet
from bayeskrig._gis.zones import PolygonsLike
from bayeskrig._grids.chunking import Chunks
from bayeskrig._grids.reading import read_grid
from bayeskrig._grids.sources import Grid
from bayeskrig._io.frames import TableLike


class Paths:
    """Plausible versions of the field. Each has its own draw of ranges, variance and trend.

    `paths(X)` has a row per path and a column per point, in the units of y and without noise. A
    point gives the same values in every call.
    """

    def __init__(self, emulator: Emulator, functions: PathSet):
        self._emulator, self._functions = emulator, functions
        self._data, self._extent = emulator.data, emulator.extent

    def __len__(self) -> int:
        return len(self._functions)

    def __repr__(self) -> str:
        return f"{plural(len(self), 'path')} of {self._data.response}"

    def __call__(self, X: TableLike, *, derivative: str | None = None) -> Array:
        """The values at `X` or, given the name of an input as `derivative`, the slopes along it."""
        frame = self._data.points(X)
        values = self._functions.at(frame, derivative)
        warn(*self._extent.extrapolation(frame)[1])
        return values

    def on_grid(
        self, grid: Grid, *, mask: "PolygonsLike | None" = None, chunks: Chunks = None
    ) -> xr.DataArray:
        """The simulated fields in every cell of a grid.

        Parameters
        ----------
        grid, mask, chunks
            As in `Fit.predict_grid`.

        Returns
        -------
        xarray.DataArray
            With the dimension `path` first. On a map, `.rio.to_raster` writes a band for each.
        """
        cells = read_grid(self._emulator, grid, mask)
        return simulated(self._emulator, cells, self._functions, chunks)
