"""The rough law of a scale and of a discrepancy's variance, given all the other parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, normalised
from bayeskrig._numerics.importance import log_sum
from bayeskrig._priors import kinds

# The logarithm of the variance ratio is tried at these offsets from the centre of its prior.
_STEP = 0.25
_OFFSETS = np.arange(-4 * kinds.DISCREPANCY_SD, 3 * kinds.DISCREPANCY_SD, _STEP)


@dataclass(frozen=True, eq=False)
class LevelRegression:
    """residuals ~ Normal(change·regressor, 1 + ratio·eigenvalues), with independent entries.

    The change is that of the scale from a `guess`. A normal prior about 0, of this `precision`,
    holds the scale in where the runs do not. `log_volume` is that of the map that made the entries
    independent.
    """

    residuals: Array
    regressor: Array
    eigenvalues: Array
    guess: float
    precision: float
    log_volume: float

    @classmethod
    def of(
        cls, columns: Array, rest: Array, discrepancy: Array, *, guess: float, precision: float
    ) -> Self:
        """The residuals and the regressor have the covariance rest + ratio·discrepancy."""
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(rest))
        except np.linalg.LinAlgError:  # Rounding has spoilt it, and any rough law will do.
            whitening = np.eye(len(rest)) / np.sqrt(np.abs(rest).max())
        values, vectors = np.linalg.eigh(whitening @ discrepancy @ whitening.T)
        residuals, regressor = columns @ whitening.T @ vectors
        log_volume = np.log(whitening.diagonal()).sum()
        return cls(residuals, regressor, np.maximum(values, 0.0), guess, precision, log_volume)

    def log_ratio(self, centre: float, *, has_scale: bool) -> tuple[float, float]:
        """Its mean and sd under a prior of this `centre`. An unknown scale is integrated out."""
        weights = normalised(self._log_densities(centre, has_scale=has_scale))
        mean = weights @ _OFFSETS
        return centre + mean, np.sqrt(weights @ (_OFFSETS - mean) ** 2 + _STEP**2 / 4)

    def log_evidence(self, centre: float, *, has_scale: bool) -> float:
        """The density of the residuals with the ratio integrated out too, up to a constant."""
        return float(log_sum(self._log_densities(centre, has_scale=has_scale))) + self.log_volume

    def _log_densities(self, centre: float, *, has_scale: bool) -> Array:
        variances = 1 + np.outer(np.exp(centre + _OFFSETS), self.eigenvalues)
        deviances = (np.log(variances) + self.residuals**2 / variances).sum(axis=1)
        if has_scale:
            pull, precision = self._normal_equation(variances)
            deviances += np.log(precision) - pull**2 / precision
        return -(deviances + (_OFFSETS / kinds.DISCREPANCY_SD) ** 2) / 2

    def scale(self, ratio: float) -> tuple[float, float]:
        """Its mean and sd."""
        pull, precision = self._normal_equation(1 + ratio * self.eigenvalues)
        return float(self.guess + pull / precision), float(precision**-0.5)

    def _normal_equation(self, variances: Array) -> tuple[Array, Array]:
        weighted = self.regressor / variances
        pull = weighted @ self.residuals - self.precision * self.guess
        return pull, weighted @ self.regressor + self.precision
