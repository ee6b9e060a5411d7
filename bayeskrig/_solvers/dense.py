"""Exact kriging by a Cholesky factorisation, in units of the variance σ².

K = R + diag(noise) is the covariance of the data, F the trend basis, and W the precision of the
prior on the coefficients (0 if it is flat). A = F'K⁻¹F + W, and P = K⁻¹ - K⁻¹FA⁻¹F'K⁻¹.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpocon

from bayeskrig._arrays import Array, Indices, chunks
from bayeskrig._kernels.compiled import compiled, compiled_sum, pack
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._solvers import lapack
from bayeskrig._solvers.functionals import Functionals, Points

# One matrix of this size takes 0.8 GB, and a fit holds several.
MOST_ROWS = 10_000
# Smooth simulators need nearly singular matrices, so more jitter than this costs accuracy.
JITTER = 1e-12
# Enough for a prediction, though it leaves a likelihood too noisy to climb.
_LEAST_JITTER = 1e-13
_MOST_JITTER = 1e-4


@dataclass(frozen=True)
class Kriged:
    """The mean at some points, and the two parts of its variance over σ²."""

    mean: Array
    interpolation: Array
    trend: Array


class Dense:
    """One factorised system.

    `prior` is the matrix [√W  √W·b₀], whose rows join the whitened data as extra observations of
    the coefficients. With `sparing`, K gets only the jitter that it needs. Without, it always gets
    `JITTER`, which keeps the likelihood a smooth function of the parameters. Jitter is a share of
    each row's own variance.
    """

    def __init__(
        self,
        kernel: Covariance,
        sites: Points,
        response: Array,
        noise: Array,
        prior: Array | None = None,
        *,
        sparing: bool = False,
    ):
        self.kernel, self.sites, self.response, self.noise = kernel, sites, response, noise
        packed, self._variances = sites.packed(kernel)
        self._factor, self.jitter = _factorise(packed, self._variances, noise, sparing)
        self._n, self._p = response.size, len(sites.basis)
        rows = np.empty((self._p + 1, self._n))
        rows[:-1], rows[-1] = sites.basis, response
        lapack.solve_rows(self._factor, rows)
        self._rows = rows if prior is None else np.hstack([rows, prior.T])
        # T, with [F y] = QT once whitened. Its blocks are √A, √A·β̂ and the residual's length.
        self.triangle = np.zeros((self._p + 1, self._p + 1))
        self.log_det, self.log_det_trend, self.sum_of_squares = _reduce(
            self._factor, self._rows, self.triangle
        )

    @property
    def padding(self) -> Array:
        """All that K adds to the kernel's diagonal."""
        return self.noise + self.jitter * _units(self._variances)

    @cached_property
    def trend_root(self) -> Array:
        """A square root of the coefficients' covariance A⁻¹."""
        return np.linalg.inv(self.triangle[:-1, :-1])

    @cached_property
    def coefficients(self) -> Array:
        return self.trend_root @ self.triangle[:-1, -1]

    @cached_property
    def _unwhitened(self) -> Array:
        rows = self._rows[:, : self._n].copy()
        lapack.solve_rows(self._factor, rows, back=True)
        return rows

    @property
    def weights(self) -> Array:
        """a = K⁻¹(y - Fβ̂)."""
        return self._unwhitened[-1]

    def solve(self, vector: Array) -> Array:
        """K⁻¹·vector."""
        solution = vector.copy()
        lapack.solve_rows(self._factor, solution)
        lapack.solve_rows(self._factor, solution, back=True)
        return solution

    def simulate(self, rng: np.random.Generator) -> Array:
        """A draw from N(0, K)."""
        return rng.standard_normal(self._n) @ np.triu(self._factor)

    def precision(self, *, restricted: bool = True) -> Array:
        """P, or K⁻¹ if the trend is not integrated out."""
        matrix = self._factor.copy()
        lapack.invert(matrix)
        _mirror(matrix)
        if restricted and self._p:
            matrix -= self._unwhitened[:-1].T @ self._unwhitened[:-1]
        return matrix

    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]:
        precision = self.precision()
        return (precision[np.ix_(fold, fold)] for fold in folds)

    def precision_diagonal(self) -> Array:
        matrix = self._factor.copy()
        lapack.invert(matrix)
        return matrix.diagonal() - np.square(self._unwhitened[:-1]).sum(axis=0)

    def contract(self, sensitivity: Array) -> tuple[dict[str, Array], Array]:
        """Given ∂f/∂K, the gradient of f in the kernel's parameters and in each row's noise."""
        packed = np.empty(math.comb(self._n, 2))
        pack(sensitivity, 2.0, packed)
        return self.kernel.gradient(self.sites.coordinates, packed), sensitivity.diagonal()

    def decorrelated(self) -> Array:
        """The residuals as independent values of variance σ², one per degree of freedom."""
        rotation = np.linalg.qr(self._rows[:-1].T, mode="complete").Q
        return self._rows[-1] @ rotation[:, self._p :]

    def predict(self, targets: Functionals) -> Kriged:
        mean, interpolation, trend = np.empty((3, len(targets)))
        for rows in chunks(len(targets), self._n):
            mean[rows], explained, unknown = self._project(part := targets[rows])
            interpolation[rows] = part.variances(self.kernel)
            interpolation[rows] -= np.einsum("ij,ij->i", explained, explained)
            trend[rows] = np.square(unknown).sum(axis=0)
        return Kriged(mean, np.maximum(interpolation, 0.0), trend)

    def covariance(self, targets: Functionals, others: Points | None = None) -> Array:
        """Of the errors at `targets`, with each other or with those at `others`."""
        _, explained, unknown = self._project(targets := targets[:])
        if others is None:
            return targets.covariance(self.kernel) - explained @ explained.T + unknown.T @ unknown
        _, their_explained, their_unknown = self._project(others := others[:])
        prior = targets.cross(self.kernel, others)
        return prior - explained @ their_explained.T + unknown.T @ their_unknown

    def kriging_weights(self, targets: Points) -> Array:
        """What each observation counts for in the mean, with a row per target."""
        _, weights, unknown = self._project(targets[:])
        weights += unknown.T @ self._rows[:-1, : self._n]
        lapack.solve_rows(self._factor, weights, back=True)
        return weights

    def _project(self, targets: Functionals) -> tuple[Array, Array, Array]:
        """The mean, and roots of the variance that the data remove and that the trend adds."""
        cross = targets.cross(self.kernel, self.sites)
        lapack.solve_rows(self._factor, cross)
        projected = self._rows[:, : self._n] @ cross.T
        mean = self.coefficients @ targets.basis + projected[-1]
        return mean, cross, self.trend_root.T @ targets.basis - projected[:-1]


