"""Increasing maps from the response to the scale on which it is Gaussian."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig import _observations
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_option, listing
from bayeskrig._base.modules import import_modules
from bayeskrig._io.frames import rows_where
from bayeskrig._observations.data import Data
from bayeskrig._observations.transformed import TransformedResponse
from bayeskrig._priors import kinds
from bayeskrig._priors.slots import Slot

_BEYOND = "Check those rows and the bounds, or use no transform."


@dataclass(frozen=True)
class Transform:
    """The identity. A transform takes values between its `_bounds`."""

    _name: ClassVar[str | None] = None
    _title: ClassVar[str] = ""
    # What to do about values that the transform cannot take.
    _remedy: ClassVar[str] = ""
    # Those that users can name, which are also all that a saved file can ask for.
    _CLASSES: ClassVar[list[type["Transform"]]] = []

    def __init_subclass__(cls, *, is_named: bool = False) -> None:
        if is_named:
            cls._CLASSES.append(cls)

    def _resolved(self) -> "Transform":
        """What does the work, which for some settings is a simpler transform."""
        return self

    def _slots(self) -> dict[str, Slot]:
        return {}

    def _holding(self, name: str, value: float) -> "Transform":
        """The same, with one of its parameters given."""
        raise KeyError(name)

    def _response(self, data: Data) -> TransformedResponse:
        return TransformedResponse.of(self, data)

    def _applied_to(self, response: str) -> str:
        """The transformed response, as in `log(zinc)`."""
        return f"{self._name}({response})" if self._name else response

    @property
    def _bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _keeps_units(self) -> bool:
        """Whether the Gaussian values have the units of y."""
        return not self._name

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
class Log(Transform, is_named=True):
    _name = _title = "log"
    _remedy = (
        'Use transform="sqrt" or BoxCox(0.25), which take zeros, or family="tweedie". If a 0 is '
        "under a detection limit, give that limit and left_censored. Do not add a constant: its "
        "size would decide the answer."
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
class SquareRoot(Root, is_named=True):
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
class Logit(Transform, is_named=True):
    r"""The logit transform, for a response that stays strictly between two bounds.

    Pass it to `Kriging` as the `transform`. ``transform="logit"`` means ``Logit(0, 1)``.
    Predictions come back in the units of y, and stay between the bounds.

    Parameters
    ----------
    low : float, default 0
        The lower bound. Every value of y must be above it.
    high : float, default 1
        The upper bound, such as 100 for a percentage. Every value of y must be below it.

    See Also
    --------
    bayeskrig.families.Binomial : For a share that comes from counting cases among trials.

    Notes
    -----
    The model describes

    .. math:: \log \frac{y - \mathrm{low}}{\mathrm{high} - y}.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> runs = {"hours": [1, 2, 3, 4, 6, 8], "percent": [12, 35, 66, 85, 97, 99.2]}
    >>> model = bk.Kriging(bk.Matern(1.5, range=5), nugget=0, transform=bk.Logit(0, 100))
    >>> lower, upper = model.plug_in(runs, "percent").predict({"hours": 7}).interval()
    >>> print(lower.round(1), upper.round(1))
    [97.3] [99.3]
    """

    low: float = 0.0
    high: float = 1.0
    _name = _title = "logit"
    _remedy = (
        "Use no transform, or for cases among trials the binomial family. Do not move the bounds "
        "or the values a little: the size of that step would decide the answer."
    )

    @property
    def _growth(self) -> float:
        return 0.0

    def __post_init__(self) -> None:
        low, high = kinds.REAL.check("low", self.low), kinds.REAL.check("high", self.high)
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


def transform_classes() -> list[type[Transform]]:
    """Those in any file of this package, and those that the program has defined."""
    import_modules(_observations)
    return list(Transform._CLASSES)


def transform_of(setting: str | Transform | None) -> Transform:
    if setting is None:
        return IDENTITY
    if not isinstance(setting, Transform):
        named = {str(kind._name): kind for kind in transform_classes()}
        check_option("transform", setting, named)
        setting = named[setting]()
    return setting._resolved()
