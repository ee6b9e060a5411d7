"""Where a map is drawn: over the data, at the user's points, or within a mask or rasters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_option, listing, warn
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.guards import check_fit
from bayeskrig._gis import conventions
from bayeskrig._gis.rasters import Raster, names_raster
from bayeskrig._gis.zones import PolygonsLike, Zones
from bayeskrig._grids.evaluation import check_counts
from bayeskrig._grids.plane import MapPlane
from bayeskrig._grids.reading import read_grid
from bayeskrig._grids.sources import CELL, TEMPLATE, Grid, extent_of, is_grid
from bayeskrig._io.frames import TableLike, in_days, is_time
from bayeskrig._numerics.lattice import Lattice, Ticks, east_first, find_lattice
from bayeskrig._numerics.polygons import Polygon
from bayeskrig._observations.places import map_axes
from bayeskrig.plots._cuts import At, cut, held, varying

# Cells along each side of a map over the data.
_SIDE = 60
# A mask or a raster shows more detail. A thin shape takes more of its bounding box, up to the most.
_CELLS, _MOST_CELLS = 12_000, 250_000
# A raster is shown up to this share of the sites' span beyond them.
_MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class MapCells:
    """The `points` of a map `over` two columns, with the value of each column that is `held`.

    There is a `plane` if those two are east and north, and a `lattice` if the points are a grid.
    """

    fit: Fit
    over: list[str]
    points: pd.DataFrame
    lattice: Lattice | None
    held: dict[str, object]
    plane: MapPlane | None
    outline: Sequence[Polygon] = ()

    @classmethod
    def of(
        cls,
        fit: Fit,
        points: "TableLike | Grid | None",
        *,
        over: Sequence[str] | None = None,
        at: At = None,
        mask: "PolygonsLike | Zones | None" = None,
    ) -> Self:
        """See `prediction_map`."""
        check_fit(fit)
        rasters, plane = rasters_in(fit, points, at), plane_of(fit)
        zones = None if mask is None else Zones.of(mask, "The mask")
        if rasters or zones:
            plane = MapPlane.needed_for(emulator_of(fit), "A map with a mask or a raster")
            plane = plane.beside(*rasters.values(), zones)
            if over is not None and tuple(over) != plane.axes:
                raise ValueError(
                    f"A mask or a raster lies over {listing(plane.axes)}: leave out over."
                )
            zones = plane.placed(zones) if zones else None
        over = _columns(fit, over, plane)
        plane = plane if plane and tuple(over) == plane.axes else None
        if plane and (rasters or (zones and points is None)):
            cells = cls._covering(fit, plane, rasters, zones, at)
        elif points is None:
            grid = emulator_of(fit).data.points(cut(fit, over, at, _SIDE))
            # It crosses the gaps between the data unasked, so those draw no warning.
            warn(*emulator_of(fit).extent.beyond_box(grid)[1])
            cells = cls(
                fit, over, grid, find_lattice(in_days(grid[over])), held(fit, over, at), plane
            )
        elif at:
            raise ValueError("at belongs to the default grid. Put those values in points.")
        else:
            cells = cls._given(fit, points, over, plane, zones)
        return replace(cells, outline=plane.polygons(zones)) if plane and zones else cells

    @classmethod
    def _given(
        cls,
        fit: Fit,
        points: TableLike,
        over: list[str],
        plane: MapPlane | None,
        mask: Zones | None,
    ) -> Self:
        extent = emulator_of(fit).extent
        frame = extent.as_mapped(emulator_of(fit).data.points(points))
        if plane and mask:
            east, north = frame[over].to_numpy().T
            frame = frame[mask.contains(east, north, plane.wkt)]
        if frame.empty:
            raise ValueError(f"points has no rows to map{' within the mask' if mask else ''}.")
        warn(*extent.extrapolation(frame)[1])
        return cls(fit, over, frame, find_lattice(in_days(frame[over])), {}, plane)

    @classmethod
    def _covering(
        cls, fit: Fit, plane: MapPlane, rasters: Mapping[str, Raster], mask: Zones | None, at: At
    ) -> Self:
        """In the fit's own coordinates, whatever the grids and the systems of the rasters."""
        (west, east), (south, north) = extent_of(plane, mask) if mask else _shown(plane, rasters)
        box = (east - west) * (north - south)
        area = sum(one.strips()[1].sum() for one in plane.polygons(mask)) if mask else box
        side = math.sqrt(max(area / _CELLS, box / _MOST_CELLS))
        x, y = _ticks(plane.axes[0], west, east, side), _ticks(plane.axes[1], south, north, side)
        others = held(fit, [*plane.axes, *rasters], at)
        grid = {y.name: y.centres, x.name: x.centres, **rasters, **others}
        cells = read_grid(emulator_of(fit), grid, mask, is_map=True)
        points = cells.table({})
        check_counts(cells, predicted=len(points), extrapolated=0)
        rows, columns = np.divmod(points.index.to_numpy(), x.count)
        return cls(fit, list(plane.axes), points, Lattice((x, y), (columns, rows)), others, plane)


