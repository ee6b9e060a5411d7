"""Sequential Monte Carlo for a normal law that is multiplied by a factor in each coordinate.

The coordinates are drawn one at a time, each from its normal law given those before it, times its
own factor. Particles are resampled when their weights grow uneven, so the error of the integral
grows only in proportion to the dimension.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._numerics.importance import log_sum
from bayeskrig._numerics.jit import compiled, compiled_sum

# Each coordinate is picked from so many candidates, which lie on a lattice with a random offset.
_CANDIDATES = 7
# The candidates are v·_WIDTH/(1 - v²) sds from the mean, for even steps of v from -1 to 1.
_WIDTH = 2.0
# The factors are tabulated at t·_BEND/(1 - |t|) sds from the mean, for even steps of t.
_BEND, _EDGE, _STEPS = 3.0, 0.96, 40
_PLACES = np.linspace(-_EDGE, _EDGE, _STEPS + 1)
_KNOTS = _BEND * _PLACES / (1 - np.abs(_PLACES))
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Particles(NamedTuple):
    """Weighted points, with a row each, and the logarithm of an unbiased estimate of the mass."""

    points: Array
    weights: Array
    log_mass: float


class Twisted(NamedTuple):
    """The law N(0, Λ⁻¹) times exp(Σ log_factor(x) - slopes·x + precisions·x²/2), within `bounds`.

    So each factor takes the place of a normal one that the law already holds. `root` is the upper
    Cholesky factor of Λ, and `sds` are the normal law's. `log_factor` maps an array of points.
    """

    root: Array
    sds: Array
    slopes: Array
    precisions: Array
    log_factor: Callable[[Array], Array]
    bounds: Array


def sample_particles(law: Twisted, count: int, rng: np.random.Generator) -> Particles:
    """A table of the factors guides the draws, and the last weights correct for its error."""
    table = law.log_factor(np.clip(_KNOTS[:, None] * law.sds, *law.bounds))
    table = np.ascontiguousarray(np.maximum(table, table.max(axis=0) - 1e6).T)
    chances = rng.random((law.sds.size, 2 * count + 1))
    points, log_weights = _draw(
        law.root, law.sds, law.slopes, law.precisions, law.bounds, table, _KNOTS, chances
    )
    points = np.clip(points.T, *law.bounds)
    log_weights += law.log_factor(points).sum(axis=1)
    if not np.isfinite(log_weights.max()):
        return Particles(points, np.full(count, 1 / count), -np.inf)
    total = float(log_sum(log_weights))
    return Particles(points, np.exp(log_weights - total), total - math.log(count))


@compiled
def _draw(
    root: Array,
    sds: Array,
    slopes: Array,
    precisions: Array,
    bounds: Array,
    table: Array,
    knots: Array,
    chances: Array,
) -> tuple[Array, Array]:
    """The points, with a column each, and log weights that leave out the tabulated factors."""
    size, count = sds.size, chances.shape[1] // 2
    points, log_weights, tabulated = np.zeros((size, count)), np.zeros(count), np.zeros(count)
    values, guesses, terms = np.empty((3, _CANDIDATES))
    masses, pulls = np.empty(_CANDIDATES), np.empty(count)
    for i in range(size - 1, -1, -1):
        _products(root[i, i + 1 :], points[i + 1 :], pulls)
        sd, row = 1 / root[i, i], table[i]
        for k in range(count):
            mean = -pulls[k] * sd
            first = _place((bounds[0, i] - mean) * root[i, i])
            step = (_place((bounds[1, i] - mean) * root[i, i]) - first) / _CANDIDATES
            top = -1e300
            for j in range(_CANDIDATES):
                v = first + step * (j + chances[i, k])
                stretch = 1 / max(1 - v * v, 1e-12)
                normal = _WIDTH * v * stretch
                values[j] = x = mean + sd * normal
                guesses[j] = _interpolated(row, knots, x / sds[i])
                terms[j] = guesses[j] - normal**2 / 2 + x * (precisions[i] * x / 2 - slopes[i])
                masses[j] = (1 + v * v) * stretch**2
                top = max(top, terms[j])
            total = 0.0
            for j in range(_CANDIDATES):
                total += masses[j] * math.exp(max(terms[j] - top, -700.0))
                masses[j] = total
            chosen, level = 0, chances[i, count + k] * total
            for j in range(_CANDIDATES - 1):
                chosen += masses[j] < level
            points[i, k] = values[chosen]
            tabulated[k] += guesses[chosen]
            log_weights[k] += top + math.log(total * step * _WIDTH) - _LOG_ROOT_2PI
        if i:
            _resample(points[i:], log_weights, tabulated, chances[i, -1])
    return points, log_weights - tabulated


@compiled_sum
def _products(row: Array, points: Array, out: Array) -> None:
    out[:] = 0.0
    for j in range(row.size):
        entry, own = row[j], points[j]
        for k in range(out.size):
            out[k] += entry * own[k]


@compiled
def _place(normal: float) -> float:
    """The v of a candidate that is so many sds from the mean."""
    if abs(normal) > 1e12:
        return math.copysign(1.0, normal)
    return 2 * normal / (_WIDTH + math.sqrt(_WIDTH**2 + 4 * normal**2))


@compiled
def _interpolated(values: Array, knots: Array, z: float) -> float:
    """Linear between the knots, and level beyond them."""
    place = (z / (_BEND + abs(z)) + _EDGE) * (_STEPS / (2 * _EDGE))
    left = min(max(int(place), 0), _STEPS - 1)
    share = min(max((z - knots[left]) / (knots[left + 1] - knots[left]), 0.0), 1.0)
    return values[left] + share * (values[left + 1] - values[left])


@compiled
def _resample(points: Array, log_weights: Array, tabulated: Array, offset: float) -> None:
    """Systematically and in place, if the weights are worth under half their number."""
    count, top, least = log_weights.size, -np.inf, np.inf
    for value in log_weights:
        top, least = max(top, value), min(least, value)
    if top - least < 1.7 or top == -np.inf:
        return
    edges, total, squares = np.empty(count), 0.0, 0.0
    for k in range(count):
        weight = math.exp(log_weights[k] - top)
        total, squares = total + weight, squares + weight**2
        edges[k] = total
    if total**2 > squares * count / 2:
        return
    parents, parent = np.empty(count, np.intp), 0
    for k in range(count):
        while parent < count - 1 and edges[parent] <= (k + offset) / count * total:
            parent += 1
        parents[k] = parent
    log_weights[:] = top + math.log(total / count)
    _inherit(tabulated, parents, edges)
    for row in points:
        _inherit(row, parents, edges)


@compiled
def _inherit(values: Array, parents: Array, spare: Array) -> None:
    for k in range(values.size):
        spare[k] = values[parents[k]]
    for k in range(values.size):
        values[k] = spare[k]
