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

    The study starts with a space-filling design. Then it repeats three steps: it fits a model,
    chooses a batch as `suggest` does, and makes those runs.

    Parameters
    ----------
    simulator : callable or dict
        A function of an array with one row, whose columns are the inputs in the domain's order. It
        returns a number, a row of outputs, or a dict or table of outputs. A run that raises an
        error or gives NaN has crashed. It is recorded, and the study learns to keep away from where
        runs crash. A simulator with several levels of fidelity is a dict of such functions, the
        cheapest first, each of which gives one output.
    criterion : str or criterion
        What the runs are for, as for `suggest`.
    domain : dict, Domain or DataFrame
        Where runs may be placed, as for `suggest`.
    budget : int or float
        The most runs in all. It includes the first design, the runs that crash, and those already
        in the journal. With `costs`, it is the most that those runs may cost.
    costs : dict, optional
        For a dict of levels, the cost of one run at each, in any one unit. The study then chooses
        each run's level as well as its point, and its result is about the finest level.
    batch : int, default 1
        How many runs to choose at a time. An `executor` makes them side by side.
    initial : int or DataFrame, optional
        The size of the first design, or a table of its points. Rows that have results, as an
        earlier study's ``runs`` do, are not made again. By default it is a quarter of the budget,
        but from 2d + 2 to 10d runs for d inputs. With levels, a size is that of the finest level's
        design.
    tolerance : float, default 0.0
        The study stops once its gap (see Notes) has been under this twice in a row. With 0, it
        spends the whole budget.
    model : Kriging, Auto, Ensemble or Regimes, optional
        The model to fit. The default, ``Kriging(nugget=0)``, passes through every run. For a noisy
        simulator give ``Kriging()``. ``Auto(nugget=0)`` chooses the model anew before each batch.
        With levels, a `Kriging` or an `Auto` is made `MultiFidelity`.
    plug_in : str, optional
        A method of `Kriging.plug_in`, such as "reml", to use in place of the posterior. It needs a
        `Kriging`.
    outputs : list of str, optional
        The names of the outputs in a row, or those to pick from a dict. By default a row's are
        named y, or y1, y2 and so on.
    executor : concurrent.futures.Executor, optional
        A pool of threads or processes, or a Dask client, that makes the runs of each batch.
    journal : str or path-like, optional
        A file that gets each result as it arrives. The same call resumes a study that was killed.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the study repeatable. A study that is resumed keeps its journal's seed.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown in a notebook or a terminal.

    Returns
    -------
    Exploration
        The runs, the fit to them, and the history of the study.

    Warns
    -----
    KrigingWarning
        If runs crashed, if the budget ends with a large gap, or if the simulator seems to return a
        constant such as 1e10 for invalid runs. That last warning comes as soon as the constant is
        seen.

    See Also
    --------
    minimize : The same loop, which also returns the best run.
    estimate_failure : The same loop, which also returns a failure probability.
    suggest : One batch, for a simulator that Python cannot call.

    Notes
    -----
    The *gap* measures the doubt that is left. For a criterion that seeks an optimum or a limit, it
    is that of `minimize` or `estimate_failure`. For the others, it is the typical predictive
    standard deviation, divided by the standard deviation of the runs.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> study = bk.explore(np.sin, "imse", {"x": (0, 3)}, budget=8, batch=4, rng=0)
    >>> len(study.runs), study.stopped
    (8, 'budget')
    >>> print(f"{study.fit.predict({'x': [np.pi / 2]}).mean().item():.2f}")
    1.00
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
    """Find the least value of a costly function, in few runs.

    For a maximum, or for limits on other outputs, give a `criterion` such as
    ``criteria.ExpectedImprovement(maximize=True)``.

    Parameters
    ----------
    simulator : callable or dict
        A function of an array with one row, so its first input is ``x[:, 0]``. See `explore`.
    domain : dict, Domain or DataFrame
        Where runs may be placed: a dict of bounds, a `Domain`, or a table of candidates.
    budget : int or float
        The most runs in all or, with `costs`, the most that they may cost.
    costs : dict, optional
        The cost of one run at each level of fidelity, as for `explore`. The best run is always one
        of the finest level.
    criterion : str or criterion, default "ei"
        "ei", "confidence_bound" or "entropy", or the object from `bayeskrig.criteria` for one of
        them.
    batch : int, default 1
        How many runs to choose at a time.
    initial : int or DataFrame, optional
        The size of the first design, or a table of its points, as for `explore`.
    tolerance : float, default 0.0
        In the units of the output. The study stops once, twice in a row, the best run is within
        this of the optimum with 95% credibility. With 0, it spends the whole budget.
    model, plug_in, outputs, executor, journal, rng, progress : optional
        As for `explore`.

    Returns
    -------
    Minimum
        The inputs ``x`` and the value ``fun`` of the best run, with all the runs and the fit.

    Warns
    -----
    KrigingWarning
        In the same cases as `explore`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> def cost(x):
    ...     return (x[:, 0] - 0.3) ** 2 + 1
    >>> best = bk.minimize(cost, {"width": (0, 1)}, budget=6, rng=0)
    >>> print(f"{best.fun:.2f} at a width of {best.x['width']:.1f}")
    1.00 at a width of 0.3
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
    """Estimate the probability that a costly function crosses a limit, with runs placed for that.

    The first runs spread evenly between each input's quantiles at 1e-5 and 1 - 1e-5, so the
    simulator must work there. The later runs go where the limit is both uncertain and likely to be
    reached.

    Parameters
    ----------
    simulator : callable or dict
        A function of an array with one row, whose columns follow the order of `laws`. See
        `explore`.
    laws : dict or Laws
        The law of each input, written as `Laws` describes.
    below, above : float, optional
        The limit, in the units of the output. Give one of the two. The inequality is strict.
    budget : int or float
        The most runs in all or, with `costs`, the most that they may cost.
    costs : dict, optional
        The cost of one run at each level of fidelity, as for `explore`.
    crashes : {"unknown", "fail", "safe"}, default "unknown"
        How to count a run that raises an error or gives NaN. "fail" counts it as a failure, and
        "safe" as safe. "unknown" gives the probability by the fit to the runs that gave a result.
        Under all three, once a run has crashed, some runs are spent on learning where they crash.
    criterion : {"sur", "u"}, default "sur"
        How to choose the runs: by `criteria.SUR` or by `criteria.U`.
    batch : int, default 1
        How many runs to choose at a time.
    initial : int or DataFrame, optional
        The size of the first design, or a table of runs that you have, as for `explore`.
    tolerance : float, default 0.0
        The study stops once, twice in a row, the inputs that may be on the wrong side of the limit
        weigh less than this share of the probability. With 0, it spends the whole budget.
    model, plug_in : optional
        As for `explore`.
    outputs : list of str, optional
        The name of the output. If the simulator returns a dict, this picks one of its entries.
    executor, journal, rng, progress : optional
        As for `explore`.

    Returns
    -------
    FailureEstimate
        The probability, with all the runs and the fit. If a run crashed, it also has the
        probability of a `crash`, and the `bounds` that follow.

    Warns
    -----
    KrigingWarning
        In the same cases as `explore`.

    See Also
    --------
    failure_probability : The probability from a fit, with no new runs.
    certify : A bound that rests on real runs.

    Examples
    --------
    The square of a uniform input is below 0.04 with a probability of 0.2.

    >>> import bayeskrig as bk
    >>> found = bk.estimate_failure(lambda x: x**2, {"x": (0, 1)}, below=0.04, budget=8, rng=0)
    >>> print(f"{found.mean:.2f}")
    0.20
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
