"""One input of a domain, as a map between its values and the unit interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array
from bayeskrig._laws.marginals import is_distribution, marginal
from bayeskrig._messages import listing
from bayeskrig._priors import Choice


@dataclass(frozen=True)
class Axis:
    """An input with `levels` gives each an equal cell, and encodes it as that cell's middle."""

    decode: Callable[[Array], Array]
    encode: Callable[[Array], Array]
    levels: Array | None = None
    is_law: bool = False

    @property
    def is_text(self) -> bool:
        return self.levels is not None and self.levels.dtype == object

    @property
    def is_fixed(self) -> bool:
        return self.levels is not None and self.levels.size == 1


def axis_of(name: str, given: Any, *, log: bool) -> Axis:
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    if is_pair and all(isinstance(end, Real) for end in given):
        return interval(name, float(given[0]), float(given[1]), log=log)
    if log:
        raise ValueError(f"log lists {name!r}, which needs the bounds (low, high) for that.")
    if is_distribution(given):
        law = marginal(name, given)
        return Axis(lambda unit: law.ppf(np.clip(unit, 1e-15, 1 - 1e-15)), given.cdf, is_law=True)
    if isinstance(given, Choice):
        return of_levels(name, given.values)
    if isinstance(given, str | Real):
        return of_levels(name, [given])
    if isinstance(given, tuple | list | set | dict | range | np.ndarray | pd.Series | pd.Index):
        return of_levels(name, sorted(given, key=str) if isinstance(given, set) else given)
    raise TypeError(
        f"The domain of {name!r} must be (low, high), a list of levels, one fixed value or a "
        f"SciPy distribution; got {given!r}."
    )


def interval(name: str, low: float, high: float, *, log: bool) -> Axis:
    if not (0 if log else -math.inf) < low < high < math.inf:
        raise ValueError(
            f"The bounds of {name!r} must be finite{', above 0' * log} and in order, as "
            f"(low, high); got ({low:g}, {high:g}). To hold an input fixed, give one value."
        )
    forward, backward = (np.log, np.exp) if log else (np.positive, np.positive)
    start, width = forward(low), forward(high) - forward(low)

    def decode(unit: Array) -> Array:
        values = np.clip(backward(start + unit * width), low, high)
        return np.where(unit <= 0, low, np.where(unit >= 1, high, values))

    def encode(values: Array) -> Array:
        return (forward(np.maximum(values, 1e-300) if log else values) - start) / width

    return Axis(decode, encode)


def of_levels(name: str, given: Any) -> Axis:
    values = pd.Series(list(given)).drop_duplicates()
    if values.empty or values.isna().any():
        raise ValueError(f"The domain of {name!r} needs at least one level, and none missing.")
    is_text = not pd.api.types.is_numeric_dtype(values)
    levels = values.astype(str).to_numpy(object) if is_text else np.sort(values.to_numpy(float))
    middles = (np.arange(levels.size) + 0.5) / levels.size

    def encode(values: Array) -> Array:
        if not is_text:
            return np.interp(values, levels, middles)
        if ((codes := pd.Index(levels).get_indexer(values)) < 0).any():
            raise ValueError(
                f"{name!r} is {values[codes.argmin()]!r}, but its levels in the domain are "
                f"{listing(levels)}."
            )
        return middles[codes]

    def decode(unit: Array) -> Array:
        return levels[np.clip((unit * levels.size).astype(int), 0, levels.size - 1)]

    return Axis(decode, encode, levels)
