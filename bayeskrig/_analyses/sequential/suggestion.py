"""The next runs, as a user asks for them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.accuracy import IMSE, Variance
from bayeskrig._analyses.sequential.choosing import choose
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.diversity import Diversity, Tsallis
from bayeskrig._analyses.sequential.levels import LEVEL, Levels, checked_levels, fidelities_of
from bayeskrig._analyses.sequential.optimum import (
    ConfidenceBound,
    ExpectedImprovement,
    MinimizerEntropy,
)
from bayeskrig._analyses.sequential.search_space import SearchSpace, one_of
from bayeskrig._analyses.sequential.threshold import SUR, U
from bayeskrig._base import limits
from bayeskrig._base.arrays import Seed, seed_from
from bayeskrig._base.messages import check_option, plural, warn
from bayeskrig._design.domain.domain import DomainLike
from bayeskrig._emulator.fit import Fit, doubts_about
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike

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


def suggest(
    fit: Fit | Outputs,
    criterion: str | Criterion,
    domain: DomainLike,
    n: int = 1,
    *,
    pending: TableLike | None = None,
    failed: TableLike | None = None,
    costs: Mapping[str, float] | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Choose the runs to make next, from a fit to the runs so far.

    A batch is built one point at a time, and each point takes those before it as pending. So the
    most useful run comes first, and the batch spreads out. No suggestion repeats a run or another
    suggestion.

    Parameters
    ----------
    fit : Fit or Outputs
        The fit to the runs so far.
    criterion : str or criterion
        What the runs are for: an object from `bayeskrig.criteria`, or a name for its defaults. The
        names are "variance", "imse", "ei" (or "expected_improvement"), "confidence_bound",
        "entropy", "diversity" and "tsallis".
    domain : dict, Domain or DataFrame
        Where runs may be placed: a dict of bounds or of laws, a `Domain`, or a table of candidates.
    n : int, default 1
        The number of runs.
    pending : DataFrame or array_like, optional
        Runs that were started, and whose results are not in yet.
    failed : DataFrame or array_like, optional
        Runs that crashed, and so gave no result. From them and the fit's runs, a Bernoulli model
        learns where runs crash. The worth of each point is multiplied by its chance of giving a
        result.
    costs : dict, optional
        For a `MultiFidelity` fit, the cost of one run at each level, in any one unit. Each run is
        then made at the level that tells the most about the finest for its cost. `pending` and
        `failed` may have a column ``level``; without it, their runs are of the finest.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A row for each run, with the domain's inputs, and with its ``level`` if there are `costs`.

    Raises
    ------
    ValueError
        If the domain has fewer than `n` points left that are not run, pending or crashed.

    See Also
    --------
    explore, minimize, estimate_failure : Loops that also make the runs.

    Examples
    --------
    These runs follow (x - 3)², and expected improvement goes to its minimum.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> bk.suggest(fit, "ei", {"x": (0, 5)}, rng=0).round()
         x
    0  3.0
    """
    limits.BATCH.check_argument("n", n)
    rule, generator = criterion_of(criterion), np.random.default_rng(seed_from(rng))
    levels = None if costs is None else _levels_of(fit, costs, rule.output)
    space = SearchSpace(fit if levels else rule._aimed_at(fit), domain, generator, levels)
    names, aimed_at = fidelities_of(fit), rule.output
    waiting = _runs(space, pending, "pending", names, aimed_at)
    lost = _runs(space, failed, "failed", names, aimed_at)
    space.learn_crashes(lost)
    chosen, _ = choose(space, rule, n, waiting, lost)
    if len(chosen) < n:
        raise ValueError(
            f"n is {n}, but the domain has only {plural(len(chosen), 'point')} left that is not "
            "run, pending or failed."
        )
    doubts = doubts_about(*space.fits.values())
    chosen.attrs = {"warnings": (*doubts, *space.warnings(), *space.misfit())}
    warn(*chosen.attrs["warnings"])
    return chosen


def _levels_of(fit: Fit | Outputs, costs: Mapping[str, float], aimed_at: str | None) -> Levels:
    """Those up to the one that is aimed at."""
    if not (names := fidelities_of(fit)) or not isinstance(fit, Outputs):
        raise ValueError(
            "costs needs all the levels of a multi-fidelity fit, as "
            'Kriging(MultiFidelity(), nugget=0).fit(runs, ["coarse", "fine"]) returns them.'
        )
    last = names.index(one_of(list(names), aimed_at or names[-1]))
    return Levels.of(names, costs, list(fit[names[-1]].X.columns)).among(names[: last + 1])


def _runs(
    space: SearchSpace, X: TableLike | None, what: str, levels: Sequence[str], aimed_at: str | None
) -> pd.DataFrame:
    """A user's runs. Those of a multi-fidelity fit, which has `levels`, may each name their own."""
    X = frames.to_pandas(X)  # A lazy table may give its rows in another order each time.
    table = space.given(X, what)
    if not levels or LEVEL in space.domain.inputs:
        return table
    named = [aimed_at or levels[-1]] * len(table)
    if len(table) and LEVEL in (given := frames.as_frame(X, space.domain.inputs)):
        named = checked_levels(given[LEVEL], levels, what)
    if space.levels:
        return table.assign(**{LEVEL: named})
    return table[np.array(named, object) == (aimed_at or levels[-1])]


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
