"""The cells of a grid that lie in a zone, or under some points."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._gis.rasters import cell_index, edges_of
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.cells import CellPlacement, GridCells
from bayeskrig._io import systems

# Of a zone's bounding box, which may be far larger than the zone.
_MOST_READ = 2_000_000
_PURPOSE = "An average over zones"


def cells_in(cells: GridCells, zone: Zones, most: int) -> tuple[pd.DataFrame, Array]:
    """Those whose centres lie in one zone, and their areas in the fit's coordinates.

    Of more than the `most`, every second or third row and column stands for the rest.
    """
    placement, (east, north) = _placement(cells), cells.centres(_PURPOSE)
    longitude = float(np.median(east)) if systems.is_in_degrees(placement.wkt) else None
    polygon = zone.polygons(placement.wkt, longitude)[0]
    (west, south), (far_east, far_north) = polygon.bounds
    if longitude is not None:
        east = systems.near_longitude(east, (west + far_east) / 2)
    columns = np.flatnonzero((east >= west) & (east <= far_east))
    rows = np.flatnonzero((north >= south) & (north <= far_north))
    count = columns.size * rows.size
    filled = count * polygon.strips()[1].sum() / np.prod(np.ptp(polygon.bounds, axis=0))
    step = max(math.ceil(math.sqrt(count / _MOST_READ)), math.floor(math.sqrt(filled / most)), 1)
    while True:
        across, up = (own[(own.size - 1) % step // 2 :: step] for own in (columns, rows))
        table = cells.within(zone).table({placement.axes[0]: across, placement.axes[1]: up})
        if len(table) <= most:
            row, column = np.divmod(table.index.to_numpy(int), max(across.size, 1))
            return table, step**2 * _areas(cells, across[column], up[row])
        step += 1


def cells_under(cells: GridCells, points: pd.DataFrame) -> pd.DataFrame:
    """The points, in the fit's coordinates, with the columns of the cell that each lies in.

    Those without data are left out, and the rest are labelled by their positions.
    """
    placement, (across, up) = _placement(cells), map(edges_of, cells.centres(_PURPOSE))
    places = points[list(placement.plane.axes)].to_numpy()
    east, north = systems.convert(places[:, 0], places[:, 1], placement.plane.wkt, placement.wkt)
    if systems.is_in_degrees(placement.wkt):
        east = systems.near_longitude(east, (across[0] + across[-1]) / 2)
    columns, rows = cell_index(across, east), cell_index(up, north)
    on_grid = np.flatnonzero((columns >= 0) & (rows >= 0))
    if not on_grid.size:
        return cells.reader.data.frame[:0]
    chosen = dict.fromkeys(cells.sizes, xr.Variable("cell", np.zeros(on_grid.size, int)))
    for axis, indices in zip(placement.axes, (columns, rows), strict=True):
        chosen[axis] = xr.Variable("cell", indices[on_grid])
    table = cells.picked(chosen)
    table = table.set_axis(on_grid[table.index.to_numpy(int)])
    table[list(placement.plane.axes)] = places[table.index]
    return table


def _placement(cells: GridCells) -> CellPlacement:
    assert cells.reader.placement
    return cells.reader.placement


def _areas(cells: GridCells, columns: Indices, rows: Indices) -> Array:
    """Half the cross product of each cell's diagonals."""
    placement, (across, up) = _placement(cells), map(edges_of, cells.centres(_PURPOSE))
    corners = [
        placement.plane.from_system(across[columns + right], up[rows + above], placement.wkt)
        for right, above in [(0, 0), (1, 0), (1, 1), (0, 1)]
    ]
    one, other = np.subtract(corners[2], corners[0]), np.subtract(corners[3], corners[1])
    if placement.plane.is_in_degrees:
        one[0], other[0] = systems.near_longitude(one[0], 0), systems.near_longitude(other[0], 0)
    return np.abs(one[0] * other[1] - one[1] * other[0]) / 2
