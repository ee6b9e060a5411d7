"""The three loops that users call."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri

from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure import FailureProbability, failure_probability
from bayeskrig._analyses.sequential.best_run import best_run
from bayeskrig._analyses.sequential.crash_probability import COUNTINGS, Counting, CrashAccount
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.levels import Levels
from bayeskrig._analyses.sequential.loop import Loop, LoopOutcome
from bayeskrig._analyses.sequential.optimum import ObjectiveCriterion
from bayeskrig._analyses.sequential.results import Exploration, FailureEstimate, Minimum
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.settings import Settings
from bayeskrig._analyses.sequential.suggestion import CRITERIA, criterion_of
from bayeskrig._analyses.sequential.threshold import ThresholdCriterion
from bayeskrig._base.arrays import Seed
from bayeskrig._base.messages import check_names, check_option, unheard, warn
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import TableLike
from bayeskrig._kriging.composite_model import AnyModel
from bayeskrig._results.base import Result

# The first runs of a reliability study reach this far into each tail.
_TAIL = 1e-5

R = TypeVar("R", bound=Result)


def explore(
    simulator: Simulator | Mapping[str, Simulator],
    criterion: str | Criterion,
    domain: DomainLike,
    *,
    budget: float,
    costs: Mapping[str, float] | None = None,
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
        table of outputs. It gets one row per call. A run that raises or gives NaN is recorded, and
        the study learns to keep away from where runs crash. A simulator with several levels of
        fidelity is a dict of such functions, the cheapest first, each of which gives one output.
    criterion, domain
        As for `suggest`.
    budget
        The most runs in all, with the initial, the failed and those already in the journal.
        With `costs` it is the most that those runs may cost, in the unit of `costs`.
    costs
        For a dict of levels, the cost of one run at each. The study then chooses each run's level
        as well as its point, and its result is about the finest level.
    batch
        How many runs to choose at a time, which an `executor` makes side by side.
    initial
        The size of the first design, or a table of its points. Rows that have results, as an
        earlier study's `runs` do, are not made again. By default a quarter of the budget.
        With levels, a size is that of the finest level's design.
    tolerance
        Stop once the criterion's gap has been under this twice running. 0 spends the budget.
    model
        By default one that interpolates. For a noisy simulator give `Kriging()`. `Auto(nugget=0)`
        chooses the model anew before each batch. An `Ensemble` or `Regimes` works too.
        With levels, a `Kriging` or an `Auto` is made `MultiFidelity`.
    plug_in
        A method of `Kriging.plug_in`, to use in place of the posterior. It needs a `Kriging`.
    outputs
        Their names, by default y or y1, y2 and so on.
    journal
        A file that gets each result as it arrives. The same call resumes a study that was killed.

    Returns
    -------
    Exploration
        The runs, the fit to them, and the history of the study.

    Warns
    -----
    KrigingWarning
        If the budget ends with a large gap, or if the simulator seems to return a constant such as
        1e10 for invalid runs. That warning comes as soon as the constant is seen.

    Examples
    --------
    >>> study = explore(lambda x: np.sin(3 * x), "imse", {"x": (0, 1)}, budget=6, rng=0)
    >>> len(study.runs), study.stopped
    (6, 'budget')
    """
    region = Domain._of(domain)
    loop = Loop(simulator, criterion_of(criterion), region, _settings(locals(), region))
    return _with_warnings_raised(Exploration(**_concluded(loop)))


