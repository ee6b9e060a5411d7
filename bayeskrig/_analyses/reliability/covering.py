"""Normal laws that cover the failure regions, from the particles of subset simulation."""

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._numerics.normal_mixture import NormalMixture
from bayeskrig._numerics.selection import farthest_first

_MOST_CLUSTERS = 48


def cover(searches: list[list[Array]], dimension: int) -> NormalMixture:
    """Components of many sizes and shapes, on the levels of each search."""
    components = []
    for *earlier, last in filter(None, searches):
        components += [(level.mean(axis=0), _spread(level)) for level in earlier]
        for count in (1, 4, min(8 + 2 * dimension, _MOST_CLUSTERS)):
            labels = _cluster(last, count)
            for label in np.unique(labels):
                components += _shapes(last[labels == label])
    return NormalMixture.of(components, dimension)


def _shapes(points: Array) -> list[tuple[Array, Array]]:
    """Three normal laws for a cluster: as wide as the inputs' law, thin radially, and fitted."""
    centre, identity = points.mean(axis=0), np.eye(points.shape[1])
    outward = centre / np.linalg.norm(centre)
    depth = 1.5 * np.var(points @ outward) + 1e-9
    thin = identity + (depth - 1) * np.outer(outward, outward)
    return [(centre, identity), (centre, thin), (centre, _spread(points))]


def _spread(points: Array) -> Array:
    """The covariance, a little wider, and nearer its diagonal the fewer the points."""
    count, d = points.shape
    offsets = points - points.mean(axis=0)
    covariance, trust = offsets.T @ offsets / count, count / (count + d)
    diagonal = np.diag((1 - trust) * covariance.diagonal() + 1e-12)
    return (1 + 0.8 / np.sqrt(d)) * (trust * covariance + diagonal)


def _cluster(points: Array, count: int) -> Indices:
    """k-means from centres that lie far apart, so that a remote handful gets one of its own."""
    centres = points[farthest_first(points, count)]
    for _ in range(4):
        labels = cdist(points, centres).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels
