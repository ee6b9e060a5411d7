"""A GeoDataFrame's points as columns, which keep their coordinate system."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._io import systems
from bayeskrig._io.systems import Georeference

if TYPE_CHECKING:
    from geopandas.array import GeometryArray

_Given = TypeVar("_Given")

# In `attrs`: a table's `Georeference`, and the names of its columns that were read from rasters.
_GEOREFERENCE, SAMPLED = "bayeskrig: georeference", "bayeskrig: rasters"
# For a table that uses one of the usual names for something else, such as a response called y.
_SPARE = "geometry_x", "geometry_y"

NOT_POINTS = (
    "holds shapes that are not single points. Use their centres, as in "
    "table.set_geometry(table.centroid), or name the inputs with inputs=[...]. To average over "
    "polygons, give them to average(polygons=...)."
)


def is_geometry(column: pd.Series) -> bool:
    return column.dtype.name == "geometry"


def georeference_of(table: pd.DataFrame) -> Georeference | None:
    found = georeference_in(table.attrs)
    return found if found and set(found.axes) <= set(table.columns) else None


def georeference_in(attrs: Mapping[Hashable, object]) -> Georeference | None:
    return found if isinstance(found := attrs.get(_GEOREFERENCE), Georeference) else None


def georeferenced(table: pd.DataFrame, georeference: Georeference) -> pd.DataFrame:
    table = table.copy(deep=False)
    table.attrs = {**table.attrs, _GEOREFERENCE: georeference}
    return table


def deliberate(given: _Given) -> _Given | pd.DataFrame:
    """A table whose geometry counts in full, even if a model names its own columns for it."""
    if isinstance(given, pd.DataFrame) and (own := georeference_of(given)):
        return georeferenced(given, replace(own, is_incidental=False))
    return given


def with_coordinates(
    given: pd.DataFrame | pd.Series, wanted: Collection[str]
) -> pd.DataFrame | pd.Series:
    """With `x` and `y`, or in degrees `lon` and `lat`, in place of a geometry of points.

    No column of the table's own is changed. Heights that vary become `z`.
    """
    if isinstance(given, pd.Series):
        if not is_geometry(given):
            return given
        return with_coordinates(pd.DataFrame({"geometry": given}), wanted)
    shapes = [name for name, dtype in given.dtypes.items() if dtype.name == "geometry"]
    if not shapes:
        return given
    active = getattr(given, "active_geometry_name", None) or shapes[0]
    points, table = _single_points(given[active].array), pd.DataFrame(given).drop(columns=shapes)
    wkt = given[active].array.crs.to_wkt() if given[active].array.crs else ""
    names = ("lon", "lat") if systems.is_in_degrees(wkt) else ("x", "y")
    is_complete = set(names) <= set(table.columns)
    if points is None:
        # They matter only if they are asked for, and `select` then says what they are.
        return table if is_complete else pd.DataFrame(given)
    if points.crs and systems.is_in_degrees(wkt) and points.crs.axis_info[0].unit_name == "grad":
        points, wkt = points.to_crs(systems.WGS84), systems.WGS84
    coordinates = dict(zip(names, (points.x, points.y), strict=True))
    if not all(_agree(table[name], coordinates[name]) for name in names if name in table.columns):
        names, coordinates = _SPARE, dict(zip(_SPARE, coordinates.values(), strict=True))
    if len(points) and points.has_z.any():
        # Many programs write a height of 0 for every point of a plain map.
        has_depth = not is_complete and np.nanmin(points.z) < np.nanmax(points.z)
        if has_depth or "z" in wanted:
            coordinates["z"] = points.z
    new = {name: values for name, values in coordinates.items() if name not in table.columns}
    table = pd.concat([pd.DataFrame(new, table.index), table], axis="columns")
    table.attrs = dict(given.attrs)
    return georeferenced(
        table, Georeference(names, wkt, is_incidental=new.keys().isdisjoint(names))
    )


def among_inputs(
    table: pd.DataFrame, inputs: Sequence[str], *, are_named: bool
) -> Georeference | None:
    """That of a fit to these `inputs` of the table, if two of them are the places of its points."""
    if (own := georeference_of(table)) is None:
        return None
    east, north = places_in(table, own)
    if set(own.axes) <= set(inputs) and not (own.is_incidental and are_named):
        systems.check_coordinates(east, north, own.wkt, "The geometry")
        return replace(own, is_incidental=False)
    if not own.wkt:
        return None
    for wkt in own.wkt, systems.WGS84:
        try:
            systems.check_coordinates(east, north, own.wkt, "The geometry")
            x, y = systems.convert(east, north, own.wkt, wkt)
        except ValueError:
            return None  # The model does not depend on the geometry, so it may be at fault.
        for first, second in permutations(inputs, 2):
            if _agree(table[first], x) and _agree(table[second], y):
                return Georeference((first, second), wkt, is_incidental=True)
    return None


def converted(table: pd.DataFrame, target: Georeference | None) -> pd.DataFrame:
    """With the columns of the `target`, if the table has a geometry to make them from."""
    if (own := georeference_of(table)) is None or target is None:
        return table
    has_axes = set(target.axes) <= set(table.columns)
    if target.is_incidental and has_axes and not systems.differ(own.wkt, target.wkt):
        return table
    east, north = places_in(table, own)
    wkt = own.wkt or systems.taken_to_be_in(target.wkt, "The points' geometry")
    systems.check_coordinates(east, north, wkt, "The points' geometry")
    if "z" in table.columns:
        systems.check_heights(wkt, target.wkt)
    x, y = systems.convert(east, north, wkt, target.wkt)
    if (lost := np.isnan(x) & ~np.isnan(east + north)).any():
        raise ValueError(
            f"The points in rows {listing(table.index[lost])} have no place in the fit's system, "
            f"{systems.name_of(target.wkt)}. Check that they are in {systems.name_of(wkt)}."
        )
    return georeferenced(table.assign(**dict(zip(target.axes, (x, y), strict=True))), target)


def places_in(table: pd.DataFrame, georeference: Georeference) -> tuple[Array, Array]:
    east, north = (table[name].to_numpy(float, na_value=np.nan) for name in georeference.axes)
    return east, north


def _single_points(shapes: "GeometryArray") -> "GeometryArray | None":
    """Some programs write each point as a set of one."""
    kinds = set(pd.Series(shapes.geom_type).dropna())
    if "MultiPoint" in kinds and kinds <= {"Point", "MultiPoint"}:
        return shapes.representative_point() if shapes.count_geometries().max() == 1 else None
    return shapes if kinds <= {"Point"} else None


def _agree(column: pd.Series, values: Array) -> bool:
    if column.dtype.kind not in "fiu":
        return False
    return np.allclose(column.to_numpy(float, na_value=np.nan), values, rtol=1e-7, equal_nan=True)
