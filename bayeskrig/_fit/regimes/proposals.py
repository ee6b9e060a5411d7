"""Ways to label the runs that are worth a closer look.

With the kernel held, a jump between the labels s explains the share (s'Py)²/(s'Ps·y'Py) of the
sum of squares, where P is the precision matrix less the trend. That is cheap to maximise.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._fit.regimes.sketch import Sketch, SketchData
from bayeskrig._numerics.jit import compiled

# One run by itself is an outlier, and could not be held out.
FEWEST_RUNS = 2
_DIRECTIONS, _ROUNDS = 48, 5
_STROKES, _WIDEST_BRUSH = 20, 60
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
    seeds = [np.zeros(values.size, bool), *_splits(np.array([values, residuals]), *terms)[1]]
    seeds += _planes(sketch.scaled, lambda keys: _splits(keys, *terms), _DIRECTIONS, rng)
    neighbourhoods, found = _neighbourhoods(sketch), []
    for seed in {labels.tobytes(): labels for labels in seeds}.values():
        # A plane's own labels count too, as their boundary is likelier than the links say.
        found += [_brush(seed, *neighbourhoods, strokes, *terms) for strokes in (0, _STROKES)]
    return found


def nearby(sketch: Sketch, labels: Mask) -> Mask:
    """These labels, improved under the kernel of a sketch without a jump."""
    terms = sketch.precision, sketch.weights / math.sqrt(sketch.squares), float(sketch.df)
    return _brush(labels, *_neighbourhoods(sketch), _STROKES, *terms)[1]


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

    return _planes(sketch.scaled, splits, _DIRECTIONS // 8, rng)[0]


def _planes(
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


def _neighbourhoods(sketch: Sketch) -> tuple[Indices, Array]:
    """The runs nearest to each, itself first, and what it costs to part each pair of runs."""
    points = sketch.scaled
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