def plane_of(fit: Fit) -> MapPlane | None:
    """That of a fit whose inputs are plainly those of a map."""
    emulator = emulator_of(fit)
    is_map = emulator.extent.axes or map_axes(emulator.data, has_noise=not emulator.interpolates)
    return MapPlane.of(emulator) if is_map else None


def rasters_in(fit: Fit, given: object, at: At) -> dict[str, Raster]:
    """By column, from whatever `Fit.predict_grid` takes. A table of points has none."""
    if isinstance(given, Real) or (
        isinstance(given, Mapping) and CELL in given and CELL not in fit.X
    ):
        raise ValueError(
            "A plot chooses the size of its own cells. Give only the rasters and the mask."
        )
    if not is_grid(given):
        return {}
    X, axes = fit.X, MapPlane.needed_for(emulator_of(fit), "A raster").axes
    if isinstance(given, xr.Dataset):
        mapping = conventions.mapping_in(given)
        dataset = given.set_coords([mapping] if mapping else [])
        given = {
            name: dataset[name] for name in X if name in dataset.variables and name not in axes
        }
    elif not isinstance(given, Mapping):
        wanted = [str(k) for k in X if k not in {*axes, *(at or ())} and not is_time(X[k])]
        if isinstance(given, xr.DataArray) and given.name in wanted:
            wanted = [str(given.name)]
        if len(wanted) > 1:
            raise ValueError(f"The fit needs {listing(wanted)}. Give a dict of rasters by column.")
        given = {wanted[0] if wanted else TEMPLATE: given}
    if others := [name for name, one in given.items() if not (names_raster(one) or is_grid(one))]:
        raise ValueError(f"Beside rasters, hold {others[0]!r} at one value with at={{...}}.")
    return {k: Raster.of(one, None if k == TEMPLATE else k) for k, one in given.items()}


def _shown(plane: MapPlane, rasters: Mapping[str, Raster]) -> list[tuple[float, float]]:
    """The part of the first raster that lies about the sites."""
    raster, found = next(iter(rasters.values())), []
    some = [np.linspace(own[0], own[-1], 50) for own in raster.centres]
    east, north = np.meshgrid(*some)
    covered = plane.from_system(east.ravel(), north.ravel(), raster.wkt)
    for sites, own in zip(plane.sites, covered, strict=True):
        found.append(_overlap(sites, own[np.isfinite(own)]))
    return found


def _overlap(sites: Array, covered: Array) -> tuple[float, float]:
    low, high = sites.min() - _MARGIN * np.ptp(sites), sites.max() + _MARGIN * np.ptp(sites)
    if covered.size and covered.min() < high and covered.max() > low:
        return max(low, covered.min()), min(high, covered.max())
    return low, high


def _ticks(name: str, low: float, high: float, side: float) -> Ticks:
    count = max(round((high - low) / side), 2)
    return Ticks(name, low + (high - low) / count / 2, (high - low) / count, count)


def _columns(fit: Fit, over: Sequence[str] | None, plane: MapPlane | None) -> list[str]:
    free = varying(fit)
    if over is None:
        over = plane.axes if plane and set(plane.axes) <= set(free) else east_first(free)[:2]
    if len(over) != 2 or len(set(over)) != 2:
        raise ValueError(
            f"A map needs two different columns, and the fit has {listing(free)}. "
            "Name two with over=, or use curve()."
        )
    for name in over:
        check_option("column in over", name, free)
    return list(over)
