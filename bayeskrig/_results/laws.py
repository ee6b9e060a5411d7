"""The law of y at each point, and that which follows from the law of a Gaussian value there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._observations.families import GAUSSIAN, Family
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results import moments
from bayeskrig._results.mixture import Mixture

SOURCES = "interpolation", "trend", "noise", "parameters"


class PredictiveLaw(ABC):
    """Arguments are in the units of y, and have an entry per point.

    The `transform` leads to the scale that all the law's parts share.
    """

    transform: Transform

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, points: slice | Indices) -> Self: ...

    @property
    @abstractmethod
    def width(self) -> int:
        """About how many numbers each point takes in a temporary array."""

    @property
    def family(self) -> Family:
        """The law of y about the field."""
        return GAUSSIAN

    @property
    def has_one_scale(self) -> bool:
        """Whether the `transform` alone takes y to a mixture of normal or Student laws."""
        return False

    @property
    def can_be_zero(self) -> bool:
        """Whether `logpdf(0)` is the logarithm of a probability."""
        return self.transform._floor > -np.inf or bool(self.family._link)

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

    @abstractmethod
    def best_guess(self) -> Array:
        """The mean, or the median where the mean cannot be relied on."""

    @abstractmethod
    def why_infinite(self, **asked: Array) -> list[str]: ...

    @abstractmethod
    def transformed(self) -> "PredictiveLaw":
        """The law of the transformed response, or of the latent value behind a count or amount."""

    @abstractmethod
    def variance_parts(self) -> dict[str, Array]:
        """The variance of the `transformed` law, by its source."""

    def variance_parts_of_y(self) -> dict[str, Array]:
        """The variance of y itself, split in the proportions of `variance_parts`."""
        return scaled_to(self.variance_parts(), self.moments()[1])

    def atoms(self, y: Array) -> Array:
        """The probability of exactly these values, for a law that is not continuous."""
        return np.zeros(y.shape)

    def forgetting(self, y: Array) -> Self:
        """For held-out laws: with the parameters' draws reweighted as if they had not seen y."""
        return self


def scaled_to(parts: dict[str, Array], total: Array) -> dict[str, Array]:
    """The same shares of another total, which may be infinite."""
    own = np.sum(list(parts.values()), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = {name: np.where(np.isinf(part), 1.0, part / own) for name, part in parts.items()}
        return {name: np.where(share > 0, share * total, 0.0) for name, share in shares.items()}


@dataclass(frozen=True)
class MixtureLaw(PredictiveLaw):
    """The `mixture` is the law of the Gaussian value.

    `tail_df` is infinite, unless the components are normal and their variance is uncertain. `parts`
    are the mean squared scale due to interpolation, the trend, noise and a plug-in correction.
    """

    mixture: Mixture
    transform: Transform
    tail_df: float = np.inf
    parts: Array | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.mixture)

    def __getitem__(self, points: slice | Indices) -> Self:
        parts = None if self.parts is None else self.parts[:, points]
        return replace(self, mixture=self.mixture[points], parts=parts)

    @property
    def width(self) -> int:
        return len(self.mixture.loc)

    def best_guess(self) -> Array:
        if self.transform._name:
            return self.ppf(np.full(len(self), 0.5))
        return self.mixture.centre()

    def why_infinite(self, **asked: Array) -> list[str]:
        return moments.warnings_for(self.transform, self.mixture.df, **asked)

    def transformed(self) -> PredictiveLaw:
        return replace(self, mixture=self.mixture.on_own_scales(), transform=IDENTITY)

    def variance_parts(self) -> dict[str, Array]:
        if self.parts is None:
            raise ValueError("The variance splits only for predictions made by predict().")
        parts = self.mixture.inflated(self.parts)
        parts[3] = np.maximum(self.parts[3] + self.mixture.disagreement(), 0)
        return dict(zip(SOURCES, parts, strict=True))

    def widened(self, variance: Array) -> Self:
        """With this much more variance, put down to the parameters."""
        assert self.parts is not None
        mixture = replace(self.mixture, scale=np.sqrt(self.mixture.scale**2 + variance))
        return replace(self, mixture=mixture, parts=np.vstack([self.parts[:3], variance]))


class TransformedLaw(MixtureLaw):
    """y is the back-transform of the Gaussian value."""

    @property
    def has_one_scale(self) -> bool:
        return self.mixture.own_scale.is_identity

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

    def forgetting(self, y: Array) -> Self:
        terms = self.mixture.log_densities(self.transform._forward(y))[1]
        return replace(self, mixture=self.mixture.forgetting(terms))
