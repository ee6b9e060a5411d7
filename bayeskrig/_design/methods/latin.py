"""Latin hypercubes."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import listing
from bayeskrig._design.methods.distances import copy, squared_gaps
from bayeskrig._design.methods.exchange import Loss, exchange, of_pairs
from bayeskrig._design.methods.task import Task
from bayeskrig._numerics.jit import compiled, compiled_sum

KINDS = "plain", "centred", "maximin", "orthogonal"
_MOST_SWAPPED = 5000
# The first and last temperatures, in a point's mean energy over d². With more inputs, one swap
# changes a distance less.
_HOT, _COLD = 8.0, 0.2
_PARTNERS = 10


def latin(task: Task, kind: str) -> Array:
    domain = task.domain
    if not domain._is_box:
        return _conditioned(task, kind)
    if kind == "orthogonal":
        shares = _orthogonal(task)
    else:
        offsets = task.rng.random((task.n, task.d)) if kind == "plain" else 0.5
        shares = (_free_cells(task) + offsets) / task.total
    unit = domain._snapped(shares)
    if kind == "maximin" and task.total > 1:
        unit = _spread(task, unit)
    if domain._copula is None:
        return unit
    # Iman and Conover's way: keep each input's values, in the order that the copula gives.
    ranks = domain._tied(unit).argsort(axis=0).argsort(axis=0)
    return domain._untied(np.take_along_axis(np.sort(shares, axis=0), ranks, axis=0))


def _conditioned(task: Task, kind: str) -> Array:
    """Minasny and McBratney's: as nearly one run in each slice of equal volume as can be found."""
    if kind not in ("plain", "maximin"):
        raise ValueError(
            f'kind="{kind}" needs a domain that is a box. Use "plain" or "maximin", or maximin().'
        )
    edges = np.quantile(task.sample, np.arange(1, task.total) / task.total, axis=0).T

    def objective(pool: Array, _: int | None) -> Loss:
        columns = zip(edges, np.vstack([task.old, pool]).T, strict=True)
        cells, points = np.column_stack([np.searchsorted(*c) for c in columns]), task.metric(pool)

        def clashes(a: Indices, b: Indices) -> Array:
            shared = task.d * (1 - cdist(cells[a], cells[b], "hamming"))
            if kind == "plain":
                return np.rint(shared)
            return shared + 0.5 / (1 + cdist(points[a], points[b]) / task.spacing) ** 4

        return of_pairs(clashes, np.zeros(len(points)))

    return exchange(task, objective, shrink=0.1)


def _free_cells(task: Task) -> Array:
    """Along each axis, in random order, `n` of the cells that no existing run is in."""
    columns = []
    for axis, old in zip(task.domain._axes, task.domain._tied(task.old).T, strict=True):
        free = np.ones(task.total, bool)
        middles = (np.arange(task.total) + 0.5) / task.total
        for share in old[(old >= 0) & (old <= 1)]:
            # Runs at one level take up as many of its cells as there are of them.
            is_open = free if axis.has_steps else True
            free[np.where(is_open, np.abs(middles - share), np.inf).argmin()] = False
        columns.append(task.rng.choice(np.flatnonzero(free), task.n, replace=False))
    return np.column_stack(columns)


def _orthogonal(task: Task) -> Array:
    varying = [not axis.is_fixed for axis in task.domain._axes]
    least = max(sum(varying) - 1, 2)
    numbers = range(least, 2 * (least + math.isqrt(task.n)) + 9)
    sizes = [p * p for p in numbers if all(p % k for k in range(2, math.isqrt(p) + 1))]
    if task.n not in sizes:
        near = sorted(sorted(sizes, key=lambda size: abs(size - task.n))[:3])
        raise ValueError(
            f'kind="orthogonal" needs n to be the square of a prime of {least} or more, such as '
            f"{listing(near)}; got {task.n}."
        )
    shares = np.full((task.n, task.d), 0.5)
    engine = qmc.LatinHypercube(max(sum(varying), 2), strength=2, rng=task.rng)
    shares[:, varying] = engine.random(task.n)[:, : sum(varying)]
    return shares


def _spread(task: Task, unit: Array) -> Array:
    task.check_size(_MOST_SWAPPED)
    points = np.vstack([task.old, unit]).T.copy()
    steps = task.effort * min(1000 * task.n * task.d, 1e8 / (task.total + 30))
    _swap(points, task.are_text, len(task.old), math.ceil(steps), task.rng)
    return points[:, len(task.old) :].T


@compiled
def _swap(points: Array, are_text: Mask, fixed: int, steps: int, rng: np.random.Generator) -> None:
    """Morris and Mitchell's annealing of Σ distance⁻³², by swaps within a column."""
    d, count = points.shape
    squares, energies = np.empty((count, count)), np.empty(count)
    own, other, best = np.empty(count), np.empty(count), points.copy()
    for k in range(count):
        squared_gaps(points, are_text, points[:, k], squares[k])
        squares[k, k] = np.inf
        own[k] = squares[k].min()
    # Distances are measured in a typical one, so that their powers stay in range.
    unit, record, heat = max(own[fixed:].mean(), count**-2.0), -1.0, 0.0
    for step in range(steps):
        if step % (4 * count) == 0:
            for k in range(fixed, count):
                energies[k] = _energy(squares[k], unit)
            heat = energies[fixed:].mean() * _HOT / d**2 * (_COLD / _HOT) ** (step / steps)
            if squares[fixed:].min() > record:
                record = squares[fixed:].min()
                copy(points, best)
        axis = int(rng.random() * d)
        row = points[axis]
        i, j = _pair(row, energies, fixed, rng)
        a, b, at_i, at_j, is_text = row[i], row[j], squares[i], squares[j], are_text[axis]
        for k in range(count):
            by_value = (row[k] - b) ** 2 - (row[k] - a) ** 2
            change = 1.0 * (row[k] != b) - (row[k] != a) if is_text else by_value
            own[k], other[k] = at_i[k] + change, at_j[k] - change
        own[j] = other[i] = at_i[j]
        after = _energy(own, unit), _energy(other, unit)
        rise = after[0] + after[1] - _energy(at_i, unit) - _energy(at_j, unit)
        if rise < -heat * math.log(rng.random()):
            row[i], row[j] = b, a
            energies[i], energies[j] = after
            for k in range(count):
                squares[i, k] = squares[k, i] = own[k]
                squares[j, k] = squares[k, j] = other[k]
    if squares[fixed:].min() < record:
        copy(best, points)


@compiled
def _pair(row: Array, energies: Array, fixed: int, rng: np.random.Generator) -> tuple[int, int]:
    """The more crowded of two points, and of a few partners the nearest along the axis."""
    n = row.size - fixed
    one, rival = fixed + int(rng.random() * n), fixed + int(rng.random() * n)
    first = one if energies[one] > energies[rival] else rival
    second, reach = first, np.inf
    for _ in range(1 + int(rng.random() * _PARTNERS)):
        partner = fixed + int(rng.random() * n)
        if 0 < abs(row[partner] - row[first]) < reach:
            second, reach = partner, abs(row[partner] - row[first])
    return first, second


@compiled_sum
def _energy(squares: Array, unit: float) -> float:
    total = 0.0
    for i in range(squares.size):
        term = unit / (squares[i] + 1e-4 * unit)
        for _ in range(4):
            term *= term
        total += term
    return total
