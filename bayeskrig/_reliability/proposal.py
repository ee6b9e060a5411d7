"""A mixture of normal laws that covers the failure regions, for importance sampling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from bayeskrig._arrays import Array, Indices

_MOST_CLUSTERS = 48
# Whatever the tuning finds, these shares stay with the inputs' own law, which bounds the weights,
# and with all components alike, so that no region is dropped.
_NATURAL, _EVEN = 0.05, 0.15


@dataclass(frozen=True)
class Proposal:
    """Component k is centres[k] + roots[k]·N(0, I). The first is the inputs' own law."""

    centres: Array
    roots: Array
    shares: Array

    @classmethod
    def around(cls, searches: list[list[Array]], dimension: int) -> Self:
        """Components of many sizes and shapes, on the levels of each search."""
        components = [(np.zeros(dimension), np.eye(dimension))]
        for *earlier, last in filter(None, searches):
            components += [(level.mean(axis=0), _spread(level)) for level in earlier]
            for count in (1, 4, min(8 + 2 * dimension, _MOST_CLUSTERS)):
                labels = _cluster(last, count)
                for label in np.unique(labels):
                    components += _shapes(last[labels == label])
        centres, covariances = map(np.array, zip(*components, strict=True))
        return cls(centres, np.linalg.cholesky(covariances), _guarded(np.ones(len(centres))))

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """Points and their weights, from normal rows whose first entry picks the component."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], ndtr(normals[:, 0]))
        points = np.empty_like(normals[:, 1:])
        for k in np.unique(chosen):
            points[chosen == k] = self.centres[k] + normals[chosen == k, 1:] @ self.roots[k].T
        ratios = zip(self.shares, self._ratios(points), strict=True)
        return points, np.reciprocal(sum(share * ratio for share, ratio in ratios))

    def tuned(self, points: Array, weights: Array, integrand: Array) -> Self:
        """With the shares that would give this integrand the least variance, by a pilot sample."""
        if not (masses := weights * integrand).any():
            return self
        used = masses > 1e-6 * masses.max()
        ratios = np.array(list(self._ratios(points[used]))) * weights[used]
        squares, free = np.square(masses[used] / masses.max()), np.ones(len(self.shares))
        # The variance is convex in the shares, and at its minimum every slope in use is the same.
        for _ in range(40):
            free *= np.sqrt(ratios @ (squares / np.square(_guarded(free) @ ratios)))
            free /= free.sum()
        return replace(self, shares=_guarded(free))

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots)

    def _ratios(self, points: Array) -> Iterator[Array]:
        """Each component's density over the standard normal one."""
        natural = np.einsum("ij,ij->i", points, points)
        for centre, whitener in zip(self.centres, self._whiteners, strict=True):
            white = (points - centre) @ whitener.T
            exponent = (natural - np.einsum("ij,ij->i", white, white)) / 2
            yield np.exp(np.clip(exponent + np.log(whitener.diagonal()).sum(), -300, 300))


def _guarded(free: Array) -> Array:
    shares = (1 - _NATURAL - _EVEN) * free / free.sum() + _EVEN / free.size
    shares[0] += _NATURAL
    return shares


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
    centres = points[:1]
    for _ in range(count - 1):
        centres = np.vstack([centres, points[cdist(points, centres).min(axis=1).argmax()]])
    for _ in range(4):
        labels = cdist(points, centres).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels
