"""Coordinate systems. Each is held as WKT, so a saved fit opens without any library of a GIS.

Coordinates are always east before north, whatever order the system's own definition has.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import warn

if TYPE_CHECKING:
    import pyproj

WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],'
    'AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
)
# In degrees. Systems are often used a little beyond the area that they were made for.
_BEYOND_AREA = 3.0


@dataclass(frozen=True)
class Georeference:
    """The two columns that place a table's rows on a map. `wkt` is empty if the system is unknown.

    It `is_incidental` if a model named those columns itself, and a geometry only told their system.
    Such a fit is otherwise that of a plain table, as programs written for plain tables expect.
    """

    axes: tuple[str, str]
    wkt: str
    is_incidental: bool = False

    @property
    def is_in_degrees(self) -> bool:
        return is_in_degrees(self.wkt)


def gis_library(name: str, purpose: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f'{purpose} needs {name}: pip install "bayeskrig[gis]".') from None


def is_in_degrees(wkt: str) -> bool:
    return bool(re.search(r"GEO(?:GCR?|DCR)S\[", wkt)) and not re.search(r"PROJCR?S\[", wkt)


def name_of(wkt: str) -> str:
    found = re.search(r'"([^"]*)"', wkt)
    return found[1] if found and found[1].lower() != "unknown" else "an unnamed system"


@lru_cache(maxsize=32)
def parsed(wkt: str) -> "pyproj.CRS":
    return gis_library("pyproj", "Working with coordinate systems").CRS.from_wkt(wkt)


@lru_cache(maxsize=32)
def differ(one: str, other: str) -> bool:
    """Whether both are known, and coordinates must be converted between them."""
    if not one or not other or one == other:
        return False
    return not parsed(one).to_2d().equals(parsed(other).to_2d(), ignore_axis_order=True)


def convert(east: Array, north: Array, source: str, target: str) -> tuple[Array, Array]:
    """The same places in the `target` system. One that it cannot hold becomes NaN."""
    if not differ(source, target):
        return east, north
    # pyproj would take an array of one value for a number, which NumPy warns of.
    given = np.append([np.ravel(east), np.ravel(north)], [[np.nan], [np.nan]], axis=1)
    found = np.array(_transformer(source, target).transform(*given))[:, :-1]
    found[:, ~np.isfinite(found).all(axis=0)] = np.nan
    return found[0].reshape(np.shape(east)), found[1].reshape(np.shape(north))


def near_longitude(longitudes: Array | float, middle: float) -> Array:
    """Moved by whole turns to within half a turn of `middle`."""
    return longitudes - 360 * np.round((longitudes - middle) / 360)


def check_coordinates(east: Array, north: Array, wkt: str, what: str) -> None:
    """Refuse coordinates that cannot be in the system that they claim."""
    east, north = (values[np.isfinite(values)] for values in (east, north))
    if not wkt or not east.size or not north.size:
        return
    # The cells of a global raster may have their centres a little beyond the poles.
    could_be_degrees = np.abs(east).max() <= 540 and np.abs(north).max() <= 91
    claim, place = f"{what} claims to be in {name_of(wkt)}", _place(east, north)
    remedy = "Set the system that they are really in, with east before north."
    if is_in_degrees(wkt) and not could_be_degrees:
        raise ValueError(f"{claim}, which is in degrees, but has coordinates {place}. {remedy}")
    if is_in_degrees(wkt) or not could_be_degrees or not (area := parsed(wkt).area_of_use):
        return
    width = (area.east - area.west) % 360 or 360
    offset = (np.median(east) - area.west + _BEYOND_AREA) % 360
    is_at_latitude = area.south - _BEYOND_AREA <= np.median(north) <= area.north + _BEYOND_AREA
    if is_at_latitude and offset <= width + 2 * _BEYOND_AREA:
        doubt = f"{claim}, but its coordinates, {place}, look like degrees."
        if width < 180:
            raise ValueError(f"{doubt} {remedy}")
        warn(f"{doubt} If they are, set that system instead.")


def check_heights(source: str, target: str) -> None:
    """Only places on the map are converted."""
    if not source or not target or source == target:
        return
    axes = [parsed(wkt).axis_info[2:] for wkt in (source, target)]
    scales = [f"{own[0].unit_name} {own[0].direction}" for own in axes if own]
    if len(set(scales)) > 1:
        raise ValueError(
            f"The points' heights are in {scales[0]}, and the fit's in {scales[1]}. Convert them "
            "first, with to_crs(fit.crs)."
        )


def taken_to_be_in(wkt: str, what: str, whose: str = "the fit's") -> str:
    """The system for something that should have had one, with a warning if there is any."""
    if wkt:
        warn(
            f"{what} has no coordinate system, so it is taken to be in {whose}, {name_of(wkt)}. "
            "To confirm or correct that, give it one: with a .prj file, or with set_crs() or "
            "rio.write_crs() in Python."
        )
    return wkt


def areal_scale(east: float, north: float, wkt: str) -> float:
    """An area on the map over the true one, at this place. It is NaN for a system of no globe."""
    pyproj = gis_library("pyproj", "Working with coordinate systems")
    if not parsed(wkt).is_projected:
        return np.nan
    projection = pyproj.Proj(parsed(wkt).to_2d())
    return float(projection.get_factors(*projection(east, north, inverse=True)).areal_scale)


def describe_extent(east: Array, north: Array, wkt: str = "") -> str:
    if np.isnan(east).all():
        return "no place"
    x, y = (f"{np.nanmin(values):.7g} to {np.nanmax(values):.7g}" for values in (east, north))
    return f"{x} east and {y} north" + (f" in {name_of(wkt)}" if wkt else "")


def _place(east: Array, north: Array) -> str:
    return f"such as ({np.median(east):.7g}, {np.median(north):.7g})"


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> "pyproj.Transformer":
    pyproj = gis_library("pyproj", "Converting coordinates")
    try:
        return pyproj.Transformer.from_crs(parsed(source), parsed(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"Coordinates cannot be converted from {name_of(source)} to {name_of(target)}. Give "
            "every input in the same system."
        ) from None
