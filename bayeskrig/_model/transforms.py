"""Increasing maps from the response to the scale on which it is Gaussian."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig._arrays import Array
from bayeskrig._messages import check_option, listing
from bayeskrig._model.tidy import rows_where
from bayeskrig._priors import Scalar, check_setting, show

_BEYOND = "Check those rows and the bounds, or use no transform."


class Transform:
    """The identity. A transform takes values between its `_bounds`."""

    _name: ClassVar[str | None] = None
    _title: ClassVar[str] = ""
    # What to do about values that the transform cannot take.
    _remedy: ClassVar[str] = ""

    @property
    def _bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _is_logarithmic(self) -> bool:
        return self._bounds == (0, math.inf)

    @property
    def _floor(self) -> float:
        """Gaussian values at or below this all stand for the lower bound of y."""
        return -math.inf

    @property
    def _growth(self) -> float:
        """The power of z that y grows like, which says what moments it has."""
        return 1.0

    def _check(self, y: Array, name: str, index: pd.Index) -> None:
        low, high = self._bounds
        takes_low = self._floor > -math.inf
        if not (invalid := (y < low if takes_low else y <= low) | (y >= high)).any():
            return
        within = f"of {low:g} or more" if takes_low else f"above {low:g}"
        if high < math.inf:
            within += f" and below {high:g}"
        remedy = self._remedy if y.min() >= low and y.max() <= high else _BEYOND
        raise ValueError(
            f"transform={self._name!r} needs values {within}, but {name!r} is "
            f"{listing(np.unique(y[invalid]), 3)} in {rows_where(invalid, index)}. {remedy}"
        )

    def _forward(self, y: Array) -> Array:
        return y

    def _backward(self, z: Array) -> Array:
        return z

    def _log_slope(self, z: Array) -> Array:
        """log(dz/dy), at the transformed value."""
        return np.zeros_like(z)


@dataclass(frozen=True)
class Log(Transform):
    _name = _title = "log"
    _remedy = (
        'Use transform="sqrt" or BoxCox(0.25), which take zeros. Do not add a constant: its size '
        "would decide the answer."
    )

    @property
    def _growth(self) -> float:
        return math.inf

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
    A given power above 0 also takes a y of 0.
    """

    power: Scalar = None
    _name, _title = "boxcox", "Box-Cox"

    def __post_init__(self) -> None:
        vars(self)["power"] = check_setting("power", self.power, kind="boxcox")

    def __repr__(self) -> str:
        return f"BoxCox({'' if self.power is None else show(self.power)})"


class Root(Transform):
    """A positive power of y. It takes 0, which Gaussian values below the floor also stand for."""

    power: float

    @property
    def _bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _is_logarithmic(self) -> bool:
        return False

    @property
    def _floor(self) -> float:
        return float(self._forward(np.zeros(1))[0])

    @property
    def _growth(self) -> float:
        return 1 / self.power


@dataclass(frozen=True)
class SquareRoot(Root):
    _name, _title = "sqrt", "square-root"
    power = 0.5

    def _forward(self, y: Array) -> Array:
        return np.where(y < 0, -np.inf, np.sqrt(np.abs(y)))

    def _backward(self, z: Array) -> Array:
        return np.square(np.maximum(z, 0.0))

    def _log_slope(self, z: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.log(2 * np.maximum(z, 0.0))


@dataclass(frozen=True)
class BoxCoxRoot(Root):
    """`BoxCox` with a given power above 0."""

    power: float
    _name, _title = "boxcox", "Box-Cox"

    def _forward(self, y: Array) -> Array:
        return np.where(y < 0, -np.inf, special.boxcox(np.abs(y), self.power))

    def _backward(self, z: Array) -> Array:
        return np.where(z <= self._floor, 0.0, special.inv_boxcox(z, self.power))

    def _log_slope(self, z: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                z <= self._floor, np.inf, (1 - 1 / self.power) * np.log1p(self.power * z)
            )


@dataclass(frozen=True)
class Logit(Transform):
    """log((y - low)/(high - y)), for a response that stays strictly between two bounds."""

    low: float = 0.0
    high: float = 1.0
    _name = _title = "logit"
    _remedy = (
        "Use no transform. Do not move the bounds or the values a little: the size of that step "
        "would decide the answer."
    )

    @property
    def _growth(self) -> float:
        return 0.0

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
_NAMED = {"log": Log(), "sqrt": SquareRoot(), "boxcox": BoxCox(), "logit": Logit()}


def transform_of(setting: Any) -> Transform:
    if isinstance(setting, BoxCox) and isinstance(setting.power, float) and setting.power > 0:
        return BoxCoxRoot(setting.power)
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
