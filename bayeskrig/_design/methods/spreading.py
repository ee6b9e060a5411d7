"""Designs that rest on distances: maximin, minimax and least MMD."""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices, chunks
from bayeskrig._design.methods.annealing import anneal
from bayeskrig._design.methods.exchange import Loss, exchange, of_pairs, soft_max
from bayeskrig._design.methods.fields import Field
from bayeskrig._design.methods.packing import pack
from bayeskrig._design.methods.task import Task

# The work on pairs of coordinates that a stage of maximin may do, at an effort of 1.
_WORK = 5e8
_MOST_ANNEALED = 5000
_LOCAL, _EMPTIEST = 1024, 256


def annealed(task: Task, variant: str) -> Array:
    task.check_size(_MOST_ANNEALED)
    start = task.completed(np.zeros((0, task.d)))
    if task.total == 1:
        return start
    return anneal(task, start, variant, _afforded(task, min(100 + 5 * task.n, 1000), 4))


def maximin(task: Task, variant: str) -> Array:
    start = annealed(task, variant)
    if task.total == 1:
        return start
    if not task.is_finite:
        # Sliding along a boundary that is known only by a test makes a round several times slower.
        rounds = 12 if task.domain._is_box else 2 + task.n // 50
        return pack(task, start, _afforded(task, rounds, 700))

    def objective(pool: Array, sharpness: int | None) -> Loss:
        points = task.metric(pool) / task.spacing

        def loss(others: Indices, trials: Indices) -> Array:
            if len(trials) == 1:
                return -np.array([least_distance(points[np.r_[others, trials]], len(task.old))])
            return soft_max(1 / (cdist(points[trials], points[others]) + 1e-9), sharpness)

        return loss

    exchanged = exchange(task, objective, start)
    return max(exchanged, start, key=lambda one: least_distance(task.metric(one), len(task.old)))


def minimax(task: Task) -> Array:
    dense = task.domain._fill(min(max(1024, 300 * task.total), 2**16), task.rng)
    nodes = task.domain._metric(np.unique(np.vstack([dense, task.rim]), axis=0))
    tree = KDTree(nodes)

    def objective(pool: Array, sharpness: int | None) -> Loss:
        points = task.metric(pool)
        emptiness = KDTree(points[: task.total]).query(nodes)[0]
        emptiest = np.argsort(-emptiness)[:_EMPTIEST]

        def loss(others: Indices, trials: Indices) -> Array:
            # A move matters only around the place that it leaves, and in the worst holes.
            local = tree.query(points[trials[0]], min(_LOCAL, len(nodes)))[1]
            own = nodes[np.union1d(local, emptiest)]
            covered = cdist(points[others], own).min(axis=0, initial=np.inf)
            return soft_max(np.minimum(cdist(points[trials], own), covered), sharpness)

        return loss

    return exchange(task, objective, shrink=0.02)


def least_mmd(task: Task, field: Field | None) -> Array:
    """Without a field the kernel is minus the distance, which makes the MMD the energy distance."""
    sample = task.sample[: 16384 if task.is_finite else min(max(2048, 16 * task.total), 8192)]
    nodes = field.coordinates(sample) if field else task.domain._metric(sample)
    kernel = field.between if field else lambda a, b: -cdist(a, b)

    def objective(pool: Array, _: int | None) -> Loss:
        points = field.coordinates(pool, after_existing=True) if field else task.metric(pool)
        parts = chunks(len(points), len(nodes))
        potential = np.concatenate([kernel(points[part], nodes).mean(axis=1) for part in parts])
        own = (field.variances(points) if field else 0) / 2 - task.total * potential
        return of_pairs(lambda a, b: kernel(points[a], points[b]), own)

    return exchange(task, objective, shrink=0.02)


def least_distance(points: Array, fixed: int = 0) -> float:
    """Over the pairs that have a point other than the first `fixed`."""
    return float(KDTree(points).query(points[fixed:], 2)[0][:, 1].min())


def _afforded(task: Task, count: int, passes: int) -> int:
    """`count` at the task's effort, or fewer if so many `passes` over all pairs would be slow."""
    return math.ceil(task.effort * min(count, _WORK / (passes * task.n * task.total * task.d)))
