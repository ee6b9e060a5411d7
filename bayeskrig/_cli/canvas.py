"""The coordinates over which a file of results is laid out."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._grids.cells import GridCells
from bayeskrig._io import systems
from bayeskrig._io.frames import Time, in_days, is_text, is_time
from bayeskrig._numerics.lattice import Lattice, east_first, find_lattice, named_directions


@dataclass(frozen=True, eq=False)
class Canvas:
    """`roles` has the coordinate for east, as "X", and then that for north, as "Y".

    Points that are not on a grid run along the one dimension "point".
    """

    sizes: Mapping[Hashable, int]
    coords: Mapping[str, xr.Variable]
    roles: Mapping[str, str]
    wkt: str
    times: Mapping[str, Time]
    lattice: Lattice | None = None

    def __post_init__(self) -> None:
        for name, role in self.roles.items() if systems.is_in_degrees(self.wkt) else ():
            values = self.coords[name].to_numpy()
            # A grid's last cell may have its centre just beyond the limit.
            limit = (360 if role == "X" else 90) + min(np.diff(np.unique(values)), default=0)
            if (reach := np.abs(values).max()) > limit:
                raise ValueError(
                    f"{systems.name_of(self.wkt)} is in degrees, but {name!r} reaches {reach:g}. "
                    "Give --crs the system that the coordinates are in, and east before north."
                )

    @classmethod
    def of_points(cls, fit: Fit, points: pd.DataFrame, wkt: str) -> Self:
        data, extent = emulator_of(fit).data, emulator_of(fit).extent
        roles = _roles(fit.inputs, points)
        if data.georeference:
            roles, points = dict(zip(extent.axes, "XY", strict=True)), extent.as_mapped(points)
        lattice = _lattice(fit.inputs, points, roles)
        axes, coords = {axis.name: axis for axis in lattice.axes} if lattice else {}, {}
        for name in points.columns:
            column = points[name]
            if name in axes and name in data.times:
                moments = pd.Series(data.times[name].on_grid(axes[name].centres))
                coords[name] = xr.Variable(name, _plain(moments))
            elif name in axes:
                coords[name] = xr.Variable(name, axes[name].centres)
            elif not axes:
                coords[name] = xr.Variable("point", _plain(column))
            elif column.nunique() == 1:
                coords[name] = xr.Variable((), _plain(column.iloc[:1])[0])
        sizes: dict[Hashable, int] = {name: axes[name].count for name in reversed(axes)}
        return cls(sizes or {"point": len(points)}, coords, roles, wkt, data.times, lattice)

    @classmethod
    def of_cells(cls, cells: GridCells, wkt: str) -> Self:
        placement, coords = cells.reader.placement, {}
        assert placement
        for name, variable in cells.coords.items():
            if name != cells.mapping:
                values = _plain(pd.Series(np.ravel(variable.to_numpy())).infer_objects())
                coords[str(name)] = xr.Variable(variable.dims, values.reshape(variable.shape))
        roles = dict(zip(placement.axes, "XY", strict=True))
        return cls(cells.sizes, coords, roles, placement.wkt or wkt, cells.reader.data.times)

    def spread(self, values: Array) -> Array:
        """From a value for each of the points that it was made of."""
        return self.lattice.spread(values) if self.lattice else values


def _roles(inputs: Sequence[str], points: pd.DataFrame) -> dict[str, str]:
    """The input that points east, as "X", and then the one that points north, as "Y"."""
    numeric = [name for name in inputs if not (is_text(points[name]) or is_time(points[name]))]
    east, north = named_directions(numeric)
    if len(numeric) > 1 and not (east and north):
        varying = [name for name in numeric if points[name].nunique() > 1]
        east, north = east_first(varying if len(varying) > 1 else numeric)[:2]
    elif numeric and not (east or north):
        east = numeric[0]
    return {name: role for name, role in [(east, "X"), (north, "Y")] if name}


def _lattice(inputs: Sequence[str], points: pd.DataFrame, roles: dict[str, str]) -> Lattice | None:
    varying = [name for name in dict.fromkeys([*roles, *inputs]) if points[name].nunique() > 1]
    if any(is_text(points[name]) for name in varying):
        return None
    return find_lattice(in_days(points[varying]))


def _plain(column: pd.Series) -> Array:
    if is_time(column):
        # Times in netCDF have no zone, and so are in UTC.
        is_zoned = isinstance(column.dtype, pd.DatetimeTZDtype)
        return (column.dt.tz_convert(None) if is_zoned else column).to_numpy()
    return column.to_numpy(str if is_text(column) else float)
