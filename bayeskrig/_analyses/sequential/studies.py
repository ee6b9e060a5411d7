"""The three loops that users call."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._analyses.reliability.failure import FailureProbability, failure_probability
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.loop import Loop, LoopOutcome
from bayeskrig._analyses.sequential.optimum import ObjectiveCriterion
from bayeskrig._analyses.sequential.record import RECORDS
from bayeskrig._analyses.sequential.results import Exploration, FailureEstimate, Minimum
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.settings import Settings
from bayeskrig._analyses.sequential.suggestion import CRITERIA, criterion_of
from bayeskrig._analyses.sequential.threshold import ThresholdCriterion
from bayeskrig._base.arrays import Seed
from bayeskrig._base.messages import check_option, plural, unheard, warn
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import TableLike
from bayeskrig._kriging.composite_model import AnyModel
from bayeskrig._results.base import Result

# The first runs of a reliability study reach this far into each tail.
_TAIL = 1e-5

R = TypeVar("R", bound=Result)


def explore(
    simulator: Simulator,
    criterion: str | Criterion,
    domain: DomainLike,
    *,
    budget: int,
    batch: int = 1,
    initial: int | TableLike | None = None,
    tolerance: float = 0.0,
    model: AnyModel | None = None,
    plug_in: str | None = None,
    outputs: Sequence[str] | None = None,
    executor: Executor | None = None,
    journal: str | PathLike[str] | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> Exploration:
    """Run a simulator where a criterion says, until the budget is spent or the answer is sure.

    Parameters
    ----------
    simulator
        From an array with a row per point to a value per row, a column per output, or a dict or
        table of outputs. It gets one row per call. A run that raises or gives NaN is recorded.
    criterion, domain
        As for `suggest`.
    budget
        The most runs in all, with the initial, the failed and those already in the journal.
    batch
        How many runs to choose at a time, which an `executor` makes side by side.
    initial
        The size of the first design, or a table of its points. Rows that have results, as an
        earlier study's `runs` do, are not made again. By default a quarter of the budget.
    tolerance
        Stop once the criterion's gap has been under this twice running. 0 spends the budget.
    model
        By default one that interpolates. For a noisy simulator give `Kriging()`. `Auto(nugget=0)`
        chooses the model anew before each batch. An `Ensemble` or `Regimes` works too.
    plug_in
        A method of `Kriging.plug_in`, to use in place of the posterior. It needs a `Kriging`.
    outputs
        Their names, by default y or y1, y2 and so on.
    journal
        A file that gets each result as it arrives. The same call resumes a study that was killed.

    Warns
    -----
    KrigingWarning
        If the budget ends with a large gap, or if the simulator seems to return a constant such as
        1e10 for invalid runs. That warning comes as soon as the constant is seen.
    """
    settings = _settings(locals())
    loop = Loop(simulator, criterion_of(criterion), Domain._of(domain), settings)
    return _with_warnings_raised(Exploration(**_concluded(loop)))


def minimize(
    simulator: Simulator,
    domain: DomainLike,
    *,
    budget: int,
    criterion: str | Criterion = "ei",
    batch: int = 1,
    initial: int | TableLike | None = None,
    tolerance: float = 0.0,
    model: AnyModel | None = None,
    plug_in: str | None = None,
    outputs: Sequence[str] | None = None,
    executor: Executor | None = None,
    journal: str | PathLike[str] | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> Minimum:
    """The least value of a costly function. The arguments are those of `explore`.

    The study stops early once the best run is within `tolerance` of the optimum, in the units of
    the output, with 95% credibility. For a maximum or for limits on other outputs, give a
    `criterion` such as `criteria.ExpectedImprovement(maximize=True)`.
    """
    settings, rule, region = _settings(locals()), criterion_of(criterion), Domain._of(domain)
    if not isinstance(rule, ObjectiveCriterion):
        raise ValueError(
            f'minimize takes "ei", "confidence_bound" or "entropy"; for {rule!r} use explore.'
        )
    ended = _concluded(Loop(simulator, rule, region, settings))
    name, run, value = _best(ended, rule, region)
    x = ended["runs"].loc[run, list(region.inputs)].infer_objects().rename(None)
    return _with_warnings_raised(Minimum(**ended, x=x, fun=value, _objective=name))


def estimate_failure(
    simulator: Simulator,
    laws: Mapping[str, object],
    *,
    below: float | None = None,
    above: float | None = None,
    budget: int,
    criterion: str = "sur",
    batch: int = 1,
    initial: int | TableLike | None = None,
    tolerance: float = 0.0,
    model: AnyModel | None = None,
    plug_in: str | None = None,
    outputs: Sequence[str] | None = None,
    executor: Executor | None = None,
    journal: str | PathLike[str] | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> FailureEstimate:
    """The probability that a costly function is below or above a limit, from runs placed for that.

    `criterion` is "sur" or "u". The study stops early once the inputs that may be on the wrong side
    of the limit weigh less than the share `tolerance` of the probability. `outputs` can pick one
    of a dict's. The other arguments are those of `explore`.
    """
    settings = _settings(locals())
    check_option("criterion", criterion, ["sur", "u"])
    rule: ThresholdCriterion = CRITERIA[criterion](below=below, above=above)  # type: ignore[assignment, call-arg]
    domain = Domain(laws := Laws(laws))
    loop = Loop(simulator, rule, domain, settings, Domain(_widened(laws, domain)))
    ended, failure = loop.run(), None
    if isinstance(fit := ended["_fit"], Fit):
        try:
            space = SearchSpace(fit, domain, np.random.default_rng(loop.seed))
            with unheard():
                failure = failure_probability(
                    fit, space.laws, below=below, above=above, rng=space.rng
                )
        except ValueError as error:  # Raising it would lose the runs.
            ended["warnings"] += (f"The probability could not be computed. {error}",)
    ended["warnings"] += _failure_warnings(loop, ended, failure, tolerance)
    return _with_warnings_raised(FailureEstimate(**ended, _failure=failure))


def _settings(arguments: dict[str, Any]) -> Settings:
    return Settings(**{name: arguments[name] for name in Settings.__annotations__})


def _concluded(loop: Loop) -> LoopOutcome:
    ended = loop.run()
    # Any other end either met the user's own tolerance, or has its own warning.
    if ended["stopped"] == "budget":
        ended["warnings"] += loop.unfinished("budget", loop.doubt)
    return ended


def _failure_warnings(
    loop: Loop, ended: LoopOutcome, failure: FailureProbability | None, tolerance: float
) -> tuple[str, ...]:
    """Those of the probability, with its advice to run a loop replaced by advice to go on."""
    if failure is None or (backing := failure._backing) is None:
        return loop.unfinished(ended["stopped"], "")
    # The loop measured the same gap on other points. Either may have found what the other missed.
    gap = max(backing.gap, ended["history"]["gap"].iloc[-1]) if loop.doubt else backing.gap
    is_accepted = ended["stopped"] == "tolerance" and gap <= tolerance
    doubt = ""
    if (backing.is_weak or loop.doubt) and not is_accepted:
        doubt = f"{backing.doubt(gap)} So the probability may lie outside its interval."
    known = *backing.warnings(), *ended["warnings"]
    return (
        *(text for text in failure.warnings if text not in known),
        *loop.unfinished(ended["stopped"], doubt, ", or test the answer with certify"),
    )


def _with_warnings_raised(result: R) -> R:
    warn(*result.warnings)
    return result


def _best(
    ended: LoopOutcome, criterion: ObjectiveCriterion, domain: Domain
) -> tuple[str, int, float]:
    """The objective's name, and the number and value of the best run."""
    runs, fit = ended["runs"][ended["runs"]["error"].isna()], ended["_fit"]
    values = runs.drop(columns=[*domain.inputs, *RECORDS])
    try:
        name = criterion._about(list(values.columns))[0]
    except ValueError:  # The loop stopped for that, and has said so.
        return str(values.columns[0]), int(runs.index[0]), np.nan
    if not isinstance(fit, Exception) and ended["stopped"] != "error":
        values = _smoothed(values, fit)
    excess = np.zeros(len(runs))
    for output, limits in criterion._limits.items():
        own = values[output].to_numpy()
        excess += np.abs(own - own.clip(*limits)) / (np.ptp(own) or 1)
    outside = ~domain.contains(runs) & (domain._candidates is None)  # Those may be rounded.
    best = np.lexsort([values[name] * (-1 if criterion.maximize else 1), excess, outside])[0]
    if excess[best]:
        ended["warnings"] += ("No run meets the limits. x is the one that comes nearest.",)
    if outside.any():
        ended["warnings"] += (
            f"The study has {plural(outside.sum(), 'run')} outside this domain. The fit and the "
            "history count those, and x is among them only if there is no other.",
        )
    return name, int(runs.index[best]), float(values[name].iloc[best])


def _smoothed(values: pd.DataFrame, fitted: Fit | Outputs) -> pd.DataFrame:
    fits = fitted.values() if isinstance(fitted, Outputs) else [fitted]
    medians = {
        str(fit.y.name): pd.Series(emulator_of(fit).predict(fit.X).median(), fit.X.index)
        for fit in fits
        if not emulator_of(fit).interpolates
    }
    return values.assign(**medians).fillna(values)


def _widened(laws: Laws, domain: Domain) -> Laws:
    """Laws that are flat out to far in the tails, where failures are and plain draws are not."""
    ends = laws._table(laws._at(np.outer([1, -1], np.full(len(laws), ndtri(_TAIL)))))
    flat = {
        name: tuple(ends[name]) if axis.is_law and ends[name].is_unique else laws[name]
        for name, axis in zip(laws, domain._axes, strict=True)
    }
    return Laws(flat, laws.correlation)
