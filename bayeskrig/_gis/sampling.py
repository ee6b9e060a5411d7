"""The values of rasters at a table's points."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import warn
from bayeskrig._gis.rasters import Raster, RasterLike
from bayeskrig._gis.zones import has_geometry
from bayeskrig._io import frames, systems
from bayeskrig._io.frames import geometry
from bayeskrig._io.systems import Georeference

if TYPE_CHECKING:
    import geopandas


def sample_rasters(
    points: "geopandas.GeoDataFrame", rasters: Mapping[str, RasterLike]
) -> "geopandas.GeoDataFrame":
    """Read rasters at a layer's points, and add their values to it as columns.

    A point takes the value of the cell that it lies in. Each raster may have a grid and a
    coordinate system of its own. Only the windows that hold points are read, so a raster may be
    larger than memory. It needs the extra ``gis``.

    Parameters
    ----------
    points : geopandas.GeoDataFrame
        The points, such as those that `read_table` reads from a GeoPackage.
    rasters : dict
        Maps each new column's name to a raster: a GeoTIFF, an ESRI ASCII grid, a netCDF file or a
        DataArray. If a file has several bands or variables, the one with the column's name is
        read. ``"FILE:NAME"`` or ``"FILE:2"`` chooses another.

    Returns
    -------
    geopandas.GeoDataFrame
        A copy of `points` with the new columns, which replace any of the same names.

    Raises
    ------
    ValueError
        If a raster has a value at none of the points.

    Warns
    -----
    KrigingWarning
        If some points lie off a raster, or on cells with no data. Those points get NaN.

    See Also
    --------
    bayeskrig.Fit.predict_grid : Predicts at every cell of a raster.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import geopandas as gpd
    >>> places = gpd.points_from_xy([-104.99, -106.82], [39.74, 39.19], crs=4326)
    >>> towns = gpd.GeoDataFrame(geometry=places, index=["Denver", "Aspen"])
    >>> heights = bk.datasets.colorado_elevation()
    >>> bk.sample_rasters(towns, {"elev": heights})["elev"].to_dict()
    {'Denver': 1581.0, 'Aspen': 2460.0}
    """
    if not isinstance(rasters, Mapping) or not all(isinstance(name, str) for name in rasters):
        raise TypeError('rasters must be a dict by column, such as {"elev": "dem.tif"}.')
    if not isinstance(points, pd.DataFrame) or not has_geometry(points):
        raise TypeError(
            "points must be a GeoDataFrame. Make one with geopandas.GeoDataFrame(table, "
            'geometry=geopandas.points_from_xy(table["x"], table["y"]), crs=...).'
        )
    table = frames.as_frame(points.geometry)
    if (georeference := geometry.georeference_of(table)) is None:
        raise ValueError(
            "points holds shapes that are not single points. Use their centres, as in "
            "points.set_geometry(points.centroid)."
        )
    found = points.assign(**values_at(table, georeference, rasters)[0])
    earlier = points.attrs.get(geometry.SAMPLED, [])
    found.attrs = {**points.attrs, geometry.SAMPLED: list(dict.fromkeys([*earlier, *rasters]))}
    return found


def values_at(
    table: pd.DataFrame, georeference: Georeference, rasters: Mapping[str, RasterLike]
) -> tuple[dict[str, Array], str]:
    """Each raster's values, and the system that the table was taken to be in."""
    east, north = geometry.places_in(table, georeference)
    wkt, found = georeference.wkt, {}
    for name, given in rasters.items():
        raster = Raster.of(given, name)
        if not wkt and raster.wkt:
            wkt = systems.taken_to_be_in(raster.wkt, "The table", f"that of {raster.source}")
        elif not raster.wkt:
            raster = replace(raster, wkt=systems.taken_to_be_in(wkt, raster.source, "the points'"))
        systems.check_coordinates(east, north, wkt, "The table")
        found[name] = raster.at(east, north, wkt)
        _check_gaps(raster, name, found[name], table, replace(georeference, wkt=wkt))
    return found, wkt


def _check_gaps(
    raster: Raster, name: str, values: Array, table: pd.DataFrame, georeference: Georeference
) -> None:
    east, north = geometry.places_in(table, georeference)
    is_placed = np.isfinite(east + north)
    if not (is_empty := np.isnan(values) & is_placed).any():
        return
    is_off = is_placed & (raster.cells_at(east, north, georeference.wkt)[0] < 0)
    if (is_off == is_placed).all():
        there = systems.convert(east, north, georeference.wkt, raster.wkt)
        raise ValueError(
            f"{raster.source} misses every point. It covers {raster.describe()}, where the points "
            f"have {systems.describe_extent(*there)}. Check the coordinate system of each."
        )
    if np.isnan(values).all():
        raise ValueError(f"{raster.source} has no data at any of the points. Give another raster.")
    faults = {"lies off it": is_off, "has no data": is_empty & ~is_off}
    places = [
        f"in {frames.rows_where(rows, table.index)} the point {fault}"
        for fault, rows in faults.items()
        if rows.any()
    ]
    warn(
        f"{raster.source} gives no {name!r} for some points: {', and '.join(places)}. Fill those "
        "in, or give drop_missing=True when you fit, to leave them out."
    )
