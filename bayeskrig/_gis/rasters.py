"""Rasters: opened without being read, and sampled a window at a time."""

import os
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
import xarray as xr

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._gis import conventions
from bayeskrig._io import layers, systems
from bayeskrig._io.frames.nodata import Decoder
from bayeskrig._io.tables.table import naming
from bayeskrig._numerics.lattice import named_directions

RasterLike: TypeAlias = str | os.PathLike[str] | xr.DataArray

SUFFIXES = ".tif", ".tiff", ".asc", ".nc", ".nc4", ".img"
# GDAL would open many other formats, of which some only point to further files or to addresses.
_DRIVERS = {
    rb"II[*+]\x00|MM\x00[*+]": {"driver": "GTiff"},
    rb"EHFA_HEADER_TAG": {"driver": "HFA"},
    # By default GDAL would round the text to single precision.
    rb"(?i)\s*(?:n(?:cols|rows)|[xy]llc\w+)\s": {"driver": "AAIGrid", "DATATYPE": "Float64"},
}
_ENGINES = {rb"\x89HDF": "h5netcdf", rb"CDF[\x01\x02]": "scipy"}
_WINDOW_CELLS = 1_000_000
_DAMAGED = "The file is damaged or cut short."


@dataclass(frozen=True, eq=False)
class Raster:
    """One layer of `values`, with the dimensions north and east. `source` names it in messages."""

    source: str
    values: xr.DataArray
    wkt: str
    decoder: Decoder

    @classmethod
    def of(cls, given: object, name: str | None) -> Self:
        """Of a file with several layers, that of `FILE:NAME`, or else the one with this `name`."""
        if isinstance(given, cls):
            return given
        if isinstance(given, xr.Dataset):
            with naming(source := f"The raster {name!r}"):
                return cls._of_variable(source, given, _chosen(given, Path("FILE"), None, name))
        if not isinstance(given, xr.DataArray | str | os.PathLike):
            raise TypeError(
                f"The raster {name!r} must be a file's name or an xarray DataArray; got "
                f"{type(given).__name__}."
            )
        if isinstance(given, xr.DataArray):
            with naming(source := f"The raster {name!r}"):
                return cls._of_variable(source, given.to_dataset(name="values"), "values")
        file, layer = layers.split_layer(given)
        with naming(file.name):
            dataset = _opened(file)
            return cls._of_variable(file.name, dataset, _chosen(dataset, file, layer, name))

    @classmethod
    def _of_variable(cls, source: str, dataset: xr.Dataset, name: str) -> Self:
        if (axes := conventions.axes_of(dataset)) is None or set(axes) - set(dataset[name].dims):
            raise ValueError(
                "Its cells do not lie along an axis east and an axis north. Give it coordinates "
                "called x and y or lon and lat, or if it is turned, warp it with gdalwarp."
            )
        values = dataset[name]
        others = [dim for dim in values.dims if dim not in axes]
        if longer := [str(dim) for dim in others if values.sizes[dim] > 1]:
            raise ValueError(
                f"It has several layers along {listing(longer)}. Give one, as in Python with "
                f".isel({longer[0]}=0)."
            )
        values = values.squeeze(others, drop=True).transpose(*reversed(axes))
        wkt = conventions.system_of(dataset)
        has_degrees = str(values[axes[0]].attrs.get("units")).startswith("degree")
        if not wkt and (has_degrees or axes[0].lower() in ("lon", "longitude")):
            wkt = systems.WGS84
        roles = dict(zip(axes, "XY", strict=True))
        values = values.assign_coords({k: _centres(values[k], roles[k], wkt) for k in axes})
        east, north = (values[axis].to_numpy() for axis in axes)
        systems.check_coordinates(east, north, wkt, "It")
        return cls(source, values, wkt, Decoder.of(dataset, name))

    @property
    def centres(self) -> tuple[Array, Array]:
        """Of the cells, along the axis east and the axis north."""
        north, east = (self.values[dim].to_numpy() for dim in self.values.dims)
        return east, north

    def at(self, east: Array, north: Array, wkt: str) -> Array:
        """The value of the cell that each point lies in: NaN off the raster, and for no data."""
        rows, columns = self.cells_at(east, north, wkt)
        found, inside = np.full(rows.size, np.nan), np.flatnonzero(rows >= 0)
        if not inside.size:
            return found
        height = max(_WINDOW_CELLS // (np.ptp(columns[inside]) + 1), 1)
        strips = (rows[inside] - rows[inside].min()) // height
        for strip in np.unique(strips):
            own = inside[strips == strip]
            top, left = rows[own].min(), columns[own].min()
            window = self.values.variable[top : rows[own].max() + 1, left : columns[own].max() + 1]
            try:
                # This may itself be a task of Dask's, which must not wait for others.
                values = window.compute(scheduler="synchronous").to_numpy()
            except OSError as error:
                raise ValueError(f"{self.source}: {_DAMAGED}") from error
            found[own] = self.decoder(values[rows[own] - top, columns[own] - left])
        return found

    def cells_at(self, east: Array, north: Array, wkt: str) -> tuple[Indices, Indices]:
        """Each point's row and column. Off the raster, the row is -1."""
        east, north = systems.convert(east, north, wkt, self.wkt)
        across, up = self._edges
        if systems.is_in_degrees(self.wkt or wkt):
            east = systems.near_longitude(east, (across[0] + across[-1]) / 2)
        rows, columns = cell_index(up, north), cell_index(across, east)
        return np.where(columns < 0, -1, rows), columns

    def describe(self) -> str:
        return systems.describe_extent(*self._edges, self.wkt)

    def grid(self) -> xr.Dataset:
        """Its coordinates, with north up, and their system."""
        coords = {dim: self.values[dim].variable for dim in self.values.dims}
        if (north := coords[self.values.dims[0]])[0] < north[-1]:
            coords[self.values.dims[0]] = north[::-1]
        if self.wkt:
            coords["spatial_ref"] = conventions.grid_mapping(self.wkt)
        return xr.Dataset(coords=coords)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        east, north = self.centres
        return edges_of(east), edges_of(north)


def names_raster(given: object) -> bool:
    """Whether it is a raster's file, and not a label or a date."""
    if isinstance(given, str):
        name = given.lower()
        return name.endswith(SUFFIXES) or name.rpartition(":")[0].endswith(SUFFIXES)
    return isinstance(given, os.PathLike | Raster)


def edges_of(centres: Array) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def cell_index(edges: Array, values: Array) -> Indices:
    """It is -1 beyond the edges. A point on an edge is in the later cell, as in GDAL."""
    sign = np.sign(edges[-1] - edges[0])
    found = np.searchsorted(sign * edges, sign * values, side="right") - 1
    found[values == edges[-1]] -= 1
    return np.where(found < edges.size - 1, found, -1)


def _centres(axis: xr.DataArray, role: str, wkt: str) -> xr.Variable:
    values = axis.to_numpy().astype(float)
    if systems.is_in_degrees(wkt):
        values = np.unwrap(values, period=360)
    elif wkt and axis.attrs.get("units") in ("km", "kilometer", "kilometre"):
        values *= 1000 / systems.parsed(wkt).axis_info[0].unit_conversion_factor
    steps = np.diff(values)
    if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(f"Its axis {axis.name!r} must have two or more cells, in order.")
    return xr.Variable(axis.dims, values, {"axis": role})


def _opened(file: Path) -> xr.Dataset:
    """With a variable for each band."""
    head = layers.head_of(file)
    for signature, engine in _ENGINES.items():
        if re.match(signature, head):
            try:
                return xr.open_dataset(file, engine=engine, cache=False, decode_times=False)
            except (OSError, ValueError, TypeError, IndexError) as error:
                raise ValueError(_DAMAGED) from error
    options = next((own for signature, own in _DRIVERS.items() if re.match(signature, head)), None)
    if options is None:
        raise ValueError("The file is not a raster in GeoTIFF, ESRI ASCII, netCDF or ERDAS format.")
    rioxarray = systems.gis_library("rioxarray", f"Reading {file.name}")
    try:
        with warnings.catch_warnings(action="ignore"):
            bands = rioxarray.open_rasterio(
                file.resolve(), masked=True, cache=False, band_as_variable=True, **options
            )
    except OSError as error:
        raise ValueError(_DAMAGED) from error
    if bands.rio.transform().is_identity:
        raise ValueError("The file is a plain image, with no place on a map. Georeference it.")
    names = {name: band.attrs.get("long_name") or name for name, band in bands.items()}
    return bands.rename(names) if len(set(names.values())) == len(names) else bands


def _chosen(dataset: xr.Dataset, file: Path, layer: str | None, name: str | None) -> str:
    axes = conventions.axes_of(dataset) or named_directions(list(map(str, dataset.dims)))
    found = [str(key) for key, one in dataset.items() if set(axes) <= set(one.dims)]
    if not found:
        raise ValueError("The file has no variable over an axis east and an axis north.")
    if layer is not None:
        is_number = layer.isdecimal() and layer not in found and 1 <= int(layer) <= len(found)
        layer = found[int(layer) - 1] if is_number else layer
        check_option("band or variable", layer, found)
        return layer
    if name in found:
        return name
    if len(found) > 1 and name is not None:
        raise ValueError(
            f"The file has the layers {listing(found)}, and none is called {name!r}. Choose one "
            f"by name or number, as in {file.name}:{found[0]}."
        )
    return found[0]
