"""What every solver offers, in the notation of `solution`. K is the kernel's matrix plus noise."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg.lapack import dormqr

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.covariance import Covariance, Gradient
from bayeskrig._numerics.jit import compiled, compiled_sum
from bayeskrig._solvers.functionals import Functionals, Points
from bayeskrig._solvers.solution import Sensitivity, Solution

# One matrix of this size takes 0.8 GB, and a dense fit holds several.
MOST_ROWS = 10_000
# Smooth simulators need nearly singular matrices, so more jitter than this costs accuracy.
JITTER = 1e-12
# Beside a nugget ratio under this, the jitter is a part of the noise that matters.
FAINT = 20 * JITTER
# Enough for a prediction, though it leaves a likelihood too noisy to maximise.
_LEAST_JITTER = 1e-13
MOST_JITTER = 1e-4
# Up to this much is recorded, and not warned of.
HARMLESS_JITTER = 1e-9


@dataclass(frozen=True)
class Kriged:
    """The mean at some points, and the two parts of its variance over σ².

    The `third` central moment is not over any unit, and is 0 for a Gaussian process.
    """

    mean: Array
    interpolation: Array
    trend: Array
    third: Array | float = 0.0


@dataclass(frozen=True)
class System:
    """A kriging system at known parameters.

    `prior` is the matrix [√W  √W·b₀], whose rows join the whitened data as extra observations of
    the coefficients.
    """

    kernel: Covariance
    sites: Points
    response: Array
    noise: Array
    prior: Array | None = None


class Solver(Solution):
    """One factorised system. A subclass whitens the data its own way, and hands them to `_reduce`.

    With `sparing`, K gets only the jitter that it needs. Without, it always gets `JITTER`, which
    keeps the likelihood a smooth function of the parameters. Jitter is a share of each row's own
    variance.
    """

    kernel: Covariance
    sites: Points
    response: Array
    prior: Array | None
    jitter: float
    _variances: Array
    # Fourier features in a prior path. The more sites pin it down, the fewer are left to show.
    path_features: ClassVar[int] = 512

    def _reduce(self, rows: Array, pivots: Array, prior: Array | None) -> None:
        """From the whitened [F y], and the diagonal of K's Cholesky factor."""
        self.prior, self._n, self._p = prior, rows.shape[1], len(rows) - 1
        self._rows = rows if prior is None else np.hstack([rows, prior.T])
        self.triangle = np.zeros((self._p + 1, self._p + 1))
        self.log_det, self.log_det_trend, self.sum_of_squares = orthogonalise(
            pivots, self._rows, self.triangle
        )

    @property
    def padding(self) -> Array:
        """All that K adds to the kernel's diagonal."""
        return self.noise + self.jitter * units_of(self._variances)

    @cached_property
    def trend_root(self) -> Array:
        """A square root of the coefficients' covariance A⁻¹."""
        return np.linalg.inv(self.triangle[:-1, :-1])

    @cached_property
    def coefficients(self) -> Array:
        return self.trend_root @ self.triangle[:-1, -1]

    @cached_property
    def _unwhitened(self) -> Array:
        return self._back(self._rows[:, : self._n].copy())

    @property
    def weights(self) -> Array:
        return self._unwhitened[-1]

    @property
    def trend_weights(self) -> Array:
        """U, with a row per term, for which P = K⁻¹ - U'U."""
        return self._unwhitened[:-1]

    def precision(self, *, restricted: bool = True) -> Array:
        matrix = self._inverse()
        subtract_gram(matrix, self.trend_weights if restricted else np.empty((0, self._n)), 1.0)
        return matrix

    def precision_diagonal(self, *, restricted: bool = True) -> Array:
        if not restricted:
            return self._inverse_diagonal()
        return self._inverse_diagonal() - np.square(self.trend_weights).sum(axis=0)

    def decorrelated(self) -> Array:
        if not self._p:
            return self._rows[-1].copy()
        reflectors, factors = np.linalg.qr(self._rows[:-1].T, mode="raw")
        return dormqr("L", "T", reflectors.T, factors, self._rows[-1:].T, 64)[0][self._p :, 0]

    def deviance_sensitivity(self, scale: float, *, restricted: bool) -> Sensitivity:
        matrix, rows = self._inverse(), self._unwhitened
        subtract_gram(matrix, rows if restricted else rows[-1:], 1 / scale)
        return Sensitivity(matrix, matrix.diagonal(), 2 / scale * rows[-1])

    def error_sensitivity(self) -> tuple[Array, Sensitivity]:
        precision = self.precision()
        errors = self.weights / precision.diagonal()
        pulled = errors / precision.diagonal()
        by_values = precision @ pulled
        mixed = np.outer(by_values, self.weights)
        matrix = (precision * (pulled * errors)) @ precision - (mixed + mixed.T) / 2
        return errors, Sensitivity(matrix, matrix.diagonal(), by_values)

    def contract(self, sensitivity: Array, wanted: Collection[str] | None = None) -> Gradient:
        """Given ∂f/∂K, the gradient of f in the kernel's parameters: at least the `wanted` ones."""
        if not self.kernel.has_fixed_variance:
            # The jitter is a share of each row's variance, or of the largest if the row has none.
            rows = np.where(self._variances > 0, np.arange(self._n), self._variances.argmax())
            by_variances = np.bincount(rows, sensitivity.diagonal(), self._n)
            sensitivity = sensitivity + np.diag(self.jitter * by_variances)
        return self.sites.contract(self.kernel, sensitivity, wanted)

    @abstractmethod
    def unknown_trend(self, targets: Points) -> Array:
        """A root of the variance that the coefficients add, with a column per target."""

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """K⁻¹·vector."""

    @abstractmethod
    def predict(self, targets: Functionals) -> Kriged: ...

    @abstractmethod
    def covariance(self, targets: Functionals, others: Points | None = None) -> Array:
        """Of the errors at `targets`, with each other or with those at `others`."""

    @abstractmethod
    def smoother(self, values: Array) -> Callable[[Points], Array]:
        """The simple kriging of each row of `values`, which rounds alike in any batch of points."""

    @abstractmethod
    def _back(self, rows: Array) -> Array:
        """The transpose of whitening, which may overwrite the rows."""

    @abstractmethod
    def _inverse(self) -> Array:
        """A new matrix, with at least the upper triangle of K⁻¹."""

    @abstractmethod
    def _inverse_diagonal(self) -> Array: ...


