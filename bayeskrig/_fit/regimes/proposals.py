"""Ways to label the runs that are worth a closer look.

With the kernel held, a jump between the labels s explains the share (s'Py)²/(s'Ps·y'Py) of the
sum of squares, where P is the precision matrix less the trend. That is cheap to maximise.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._fit.regimes.sketch import Sketch, SketchData
from bayeskrig._numerics.jit import compiled

# One run by itself is an outlier, and could not be held out.
FEWEST_RUNS = 2
_DIRECTIONS, _ROUNDS, _SEEDS, _SWEEPS = 48, 5, 6, 40
# Minus the log probability of some labels is about this times the sum, over the runs, of the share
# of their neighbours that are in the other regime.
_RAGGED = 1.4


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
    points, values = sketch.data.points, sketch.data.values
    terms = sketch.precision, sketch.weights / math.sqrt(sketch.squares), float(sketch.df)
    plane = np.c_[sketch.data.basis, points]
    residuals = values - plane @ np.linalg.lstsq(plane, values)[0]
    splits = _splits(np.vstack([values, residuals, points.T]), *terms)
    seeds = [splits[1][0], splits[1][1], splits[1][2 + splits[0][2:].argmax()]]
    if points.shape[1] > 1:
        seeds += _planes(points, terms, rng)
    links, found = _links(points), []
    for seed in seeds:
        noise = rng.exponential(size=(_SWEEPS, len(seed)))
        # With no sweep this only scores the seed, whose plane may be better than it looks.
        found += [_anneal(seed, links, own, *terms) for own in (noise[:0], noise)]
    return found


def _planes(
    points: Array, terms: tuple[Array, Array, float], rng: np.random.Generator
) -> list[Mask]:
    """The best splits by a plane, whose direction is refined at random."""
    d = points.shape[1]
    best = np.eye(d)
    directions = np.vstack([best, rng.standard_normal((_DIRECTIONS, d))])
    for round_ in range(_ROUNDS):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        gains, labels = _splits(directions @ points.T, *terms)
        order = np.argsort(-gains, kind="stable")[: _SEEDS // 2]
        best = directions[order]
        # A boundary often involves few inputs, so most steps move only some.
        steps = rng.standard_normal((_DIRECTIONS, d)) * (rng.random((_DIRECTIONS, d)) < 2 / d)
        moved = best[rng.integers(len(best), size=_DIRECTIONS)] + 0.5 * 0.65**round_ * steps
        directions = np.vstack([best, moved])
    return list(labels[order])


def _links(points: Array) -> Array:
    """What it costs for each pair of runs to be in different regimes."""
    count = min(2 + 2 * points.shape[1], 8, len(points) - 1)
    nearest = np.argsort(cdist(points, points), axis=1)[:, 1 : count + 1]
    links = np.zeros((len(points), len(points)))
    np.put_along_axis(links, nearest, _RAGGED / count, axis=1)
    return links + links.T


def _splits(keys: Array, precision: Array, weights: Array, df: float) -> tuple[Array, Mask]:
    """For each row of keys, the gain and the labels of the best threshold."""
    orders = np.argsort(keys, axis=1, kind="stable")
    gains, limits = _scan(keys, orders, precision, weights, df)
    return gains, keys > limits[:, None]


@compiled
def _gain(pull: float, size: float, df: float) -> float:
    """That in the log likelihood, from s'Py and s'Ps, with the jump's size integrated out."""
    if size < 1e-9:
        return -1e9
    return -0.5 * df * math.log(max(1 - pull**2 / size, 1e-12))


@compiled
def _scan(
    keys: Array, orders: Indices, precision: Array, weights: Array, df: float
) -> tuple[Array, Array]:
    count = len(weights)
    gains, limits = np.full(len(keys), -np.inf), np.zeros(len(keys))
    for row in range(len(keys)):
        order, key, sums = orders[row], keys[row], np.zeros(count)
        pull = size = 0.0
        for place in range(count - FEWEST_RUNS):
            i = order[place]
            pull, size = pull + weights[i], size + 2 * sums[i] + precision[i, i]
            for j in range(count):
                sums[j] += precision[i, j]
            if place + 1 < FEWEST_RUNS or key[order[place + 1]] <= key[i] + 1e-12:
                continue
            gain = _gain(pull, size, df)
            if gain > gains[row]:
                gains[row], limits[row] = gain, key[i]
    return gains, limits


@compiled
def _anneal(
    start: Mask, links: Array, noise: Array, precision: Array, weights: Array, df: float
) -> tuple[float, Mask]:
    """Flips one label at a time, ever less often for the worse. Returns the best that it saw."""
    count, labels = len(start), start.copy()
    sums, against, pull, size, cost, members = np.zeros(count), np.zeros(count), 0.0, 0.0, 0.0, 0
    for i in range(count):
        for j in range(count):
            sums[i] += precision[i, j] * labels[j]
            against[i] += links[i, j] * (1 - 2 * labels[j])
            cost += links[i, j] * (labels[i] and not labels[j])
        if labels[i]:
            pull, size, members = pull + weights[i], size + sums[i], members + 1
    now = _gain(pull, size, df) - cost
    best, best_labels = now, labels.copy()
    for sweep in range(len(noise)):
        heat = 1.2 * (1 - sweep / len(noise))
        for i in range(count):
            sign = 1 - 2 * labels[i]
            if not FEWEST_RUNS <= members + sign <= count - FEWEST_RUNS:
                continue
            new_pull = pull + sign * weights[i]
            new_size = size + 2 * sign * sums[i] + precision[i, i]
            new = _gain(new_pull, new_size, df) - cost - sign * against[i]
            if new < now - heat * noise[sweep, i]:
                continue
            now, pull, size, cost = new, new_pull, new_size, cost + sign * against[i]
            labels[i], members = not labels[i], members + sign
            for j in range(count):
                sums[j] += sign * precision[i, j]
                against[j] -= 2 * sign * links[i, j]
            if now > best + 1e-9:
                best, best_labels = now, labels.copy()
    return best, best_labels
