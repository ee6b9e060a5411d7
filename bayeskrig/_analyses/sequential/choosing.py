"""One search for the best runs, whatever the criterion."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._analyses.sequential.criterion import Acquisition, Criterion, Score
from bayeskrig._analyses.sequential.levels import LEVEL
from bayeskrig._analyses.sequential.lookahead import GIVES
from bayeskrig._analyses.sequential.optimum import (
    ObjectiveCriterion,
)
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.worth import Worth
from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.domain.domain import Domain
from bayeskrig._design.domain.moves import search_in
from bayeskrig._numerics.search import multistart
from bayeskrig._numerics.selection import best_apart

# In unit coordinates.
_SAME, _NEAR = 1e-6, 0.01
_ALL_CANDIDATES = 20_000
# The search for the best score, in unit coordinates.
_STARTS, _APART, _TRIALS, _STEP = 4, 0.05, 32, 0.075
# The fewest points that a rough score passes on.
_SHORTLIST = 32
# How many times rarer than any point of the pool a value of a law may be.
_FURTHER = 10


def choose(
    space: SearchSpace,
    criterion: Criterion,
    n: int,
    pending: pd.DataFrame,
    failed: pd.DataFrame,
    affordable: Callable[[list[str]], list[str]] | None = None,
) -> tuple[pd.DataFrame, Acquisition]:
    """Up to `n` runs, each the best given those before it.

    `affordable` gives the levels that may follow those that have been chosen.
    """
    domain, lost = space.domain, space.located(failed)
    chosen, levels = np.zeros((0, len(domain.inputs))), list[str]()

    def table() -> pd.DataFrame:
        points = domain._decode(chosen)
        return points.assign(**{LEVEL: levels}) if space.levels else points

    with serial_blas():
        aim = criterion._acquisition(space)
        pool = _pool(space, criterion, aim)
        while len(chosen) < n:
            waiting = pd.concat([pending, table()]) if len(chosen) else pending
            allowed = space.levels.names if space.levels else []
            if affordable and not (allowed := [k for k in affordable(levels) if k in allowed]):
                break
            seen, finest = space.seen(waiting), waiting
            if space.levels:
                seen = seen.assign(**{GIVES: waiting[LEVEL].to_numpy()})
                finest = waiting[waiting[LEVEL] == space.levels.finest]
            worth = Worth(space, aim, allowed, seen)
            taken = np.vstack([space.runs, space.located(finest)])
            if (best := _best(space, criterion, aim, worth, pool, seen, taken, lost)) is None:
                break
            chosen = np.vstack([chosen, best[0]])
            levels += allowed[best[1] : best[1] + 1]
    return table(), aim


def _pool(space: SearchSpace, criterion: Criterion, aim: Acquisition) -> Array:
    spread = space.sample[:256] if criterion._is_costly else space.sample
    if space.domain._candidates is not None and not criterion._is_costly:
        spread = space.fill(_ALL_CANDIDATES)
    if aim.leads is None:
        return spread
    leads = aim.leads[:: 1 + len(aim.leads) // 384 * criterion._is_costly]
    if space.domain._candidates is not None:
        leads = space.domain._encode(space.domain._decode(leads))
    return np.vstack([spread, leads[((leads >= 0) & (leads <= 1)).all(axis=1)]])


def _best(
    space: SearchSpace,
    criterion: Criterion,
    aim: Acquisition,
    worth: Worth,
    pool: Array,
    seen: pd.DataFrame,
    taken: Array,
    lost: Array,
) -> tuple[Array, int] | None:
    """The unit coordinates of the best run, and the position of its level."""
    domain = space.domain
    tree, (same, near) = KDTree(domain._metric(np.vstack([taken, lost]))), _radii(space, len(taken))
    radius, waiting = near if space.is_noisy else same, tree.data[len(space.runs) : len(taken)]
    # Once an optimum is well known, a whole batch would pile up on it.
    crowd = KDTree(waiting if isinstance(criterion, ObjectiveCriterion) else waiting[:0])

    def is_open(unit: Array) -> Mask:
        # Under a copula a level is not snapped to one place, as that of a run is.
        placed = unit if domain._copula is None else domain._encode(domain._decode(unit))
        distances = tree.query(points := domain._metric(placed))[0]
        is_free = (distances > radius) & (crowd.query(points)[0] > near)
        return is_free & domain._inside(unit) & space.is_known(unit)

    def cost_by(score: Score, unit: Array) -> Array:
        return -np.nan_to_num(worth.by_level(score, unit).max(axis=0), nan=-1e300, neginf=-1e300)

    def cost(points: Array) -> Array:
        unit = points.reshape(-1, points.shape[-1])
        costs, rows = np.full(len(unit), np.inf), is_open(unit) & is_within_reach(unit)
        costs[rows] = cost_by(score, unit[rows])
        return costs.reshape(points.shape[:-1])

    if not len(pool := pool[is_open(pool)]):
        pool = space.fill(_ALL_CANDIDATES)
        if not len(pool := pool[is_open(pool)]):
            return None
    is_within_reach, search = _reach(domain, pool), search_in(domain, space.rng)
    if aim.rough and len(pool) > 4 * _SHORTLIST:
        pool = pool[_shortlist(pool, cost_by(aim.rough(seen), pool))]
    score = aim.given(seen)
    polish = partial(search.race, cost, step=_STEP, trials=_TRIALS, rounds=criterion._rounds)
    point = multistart(polish, pool, cost_by(score, pool), starts=_STARTS, radius=_APART).point
    return point, int(worth.by_level(score, point[None]).argmax()) if space.levels else 0


def _shortlist(pool: Array, costs: Array) -> Indices:
    """The cheapest rows, which may all share one peak, and the cheapest that lie apart."""
    cheapest = np.argsort(costs, kind="stable")[: max(_SHORTLIST, len(pool) // 16)]
    return np.union1d(cheapest, best_apart(pool, costs, _SHORTLIST, _APART))


def _reach(domain: Domain, pool: Array) -> Callable[[Array], Mask]:
    """A law has no edge and a score may rise for ever, so a search stays near the pool's tails."""
    are_laws = np.array([axis.is_law for axis in domain._axes])

    def tails(unit: Array) -> Array:
        return np.minimum(unit, 1 - unit)[:, are_laws]

    least = tails(pool).min(initial=0.5) / _FURTHER
    return lambda unit: (tails(unit) >= least).all(axis=1)


def _radii(space: SearchSpace, runs: int) -> tuple[float, float]:
    """Within which another run is the same, and is near."""
    domain = space.domain
    if not domain._is_continuous.any() or any(axis.is_law for axis in domain._axes):
        return 1e-12, 1e-12
    spacing = max(runs, 1) ** (-1 / domain._is_continuous.sum())
    return _SAME, min(_NEAR, spacing / 10)
