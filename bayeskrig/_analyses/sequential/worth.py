"""What a run is worth, once it may crash and has a cost: its expected gain for that cost."""

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.crashes import LEAST_CHANCE
from bayeskrig._analyses.sequential.criterion import FEW_DRAWS, Acquisition, Score, in_parts
from bayeskrig._analyses.sequential.lookahead import GIVES, Lookahead
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._base.arrays import Array

# A run that tells less than this share of its own point's variance is not worth a new fit.
_LEAST_SHARE = 0.02
# In logarithms: last of all, but still in order, in case there is nothing else.
_PASSED_OVER = -1e4


class Worth:
    """Of a run at each of the `levels`, the finest last, after those `pending`.

    It is the chance of a result, times what that result gains at the finest level, over its cost.
    A criterion that looks ahead finds the gain of a cheap run itself. Any other is about the run's
    own point, and a cheap run gains the share that it removes of the variance there.
    """

    def __init__(
        self, space: SearchSpace, aim: Acquisition, levels: list[str], pending: pd.DataFrame
    ):
        self._space, self._aim, self._cheaper = space, aim, levels[:-1]
        self._least: dict[str | None, float] = {}
        if space.crashes:
            table = space.domain._decode(space.sample[:256])
            for level in *self._cheaper, None:
                self._least[level] = LEAST_CHANCE * space.ends(table, level).max()
        if self._cheaper:
            now = Lookahead(space.fit(None), exact=False, most=FEW_DRAWS // 2)
            self._lookahead = now.expecting(pending)

    def by_level(self, score: Score, unit: Array) -> Array:
        """(level, point), in logarithms. With one level and no crash, it is just the score."""
        table = self._space.domain._decode(unit)
        scores = in_parts(score, seen := self._space.seen(table))
        if not (len(table) and (self._space.crashes or self._cheaper)):
            return scores[None]
        finest = self._aim.log_gain(scores)
        gains = [self._cheap_gain(score, seen, level, finest) for level in self._cheaper]
        chances = [self._log_chance(table, level) for level in [*self._cheaper, None]]
        return np.nan_to_num(np.add([*gains, finest], chances), nan=-1e300, neginf=-1e300)

    def _cheap_gain(self, score: Score, seen: pd.DataFrame, level: str, finest: Array) -> Array:
        """For the cost of one run at the finest level."""
        levels = self._space.levels
        assert levels
        shares, gains = self._lookahead.share_told_by(level, seen), np.full(len(seen), -np.inf)
        tells = shares > _LEAST_SHARE
        if self._aim.looks_ahead:
            gains[tells] = self._aim.log_gain(in_parts(score, seen[tells].assign(**{GIVES: level})))
        else:
            gains[tells] = finest[tells] + np.log(shares[tells])
        return gains + np.log(levels.costs[levels.finest] / levels.costs[level])

    def _log_chance(self, table: pd.DataFrame, level: str | None) -> Array:
        ends = self._space.ends(table, level)
        return np.log(np.maximum(ends, 1e-3)) + _PASSED_OVER * (ends < self._least.get(level, 0))
