"""Sums and products over the axes, for each pair of points, and their adjoints.

Points are stored by axis, shape (d, n). A loop takes `targets` and `points`, and has a flat array
with an entry for each pair, target after target. Given `within`, the targets are the points, and
each is paired only with those after it, so that the array is a packed matrix.
"""

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.compiled import exp_minus
from bayeskrig._kernels.lanes import WIDTH, Lanes, at_most, entry, full, load, store
from bayeskrig._numerics.jit import compiled

# Where either of these is reached the correlation is 0, and a polynomial might overflow.
_FAR = 1e3
_LARGEST_POLYNOMIAL = 1e150


@compiled
def squared_distances(targets: Array, points: Array, within: bool, weights: Array) -> Array:
    """Σ weights·Δ²."""
    (d, n), m, padded = points.shape, targets.shape[1], _padded(points)
    out, start = np.empty(n * (n - 1) // 2 if within else m * n), 0
    for j in range(m):
        first = j + 1 if within else 0
        # Two sets of lanes, so that an addition need not wait for the one before it.
        for i in range(first, n, 2 * WIDTH):
            near = far = full(0.0)
            for k in range(d):
                origin, weight = entry(targets, (k, j)), entry(weights, k)
                gap = load(padded, (k, i), WIDTH) - origin
                near = near + weight * (gap * gap)
                gap = load(padded, (k, i + WIDTH), WIDTH) - origin
                far = far + weight * (gap * gap)
            store(out, start + i - first, n - i, near)
            store(out, start + i - first + WIDTH, n - i - WIDTH, far)
        start += n - first
    return out


@compiled
def weighted_squares(targets: Array, points: Array, within: bool, weights: Array) -> Array:
    """For each axis, the sum over the pairs of weights·Δ²."""
    (d, n), padded = points.shape, _padded(points)
    sums, start = np.zeros((d, WIDTH)), 0
    for j in range(targets.shape[1]):
        first = j + 1 if within else 0
        for i in range(first, n, 2 * WIDTH):
            near = load(weights, start + i - first, n - i)
            far = load(weights, start + i - first + WIDTH, n - i - WIDTH)
            for k in range(d):
                origin, total = entry(targets, (k, j)), load(sums, (k, 0), WIDTH)
                gap = load(padded, (k, i), WIDTH) - origin
                total = total + near * (gap * gap)
                gap = load(padded, (k, i + WIDTH), WIDTH) - origin
                store(sums, (k, 0), WIDTH, total + far * (gap * gap))
        start += n - first
    return _row_sums(sums)


@compiled
def pulls(points: Array, weights: Array) -> Array:
    """For each axis and point, the sum over the other points of weights·Δ. Weights are packed."""
    (d, n), start = points.shape, 0
    sums = np.zeros((d, n))
    for j in range(n):
        row = weights[start : start + n - j - 1]
        for k in range(d):
            others, theirs, total = points[k, j + 1 :], sums[k, j + 1 :], 0.0
            for i in range(row.size):
                pull = row[i] * (points[k, j] - others[i])
                theirs[i] -= pull
                total += pull
            sums[k, j] += total
        start += row.size
    return sums


@compiled
def product(
    targets: Array, points: Array, within: bool, rates: Array, linear: float, square: float
) -> Array:
    """Π (1 + linear·t + square·t²)·exp(-t) at t = rates·|Δ|, with one exponential for all axes."""
    (d, n), m, padded = points.shape, targets.shape[1], _padded(points)
    out, start = np.empty(n * (n - 1) // 2 if within else m * n), 0
    exponents = np.empty(n + WIDTH)
    for j in range(m):
        first = j + 1 if within else 0
        for i in range(first, n, WIDTH):
            exponent, polynomial = full(0.0), full(1.0)
            for k in range(d):
                t = _scaled(load(padded, (k, i), WIDTH) - entry(targets, (k, j)), entry(rates, k))
                exponent = exponent + t
                polynomial = polynomial * (1.0 + t * (linear + t * square))
            store(exponents, i - first, WIDTH, exponent)
            store(out, start + i - first, n - i, at_most(polynomial, _LARGEST_POLYNOMIAL))
        row = out[start : start + n - first]
        for i in range(row.size):
            row[i] *= exp_minus(exponents[i])
        start += row.size
    return out


@compiled
def product_slopes(
    points: Array, weights: Array, rates: Array, linear: float, square: float
) -> Array:
    """For each axis, the slope of Σ weights·`product` in the log of 1/rate. The weights are packed.

    A pass up the axes gathers the factors before each one, and a pass down those after it.
    """
    (d, n), padded = points.shape, _padded(points)
    sums, start = np.zeros((d, WIDTH)), 0
    polynomials, slopes, decays = np.empty((d, WIDTH)), np.empty((d, WIDTH)), np.empty(WIDTH)
    for j in range(n):
        for i in range(j + 1, n, WIDTH):
            exponent, before = full(0.0), full(1.0)
            for k in range(d):
                t = _scaled(load(padded, (k, i), WIDTH) - entry(points, (k, j)), entry(rates, k))
                polynomial = 1.0 + t * (linear + t * square)
                slope = t * ((1.0 - linear) + t * ((linear - 2 * square) + t * square))
                store(polynomials, (k, 0), WIDTH, polynomial)
                store(slopes, (k, 0), WIDTH, before * slope)
                exponent, before = exponent + t, at_most(before * polynomial, _LARGEST_POLYNOMIAL)
            store(decays, 0, WIDTH, exponent)
            for lane in range(decays.size):
                decays[lane] = exp_minus(decays[lane])
            after = load(weights, start + i - j - 1, n - i) * load(decays, 0, WIDTH)
            for k in range(d - 1, -1, -1):
                term = after * load(slopes, (k, 0), WIDTH)
                store(sums, (k, 0), WIDTH, load(sums, (k, 0), WIDTH) + term)
                after = after * load(polynomials, (k, 0), WIDTH)
        start += n - j - 1
    return _row_sums(sums)


@compiled
def _scaled(gap: Lanes, rate: float) -> Lanes:
    return at_most(rate * abs(gap), _FAR)


@compiled
def _padded(points: Array) -> Array:
    """With copies of the last point after it, so that loads need not stop at the end of a row."""
    d, n = points.shape
    padded = np.empty((d, n + 2 * WIDTH))
    for k in range(d):
        for i in range(n):
            padded[k, i] = points[k, i]
        for i in range(n, n + 2 * WIDTH if n else 0):
            padded[k, i] = points[k, n - 1]
    return padded


@compiled
def _row_sums(matrix: Array) -> Array:
    sums = np.zeros(len(matrix))
    for k in range(len(matrix)):
        for lane in range(WIDTH):
            sums[k] += matrix[k, lane]
    return sums
