"""The predictive distributions at some points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed, chunks
from bayeskrig._base.messages import check_count, check_level, plural, warn
from bayeskrig._observations.links import LinkFamily
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results.compound_law import CompoundLaw
from bayeskrig._results.laws import MixtureLaw, PredictiveLaw, TransformedLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.scatter import Scatter
from bayeskrig._results.student_law import StudentLaw

TARGETS = {
    "observation": "a new observation, noise included",
    "field": "the field, without noise",
    "reinterpolated": "the field, as an interpolator of the smoothed data sees it",
}


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """One distribution per point, with the methods of a frozen SciPy distribution.

    Arguments broadcast against the points, which are the last axis. `target` says what is
    predicted, and `extrapolated` marks the points that lie well outside the data. The law of a
    count is discrete: its quantiles are whole numbers, and `logpdf` is the log of a probability.
    """

    _law: PredictiveLaw
    _index: pd.Index
    target: str
    extrapolated: Mask
    warnings: tuple[str, ...]

    @classmethod
    def _plain(cls, law: PredictiveLaw) -> "Prediction":
        """Of new observations at points that have no labels."""
        inside = np.zeros(len(law), bool)
        return Prediction(law, pd.RangeIndex(len(law)), "observation", inside, ())

    def __len__(self) -> int:
        return len(self._law)

    def __repr__(self) -> str:
        return (
            f"Prediction at {plural(len(self), 'point')} of {TARGETS.get(self.target, self.target)}"
        )

    @property
    def transformed(self) -> "Prediction":
        """The prediction of the transformed response, such as log y.

        For a family with a link it is that of the latent value, such as the log of the rate.
        In an average over models with different transforms, it is that of y itself.
        """
        return replace(self, _law=self._law.transformed())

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
        return self._at(type(self._law).ppf, levels, "q")

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The equal-tailed interval that holds this probability."""
        check_level(level)
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def cdf(self, y: ArrayLike) -> Array:
        return self._at(type(self._law).cdf, y)

    def sf(self, y: ArrayLike) -> Array:
        """The probability of exceeding y."""
        return self._at(type(self._law).sf, y)

    def logpdf(self, y: ArrayLike) -> Array:
        """The log density. For a count, or a y of 0 that can occur, it is the log probability."""
        return self._at(type(self._law).logpdf, y)

    def crps(self, y: ArrayLike) -> Array:
        """The continuous ranked probability score, in the units of y. Lower is better."""
        return self._at(lambda law, values: law.crps(values, np.zeros(values.size)), y)

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draws of shape (n, points), independent from point to point. `Fit.paths` are joint."""
        check_count("n", n)
        limits.check_memory(
            f"{n:,} draws at each point", (n, len(self)), "Ask for fewer at a time."
        )
        return self._law.sample(n, np.random.default_rng(rng))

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
        covariance parameters: the part that plug-in kriging leaves out. An average over models adds
        `models`, the disagreement between them. If their transforms differ, the split is of the
        variance of y itself.
        """
        pieces = [self._law[part].variance_parts() for part in self._chunks() or [slice(0)]]
        parts = {name: np.concatenate([one[name] for one in pieces]) for name in pieces[0]}
        return pd.DataFrame(parts, index=self._index)

    def _widened(self, variance: Array) -> "Prediction":
        assert isinstance(self._law, MixtureLaw)
        return replace(self, _law=self._law.widened(variance))

    def _log_likelihood(self, y: Array, sides: Array) -> Array:
        """As `logpdf`, but where a side is not 0, the log probability of lying beyond y."""
        found = self.logpdf(y)
        if sides.any():
            with np.errstate(divide="ignore"):
                beyond = np.log(np.where(sides < 0, self.cdf(y), self.sf(y)))
            found = np.where(sides, beyond, found)
        return found

    def _best_guess(self) -> Array:
        """The point prediction: the mean, or the median where the mean cannot be relied on."""
        return self._in_chunks(type(self._law).best_guess)

    def _chunks(self) -> list[slice]:
        return list(chunks(len(self), self._law.width))

    def _in_chunks(self, method: Callable[..., Array], *arguments: Array) -> Array:
        """`method(law, *arguments)` over all points, with temporaries of bounded size."""
        parts = self._chunks()
        found = [method(self._law[part], *(one[part] for one in arguments)) for part in parts]
        return np.concatenate(found, axis=-1) if found else np.zeros(0)

    def _at(self, method: Callable[..., Array], given: ArrayLike, name: str = "y") -> Array:
        values = np.asarray(given, dtype=float)
        try:
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, (len(self),)))
        except ValueError:
            raise ValueError(
                f"{name} must be a number, have an entry for each of the {len(self):,} points, or "
                f"be a column of shape (k, 1); got the shape {values.shape}."
            ) from None
        rows = values.reshape(-1 if len(self) else 0, len(self))
        return np.reshape([self._in_chunks(method, row) for row in rows], values.shape)

    def _warn_if_infinite(self, **asked: Array) -> None:
        warn(*self._law.why_infinite(**asked))

    @cached_property
    def _moments(self) -> Array:
        return self._in_chunks(type(self._law).moments).reshape(2, len(self))


def law_of(
    mixture: Mixture,
    transform: Transform = IDENTITY,
    tail_df: float = np.inf,
    *,
    parts: Array | None = None,
    scatter: Scatter | None = None,
) -> MixtureLaw:
    """With a `scatter`, the mixture is of the latent value behind a new observation."""
    if scatter is None:
        return TransformedLaw(mixture, transform, tail_df, parts=parts)
    kind = CompoundLaw if isinstance(scatter.family, LinkFamily) else StudentLaw
    return kind(mixture, transform, tail_df, parts=parts, scatter=scatter)
