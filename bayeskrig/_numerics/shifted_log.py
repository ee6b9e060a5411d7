"""The logarithm of a value's distance from a point beyond the data.

The data lie between u = -1/2 and 1/2, and the map is log(1 + c·u)/c. Its `bend` is the logarithm of
the slope at the lower end over that at the upper, so 0 is the identity, and a negative bend mirrors
the map. Far from the data it goes on as a straight line, and so takes and returns every number.
"""

import numpy as np

from bayeskrig._base.arrays import Array

# Beyond this, 1 + c·u has too few digits left at one end of the data.
_MOST_BEND = 20.0
# The map is straight where 1 + c·u is under this share of its least in the data, or over `_FAR`.
_NEAR, _FAR = 0.1, 40.0


def forward(u: Array, bend: Array, near: float = _NEAR) -> Array:
    rate, least = _shape(bend, near)
    step = rate * u
    curved = _between(step, least, _FAR)
    return (np.log1p(curved) + (step - curved) / (1 + curved)) / rate


def backward(z: Array, bend: Array) -> Array:
    rate, least = _shape(bend)
    step = rate * z
    curved = _between(step, np.log1p(least), np.log1p(_FAR))
    return (np.expm1(curved) + (step - curved) * np.exp(curved)) / rate


def log_slope(u: Array, bend: Array) -> Array:
    rate, least = _shape(bend)
    return -np.log1p(_between(rate * u, least, _FAR))


def curvature(u: Array, bend: Array) -> Array:
    """The derivative of `log_slope` in u."""
    rate, least = _shape(bend)
    curved = _between(rate * u, least, _FAR)
    return np.where(curved == rate * u, -rate / (1 + curved), 0.0)


def _shape(bend: Array, near: float = _NEAR) -> tuple[Array, Array]:
    """c, which is never quite 0, and the least value of c·u at which the map is curved."""
    rate = 2 * np.tanh(_between(bend, -_MOST_BEND, _MOST_BEND) / 2) + 1e-100
    return rate, near * (1 - np.abs(rate) / 2) - 1


def _between(values: Array, low: Array | float, high: float) -> Array:
    """`np.clip`, whose overhead would be a third of a small likelihood."""
    return np.minimum(np.maximum(values, low), high)
