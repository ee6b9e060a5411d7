"""What a factorised kriging system says of each observation, in units of the variance σ².

K is the covariance of the data, F the trend basis, and W the precision of the prior on the
coefficients (0 if it is flat). A = F'K⁻¹F + W, and P = K⁻¹ - K⁻¹FA⁻¹F'K⁻¹.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._solvers.functionals import Points


@dataclass(frozen=True)
class Sensitivity:
    """The derivatives of some number: in the `covariance` of the solver's own sites, and in each
    observation's `noise` and `values`.
    """

    covariance: Array
    noise: Array
    values: Array


class Solution(ABC):
    # log|K|, and y'Py.
    log_det: float
    sum_of_squares: float
    # T, with [F y] = QT once whitened. Its blocks are √A, √A·β̂ and the residual's length.
    triangle: Array
    noise: Array

    @property
    @abstractmethod
    def weights(self) -> Array:
        """a = K⁻¹(y - Fβ̂)."""

    @abstractmethod
    def precision(self, *, restricted: bool = True) -> Array:
        """P, or K⁻¹ if the trend is not integrated out."""

    @abstractmethod
    def precision_diagonal(self) -> Array: ...

    @abstractmethod
    def precision_blocks(self, folds: Sequence[Indices]) -> Iterator[Array]: ...

    @abstractmethod
    def kriging_weights(self, targets: Points) -> Array:
        """What each observation counts for in the mean, with a row per target."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Array:
        """A draw from N(0, K)."""

    @abstractmethod
    def decorrelated(self) -> Array:
        """The residuals as independent values of variance σ², one per degree of freedom."""

    @abstractmethod
    def deviance_sensitivity(self, scale: float, *, restricted: bool) -> Sensitivity:
        """Of -2 times the log likelihood, at σ² = `scale`. In K it is P - aa'/σ²."""

    @abstractmethod
    def error_sensitivity(self) -> tuple[Array, Sensitivity]:
        """The leave-one-out errors, and the derivatives of half the sum of their squares."""

    def held_out(self, folds: Sequence[Indices]) -> Iterator[tuple[Array, Array, float]]:
        """For each fold, given all other rows: the errors, their variances over σ², and the fold's
        share of the sum of squares. The errors are P_II⁻¹a_I, and their covariance is σ²P_II⁻¹.
        """
        weights = self.weights
        for fold, block in zip(folds, self.precision_blocks(folds), strict=True):
            covariance = np.linalg.inv(block)
            errors = covariance @ weights[fold]
            yield errors, covariance.diagonal(), float(weights[fold] @ errors)
