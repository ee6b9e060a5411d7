"""What every solver offers, in units of the variance σ².

K = R + diag(noise) is the covariance of the data, F the trend basis, and W the precision of the
prior on the coefficients (0 if it is flat). A = F'K⁻¹F + W, and P = K⁻¹ - K⁻¹FA⁻¹F'K⁻¹.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg.lapack import dormqr

from bayeskrig._arrays import Array, Indices
from bayeskrig._kernels.compiled import compiled_sum
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._solvers.functionals import Functionals, Points

# One matrix of this size takes 0.8 GB, and a dense fit holds several.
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


class Solver(ABC):
    """One factorised system. A subclass whitens the data its own way, and hands them to `_reduce`.

    `prior` is the matrix [√W  √W·b₀], whose rows join the whitened data as extra observations of
    the coefficients. With `sparing`, K gets only the jitter that it needs. Without, it always gets
    `JITTER`, which keeps the likelihood a smooth function of the parameters. Jitter is a share of
    each row's own variance.
    """

    kernel: Covariance
    sites: Points
    response: Array
    noise: Array
    jitter: float
    _variances: Array
    # Fourier features in a prior path. The more sites pin it down, the fewer are left to show.
    path_features: ClassVar[int] = 512

    def _reduce(self, rows: Array, pivots: Array, prior: Array | None) -> None:
        """From the whitened [F y], and the diagonal of K's Cholesky factor."""
        self._n, self._p = rows.shape[1], len(rows) - 1
        self._rows = rows if prior is None else np.hstack([rows, prior.T])
        # T, with [F y] = QT once whitened. Its blocks are √A, √A·β̂ and the residual's length.
        self.triangle = np.zeros((self._p + 1, self._p + 1))
        self.log_det, self.log_det_trend, self.sum_of_squares = _orthogonalise(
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
        """a = K⁻¹(y - Fβ̂)."""
        return self._unwhitened[-1]

    @property
    def trend_weights(self) -> Array:
        """U, with a row per term, for which P = K⁻¹ - U'U."""
        return self._unwhitened[:-1]

    def precision(self, *, restricted: bool = True) -> Array:
        """P, or K⁻¹ if the trend is not integrated out."""
        matrix = self._inverse()
        if restricted and self._p:
            matrix -= self.trend_weights.T @ self.trend_weights
        return matrix

    def precision_diagonal(self, *, restricted: bool = True) -> Array:
        return self._inverse_diagonal() - restricted * np.square(self.trend_weights).sum(axis=0)

    def decorrelated(self) -> Array:
        """The residuals as independent values of variance σ², one per degree of freedom."""
        if not self._p:
            return self._rows[-1].copy()
        reflectors, factors = np.linalg.qr(self._rows[:-1].T, mode="raw")
        return dormqr("L", "T", reflectors.T, factors, self._rows[-1:].T, 64)[0][self._p :, 0]

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """K⁻¹·vector."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Array:
        """A draw from N(0, K)."""

    @abstractmethod
    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]: ...

    @abstractmethod
    def predict(self, targets: Functionals) -> Kriged: ...

    @abstractmethod
    def covariance(self, targets: Functionals, others: Points | None = None) -> Array:
        """Of the errors at `targets`, with each other or with those at `others`."""

    @abstractmethod
    def smoother(self, values: Array) -> Callable[[Points], Array]:
        """The simple kriging of each row of `values`, which rounds alike in any batch of points."""

    @abstractmethod
    def kriging_weights(self, targets: Points) -> Array:
        """What each observation counts for in the mean, with a row per target."""

    @abstractmethod
    def _back(self, rows: Array) -> Array:
        """The transpose of whitening, which may overwrite the rows."""

    @abstractmethod
    def _inverse(self) -> Array: ...

    @abstractmethod
    def _inverse_diagonal(self) -> Array: ...


def check_size(rows: int, purpose: str, remedy: str = "fit a sample or a region") -> None:
    if rows > MOST_ROWS:
        raise ValueError(
            f"{rows:,} rows are too many for {purpose}: one matrix would take "
            f"{8e-9 * rows**2:.1f} GB. The limit is {MOST_ROWS:,} rows; {remedy}."
        )


def units_of(variances: Array) -> Array:
    """What each row's jitter is a share of. A kernel may give a point no variance at all."""
    return variances if variances.min() > 0 else np.where(variances > 0, variances, variances.max())


def jitters(sparing: bool) -> Iterator[float]:
    """Those to try, in turn."""
    jitter = 0.0 if sparing else JITTER
    while jitter <= _MOST_JITTER:
        yield jitter
        jitter = max(10 * jitter, _LEAST_JITTER)


def not_definite() -> Exception:
    return np.linalg.LinAlgError(
        "The correlation matrix is not positive definite, even with jitter. Allow a nugget."
    )


@compiled_sum
def _orthogonalise(pivots: Array, rows: Array, triangle: Array) -> tuple[float, float, float]:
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
