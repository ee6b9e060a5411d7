"""Correlation as a function of the squared scaled distance u², and its spectral law."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.integrate import cumulative_trapezoid

from bayeskrig._base.arrays import Array
from bayeskrig._kernels import compiled
from bayeskrig._kernels.adjoint import PARAMETER_STEP
from bayeskrig._kernels.covariance import STEP, RoughError
from bayeskrig._kernels.fourier import resolvable

# Bessel functions are interpolated in log u², on pieces this wide, to about 15 digits.
_PIECE = 0.5
_NODES = np.polynomial.chebyshev.chebpts1(14)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _NODES.size - 1)).T


@dataclass(frozen=True)
class RadialProfile(ABC):
    """`correlate` and `slope` give a fit and its gradient, and `frequencies` gives paths.

    `curvature` lets derivatives be observed and predicted. A profile with shape parameters is a
    frozen dataclass, whose fields have the same names as the kernel's.
    """

    # The value at u = 0.
    origin = 1.0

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

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        """Angular frequencies (m, d) that follow the spectral law if `tail` is uniform on (0, 1).

        The smaller `tail`, the higher the frequency, so that a caller can aim at the far tail.
        """
        raise NotImplementedError(f"Paths need {type(self).__name__} to define frequencies().")

    def spectrum(self, tail: Array, d: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The frequencies, and the sd of each one's wave."""
        return resolvable(self.frequencies(tail, d, rng), rng), np.ones(tail.size)

    def gaussian_squares(self, frequencies: Array, rng: np.random.Generator) -> Array:
        """If ρ is a mixture of Gaussian profiles, draw the one that each frequency came from.

        Returns the frequency's squared length in the sds of that profile's spectrum.
        """
        raise NotImplementedError

    def curvature(self, squared: Array) -> Array:
        """d²ρ/d(u²)² at each u² > 0, if the field is differentiable."""
        raise RoughError(
            "so rough a kernel (such as a Matérn with nu up to 1), or with one whose profile "
            "defines no curvature,"
        )

    def derivative(self, squared: Array, order: int) -> Array:
        """ρ, or its first, second or third derivative in u², at each u² > 0."""
        if order == 0:
            return self.correlate(squared.copy())
        if order == 1:
            return self.slope(squared)
        if order == 2:
            return self.curvature(squared)
        ahead, behind = (self.curvature(squared * (1 + side * STEP)) for side in (1, -1))
        return (ahead - behind) / (2 * STEP * squared)

    def shape_slope(self, name: str, squared: Array, order: int) -> Array:
        """The slope of `derivative` in a shape parameter: by default, a central difference."""
        value = getattr(self, name)
        step = PARAMETER_STEP * (abs(value) or 1.0)
        ahead, behind = (
            replace(self, **{name: value + side * step}).derivative(squared, order)
            for side in (1, -1)
        )
        return (ahead - behind) / (2 * step)


@lru_cache(maxsize=8)
def matern(nu: float) -> RadialProfile:
    return GaussianProfile() if nu == math.inf else MaternProfile(nu)


@dataclass(frozen=True)
class MaternProfile(RadialProfile):
    nu: float

    @property
    def polynomial(self) -> tuple[float, float, float] | None:
        terms = _HALF_INTEGERS.get(self.nu)
        return terms and (math.sqrt(2 * self.nu), *terms)

    def correlate(self, squared: Array) -> Array:
        return _matern(self.nu, math.sqrt(2 * self.nu), squared)

    def slope(self, squared: Array) -> Array:
        return _matern_slope(self.nu, math.sqrt(2 * self.nu), squared)

    def curvature(self, squared: Array) -> Array:
        if (nu := self.nu) <= 1:
            return super().curvature(squared)
        return -nu / (2 * (nu - 1)) * _matern_slope(nu - 1, math.sqrt(2 * nu), squared)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        # The spectral law is Student's with 2ν degrees of freedom.
        share = special.betaincinv(self.nu, d / 2, tail)
        return in_any_direction(np.sqrt(2 * self.nu * (1 / np.maximum(share, 1e-200) - 1)), d, rng)

    def gaussian_squares(self, frequencies: Array, rng: np.random.Generator) -> Array:
        squares, d = np.square(frequencies).sum(axis=1), frequencies.shape[1]
        return squares / (2 * self.nu + squares) * rng.chisquare(2 * self.nu + d, squares.size)


