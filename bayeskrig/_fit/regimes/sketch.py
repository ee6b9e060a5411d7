"""A small kriging model with one kernel, quick enough to try many ways of labelling the runs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._numerics.quasi_newton import quasi_newton

# The prior of the log ranges, in units of the box: its mean, and its shared and own sds.
_RANGE_MEAN, _SHARED_SD, _OWN_SD = 0.5, 1.5, 1.3
_LEAST_NUGGET = 1e-9
# Without noise, a small nugget stands in for a rougher kernel, and this is its prior.
_QUIET_NUGGET, _NOISY_NUGGET = (-16.0, 4.0), (-5.0, 4.0)
_MOST_EVALUATIONS = 25


def log_prior_of_jump(size: float, sd: float) -> float:
    """Cauchy's law. The fit's flat prior would leave the Bayes factor undefined."""
    return -math.log(math.pi * sd * (1 + (size / sd) ** 2))


@dataclass(frozen=True, eq=False)
class SketchData:
    """Distinct `points` (run, axis), their standardised `values` and the trend's `basis`.

    The kernel is Gaussian if the field `is_analytic`, and otherwise Matérn's with ν = 5/2.
    """

    points: Array
    values: Array
    basis: Array
    is_noisy: bool
    is_analytic: bool = False

    def correlations(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Between scaled points: ρ, and -ρ'(u)/u."""
        if self.is_analytic:
            found = np.exp(-cdist(a, b, "sqeuclidean"))
            return found, 2 * found
        u = math.sqrt(5) * cdist(a, b)
        decay = np.exp(-u)
        return (1 + u + u**2 / 3) * decay, 5 / 3 * (1 + u) * decay

    def take(self, rows: Indices) -> "SketchData":
        own = self.points[rows], self.values[rows], self.basis[rows]
        return SketchData(*own, self.is_noisy, self.is_analytic)

    def start(self, length: float = 1.0) -> Array:
        """θ has the log ranges, the log nugget, and the logit of what regimes do not share."""
        d = self.points.shape[1]
        nugget = (_NOISY_NUGGET if self.is_noisy else _QUIET_NUGGET)[0]
        return np.r_[np.full(d, math.log(length * math.sqrt(d))), nugget, -3.0]

    def tuned(self, labels: Mask | None, theta: Array) -> "Sketch":
        """At the mode of θ that is nearest to this one."""

        def cost(theta: Array) -> tuple[float, Array]:
            sketch = Sketch(self, labels, theta)
            return -sketch.score, -sketch.gradient()

        d = self.points.shape[1]
        low, high = np.r_[np.full(d, -4.0), -21.0, -14.0], np.r_[np.full(d, 6.0), 2.0, 4.0]
        end = quasi_newton(
            cost, theta, low=low, high=high, tolerance=0.3, most_evaluations=_MOST_EVALUATIONS
        )
        return Sketch(self, labels, end.point)


