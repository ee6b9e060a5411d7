"""The annealing of Auffray, Barbillon and Marin (2012), whose target is exp(β·least distance).

They draw one point at a time, favouring crowded ones. Here a sweep offers every point a move, which
it tries with a chance in proportion to that same weight. The target is unchanged, and a sweep's
proposals can all be put to a Python membership test at once.
"""

import math

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._design.methods.distances import closest_pair, copy, squared_gaps
from bayeskrig._design.methods.task import Task
from bayeskrig._numerics.jit import compiled, compiled_sum

# How many draws a truncated proposal may make, and whether the acceptance has Hastings' ratio.
VARIANTS = {"truncated": (6, True), "untruncated": (1, True), "uncorrected": (6, False)}
_TINY = 1e-9


class Chain:
    """`points` has the existing runs and then the moving ones, by axis."""

    def __init__(self, task: Task, start: Array, variant: str):
        self._task, self._fixed = task, len(task.old)
        self._tries, self._is_corrected = VARIANTS[variant]
        self.points = np.vstack([task.old, start]).T.copy()
        # Steps have the shape of the domain, and a mean square length of 1.
        covariance = np.atleast_2d(np.cov(task.pool.T, bias=True))
        values, vectors = np.linalg.eigh(covariance / (covariance.trace() or 1))
        self._root = np.sqrt(values.clip(0))[:, None] * vectors.T

    @property
    def moving(self) -> Array:
        return self.points[:, self._fixed :].T

    def sweep(self, step: float, beta: float, best: Array) -> float:
        """Returns the greatest least distance that was met, and leaves that design in `best`."""
        task = self._task
        draws, inside = self._draw(self.moving, step, self._tries)
        proposed, ratios = draws[inside.argmax(axis=0), np.arange(task.n)], inside.sum(axis=0)
        rows = task.rng.permutation(np.flatnonzero(ratios))
        if self._is_corrected and self._tries > 1:
            # Counting draws inside, there and back, is an exact stand-in for the ratio of the
            # two Gaussians' masses in the domain (multiple-try Metropolis).
            ratios = ratios / (1 + self._draw(proposed, step, self._tries - 1)[1].sum(axis=0))
        return _sweep(
            points=self.points,
            are_text=task.are_text,
            fixed=self._fixed,
            rows=rows,
            proposed=proposed,
            ratios=ratios.astype(float),
            uniforms=task.rng.random((task.n, 2)),
            beta=beta,
            is_corrected=self._is_corrected,
            best=best,
        )

    def _draw(self, centres: Array, step: float, count: int) -> tuple[Array, Mask]:
        task, shape = self._task, (count, *centres.shape)
        draws = centres + step * task.rng.standard_normal(shape) @ self._root
        if not task.are_smooth.all():
            draws += task.jumps(shape, 0.5 / task.d)
        inside = ((task.low <= draws) & (draws <= task.high)).all(axis=2)
        draws[inside] = placed = task.domain._nearest(draws[inside])
        inside[inside] = task.domain._inside(placed)
        return draws, inside


def anneal(task: Task, start: Array, variant: str, sweeps: int) -> Array:
    """The best design met while β grows as √t, and the proposal's variance shrinks as 1/√t."""
    chain = Chain(task, start, variant)
    best, seen = chain.points.copy(), chain.points.copy()
    record = scale = closest_pair(best, task.are_text, len(task.old), -1)[0]
    for root in np.sqrt(np.arange(1, sweeps + 1) / sweeps):
        # At equilibrium the least distance falls short of its peak by about n·d/β.
        beta = root * task.n * task.d / (0.01 * scale)
        if (found := chain.sweep(0.1 * scale / math.sqrt(root), beta, seen)) > record:
            record, best = found, seen.copy()
    return best[:, len(task.old) :].T


@compiled
def _sweep(
    points: Array,
    are_text: Mask,
    fixed: int,
    rows: Indices,
    proposed: Array,
    ratios: Array,
    uniforms: Array,
    beta: float,
    is_corrected: bool,
    best: Array,
) -> float:
    count = points.shape[1]
    gaps, total, record = np.empty(count), 0.0, -1.0
    for i in range(fixed, count):
        squared_gaps(points, are_text, points[:, i], gaps[:i])
        total += _crowding(gaps[:i])
    least, first, second = closest_pair(points, are_text, fixed, -1)
    for row in rows:
        k = fixed + row
        squared_gaps(points, are_text, points[:, k], gaps)
        gaps[k] = np.inf
        before = _crowding(gaps)
        chance = min(1.0, count * before / (3 * total))
        if uniforms[row, 0] >= chance:
            continue
        squared_gaps(points, are_text, proposed[row], gaps)
        gaps[k] = np.inf
        after, neighbour = _crowding(gaps), gaps.argmin()
        new = least, first, second
        if k in (first, second):
            new = closest_pair(points, are_text, fixed, k)
        if math.sqrt(gaps[neighbour]) < new[0]:
            new = math.sqrt(gaps[neighbour]), k, neighbour
        odds = math.exp(min(beta * (new[0] - least), 50.0))
        if is_corrected:
            odds *= ratios[row] * min(1.0, count * after / (3 * (total + after - before))) / chance
        if uniforms[row, 1] < odds:
            for axis in range(len(points)):
                points[axis, k] = proposed[row, axis]
            total += after - before
            least, first, second = new
            if least > record:
                record = least
                copy(points, best)
    return record


@compiled_sum
def _crowding(squares: Array) -> float:
    total = 0.0
    for i in range(squares.size):
        total += 1 / (math.sqrt(squares[i]) + _TINY)
    return total