def check_size(rows: int, purpose: str = "exact kriging") -> None:
    if rows > MOST_ROWS:
        raise ValueError(
            f"{rows:,} rows are too many for {purpose}: one matrix would take "
            f"{8e-9 * rows**2:.1f} GB. The limit is {MOST_ROWS:,} rows; fit a sample or a region."
        )


def _units(variances: Array) -> Array:
    """What each row's jitter is a share of. A kernel may give a point no variance at all."""
    return variances if variances.min() > 0 else np.where(variances > 0, variances, variances.max())


def _factorise(packed: Array, variances: Array, noise: Array, sparing: bool) -> tuple[Array, float]:
    factor, units = np.empty((noise.size, noise.size)), _units(variances)
    jitter = 0.0 if sparing else JITTER
    while jitter <= _MOST_JITTER:
        _unpack(packed, variances, units, jitter, noise, factor)
        if lapack.cholesky(factor) and (jitter or _least_eigenvalue(factor, units) > JITTER):
            return factor, jitter
        jitter = max(10 * jitter, _LEAST_JITTER)
    raise np.linalg.LinAlgError(
        "The correlation matrix is not positive definite, even with jitter. Allow a nugget."
    )


def _least_eigenvalue(factor: Array, units: Array) -> float:
    """Of K scaled to these units. With a norm of 1, that is what dpocon estimates."""
    scaled = factor if (units == 1).all() else np.triu(factor) / np.sqrt(units)
    return dpocon(scaled.T, 1.0, uplo="L")[0]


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


@compiled
def _mirror(matrix: Array) -> None:
    for j in range(len(matrix)):
        for i in range(j):
            matrix[j, i] = matrix[i, j]


@compiled_sum
def _reduce(factor: Array, rows: Array, triangle: Array) -> tuple[float, float, float]:
    """Gram-Schmidt on the rows, the last left unnormalised. Returns log|K|, log|A| and y'Py."""
    log_det = log_det_trend = product = 0.0
    for i in range(len(factor)):
        log_det += 2 * math.log(factor[i, i])
    for j in range(len(rows)):
        # Twice, because nearly parallel rows stay crooked after one pass.
        for step in range(2 * j + 1):
            k = step % j if step < 2 * j else j
            product = 0.0
            for i in range(rows.shape[1]):
                product += rows[k, i] * rows[j, i]
            if k < j:
                triangle[k, j] += product
                for i in range(rows.shape[1]):
                    rows[j, i] -= product * rows[k, i]
        triangle[j, j] = math.sqrt(product)
        if j < len(rows) - 1:
            log_det_trend += math.log(product)
            for i in range(rows.shape[1]):
                rows[j, i] /= triangle[j, j]
    return log_det, log_det_trend, product
