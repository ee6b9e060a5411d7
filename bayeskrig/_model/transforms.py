"""Increasing maps from the response to the scale on which it is Gaussian."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayeskrig._arrays import Array
from bayeskrig._messages import check_option
from bayeskrig._priors import Scalar, check_setting, show


class Transform:
    """The identity. It takes values strictly between its `_bounds`."""

    _name: ClassVar[str | None] = None

    @property
    def _bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _is_logarithmic(self) -> bool:
        return self._bounds == (0, math.inf)

    def _forward(self, y: Array) -> Array:
        return y

    def _backward(self, z: Array) -> Array:
        return z

    def _log_slope(self, z: Array) -> Array:
        """log(dz/dy), at the transformed value."""
        return np.zeros_like(z)


@dataclass(frozen=True)
class Log(Transform):
    _name = "log"

    @property
    def _bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0.0))

    def _backward(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(z)

    def _log_slope(self, z: Array) -> Array:
        return -z


# As a `Transform` this is the logarithm. The rest differs from draw to draw, and is a `Bend`.
@dataclass(frozen=True, repr=False)
class BoxCox(Log):
    """(y^power - 1)/power, which is log y at a power of 0. The power is inferred unless given.

    With an unknown power, y is first divided by its geometric mean, so its unit does not matter.
    """

    power: Scalar = None
    _name = "boxcox"

    def __post_init__(self) -> None:
        vars(self)["power"] = check_setting("power", self.power, kind="boxcox")

    def __repr__(self) -> str:
        return f"BoxCox({'' if self.power is None else show(self.power)})"


@dataclass(frozen=True)
class Logit(Transform):
    """log((y - low)/(high - y)), for a response that stays strictly between two bounds."""

    low: float = 0.0
    high: float = 1.0
    _name = "logit"

    def __post_init__(self) -> None:
        low, high = (
            check_setting(name, getattr(self, name), kind="own") for name in ("low", "high")
        )
        if not (isinstance(low, float) and isinstance(high, float) and low < high):
            raise ValueError(f"Logit needs two numbers with low < high; got {low!r} and {high!r}.")
        vars(self).update(low=low, high=high)

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.low, self.high

    def _forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y - self.low, 0.0)) - np.log(np.maximum(self.high - y, 0.0))

    def _backward(self, z: Array) -> Array:
        return self.low + (self.high - self.low) * special.expit(z)

    def _log_slope(self, z: Array) -> Array:
        return -special.log_expit(z) - special.log_expit(-z) - math.log(self.high - self.low)


IDENTITY = Transform()
_NAMED = {"log": Log(), "boxcox": BoxCox(), "logit": Logit()}


def transform_of(setting: Any) -> Transform:
    if setting is None or isinstance(setting, Transform):
        return setting or IDENTITY
    check_option("transform", setting, _NAMED)
    return _NAMED[setting]


class Straight:
    """No bend."""

    power: Any = 0.0

    def __bool__(self) -> bool:
        return False

    def __getitem__(self, key: Any) -> Self:
        return self

    def spread(self, shape: tuple[int, ...]) -> Self:
        return self

    def mirrored(self, side: Array) -> Self:
        return self

    def forward(self, u: Array) -> Array:
        return u

    def backward(self, z: Array) -> Array:
        return z

    def log_slope(self, u: Array) -> Any:
        return 0.0


STRAIGHT = Straight()
# The logarithm of a number that stands for infinity. Its negative stands for 0.
FAR = 700.0


@dataclass(frozen=True)
class Bend(Straight):
    """Box and Cox's step from u = log y to (exp(power·(u - centre)) - 1)/power.

    Its values end at -1/power. A Gaussian value beyond that is a y of 0, or of infinity.
    """

    power: Array = field()
    centre: Array

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self.power[key], self.centre[key])

    def spread(self, shape: tuple[int, ...]) -> Self:
        return type(self)(np.broadcast_to(self.power, shape), np.broadcast_to(self.centre, shape))

    def mirrored(self, side: Array) -> Self:
        """The bend from side·u to side·z."""
        return type(self)(side * self.power, side * self.centre)

    def forward(self, u: Array) -> Array:
        offset = np.clip(u, -FAR, FAR) - self.centre
        bent = offset * special.exprel(np.minimum(self.power * offset, FAR / 4))
        return np.where(np.isinf(u), u, bent)

    def backward(self, z: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            u = np.log1p(np.maximum(self.power * z, -1)) / self.power
        return self.centre + np.where(self.power == 0, z, u)

    def log_slope(self, u: Array) -> Array:
        return self.power * (np.clip(u, -FAR, FAR) - self.centre)
