"""A GeoDataFrame's points as columns. Nothing here imports geopandas."""

from collections.abc import Collection

import numpy as np
import pandas as pd

# For a table that uses one of the usual names for something else, such as a response called y.
_SPARE = "geometry_x", "geometry_y"

NOT_POINTS = (
    "holds shapes that are not single points. Use their centres, as in "
    "table.set_geometry(table.centroid), or name the inputs with inputs=[...]. To average over "
    "polygons, give them to average(polygons=...)."
)


def is_geometry(column: pd.Series) -> bool:
    return column.dtype.name == "geometry"


def with_coordinates(
    given: pd.DataFrame | pd.Series, wanted: Collection[str]
) -> pd.DataFrame | pd.Series:
    """With `x` and `y`, or in degrees `lon` and `lat`, in place of a geometry of points.

    If the table has both columns already, they stand. Heights that vary become `z`.
    """
    if isinstance(given, pd.Series):
        if not is_geometry(given):
            return given
        return with_coordinates(pd.DataFrame({"geometry": given}), wanted)
    shapes = [name for name, dtype in given.dtypes.items() if dtype.name == "geometry"]
    if not shapes:
        return given
    active = getattr(given, "active_geometry_name", None) or shapes[0]
    points, table = given[active].array, pd.DataFrame(given).drop(columns=shapes)
    names = ("lon", "lat") if points.crs and points.crs.is_geographic else ("x", "y")
    is_complete = set(names) <= set(table.columns)
    if not set(pd.Series(points.geom_type).dropna()) <= {"Point"}:
        # They matter only if they are asked for, and `select` then says what they are.
        return table if is_complete else pd.DataFrame(given)
    coordinates = dict(zip(names, (points.x, points.y), strict=True))
    present = [name for name in names if name in table.columns]
    is_clash = not is_complete and not all(_agree(table[n], coordinates[n]) for n in present)
    if is_clash or set(_SPARE) & set(wanted):
        coordinates = dict(zip(_SPARE, coordinates.values(), strict=True))
    if len(points) and points.has_z.any():
        # Many programs write a height of 0 for every point of a plain map.
        has_depth = not is_complete and np.nanmin(points.z) < np.nanmax(points.z)
        if has_depth or "z" in wanted:
            coordinates["z"] = points.z
    new = {name: values for name, values in coordinates.items() if name not in table.columns}
    return pd.concat([pd.DataFrame(new, table.index), table], axis="columns")


def _agree(column: pd.Series, values: np.ndarray) -> bool:
    return column.dtype.kind in "fiu" and np.allclose(column, values, rtol=1e-9, equal_nan=True)
