"""Many small searches of a domain at once, each with its own cost, in unit coordinates."""

from collections.abc import Callable

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._domain.domain import Domain


def neighbours(
    domain: Domain,
    centres: Array,
    steps: Array,
    rng: np.random.Generator,
    drift: Array | float = 0.0,
) -> Array:
    """A random point about `steps` from each centre, or the centre if that is out of the domain."""
    moved = centres + drift + steps[..., None] * rng.standard_normal(centres.shape)
    # A short step would never change a level.
    are_levels = np.array([axis.levels is not None for axis in domain._axes])
    redrawn = are_levels & (rng.random(centres.shape) < 1 / (1 + are_levels.size))
    moved = np.where(redrawn, rng.random(centres.shape), np.clip(moved, 0, 1))
    flat = domain._nearest(moved.reshape(-1, are_levels.size))
    inside = domain._inside(flat).reshape(*steps.shape, 1)
    return np.where(inside, flat.reshape(centres.shape), centres)


def descend(
    cost: Callable[[Array], Array],
    starts: Array,
    domain: Domain,
    rng: np.random.Generator,
    step: float = 0.05,
) -> tuple[Array, Array]:
    """Where each search ends, and its cost there. `cost` maps (search, trial, input) to costs."""
    (count, d), rows = starts.shape, np.arange(len(starts))
    points, costs, steps = starts, cost(starts[:, None])[:, 0], np.full(count, step)
    # Every other trial also carries on the way that the search has come, which follows a ridge.
    momentum, carried = np.zeros(starts.shape), np.arange(5 + d)[:, None] % 2 * (d > 1)
    for _ in range(2 + 10 * d):
        lengths = steps[:, None] * np.geomspace(0.25, 2, 5 + d)
        centres = np.repeat(points[:, None], 5 + d, axis=1)
        trials = neighbours(domain, centres, lengths, rng, carried * momentum[:, None])
        best = (found := cost(trials)).argmin(axis=1)
        is_better = found[rows, best] < costs
        moved = np.where(is_better[:, None], trials[rows, best], points)
        points, momentum = moved, 0.7 * momentum + moved - points
        costs = np.where(is_better, found[rows, best], costs)
        steps = np.where(is_better, np.sqrt(steps * lengths[rows, best]), 0.6 * steps)
    return points, costs
