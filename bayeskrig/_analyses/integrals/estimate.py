"""A quantity with the emulator's uncertainty and the Monte Carlo error kept apart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import stdtr, stdtrit

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_level

# Independent copies of every integral, whose disagreement measures its error.
REPLICATES = 8


@dataclass(frozen=True)
class Estimate:
    """`draws` is (draw, quantity), and `noise` is (contrast, draw, quantity).

    The squares of `noise` add up to each draw's Monte Carlo variance.
    """

    draws: Array
    noise: Array

    @classmethod
    def of(cls, replicates: Array, draws: Array | None = None) -> Self:
        mean = replicates.mean(axis=0)
        noise = (replicates - mean) / np.sqrt(REPLICATES * (REPLICATES - 1))
        return cls(mean if draws is None else draws, noise)

    def __getitem__(self, quantities: Any) -> Self:
        return self.linear(lambda values: values[..., quantities])

    def linear(self, function: Callable[[Array], Array]) -> Self:
        """The estimate of a linear function of the quantities, which are the last axis."""
        return type(self)(**{name: function(values) for name, values in vars(self).items()})

    @property
    def mean(self) -> Array:
        return self.draws.mean(axis=0)

    @property
    def mc_error(self) -> Array:
        """The standard error of a draw."""
        return np.sqrt(np.square(self.noise).sum(axis=0).mean(axis=0))

    @property
    def shared_error(self) -> Array:
        """The part of it that moves all draws together, and so does not show in their spread."""
        return np.sqrt(np.square(self.noise.mean(axis=1)).sum(axis=0))

    @property
    def emulator_sd(self) -> Array:
        """The spread of the draws, less the Monte Carlo noise in it."""
        own = self.mc_error**2 - self.shared_error**2
        return np.sqrt(np.maximum(self.draws.var(axis=0) - own, 0))

    def scattered(self) -> Array:
        """The draws, each with a shared error of its own, so that their spread shows that too.

        From an accurate emulator they would otherwise all be wrong by the same amount.
        """
        shared = self.noise.mean(axis=1)
        # The seed only fixes a quadrature rule.
        rng, df = np.random.default_rng(0), REPLICATES - 1
        scores = stats.multivariate_t(shape=np.eye(len(shared)), df=df).rvs(len(self.draws), rng)
        scores = scores.reshape(len(self.draws), -1)
        return self.draws + (scores - scores.mean(axis=0)) @ shared

    def quantile(self, level: float) -> Array:
        """A posterior quantile, moved away from the median to allow for the shared error."""
        median, end = np.median(self.draws, axis=0), credible_quantile(self.draws, level)
        reach = np.hypot(end - median, stdtrit(REPLICATES - 1, level) * self.shared_error)
        return median + np.sign(level - 0.5) * reach

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        check_level(level)
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def exceedance(self) -> Array:
        """The probability that each quantity is larger than each other one."""
        gaps, shared = self.draws[:, :, None] - self.draws[:, None], self.noise.mean(axis=1)
        errors = np.sqrt(np.square(shared[:, :, None] - shared[:, None]).sum(axis=0))
        chances = stdtr(REPLICATES - 1, gaps / np.maximum(errors, 1e-150)).mean(axis=0)
        np.fill_diagonal(chances, np.nan)
        return chances

    def table(self, index: pd.Index, level: float = 0.95) -> pd.DataFrame:
        lower, upper = self.interval(level)
        columns = {"mean": self.mean, "lower": lower, "upper": upper}
        errors = {"emulator_sd": self.emulator_sd, "mc_error": self.mc_error}
        frame = pd.DataFrame(columns | errors, index=index)
        frame.attrs = {"level": level, "interval": "equal-tailed"}
        return frame


def credible_quantile(draws: Array, level: float) -> Array:
    """At Weibull's position, so that one more draw falls below it with probability `level`."""
    count, tail = len(draws), min(level, 1 - level)
    if count > 1 and tail * (count + 1) < 1 - 1e-9:
        raise ValueError(
            f"{count} paths cannot place a quantile at {level:g}. Use a lower level, or "
            f"paths={1 / tail:.0f} or more."
        )
    return np.quantile(draws, level, axis=0, method="weibull")
