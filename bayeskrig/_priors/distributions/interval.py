"""An interval, and the unconstrained coordinate that runs through it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Interval:
    """The ends are arrays that broadcast against the last axis of the values.

    The coordinate is a logit between two finite ends, the logarithm of the distance from one, and
    otherwise the value itself. It always increases with the value.
    """

    low: Array
    high: Array

    @classmethod
    def of(cls, low: Array | float, high: Array | float) -> "Interval":
        return cls(*np.broadcast_arrays(np.array(low, dtype=float), np.array(high, dtype=float)))

    def __and__(self, other: "Interval") -> "Interval":
        return Interval.of(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def covers(self, other: "Interval") -> bool:
        return bool(self.holds(other.low).all() and self.holds(other.high).all())

    def holds(self, values: Array) -> Mask:
        return (self.low <= values) & (values <= self.high)

    @property
    def ends(self) -> Array:
        """How many of the two ends are finite."""
        return np.isfinite(self.low).astype(int) + np.isfinite(self.high)

    def values(self, coordinates: Array) -> Array:
        with np.errstate(all="ignore"):
            # Measured from the nearer end, so that no digits are lost.
            step = (self.high - self.low) * special.expit(-np.abs(coordinates))
            return self._select(
                both=np.where(coordinates < 0, self.low + step, self.high - step),
                lower=self.low + np.exp(coordinates),
                upper=self.high - np.exp(-coordinates),
                neither=coordinates,
            )

    def log_jacobian(self, coordinates: Array) -> Array:
        slope = special.log_expit(coordinates) + special.log_expit(-coordinates)
        return self._select(
            both=np.log(self.high - self.low) + slope,
            lower=coordinates,
            upper=-coordinates,
            neither=np.zeros_like(coordinates),
        )

    def coordinates(self, values: Array) -> Array:
        """NaN for a value outside the interval."""
        with np.errstate(all="ignore"):
            above, below = np.log(values - self.low), np.log(self.high - values)
            return self._select(both=above - below, lower=above, upper=-below, neither=values)

    def _select(self, *, both: Array, lower: Array, upper: Array, neither: Array) -> Array:
        has_high = np.isfinite(self.high)
        return np.where(
            np.isfinite(self.low),
            np.where(has_high, both, lower),
            np.where(has_high, upper, neither),
        )
