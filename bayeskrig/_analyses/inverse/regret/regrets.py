"""Decisions compared by a quantile of their regret, their mean cost and their worst cost."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._analyses.integrals.estimate import REPLICATES
from bayeskrig._analyses.inverse.regret.costs import SAMPLE, Costs
from bayeskrig._base.arrays import Array
from bayeskrig._design.domain.moves import search_in

# From costs and their regrets, with u on the last axis, to what is said of them.
Statistic: TypeAlias = Callable[[Array, Array], Array]

GOALS = "regret", "mean cost", "worst cost"

# Paths choose among decisions from all over the domain, good ones, and some near the centre's best.
_SPREAD, _GOOD, _NEAR = 32, 8, np.geomspace(0.001, 0.15, 28)
# For each path, the values of u whose regret is nearest to the quantile.
_DECISIVE = 3


class Regrets:
    """`scores` is (draw, candidate, goal), and `winners` has the best on average for each goal."""

    def __init__(self, costs: Costs, p: float, rng: np.random.Generator):
        self.costs, self.p, self._u = costs, p, costs.u.iloc[:SAMPLE]
        self.candidates = self._candidates(rng)
        self._own = costs.around(costs.minimisers[:SAMPLE], rng)
        self._tables = costs.paths(self.candidates[:, None], self._u)
        # Each version's cost at every decision that could be its best: (version, decision, u).
        self._rivals = np.hstack([self._tables, costs.paths(self._own, self._u)])
        self.best = self._rivals.min(axis=1, keepdims=True)
        self.scores = self.posterior(self._goals, None)[1]
        self.scores[..., 0] = np.maximum(self.scores[..., 0], costs.is_relative)
        # Unlike the mean, the median bears a few paths that have no finite ratio.
        typical = np.mean if np.isfinite(self.scores).all() else np.median
        self.winners = typical(self.scores, axis=0).argmin(axis=0)

    def posterior(self, statistic: Statistic, k: Array | None) -> tuple[Array, Array]:
        """On the centre, and then by draw. By default the decisions are the candidates."""
        costs = self.costs
        centre = self._on_centre(statistic, self.candidates if k is None else k)
        if not costs.is_emulated:
            return centre, centre[None].copy()
        tables = self._tables if k is None else costs.paths(k[:, None], self._u)
        found = statistic(tables, costs.regret(tables, self.best))
        return centre, centre + found[1:] - found[0]

    def mc_error(self) -> float:
        """Of the least quantile of regret: the larger of two estimates.

        One is from its values on each replicate of the sample. But a small replicate's quantile can
        take only a few levels. So the other is Woodruff's: the error of the share of the sample
        under that quantile, carried through the quantiles of the whole sample.
        """
        regrets = self._on_centre(lambda _, regrets: regrets, self.candidates)
        by_replicate = regrets.reshape(len(regrets), REPLICATES, -1)
        direct = self._quantile(by_replicate).min(axis=0).std(ddof=1) / np.sqrt(REPLICATES)
        best = (quantiles := self._quantile(regrets)).argmin()
        shares = np.mean(by_replicate[best] <= quantiles[best], axis=1)
        # No share is known to better than one point of the sample.
        reach = 2 * shares.std(ddof=1) / np.sqrt(REPLICATES) + 1 / regrets.shape[1]
        low, high = np.quantile(regrets[best], np.clip([self.p - reach, self.p + reach], 0, 1))
        return float(max(direct, (high - low) / 4))

    def decisive(self) -> pd.DataFrame:
        """The inputs whose costs settle each path's answer: its own decision, and the best one."""
        paths = np.arange(1, len(self._tables))
        chosen = self.scores[..., 0].argmin(axis=1)
        order = self.costs.regret(self._tables[paths, chosen], self.best[1:, 0]).argsort(axis=1)
        first = np.clip(round(self.p * SAMPLE) - (_DECISIVE + 1) // 2, 0, SAMPLE - _DECISIVE)
        rows = order[:, first : first + _DECISIVE]
        rivals = np.concatenate([np.repeat(self.candidates[:, None], SAMPLE, axis=1), self._own])
        best = rivals[self._rivals[paths[:, None], :, rows].argmin(axis=-1), rows]
        own = np.broadcast_to(self.candidates[chosen, None], best.shape)
        return self.costs.table(np.array([own, best]), self._u, rows)

    def _quantile(self, regrets: Array) -> Array:
        return np.quantile(regrets, self.p, axis=-1, method="inverted_cdf")

    def _goals(self, costs: Array, regrets: Array) -> Array:
        return np.stack([self._quantile(regrets), costs.mean(axis=-1), costs.max(axis=-1)], -1)

    def _on_centre(self, statistic: Statistic, k: Array) -> Array:
        values = self.costs.centre(k[..., None, :], self.costs.u)
        return statistic(values, self.costs.regret(values, self.costs.best))

    def _candidates(self, rng: np.random.Generator) -> Array:
        pool, search = self.costs.pool, search_in(self.costs.domain, rng)
        order = self._on_centre(self._goals, pool).argsort(axis=0)

        def own_goal(k: Array) -> Array:
            return np.einsum("gtg->gt", self._on_centre(self._goals, k))

        optima, _ = search.minimise(own_goal, pool[order[0]])
        near = search.neighbours(np.tile(optima[0], (_NEAR.size, 1)), _NEAR)
        return np.unique(np.vstack([optima, near, pool[:_SPREAD], pool[order[:_GOOD, 0]]]), axis=0)
