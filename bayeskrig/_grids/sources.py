"""Whatever a user gives as a grid, as a Dataset and the rasters to sample on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Self, TypeAlias, TypeGuard

import numpy as np
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_number, listing
from bayeskrig._gis import conventions
from bayeskrig._gis.rasters import Raster, names_raster
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.plane import MapPlane, Sited
from bayeskrig._io import frames
from bayeskrig._numerics.lattice import covering, named_directions

if TYPE_CHECKING:
    import dask.array
    import dask.dataframe

Grid: TypeAlias = (
    "xr.Dataset | xr.DataArray | Mapping[str, object] | str | PathLike[str] | float | "
    "dask.dataframe.DataFrame | dask.array.Array"
)

# The key of a raster that gives only the grid, and the cells that have data.
TEMPLATE = "template raster"
# The key of the size of square cells.
CELL = "cell"
# What rioxarray and GDAL call a band that has no name.
_NAMELESS = None, "band_data", "Band1"


@dataclass(frozen=True, eq=False)
class GridSources:
    """It `is_map` if it can only be meant as one. `source` names it in messages."""

    dataset: xr.Dataset
    rasters: Mapping[str, Raster] = field(default_factory=dict)
    is_map: bool = False
    source: str = "The grid"

    @classmethod
    def of(cls, fitted: Sited, grid: Grid, columns: Sequence[str]) -> Self:
        if isinstance(grid, xr.Dataset):
            return cls(grid)
        if isinstance(grid, xr.DataArray):
            return cls._of_array(fitted, grid, columns)
        if isinstance(grid, str | PathLike):
            name = _only_covariate(fitted, columns)
            return cls._of_mapping(fitted, {name or TEMPLATE: Raster.of(grid, name)})
        if isinstance(grid, Mapping):
            return cls._of_mapping(fitted, {str(name): own for name, own in grid.items()})
        return cls(_from_dask(grid, list(columns)))

    @classmethod
    def _of_array(cls, fitted: Sited, grid: xr.DataArray, columns: Sequence[str]) -> Self:
        dataset, plane = grid.to_dataset(name=grid.name or "values"), MapPlane.of(fitted)
        if plane and grid.name in _NAMELESS and conventions.axes_of(dataset):
            absent = [name for name in columns if name not in {*plane.axes, *dataset.variables}]
            if len(absent) == 1:
                return cls(grid.to_dataset(name=absent[0]), is_map=True)
        return cls(dataset)

    @classmethod
    def _of_mapping(cls, fitted: Sited, grid: Mapping[str, object]) -> Self:
        rasters, rest = dict[str, Raster](), dict[str, object]()
        for name, own in grid.items():
            if isinstance(own, np.ndarray) and own.ndim > 1:
                raise ValueError(
                    f'In grid, {name!r} needs the names of its axes, as in (("y", "x"), values).'
                )
            if names_raster(own) or _lies_apart(own, grid):
                rasters[name] = Raster.of(own, None if name == TEMPLATE else name)
            else:
                rest[name] = own
        if not rasters:
            return cls(xr.Dataset(coords=rest))
        if set(MapPlane.needed_for(fitted, "A raster").axes) <= set(rest):
            return cls(xr.Dataset(coords=rest), rasters, is_map=True)
        first = next(iter(rasters.values()))
        if clash := [name for name in rest if name in first.values.dims]:
            raise ValueError(
                f"{first.source} gives the grid, so leave out {listing(clash)}. For a grid of your "
                "own, give both its axes."
            )
        return cls(first.grid().assign_coords(rest), rasters, is_map=True, source=first.source)


def cell_size_in(grid: object, columns: Sequence[str]) -> tuple[float, dict[str, object]] | None:
    """The size of square cells, if the grid asks for such, and its other entries."""
    if isinstance(grid, Real) and not isinstance(grid, bool):
        grid = {CELL: grid}
    elif not isinstance(grid, Mapping) or CELL not in grid or CELL in columns:
        return None
    check_number("A cell's size", grid[CELL], above=0)
    return float(grid[CELL]), {name: own for name, own in grid.items() if name != CELL}


def axes_covering(plane: MapPlane, size: float, mask: Zones | None) -> dict[str, Array]:
    """Those of square cells over the mask, or else over the sites, with north up."""
    ends = zip(plane.axes, extent_of(plane, mask), strict=True)
    east, north = (covering(name, low, high, size).centres for name, (low, high) in ends)
    if plane.is_in_degrees:
        north = north[np.abs(north) <= 90]
    return dict(zip(plane.axes, (east, north[::-1]), strict=True))


def is_grid(given: object) -> bool:
    """Whether it is a raster or has some, where a table of points would do too."""
    if isinstance(given, xr.Dataset | xr.DataArray):
        dataset = given if isinstance(given, xr.Dataset) else given.to_dataset(name="values")
        return conventions.axes_of(dataset) is not None
    if isinstance(given, Mapping):
        return any(names_raster(own) or _is_layer(own) for own in given.values())
    return isinstance(given, str | PathLike)


def extent_of(plane: MapPlane, mask: Zones | None) -> list[tuple[float, float]]:
    """The least and the greatest east, and those north, of the mask or else of the sites."""
    corners = np.transpose(plane.sites)
    if mask is not None:
        corners = np.vstack([polygon.bounds for polygon in plane.polygons(mask)])
    across, up = ((float(own.min()), float(own.max())) for own in corners.T)
    if (middle := plane.longitude) is not None and across[1] - across[0] >= 360:
        across = middle - 180, middle + 180
    return [across, up]


def _is_layer(given: object) -> TypeGuard[xr.DataArray]:
    return isinstance(given, xr.DataArray) and is_grid(given)


def _lies_apart(given: object, grid: Mapping[str, object]) -> bool:
    """Whether it is a raster that cannot be read cell by cell with the rest of the `grid`."""
    if not _is_layer(given):
        return False
    own = given.to_dataset(name="values")
    axes, wkt = conventions.axes_of(own) or (), conventions.system_of(own)
    for name, other in grid.items():
        if names_raster(other):
            return True
        if _is_layer(other):
            theirs = other.to_dataset(name="values")
            is_same = all(
                axis in theirs.indexes and theirs[axis].equals(own[axis]) for axis in axes
            )
            if not is_same or conventions.system_of(theirs) != wkt:
                return True
        elif name in axes and not np.array_equal(other, own[name]):  # type: ignore[arg-type]
            return True
    # Axes by other names, such as lon and lat, make a grid of their own.
    east, north = named_directions([name for name, other in grid.items() if not _is_layer(other)])
    return bool(east and north) and (east, north) != axes


def _only_covariate(fitted: Sited, columns: Sequence[str]) -> str | None:
    axes, frame = MapPlane.needed_for(fitted, "A raster").axes, fitted.data.frame
    others = [name for name in columns if name not in axes]
    if others[1:] or any(name in frame and frames.is_time(frame[name]) for name in others):
        raise ValueError(
            f"The fit needs {listing(others)}. Give a dict with a raster or a value for each, "
            f'such as {{"{others[0]}": ...}}.'
        )
    return others[0] if others else None


def _from_dask(grid: object, columns: list[str]) -> xr.Dataset:
    if _is_dask_frame(grid):
        present = [name for name in columns if name in grid.columns]
        lengths = tuple(grid.map_partitions(len).compute())
        return xr.Dataset({n: ("point", grid[n].to_dask_array(lengths)) for n in present})
    if _is_dask_array(grid) and grid.shape[1:] == (len(columns),):
        # An array made from a Dask frame, or by a filter, does not know its own length.
        rows = grid.copy().compute_chunk_sizes() if math.isnan(grid.shape[0]) else grid
        return xr.Dataset({name: ("point", rows[:, k]) for k, name in enumerate(columns)})
    raise TypeError(
        "grid must be an xarray Dataset, a raster, a dict of axes and rasters, a cell's size, a "
        f"Dask DataFrame, or a Dask array with the columns {listing(columns)}; got "
        f"{type(grid).__name__}. For a table use predict()."
    )


def _is_dask_frame(grid: object) -> "TypeGuard[dask.dataframe.DataFrame]":
    return hasattr(grid, "to_dask_array") and hasattr(grid, "columns")


def _is_dask_array(grid: object) -> "TypeGuard[dask.array.Array]":
    return hasattr(grid, "dask") and hasattr(grid, "shape")
