"""The directions of an anisotropy's ranges. Angles are in degrees."""

import math

import numpy as np

from bayeskrig._base.arrays import Array


def principal_axes(
    azimuth: Array | float, dip: Array | float | None = None, roll: Array | float = 0.0
) -> Array:
    """A row for the direction of each range, east, north and (given a dip) up, on the last axes."""
    a, d, r = np.radians(np.broadcast_arrays(azimuth, 0.0 if dip is None else dip, roll))
    first = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)])
    level = np.array([np.cos(a), -np.sin(a), 0 * a])
    steep = np.array([-np.sin(a) * np.sin(d), -np.cos(a) * np.sin(d), np.cos(d)])
    axes = [first, np.cos(r) * level + np.sin(r) * steep, np.cos(r) * steep - np.sin(r) * level]
    size = 2 if dip is None else 3
    return np.moveaxis(np.array(axes), (0, 1), (-2, -1))[..., :size, :size]


def turns(axes: Array, roll: float) -> dict[str, Array]:
    """For each angle, the matrix T such that these principal `axes` move by T·axes per radian."""
    east, north = axes[:, 0], axes[:, 1]
    sin, cos = math.sin(math.radians(roll)), math.cos(math.radians(roll))
    return {
        "azimuth": np.outer(north, east) - np.outer(east, north),
        "dip": np.array([[0, sin, cos], [-sin, 0, 0], [-cos, 0, 0]]),
        "roll": np.array([[0.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    }


def canonical(ranges: Array, angles: list[Array], *, reorder: bool) -> tuple[Array, list[Array]]:
    """The same anisotropies, described so that draws can be summarised.

    Many sets of angles describe one ellipsoid. With `reorder` the longest range comes first. The
    azimuth and the roll, which repeat after 180°, are kept within 90° of their circular mean.
    """
    axes, ranges = principal_axes(*angles), ranges.copy()
    if reorder:
        turned = ranges[..., : axes.shape[-1]]
        order = np.argsort(-turned, axis=-1)
        turned[:] = np.take_along_axis(turned, order, axis=-1)
        axes = np.take_along_axis(axes, order[..., None], axis=-2)
    first, second = axes[..., 0, :], axes[..., 1, :]
    heading = np.degrees(np.arctan2(first[..., 0], first[..., 1]))
    azimuth = _unwrapped(heading, 0)
    if len(angles) == 1:
        return ranges, [azimuth]
    dip = np.degrees(np.arcsin(first[..., 2])) * np.cos(np.radians(azimuth - heading))
    _, level, steep = np.einsum("...ij,...j->i...", principal_axes(azimuth, dip), second)
    return ranges, [azimuth, dip, _unwrapped(np.degrees(np.arctan2(steep, level)), -90)]


def _unwrapped(angles: Array, least: float) -> Array:
    mean = np.degrees(np.angle(np.exp(2j * np.radians(angles)).mean())) / 2
    centre = (mean - least) % 180 + least
    return (angles - centre + 90) % 180 + centre - 90
