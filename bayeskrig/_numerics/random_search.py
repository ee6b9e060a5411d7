"""The local search for a cost without a gradient, in a region that may have holes and levels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array

# From points, and where each would like to go, to where it gets within the region.
Move: TypeAlias = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class RandomSearch:
    """An evolution strategy: each search tries steps of several lengths, and takes the best."""

    move: Move
    rng: np.random.Generator

    def neighbours(self, centres: Array, lengths: Array, drift: Array | float = 0.0) -> Array:
        """A random point about `lengths` from each centre. The last axis is the coordinate."""
        ends = centres + drift + lengths[..., None] * self.rng.standard_normal(centres.shape)
        d = centres.shape[-1]
        return self.move(centres.reshape(-1, d), ends.reshape(-1, d)).reshape(centres.shape)

    def minimise(
        self,
        cost: Callable[[Array], Array],
        starts: Array,
        *,
        step: float = 0.05,
        trials: int | None = None,
        rounds: int | None = None,
    ) -> tuple[Array, Array]:
        """Where the search from each start ends, and its cost there.

        `cost` maps (search, trial, coordinate) to (search, trial), so each search may have its
        own. By default the trials of a round, and the rounds, grow with the dimension.
        """
        (count, d), rows = starts.shape, np.arange(len(starts))
        trials = 5 + d if trials is None else trials
        points, costs, steps = starts, cost(starts[:, None])[:, 0], np.full(count, step)
        # Every other trial also carries on the way that the search has come, which follows a ridge.
        momentum, is_carried = np.zeros(starts.shape), (np.arange(trials) % 2 == 1) & (d > 1)
        for _ in range(2 + 10 * d if rounds is None else rounds):
            lengths = steps[:, None] * np.geomspace(0.25, 2, trials)
            centres = np.repeat(points[:, None], trials, axis=1)
            tried = self.neighbours(centres, lengths, is_carried[:, None] * momentum[:, None])
            found = cost(tried)
            best = found.argmin(axis=1)
            is_better = found[rows, best] < costs
            moved = np.where(is_better[:, None], tried[rows, best], points)
            points, momentum = moved, 0.7 * momentum + moved - points
            costs = np.where(is_better, found[rows, best], costs)
            steps = np.where(is_better, np.sqrt(steps * lengths[rows, best]), 0.6 * steps)
        return points, costs
