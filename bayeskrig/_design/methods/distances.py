"""Compiled distances. Points are stored by axis, and two different categories are 1 apart.

The first `fixed` points are existing runs. The distance between two of those is past mending, and
never counts.
"""

import math

import numpy as np

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._numerics.jit import compiled


@compiled
def squared_gaps(points: Array, are_text: Mask, point: Array, out: Array) -> None:
    """From `point` to as many of the first `points` as `out` has room for."""
    out[:] = 0.0
    for axis in range(len(points)):
        row, own = points[axis], point[axis]
        if are_text[axis]:
            for i in range(out.size):
                out[i] += row[i] != own
        else:
            for i in range(out.size):
                out[i] += (row[i] - own) ** 2


@compiled
def copy(source: Array, target: Array) -> None:
    """`target[:] = source`, which would take seconds to compile."""
    for axis in range(len(source)):
        for i in range(source.shape[1]):
            target[axis, i] = source[axis, i]


@compiled
def closest_pair(points: Array, are_text: Mask, fixed: int, without: int) -> tuple[float, int, int]:
    """The least distance and its two points, leaving out the point `without`, which may be -1."""
    least, first, second = np.inf, -1, -1
    gaps = np.empty(points.shape[1])
    for i in range(fixed, gaps.size):
        if i != without:
            squared_gaps(points, are_text, points[:, i], gaps[:i])
            for j in range(i):
                if gaps[j] < least and j != without:
                    least, first, second = gaps[j], i, j
    return math.sqrt(least), first, second
