"""What each method finds, and the standard errors of those that maximise the likelihood."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayeskrig._analyses.inverse.hidden.population import Error, Population, precision
from bayeskrig._base.arrays import Array
from bayeskrig._numerics.diagnostics import Diagnostics


@dataclass(frozen=True)
class HiddenEstimate:
    """`scalars` is (chain, draw, scalar), in the order of `labels`. `x` is (draw, row, input).

    A posterior has `diagnostics`. An estimate has one draw, and its `errors`.
    """

    scalars: Array
    x: Array
    converged: bool
    warnings: list[str]
    diagnostics: Diagnostics | None = None
    errors: Array | None = None


def labels(population: Population) -> list[str]:
    names, noisy = population.names, np.array(population.data.outputs)[population.has_unknown_noise]
    return [
        *(f"{kind}[{name}]" for kind in ("mean", "sd") for name in names),
        *(f"correlation[{a}, {b}]" for a, b in combinations(names, 2)),
        *(f"noise_sd[{name}]" for name in noisy),
    ]


def scalars(population: Population, mean: Array, covariance: Array, noise: Array) -> Array:
    """The parameters in the user's units, along the last axis."""
    sd, (i, j) = np.sqrt(np.einsum("...ii->...i", covariance)), np.triu_indices(population.q, 1)
    parts = population.low + population.width * mean, population.width * sd
    correlations = covariance[..., i, j] / (sd[..., i] * sd[..., j])
    noise_sd = np.sqrt(noise[..., population.has_unknown_noise])
    return np.concatenate([*parts, correlations, noise_sd], axis=-1)


def standard_errors(
    population: Population, J: Array, covariance: Array, noise: Array, error: Error
) -> Array:
    """Of the `scalars`, from Fisher's information in the model with these Jacobians."""
    q, sd, unit = population.q, np.sqrt(covariance.diagonal()), np.eye(population.q)
    inverse = precision(J, covariance, population.weights(error.own + noise))
    design = np.concatenate([J, error.loadings], axis=2)
    information = np.tensordot(design, inverse @ design, ((0, 1), (0, 1)))
    information[q:, q:] += np.eye(len(information) - q)
    of_means = population.width * _errors(information)[:q]

    # How each row's covariance changes with each sd, correlation and noise sd.
    halves = [np.outer(unit[k], covariance[k]) / (sd * population.width)[k] for k in range(q)]
    halves += [np.outer(sd * unit[i], sd * unit[j]) for i, j in combinations(range(q), 2)]
    changes = [J @ (half + half.T) @ J.mT for half in halves]
    for own in 2 * np.diag(np.sqrt(noise))[population.has_unknown_noise]:
        changes.append(np.broadcast_to(np.diag(own), inverse.shape))
    scaled = precision(J, covariance, population.weights(error.variance + noise)) @ changes
    return np.r_[of_means, _errors(np.einsum("anij,bnji->ab", scaled, scaled) / 2)]


def _errors(information: Array) -> Array:
    """Huge, rather than undefined, for what the data do not determine."""
    unit = np.sqrt(np.maximum(information.diagonal(), 1e-200))
    scaled = information / np.outer(unit, unit) + 1e-10 * np.eye(unit.size)
    return np.sqrt(np.abs(np.linalg.inv(scaled).diagonal())) / unit
