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

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.setups import SolverSetup
from bayeskrig._solvers.solution import Sensitivity, Solution
from bayeskrig._solvers.solver import JITTER, Solver, System, check_size

# A few repeats are not worth the extra work. Vecchia's neighbours in saved fits depend on this.
_MOST_DISTINCT = 0.8


@dataclass(frozen=True)
class Folded:
    means: Array
    squares: Array
    deviations: Array


@dataclass(frozen=True)
class Rows:
    """Observations that each have one of the solver's `sites` to themselves."""

    sites: Points

    def means(self, values: Array) -> Array:
        """From a value per observation to one per site."""
        return values

    def solve(
        self, setup: SolverSetup, system: System, trend: Array | None, *, sparing: bool
    ) -> tuple[Solver, Solution]:
        """The solver, and what it says of each observation.

        `system` has these sites, and a response and a noise for each observation. A known `trend`
        is taken from the response.
        """
        if trend is not None:
            response = system.response - trend @ self.sites.basis
            system = replace(system, sites=self.sites.without_trend(), response=response)
        solver = setup.factorise(system, sparing=sparing)
        return solver, solver


@dataclass(frozen=True)
class Replicates(Rows):
    """Each row's group, and each group's first row and size.

    `sites` has each group's mean of the trend's terms. `drifts` are the rows' deviations from it,
    if there are any.
    """

    groups: Indices
    first: Indices
    counts: Indices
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
        found = cls(sites[first], groups := groups.ravel(), first, counts)
        if np.array_equal(sites.basis, found.sites.basis[:, groups]):
            return found
        means = np.array([found.means(term) for term in sites.basis])
        drifts = sites.basis - means[:, groups]
        return replace(found, sites=replace(found.sites, basis=means), drifts=drifts)

    def means(self, values: Array) -> Array:
        return np.bincount(self.groups, values) / self.counts

    def solve(
        self, setup: SolverSetup, system: System, trend: Array | None, *, sparing: bool
    ) -> tuple[Solver, Solution]:
        folded, noise = self.fold(system.response), system.noise[self.first]
        means, prior, drifts = folded.means, system.prior, None
        if self.drifts is not None and trend is not None:
            folded = self.fold(folded.deviations - trend @ self.drifts)
        elif self.drifts is not None:
            drifts = self.drifts
            within = self.contrasts(np.vstack([drifts, folded.deviations]), noise).T
            prior = within if prior is None else np.vstack([prior, within])
        system = replace(system, response=means, noise=noise / self.counts, prior=prior)
        solver, _ = super().solve(setup, system, trend, sparing=sparing)
        return solver, Unfolded(solver, self, folded, noise, drifts)

    def fold(self, values: Array) -> Folded:
        means = self.means(values)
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


class Unfolded(Solution):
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
        self.noise = self._noise[self._groups]
        noise, counts = self._noise, self._counts
        self.log_det = means.log_det + float((counts - 1) @ np.log(noise) + np.log(counts).sum())
        unseen = float(folded.squares @ (1 / noise)) if drifts is None else 0.0
        self.sum_of_squares = means.sum_of_squares + unseen
        self.triangle = means.triangle.copy()
        self.triangle[-1, -1] = math.sqrt(self.sum_of_squares)

    @cached_property
    def weights(self) -> Array:
        return self._shared(self._means.weights) + self._own_weights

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

    def held_out(self, folds: Sequence[Indices]) -> Iterator[tuple[Array, Array, float]]:
        """A fold's block of P is diagonal but for V'·M·V, where V has a row for each of its groups
        and for each term of the trend. So Woodbury's identity spares a matrix over its rows.
        """
        precision, drifts = self._means.precision(), self._trend[1]
        trend = self._means.trend_weights[: len(drifts)] if len(drifts) else precision[:0]
        for fold in folds:
            groups, noise, weights = np.unique(self._groups[fold]), self.noise[fold], self.weights
            counts = self._counts[groups]
            shares = (groups[:, None] == self._groups[fold]) / counts[:, None]
            v = np.vstack([shares, drifts[:, fold]])
            between = precision[np.ix_(groups, groups)] - np.diag(counts / self._noise[groups])
            middle = np.block(
                [[between, -trend[:, groups].T], [-trend[:, groups], -np.eye(len(drifts))]]
            )
            scaled = v * noise
            solved = np.linalg.solve(np.eye(len(v)) + middle @ (scaled @ v.T), middle @ scaled)
            errors = noise * weights[fold] - (solved @ weights[fold]) @ scaled
            yield errors, noise - np.sum(scaled * solved, axis=0), float(weights[fold] @ errors)

    def kriging_weights(self, targets: Points) -> Array:
        weights = self._shared(self._means.kriging_weights(targets))
        if self._drifts is not None:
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

    def deviance_sensitivity(self, scale: float, *, restricted: bool) -> Sensitivity:
        means = self._means.deviance_sensitivity(scale, restricted=restricted)
        counts = self._counts[self._groups]
        within = (1 - 1 / counts) / self.noise - self._own_weights**2 / scale
        if restricted:
            within -= np.square(self._trend[1]).sum(axis=0)
        # Below the jitter, the deviations' variance stays where it is.
        within[self.noise <= JITTER] = 0.0
        by_noise = self._shared(means.noise) / counts + within
        return Sensitivity(means.covariance, by_noise, 2 * self.weights / scale)

    def error_sensitivity(self) -> tuple[Array, Sensitivity]:
        """As a solver's, but with no matrix over the rows: P = W + V'·M·V, where W is the precision
        of the deviations, and V has a row for each group and for each term of the trend.
        """
        counts, sites = self._counts[self._groups], self._counts.size
        diagonal, drifts = self.precision_diagonal(), self._trend[1]
        errors = self.weights / diagonal
        pulled = errors / diagonal
        squares = pulled * errors

        trend = self._means.trend_weights[: len(drifts)]
        middle = np.block([[self._means.precision(), -trend.T], [-trend, -np.eye(len(drifts))]])
        v = np.vstack([self._shared(np.eye(sites)), drifts])
        mv = middle @ v
        by_values = self._within(pulled) + (v @ pulled) @ mv
        mixed = np.outer(mv[:sites] @ pulled, self._means.weights)
        by_covariance = (mv[:sites] * squares) @ mv[:sites].T - (mixed + mixed.T) / 2

        # The diagonal of P·diag(squares)·P, term by term.
        in_group = self._replicates.means(squares)[self._groups]
        by_noise = (squares * (1 - 2 / counts) + in_group / counts) / self.noise**2
        by_noise += np.sum(mv * (2 * self._within(v * squares) + (v * squares) @ v.T @ mv), axis=0)
        return errors, Sensitivity(by_covariance, by_noise - by_values * self.weights, by_values)

    def _within(self, values: Array) -> Array:
        """W times each row of values."""
        means = np.apply_along_axis(self._replicates.means, -1, values)
        return (values - means[..., self._groups]) / self.noise

    @cached_property
    def _own_weights(self) -> Array:
        """The part of the weights that comes from the deviations."""
        explained = 0 if self._drifts is None else self._means.coefficients @ self._drifts
        return (self._deviations - explained) / self.noise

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
        if not restricted:
            return block
        between, within = (part[:, rows] for part in self._trend)
        return block - between.T @ within - within.T @ (between + within)
