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


def thinned(weights: Array, count: int) -> tuple[Indices, Array]:
    """At most `count` of the indices, with weights that stand for all of them."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    chosen, repeats = np.unique(spread_over(weights, count), return_counts=True)
    return chosen, repeats / count


def seed_from(rng: Seed) -> int:
    """One integer that reproduces a fit, whatever kind of seed it was given."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number that is 0 or more, a NumPy Generator or None; got {rng!r}."
        ) from None
