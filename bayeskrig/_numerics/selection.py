"""Choosing a few points out of many."""

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices


def best_apart(points: Array, costs: Array, count: int, radius: float, norm: float = 2) -> Indices:
    """Up to `count` rows, cheapest first, passing over any within `radius` of one already taken."""
    order, taken = np.argsort(costs, kind="stable"), list[int]()
    while order.size and len(taken) < count:
        taken.append(order[0])
        distances = cdist(points[order[:1]], points, "minkowski", p=norm)[0]
        order = order[distances[order] > radius]
    return np.array(taken, dtype=int)


def farthest_first(points: Array, count: int, gaps: Array | None = None) -> Indices:
    """`count` rows, each the farthest from those before it.

    `gaps` are the distances to points that are there already. Without them, row 0 comes first.
    """
    squares = np.full(len(points), np.inf) if gaps is None else np.square(gaps)
    taken = np.empty(count, dtype=int)
    for k in range(count):
        taken[k] = squares.argmax()
        squares = np.minimum(squares, np.square(points - points[taken[k]]).sum(axis=1))
    return taken
