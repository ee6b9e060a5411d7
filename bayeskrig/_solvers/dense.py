"""Exact kriging, by a Cholesky factorisation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeskrig._base.arrays import CHUNK, Array, Indices, chunks
from bayeskrig._numerics.jit import compiled
from bayeskrig._solvers import lapack
from bayeskrig._solvers.functionals import Functionals, Points
from bayeskrig._solvers.setups import SolverRequest, SolverSetup
from bayeskrig._solvers.solver import (
    JITTER,
    Kriged,
    Solver,
    System,
    check_size,
    jitters,
    not_definite,
    units_of,
)

# With this much noise in every row, as a share of its variance, K cannot need any jitter.
_AMPLE_NOISE = 1e4 * JITTER
# Numbers in the largest block that glibc will learn to keep: just under 32 MiB.
_MOST_KEPT = 2**22 - 2**10


@dataclass(frozen=True, eq=False)
class DenseSetup(SolverSetup):
    name = "dense"

    @classmethod
    def of(cls, request: SolverRequest) -> Self:
        if request.obstacle:
            purpose = f"exact kriging, and the Vecchia solver cannot do {request.obstacle}"
            check_size(len(request.sites), purpose)
        check_size(len(request.sites), "exact kriging", 'leave solver="dense" out')
        _keep_freed_memory(len(request.sites))
        return cls(request)

    def factorise(self, system: System, *, sparing: bool) -> "Dense":
        return Dense(system, sparing=sparing)


class Dense(Solver):
    def __init__(self, system: System, *, sparing: bool):
        self.kernel, self.sites = kernel, sites = system.kernel, system.sites
        self.response, self.noise = response, noise = system.response, system.noise
        packed, self._variances = sites.packed(kernel)
        self._factor, self.jitter = _factorise(packed, self._variances, noise, sparing)
        rows = np.empty((len(sites.basis) + 1, response.size))
        rows[:-1], rows[-1] = sites.basis, response
        lapack.solve_rows(self._factor, rows)
        self._reduce(rows, self._factor.diagonal(), system.prior)

    def solve(self, vector: Array) -> Array:
        solution = vector.copy()
        lapack.solve_rows(self._factor, solution)
        return self._back(solution)

    def simulate(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self._n) @ np.triu(self._factor)

    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]:
        precision = self.precision()
        return (precision[np.ix_(fold, fold)] for fold in folds)

    def predict(self, targets: Functionals) -> Kriged:
        mean, interpolation, trend = np.empty((3, len(targets)))
        for rows in chunks(len(targets), self._n):
            mean[rows], explained, unknown = self._project(part := targets[rows])
            interpolation[rows] = part.variances(self.kernel)
            interpolation[rows] -= np.vecdot(explained, explained)
            trend[rows] = np.square(unknown).sum(axis=0)
        return Kriged(mean, np.maximum(interpolation, 0.0), trend)

    def covariance(self, targets: Functionals, others: Points | None = None) -> Array:
        _, explained, unknown = self._project(targets := targets[:])
        if others is None:
            return targets.covariance(self.kernel) - explained @ explained.T + unknown.T @ unknown
        _, their_explained, their_unknown = self._project(others := others[:])
        prior = targets.cross(self.kernel, others)
        return prior - explained @ their_explained.T + unknown.T @ their_unknown

    def smoother(self, values: Array) -> Callable[[Points], Array]:
        kernel, sites, weights = self.kernel, self.sites, np.array([*map(self.solve, values)])

        def smooth(targets: Points) -> Array:
            found = np.empty((len(weights), len(targets)))
            for rows in chunks(len(targets), len(sites)):
                # Unlike BLAS, these sums round the same way wherever a point sits in its batch.
                found[:, rows] = np.einsum("ij,kj->ki", targets[rows].cross(kernel, sites), weights)
            return found

        return smooth

    def kriging_weights(self, targets: Points) -> Array:
        _, weights, unknown = self._project(targets[:])
        weights += unknown.T @ self._rows[:-1, : self._n]
        return self._back(weights)

    def unknown_trend(self, targets: Points) -> Array:
        return self._project(targets[:])[2]

    def _back(self, rows: Array) -> Array:
        lapack.solve_rows(self._factor, rows, back=True)
        return rows

    def _inverse(self) -> Array:
        return lapack.inverse(self._factor)

    def _inverse_diagonal(self) -> Array:
        return lapack.inverse(self._factor).diagonal()

    def _project(self, targets: Functionals) -> tuple[Array, Array, Array]:
        """The mean, and roots of the variance that the data remove and that the trend adds."""
        cross = targets.cross(self.kernel, self.sites)
        lapack.solve_rows(self._factor, cross)
        projected = np.vecdot(cross[:, None], self._rows[:, : self._n]).T
        mean = self.coefficients @ targets.basis + projected[-1]
        return mean, cross, self.trend_root.T @ targets.basis - projected[:-1]


def _keep_freed_memory(n: int) -> None:
    """Spare each evaluation the page faults of fresh matrices, which can cost as much as the rest.

    glibc hands memory back to the system once more is free than twice the largest block that it
    has seen freed. So free one large block, which is never touched and so costs nothing.
    """
    np.empty(min(3 * n * n + 2 * CHUNK, _MOST_KEPT))


def _factorise(packed: Array, variances: Array, noise: Array, sparing: bool) -> tuple[Array, float]:
    factor, units = np.empty((noise.size, noise.size)), units_of(variances)
    for jitter in jitters(sparing):
        _unpack(packed, variances, units, jitter, noise, factor)
        if lapack.cholesky(factor) and (jitter or _is_well_conditioned(factor, units, noise)):
            return factor, jitter
    raise not_definite()


def _is_well_conditioned(factor: Array, units: Array, noise: Array) -> bool:
    """Whether K, scaled to these units, has no eigenvalue as small as the jitter."""
    if (noise > _AMPLE_NOISE * units).all():
        return True
    scaled = factor if (units == 1).all() else np.triu(factor) / np.sqrt(units)
    return lapack.least_eigenvalue(scaled) > JITTER


@compiled
def _unpack(
    packed: Array, variances: Array, units: Array, jitter: float, noise: Array, matrix: Array
) -> None:
    start = 0
    for j in range(noise.size):
        matrix[j, j] = (variances[j] + jitter * units[j]) + noise[j]
        row, source = matrix[j, j + 1 :], packed[start:]
        for i in range(row.size):
            row[i] = source[i]
        start += row.size
