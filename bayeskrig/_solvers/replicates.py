"""Rows at the same site, folded into their mean, their count and their sum of squares.

The solver sees only the means. Deviations from them are independent of all else, so whatever is
needed row by row follows in closed form.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._arrays import Array, Indices
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import JITTER, Solver, check_size

# Folding gives up the likelihood's analytic gradient, which a few repeats are not worth.
_MOST_DISTINCT = 0.8


@dataclass(frozen=True)
class Folded:
    means: Array
    squares: Array
    deviations: Array


@dataclass(frozen=True)
class Replicates:
    """Each row's group, and each group's first row and size."""

    groups: Indices
    first: Indices
    counts: Indices

    @classmethod
    def find(cls, sites: Points, noise: Array) -> Self | None:
        """Rows are replicates if they share their site, their trend and their known noise."""
        keys = np.vstack([sites.coordinates, sites.basis, noise]).T + 0.0
        _, first, groups, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        return (
            cls(groups.ravel(), first, counts)
            if counts.size <= _MOST_DISTINCT * len(keys)
            else None
        )

    def fold(self, values: Array) -> Folded:
        means = np.bincount(self.groups, values) / self.counts
        deviations = values - means[self.groups]
        return Folded(means, np.bincount(self.groups, deviations**2), deviations)


class Unfolded:
    """What a solver would say of all the rows, from its solution for the means.

    `noise` is that of one row in each group.
    """

    def __init__(self, means: Solver, replicates: Replicates, folded: Folded, noise: Array):
        self._means, self._folded = means, folded
        self._groups, self._counts = replicates.groups, replicates.counts
        self._noise = noise = np.maximum(noise, JITTER)
        counts = replicates.counts
        self.log_det = means.log_det + float((counts - 1) @ np.log(noise) + np.log(counts).sum())
        self.sum_of_squares = means.sum_of_squares + float(folded.squares @ (1 / noise))
        self.triangle = means.triangle.copy()
        self.triangle[-1, -1] = math.sqrt(self.sum_of_squares)

    @cached_property
    def noise(self) -> Array:
        return self._noise[self._groups]

    @cached_property
    def weights(self) -> Array:
        shared = (self._means.weights / self._counts)[self._groups]
        return shared + self._folded.deviations / self.noise

    def precision_diagonal(self) -> Array:
        counts = self._counts
        own = self._means.precision_diagonal() / counts**2 + (1 - 1 / counts) / self._noise
        return own[self._groups]

    def precision(self, *, restricted: bool = True) -> Array:
        return self._block(
            self._means.precision(restricted=restricted), np.arange(self._groups.size)
        )

    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]:
        precision = self._means.precision()
        return (self._block(precision, fold) for fold in folds)

    def kriging_weights(self, targets: Points) -> Array:
        return (self._means.kriging_weights(targets) / self._counts)[:, self._groups]

    def simulate(self, rng: np.random.Generator) -> Array:
        noise = rng.normal(scale=np.sqrt(self.noise))
        means = self._means.simulate(rng) - np.bincount(self._groups, noise) / self._counts
        return means[self._groups] + noise

    def decorrelated(self) -> Array:
        """The means' residuals, then Helmert's contrasts within each group."""
        order = np.argsort(self._groups, kind="stable")
        values = (self._folded.deviations / np.sqrt(self.noise))[order]
        before = np.arange(order.size) - np.repeat(
            np.cumsum(self._counts) - self._counts, self._counts
        )
        # Each group's deviations add up to 0, so one running sum serves them all.
        earlier, later = np.cumsum(values) - values, before > 0
        contrasts = (before * values - earlier)[later] / np.sqrt((before * (before + 1))[later])
        return np.r_[self._means.decorrelated(), contrasts]

    def _block(self, precision: Array, rows: Indices) -> Array:
        check_size(rows.size, "this, which needs a matrix over the replicates too")
        groups = self._groups[rows]
        counts = self._counts[groups]
        within = (np.eye(rows.size) - (groups[:, None] == groups) / counts) / self.noise[rows]
        return precision[np.ix_(groups, groups)] / np.outer(counts, counts) + within
