"""One exchange algorithm, for every criterion that can score a trial point against the other runs.

Each run in turn is offered some points from all over the domain and some near itself, ever nearer,
and moves to the best. A small finite domain is offered whole, which is Fedorov's algorithm in Cook
and Nachtsheim's form.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.methods.task import SAME, Task
from bayeskrig._numerics.jit import compiled_sum

# From the rows of the other runs and those of some trials, to the design's loss with each trial.
# The first trial is where the run is now. Of several trials, the losses need only rank them.
Loss: TypeAlias = Callable[[Indices, Indices], Array]
# Prepares a loss for a pool of points, whose rows follow those of the existing runs, and which
# begins with the design so far. The second argument is how sharp `soft_max` is to be.
Objective: TypeAlias = Callable[[Array, int | None], Loss]

_NEAR, _FAR, _WHOLE, _BATCH = 12, 48, 400, 32
_MOST_STEPS, _MOST_RUNS = 4000, 5000


def exchange(
    task: Task,
    objective: Objective,
    start: Array | None = None,
    *,
    shrink: float = 0.005,
    repeats: bool = False,
) -> Array:
    """The best design from several starts. Steps end up `shrink` times as long as they began."""
    task.check_size(_MOST_RUNS)
    sweeps = max(3, math.ceil(min(task.effort, 2) * np.clip(_MOST_STEPS / task.n, 8, 32)))
    # Small designs get several starts, and finite domains, which trap a search, get more.
    starts = math.ceil(
        task.effort * (min(24, 60 / task.n) if task.is_finite else min(3, 30 / task.n))
    )
    search = _Search(task, objective, repeats)
    with serial_blas():
        firsts = (start if start is not None and not k else search.start(k) for k in range(starts))
        found = [search.descend(first, sweeps, shrink) for first in firsts]
        rows = np.arange(task.total)
        return min(found, key=lambda design: objective(design, None)(rows[:-1], rows[-1:])[0])


def of_pairs(pair: Callable[[Indices, Indices], Array], own: Array) -> Loss:
    """The loss that adds up a term for each pair of runs, and one for each run."""

    def loss(others: Indices, trials: Indices) -> Array:
        found = own[trials] + pair(trials, others).sum(axis=1)
        if len(trials) > 1:
            return found  # The rest is the same for every trial.
        return found + own[others].sum() + np.triu(pair(others, others), 1).sum()

    return loss


@compiled_sum
def _norms(values: Array, squarings: int) -> Array:
    norms, terms = np.empty(len(values)), np.empty(values.shape[1])
    for row in range(len(values)):
        own, top = values[row], 1e-300
        for k in range(own.size):
            top = max(top, own[k])
        for k in range(own.size):
            terms[k] = own[k] * (1 / top)
        for _ in range(squarings):
            for k in range(own.size):
                # The floor keeps the terms from turning denormal, which is slow.
                terms[k] = terms[k] * terms[k] + 1e-100
        norms[row] = top * terms.sum() ** 0.5**squarings
    return norms


def soft_max(values: Array, sharpness: int | None) -> Array:
    """Each row's norm of order 2^sharpness. One run can seldom lower a maximum; this it can."""
    if sharpness is None:
        return values.max(axis=1)
    return _norms(np.ascontiguousarray(values), sharpness)


class _Search:
    def __init__(self, task: Task, objective: Objective, repeats: bool):
        self._task, self._objective, self._repeats = task, objective, repeats
        self._is_whole = task.is_finite and len(task.pool) <= _WHOLE
        self._apart = SAME if task.is_finite else min(0.01, task.spacing / 10)

    def start(self, attempt: int) -> Array:
        """First a design that is spread out, and then random ones."""
        task = self._task
        if self._repeats and len(task.pool) < task.total:
            return task.rng.choice(task.pool, task.n)
        drawn = task.rng.permutation(task.pool)
        return task.completed(drawn[: task.n if attempt else 1])

    def descend(self, design: Array, sweeps: int, shrink: float) -> Array:
        task, design = self._task, design.copy()
        if self._is_whole:
            sweeps = min(sweeps, 8)
        for progress in np.linspace(0, 1, sweeps):
            step = task.spacing * (0.5 if task.is_finite else shrink**progress) / math.sqrt(task.d)
            sharpness = None if progress == 1 else 3 + int(6 * progress)
            for batch in np.array_split(task.rng.permutation(task.n), math.ceil(task.n / _BATCH)):
                self._improve(design, batch, step, sharpness)
        return design

    def _improve(self, design: Array, batch: Indices, step: float, sharpness: int | None) -> None:
        task, fixed = self._task, len(self._task.old)
        far, near = self._trials(design[batch], step)
        pool = np.vstack([design, far, near])
        loss, points = self._objective(pool, sharpness), task.metric(pool)
        rows, shared = np.arange(task.total), task.total + np.arange(len(far))
        owns = task.total + len(far) + np.arange(len(near)).reshape(len(batch), -1)
        for run, own in zip(fixed + batch, owns, strict=True):
            others = np.concatenate([rows[:run], rows[run + 1 :]])
            trials = np.concatenate([rows[run : run + 1], own, shared])
            losses = loss(others, trials)
            if not self._repeats and len(others):
                losses[cdist(points[trials], points[others]).min(axis=1) <= self._apart] = np.inf
            rows[run] = trials[losses.argmin()]
        design[:] = pool[rows[fixed:] - fixed]

    def _trials(self, runs: Array, step: float) -> tuple[Array, Array]:
        """Points for all of these runs, and some for each."""
        task, rng = self._task, self._task.rng
        if self._is_whole:
            return task.pool, runs[:0]
        count = _FAR * (1 + 2 * task.is_finite)
        far = np.vstack([rng.choice(own, count // 2) for own in (task.pool, task.rim)])
        centres = np.repeat(runs, _NEAR, axis=0)
        moves = (
            step * 2 ** rng.uniform(-2, 2, (len(centres), 1)) * rng.standard_normal(centres.shape)
        )
        # Every other step is along one axis, which keeps a run on its face of the box.
        along = rng.integers(task.d, size=(len(centres) // 2, 1)) == np.arange(task.d)
        moves[::2] *= along * math.sqrt(task.d)
        # A few cross the box, as in coordinate exchange.
        moves[::4] = along[::2] * rng.normal(0, 0.7, (len(centres) // 4, 1))
        return far, task.towards(centres, centres + moves + task.jumps(moves.shape, 0.3 / task.d))
