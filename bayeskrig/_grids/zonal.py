"""The cells of a grid that lie in each zone, with their areas."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._gis.rasters import edges_of
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.cells import CellPlacement, GridCells
from bayeskrig._io import systems

# Of a zone's bounding box, which may be far larger than the zone.
_MOST_READ = 2_000_000


def cells_in(cells: GridCells, zone: Zones, most: int) -> tuple[pd.DataFrame, Array]:
    """Those whose centres lie in one zone, and their areas in the fit's coordinates.

    Of more than the `most`, every second or third row and column stands for the rest. A zone that
    holds no centre gets the cell that it lies in, with an area of NaN.
    """
    east, north = cells.centres("An average over zones")
    placement = cells.reader.placement
    assert placement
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
    while count:
        kept = [own[(own.size - 1) % step // 2 :: step] for own in (columns, rows)]
        table = cells.within(zone).table({placement.axes[0]: kept[0], placement.axes[1]: kept[1]})
        if 0 < len(table) <= most:
            row, column = np.divmod(table.index.to_numpy(), kept[0].size)
            return table, step**2 * _areas(cells, placement, kept[0][column], kept[1][row])
        if not len(table):
            break
        step += 1
    return _cell_under(cells, placement, zone, east, north)


def _cell_under(
    cells: GridCells, placement: CellPlacement, zone: Zones, east: Array, north: Array
) -> tuple[pd.DataFrame, Array]:
    point = zone.shapes[0].representative_point()
    x, y = systems.convert(np.array([point.x]), np.array([point.y]), zone.wkt, placement.wkt)
    if systems.is_in_degrees(placement.wkt):
        east = systems.near_longitude(east, x[0])
    window: dict[Hashable, Indices] = {}
    for axis, centres, place in zip(placement.axes, (east, north), (x[0], y[0]), strict=True):
        gaps = np.abs(centres - place)
        is_on_grid = gaps.min() <= np.median(np.abs(np.diff(centres))) / 2
        window[axis] = np.array([gaps.argmin()] if is_on_grid else [], int)
    table = cells.table(window)
    return table, np.full(len(table), np.nan)


def _areas(cells: GridCells, placement: CellPlacement, columns: Indices, rows: Indices) -> Array:
    """Half the cross product of each cell's diagonals."""
    across, up = map(edges_of, cells.centres("An average over zones"))
    corners = [
        placement.plane.from_system(across[columns + right], up[rows + above], placement.wkt)
        for right, above in [(0, 0), (1, 0), (1, 1), (0, 1)]
    ]
    one, other = np.subtract(corners[2], corners[0]), np.subtract(corners[3], corners[1])
    if placement.plane.is_in_degrees:
        one[0], other[0] = systems.near_longitude(one[0], 0), systems.near_longitude(other[0], 0)
    return np.abs(one[0] * other[1] - one[1] * other[0]) / 2
