"""What each observation says of its latent value, at known parameters of its family."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(12)
_LOG_WEIGHTS = (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None]
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_MOST_MOVES = 40
# A link's likelihood bends over distances of about 1, so these differences give seven digits.
_STEP = 0.02
_OFFSETS = _STEP * np.arange(-2, 3)[:, None]
_DIFFERENCES = np.array(
    [[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [-6, 12, 0, -12, 6]]
)
_DERIVATIVES = _DIFFERENCES / 12 / _STEP ** np.arange(4)[:, None]


class RowNormals(NamedTuple):
    """A normal law for each row."""

    mean: Array
    variance: Array


class Tilted(NamedTuple):
    """For each row, the product of a normal law and the likelihood: its log mass and moments."""

    log_mass: Array
    mean: Array
    variance: Array


class RowLikelihood(ABC):
    """Arrays have the rows on their last axis."""

    @abstractmethod
    def log(self, latent: Array) -> Array: ...

    @abstractmethod
    def rough(self, typical: RowNormals) -> RowNormals:
        """Gaussian observations that say about the same, given `typical` values and spread."""

    @abstractmethod
    def tilted(self, cavity: RowNormals, near: RowNormals) -> Tilted:
        """The product with the `cavity`, which is expected to resemble `near`."""

    @property
    def least_noise(self) -> Array | float:
        """About the variance of each observation, given its latent value."""
        return 0.0

    @property
    def bounds(self) -> tuple[Array | float, Array | float]:
        """The least and the greatest latent values that are possible."""
        return -np.inf, np.inf


@dataclass(frozen=True, eq=False)
class CensoredLikelihood(RowLikelihood):
    """The latent value lies beyond its limit: below on a side of -1, and above on a side of 1."""

    limits: Array
    sides: Array

    def log(self, latent: Array) -> Array:
        return np.where(self.sides * (latent - self.limits) >= 0, 0.0, -np.inf)

    def rough(self, typical: RowNormals) -> RowNormals:
        return RowNormals(
            self.limits + self.sides * np.sqrt(typical.variance), 2 * typical.variance
        )

    def tilted(self, cavity: RowNormals, near: RowNormals) -> Tilted:
        return beyond_limits(cavity, self.limits, self.sides, noise=np.zeros(1))

    @property
    def bounds(self) -> tuple[Array, Array]:
        is_above = self.sides > 0
        return np.where(is_above, self.limits, -np.inf), np.where(is_above, np.inf, self.limits)


@dataclass(frozen=True, eq=False)
class LinkLikelihood(RowLikelihood):
    """A smooth, log-concave likelihood: a `kernel` of the latent values, plus a `constant`."""

    kernel: Callable[[Array], Array]
    constant: Array
    start: RowNormals

    def log(self, latent: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.kernel(latent) + self.constant

    def rough(self, typical: RowNormals) -> RowNormals:
        return self.start

    @property
    def least_noise(self) -> Array:
        return np.minimum(self.start.variance, 1.0)

    def derivatives(self, latent: Array) -> Array:
        """A row for the log likelihood, and one for each of its first three derivatives."""
        with np.errstate(over="ignore", invalid="ignore"):
            found = _DERIVATIVES @ self.kernel(latent + _OFFSETS)
        found[0] += self.constant
        return found

    def tilted(self, cavity: RowNormals, near: RowNormals) -> Tilted:
        """By Gauss and Hermite's rule, which is moved until it covers the product."""
        centre, sd = near.mean, np.sqrt(near.variance)
        for _ in range(_MOST_MOVES):
            points = centre + sd * _NODES[:, None]
            terms = self.log(points) - (points - cavity.mean) ** 2 / (2 * cavity.variance)
            terms = np.maximum(terms + _LOG_WEIGHTS, -1e300)
            top = terms.max(axis=0)
            weights = np.exp(terms - top)
            total = weights.sum(axis=0)
            shift = _NODES @ weights / total
            spread = np.maximum(_NODES**2 @ weights / total - shift**2, 0.1)
            log_mass = top + np.log(total * sd / np.sqrt(cavity.variance)) - _LOG_ROOT_2PI
            is_covered = (np.abs(shift) < 1.5) & (np.abs(spread - 1.3) < 1)
            if is_covered.all():
                break
            # Where the weight lies on the outermost nodes, the product is farther and no narrower.
            factor = np.where(np.abs(shift) > 4, 2.0, np.sqrt(spread))
            centre = np.where(is_covered, centre, centre + sd * shift)
            sd = np.where(is_covered, sd, sd * factor)
        return Tilted(log_mass, centre + sd * shift, sd**2 * spread)


def at_values(cavity: RowNormals, values: Array, noise: Array) -> Tilted:
    """Given that the latent value plus normal `noise` is the value."""
    total, offsets = cavity.variance + noise, values - cavity.mean
    share = noise / total
    log_mass = -(offsets**2 / total + np.log(total)) / 2 - _LOG_ROOT_2PI
    return Tilted(log_mass, values - share * offsets, share * cavity.variance)


def beyond_limits(cavity: RowNormals, limits: Array, sides: Array, noise: Array) -> Tilted:
    """Given that the latent value plus normal `noise` lies beyond the limit."""
    total = cavity.variance + noise
    z = sides * (cavity.mean - limits) / np.sqrt(total)
    hazard = math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))
    # Far out the difference loses its digits, and the truncated normal law is exponential.
    left = np.where(z < -300, 1 / np.maximum(z**2, 1), 1 - hazard * (z + hazard))
    mean = cavity.mean + sides * hazard * cavity.variance / np.sqrt(total)
    variance = cavity.variance * (noise + cavity.variance * left) / total
    return Tilted(special.log_ndtr(z), mean, variance)