def minimize(
    simulator: Simulator | Mapping[str, Simulator],
    domain: DomainLike,
    *,
    budget: float,
    costs: Mapping[str, float] | None = None,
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
    `criterion` such as `criteria.ExpectedImprovement(maximize=True)`. With levels, the best run is
    always one of the finest.
    """
    region = Domain._of(domain)
    settings, rule = _settings(locals(), region), criterion_of(criterion)
    if not isinstance(rule, ObjectiveCriterion):
        raise ValueError(
            f'minimize takes "ei", "confidence_bound" or "entropy"; for {rule!r} use explore.'
        )
    ended = _concluded(Loop(simulator, rule, region, settings))
    name, run, value = best_run(ended, rule, region)
    x = ended["runs"].loc[run, list(region.inputs)].infer_objects().rename(None)
    return _with_warnings_raised(Minimum(**ended, x=x, fun=value, _objective=name))


def estimate_failure(
    simulator: Simulator | Mapping[str, Simulator],
    laws: Mapping[str, object],
    *,
    below: float | None = None,
    above: float | None = None,
    budget: float,
    costs: Mapping[str, float] | None = None,
    crashes: Counting = "unknown",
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
    of a dict's. The arguments that are not listed are those of `explore`.

    Parameters
    ----------
    crashes
        How to count a run that raises or gives NaN: as a failure ("fail"), as "safe", or as
        "unknown". The last gives the probability by the fit to the runs that end. Once a run has
        crashed, some runs are spent on learning where they do, under any of the three.

    Returns
    -------
    FailureEstimate
        If a run crashed, it also has the probability of a `crash`, and the `bounds` that follow.

    Examples
    --------
    >>> found = estimate_failure(lambda x: x**2, {"x": (0, 1)}, below=0.04, budget=8, rng=0)
    >>> round(found.mean, 2)
    0.2
    """
    domain = Domain(laws := Laws(laws))
    settings, event = _settings(locals(), domain), Event.of(below, above)
    check_option("criterion", criterion, ["sur", "u"])
    check_option("crashes", crashes, COUNTINGS)
    rule: ThresholdCriterion = CRITERIA[criterion](below=below, above=above)  # type: ignore[assignment, call-arg]
    loop = Loop(simulator, rule, domain, settings, Domain(_widened(laws, domain)), (event, crashes))
    ended, failure, account = loop.run(), None, None
    fit = ended["_fit"]
    if settings.levels and isinstance(fit, Outputs):
        fit = fit[settings.levels.finest]
    if isinstance(fit, Fit):
        try:
            space = SearchSpace(fit, domain, np.random.default_rng(loop.seed))
            with unheard():
                if loop.space and loop.space.crashes:
                    account = CrashAccount.of(loop.space, event, crashes)
                elif crashes != "unknown" and loop.has_crashes:
                    raise ValueError("The runs do not show where the simulator crashes.")
                failure = failure_probability(
                    fit, space.laws, below=below, above=above, rng=space.rng
                )
        except ValueError as error:  # Raising it would lose the runs.
            ended["warnings"] += (f"The probability could not be computed. {error}",)
    ended["warnings"] += _failure_warnings(loop, ended, failure, tolerance)
    return _with_warnings_raised(FailureEstimate(**ended, _failure=failure, _account=account))


def _settings(arguments: dict[str, Any], domain: Domain) -> Settings:
    simulator, costs, levels = arguments["simulator"], arguments["costs"], None
    if isinstance(simulator, Mapping):
        names = check_names("the levels in simulator", list(simulator), least=2)
        levels = Levels.of(names, costs, domain.inputs)
    elif costs is not None:
        raise ValueError(
            'costs needs a simulator for each level, as in {"coarse": quick, "fine": slow}.'
        )
    arguments = arguments | {"levels": levels}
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
    if ended["crash_fit"]:
        # The probability's own gap counts inputs that crash, which no run can settle.
        doubt = "" if ended["stopped"] == "tolerance" else loop.doubt
    elif (backing.is_weak or loop.doubt) and not is_accepted:
        doubt = f"{backing.doubt(gap)} So the probability may lie outside its interval."
    known = *backing.warnings(), *ended["warnings"]
    return (
        *(text for text in failure.warnings if text not in known),
        *loop.unfinished(ended["stopped"], doubt, ", or test the answer with certify"),
    )


def _with_warnings_raised(result: R) -> R:
    warn(*result.warnings)
    return result


def _widened(laws: Laws, domain: Domain) -> Laws:
    """Laws that are flat out to far in the tails, where failures are and plain draws are not."""
    ends = laws._table(laws._at(np.outer([1, -1], np.full(len(laws), ndtri(_TAIL)))))
    flat = {
        name: tuple(ends[name]) if axis.is_law and ends[name].is_unique else laws[name]
        for name, axis in zip(laws, domain._axes, strict=True)
    }
    return Laws(flat, laws.correlation)
