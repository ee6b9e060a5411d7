"""Polygons in the plane, which may have holes and several pieces."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayeskrig._base.arrays import Array, Mask

_LEAST_STRIPS = 2000


@dataclass(frozen=True, eq=False)
class Polygon:
    """A point is inside if it lies within an odd number of the `rings`."""

    rings: tuple[Array, ...]

    @classmethod
    def of(cls, given: Any, what: str = "A polygon") -> Self:
        """From its corners, from GeoJSON, or from any shape with a `__geo_interface__`."""
        shape = getattr(given, "__geo_interface__", given)
        try:
            match shape.get("geometry", shape) if isinstance(shape, dict) else None:
                case {"type": "Polygon", "coordinates": outlines}:
                    rings = [np.array(ring, dtype=float)[:, :2] for ring in outlines]
                case {"type": "MultiPolygon", "coordinates": pieces}:
                    rings = [np.array(ring, dtype=float)[:, :2] for own in pieces for ring in own]
                case _:
                    rings = [np.array(shape, dtype=float)]
        except (TypeError, ValueError, IndexError):
            rings = []
        if not rings or not all(
            ring.shape[1:] == (2,) and len(ring) > 2 and np.isfinite(ring).all() for ring in rings
        ):
            raise ValueError(
                f"{what} must be three or more corners (x, y), or a GeoJSON or Shapely polygon."
            )
        return cls(tuple(rings))

    @property
    def bounds(self) -> Array:
        """The lower left corner, and the upper right one."""
        corners = np.vstack(self.rings)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def contains(self, points: Array) -> Mask:
        from matplotlib.path import Path

        outlines = (Path(np.vstack([ring, ring[:1]]), closed=True) for ring in self.rings)
        return np.logical_xor.reduce([outline.contains_points(points) for outline in outlines])

    def strips(self) -> tuple[Array, Array]:
        """Cut into level strips at each corner: the height and the area of each piece."""
        starts = np.vstack(self.rings)
        ends = np.vstack([np.roll(ring, -1, axis=0) for ring in self.rings])
        south, north = self.bounds[:, 1]
        levels = np.union1d(starts[:, 1], np.linspace(south, north, _LEAST_STRIPS))
        first, last = np.sort(np.searchsorted(levels, [starts[:, 1], ends[:, 1]]), axis=0)
        edges = np.repeat(np.arange(len(starts)), last - first)
        strips = np.concatenate([np.arange(*span) for span in zip(first, last, strict=True)])
        heights = (levels[strips] + levels[strips + 1]) / 2
        (x, y), (run, rise) = starts[edges].T, (ends - starts)[edges].T
        crossings = x + (heights - y) * run / rise
        # From left to right, a strip's edges lead into the polygon and out of it in turn.
        order = np.lexsort([crossings, strips])
        into, out = order[::2], order[1::2]
        return heights[into], (crossings[out] - crossings[into]) * np.diff(levels)[strips[into]]
