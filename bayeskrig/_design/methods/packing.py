"""Finishing a maximin design: the runs as soft balls, which push each other apart.

Annealing moves one point at a time, and jams. Balls a little too large for the domain move
together, and their overlap is a smooth measure by which to compare arrangements.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._design.methods.distances import closest_pair, squared_gaps
from bayeskrig._design.methods.task import Task
from bayeskrig._numerics.jit import compiled

_MOMENTUM, _STRIDE = 0.85, 0.35
_SETTLING, _SWELLING, _SLIDES = 40, 200, 8
# As shares of the least distance: how much too large the balls are, and how hard they are shaken.
_SQUEEZES, _HEATS = (0.02, 0.06), (0.025, 0.045)


def pack(task: Task, start: Array, rounds: int) -> Array:
    """A design whose least distance is at least that of `start`.

    Each round melts the best design and lets it freeze, then tries some balls in other holes.
    """
    balls, size = _Balls(task, start), min(task.n, 100)
    balls.swell(0.3, 1e-3)
    for _ in range(rounds):
        squeeze, heat = task.rng.uniform(*_SQUEEZES), task.rng.uniform(*_HEATS)
        balls.restore(balls.best)
        diameter = balls.record * (1 + squeeze)
        balls.melt(diameter, np.linspace(heat, heat / 4, 8 * size))
        overlap, kept = balls.settle(diameter), balls.moving.copy()
        for _ in range(2 + size // 10):
            balls.hop(diameter)
            if (found := balls.settle(diameter)) < overlap:
                overlap, kept = found, balls.moving.copy()
            balls.restore(kept)
        balls.swell(squeeze, 3e-4)
    balls.restore(balls.best)
    balls.swell(3e-3, 1e-5)
    return balls.best


class _Balls:
    """`best` is the design with the `record` for the least distance so far."""

    def __init__(self, task: Task, start: Array):
        self._task, self._fixed = task, len(task.old)
        self._points = np.vstack([task.old, start]).T.copy()
        self.moving = self._points[:, self._fixed :].T
        self._speeds, self._forces = np.zeros((2, *start.shape))
        self.best = start
        self.record = self._least = closest_pair(self._points, task.are_text, self._fixed, -1)[0]

    def restore(self, design: Array) -> None:
        self.moving[:], self._speeds[:] = design, 0

    def swell(self, first: float, last: float) -> None:
        """Keep the balls larger than the least distance, by a share that dwindles."""
        for squeeze in np.geomspace(first, last, _SWELLING):
            self._push(max(self._least, 0.9 * self.record) * (1 + squeeze))

    def melt(self, diameter: float, heats: Array) -> None:
        for kick in heats * diameter * math.sqrt(2 / self._task.d):
            self._speeds += kick * self._task.rng.standard_normal(self._speeds.shape)
            self._push(diameter)

    def settle(self, diameter: float) -> float:
        """The sum of the squared overlaps, once the balls are nearly at rest."""
        return [self._push(diameter) for _ in range(_SETTLING)][-1]

    def hop(self, diameter: float) -> None:
        """Move one ball to a wide hole, or shake them all."""
        task, rng = self._task, self._task.rng
        if rng.random() < 0.5:
            shaken = rng.standard_normal(self.moving.shape) * task.are_smooth
            ends = self.moving + rng.uniform(0.2, 0.6) * diameter / math.sqrt(task.d) * shaken
            self.moving[:] = task.towards(self.moving, ends)
            return
        holes = np.vstack([rng.choice(own, 128) for own in (task.pool, task.rim)])
        widths = KDTree(task.metric(self.moving)).query(task.domain._metric(holes))[0]
        self.moving[rng.integers(task.n)] = holes[widths.argmax()]

    def _push(self, diameter: float) -> float:
        task, here = self._task, self.moving
        overlap, self._least = _repel(
            self._points, task.are_text, self._fixed, diameter, self._forces
        )
        if self._least > self.record:
            self.record, self.best = self._least, here.copy()
        moves = (_MOMENTUM * self._speeds + _STRIDE * self._forces) * task.are_smooth
        there = np.where(moves, np.minimum(np.maximum(here + moves, task.low), task.high), here)
        if not task.domain._is_box and (blocked := ~task.domain._inside(there)).any():
            there[blocked] = self._slid(here[blocked], there[blocked])
        self._speeds, here[:] = there - here, there
        return overlap

    def _slid(self, here: Array, there: Array) -> Array:
        """A test gives no tangent to the boundary, so take the best of some random moves."""
        task, moves = self._task, there - here
        lengths = np.linalg.norm(moves, axis=1, keepdims=True) / math.sqrt(task.d)
        noise = task.rng.standard_normal((_SLIDES, *here.shape)) * lengths * task.are_smooth
        shares = task.rng.random((_SLIDES, len(here), 1))
        tried = np.clip(
            here + shares * (moves + noise) - shares**2 * moves / 2, task.low, task.high
        )
        tried[0] = here
        is_in = task.domain._inside(tried.reshape(-1, task.d)).reshape(_SLIDES, -1)
        misses = np.where(is_in, np.square(tried - there).sum(axis=2), np.inf)
        return tried[misses.argmin(axis=0), np.arange(len(here))]


@compiled
def _repel(
    points: Array, are_text: Mask, fixed: int, diameter: float, forces: Array
) -> tuple[float, float]:
    """Fill in the `forces`. Returns the sum of the squared overlaps, and the least distance."""
    d, count = points.shape
    gaps, contacts, overlap, least = np.empty(count), np.zeros(count), 0.0, diameter
    forces[:] = 0.0
    for i in range(fixed, count):
        squared_gaps(points, are_text, points[:, i], gaps[:i])
        for j in range(i):
            if gaps[j] < diameter**2:
                gap = math.sqrt(gaps[j])
                overlap, least = overlap + (diameter - gap) ** 2, min(least, gap)
                contacts[i], contacts[j] = contacts[i] + 1, contacts[j] + 1
                for axis in range(d):
                    push = (points[axis, i] - points[axis, j]) * (diameter / max(gap, 1e-12) - 1)
                    forces[i - fixed, axis] += push
                    if j >= fixed:
                        forces[j - fixed, axis] -= push
    # A ball with many contacts is stiff, and would overshoot.
    for i in range(fixed, count):
        forces[i - fixed] /= max(1.0, contacts[i] / 6)
    return overlap, least
