"""Maximin designs on any domain."""

import math

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._designs.annealing import anneal
from bayeskrig._designs.packing import pack
from bayeskrig._designs.task import Task


def annealed(task: Task, variant: str) -> Array:
    start = task.completed(np.zeros((0, task.d)))
    if task.total == 1:
        return start
    return anneal(task, start, variant, _scaled(task, min(200 + 10 * task.n, 1000), 0.1))


def finished(task: Task, start: Array) -> Array:
    if task.total == 1 or task.is_finite:
        return start
    return pack(task, start, _scaled(task, 10 + 3 * task.n, 1.5), _scaled(task, 600, 0.1) + 2)


def _scaled(task: Task, count: int, cost: float) -> int:
    """`count` at the task's effort, cut down where that many passes over all pairs are slow."""
    return math.ceil(task.effort * min(count, 1e7 / (cost * task.n * task.total * task.d) + 1))
