"""Array types, and the few helpers that every layer uses."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Always float64, but NumPy's own annotations lose track of that.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# Numbers in one temporary array: few enough to stay in the processor's cache.
CHUNK = 2**17


def chunks(rows: int, width: int) -> Iterator[slice]:
    """Slices that cover `rows` rows of `width` numbers each, a cacheful at a time."""
    step = max(CHUNK // max(width, 1), 256)
    return (slice(start, start + step) for start in range(0, rows, step))


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_count(weights: Array) -> float:
    """Kish's number of equally weighted draws that these weights are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))


def spread_over(weights: Array, count: int, offset: float = 0.5) -> Indices:
    """`count` indices, in order, each appearing in proportion to its weight."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1], side="right")


def weighted_quantiles(values: Array, weights: Array, levels: Any) -> Array:
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")
