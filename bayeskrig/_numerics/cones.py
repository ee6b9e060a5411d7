"""A standard normal vector w, given that it lies in the cone where `walls @ w` is positive."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bayeskrig._base.arrays import Array
from bayeskrig._numerics.jit import compiled, compiled_sum

# A cone that is narrower than this angle counts as empty.
_NARROWEST = 1e-7
# The variance by which expectation propagation blurs each wall, to keep its digits.
_BLUR = 1e-11
_MOST_SWEEPS, _TOLERANCE = 30, 0.01
_WARM_UP, _THINNING = 20, 3


class ConeApproximation(NamedTuple):
    """The normal law that is closest to that of w, and the log probability of the cone.

    `held_out` is the probability that w is on the right side of each wall, given the others.
    """

    log_mass: float
    mean: Array
    covariance: Array
    held_out: Array


def axis_of(walls: Array) -> Array | None:
    """The direction that is farthest from every wall, or None if the cone is empty."""
    # This is Lawson and Hanson's least distance problem.
    system, last = np.vstack([walls.T, np.ones(len(walls))]), np.zeros(walls.shape[1] + 1)
    last[-1] = 1.0
    try:
        direction = walls.T @ nnls(system, last, maxiter=30 * len(walls))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    length = np.linalg.norm(direction)
    if length < _NARROWEST or (walls @ direction).min() <= 0:
        return None
    return direction / length


def approximate(walls: Array) -> ConeApproximation:
    """By expectation propagation. The cone must not be empty."""
    return ConeApproximation(*_propagate(np.ascontiguousarray(walls)))


def draw_within(walls: Array, count: int, rng: np.random.Generator) -> Array:
    """(draw, coordinate), by a Markov chain whose target is exact. The cone must not be empty.

    The chain moves along the principal axes of the approximation, so a thin cone does not slow it.
    """
    start = axis_of(walls)
    assert start is not None
    axes = np.linalg.eigh(approximate(walls).covariance)[1]
    uniforms = 1 - rng.random((_WARM_UP + _THINNING * count, start.size, 2))
    radii = np.sqrt(rng.chisquare(start.size, len(uniforms)))
    chain = _slice(np.ascontiguousarray((walls @ axes).T), start @ axes, uniforms, radii)
    return chain[_WARM_UP::_THINNING] @ axes.T


@compiled
def _tail(z: float) -> tuple[float, float]:
    """log Φ(z) and its slope."""
    log_density = -0.5 * z * z - 0.5 * math.log(2 * math.pi)
    if z < -30:
        slope = -z - 1 / z + 2 / z**3
        return log_density - math.log(slope), slope
    log_mass = math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    return log_mass, math.exp(log_density - log_mass)


@compiled_sum
def _propagate(walls: Array) -> tuple[float, Array, Array, Array]:
    count, size = walls.shape
    mean, covariance, column = np.zeros(size), np.eye(size), np.zeros(size)
    precisions, shifts, held_out = np.zeros(count), np.zeros(count), np.zeros(count)
    constants, log_det = np.zeros(count), 0.0
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for i in range(count):
            wall, centre, variance = walls[i], 0.0, 0.0
            for j in range(size):
                total = 0.0
                for k in range(size):
                    total += covariance[j, k] * wall[k]
                column[j] = total
                centre += mean[j] * wall[j]
                variance += total * wall[j]
            if variance <= 0 or variance * precisions[i] >= 1:
                continue
            free_variance = variance / (1 - variance * precisions[i])
            free_centre = free_variance * (centre / variance - shifts[i])
            sd = math.sqrt(free_variance + _BLUR)
            log_mass, slope = _tail(free_centre / sd)
            new_centre = free_centre + free_variance * slope / sd
            lost = free_variance / sd**2 * slope * (slope + free_centre / sd)
            new_variance = free_variance * max(1 - lost, 1e-6)
            precisions[i] = 1 / new_variance - 1 / free_variance
            shifts[i] = new_centre / new_variance - free_centre / free_variance
            held_out[i] = math.exp(log_mass)
            constants[i] = log_mass + 0.5 * (
                math.log(free_variance / new_variance)
                + free_centre**2 / free_variance
                - new_centre**2 / new_variance
            )
            step = abs(new_centre - centre) / math.sqrt(variance) + abs(new_variance / variance - 1)
            change = max(change, step)
            if step < 1e-9:
                continue
            log_det += math.log(new_variance / variance)
            shrinkage = (variance - new_variance) / variance**2
            for j in range(size):
                mean[j] += column[j] * (new_centre - centre) / variance
                for k in range(size):
                    covariance[j, k] -= shrinkage * column[j] * column[k]
        if change < _TOLERANCE:
            break
    squares = 0.0
    for i in range(count):
        squares += shifts[i] * np.sum(walls[i] * mean)
    return constants.sum() + 0.5 * (log_det + squares), mean, covariance, held_out


@compiled_sum
def _slice(columns: Array, start: Array, uniforms: Array, radii: Array) -> Array:
    """Each sweep redraws the length, which no wall limits, and then each coordinate in turn."""
    size, count = columns.shape
    point, chain, gaps = start.copy(), np.empty((len(radii), size)), np.zeros(count)
    for sweep in range(len(radii)):
        point *= radii[sweep] / math.sqrt(np.sum(point**2))
        gaps[:] = 0.0
        for j in range(size):
            for i in range(count):
                gaps[i] += columns[j, i] * point[j]
        for j in range(size):
            reach = math.sqrt(point[j] ** 2 - 2 * math.log(uniforms[sweep, j, 0]))
            low, high = -reach - point[j], reach - point[j]
            for i in range(count):
                rate, gap = columns[j, i], max(gaps[i], 0.0)
                if gap + rate * low < 0:
                    low = -gap / rate
                if gap + rate * high < 0:
                    high = -gap / rate
            step = low + (high - low) * uniforms[sweep, j, 1]
            point[j] += step
            for i in range(count):
                gaps[i] += columns[j, i] * step
        chain[sweep] = point
    return chain
