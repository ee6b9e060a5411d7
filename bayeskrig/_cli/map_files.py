"""Results as files for a GIS, written a window at a time.

Each format checks what it needs before anything is predicted.
"""

import itertools
import re
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, warn
from bayeskrig._cli import placing
from bayeskrig._cli.canvas import Canvas
from bayeskrig._gis import conventions
from bayeskrig._io.frames import spell
from bayeskrig._numerics.lattice import Ticks, find_lattice

if TYPE_CHECKING:
    import h5netcdf
    from rasterio.io import DatasetWriter

# A box of the canvas, and each result over it. The last of those is "extrapolated".
Tile: TypeAlias = tuple[Mapping[Hashable, slice], Mapping[str, Array]]

# GDAL would keep up to a twentieth of the machine's memory in blocks that it has read or written.
_CACHE_MB = 64
_MOST_BANDS = 65_535


class GeoTiff:
    """A band for each result, north up, with NaN in the cells that have none.

    Any other axis, such as the date, has a set of bands for each of its values.
    """

    def __init__(self, canvas: Canvas):
        over = [str(dim) for dim in reversed(list(canvas.sizes))]
        if over == ["point"] or len(over) < 2:
            raise ValueError(
                "A GeoTIFF needs points on a regular grid over two inputs, one to a cell, and "
                "these are not so. Build one with --cell, --grid or --raster, or write .csv, .gpkg "
                "or .nc."
            )
        if canvas.wkt and over[:2] != list(canvas.roles):
            raise ValueError(
                f"A coordinate system places a map over {listing(canvas.roles)}, but this grid is "
                f"over {listing(over)}. Write .nc."
            )
        self._canvas, self._rasterio = canvas, placing.rasterio()
        self._x, self._y = (_ticks(name, canvas.coords[name].to_numpy()) for name in over[:2])
        self._others = over[:1:-1]
        if not canvas.wkt:
            warn("The GeoTIFF has no coordinate system, so a GIS cannot place it: give --crs.")

    def write(self, tiles: Iterator[Tile], facts: dict[str, str], path: Path) -> None:
        first = next(tiles)
        names, x, y = list(first[1])[:-1], self._x, self._y
        bands = [f"{name}{layer}" for layer in self._layers() for name in names]
        if len(bands) > _MOST_BANDS:
            raise ValueError(f"A GeoTIFF cannot hold {len(bands):,} bands. Write .nc.")
        profile = {
            "width": x.count,
            "height": y.count,
            "count": len(bands),
            "crs": self._rasterio.CRS.from_wkt(self._canvas.wkt) if self._canvas.wkt else None,
            "transform": self._rasterio.Affine(x.step, 0, x.edges[0], 0, -y.step, y.edges[-1]),
            "dtype": "float64",
            "nodata": np.nan,
            "compress": "deflate",
            "interleave": "band",
            "bigtiff": "if_safer",
        }
        with (
            self._rasterio.Env(GDAL_CACHEMAX=_CACHE_MB * 2**20),
            self._rasterio.open(path, "w", "GTiff", **profile) as file,
        ):
            file.descriptions = bands
            file.update_tags(**facts)
            for window, results in itertools.chain([first], tiles):
                self._put(file, window, np.array([results[name] for name in names]))

    def _layers(self) -> list[str]:
        """What follows a result's name in each set of bands."""
        labels = [
            [f" {name}={spell(value)}" for value in pd.Series(self._canvas.coords[name].to_numpy())]
            for name in self._others
        ]
        return ["".join(parts) for parts in itertools.product(*labels)]

    def _put(self, file: "DatasetWriter", window: Mapping[Hashable, slice], values: Array) -> None:
        spans = []
        for axis, ticks, sign in (-2, self._y, -1), (-1, self._x, 1):
            part, centres = window[ticks.name], self._canvas.coords[ticks.name].to_numpy()
            if sign * (centres[-1] - centres[0]) > 0:
                spans.append((part.start, part.stop))
            else:
                spans.append((ticks.count - part.stop, ticks.count - part.start))
                values = np.flip(values, axis)
        sizes = [self._canvas.sizes[name] for name in self._others]
        layers = np.arange(np.prod(sizes, dtype=int)).reshape(sizes)
        layers = layers[tuple(window[name] for name in self._others)].ravel()
        bands = layers * len(values) + np.arange(1, len(values) + 1)[:, None]
        box = self._rasterio.windows.Window.from_slices(*spans)
        file.write(values.reshape(-1, *values.shape[-2:]), bands.ravel().tolist(), window=box)


