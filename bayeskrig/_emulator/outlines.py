"""Polygons to average over, and the nodes within each: a grid of its own, or a raster's cells."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Self, TypeAlias, cast

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing, warn
from bayeskrig._emulator.interface import Emulator
from bayeskrig._gis.zones import Zones, has_geometry
from bayeskrig._grids.cells import GridCells
from bayeskrig._grids.plane import MapPlane
from bayeskrig._grids.reading import read_grid
from bayeskrig._grids.sources import Grid
from bayeskrig._grids.zonal import cells_in, cells_under
from bayeskrig._io import systems
from bayeskrig._kernels.maps import EARTH_RADIUS
from bayeskrig._numerics.lattice import east_first, full_grid
from bayeskrig._numerics.polygons import Polygon

# Points, and the area that each stands for.
Nodes: TypeAlias = tuple[pd.DataFrame, Array]

# A zone draws a warning if a smaller share of it has data.
_COVERED = 0.95
# Cells stand for a zone if there are so many, and their area is within this share of its own.
_FEWEST_CELLS, _SLACK = 50, 0.1
_OWN_POINTS = 400
_KM_PER_DEGREE = EARTH_RADIUS * np.pi / 180


@dataclass(frozen=True)
class Outlines:
    """Polygons in the fit's columns `plane`, and the user's `zones` if they have a geometry."""

    labels: pd.Index
    shapes: Sequence[Polygon]
    plane: Sequence[str]
    zones: Zones | None = None
    wkt: str = ""

    @classmethod
    def of(cls, emulator: Emulator, polygons: object) -> Self:
        if has_geometry(polygons) or isinstance(polygons, str | PathLike | Zones):
            return cls.of_zones(
                MapPlane.needed_for(emulator, "A zone"), Zones.of(polygons, "polygons")
            )
        named: dict[Hashable, object] = {"polygon": polygons}
        if isinstance(polygons, Mapping | pd.Series) and polygons.get("type") is None:
            named = dict(polygons.items())
        if not named:
            raise ValueError("polygons is empty.")
        shapes = [Polygon.of(shape, f"The polygon {name!r}") for name, shape in named.items()]
        return cls(pd.Index(named), shapes, _plane(emulator))

    @classmethod
    def of_zones(cls, plane: MapPlane, zones: Zones) -> Self:
        plane = plane.beside(zones)
        zones = plane.placed(zones)
        return cls(zones.table.index, plane.polygons(zones), plane.axes, zones, plane.wkt)

    def holding(self, places: Array) -> list[Mask]:
        """For each polygon, which of the places lie in it."""
        if (zones := self.zones) is None:
            return [shape.contains(places) for shape in self.shapes]
        east, north = systems.convert(places[:, 0], places[:, 1], self.wkt, zones.wkt)
        return [zones.only(k).contains(east, north, zones.wkt) for k in range(len(self.shapes))]


def filled(
    emulator: Emulator, outlines: Outlines, count: int, held: Mapping[str, object]
) -> list[Nodes]:
    """A regular grid of about `count` points in each polygon, with the other columns `held`."""
    if others := [k for k in emulator.data.frame.columns if k not in {*outlines.plane, *held}]:
        raise ValueError(
            f"The model also needs {listing(others)}. Give X: a grid or rasters with those "
            "columns, which cover the polygons, or a dict with one value for each."
        )
    parts = (_grid_in(emulator, shape, outlines.plane, count) for shape in outlines.shapes)
    if not held:
        return list(parts)
    return [(emulator.data.points(points.assign(**held)), areas) for points, areas in parts]


def on_raster(
    emulator: Emulator, grid: object, polygons: object, most: int
) -> tuple[Outlines, list[Nodes]]:
    """The cells whose centres lie in each zone, with weights that share its area.

    A zone that is too small or thin for that has points of its own, each on some cell.
    """
    if not isinstance(cells := grid, GridCells):
        cells = read_grid(emulator, cast(Grid, grid), is_map=True)
    assert cells.reader.placement
    outlines = Outlines.of_zones(cells.reader.placement.plane, Zones.of(polygons, "polygons"))
    assert outlines.zones
    parts, partial = [], []
    for k, (label, shape) in enumerate(zip(outlines.labels, outlines.shapes, strict=True)):
        points, shares = _grid_in(emulator, shape, outlines.plane, min(_OWN_POINTS, most))
        own = cells_under(cells, points)
        whole, covered = shares.sum(), shares[own.index].sum()
        nodes, areas = cells_in(cells, outlines.zones.only(k), most)
        areas = areas * stretch_at(emulator, nodes, outlines.plane)
        if len(nodes) < _FEWEST_CELLS or abs(areas.sum() - covered) > _SLACK * whole:
            nodes, areas = own, shares[own.index]
        elif len(own) == len(points):
            areas *= whole / areas.sum()
        if 0 < covered < _COVERED * whole:
            partial.append(f"{covered / whole:.0%} of zone {label!r}")
        parts.append((nodes, areas))
    if partial:
        warn(
            f"The grid has data for only {', '.join(partial[:5])}. A zone's result is that of its "
            "part with data. Clip the zones to it, or give rasters that cover them."
        )
    return outlines, parts


def scale_warnings(emulator: Emulator) -> list[str]:
    """A total is in the areas of the map, which some projections make far from true."""
    plane = MapPlane.of(emulator)
    if plane is None or not plane.wkt or plane.is_in_degrees:
        return []
    east, north = np.median(plane.sites, axis=1)
    scale = systems.areal_scale(east, north, plane.wkt)
    if not abs(scale - 1) > _SLACK / 2:
        return []
    return [
        f"At the sites, {systems.name_of(plane.wkt)} makes areas {scale:.2f} times their true "
        "size, and so totals too. Fit in degrees, or in a local or equal-area system."
    ]


def _grid_in(emulator: Emulator, shape: Polygon, plane: Sequence[str], count: int) -> Nodes:
    """About `count` points, whose weights share the polygon's area."""

    def grid(side: float) -> pd.DataFrame:
        steps = (np.arange(int(side)) + 0.5) / int(side)
        axes = (low + (high - low) * steps for low, high in shape.bounds.T)
        points = full_grid(dict(zip(plane, axes, strict=True)))
        return points[shape.contains(points.to_numpy())]

    share = max(len(grid(100)), 1) / 100**2
    points = grid(np.ceil(min(np.sqrt(count / share), 2000)))
    # Counting the points would miss the area by a percent or so.
    stretch = stretch_at(emulator, points, plane)
    return points, _area(emulator, shape, plane) * stretch / stretch.sum()


def _plane(emulator: Emulator) -> list[str]:
    """The columns of a polygon's corners: east, then north."""
    if emulator.extent.axes:
        return list(emulator.extent.axes)
    if len(inputs := emulator.data.numeric_inputs) < 2:
        raise ValueError("polygons need two inputs, east and north. For a segment, use size.")
    return east_first(inputs)[:2]


def _area(emulator: Emulator, shape: Polygon, plane: Sequence[str]) -> float:
    heights, areas = shape.strips()
    return float(areas @ stretch_at(emulator, pd.DataFrame({plane[1]: heights}), plane))


def stretch_at(emulator: Emulator, nodes: pd.DataFrame, along: Collection[str]) -> Array:
    """The size at each node of a unit cell along these inputs. Degrees on a globe become km."""
    stretch = np.ones(len(nodes))
    for longitude, latitude in emulator.extent.globes:
        if latitude in along:
            stretch *= _KM_PER_DEGREE
        if longitude in along:
            stretch *= _KM_PER_DEGREE * np.abs(np.cos(np.radians(nodes[latitude].to_numpy())))
    return stretch