def check_size(rows: int, purpose: str, remedy: str = "fit a sample or a region") -> None:
    if rows > MOST_ROWS:
        raise ValueError(
            f"{rows:,} rows are too many for {purpose}: one matrix would take "
            f"{8e-9 * rows**2:.1f} GB. The limit is {MOST_ROWS:,} rows; {remedy}."
        )


@compiled
def units_of(variances: Array) -> Array:
    """What each row's jitter is a share of. A kernel may give a point no variance at all."""
    units, largest = np.empty(variances.size), 0.0
    for variance in variances:
        largest = max(largest, variance)
    for i in range(units.size):
        units[i] = variances[i] if variances[i] > 0 else largest
    return units


def jitters(sparing: bool) -> Iterator[float]:
    """Those to try, in turn."""
    jitter = 0.0 if sparing else JITTER
    while jitter <= MOST_JITTER:
        yield jitter
        jitter = max(10 * jitter, _LEAST_JITTER)


def not_definite() -> Exception:
    return np.linalg.LinAlgError(
        "The correlation matrix is not positive definite, even with jitter. Allow a nugget."
    )


@compiled
def subtract_gram(matrix: Array, rows: Array, last_weight: float) -> None:
    """Take R'R from the upper triangle, with a weight on the last row's term, and mirror it.

    BLAS is slow at products of so low a rank.
    """
    for j in range(len(matrix)):
        upper = matrix[j, j:]
        for k in range(len(rows)):
            row = rows[k, j:]
            factor = row[0] * (last_weight if k == len(rows) - 1 else 1.0)
            for i in range(upper.size):
                upper[i] -= factor * row[i]
        for i in range(j):
            matrix[j, i] = matrix[i, j]


@compiled_sum
def orthogonalise(pivots: Array, rows: Array, triangle: Array) -> tuple[float, float, float]:
    """Gram-Schmidt on the rows, the last left unnormalised. Returns log|K|, log|A| and y'Py."""
    log_det = log_det_trend = product = 0.0
    for pivot in pivots:
        log_det += 2 * math.log(pivot)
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
