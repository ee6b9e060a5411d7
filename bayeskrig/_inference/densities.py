"""Continuous priors in unconstrained coordinates. Arrays have a row per draw."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._model.parameters import Unknown
from bayeskrig._priors import Choice, Prior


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
        log_jacobian = coordinates.sum(axis=1) * (not self._is_default)
        values = np.exp(np.minimum(coordinates, 700))
        return values, self._constant - squares / 2 - log_jacobian, log_jacobian

    def coordinates(self, values: Array) -> Array:
        return np.log(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.exp(self._mean + rng.standard_normal((count, self._mean.size)) @ self._root.T)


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
    match unknown.prior.distribution, unknown.prior.arguments:
        case "MvLogNormal", {"mu": mu, "cov": cov} if unknown.is_default:
            return _LogNormal(np.array(mu), np.array(cov), is_default=True)
        case "LogNormal", {"mu": float(mu), "sigma": float(sigma), **rest} if not rest:
            if math.isfinite(mu) and 0 < sigma < math.inf and unknown.parameter != "power":
                mean, covariance = np.full(unknown.size, mu), sigma**2 * np.eye(unknown.size)
                return _LogNormal(mean, covariance, is_default=unknown.is_default)
    from bayeskrig._inference.distributions import compiled_density

    return compiled_density(unknown.parameter, unknown.prior, unknown.size)


def draw_prior(unknown: Unknown, count: int, rng: np.random.Generator) -> Array | None:
    """Draws of shape (count, size), or None if the prior is improper or joint."""
    if isinstance(unknown.prior, Choice):
        return rng.choice(unknown.prior.values, (count, 1), p=unknown.prior.weights)
    return density_of(unknown).draw(count, rng) if unknown.is_proper else None
