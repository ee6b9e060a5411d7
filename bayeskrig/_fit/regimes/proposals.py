"""Ways to label the runs that are worth a closer look."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._fit.regimes.sketch import Sketch, SketchData
from bayeskrig._numerics.labels import (
    DIRECTIONS,
    FEWEST_RUNS,
    HeldKernel,
    best_planes,
    improved_labels,
    likely_labels,
)


def by_value(data: SketchData) -> Iterator[Mask]:
    """At the widest gap in the values, and above or below a value that several runs share."""
    ordered = np.sort(data.values)
    gaps = np.diff(ordered)[FEWEST_RUNS - 1 : 1 - FEWEST_RUNS]
    yield data.values > ordered[gaps.argmax() + FEWEST_RUNS - 1]
    levels, counts = np.unique(data.values, return_counts=True)
    if 2 < counts.max() <= ordered.size - FEWEST_RUNS:
        yield data.values != levels[counts.argmax()]


def by_likelihood(sketch: Sketch, rng: np.random.Generator) -> list[tuple[float, Mask]]:
    """Labels, each with a rough log Bayes factor, under the kernel of a sketch without a jump."""
    return likely_labels(sketch.scaled, sketch.data.values, sketch.data.basis, _held(sketch), rng)


def nearby(sketch: Sketch, labels: Mask) -> Mask:
    """These labels, improved under the kernel of a sketch without a jump."""
    return improved_labels(sketch.scaled, labels, _held(sketch))


def by_independence(sketch: Sketch, rng: np.random.Generator) -> Mask:
    """The best plane between two unrelated fields, whose difference may even change its sign."""
    values, count = sketch.data.values, len(sketch.scaled)
    matrix = sketch.data.correlations(sketch.scaled, sketch.scaled)[0] + 1 + 1e-7 * np.eye(count)
    matrix += math.exp(sketch.theta[-2]) * np.eye(count)
    # The last row of this matrix's factor is the whitened values.
    bordered = np.block([[matrix, values[:, None]], [values, 1e20]])
    sizes = np.arange(1, count + 1)

    def likelihoods(order: Indices) -> Array:
        """Of the first run in this order, of the first two, and so on."""
        rows = np.r_[order, count]
        factor = lapack.dpotrf(bordered[rows][:, rows], lower=True)[0]
        variances = (np.cumsum(factor[-1, :-1] ** 2) + 0.01) / sizes
        return -sizes / 2 * np.log(variances) - np.cumsum(np.log(factor.diagonal()[:-1]))

    def splits(keys: Array) -> tuple[Array, Mask]:
        gains, limits = np.empty((2, len(keys)))
        for row, key in enumerate(keys):
            order = np.argsort(key, kind="stable")
            totals = likelihoods(order)[:-1] + likelihoods(order[::-1])[-2::-1]
            place = totals[FEWEST_RUNS - 1 : 1 - FEWEST_RUNS].argmax() + FEWEST_RUNS - 1
            gains[row], limits[row] = totals[place], key[order[place]]
        return gains, keys > limits[:, None]

    return best_planes(sketch.scaled, splits, DIRECTIONS // 8, rng)[0]


def _held(sketch: Sketch) -> HeldKernel:
    weights = sketch.weights / math.sqrt(sketch.squares)
    return HeldKernel(sketch.precision, weights, float(sketch.df))
