"""Scrambled low-discrepancy sequences, less the points that fall outside the domain."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._design.methods.task import SAME, Task

_LARGEST_BLOCK, _MOST_TRIED = 2**18, 2**24


def sequence(task: Task, kind: type[qmc.Sobol] | type[qmc.Halton]) -> Array:
    """Its first `n` fresh points. If the existing runs are its beginning, it goes on from there."""
    # The engine comes first, so that one seed means one sequence whatever else is asked.
    engine, domain = kind(task.d, rng=task.rng), task.domain
    kept, clearance = np.zeros((0, task.d)), None
    known = KDTree(domain._metric(task.old))
    for block in _blocks(engine, task.total):
        block = domain._nearest(block[_are_inside(task, block)])
        if len(block) and len(task.old):
            gaps = known.query(domain._metric(block))[0]
            clearance = clearance or (SAME if gaps[0] <= SAME or task.is_finite else _room(task))
            block = block[gaps > clearance]
        kept = np.vstack([kept, block])
        kept = kept[task.are_fresh(kept)]
        if len(kept) >= task.n or (task.is_finite and engine.num_generated > 64 * task.total):
            return kept
        tried = engine.num_generated
        if tried == _LARGEST_BLOCK // 16 and not len(kept):
            domain._fill(1, task.rng)  # Refuses a domain that is empty.
        # Rejection is hopeless if even an optimistic count of the points kept is too small.
        if tried >= _LARGEST_BLOCK and (len(kept) + 10) * _MOST_TRIED < task.n * tried:
            break
    raise ValueError(
        f"The domain fills too little of its bounds for this sequence: {len(kept):,} of its first "
        f"{engine.num_generated:,} points are inside, and n is {task.n}. Narrow the bounds, or use "
        "mmd() or maximin()."
    )


def _blocks(engine: qmc.QMCEngine, count: int) -> Iterator[Array]:
    yield engine.random(2 ** math.ceil(math.log2(count)))
    while engine.num_generated < max(_MOST_TRIED, 4 * count):
        yield engine.random(min(engine.num_generated, _LARGEST_BLOCK))


def _are_inside(task: Task, block: Array) -> Mask:
    """A point is among candidates if it is as near to one as that is to its own neighbours."""
    domain = task.domain
    if domain._candidates is None or len(domain._candidates) < 3:
        return domain._inside(block)
    gaps, nearest = domain._tree.query(domain._snapped(block))
    return gaps <= domain._tree.query(domain._candidates[nearest], 3)[0][:, 2]


def _room(task: Task) -> float:
    """What new points leave around runs that came from elsewhere."""
    return max(task.spacing / 2, SAME)
