"""The next runs: one search, for any criterion."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._analyses.sequential.accuracy import IMSE, Variance
from bayeskrig._analyses.sequential.criterion import Acquisition, Criterion, Score, in_parts
from bayeskrig._analyses.sequential.diversity import Diversity, Tsallis
from bayeskrig._analyses.sequential.optimum import (
    ConfidenceBound,
    ExpectedImprovement,
    MinimizerEntropy,
    ObjectiveCriterion,
)
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.threshold import SUR, U
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Indices, Mask, Seed, seed_from
from bayeskrig._base.messages import check_option, plural, warn
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._design.domain.moves import search_in
from bayeskrig._emulator.fit import Fit, doubts_about
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.search import multistart
from bayeskrig._numerics.selection import best_apart

CRITERIA: dict[str, type[Criterion]] = {
    "variance": Variance,
    "imse": IMSE,
    "ei": ExpectedImprovement,
    "expected_improvement": ExpectedImprovement,
    "confidence_bound": ConfidenceBound,
    "entropy": MinimizerEntropy,
    "u": U,
    "sur": SUR,
    "diversity": Diversity,
    "tsallis": Tsallis,
}
# In unit coordinates.
_SAME, _NEAR = 1e-6, 0.01
_ALL_CANDIDATES = 20_000
# The search for the best score, in unit coordinates.
_STARTS, _APART, _TRIALS, _STEP = 4, 0.05, 32, 0.075
# The fewest points that a rough score passes on.
_SHORTLIST = 32
# How many times rarer than any point of the pool a value of a law may be.
_FURTHER = 10


def suggest(
    fit: Fit | Outputs,
    criterion: str | Criterion,
    domain: DomainLike,
    n: int = 1,
    *,
    pending: TableLike | None = None,
    failed: TableLike | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """The `n` runs to make next, the most useful first. None repeats a run or another.

    Parameters
    ----------
    criterion
        One of `bayeskrig.criteria` or, for its defaults, "variance", "imse", "ei",
        "confidence_bound", "entropy", "diversity" or "tsallis".
    domain
        A dict of bounds or of laws, a `Domain`, or a table of candidates.
    pending
        Runs that were started, and whose results are not in yet.
    failed
        Runs that gave no result. Points nearer to one than to any good run are passed over.
    """
    limits.BATCH.check_argument("n", n)
    space = SearchSpace(fit, domain, np.random.default_rng(seed_from(rng)))
    waiting, lost = space.given(pending, "pending"), space.given(failed, "failed")
    chosen, _ = choose(space, criterion_of(criterion), n, waiting, lost)
    if len(chosen) < n:
        raise ValueError(
            f"n is {n}, but the domain has only {plural(len(chosen), 'point')} left that is not "
            "run, pending or next to a failed run."
        )
    doubts = doubts_about(*space.fits.values())
    chosen.attrs = {"warnings": (*doubts, *space.warnings(), *space.misfit())}
    warn(*chosen.attrs["warnings"])
    return chosen


def criterion_of(given: str | Criterion) -> Criterion:
    if isinstance(given, type) and issubclass(given, Criterion):
        raise TypeError(f"criterion must be an instance: write criteria.{given.__name__}().")
    if isinstance(given, Criterion):
        return given
    given = given.lower().replace("-", "_") if isinstance(given, str) else given
    check_option("criterion", given, CRITERIA)
    if given in ("u", "sur"):
        raise ValueError(f"{given!r} needs a limit: write criteria.{given.upper()}(below=0).")
    return CRITERIA[given]()


def choose(
    space: SearchSpace, criterion: Criterion, n: int, pending: pd.DataFrame, failed: pd.DataFrame
) -> tuple[pd.DataFrame, Acquisition]:
    """Up to `n` points, each the best given those before it."""
    domain, lost = space.domain, space.located(failed)
    chosen = np.zeros((0, len(domain.inputs)))
    with serial_blas():
        aim = criterion._acquisition(space)
        pool = _pool(space, criterion, aim)
        while len(chosen) < n:
            waiting = pd.concat([pending, domain._decode(chosen)]) if len(chosen) else pending
            taken = np.vstack([space.runs, space.located(waiting)])
            if (point := _best(space, criterion, aim, pool, waiting, taken, lost)) is None:
                break
            chosen = np.vstack([chosen, point])
    return domain._decode(chosen), aim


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
    pool: Array,
    pending: pd.DataFrame,
    taken: Array,
    lost: Array,
) -> Array | None:
    domain, seen = space.domain, space.seen(pending)
    tree, (same, near) = KDTree(domain._metric(np.vstack([taken, lost]))), _radii(space, len(taken))
    radius, waiting = near if space.is_noisy else same, tree.data[len(space.runs) : len(taken)]
    # Once an optimum is well known, a whole batch would pile up on it.
    crowd = KDTree(waiting if isinstance(criterion, ObjectiveCriterion) else waiting[:0])

    def is_open(unit: Array) -> Mask:
        # Under a copula a level is not snapped to one place, as that of a run is.
        placed = unit if domain._copula is None else domain._encode(domain._decode(unit))
        distances, nearest = tree.query(points := domain._metric(placed))
        is_free = np.isinf(distances) | ((distances > radius) & (nearest < len(taken)))
        is_free &= crowd.query(points)[0] > near
        return is_free & domain._inside(unit) & space.is_known(unit)

    def cost_by(score: Score, unit: Array) -> Array:
        return -np.nan_to_num(in_parts(score, space.at(unit)), nan=-1e300, neginf=-1e300)

    def cost(points: Array) -> Array:
        unit = points.reshape(-1, points.shape[-1])
        costs, rows = np.full(len(unit), np.inf), is_open(unit) & is_within_reach(unit)
        costs[rows] = cost_by(worth, unit[rows])
        return costs.reshape(points.shape[:-1])

    if not len(pool := pool[is_open(pool)]):
        pool = space.fill(_ALL_CANDIDATES)
        if not len(pool := pool[is_open(pool)]):
            return None
    is_within_reach, search = _reach(domain, pool), search_in(domain, space.rng)
    if aim.rough and len(pool) > 4 * _SHORTLIST:
        pool = pool[_shortlist(pool, cost_by(aim.rough(seen), pool))]
    worth = aim.given(seen)
    polish = partial(search.race, cost, step=_STEP, trials=_TRIALS, rounds=criterion._rounds)
    return multistart(polish, pool, cost_by(worth, pool), starts=_STARTS, radius=_APART).point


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