_HALF_INTEGERS = {0.5: (0.0, 0.0), 1.5: (1.0, 0.0), 2.5: (1.0, 1 / 3)}


def _matern(nu: float, rate: float, squared: Array) -> Array:
    """2^(1-ν)/Γ(ν)·t^ν·K_ν(t) at t = rate·u."""
    if nu in _HALF_INTEGERS:
        compiled.polynomial_decay(squared, rate, *_HALF_INTEGERS[nu])
        return squared
    if not (apart := squared > 0).any():
        return np.ones(squared.shape)
    positions = np.log(np.clip(squared[apart], 1e-200, 1e12 / rate**2)) / _PIECE
    first, last = np.floor([positions.min(), positions.max()])
    knots = np.arange(first, last + 1)[:, None] + (_NODES + 1) / 2
    positions -= first
    compiled.piecewise(positions, _bessel(nu, rate * np.exp(knots * _PIECE / 2)) @ _TO_SERIES)
    values = np.ones(squared.shape)
    values[apart] = np.where(positions > 1e-130, np.minimum(positions, 1.0), 0.0)
    return values


def _matern_slope(nu: float, rate: float, squared: Array) -> Array:
    if nu in _HALF_INTEGERS:
        return compiled.polynomial_decay_slope(squared, rate, *_HALF_INTEGERS[nu])
    if nu > 1:
        return -(rate**2) / (4 * (nu - 1)) * _matern(nu - 1, rate, squared.copy())
    t = rate * np.sqrt(squared)
    return -(rate**2) * 2**-nu / math.gamma(nu) * t ** (nu - 1) * special.kv(nu - 1, t)


def _bessel(nu: float, t: Array) -> Array:
    # K_ν overflows for large ν, so climb from the orders below 2 by a recurrence that cannot.
    steps = max(math.ceil(nu) - 1, 0)
    order = nu - steps

    def direct(order: float) -> Array:
        return 2 ** (1 - order) / math.gamma(order) * t**order * special.kv(order, t)

    value = direct(order)
    if steps:
        below, value = value, direct(order + 1)
        for step in range(1, steps):
            below, value = value, value + t**2 / (4 * (order + step) * (order + step - 1)) * below
    return value


class GaussianProfile(RadialProfile):
    def correlate(self, squared: Array) -> Array:
        compiled.decay(squared, 0.5)
        return squared

    def slope(self, squared: Array) -> Array:
        slopes = self.correlate(squared.copy())
        slopes *= -0.5
        return slopes

    def curvature(self, squared: Array) -> Array:
        return 0.25 * self.correlate(squared.copy())

    def shape_slope(self, name: str, squared: Array, order: int) -> Array:
        return np.zeros(squared.size)  # This is the Matérn profile's limit as nu grows.

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        return in_any_direction(np.sqrt(special.chdtri(d, tail)), d, rng)

    def gaussian_squares(self, frequencies: Array, rng: np.random.Generator) -> Array:
        return np.square(frequencies).sum(axis=1)


@dataclass(frozen=True)
class PowerProfile(RadialProfile):
    power: float

    def correlate(self, squared: Array) -> Array:
        np.power(squared, self.power / 2, out=squared)
        compiled.decay(squared, 1.0)
        return squared

    def slope(self, squared: Array) -> Array:
        raised = squared ** (self.power / 2)
        return -self.power / 2 * raised * np.exp(-raised) / squared

    def curvature(self, squared: Array) -> Array:
        return np.exp(-squared) if self.power == 2 else super().curvature(squared)

    def shape_slope(self, name: str, squared: Array, order: int) -> Array:
        if order:
            return np.zeros(squared.size)  # The field has a slope only if the power is fixed at 2.
        raised = squared ** (self.power / 2)
        return -0.5 * np.log(squared) * raised * np.exp(-raised)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        if self.power == 2:
            return math.sqrt(2) * GaussianProfile().frequencies(tail, d, rng)
        # The law is stable. Its radius has known moments E r^s, and one FFT of them gives the
        # tail at each u = power·log r (Mellin's inversion, along Re s = power/2).
        u = 0.04 * (np.arange(4096) - 2048)
        z = 0.5 - 2j * np.pi * np.fft.rfftfreq(u.size, 0.04)
        s, log_gamma = self.power * z, special.loggamma
        log_moments = s * math.log(2) + log_gamma((d + s) / 2) - log_gamma(d / 2)
        log_moments += log_gamma(1 - z) - log_gamma(1 - s / 2)
        tails = np.fft.fftshift(np.fft.irfft(np.exp(log_moments) / z)) / 0.04 * np.exp(-u / 2)
        sound = (u > -20) & (u < 45)
        depths = np.maximum.accumulate(-np.log(np.clip(tails[sound], 1e-300, 1)))
        log_radius = np.interp(-np.log(tail), depths, u[sound]) / self.power
        return in_any_direction(np.exp(np.minimum(log_radius, 200)), d, rng)


