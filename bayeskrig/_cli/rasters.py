"""Predictions as files for a GIS. Each format checks what it needs before anything is predicted."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, warn
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import in_days, is_text, is_time
from bayeskrig._numerics.lattice import Lattice, east_first, find_lattice, named_directions

if TYPE_CHECKING:
    from rasterio import CRS

# GDAL's names for units of length, and those of the CF conventions.
_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US_survey_foot"}


class GeoTiff:
    """A band for each column of the results, north up, with NaN in the cells that have no point."""

    def __init__(self, fits: Sequence[Fit], points: pd.DataFrame, crs: str | None):
        inputs = fits[0].inputs
        roles = _roles(inputs, points)
        lattice = _lattice(inputs, points, roles)
        if lattice is None or len(lattice.axes) != 2:
            raise ValueError(
                "A GeoTIFF needs points on a regular grid over two inputs, one to a cell, and "
                f"these are not so in {listing(inputs)}. Build one with --cell or --grid, or "
                "write .csv or .nc."
            )
        if crs and (over := [axis.name for axis in lattice.axes]) != list(roles):
            raise ValueError(
                f"--crs places a map over {listing(roles)}, but this grid is over {listing(over)}. "
                "Write .nc, or leave out --crs."
            )
        self._lattice, self._rasterio = lattice, _rasterio()
        self._crs = _crs_of(points, roles, crs)
        if not crs:
            warn("The GeoTIFF has no coordinate system, so a GIS cannot place it: give --crs.")

    def write(self, results: pd.DataFrame, facts: dict[str, str], path: Path) -> None:
        x, y = self._lattice.axes
        placing = self._rasterio.Affine(x.step, 0, x.edges[0], 0, -y.step, y.edges[-1])
        shape = {"width": x.count, "height": y.count, "count": results.shape[1]}
        cells = {"dtype": "float64", "nodata": np.nan, "compress": "deflate"}
        with self._rasterio.open(
            path, "w", "GTiff", **shape, **cells, crs=self._crs, transform=placing
        ) as file:
            for band, (name, column) in enumerate(results.items(), 1):
                file.write(self._lattice.spread(column.to_numpy())[::-1], band)
                file.set_band_description(band, name)
            file.update_tags(**facts)


class NetCdf:
    """Variables over the grid's axes, or along `point` if the points are not on a grid.

    The file follows the CF conventions.
    """

    def __init__(self, fits: Sequence[Fit], points: pd.DataFrame, crs: str | None):
        self._points, self._roles = points, _roles(fits[0].inputs, points)
        self._lattice = _lattice(fits[0].inputs, points, self._roles)
        self._crs = _crs_of(points, self._roles, crs)
        self._times = emulator_of(fits[0]).data.times
        self._extrapolated = np.any(
            [emulator_of(fit).extent.extrapolation(points)[0] for fit in fits], axis=0
        )

    def write(self, results: pd.DataFrame, facts: dict[str, str], path: Path) -> None:
        # In netCDF a slash parts the names of groups.
        names = {name: name.replace("/", "_") for name in results.columns}
        dims, coords = self._coordinates({*names.values(), "extrapolated", "point", "crs"})
        variables = {
            names[name]: xr.Variable(
                dims, self._spread(results[name].to_numpy()), {"long_name": name}
            )
            for name in results.columns
        }
        variables["extrapolated"] = xr.Variable(
            dims,
            self._spread(self._extrapolated.astype(float)),
            attrs={
                "long_name": "whether the point lies well outside the data",
                "flag_values": np.array([0, 1], dtype=np.int8),
                "flag_meanings": "interpolated extrapolated",
            },
            encoding={"dtype": "int8", "_FillValue": -1},
        )
        if self._crs:
            for variable in variables.values():
                variable.attrs["grid_mapping"] = "crs"
            variables["crs"] = xr.Variable(
                (), np.int32(0), _grid_mapping(self._crs), encoding={"coordinates": None}
            )
        attrs = {"Conventions": "CF-1.8"} | facts
        xr.Dataset(variables, coords, attrs).to_netcdf(path, engine="h5netcdf")

    def _spread(self, values: Array) -> Array:
        return self._lattice.spread(values) if self._lattice else values

    def _coordinates(self, taken: set[str]) -> tuple[list[str], dict[str, xr.Variable]]:
        """The dimensions of the results, and the coordinates, under names that are not `taken`."""
        names = {name: _legal(name, taken) for name in self._points.columns}
        axes = {axis.name: axis for axis in self._lattice.axes} if self._lattice else {}
        coords = {}
        for name in self._points.columns:
            column = self._points[name]
            if name in axes and name in self._times:
                moments = pd.Series(self._times[name].on_grid(axes[name].centres))
                variable = xr.Variable(names[name], _plain(moments))
            elif name in axes:
                variable = xr.Variable(names[name], axes[name].centres)
            elif not axes:
                variable = xr.Variable("point", _plain(column))
            elif column.nunique() == 1:
                variable = xr.Variable((), _plain(column.iloc[:1])[0])
            else:
                continue
            variable.attrs = {"long_name": name}
            if self._crs and name in self._roles:
                variable.attrs |= _axis_attributes(self._roles[name], self._crs)
            # A coordinate may have no missing values, and so no code for them.
            variable.encoding = {"_FillValue": None}
            if name in self._times:
                is_duration = self._times[name].is_duration
                units = "seconds" if is_duration else "seconds since 1970-01-01"
                variable.encoding |= {"units": units, "dtype": "float64"}
                variable.attrs |= {} if is_duration else {"standard_name": "time"}
            coords[names[name]] = variable
        return [names[name] for name in reversed(axes)] or ["point"], coords


FORMATS: dict[str, type[GeoTiff | NetCdf]] = {".nc": NetCdf, ".tif": GeoTiff, ".tiff": GeoTiff}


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


def _axis_attributes(role: str, crs: "CRS") -> dict[str, str]:
    unit, size = crs.units_factor
    if crs.is_geographic:
        name, direction = ("longitude", "east") if role == "X" else ("latitude", "north")
        is_in_degrees = np.isclose(size, np.radians(1))
        units = f"degrees_{direction}" if is_in_degrees else f"{np.degrees(size):.12g} degree"
    else:
        name, units = f"projection_{role.lower()}_coordinate", _UNITS.get(unit, f"{size:.12g} m")
    return {"axis": role, "standard_name": name, "units": units}


def _grid_mapping(crs: "CRS") -> dict[str, object]:
    """The system as WKT, and also by its CF name and parameters if it has them."""
    attributes: dict[str, object] = {}
    # pyproj warns where CF cannot say all of a system, but the WKT does.
    with suppress(ImportError), warnings.catch_warnings(action="ignore", category=UserWarning):
        import pyproj

        attributes |= pyproj.CRS.from_wkt(crs.to_wkt()).to_cf()
    return attributes | {"crs_wkt": crs.to_wkt()}


def _legal(name: str, taken: set[str]) -> str:
    """A name that netCDF accepts and that is not yet taken."""
    name = re.sub(r"\W+", "_", name).strip("_") or "column"
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _rasterio() -> ModuleType:
    try:
        import rasterio
    except ImportError:
        raise ImportError(
            "GeoTIFF and --crs need rasterio, the extra 'geotiff': pip install rasterio."
        ) from None
    return rasterio


def _crs_of(points: pd.DataFrame, roles: dict[str, str], text: str | None) -> "CRS | None":
    if not text:
        return None
    crs = _parse_crs(text)
    for name, role in roles.items():
        values = points[name].to_numpy()
        # A grid's last cell may have its centre just beyond the limit.
        limit = (360 if role == "X" else 90) + min(np.diff(np.unique(values)), default=0)
        if crs.is_geographic and (reach := np.abs(values).max()) > limit:
            raise ValueError(
                f"--crs {text} is in degrees, but {name!r} reaches {reach:g}. Give the system "
                "that the coordinates are in, and east before north."
            )
    return crs


def _parse_crs(text: str) -> "CRS":
    rasterio = _rasterio()
    # GDAL's own guessing would also open any file or URL that the text names.
    try:
        with rasterio.Env():
            if code := re.fullmatch(r"(?:epsg:)?([0-9]{1,9})", text.strip(), re.IGNORECASE):
                return rasterio.CRS.from_epsg(int(code[1]))
            parse = rasterio.CRS.from_proj4 if text.startswith("+") else rasterio.CRS.from_wkt
            return parse(text)
    except ValueError:
        raise ValueError(
            f"--crs takes a known code such as EPSG:28992, WKT or a PROJ string; got {text!r}."
        ) from None
