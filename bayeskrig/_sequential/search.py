"""Maximising a score over a domain, a whole table of points at a time.

A score costs little more for a hundred points than for one, and may have no gradient; a domain may
have holes and categories. So the best points are bred, with ever shorter steps.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from bayeskrig._arrays import Array
from bayeskrig._sequential.scene import Scene

_PARENTS, _CHILDREN = 4, 32
_FIRST_STEP, _SHRINK = 0.15, 0.5
# Parents closer than this, in unit coordinates, are climbing the same peak.
_APART = 0.05


def scattered(scene: Scene, centres: Array, shortest: float, longest: float) -> Array:
    """A random neighbour of each centre, if that is in the domain."""
    moved = _moved(scene, centres, shortest, longest)
    return moved[scene.domain._inside(moved) & scene.is_known(moved)]


def maximise(
    score: Callable[[Array], Array], pool: Array, scene: Scene, rounds: int
) -> tuple[Array, float]:
    """The best point found from `pool`, in unit coordinates, and its score."""
    heights = score(pool)
    kept = _leaders(pool, heights)
    parents, heights = pool[kept], heights[kept]
    for step in _FIRST_STEP * _SHRINK ** np.arange(rounds):
        children = _moved(scene, np.repeat(parents, _CHILDREN, axis=0), step / 5, step)
        found = score(children).reshape(len(parents), _CHILDREN)
        best = children[found.argmax(axis=1) + _CHILDREN * np.arange(len(parents))]
        parents = np.where((found.max(axis=1) > heights)[:, None], best, parents)
        heights = np.maximum(found.max(axis=1), heights)
    return parents[heights.argmax()], float(heights.max())


def _leaders(pool: Array, heights: Array) -> list[int]:
    order, kept = np.argsort(-heights, kind="stable"), list[int]()
    while order.size and len(kept) < _PARENTS:
        kept.append(order[0])
        order = order[cdist(pool[order], pool[order[:1]])[:, 0] > _APART]
    return kept


def _moved(scene: Scene, centres: Array, shortest: float, longest: float) -> Array:
    domain, rng, (count, d) = scene.domain, scene.rng, centres.shape
    steps = (
        shortest * (longest / shortest) ** rng.random((count, 1)) * rng.standard_normal((count, d))
    )
    # A short step would never change a level, and an optimum on a face needs the other axes only.
    sizes = np.array([0 if axis.levels is None else axis.levels.size for axis in domain._axes])
    jumps = (rng.random((count, d)) < 1 / max(d, 2)) * rng.choice([-1, 1], (count, d))
    steps = np.where(sizes > 0, steps + jumps / np.maximum(sizes, 1), steps)
    if domain._candidates is not None:
        return domain._encode(domain._decode(centres + steps))
    # A law has no edge to rest on, so a step there is a share of the way that is left.
    are_laws = np.array([axis.is_law for axis in domain._axes])
    inside = np.clip(centres, 1e-15, 1 - 1e-15)
    by_odds = 1 / (1 + (1 / inside - 1) * np.exp(-8 * steps))
    return domain._snapped(np.where(are_laws, by_odds, np.clip(centres + steps, 0, 1)))
