"""The local search for a cost without a gradient, in a region that may have holes and levels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array

# From points, and where each would like to go, to where it gets within the region.
Move: TypeAlias = Callable[[Array, Array], Array]


class _Searches(NamedTuple):
    """Where several searches stand, with a row each."""

    points: Array
    costs: Array
    steps: Array
    momentum: Array

    @classmethod
    def at(cls, starts: Array, cost: Callable[[Array], Array], step: float) -> Self:
        return cls(
            points=starts,
            costs=cost(starts[:, None])[:, 0],
            steps=np.full(len(starts), step),
            momentum=np.zeros(starts.shape),
        )

    def better_half(self) -> Self:
        kept = np.argsort(self.costs, kind="stable")[: (len(self.costs) + 1) // 2]
        return type(self)(*(array[kept] for array in self))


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
        d = starts.shape[1]
        searches = _Searches.at(starts, cost, step)
        for _ in range(2 + 10 * d if rounds is None else rounds):
            searches = self._advanced(searches, cost, 5 + d if trials is None else trials)
        return searches.points, searches.costs

    def race(
        self,
        cost: Callable[[Array], Array],
        starts: Array,
        *,
        step: float,
        trials: int,
        rounds: int,
    ) -> tuple[Array, Array]:
        """As `minimise`, when only the best end is wanted, of searches that share one cost.

        After each third of the rounds, only the better half of the searches go on.
        """
        searches = _Searches.at(starts, cost, step)
        for stage in np.array_split(range(rounds), 3):
            for _ in stage:
                searches = self._advanced(searches, cost, trials)
            searches = searches.better_half()
        return searches.points, searches.costs

    def _advanced(
        self, searches: _Searches, cost: Callable[[Array], Array], trials: int
    ) -> _Searches:
        points, costs, steps, momentum = searches
        rows, lengths = np.arange(len(points)), steps[:, None] * np.geomspace(0.25, 2, trials)
        # Every other trial also carries on the way that the search has come, which follows a ridge.
        is_carried = (np.arange(trials) % 2 == 1) & (points.shape[1] > 1)
        centres = np.repeat(points[:, None], trials, axis=1)
        tried = self.neighbours(centres, lengths, is_carried[:, None] * momentum[:, None])
        found = cost(tried)
        best = found.argmin(axis=1)
        is_better = found[rows, best] < costs
        moved = np.where(is_better[:, None], tried[rows, best], points)
        return _Searches(
            points=moved,
            costs=np.where(is_better, found[rows, best], costs),
            steps=np.where(is_better, np.sqrt(steps * lengths[rows, best]), 0.6 * steps),
            momentum=0.7 * momentum + moved - points,
        )
