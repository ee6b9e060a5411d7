"""The cells of a map that is cut to a mask, or whose covariates come from rasters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis import conventions
from bayeskrig._gis.rasters import Raster, names_raster
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.plane import MapPlane
from bayeskrig._grids.reading import read_grid
from bayeskrig._grids.sources import TEMPLATE, extent_of, is_grid
from bayeskrig._io.frames import is_time
from bayeskrig._numerics.lattice import Lattice, Ticks
from bayeskrig._observations.places import map_axes
from bayeskrig.plots._cuts import At, held

# So many cells are drawn. A thin shape takes more of its bounding box, but no more than the most.
_CELLS, _MOST_CELLS = 12_000, 250_000
# A raster is shown up to this share of the sites' span beyond them.
_MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class MapCells:
    """`held` has the value of each column that no raster gave."""

    points: pd.DataFrame
    lattice: Lattice
    held: dict[str, object]

    @classmethod
    def of(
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
        points = read_grid(emulator_of(fit), grid, mask, is_map=True).table({})
        rows, columns = np.divmod(points.index.to_numpy(), x.count)
        return cls(points, Lattice((x, y), (columns, rows)), others)


def plane_of(fit: Fit) -> MapPlane | None:
    """That of a fit whose inputs are plainly those of a map."""
    emulator = emulator_of(fit)
    is_map = emulator.extent.axes or map_axes(emulator.data, has_noise=not emulator.interpolates)
    return MapPlane.of(emulator) if is_map else None


def rasters_in(fit: Fit, given: object, at: At) -> dict[str, Raster]:
    """By column, from whatever `Fit.predict_grid` takes. A table of points has none."""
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
