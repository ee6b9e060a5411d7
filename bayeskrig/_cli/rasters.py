"""Predictions as files for a GIS. Each format checks what it needs before anything is predicted."""

import re
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._fit.fit import Fit
from bayeskrig._lattice import Lattice, east_first, find_lattice
from bayeskrig._messages import listing, warn
from bayeskrig._model.tidy import is_text


class GeoTiff:
    """A band for each column of the results, north up, with NaN in the cells that have no point."""

    def __init__(self, fit: Fit, points: pd.DataFrame, crs: str | None):
        lattice = _lattice(fit, points)
        if lattice is None or len(lattice.axes) != 2:
            raise ValueError(
                "A GeoTIFF needs points on a regular grid over two inputs, one to a cell, and "
                f"these are not so in {listing(fit.inputs)}. Build one with --cell or --grid, or "
                "write .csv or .nc."
            )
        self._lattice, self._rasterio = lattice, _rasterio()
        self._crs = _crs_of(lattice, crs)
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
    """Variables over the grid's axes, or along `point` if the points are not on a grid."""

    def __init__(self, fit: Fit, points: pd.DataFrame, crs: str | None):
        self._points, self._lattice = points, _lattice(fit, points)
        self._crs = _crs_of(self._lattice, crs)

    def write(self, results: pd.DataFrame, facts: dict[str, str], path: Path) -> None:
        lattice, taken = self._lattice, {*results.columns, "point", "crs"}
        dims, coords = ["point"], dict[str, Any]()
        if lattice:
            dims = [_legal(axis.name, taken) for axis in lattice.axes]
            for k, (dim, axis) in enumerate(zip(dims, lattice.axes, strict=True)):
                coords[dim] = (dim, axis.centres, {"long_name": axis.name} | self._roles(k))
        else:
            for name, column in self._points.items():
                values = column.to_numpy(str if is_text(column) else float)
                coords[_legal(str(name), taken)] = ("point", values, {"long_name": name})
        placed = {"grid_mapping": "crs"} if self._crs else {}
        variables: dict[Any, Any] = {
            name: (
                dims[::-1],
                lattice.spread(own.to_numpy()) if lattice else own.to_numpy(),
                placed,
            )
            for name, own in results.items()
        }
        if self._crs:
            variables["crs"] = ((), 0, {"crs_wkt": self._crs.to_wkt()})
        xr.Dataset(variables, coords, facts).to_netcdf(path, engine="h5netcdf")

    def _roles(self, axis: int) -> dict[str, str]:
        """The attributes by which the CF conventions tell east from north."""
        if not self._crs or axis > 1:
            return {}
        names = ["projection_x_coordinate", "projection_y_coordinate"]
        names = ["longitude", "latitude"] if self._crs.is_geographic else names
        return {"axis": "XY"[axis], "standard_name": names[axis]}


FORMATS: dict[str, type[GeoTiff | NetCdf]] = {".nc": NetCdf, ".tif": GeoTiff, ".tiff": GeoTiff}


def _lattice(fit: Fit, points: pd.DataFrame) -> Lattice | None:
    return find_lattice(points[east_first([n for n in fit.inputs if points[n].nunique() > 1])])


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


def _crs_of(lattice: Lattice | None, text: str | None) -> Any:
    crs = _parse_crs(text) if text else None
    for axis, limit in zip(lattice.axes if lattice else (), (360, 90), strict=False):
        if crs and crs.is_geographic and (reach := np.abs(axis.centres).max()) > limit + axis.step:
            raise ValueError(
                f"--crs {text} is in degrees, but {axis.name!r} reaches {reach:g}. Give the system "
                "that the coordinates are in, and east before north."
            )
    return crs


def _parse_crs(text: str) -> Any:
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
