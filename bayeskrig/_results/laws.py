"""The law of y at each point, given that of the Gaussian value there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._observations.transforms import Transform
from bayeskrig._results import moments
from bayeskrig._results.mixture import Mixture


@dataclass(frozen=True)
class PredictiveLaw(ABC):
    """Arguments are in the units of y, and have an entry per point.

    `tail_df` is infinite, unless the components are normal and their variance is uncertain.
    """

    mixture: Mixture
    transform: Transform
    tail_df: float

    def __getitem__(self, points: slice) -> Self:
        return replace(self, mixture=self.mixture[points])

    @property
    def width(self) -> int:
        """About how many numbers each point takes in a temporary array."""
        return len(self.mixture.loc)

    @abstractmethod
    def ppf(self, q: Array) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array) -> Array: ...

    @abstractmethod
    def sf(self, y: Array) -> Array: ...

    @abstractmethod
    def logpdf(self, y: Array) -> Array: ...

    @abstractmethod
    def crps(self, y: Array, sides: Array) -> Array:
        """Where a side is not 0, y is a limit, and the score leaves out all that lies beyond it."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def moments(self) -> Array:
        """A row of means and a row of variances."""

    def atoms(self, y: Array) -> Array:
        """The probability of exactly these values, for a law that is not continuous."""
        return np.zeros(y.shape)

    def best_guess(self) -> Array:
        """The mean, or the median where the mean cannot be relied on."""
        if self.transform._name:
            return self.ppf(np.full(len(self.mixture), 0.5))
        return self.mixture.centre()

    def why_infinite(self, **asked: Array) -> list[str]:
        return moments.warnings_for(self.transform, self.mixture.df, **asked)


class TransformedLaw(PredictiveLaw):
    """y is the back-transform of the Gaussian value."""

    def ppf(self, q: Array) -> Array:
        return self.transform._backward(self.mixture.ppf(q))

    def cdf(self, y: Array) -> Array:
        return self.mixture.cdf(self.transform._forward(y))

    def sf(self, y: Array) -> Array:
        return self.mixture.sf(self.transform._forward(y))

    def logpdf(self, y: Array) -> Array:
        z, floor = self.transform._forward(y), self.transform._floor
        is_inside = np.isfinite(z) & (z > floor)
        found = self.mixture.logpdf(z) + self.transform._log_slope(np.where(is_inside, z, 1))
        if (is_zero := np.isfinite(z) & (z == floor)).any():
            with np.errstate(divide="ignore"):
                return np.where(is_zero, np.log(self.mixture.cdf(z)), found)
        return found

    def crps(self, y: Array, sides: Array) -> Array:
        return self.mixture.crps(y, self.transform, sides)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.transform._backward(self.mixture.sample(count, rng))

    def moments(self) -> Array:
        return moments.mean_and_variance(self.transform, self.mixture, self.tail_df)
