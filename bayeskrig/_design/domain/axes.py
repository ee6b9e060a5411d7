"""One input of a domain, as a map between its values and the unit interval."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._design.laws.marginals import is_distribution, marginal
from bayeskrig._design.laws.over_time import in_days
from bayeskrig._io.frames import Time, to_pandas
from bayeskrig._priors.prior import Choice

# In unit coordinates, what rounding may do to a value.
SLACK = 1e-9
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class InputAxis:
    """An input with `levels` gives each a cell as wide as its share, and encodes it as the middle.

    `admits` tells which values it can take. One that `has_steps` takes only separate values.
    Numbers are floats here, and `time` is in days: `shown` gives them as the user knows them.
    """

    decode: Callable[[Array], Array]
    encode: Callable[[Array], Array]
    admits: Callable[[Array], Mask]
    levels: Array | None = None
    is_law: bool = False
    has_steps: bool = False
    is_integer: bool = False
    time: Time | None = None

    def shown(self, values: Array) -> Array | pd.Index:
        if self.time:
            return self.time.from_days(values)
        # Runs that the user made may lie between the levels.
        is_whole = self.is_integer and are_whole(values)
        return values.astype(np.int64) if is_whole else values

    @property
    def is_text(self) -> bool:
        return self.levels is not None and self.levels.dtype == object

    @property
    def is_fixed(self) -> bool:
        return self.levels is not None and self.levels.size == 1


def axis_of(name: str, given: object, *, log: bool) -> InputAxis:
    given, time = in_days(name, given)
    if time is None:
        return _of_numbers_or_labels(name, to_pandas(given), log=log)
    if log and not time.is_duration:
        raise ValueError(f"log lists {name!r}, but dates have no logarithm.")
    if not (isinstance(given, tuple | list) and len(given) == 2):
        return replace(_of_numbers_or_labels(name, given, log=log), time=time)
    low, high = given
    if not low < high:
        ends = ", ".join(map(str, time.from_days(given)))
        raise ValueError(f"The bounds of {name!r} must be in order, as (low, high); got ({ends}).")
    axis = replace(interval(name, low, high, log=log), time=time)
    if log or high - low < 1:
        return axis

    def to_the_second(unit: Array) -> Array:
        return np.clip(np.rint(axis.decode(unit) * _SECONDS_A_DAY) / _SECONDS_A_DAY, low, high)

    return replace(axis, decode=to_the_second)


def are_whole(values: Array) -> bool:
    return bool(((values == np.rint(values)) & (np.abs(values) < 2**53)).all())


def _of_numbers_or_labels(name: str, given: object, *, log: bool) -> InputAxis:
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(isinstance(end, Real) and not isinstance(end, bool) for end in ends):
        return interval(name, float(ends[0]), float(ends[1]), log=log)
    if log:
        raise ValueError(f"log lists {name!r}, which needs the bounds (low, high) for that.")
    if is_distribution(given):
        return of_law(name, given)
    if isinstance(given, Choice):
        # A Choice keeps only floats, and is the way to give just two levels.
        axis = of_levels(name, given.values, given.weights)
        return replace(axis, is_integer=are_whole(np.array(given.values)))
    if isinstance(given, Mapping):
        marginal(name, given)  # Checks the probabilities.
        return of_levels(name, given.keys(), list(given.values()))
    if isinstance(given, str | Real):
        return of_levels(name, [given])
    if isinstance(
        given, tuple | list | set | range | np.ndarray | pd.Series | pd.Index | pd.Categorical
    ):
        return of_levels(name, sorted(given, key=str) if isinstance(given, set) else given)
    raise TypeError(
        f"The domain of {name!r} must be (low, high), a list of levels, one fixed value or a "
        f"SciPy distribution; got {given!r}."
    )


def interval(name: str, low: float, high: float, *, log: bool) -> InputAxis:
    if not (0 if log else -math.inf) < low < high < math.inf:
        raise ValueError(
            f"The bounds of {name!r} must be finite{', above 0' if log else ''} and in order, as "
            f"(low, high); got ({low:g}, {high:g}). To hold an input fixed, give one value."
        )
    forward, backward = (np.log, np.exp) if log else (np.positive, np.positive)
    start, width = forward(low), forward(high) - forward(low)

    def decode(unit: Array) -> Array:
        values = np.minimum(np.maximum(backward(start + unit * width), low), high)
        return np.where(unit <= 0, low, np.where(unit >= 1, high, values))

    def encode(values: Array) -> Array:
        return (forward(np.maximum(values, 1e-300) if log else values) - start) / width

    return InputAxis(decode, encode, lambda values: np.abs(encode(values) - 0.5) <= 0.5 + SLACK)


def of_law(name: str, given: Any) -> InputAxis:
    law = marginal(name, given)
    has_steps = hasattr(given, "pmf") and bool(given.pmf(law.ppf(np.array(0.5))) > 0)

    def decode(unit: Array) -> Array:
        return np.asarray(law.ppf(np.clip(unit, 1e-15, 1 - 1e-15)), dtype=float)

    def encode(values: Array) -> Array:
        return given.cdf(values) - (given.pmf(values) / 2 if has_steps else 0)

    def admits(values: Array) -> Mask:
        if has_steps:
            return given.pmf(values) > 0
        low, high = law.ppf(np.array([0.0, 1.0]))
        return (low - SLACK * abs(low) <= values) & (values <= high + SLACK * abs(high))

    is_integer = has_steps and are_whole(decode(np.linspace(0, 1, 1001)))
    return InputAxis(
        decode, encode, admits, is_law=True, has_steps=has_steps, is_integer=is_integer
    )


def of_levels(
    name: str, given: Iterable[object], weights: Sequence[float] | None = None
) -> InputAxis:
    """A level that is listed twice has twice the share."""
    values = pd.Series(list(given))
    is_text = not pd.api.types.is_numeric_dtype(values)
    if values.empty or values.isna().any() or not (is_text or np.isfinite(values).all()):
        raise ValueError(
            f"The domain of {name!r} needs two finite bounds or at least one level, and none "
            "missing or infinite."
        )
    shares = pd.Series(1.0 if weights is None else weights, values.index, dtype=float)
    shares = shares.groupby(values.astype(str if is_text else float), sort=not is_text).sum()
    shares = shares[shares > 0] / shares.sum()
    levels, ends = shares.index.to_numpy(object if is_text else float), np.cumsum(shares.to_numpy())
    middles, lookup = ends - shares.to_numpy() / 2, pd.Index(levels)

    def encode(values: Array) -> Array:
        if not is_text:
            return np.interp(values, levels, middles)
        if ((codes := lookup.get_indexer(values)) < 0).any():
            raise ValueError(
                f"{name!r} is {values[codes.argmin()]!r}, but its levels in the domain are "
                f"{listing(levels)}."
            )
        return middles[codes]

    def decode(unit: Array) -> Array:
        return levels[np.searchsorted(ends[:-1], unit, side="right")]

    def admits(values: Array) -> Mask:
        if is_text:
            return lookup.get_indexer(values) >= 0
        return np.isclose(values, decode(encode(values)), rtol=1e-12, atol=0)

    is_integer = values.dtype.kind in "iu"
    return InputAxis(decode, encode, admits, levels, has_steps=True, is_integer=is_integer)
