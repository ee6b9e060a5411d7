"""Polygons in the plane, which may have holes and several pieces."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayeskrig._base.arrays import Array, Mask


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