class SphericalProfile(RadialProfile):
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
        return in_any_direction(2 * half, 3, rng)[:, :d]


class CubicProfile(RadialProfile):
    def correlate(self, squared: Array) -> Array:
        u = np.sqrt(np.minimum(squared, 1.0))
        return np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)

    def slope(self, squared: Array) -> Array:
        u = np.sqrt(np.minimum(squared, 1.0))
        return np.where(u < 0.5, 9 * u - 6, -3 * (1 - u) ** 2 / u)

    def curvature(self, squared: Array) -> Array:
        u = np.sqrt(np.minimum(squared, 1.0))
        return np.where(u < 0.5, 4.5 / u, 1.5 * (1 - u**2) / u**3)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        # t = |ω|/4 has the density 3/π·(sin t/t)⁴, whose tail is about 3/(8π·t³).
        t = np.linspace(0, 60 * np.pi, 20_000)
        far = 3 / (8 * np.pi * t[-1] ** 3)
        beyond = far - cumulative_trapezoid(3 / np.pi * np.sinc(t[::-1] / np.pi) ** 4, t[::-1])
        quarter = np.where(
            tail > beyond[0], np.interp(tail, beyond, t[-2::-1]), np.cbrt(3 / (8 * np.pi * tail))
        )
        return in_any_direction(4 * quarter, d, rng)


@dataclass(frozen=True)
class RationalProfile(RadialProfile):
    alpha: float

    def correlate(self, squared: Array) -> Array:
        return self._raised(squared, 0)

    def slope(self, squared: Array) -> Array:
        return -0.5 * self._raised(squared, 1)

    def curvature(self, squared: Array) -> Array:
        return (1 + 1 / self.alpha) / 4 * self._raised(squared, 2)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        # α·|ω|²/2 is a product of two gamma variables. Their sum sets how far out it lies.
        total = special.gammainccinv(self.alpha + d / 2, tail)
        share = rng.beta(self.alpha, d / 2, tail.size)
        return in_any_direction(total * np.sqrt(2 * share * (1 - share) / self.alpha), d, rng)

    def _raised(self, squared: Array, order: int) -> Array:
        values = np.log1p(squared / (2 * self.alpha))
        compiled.decay(values, self.alpha + order)
        return values


@dataclass(frozen=True)
class ShellProfile(RadialProfile):
    """Waves of one frequency, in every direction of 1 or 3 dimensions: cos u, or sin(u)/u."""

    dimension: int

    def correlate(self, squared: Array) -> Array:
        u = np.sqrt(squared)
        return np.cos(u) if self.dimension == 1 else np.sinc(u / np.pi)

    def slope(self, squared: Array) -> Array:
        return -0.5 * self._ratio(squared, self.dimension // 2)

    def curvature(self, squared: Array) -> Array:
        return 0.25 * self._ratio(squared, self.dimension // 2 + 1)

    def frequencies(self, tail: Array, d: int, rng: np.random.Generator) -> Array:
        return in_any_direction(np.ones(tail.size), self.dimension, rng)[:, :d]

    def _ratio(self, squared: Array, order: int) -> Array:
        u = np.sqrt(squared)
        return special.spherical_jn(order, u) / u**order


def in_any_direction(radius: Array, d: int, rng: np.random.Generator) -> Array:
    direction = rng.standard_normal((radius.size, d))
    return direction * (radius / np.linalg.norm(direction, axis=1))[:, None]
