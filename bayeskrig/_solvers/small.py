"""The likelihood and its gradient in one compiled call, for a lone Matérn kernel on few rows.

A hierarchical model has many small parts, where the general route spends nearly all its time in
Python. The notation is that of `solution`, and a test holds the two routes equal.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.compiled import (
    LEAST_SQUARE,
    decay,
    polynomial_decay,
    polynomial_decay_slope,
)
from bayeskrig._numerics.jit import compiled
from bayeskrig._solvers import tiles
from bayeskrig._solvers.solver import JITTER, MOST_JITTER, orthogonalise, subtract_gram

# The place in a point of something that it does not hold.
ABSENT = -1


class SmallSystem(NamedTuple):
    """All that does not change from one point to the next. A point is θ, then any mean.

    `gaps` has a row for each range, with the squared distance of every pair along its axes. Each
    state has a row of `profiles`: the rate, linear and square of `polynomial_decay`, or zeros for
    the Gaussian. The flat `basis` is integrated out, and the `terms` have their coefficients in θ.
    If σ² is integrated out, `df` and `squares` include its prior's.
    """

    gaps: Array
    profiles: Array
    log_weights: Array
    response: Array
    known_noise: Array
    basis: Array
    terms: Array
    low: Array
    high: Array
    range_at: int
    nugget_at: int
    variance_at: int
    coefficients_at: int
    mean_at: int
    is_ratio: bool
    df: float
    squares: float
    constant: float


@compiled
def small_likelihood(point: Array, system: SmallSystem) -> tuple[float, Array]:
    """The log likelihood summed over the states, and its gradient."""
    total, gradient = -np.inf, np.zeros(point.size)
    for k in range(point.size):
        if not system.low[k] <= point[k] <= system.high[k]:
            return total, gradient
    for state in range(len(system.profiles)):
        value, own = _in_state(point, system, system.profiles[state])
        value += system.log_weights[state]
        if value > -np.inf:
            total = np.logaddexp(total, value)
            share = math.exp(value - total)
            for k in range(point.size):
                gradient[k] += share * (own[k] - gradient[k])
    return total, gradient


@compiled
def _in_state(point: Array, system: SmallSystem, profile: Array) -> tuple[float, Array]:
    n, gradient = system.response.size, np.zeros(point.size)
    sigma2 = 1.0 if system.variance_at == ABSENT else point[system.variance_at]
    # The nugget over σ² is its parameter times this.
    unit = 1.0 if system.is_ratio else 1 / sigma2
    nugget = unit * point[system.nugget_at]
    correlations, slopes = _correlations(point, system, profile)
    factor, jitter = np.empty((n, n)), JITTER
    while not _factorise(correlations, system.known_noise, sigma2, nugget + jitter, factor):
        jitter *= 10
        if jitter > MOST_JITTER:
            return -np.inf, gradient

    rows = _rows(point, system)
    tiles.substitute(factor, rows)
    pivots, triangle = np.empty(n), np.zeros((len(rows), len(rows)))
    for i in range(n):
        pivots[i] = factor[i, i]
    log_det, log_det_trend, squares = orthogonalise(pivots, rows, triangle)
    squares += system.squares
    if system.variance_at == ABSENT:
        scale, deviance = squares / system.df, system.df * math.log(squares)
    else:
        scale, deviance = sigma2, system.df * math.log(sigma2) + squares / sigma2

    # P - aa'/σ², which is the derivative in K of -2 times the log likelihood.
    tiles.substitute_back(factor, rows)
    sensitivity = tiles.gram(tiles.inverse_root(factor))
    subtract_gram(sensitivity, rows, 1 / scale)
    _by_ranges(point, system, sensitivity, slopes, gradient)
    by_sigma2 = (system.df - squares / scale) / scale
    for i in range(n):
        gradient[system.nugget_at] -= sensitivity[i, i] * unit / 2
        shrinking = system.known_noise[i] / sigma2 + (0.0 if system.is_ratio else nugget)
        by_sigma2 -= sensitivity[i, i] * shrinking / sigma2
        for k in range(len(system.terms)):
            gradient[system.coefficients_at + k] += system.terms[k, i] * rows[-1, i] / scale
        if system.mean_at != ABSENT:
            gradient[system.mean_at + i] = rows[-1, i] / scale
    if system.variance_at != ABSENT:
        gradient[system.variance_at] = -by_sigma2 / 2
    return system.constant - (deviance + log_det + log_det_trend) / 2, gradient


@compiled
def _correlations(point: Array, system: SmallSystem, profile: Array) -> tuple[Array, Array]:
    """ρ of each pair, and its derivative in u²."""
    values = np.full(system.gaps.shape[1], LEAST_SQUARE)
    for axis in range(len(system.gaps)):
        inverse = point[system.range_at + axis] ** -2.0
        for pair in range(values.size):
            values[pair] += inverse * system.gaps[axis, pair]
    if profile[0] == 0:
        decay(values, 0.5)
        slopes = np.empty(values.size)
        for pair in range(values.size):
            slopes[pair] = -0.5 * values[pair]
    else:
        slopes = polynomial_decay_slope(values, profile[0], profile[1], profile[2])
        polynomial_decay(values, profile[0], profile[1], profile[2])
    return values, slopes


@compiled
def _factorise(packed: Array, known: Array, sigma2: float, added: float, matrix: Array) -> bool:
    pair = 0
    for i in range(known.size):
        matrix[i, i] = 1.0 + added + known[i] / sigma2
        for j in range(i + 1, known.size):
            matrix[i, j] = packed[pair]
            pair += 1
    return tiles.cholesky(matrix)


@compiled
def _rows(point: Array, system: SmallSystem) -> Array:
    """[F y], where y is less all of its mean that the point holds."""
    rows = np.empty((len(system.basis) + 1, system.response.size))
    for i in range(system.response.size):
        for k in range(len(system.basis)):
            rows[k, i] = system.basis[k, i]
        rows[-1, i] = system.response[i]
        for k in range(len(system.terms)):
            rows[-1, i] -= point[system.coefficients_at + k] * system.terms[k, i]
        if system.mean_at != ABSENT:
            rows[-1, i] -= point[system.mean_at + i]
    return rows


@compiled
def _by_ranges(
    point: Array, system: SmallSystem, sensitivity: Array, slopes: Array, gradient: Array
) -> None:
    for axis in range(len(system.gaps)):
        pair, total = 0, 0.0
        for i in range(len(sensitivity)):
            for j in range(i + 1, len(sensitivity)):
                total += sensitivity[i, j] * slopes[pair] * system.gaps[axis, pair]
                pair += 1
        gradient[system.range_at + axis] = 2 * total / point[system.range_at + axis] ** 3
