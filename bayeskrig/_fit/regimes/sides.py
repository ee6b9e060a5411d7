"""The field on either side of the boundary, in terms of one kriging fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._emulator.interface import DrawCount, Emulator
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.regimes.joint_model import with_column
from bayeskrig._io.frames import is_text
from bayeskrig._observations.data import Data
from bayeskrig._results.laws import SOURCES, PredictiveLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import law_of

# A constant regime has this share of the fitted one's sd, so that it has a density.
FLAT_SD = 1e-7
# Fewer runs may be equal by symmetry or by chance.
_FEWEST_FLAT, _LEAST_FLAT_SHARE = 5, 0.1


def flat_regime(data: Data, labels: Mask) -> int | None:
    """The regime that is exactly constant, if the other one can be fitted without it."""
    text = [name for name, column in data.frame.items() if is_text(column)]
    for regime in 0, 1:
        own, rest = data.take(labels == regime), data.take(labels != regime)
        is_flat = not np.ptp(own.y) and not own.noise.any() and np.ptp(rest.y) > 0
        is_many = len(own) >= max(_FEWEST_FLAT, _LEAST_FLAT_SHARE * len(data))
        has_levels = rest.frame[text].nunique().equals(data.frame[text].nunique())
        if is_flat and is_many and has_levels:
            return regime
    return None


@dataclass(frozen=True, eq=False)
class Placement:
    """The rows of the kriging fit's `table` that stand for some points, in each draw's regimes.

    `places` and `is_flat` have the shape of the labels. A flat point's place means nothing.
    """

    table: pd.DataFrame
    places: Indices
    is_flat: Mask


@dataclass(frozen=True, eq=False)
class Sides:
    """The `fit` sees the regime in a `column`. If it has no such column, either there is only one
    regime, or the `flat` one always has this `value` and the fit is of the other.
    """

    fit: KrigingFit
    column: str | None = None
    flat: int | None = None
    value: float = 0.0

    @cached_property
    def emulator(self) -> Emulator:
        return self.fit._emulator

    def table(self, frame: pd.DataFrame, labels: Mask) -> pd.DataFrame:
        return with_column(frame, self.column, labels) if self.column else frame

    def placement(self, frame: pd.DataFrame, labels: Mask) -> Placement:
        """For labels as (draw, point). A point is there twice only if the draws disagree on it."""
        count = len(frame)
        if not self.column:
            places = np.broadcast_to(np.arange(count), labels.shape)
            return Placement(frame, places, labels == self.flat)
        disputed = np.flatnonzero((labels != labels[0]).any(axis=0))
        rows, seconds = np.r_[np.arange(count), disputed], np.zeros(count, int)
        seconds[disputed] = count + np.arange(disputed.size)
        table = self.table(frame.iloc[rows], np.r_[labels[0], ~labels[0, disputed]])
        places = np.where(labels == labels[0], np.arange(count), seconds)
        return Placement(table, places, np.zeros(labels.shape, bool))

    def law(
        self,
        regime: int,
        frame: pd.DataFrame,
        target: str = "field",
        *,
        noise: Array | float = 0.0,
        draws: DrawCount = None,
        along: str | None = None,
    ) -> PredictiveLaw:
        """That of y at each row, if it were in this regime."""
        if regime != self.flat:
            table = self.table(frame, np.full(len(frame), bool(regime)))
            return self.emulator.predict(table, target, noise=noise, draws=draws, along=along)._law
        transform, parts = self.emulator.transform, np.zeros((len(SOURCES), len(frame)))
        parts[0], parts[2] = self._flat_variance, noise
        loc = np.full((1, len(frame)), self.value)
        loc = transform._forward(loc) if along is None else 0 * loc
        mixture = Mixture.of(np.ones(1), loc, np.sqrt(parts.sum(axis=0))[None], np.inf)
        return law_of(mixture, transform, parts=parts)

    def moments(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """On the transformed scale: (regime, point) and (regime, point, regime, point)."""
        count = len(frame)
        means = np.array([self.law(k, frame).transformed().moments()[0] for k in (0, 1)])
        if self.column:
            table = self.table(pd.concat([frame, frame]), np.arange(2 * count) >= count)
            return means, self.fit._covariance_at(table).reshape(2, count, 2, count)
        covariance, fitted = np.zeros((2, count, 2, count)), int(self.flat == 0)
        covariance[fitted, :, fitted] = self.fit._covariance_at(frame)
        covariance[1 - fitted, :, 1 - fitted] = self._flat_variance
        return means, covariance

    @cached_property
    def _flat_variance(self) -> float:
        values = self.emulator.transform._forward(np.r_[self.emulator.data.y, self.value])
        return float(FLAT_SD**2 * values.var())
