"""Which few sites each site, and each new point, is conditioned on."""

import math
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._numerics.jit import compiled
from bayeskrig._solvers.functionals import Points

# Each band of the ordering is this many times as dense as the one before.
_COARSENING = 8
_FIRST_KEPT = 100
# Some of a late site's neighbours come from the first sites, up to its own rank over each of these.
_FAR = 16, 256


class Graph:
    """`members` has a row per term of the likelihood: a site's earlier neighbours, then the site.

    Where there are too few, the row starts with -1s. Distances are between `metric @ coordinates`.
    The rows are in an order that keeps neighbours close in memory; `ranks` are in the maximin one.
    """

    def __init__(self, sites: Points, metric: Array, count: int):
        self._sites, self.metric = sites, metric
        self._count, self._scaled = min(count, len(sites) - 1), self._scale(sites.coordinates)
        # Ties, of which a grid is full, must not depend on the order of the rows.
        canonical = np.lexsort(self._scaled.T)
        nearby = canonical[KDTree(self._scaled[canonical]).indices]
        self._order = nearby[maximin_order(self._scaled[nearby])]
        self.ranks = np.argsort(self._order)
        ordered = self._scaled[self._order]
        earlier = with_far_ones(ordered, earlier_neighbours(ordered, self._count))
        members = np.c_[np.where(earlier < 0, -1, self._order[earlier]), self._order]
        self.members = members[self.ranks[nearby]].astype(np.int32)

    def thinned(self, count: int) -> Self:
        """With about `count` of the terms: a rough likelihood, for finding where to look."""
        ranks, basis = self.ranks[self.members[:, -1]], self._sites.basis
        kept = (ranks < _FIRST_KEPT) | (np.arange(ranks.size) % math.ceil(ranks.size / count) == 0)
        if len(basis):
            # A rare category's coefficient needs one of its own rows.
            kept |= np.isin(
                self.members[:, -1], qr(basis, mode="r", pivoting=True)[1][: len(basis)]
            )
        other = copy(self)
        other.members = self.members[kept]
        return other

    def without(self, rows: Indices) -> Self:
        """For finding the neighbours of new points among the other sites."""
        other = copy(self)
        other._order = self._order[~np.isin(self._order, rows)]
        vars(other).pop("_bands", None)
        return other

    def around(self, coordinates: Array) -> Indices:
        """A row of sites for each point: the nearest, and some from each coarser band.

        In a gap the nearest sites all lie on one side. The coarser ones surround the point.
        """
        scaled = self._scale(coordinates)
        found = [rows[tree.query(scaled, range(1, k + 1))[1]] for rows, tree, k in self._bands]
        return np.hstack(found[::-1]).astype(np.int32)

    @property
    def width(self) -> int:
        """How many sites `around` gives."""
        return sum(k for _, _, k in self._bands)

    @cached_property
    def _bands(self) -> list[tuple[Indices, KDTree, int]]:
        ends, m = [self._order.size], self._count
        while ends[-1] > _COARSENING * m:
            ends.append(ends[-1] // _COARSENING)
        bands = [self._order[start:stop] for stop, start in pairwise([*ends, 0])]
        counts = [m + -(-m // 2)] + [-(-3 * m // 4)] * (len(bands) - 1)
        return [
            (rows, KDTree(self._scaled[rows]), max(min(k, rows.size), 1))
            for rows, k in zip(bands, counts, strict=True)
        ]

    def _scale(self, coordinates: Array) -> Array:
        return np.einsum("ij,jk->ki", self.metric, coordinates)


def maximin_order(points: Array) -> Indices:
    """From the centre on, each point is the farthest from all before it.

    It is quick if points that are near in the array are near in space.
    """
    size = max(32, math.isqrt(len(points)))
    starts, order = np.arange(0, len(points), size), np.empty(len(points), np.int64)
    order[0] = np.square(points - points.mean(axis=0)).sum(axis=1).argmin()
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    _farthest_first(np.ascontiguousarray(points), low, high, size, order)
    return order


@compiled
def _farthest_first(points: Array, low: Array, high: Array, size: int, order: Indices) -> None:
    """A new point changes the gaps only in the boxes that are nearer than their widest gap."""
    gaps, widest = np.full(len(points), np.inf), np.full(len(low), np.inf)
    for step in range(1, order.size):
        new = order[step - 1]
        gaps[new] = -1.0
        for box in range(widest.size):
            squared = 0.0
            for k in range(points.shape[1]):
                squared += (
                    max(low[box, k] - points[new, k], points[new, k] - high[box, k], 0.0) ** 2
                )
            if squared <= widest[box]:
                widest[box] = -1.0
                for i in range(box * size, min(box * size + size, len(points))):
                    squared = 0.0
                    for k in range(points.shape[1]):
                        squared += (points[i, k] - points[new, k]) ** 2
                    gaps[i] = min(gaps[i], squared)
                    widest[box] = max(widest[box], gaps[i])
        start = widest.argmax() * size
        order[step] = start + gaps[start : start + size].argmax()


def earlier_neighbours(points: Array, count: int) -> Indices:
    """For each point, the `count` nearest that come before it: farthest first, after any -1s."""
    found, start = np.full((len(points), count), -1), 1
    while start < len(points):
        stop = min(max(start + start // 4, 2 * count + 2), len(points))
        tree, rows, k = KDTree(points[:stop]), np.arange(start, stop), 3 * count // 2 + 2
        while rows.size:
            nearest = tree.query(points[rows], range(1, min(k, stop) + 1))[1]
            places = np.cumsum(is_earlier := nearest < rows[:, None], axis=1)
            row, column = np.nonzero(is_earlier & (places <= count))
            found[rows[row], count - places[row, column]] = nearest[row, column]
            rows, k = rows[places[:, -1] < np.minimum(rows, count)], 2 * k
        start = stop
    return found


def with_far_ones(points: Array, nearest: Indices) -> Indices:
    """The neighbours, of which a fifth gives way to those in each coarser start of the order.

    Near sites alone hide the field's broad shape, so each term would seem to tell something new of
    it, and the intervals of the trend and the range would shrink without end.
    """
    found, count = nearest.copy(), nearest.shape[1]
    each = count // 5
    for level, ratio in enumerate(_FAR if each else ()):
        start = ratio * count
        while start < len(points):
            rows = slice(start, 2 * start)
            far = KDTree(points[: start // ratio]).query(points[rows], range(1, each + 1))[1]
            is_new = (far[:, :, None] != found[rows, None]).all(axis=2)
            np.copyto(found[rows, level * each : (level + 1) * each], far, where=is_new)
            start *= 2
    return found


def metric_of(kernel: Covariance, spans: Array) -> Array:
    """A linear map after which the kernel, about the centre, decays alike in every direction."""
    d, steps = spans.size, 2.0 ** np.arange(-40, -1.9, 0.25)

    def variogram(direction: Array) -> Array:
        a, b = np.zeros((d, steps.size)), np.outer(direction, steps)
        sills = (kernel.diagonal(a) + kernel.diagonal(b)) / 2
        halves = 1 - kernel.paired(a, b) / np.maximum(sills, 1e-300)
        return np.log(np.maximum.accumulate(np.maximum(halves, 1e-15)))

    level = np.clip(min(variogram(axis)[-1] for axis in np.diag(spans)), -23, -2.3)

    def reach(direction: Array) -> float:
        logs = variogram(direction)
        # Beyond the data it is taken to go on as a power, of at least a half.
        beyond = max(level - logs[-1], 0) / max((logs[-1] - logs[-5]) / math.log(2), 0.5)
        return np.exp(np.interp(level, logs, np.log(steps)) + beyond)

    lengths = spans * [reach(axis) for axis in np.diag(spans)]
    # The two diagonals of a pair of axes tell how the kernel is turned. Only three axes can be.
    form, units = np.eye(d), np.diag(lengths * np.min(spans / lengths))
    for i, j in zip(*np.triu_indices(min(d, 3), 1), strict=True):
        plus, minus = (reach(units[i] + side * units[j]) ** -2 for side in (1, -1))
        form[i, j] = form[j, i] = (plus - minus) / (plus + minus)
    values, vectors = np.linalg.eigh(form)
    return vectors * np.sqrt(np.maximum(values, 1e-4)) @ vectors.T / lengths