class NetCdf:
    """Variables over the canvas's dimensions. The file follows the CF conventions."""

    def __init__(self, canvas: Canvas):
        self._canvas = canvas

    def write(self, tiles: Iterator[Tile], facts: dict[str, str], path: Path) -> None:
        import h5netcdf

        first = next(tiles)
        # In netCDF a slash parts the names of groups.
        names = {name: name.replace("/", "_") for name in first[1]}
        taken = {*names.values(), "point", "crs"}
        legal = {name: _legal(name, taken) for name in self._canvas.coords}
        skeleton = xr.Dataset(self._coordinates(legal), attrs={"Conventions": "CF-1.8"} | facts)
        if self._canvas.wkt:
            skeleton["crs"] = conventions.grid_mapping(self._canvas.wkt)
        skeleton.to_netcdf(path, engine="h5netcdf")

        dims = [legal.get(str(dim), str(dim)) for dim in self._canvas.sizes]
        links = {"coordinates": " ".join(name for name in legal.values() if name not in dims)}
        links["grid_mapping"] = "crs" if self._canvas.wkt else ""
        with h5netcdf.File(path, "a") as file:
            for name, own in names.items():
                _create(file, own, dims, first[1][name].shape, long_name=name)
                file[own].attrs.update({key: link for key, link in links.items() if link})
            for window, results in itertools.chain([first], tiles):
                for name, values in results.items():
                    if name == "extrapolated":
                        values = np.nan_to_num(values, nan=-1)
                    file[names[name]][tuple(window.values())] = values

    def _coordinates(self, legal: Mapping[str, str]) -> dict[str, xr.Variable]:
        canvas, coords = self._canvas, {}
        for name, own in canvas.coords.items():
            dims = [legal.get(str(dim), dim) for dim in own.dims]
            # A coordinate may have no missing values, and so no code for them.
            variable = xr.Variable(dims, own.data, {"long_name": name}, {"_FillValue": None})
            if canvas.wkt and name in canvas.roles:
                variable.attrs |= conventions.axis_attributes(canvas.roles[name], canvas.wkt)
            if name in canvas.times:
                is_duration = canvas.times[name].is_duration
                units = "seconds" if is_duration else "seconds since 1970-01-01"
                variable.encoding |= {"units": units, "dtype": "float64"}
                variable.attrs |= {} if is_duration else {"standard_name": "time"}
            coords[legal[name]] = variable
        return coords


FORMATS: dict[str, type[GeoTiff | NetCdf]] = {".nc": NetCdf, ".tif": GeoTiff, ".tiff": GeoTiff}


def _ticks(name: str, centres: Array) -> Ticks:
    lattice = find_lattice(pd.DataFrame({name: centres}))
    if lattice is None or lattice.axes[0].count != centres.size:
        raise ValueError(f"A GeoTIFF needs equal steps along {name!r}. Give --cell, or write .nc.")
    return lattice.axes[0]


def _create(
    file: "h5netcdf.File", name: str, dims: list[str], chunks: tuple[int, ...], long_name: str
) -> None:
    storage = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
    if name != "extrapolated":
        file.create_variable(name, dims, "f8", fillvalue=np.nan, **storage)
        file[name].attrs["long_name"] = long_name
        return
    flags = file.create_variable(name, dims, "i1", fillvalue=np.int8(-1), **storage)
    flags.attrs["long_name"] = "whether the point lies well outside the data"
    flags.attrs["flag_values"] = np.array([0, 1], dtype=np.int8)
    flags.attrs["flag_meanings"] = "interpolated extrapolated"


def _legal(name: str, taken: set[str]) -> str:
    """A name that netCDF accepts and that is not yet taken."""
    name = re.sub(r"\W+", "_", name).strip("_") or "column"
    while name in taken:
        name += "_"
    taken.add(name)
    return name
