"""Continuous priors in unconstrained coordinates. Arrays have a row per draw."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._model.parameters import Unknown
from bayeskrig._model.problem import Problem
from bayeskrig._priors import Choice, Prior


class Density(Protocol):
    def evaluate(self, coordinates: Array, /) -> Sequence[Array]:
        """The values, their log density, and the log Jacobian of the change of coordinates."""

    def coordinates(self, values: Array, /) -> Array: ...

    def draw(self, count: int, rng: np.random.Generator, /) -> Array: ...


class _DefaultLogNormal:
    """A default prior, in NumPy so that a default fit does not wait for PyMC to load.

    It is stated on the logarithm, so that is where a posterior mode is taken: no Jacobian is due.
    """

    def __init__(self, prior: Prior, size: int):
        self._mean = np.broadcast_to(prior.arguments["mu"], size)
        self._sd = prior.arguments["sigma"]
        self._constant = -size * math.log(self._sd * math.sqrt(2 * math.pi))

    def evaluate(self, coordinates: Array) -> Sequence[Array]:
        squares = np.square((coordinates - self._mean) / self._sd).sum(axis=1)
        values = np.exp(np.minimum(coordinates, 700))
        return values, self._constant - squares / 2, np.zeros(len(coordinates))

    def coordinates(self, values: Array) -> Array:
        return np.log(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.lognormal(self._mean, self._sd, (count, self._mean.size))


def density_of(unknown: Unknown) -> Density:
    assert isinstance(unknown.prior, Prior)
    if _is_scaled(unknown):
        return _DefaultLogNormal(unknown.prior, unknown.size)
    from bayeskrig._inference.distributions import compiled_density

    return compiled_density(unknown.parameter, unknown.prior, unknown.size)


def draw_prior(unknown: Unknown, count: int, rng: np.random.Generator) -> Array | None:
    """Draws of shape (count, size), or None if the prior is improper."""
    if isinstance(unknown.prior, Choice):
        return rng.choice(unknown.prior.values, (count, 1), p=unknown.prior.weights)
    if unknown.prior.distribution in ("Flat", "HalfFlat"):
        return None
    return density_of(unknown).draw(count, rng)


def default_log_prior(problem: Problem, theta: Array) -> Array:
    """The log density, up to a term free of the data, of the priors that are scaled to the data."""
    total = np.zeros(len(theta))
    for unknown in filter(_is_scaled, problem.parameters.unknowns):
        density = density_of(unknown)
        total += density.evaluate(density.coordinates(theta[:, unknown.place]))[1]
    return total


def _is_scaled(unknown: Unknown) -> bool:
    return unknown.is_default and getattr(unknown.prior, "distribution", None) == "LogNormal"
