"""The predictive distributions at some points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed
from bayeskrig._base.messages import check_count, check_level, plural, warn
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results import moments
from bayeskrig._results.mixture import Mixture

TARGETS = {
    "observation": "a new observation, noise included",
    "field": "the field, without noise",
    "reinterpolated": "the field, as an interpolator of the smoothed data sees it",
}


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """One distribution per point, with the methods of a frozen SciPy distribution.

    Arguments broadcast against the points, which are the last axis. `target` says what is
    predicted, and `extrapolated` marks the points that lie well outside the data.
    """

    _mixture: Mixture
    _transform: Transform
    _index: pd.Index
    # The mean squared scale due to interpolation, the trend, noise and a plug-in correction.
    _parts: Array | None
    # Infinite, unless the components are normal and their variance is uncertain.
    _tail_df: float
    target: str
    extrapolated: Mask
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self._mixture)

    def __repr__(self) -> str:
        return (
            f"Prediction at {plural(len(self), 'point')} of {TARGETS.get(self.target, self.target)}"
        )

    @property
    def transformed(self) -> "Prediction":
        """The prediction of the transformed response, such as log y."""
        return replace(self, _mixture=self._mixture.on_own_scales(), _transform=IDENTITY)

    def mean(self) -> Array:
        """The mean. Where it does not exist it is infinite or NaN, with a warning.

        Under a transform, tails rarer than one in a billion are left out if that hardly matters.
        """
        self._warn_if_infinite(means=self._moments[0])
        return self._moments[0].copy()

    def var(self) -> Array:
        self._warn_if_infinite(spreads=self._moments[1])
        return self._moments[1].copy()

    def std(self) -> Array:
        return np.sqrt(self.var())

    def median(self) -> Array:
        return self.ppf(0.5)

    def ppf(self, q: ArrayLike) -> Array:
        """Quantiles, solved from the mixture."""
        levels = np.asarray(q, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must lie between 0 and 1; got {q!r}.")
        return self._transform._backward(self._at(Mixture.ppf, levels, "q"))

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The equal-tailed interval that holds this probability."""
        check_level(level)
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def cdf(self, y: ArrayLike) -> Array:
        return self._at(Mixture.cdf, self._transform._forward(np.asarray(y, dtype=float)))

    def sf(self, y: ArrayLike) -> Array:
        """The probability of exceeding y."""
        return self._at(Mixture.sf, self._transform._forward(np.asarray(y, dtype=float)))

    def logpdf(self, y: ArrayLike) -> Array:
        """The log density. For a y of 0 under a root, it is the log probability of that value."""
        z, floor = self._transform._forward(np.asarray(y, dtype=float)), self._transform._floor
        is_inside = np.isfinite(z) & (z > floor)
        found = self._at(Mixture.logpdf, z) + self._transform._log_slope(np.where(is_inside, z, 1))
        if (is_zero := np.isfinite(z) & (z == floor)).any():
            with np.errstate(divide="ignore"):
                return np.where(is_zero, np.log(self._at(Mixture.cdf, z)), found)
        return found

    def crps(self, y: ArrayLike) -> Array:
        """The continuous ranked probability score, in the units of y. Lower is better."""
        return self._at(
            partial(Mixture.crps, transform=self._transform), np.asarray(y, dtype=float)
        )

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draws of shape (n, points), independent from point to point. `Fit.paths` are joint."""
        check_count("n", n)
        limits.check_memory(
            f"{n:,} draws at each point", (n, len(self)), "Ask for fewer at a time."
        )
        return self._transform._backward(self._mixture.sample(n, np.random.default_rng(rng)))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The columns mean, sd, lower, median and upper, on the index of the points."""
        lower, upper = self.interval(level)
        mean, variance = self._moments
        self._warn_if_infinite(means=mean, spreads=variance)
        columns = {"mean": mean, "sd": np.sqrt(variance), "lower": lower, "median": self.median()}
        frame = pd.DataFrame(columns | {"upper": upper}, index=self._index)
        frame.attrs = {"target": self.target, "level": level, "interval": "equal-tailed"}
        return frame

    def variance_parts(self) -> pd.DataFrame:
        """The variance of the transformed response, split by its source.

        `interpolation` is that of simple kriging, `trend` is what universal kriging adds, `noise`
        is the nugget, and `parameters` is the disagreement between posterior draws of the
        covariance parameters: the part that plug-in kriging leaves out.
        """
        if self._parts is None:
            raise ValueError("The variance splits only for predictions made by predict().")
        mixture = self._mixture
        parts = mixture.inflated(self._parts)
        parts[3] += mixture.in_chunks(Mixture.disagreement)
        names = ["interpolation", "trend", "noise", "parameters"]
        return pd.DataFrame(dict(zip(names, parts, strict=True)), index=self._index)

    def _widened(self, variance: Array) -> "Prediction":
        """With this much more variance, put down to the parameters."""
        assert self._parts is not None
        mixture = replace(self._mixture, scale=np.sqrt(self._mixture.scale**2 + variance))
        return replace(self, _mixture=mixture, _parts=np.vstack([self._parts[:3], variance]))

    def _best_guess(self) -> Array:
        """The point prediction: the mean, or the median where the mean cannot be relied on."""
        return self.median() if self._transform._name else self._mixture.in_chunks(Mixture.centre)

    def _at(self, method: Callable[..., Array], values: Array, name: str = "y") -> Array:
        try:
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (len(self),)))
        except ValueError:
            raise ValueError(
                f"{name} must be a number, have an entry for each of the {len(self):,} points, or "
                f"be a column of shape (k, 1); got the shape {values.shape}."
            ) from None
        rows = values.reshape(-1 if len(self) else 0, len(self))
        return np.reshape([self._mixture.in_chunks(method, row) for row in rows], values.shape)

    def _warn_if_infinite(self, **asked: Array) -> None:
        warn(*moments.warnings_for(self._transform, self._mixture.df, **asked))

    @cached_property
    def _moments(self) -> Array:
        return moments.mean_and_variance(self._transform, self._mixture, self._tail_df)
