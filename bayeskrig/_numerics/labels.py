"""Ways to part some rows in two, so that a jump between the parts explains much of their values.

With the kernel held, a jump between the labels s explains the share (s'Py)²/(s'Ps·y'Py) of the
sum of squares, where P is the precision matrix less the trend. That is cheap to maximise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._numerics.jit import compiled

# One run by itself is an outlier, and could not be held out.
FEWEST_RUNS = 2
DIRECTIONS, _ROUNDS = 48, 5
_STROKES, _WIDEST_BRUSH = 20, 60
# Minus the log probability of some labels is about this times the sum, over the runs, of the share
# of their neighbours that are in the other regime.
_RAGGED = 1.4


class HeldKernel(NamedTuple):
    """P, the `weights` Py/√(y'Py), and the degrees of freedom."""

    precision: Array
    weights: Array
    df: float


def likely_labels(
    points: Array, values: Array, basis: Array, held: HeldKernel, rng: np.random.Generator
) -> list[tuple[float, Mask]]:
    """Labels, each with a rough log Bayes factor. `basis` has a column for each term of a trend."""
    plane = np.c_[basis, points]
    residuals = values - plane @ np.linalg.lstsq(plane, values)[0]
    seeds = [np.zeros(values.size, bool), *_splits(np.array([values, residuals]), *held)[1]]
    seeds += best_planes(points, lambda keys: _splits(keys, *held), DIRECTIONS, rng)
    neighbourhoods, found = _neighbourhoods(points), []
    for seed in {labels.tobytes(): labels for labels in seeds}.values():
        # A plane's own labels count too, as their boundary is likelier than the links say.
        found += [_brush(seed, *neighbourhoods, strokes, *held) for strokes in (0, _STROKES)]
    return found


def improved_labels(points: Array, labels: Mask, held: HeldKernel) -> Mask:
    return _brush(labels, *_neighbourhoods(points), _STROKES, *held)[1]


def best_planes(
    points: Array,
    splits: Callable[[Array], tuple[Array, Mask]],
    count: int,
    rng: np.random.Generator,
) -> list[Mask]:
    """The best splits by a plane, whose direction is refined by `count` random steps at a time."""
    if (d := points.shape[1]) == 1:
        return list(splits(points.T.copy())[1])
    directions = np.vstack([np.eye(d), rng.standard_normal((count, d))])
    for round_ in range(_ROUNDS):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        gains, labels = splits(directions @ points.T)
        order = np.argsort(-gains, kind="stable")[: 1 + count // 20]
        # A boundary often involves few inputs, so most steps move only some.
        steps = rng.standard_normal((count, d)) * (rng.random((count, d)) < 2 / d)
        moved = directions[rng.choice(order, count)] + 0.5 * 0.65**round_ * steps
        directions = np.vstack([directions[order], moved])
    return list(labels[order])


def _neighbourhoods(points: Array) -> tuple[Indices, Array]:
    """The runs nearest to each, itself first, and what it costs to part each pair of runs."""
    nearest = np.argsort(cdist(points, points), axis=1, kind="stable")
    count = min(2 + 2 * points.shape[1], 8, len(points) - 1)
    links = np.zeros(nearest.shape)
    np.put_along_axis(links, nearest[:, 1 : count + 1], _RAGGED / count, axis=1)
    return nearest[:, : min(len(points) // 2, _WIDEST_BRUSH)].copy(), links + links.T


def _splits(keys: Array, precision: Array, weights: Array, df: float) -> tuple[Array, Mask]:
    """For each row of keys, the gain and the labels of the best threshold."""
    orders = np.argsort(keys, axis=1, kind="stable")
    gains, limits = _scan(keys, orders, precision, weights, df)
    return gains, keys > limits[:, None]


@compiled
def _gain(pull: float, size: float, df: float) -> float:
    """That in the log likelihood, from s'Py and s'Ps, at the likeliest size of the jump."""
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
def _brush(
    start: Mask,
    nearest: Indices,
    links: Array,
    strokes: int,
    precision: Array,
    weights: Array,
    df: float,
) -> tuple[float, Mask]:
    """Each stroke gives one label to the runs in a ball: whichever ball improves the score most.

    Under a smooth kernel, neighbours with the same wrong label cannot be put right one at a time.
    """
    count, labels = len(start), start.copy()
    flipped, best = np.zeros(count, np.int64), -np.inf
    for stroke in range(strokes + 1):
        sums, against = np.zeros(count), np.zeros(count)
        pull = size = cost = 0.0
        for i in range(count):
            for j in range(count):
                sums[i] += precision[i, j] * labels[j]
                against[i] += links[i, j] * (1 - 2 * labels[j])
                cost += links[i, j] * labels[i] * (1 - labels[j])
            pull += weights[i] * labels[i]
            size += sums[i] * labels[i]
        best, members, chosen = _gain(pull, size, df) - cost, labels.sum(), (-1, 0)
        if stroke == strokes:
            break
        for centre in range(count):
            sign, taken = 1 - 2 * labels[centre], 0
            new_pull, new_size, new_cost = pull, size, cost
            for radius in range(nearest.shape[1]):
                i = nearest[centre, radius]
                if labels[i] != labels[centre]:
                    continue
                new_pull += sign * weights[i]
                new_size += 2 * sign * sums[i] + precision[i, i]
                new_cost += sign * against[i]
                for k in range(taken):
                    new_size += 2 * precision[i, flipped[k]]
                    new_cost -= 2 * links[i, flipped[k]]
                flipped[taken] = i
                taken += 1
                score = _gain(new_pull, new_size, df) - new_cost
                is_even = FEWEST_RUNS <= members + sign * taken <= count - FEWEST_RUNS
                if is_even and score > best + 1e-9:
                    best, chosen = score, (centre, radius)
        if chosen[0] < 0:
            break
        labels[nearest[chosen[0], : chosen[1] + 1]] = not labels[chosen[0]]
    return best, labels
