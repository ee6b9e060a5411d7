"""Uniform points in a region of the unit cube that is known only by a test."""

import math
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from bayeskrig._base.arrays import Array

# From points to how far each is from the region: 0 inside, and infinite if there is no telling.
Violation = Callable[[Array], Array]

_BLOCK, _MOST_TRIED = 2**12, 2**20
_WALKERS, _MOST_HALVINGS = 512, 40


def fill(violation: Violation, count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Sobol' points that fall inside or, if too few do, the ends of random walks inside."""
    engine, inside, tried = qmc.Sobol(dimension, rng=rng), np.zeros((0, dimension)), 0
    while len(inside) < count and tried < max(_MOST_TRIED, count):
        block = engine.random(tried or max(_BLOCK, 2 ** math.ceil(math.log2(count))))
        misses, tried = violation(block), tried + len(block)
        inside = np.vstack([inside, block[misses <= 0]])
        if len(inside) < count and len(inside) * _MOST_TRIED < count * tried and _is_graded(misses):
            break
    if len(inside) >= count:
        return inside[:count]
    if len(inside) < _WALKERS // 2 and _is_graded(misses):
        inside = _close_in(violation, block[misses < np.inf][: max(_WALKERS, 4 * dimension)], rng)
    if len(inside) <= dimension:
        raise ValueError(
            "The domain is empty, or too thin to find: it fills less than a few millionths of its "
            "bounds for where= or a polygon, or a million millionth for constraints. Check the "
            "conditions, or narrow the bounds. For an equality, leave one input out."
        )
    walkers = np.resize(inside, (max(count, _WALKERS), dimension))
    return _walk(violation, 0.0, walkers, 50 + 25 * dimension, rng)[:count]


def _is_graded(misses: Array) -> bool:
    """Whether many points say how far outside they are, which shows the way in."""
    return np.isfinite(misses).sum() >= _WALKERS


def _close_in(violation: Violation, walkers: Array, rng: np.random.Generator) -> Array:
    """Halve the set of near misses again and again, until half is inside or hope is lost."""
    for _ in range(_MOST_HALVINGS):
        misses = violation(walkers)
        kept = walkers[misses <= (level := float(np.median(misses)))]
        if level <= 0:
            return kept
        walkers = _walk(violation, level, np.resize(kept, walkers.shape), 10, rng)
    return walkers[:0]


def _walk(
    violation: Violation, level: float, walkers: Array, steps: int, rng: np.random.Generator
) -> Array:
    """Metropolis steps along the differences between walkers, which follow the region's shape."""
    count, dimension = walkers.shape
    # A square root of their covariance, by QR, since a thin direction squared is lost to rounding.
    shape = np.linalg.qr(walkers - walkers.mean(axis=0)).R / math.sqrt(count)
    for _ in range(steps):
        moves = walkers[rng.permutation(count)] - walkers[rng.permutation(count)]
        moves += 0.2 * rng.standard_normal((count, len(shape))) @ shape
        # A whole difference can carry a walker from one piece of the region to another.
        sizes = np.exp(rng.uniform(-math.log(4 * dimension), 0.3, (count, 1))).clip(max=1)
        proposed = walkers + sizes * moves
        rows = np.flatnonzero(((proposed >= 0) & (proposed <= 1)).all(axis=1))
        rows = rows[violation(proposed[rows]) <= level]
        walkers[rows] = proposed[rows]
    return walkers
