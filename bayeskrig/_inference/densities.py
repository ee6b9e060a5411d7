"""Continuous priors in unconstrained coordinates. Arrays have a row per draw."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._model.given import GIVEN
from bayeskrig._model.parameters import Unknown
from bayeskrig._priors.prior import Choice, Prior


class Density(Protocol):
    def evaluate(self, coordinates: Array, /) -> Sequence[Array]:
        """The values, their log density, and the log Jacobian of the change of coordinates."""

    def coordinates(self, values: Array, /) -> Array: ...

    def draw(self, count: int, rng: np.random.Generator, /) -> Array: ...


class _LogNormal:
    """In NumPy, so that a fit with the default priors does not wait for PyMC to load.

    The defaults are stated on the logarithm, so that is where their posterior mode is taken.
    """

    def __init__(self, mean: Array, covariance: Array, *, is_default: bool):
        self._mean, self._is_default = mean, is_default
        self._root = np.linalg.cholesky(covariance)
        self._whitening = np.linalg.inv(self._root).T
        self._constant = -np.log(self._root.diagonal() * math.sqrt(2 * math.pi)).sum()

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        squares = np.square((coordinates - self._mean) @ self._whitening).sum(axis=1)
        log_jacobian = np.zeros(len(coordinates)) if self._is_default else coordinates.sum(axis=1)
        values = np.exp(np.minimum(coordinates, 700))
        return values, self._constant - squares / 2 - log_jacobian, log_jacobian

    def coordinates(self, values: Array) -> Array:
        return np.log(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.exp(self._mean + rng.standard_normal((count, self._mean.size)) @ self._root.T)


class _Elliptical:
    """Student's law, or the normal one if `df` is infinite. Also in NumPy, for speed."""

    def __init__(self, mean: Array, sds: Array, df: float):
        self._mean, self._sds, self._df = mean, sds, min(df, 1e12)
        half = mean.size / 2
        self._constant = np.log(special.poch(self._df / 2, half)) if df < math.inf else 0.0
        self._constant -= half * math.log(math.pi * (df if df < math.inf else 2))
        self._constant -= np.log(sds).sum()

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        squares = np.square((coordinates - self._mean) / self._sds).sum(axis=1)
        decay = (self._df + self._mean.size) / 2 * np.log1p(squares / self._df)
        return coordinates, self._constant - decay, np.zeros(len(coordinates))

    def coordinates(self, values: Array) -> Array:
        return values

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        spreads = np.sqrt(self._df / rng.chisquare(self._df, (count, 1)))
        return self._mean + spreads * self._sds * rng.standard_normal((count, self._mean.size))


class _Beta:
    """A Beta law stretched over an interval, in PyMC's coordinates. Also in NumPy, for speed."""

    def __init__(self, low: float, high: float, alpha: float, beta: float, size: int):
        self._low, self._width, self._shape, self._size = low, high - low, (alpha, beta), size

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        (alpha, beta), log_width = self._shape, math.log(self._width)
        below, above = special.log_expit(coordinates), special.log_expit(-coordinates)
        log_density = (alpha - 1) * below + (beta - 1) * above - special.betaln(alpha, beta)
        return (
            self._low + self._width * np.exp(below),
            (log_density - log_width).sum(axis=1),
            (below + above + log_width).sum(axis=1),
        )

    def coordinates(self, values: Array) -> Array:
        return special.logit((values - self._low) / self._width)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._low + self._width * rng.beta(*self._shape, (count, self._size))


class _Pareto:
    """In the logarithm of the excess over the `least` value. Also in NumPy, for speed."""

    def __init__(self, alpha: float, least: float):
        self._alpha, self._least = alpha, least

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        values = self._least + np.exp(np.minimum(coordinates, 700))
        log_density = np.log(self._alpha / values) - self._alpha * np.log(values / self._least)
        return values, log_density.sum(axis=1), coordinates.sum(axis=1)

    def coordinates(self, values: Array) -> Array:
        return np.log(values - self._least)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._least * (1 + rng.pareto(self._alpha, (count, 1)))


class _Flat:
    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        return coordinates, np.zeros(len(coordinates)), np.zeros(len(coordinates))

    def coordinates(self, values: Array) -> Array:
        return values

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError("A flat prior has no draws.")


class _JointBase:
    """The coordinates of a parameter whose density, in value**`power`, a joint prior supplies."""

    def __init__(self, power: int):
        self._power = power

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        values = np.exp(np.minimum(coordinates, 700))
        return values, np.zeros(len(values)), self._power * coordinates.sum(axis=1)

    def coordinates(self, values: Array) -> Array:
        return np.log(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError("A joint prior has no draws of one parameter alone.")


def density_of(unknown: Unknown) -> Density:
    assert isinstance(unknown.prior, Prior)
    if unknown.is_joint:
        return _JointBase(-1 if unknown.parameter == "range" else 1)
    support = unknown.support
    match unknown.prior.distribution, unknown.prior.arguments:
        case "Uniform", {"lower": low, "upper": high} if unknown.is_default:
            return _Beta(low, high, 1.0, 1.0, unknown.size)
        case "Beta", {"alpha": alpha, "beta": beta} if unknown.is_default:
            return _Beta(0.0, 1.0, alpha, beta, unknown.size)
        case "Normal", {"mu": mu, "sigma": sigma} if unknown.is_default:
            return _Elliptical(np.full(unknown.size, mu), np.full(unknown.size, sigma), math.inf)
        case "MvStudentT", {"nu": nu, "mu": mu, "scale": scale} if unknown.is_default:
            return _Elliptical(np.array(mu), np.sqrt(np.diag(scale)), nu)
        case "Pareto", {"alpha": alpha, "m": least} if unknown.is_default:
            return _Pareto(alpha, least)
        case "Flat", _ if unknown.is_default and unknown.parameter == "coefficients":
            return _Flat()
        case "MvLogNormal", {"mu": mu, "cov": cov} if unknown.is_default:
            return _LogNormal(np.array(mu), np.array(cov), is_default=True)
        case "LogNormal", {"mu": float(mu), "sigma": float(sigma), **rest} if not rest:
            is_whole = support.low <= 0 and support.high == math.inf
            if math.isfinite(mu) and 0 < sigma < math.inf and is_whole:
                mean, covariance = np.full(unknown.size, mu), sigma**2 * np.eye(unknown.size)
                return _LogNormal(mean, covariance, is_default=unknown.is_default)
    from bayeskrig._priors.distributions.variables import compiled_density

    return compiled_density(unknown.prior, support, unknown.parameter, unknown.size)


def draw_prior(unknown: Unknown, count: int, rng: np.random.Generator) -> Array | None:
    """Draws of shape (count, size), or None if the prior is improper, joint or not known."""
    if unknown.prior == GIVEN:
        return None
    if isinstance(unknown.prior, Choice):
        return rng.choice(unknown.prior.values, (count, 1), p=unknown.prior.weights)
    return density_of(unknown).draw(count, rng) if unknown.is_proper else None
