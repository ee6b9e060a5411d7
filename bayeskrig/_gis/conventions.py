"""How a labelled array says where it lies: the CF conventions, which GDAL and rioxarray follow."""

import warnings
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from bayeskrig._io import systems
from bayeskrig._numerics.lattice import named_directions

# GDAL's names for units of length, and those of the CF conventions.
_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US_survey_foot"}
_STANDARD_NAMES = {
    "X": ("longitude", "projection_x_coordinate"),
    "Y": ("latitude", "projection_y_coordinate"),
}


def mapping_in(dataset: xr.Dataset) -> str | None:
    """The name of the variable that holds the coordinate system."""
    named = [(one.encoding | one.attrs).get("grid_mapping") for one in dataset.variables.values()]
    # Arithmetic drops the pointer to it, but keeps the variable.
    named += [name for name, one in dataset.variables.items() if _wkt_in(one)]
    return next((str(name) for name in named if name in dataset.variables), None)


def system_of(dataset: xr.Dataset) -> str:
    """As WKT, which is empty if the dataset does not say."""
    if name := mapping_in(dataset):
        variable = dataset.variables[name]
        if wkt := _wkt_in(variable):
            return wkt
        with suppress(ImportError, RuntimeError, KeyError):
            import pyproj

            return str(pyproj.CRS.from_cf(variable.attrs).to_wkt())
    return ""


def axes_of(dataset: xr.Dataset) -> tuple[str, str] | None:
    """The dimensions that run east and north: as their attributes say, or else their names."""
    dims = [str(dim) for dim in dataset.dims if dim in dataset.variables]
    dims = [dim for dim in dims if dataset[dim].dtype.kind in "fiu"]
    east, north = (
        next((dim for dim in dims if _has_role(dataset.variables[dim], role)), by_name)
        for role, by_name in zip("XY", named_directions(dims), strict=True)
    )
    return (east, north) if east and north and east != north else None


def axis_attributes(role: str, wkt: str) -> dict[Hashable, str]:
    """Those of the axis "X" or "Y". Without rasterio its unit is left out."""
    if not wkt:
        return {"axis": role}
    in_degrees, projected = _STANDARD_NAMES[role]
    is_geographic = systems.is_in_degrees(wkt)
    attributes: dict[Hashable, str] = {"axis": role}
    attributes["standard_name"] = in_degrees if is_geographic else projected
    with suppress(ImportError):
        import rasterio

        unit, size = rasterio.CRS.from_wkt(wkt).units_factor
        if not is_geographic:
            attributes["units"] = _UNITS.get(unit, f"{size:.12g} m")
        elif np.isclose(size, np.radians(1)):
            attributes["units"] = "degrees_east" if role == "X" else "degrees_north"
        else:
            attributes["units"] = f"{np.degrees(size):.12g} degree"
    return attributes


def grid_mapping(wkt: str) -> xr.Variable:
    """The system as WKT, and also by its CF name and parameters if it has them."""
    attributes: dict[str, object] = {}
    # pyproj warns where CF cannot say all of a system, but the WKT does.
    with suppress(ImportError), warnings.catch_warnings(action="ignore", category=UserWarning):
        attributes |= systems.parsed(wkt).to_cf()
    return xr.Variable((), np.int32(0), attributes | {"crs_wkt": wkt})


def _wkt_in(variable: xr.Variable) -> str:
    return str(variable.attrs.get("crs_wkt") or variable.attrs.get("spatial_ref") or "")


def _has_role(variable: xr.Variable, role: str) -> bool:
    attributes = variable.attrs
    return (
        attributes.get("axis") == role or attributes.get("standard_name") in _STANDARD_NAMES[role]
    )
