"""Polygons with a coordinate system: the mask of a map, or the zones to average over."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing, warn
from bayeskrig._io import layers, systems
from bayeskrig._io.tables import read_table
from bayeskrig._io.tables.table import naming
from bayeskrig._numerics.lattice import east_first, named_directions
from bayeskrig._numerics.polygons import Polygon

if TYPE_CHECKING:
    import geopandas
    import shapely

PolygonsLike: TypeAlias = (
    "str | os.PathLike[str] | geopandas.GeoDataFrame | geopandas.GeoSeries | shapely.Geometry | "
    "Mapping[str, object] | ArrayLike"
)

# A straight edge bends in another system, so an outline is first cut into at least so many.
_LEAST_EDGES = 2000
# An edge over so many degrees, short of the whole world, goes the other way: across the date line.
_LONGEST_EDGE = 270


@dataclass(frozen=True, eq=False)
class Zones:
    """The user's `table`, and a valid shape for each of its rows. `source` names it in messages.

    It `is_bare` if it came as corners or shapes, which cannot have a coordinate system.
    """

    source: str
    table: "geopandas.GeoDataFrame"
    shapes: tuple["shapely.Geometry", ...]
    wkt: str
    is_bare: bool

    @classmethod
    def of(cls, given: "PolygonsLike | Self", what: str) -> Self:
        if isinstance(given, cls):
            return given
        shapely = systems.gis_library("shapely", what)
        if isinstance(given, str | os.PathLike):
            file, layer = layers.split_layer(given)
            what = file.name
            if layers.is_layer(file):
                with naming(what):
                    given = layers.read_layer(file, layer, "Polygon")
            else:
                given = read_table(file)
        table = _as_table(given, what)
        wkt = table.crs.to_wkt() if table.crs else ""
        shapes = np.asarray(table.geometry.array)
        _check_polygons(shapes, table.index, what)
        east, north = shapely.get_coordinates(shapes).T
        systems.check_coordinates(east, north, wkt, what)
        if systems.is_in_degrees(wkt):
            shapes = np.array([_joined_over_date_line(shape) for shape in shapes])
        return cls(what, table, _repaired(shapes, table.index, what), wkt, not has_geometry(given))

    def only(self, position: int) -> Self:
        return replace(self, table=self.table.iloc[[position]], shapes=(self.shapes[position],))

    def contains(self, east: Array, north: Array, wkt: str) -> Mask:
        """Which points lie in some zone. Converting them is exact, as converting an edge is not."""
        import shapely

        whole = self._whole
        shapely.prepare(whole)
        east, north = systems.convert(east, north, wkt, self.wkt)
        if not systems.is_in_degrees(self.wkt):
            return np.asarray(shapely.intersects_xy(whole, east, north))
        # A zone may be written from -180 to 180, from 0 to 360, or on beyond either.
        east = systems.near_longitude(east, 0)
        turns = (0, -360, 360) if max(-whole.bounds[0], whole.bounds[2]) > 180 else (0,)
        return np.any([shapely.intersects_xy(whole, east + turn, north) for turn in turns], axis=0)

    def polygons(self, wkt: str, longitude: float | None = None) -> list[Polygon]:
        """Each zone in another system. In degrees it lies within half a turn of the `longitude`."""
        import shapely

        found = []
        for shape in self.shapes:
            if is_converted := systems.differ(self.wkt, wkt):
                shape = shapely.segmentize(shape, shape.length / _LEAST_EDGES)
            rings = []
            for ring in Polygon.of(shape).rings:
                east, north = systems.convert(ring[:, 0], ring[:, 1], self.wkt, wkt)
                if np.isnan(east).any():
                    raise ValueError(
                        f"{self.source} reaches places that {systems.name_of(wkt)} cannot hold. "
                        "Clip it to the area of the study."
                    )
                if longitude is not None and is_converted:
                    east, north = _unbroken(east, north, longitude)
                if longitude is not None:
                    east = east - 360 * np.round(((east.min() + east.max()) / 2 - longitude) / 360)
                rings.append(np.column_stack([east, north]))
            found.append(Polygon(tuple(rings)))
        return found

    def describe(self) -> str:
        east, north = np.reshape(self._whole.bounds, (2, 2)).T
        return systems.describe_extent(east, north, self.wkt)

    @cached_property
    def _whole(self) -> "shapely.Geometry":
        import shapely

        return shapely.union_all(self.shapes)


def has_geometry(given: object) -> bool:
    return isinstance(given, pd.DataFrame | pd.Series) and hasattr(type(given), "crs")


def _as_table(given: object, what: str) -> "geopandas.GeoDataFrame":
    geopandas = systems.gis_library("geopandas", what)
    if isinstance(given, geopandas.GeoDataFrame):
        return given
    if isinstance(given, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=given)
    if isinstance(given, pd.DataFrame):
        east, north = named_directions(names := list(map(str, given.columns)))
        given = given.set_axis(names, axis=1)[
            [east, north] if east and north else east_first(names)
        ]
    labelled: dict[Hashable, object] = {"polygon": given}
    if isinstance(given, Mapping) and given.get("type") == "FeatureCollection":
        labelled = dict(enumerate(given.get("features", ())))
    elif isinstance(given, Mapping | pd.Series) and given.get("type") is None:
        labelled = dict(given.items())
    elif isinstance(given, list | tuple) and all(hasattr(one, "geom_type") for one in given):
        labelled = dict(enumerate(given))
    shapes = [_shape(one, what) for one in labelled.values()]
    return geopandas.GeoDataFrame(geometry=shapes, index=list(labelled))


def _shape(given: object, what: str) -> "shapely.Geometry":
    import shapely.geometry

    if isinstance(given, shapely.Geometry):
        return given
    rings = Polygon.of(given, what).rings
    if isinstance(given, Mapping) or hasattr(given, "__geo_interface__"):
        shape = cast(Mapping[str, object], getattr(given, "__geo_interface__", given))
        return shapely.geometry.shape(shape.get("geometry", shape))
    return shapely.Polygon(rings[0])


def _check_polygons(shapes: Array, labels: pd.Index, what: str) -> None:
    import shapely

    is_blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if is_blank.all():
        raise ValueError(f"{what} is empty. Give at least one polygon.")
    if (is_other := is_blank | (shapely.get_dimensions(shapes) != 2)).any():
        kinds = {
            "nothing" if one is None or one.is_empty else one.geom_type for one in shapes[is_other]
        }
        raise ValueError(
            f"{what} must hold polygons, but has {listing(sorted(kinds))} in rows "
            f"{listing(labels[is_other])}. Leave those out, or turn an outline into a polygon, as "
            "with GeoSeries.polygonize()."
        )


def _joined_over_date_line(shape: "shapely.Geometry") -> "shapely.Geometry":
    """Converting a polygon to degrees tears it there."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shape))
    steps = np.concatenate([np.abs(np.diff(ring.xy[0])) for ring in rings])
    if not ((steps > _LONGEST_EDGE) & (steps < 360)).any():
        return shape
    return shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def _unbroken(east: Array, north: Array, longitude: float) -> tuple[Array, Array]:
    """A ring in degrees, with no jump at the date line. One about a pole is closed over it."""
    if abs(np.diff(np.unwrap(east, period=360)[[0, -1]])[0]) < 180:
        return np.unwrap(east, period=360), north
    east = systems.near_longitude(east, longitude)
    order = np.argsort(east)
    # The ring is cut where the map is, half a turn from its middle.
    start = order[0] if np.unwrap(east, period=360)[-1] > east[0] else order[-1]
    east, north = (np.roll(values[:-1], -start) for values in (east, north))
    east, pole = np.unwrap(np.r_[east, east[0]], period=360), np.copysign(90, north.mean())
    return np.r_[east, east[-1], east[0]], np.r_[north, north[0], pole, pole]


def _repaired(shapes: Array, labels: pd.Index, what: str) -> tuple["shapely.Geometry", ...]:
    import shapely

    found = [_areas_of(shapely.make_valid(shape)) for shape in shapes]
    if (is_flat := shapely.is_empty(found)).any():
        raise ValueError(f"{what} encloses no area in rows {listing(labels[is_flat])}.")
    if (is_invalid := ~shapely.is_valid(shapes)).any():
        fault, _, place = shapely.is_valid_reason(shapes[is_invalid][0]).partition("[")
        east, north = map(float, place.rstrip("]").split()[:2])
        rows = f" in rows {listing(labels[is_invalid])}" if len(shapes) > 1 else ""
        warn(
            f"{what} has an invalid outline{rows}: {fault.lower()} at ({east:.7g}, {north:.7g}). "
            "It was repaired, as by make_valid(). Check the map there."
        )
    return tuple(found)


def _areas_of(shape: "shapely.Geometry") -> "shapely.Geometry":
    """A repair may leave stray lines and points."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
