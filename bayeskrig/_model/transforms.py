"""Increasing maps from the response to the scale on which it is Gaussian."""

import math
from typing import Any

import numpy as np

from bayeskrig._arrays import Array


class Transform:
    """The identity."""

    name: str | None = None
    lowest = -math.inf

    def forward(self, y: Array) -> Array:
        return y

    def backward(self, z: Array) -> Array:
        return z

    def log_slope(self, z: Array) -> Array:
        """log(dz/dy), at the transformed value."""
        return np.zeros_like(z)

    def moments(self, mean: Any, variance: Any) -> tuple[Array, Array]:
        """The mean and variance of y when z is normal."""
        return mean, variance


class Log(Transform):
    name = "log"
    lowest = 0.0

    def forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0.0))

    def backward(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(z)

    def log_slope(self, z: Array) -> Array:
        return -z

    def moments(self, mean: Any, variance: Any) -> tuple[Array, Array]:
        centre = self.backward(mean + variance / 2)
        with np.errstate(over="ignore"):
            return centre, centre**2 * np.expm1(variance)


IDENTITY = Transform()
TRANSFORMS = {transform.name: transform for transform in (IDENTITY, Log())}
