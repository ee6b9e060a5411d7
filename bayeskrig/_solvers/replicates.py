"""Rows at the same site, folded into their mean, their count and their sum of squares.

The solver sees only the means. Deviations from them are independent of all else, so whatever is
needed row by row follows in closed form. If a covariate changes between visits, the deviations are
a plain regression on it, whose rows join the solver's as those of a prior do.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._arrays import Array, Indices
from bayeskrig._solvers.dense import Dense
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
    """Each row's group, and each group's first row and size.

    `sites` has each group's mean of the trend's terms. `drifts` are the rows' deviations from it,
    if there are any.
    """

    groups: Indices
    first: Indices
    counts: Indices
    sites: Points
    drifts: Array | None = None

    @classmethod
    def find(cls, sites: Points, noise: Array) -> Self | None:
        """Rows are replicates if they share their site and their known noise."""
        keys = np.vstack([sites.coordinates, noise]).T + 0.0
        _, first, groups, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        if counts.size > _MOST_DISTINCT * len(keys):
            return None
        found = cls(groups := groups.ravel(), first, counts, sites[first])
        if np.array_equal(sites.basis, found.sites.basis[:, groups]):
            return found
        means = np.array([found.fold(term).means for term in sites.basis])
        drifts = sites.basis - means[:, groups]
        return replace(found, sites=replace(found.sites, basis=means), drifts=drifts)

    def fold(self, values: Array) -> Folded:
        means = np.bincount(self.groups, values) / self.counts
        deviations = values - means[self.groups]
        return Folded(means, np.bincount(self.groups, deviations**2), deviations)

    def contrasts(self, deviations: Array, noise: Array) -> Array:
        """Helmert's, within each group: independent values of variance σ², on the last axis."""
        order, before = self._places
        values = (deviations / np.sqrt(np.maximum(noise, JITTER))[self.groups])[..., order]
        # Each group's deviations add up to 0, so one running sum serves them all.
        earlier, later = np.cumsum(values, axis=-1) - values, before > 0
        return (before * values - earlier)[..., later] / np.sqrt((before * (before + 1))[later])

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        """The rows group by group, and how many of its own come before each."""
        starts = np.repeat(np.cumsum(self.counts) - self.counts, self.counts)
        return np.argsort(self.groups, kind="stable"), np.arange(starts.size) - starts


class Unfolded:
    """What a solver would say of all the rows, from its solution for the means.

    `noise` is that of one row in each group. Given `drifts`, the solver has had the contrasts too.
    """

    def __init__(
        self,
        means: Solver,
        replicates: Replicates,
        folded: Folded,
        noise: Array,
        drifts: Array | None,
    ):
        self._means, self._replicates, self._drifts = means, replicates, drifts
        self._groups, self._counts = replicates.groups, replicates.counts
        self._deviations, self._noise = folded.deviations, np.maximum(noise, JITTER)
        noise, counts = self._noise, self._counts
        self.log_det = means.log_det + float((counts - 1) @ np.log(noise) + np.log(counts).sum())
        unseen = float(folded.squares @ (1 / noise)) if drifts is None else 0.0
        self.sum_of_squares = means.sum_of_squares + unseen
        self.triangle = means.triangle.copy()
        self.triangle[-1, -1] = math.sqrt(self.sum_of_squares)

    @cached_property
    def noise(self) -> Array:
        return self._noise[self._groups]

    @cached_property
    def weights(self) -> Array:
        explained = 0 if self._drifts is None else self._means.coefficients @ self._drifts
        return self._shared(self._means.weights) + (self._deviations - explained) / self.noise

    def precision_diagonal(self) -> Array:
        counts, (between, within) = self._counts, self._trend
        own = self._means.precision_diagonal() / counts**2 + (1 - 1 / counts) / self._noise
        return own[self._groups] - np.sum(within * (2 * between + within), axis=0)

    def precision(self, *, restricted: bool = True) -> Array:
        precision = self._means.precision(restricted=restricted)
        return self._block(precision, np.arange(self._groups.size), restricted=restricted)

    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]:
        precision = self._means.precision()
        return (self._block(precision, fold) for fold in folds)

    def kriging_weights(self, targets: Points) -> Array:
        weights = self._shared(self._means.kriging_weights(targets))
        if self._drifts is not None and isinstance(self._means, Dense):
            weights += self._means.unknown_trend(targets).T @ self._trend[1]
        return weights

    def simulate(self, rng: np.random.Generator) -> Array:
        noise = rng.normal(scale=np.sqrt(self.noise))
        means = self._means.simulate(rng) - np.bincount(self._groups, noise) / self._counts
        return means[self._groups] + noise

    def decorrelated(self) -> Array:
        if self._drifts is not None:
            return self._means.decorrelated()
        contrasts = self._replicates.contrasts(self._deviations, self._noise)
        return np.r_[self._means.decorrelated(), contrasts]

    @cached_property
    def _trend(self) -> tuple[Array, Array]:
        """The two parts of U, in P = K⁻¹ - U'U. The means' own P has only the first."""
        if self._drifts is None:
            return np.zeros((0, self._groups.size)), np.zeros((0, self._groups.size))
        within = self._means.trend_root.T @ self._drifts / self.noise
        return self._shared(self._means.trend_weights), within

    def _shared(self, values: Array) -> Array:
        return (values / self._counts)[..., self._groups]

    def _block(self, precision: Array, rows: Indices, *, restricted: bool = True) -> Array:
        check_size(rows.size, "this, which needs a matrix over the replicates too")
        groups = self._groups[rows]
        counts = self._counts[groups]
        block = (np.eye(rows.size) - (groups[:, None] == groups) / counts) / self.noise[rows]
        block += precision[np.ix_(groups, groups)] / np.outer(counts, counts)
        between, within = (part[:, rows] * restricted for part in self._trend)
        return block - between.T @ within - within.T @ (between + within)
