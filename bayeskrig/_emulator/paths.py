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
    """Plausible versions of the field, as functions that can be called at any points.

    `Fit.paths` makes them. Each path of a posterior has its own draw of the ranges, the variance
    and the trend. The values are in the units of y and have no noise. A point gives the same
    values in every call. ``len(paths)`` is the number of paths.

    Examples
    --------
    The height of the highest of 25 points along a line, in each of 100 paths:

    >>> import numpy as np
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> paths = fit.paths(100, rng=0)
    >>> highest = paths({"x": np.linspace(1, 5, 25), "y": np.full(25, 3)}).max(axis=1)
    >>> np.quantile(highest, [0.05, 0.5, 0.95]).round()  # may vary
    array([844., 858., 871.])
    """

    def __init__(self, emulator: Emulator, functions: PathSet):
        self._emulator, self._functions = emulator, functions
        self._data, self._extent = emulator.data, emulator.extent

    def __len__(self) -> int:
        return len(self._functions)

    def __repr__(self) -> str:
        return f"{plural(len(self), 'path')} of {self._data.response}"

    def __call__(self, X: TableLike, *, derivative: str | None = None) -> Array:
        """Evaluate every path at some points.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.
        derivative : str, optional
            The name of an input. The result is then the slope of each path along that input.

        Returns
        -------
        ndarray of shape (n_paths, n_points)
            The values in the units of y, or their slopes.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> paths = fit.paths(3, rng=0)
        >>> paths({"x": [1, 3], "y": [2, 3]}).round()  # may vary
        array([[875., 819.],
               [845., 821.],
               [867., 810.]])
        """
        frame = self._data.points(X)
        values = self._functions.at(frame, derivative)
        warn(*self._extent.extrapolation(frame)[1])
        return values

    def on_grid(
        self, grid: Grid, *, mask: "PolygonsLike | None" = None, chunks: Chunks = None
    ) -> xr.DataArray:
        """Evaluate every path in every cell of a grid.

        Parameters
        ----------
        grid : float, dict, path, DataArray, Dataset or Dask collection
            The cells, as in `Fit.predict_grid`.
        mask : GeoDataFrame, path, Shapely shape, GeoJSON or list of corners, optional
            Polygons. Cells whose centres lie outside them are NaN.
        chunks : int or dict, optional
            The size of a chunk along each dimension, for a lazy result, as in `Fit.predict_grid`.

        Returns
        -------
        xarray.DataArray
            The simulated fields, with the dimension ``path`` first. On a map, ``.rio.to_raster``
            writes a band for each path.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fields = fit.paths(10, rng=0).on_grid(0.5)
        >>> dict(fields.sizes)
        {'path': 10, 'y': 13, 'x': 13}
        """
        cells = read_grid(self._emulator, grid, mask)
        return simulated(self._emulator, cells, self._functions, chunks)
