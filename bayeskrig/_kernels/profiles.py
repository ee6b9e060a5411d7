"""Correlation as a function of the squared scaled distance u², and its spectral law."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig._arrays import Array
from bayeskrig._kernels import compiled


class Profile(ABC):
    @property
    def polynomial(self) -> tuple[float, float, float] | None:
        """(rate, a, b), if ρ = (1 + a·t + b·t²)·exp(-t) at t = rate·u."""
        return None

    @abstractmethod
    def correlate(self, squared: Array) -> Array:
        """ρ at each u² of a flat array, which may be overwritten."""

    @abstractmethod
    def slope(self, squared: Array) -> Array:
        """dρ/d(u²) at each u² > 0."""

    @abstractmethod
    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        """Angular frequencies (m, d) that follow the spectral law if `tail` is uniform on (0, 1).

        The smaller `tail`, the higher the frequency, so that a caller can aim at the far tail.
        """

    def shape_slopes(self, squared: Array) -> dict[str, Array]:
        """The derivative of ρ in each continuous shape parameter, at each u² > 0."""
        return {}


def matern(nu: float) -> Profile:
    return GaussianProfile() if nu == math.inf else MaternProfile(nu)


@dataclass(frozen=True)
class MaternProfile(Profile):
    nu: float

    @property
    def polynomial(self) -> tuple[float, float, float] | None:
        terms = _HALF_INTEGERS.get(self.nu)
        return terms and (math.sqrt(2 * self.nu), *terms)

    def correlate(self, squared: Array) -> Array:
        return _matern(self.nu, math.sqrt(2 * self.nu), squared)

    def slope(self, squared: Array) -> Array:
        nu, rate = self.nu, math.sqrt(2 * self.nu)
        if nu > 1:
            return -nu / (2 * (nu - 1)) * _matern(nu - 1, rate, squared.copy())
        t = rate * np.sqrt(squared)
        if nu == 0.5:
            return -0.5 * np.exp(-t) / t
        return -nu * 2 ** (1 - nu) / math.gamma(nu) * t ** (nu - 1) * special.kv(nu - 1, t)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        # The spectral law is Student's with 2ν degrees of freedom.
        share = special.betaincinv(self.nu, d / 2, tail)
        return _in_any_direction(np.sqrt(2 * self.nu * (1 / np.maximum(share, 1e-200) - 1)), d, rng)


_HALF_INTEGERS = {0.5: (0.0, 0.0), 1.5: (1.0, 0.0), 2.5: (1.0, 1 / 3)}


def _matern(nu: float, rate: float, squared: Array) -> Array:
    """2^(1-ν)/Γ(ν)·t^ν·K_ν(t) at t = rate·u."""
    if nu in _HALF_INTEGERS:
        compiled.polynomial_decay(squared, rate, *_HALF_INTEGERS[nu])
        return squared
    # K_ν overflows for large ν, so climb from the orders below 2 by a recurrence that cannot.
    steps = max(math.ceil(nu) - 1, 0)
    order, t = nu - steps, np.maximum(rate * np.sqrt(squared), 1e-100)

    def direct(order: float) -> Array:
        return 2 ** (1 - order) / math.gamma(order) * t**order * special.kv(order, t)

    value = direct(order)
    if steps:
        below, value = value, direct(order + 1)
        for step in range(1, steps):
            below, value = value, value + t**2 / (4 * (order + step) * (order + step - 1)) * below
    return np.where(squared > 0, np.minimum(value, 1.0), 1.0)


class GaussianProfile(Profile):
    def correlate(self, squared: Array) -> Array:
        compiled.decay(squared, 0.5)
        return squared

    def slope(self, squared: Array) -> Array:
        return -0.5 * self.correlate(squared.copy())

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        return _in_any_direction(np.sqrt(special.chdtri(d, tail)), d, rng)


@dataclass(frozen=True)
class PowerProfile(Profile):
    power: float

    def correlate(self, squared: Array) -> Array:
        np.power(squared, self.power / 2, out=squared)
        compiled.decay(squared, 1.0)
        return squared

    def slope(self, squared: Array) -> Array:
        raised = squared ** (self.power / 2)
        return -self.power / 2 * raised * np.exp(-raised) / squared

    def shape_slopes(self, squared: Array) -> dict[str, Array]:
        raised = squared ** (self.power / 2)
        return {"power": -0.5 * np.log(squared) * raised * np.exp(-raised)}

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        if self.power == 2:
            return math.sqrt(2) * GaussianProfile().frequencies(tail, d, rng)
        # A normal vector scaled by a positive stable variable, which Kanter's formula draws.
        index, angle = self.power / 2, np.pi * (1 - tail)
        log_stable = (
            np.log(np.sin(index * angle))
            - np.log(np.sin(np.pi * tail)) / index
            + np.log(np.sin((1 - index) * angle) / rng.exponential(size=tail.size))
            * (1 / index - 1)
        )
        scale = np.sqrt(2 * np.exp(np.minimum(log_stable, 400)))
        return scale[:, None] * rng.standard_normal((tail.size, d))


class SphericalProfile(Profile):
    def correlate(self, squared: Array) -> Array:
        u = np.sqrt(np.minimum(squared, 1.0))
        return (1 - u) ** 2 * (1 + u / 2)

    def slope(self, squared: Array) -> Array:
        return -0.75 * np.maximum(1 - squared, 0.0) / np.sqrt(squared)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        # In three dimensions t = |ω|/2 has a density in proportion to J²_{3/2}(t)/t. Its integral
        # is inverted on a grid, and by its asymptote beyond. Fewer dimensions take a projection.
        t = np.geomspace(0.01, 300, 8000)
        waves = (1 + t**2) * np.cos(2 * t) + 2 * t * np.sin(2 * t) - 1 - 3 * t**2
        beyond = 1 - (waves / t**3 + 2 * special.sici(2 * t)[0]) / np.pi
        half = np.where(tail > beyond[-1], np.interp(-tail, -beyond, t), 3 / (np.pi * tail))
        return _in_any_direction(2 * half, 3, rng)[:, :d]


def _in_any_direction(radius: Array, d: int, rng: np.random.Generator) -> Array:
    direction = rng.standard_normal((radius.size, d))
    return direction * (radius / np.linalg.norm(direction, axis=1))[:, None]
