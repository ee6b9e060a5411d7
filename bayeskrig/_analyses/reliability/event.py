"""The output's crossing of a limit."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import check_number
from bayeskrig._emulator.fit import Fit, emulator_of

# Points per prediction, which keeps every draw's mean and scale for each of them.
_PREDICTED = 2**14


@dataclass(frozen=True)
class Event:
    """The output lies strictly below the limit, or strictly above it."""

    limit: float
    is_below: bool

    @classmethod
    def of(cls, below: float | None, above: float | None) -> Self:
        limits = [limit for limit in (below, above) if limit is not None]
        if len(limits) != 1:
            raise ValueError("Give one limit, as below= or as above=.")
        check_number("below" if above is None else "above", limits[0])
        return cls(float(limits[0]), above is None)

    def __str__(self) -> str:
        return f"{'below' if self.is_below else 'above'} {self.limit:.10g}"

    @property
    def opposite(self) -> Self:
        inward = -math.inf if self.is_below else math.inf
        return type(self)(math.nextafter(self.limit, inward), not self.is_below)

    def margin(self, values: Array) -> Array:
        """How far the values are from the event: negative where it happens."""
        return values - self.limit if self.is_below else self.limit - values

    def happens(self, values: Array) -> Mask:
        return self.margin(values) < 0

    def chance(self, fit: Fit, frame: pd.DataFrame) -> Array:
        """Its posterior probability at each row of a tidy table."""

        def at(start: int) -> Array:
            prediction = emulator_of(fit).predict(frame.iloc[start : start + _PREDICTED])
            if self.is_below:
                return prediction.cdf(self.opposite.limit)
            return prediction.sf(self.limit)

        return np.clip(np.concatenate([at(k) for k in range(0, len(frame), _PREDICTED)]), 0, 1)

    def cautious_margin(self, fit: Fit, frame: pd.DataFrame, sds: float) -> Array:
        """The margin left if the field is `sds` worse than its mean, by one typical draw."""
        typical = emulator_of(fit).processes().heaviest()
        field = typical.at(frame)
        worse = field.means + (-sds if self.is_below else sds) * np.sqrt(field.variances)
        return self.margin(typical.from_gaussian(worse)[0])