class Sketch:
    """A stationary field, with its trend and variance integrated out.

    Given `labels` it has a jump, and each regime has a part of the field to itself.
    """

    def __init__(self, data: SketchData, labels: Mask | None, theta: Array):
        self.data, self.labels, self.theta = data, labels, theta
        self.scaled = data.points * np.exp(-theta[:-2])
        self._smooth, self._slopes = data.correlations(self.scaled, self.scaled)
        self._own_share = 1 / (1 + math.exp(-theta[-1]))
        self._nugget = math.exp(theta[-2]) + _LEAST_NUGGET
        self._crossing = np.zeros(1, bool) if labels is None else labels[:, None] != labels
        basis = data.basis if labels is None else np.c_[data.basis, labels]
        matrix = self._smooth * (1 - self._own_share * self._crossing)
        matrix.flat[:: len(matrix) + 1] += self._nugget
        factor = lapack.dpotrf(matrix, lower=True)[0]
        whitener = lapack.dtrtri(factor, lower=True)[0]
        unit, self._triangle = np.linalg.qr(whitener @ basis)
        self._pulls = unit.T @ whitener
        whitener -= unit @ self._pulls
        self.precision = whitener.T @ whitener
        self.weights = self.precision @ data.values
        self.df = len(matrix) - basis.shape[1]
        # The floor keeps a pure step, which leaves no residual, from an infinite score.
        self.squares = float(np.sum(np.square(whitener @ data.values))) + 1e-10
        pivots = np.abs(np.r_[factor.diagonal(), self._triangle.diagonal()])
        # Labels that the trend already has are no jump.
        self.is_valid = bool(pivots[-1] > 1e-7)
        self._half_log_det = np.log(np.maximum(pivots, 1e-7)).sum()

    @cached_property
    def score(self) -> float:
        """The log of the likelihood times the priors of θ and of the jump."""
        half = self.df / 2
        found = math.lgamma(half) - half * math.log(math.pi * self.squares) - self._half_log_det
        if self.labels is not None:
            if not self.is_valid:
                return -np.inf
            size = self._pulls[-1] @ self.data.values / self._triangle[-1, -1]
            found += log_prior_of_jump(size, 1.0)
        return float(found + self._prior[0])

    def gradient(self) -> Array:
        """That of the `score` in θ, but for the small share of the jump's prior."""
        by_matrix = np.outer(self.weights, self.weights * (self.df / self.squares)) - self.precision
        pulls = by_matrix * self._slopes * (1 - self._own_share * self._crossing)
        scaled, share = self.scaled, self._own_share
        by_ranges = pulls.sum(axis=1) @ scaled**2 - np.sum(scaled * (pulls @ scaled), axis=0)
        by_nugget = by_matrix.trace() * (self._nugget - _LEAST_NUGGET) / 2
        by_share = -np.sum(by_matrix * self._smooth * self._crossing) * share * (1 - share) / 2
        return np.r_[by_ranges, by_nugget, by_share] + self._prior[1]

    def gains_by_flipping(self) -> Array:
        """How much likelier each value is in the other regime, given the other runs."""
        errors, variances = self.weights / self._diagonal, 1 / self._diagonal
        rest = np.maximum(self.squares - errors * self.weights, 1e-10)

        def log_density(error: Array, variance: Array) -> Array:
            return -(np.log(variance) + self.df * np.log1p(error**2 / (variance * rest))) / 2

        means, spreads, own = self._other_regime
        across = self.data.values - (means - own * errors), spreads + own**2 * variances
        return log_density(*across) - log_density(errors, variances)

    def typical_error(self) -> float:
        """That of a run's value, predicted from the others."""
        return float(np.sqrt(np.mean(np.square(self.weights / self._diagonal)))) + 1e-9

    def differences(self) -> Array:
        """At each run, the second regime's value less the first one's."""
        assert self.labels is not None
        fitted = self.data.values - self._nugget * self.weights
        return np.where(self.labels, 1.0, -1.0) * (fitted - self._other_regime[0])

    def regimes_at(self, points: Array, basis: Array) -> Array:
        """(regime, point): the mean of either regime at other points."""
        assert self.labels is not None
        cross = self.data.correlations(self.scaled, points * np.exp(-self.theta[:-2]))[0]
        coefficients = np.linalg.solve(self._triangle, self._pulls @ self.data.values)
        weights = self.weights * (1 - self._own_share * np.array([self.labels, ~self.labels]))
        return weights @ cross + basis @ coefficients[:-1] + [[0.0], [coefficients[-1]]]

    @cached_property
    def _diagonal(self) -> Array:
        return np.maximum(self.precision.diagonal(), 1e-12)

    @cached_property
    def _other_regime(self) -> tuple[Array, Array, Array]:
        """At each run's place in the other regime: the mean, the variance, and the run's weight."""
        assert self.labels is not None
        cross = self._smooth * (1 - self._own_share * ~self._crossing)
        terms = np.linalg.solve(self._triangle.T, np.c_[self.data.basis, ~self.labels].T)
        weights = self.precision @ cross + self._pulls.T @ terms
        matrix = self._smooth * (1 - self._own_share * self._crossing)
        explained = np.sum(weights * (2 * cross - matrix @ weights - self._nugget * weights), 0)
        variances = np.maximum(1 - explained, 0.0) + self._nugget
        return self.data.values @ weights, variances, weights.diagonal()

    @cached_property
    def _prior(self) -> tuple[float, Array]:
        logs = self.theta[:-2] - _RANGE_MEAN - math.log(self.theta.size - 2) / 2
        shared = _SHARED_SD**2 / (_OWN_SD**2 + logs.size * _SHARED_SD**2)
        by_ranges = (shared * logs.sum() - logs) / _OWN_SD**2
        mean, sd = _NOISY_NUGGET if self.data.is_noisy else _QUIET_NUGGET
        nugget, share = (self.theta[-2] - mean) / sd, self._own_share
        found = (logs @ by_ranges - nugget**2) / 2
        if self.labels is None:
            return found, np.r_[by_ranges, -nugget / sd, 0.0]
        # The share is uniform, and its peak is about this wide in the logit.
        found += math.log(3 * share * (1 - share))
        return found, np.r_[by_ranges, -nugget / sd, 1 - 2 * share]
