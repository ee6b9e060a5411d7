"""Fit, choose, run, and again."""

from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import TypedDict

import numpy as np
import pandas as pd

from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.sequential import running
from bayeskrig._analyses.sequential.breakdowns import Breakdowns
from bayeskrig._analyses.sequential.crash_probability import Counting
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.first_runs import FirstRuns
from bayeskrig._analyses.sequential.journal import Journal, opened
from bayeskrig._analyses.sequential.levels import SLACK, Levels
from bayeskrig._analyses.sequential.modelling import for_levels, on_domain, scale_warnings, warps_in
from bayeskrig._analyses.sequential.penalties import penalty_warnings
from bayeskrig._analyses.sequential.planner import Planner
from bayeskrig._analyses.sequential.record import RECORDS, Record
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.settings import Settings
from bayeskrig._base.arrays import seed_from
from bayeskrig._base.messages import listing, plural, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._checks.suite import POINTER
from bayeskrig._design.domain.domain import Domain
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._emulator.tied_outputs import TIED
from bayeskrig._io.frames import as_array
from bayeskrig._kriging.kriging import Kriging

# One lucky fit must not end a study, so the tolerance has to be met this many times running.
_AGREEING = 2


class LoopOutcome(TypedDict):
    runs: pd.DataFrame
    history: pd.DataFrame
    stopped: str
    warnings: tuple[str, ...]
    crash_fit: Fit | None
    _fit: Fit | Outputs | Exception
    _criterion: Criterion
    _levels: Levels | None


class Loop:
    """`first` and `failure` are as for a `Planner`.

    Each batch depends only on the seed and on the runs before it, so a study that is resumed goes
    on as it would have.
    """

    def __init__(
        self,
        simulator: Simulator | Mapping[str, Simulator],
        criterion: Criterion,
        domain: Domain,
        settings: Settings,
        first: Domain | None = None,
        failure: tuple[Event, Counting] | None = None,
    ):
        self._simulators: Mapping[str | None, Simulator] = (
            {**simulator} if isinstance(simulator, Mapping) else {None: simulator}  # type: ignore[dict-item]
        )
        for one in self._simulators.values():
            if not callable(one):
                raise TypeError(f"simulator must be a function of an array of points; got {one!r}.")
        if clash := set(RECORDS) & set(domain.inputs):
            raise ValueError(
                f"The table of runs needs the name {listing(clash)}. Rename that input."
            )
        self._criterion, self._settings, self._domain = criterion, settings, domain
        model = on_domain(settings.model or Kriging(nugget=0), domain)
        if settings.levels:
            model = for_levels(model, len(settings.levels.names))
        self._planner = Planner(
            criterion=criterion,
            domain=domain,
            first=first or domain,
            model=model,
            settings=settings,
            failure=failure,
        )
        self._notes, self._fault = scale_warnings(warps_in(model), domain), ""
        warn(*self._notes)  # Before any run is paid for.
        self._journal, self._last = Journal(0), list[dict[str, float]]()
        self._announced = set[str]()
        # What the criterion says of the last gap, if that is large.
        self.doubt = ""
        # The final fit on the domain, once there is one.
        self.space: SearchSpace | None = None

    def run(self) -> LoopOutcome:
        settings, seed = self._settings, seed_from(self._settings.rng)
        levels = settings.levels.names if settings.levels else []
        with (
            opened(settings.journal, self._domain.inputs, seed, levels) as self._journal,
            progress_bar(settings.progress) as bar,
        ):
            stopped = self._until_stopped(bar)
            bar.start("Fitting", 1)
            fit = self._final_fit()
        runs = self._record.runs()
        if len(errors := runs["error"].dropna()):
            self._notes.append(
                f"{len(errors)} of {plural(len(runs), 'run')} crashed and gave no result, so the "
                f"fit leaves them out. The first said: {errors.iloc[0]}"
            )
        self._notes += (penalties := self._penalties()).values()
        # A loop never joins its outputs, so it does not matter that their errors go together.
        of_fit = [text for text in getattr(fit, "warnings", ()) if not text.startswith(TIED)]
        if penalties:  # The checks would blame the model for them.
            of_fit = [text for text in of_fit if not text.endswith(POINTER)]
        return LoopOutcome(
            runs=runs,
            history=self._record.history(self._last),
            stopped=stopped,
            warnings=(*self._notes, *of_fit),
            crash_fit=self.space.crashes.fit if self.space and self.space.crashes else None,
            _fit=fit,
            _criterion=self._criterion,
            _levels=settings.levels,
        )

    def unfinished(self, stopped: str, doubt: str, alternative: str = "") -> tuple[str, ...]:
        """A warning if the study ended with this `doubt`, or short of its tolerance."""
        tolerance, sentences = self._settings.tolerance, []
        if tolerance and stopped == "budget":
            sentences.append(f"The budget ran out before the tolerance, {tolerance:g}, was met.")
        if doubt:
            resume = "the same journal" if self._settings.journal else "initial=result.runs"
            sentences += ["The study is unfinished.", doubt]
            sentences.append(f"Go on with a larger budget and {resume}{alternative}.")
        return (" ".join(sentences),) if sentences else ()

    @property
    def seed(self) -> int:
        return self._journal.seed

    @property
    def has_crashes(self) -> bool:
        return len(self._record.failures()) > 0

    def _until_stopped(self, bar: Progress) -> str:
        journal, settings = self._journal, self._settings
        self._record.check_resumable()
        bar.start("Running", self._steps(settings.budget))
        try:
            self._begin()
            over = [run.is_over for run in journal.runs]
            bar.advance(self._steps(self._record.costs()[over].sum()))
            while self._make(bar):
                if self._planner.room(self._record) <= 0:
                    return "budget"
                self._announce_penalties()
                try:
                    points, standing = self._next()
                except (ValueError, np.linalg.LinAlgError) as error:
                    self._fault = f"No next run could be chosen. {error}"
                    break
                gaps = [one.get("gap", np.inf) for one in (*journal.standings, standing)]
                if settings.tolerance and all(g <= settings.tolerance for g in gaps[-_AGREEING:]):
                    return "tolerance"
                if not len(points):
                    return "exhausted"
                self._record.plan(points, standing)
        except (KeyboardInterrupt, BrokenExecutor) as error:
            if settings.journal is not None or not any(run.values for run in journal.runs):
                raise
            # Without a journal, returning is the only way to keep the runs.
            self._notes.append(
                f"The study was interrupted ({error!r}). These are the runs that had ended."
            )
            return "interrupted"
        self._notes.append(f"The study stopped early. {self._fault}")
        return "error"

    def _begin(self) -> None:
        if self._journal.runs and not self._settings.has_table:
            return
        points, known = FirstRuns(self._settings).on(self._planner.first, self._rng(0))
        if not self._journal.runs:
            self._record.plan(points, {"runs": 0})
            for number, outcome in known.items():
                self._journal.finish(number, outcome)
        elif not self._record.starts_with(points, known):
            self._notes.append(
                "initial differs from the journal's first runs, and was not used. To change "
                "those, start a new journal with the corrected runs as initial."
            )

    def _make(self, bar: Progress) -> bool:
        """Make the runs that are open, and tell whether the study can go on."""

        def finish(number: int, outcome: running.Outcome) -> bool:
            self._journal.finish(number, self._checked(outcome))
            bar.advance(self._steps(costs[number]))
            return not self._fault

        runs, costs = self._journal.runs, self._record.costs()
        table = as_array(self._record.points()[list(self._domain.inputs)])
        paid_for = np.flatnonzero(costs.cumsum() <= self._settings.budget * SLACK).tolist()
        waiting = {
            k: (self._simulators[runs[k].level], table[k]) for k in paid_for if not runs[k].is_over
        }
        running.make(waiting, self._record.expected, self._settings.executor, finish)
        if waiting:
            self._fault = self._fault or Breakdowns(runs).fault
        if not any(run.values for run in runs):
            errors = [run.error for run in runs if run.error]
            text = f"No run has succeeded, of {len(errors)}. The first said: {errors[0]} "
            text += self._hint
            if self._settings.journal:
                text += " Mend the simulator, and start a new journal."
            raise ValueError(text)
        return not self._fault

    def _checked(self, outcome: running.Outcome) -> running.Outcome:
        """What to record. Notes a fault that would waste the rest of the budget."""
        if isinstance(outcome, str):
            return outcome
        if not set(expected := self._record.expected or list(outcome)) <= set(outcome):
            self._fault = f"The simulator must return {listing(expected)}; it gave {outcome}."
            return self._fault
        if self._settings.levels and expected[1:]:
            self._fault = (
                f"A study of levels takes one output, and the simulator gave {listing(expected)}. "
                "Pick one with outputs=[...]."
            )
        try:
            self._criterion._about(self._record.columns_for(expected))
        except ValueError as error:
            self._fault = f"{error} Or pick those you want with outputs=[...]. {self._hint}"
        return {name: outcome[name] for name in expected}

    def _penalties(self) -> dict[str, str]:
        """A warning for each output that matters to the criterion and holds a penalty."""
        values = self._record.results()
        with suppress(ValueError):  # The loop meets the same error, and says so.
            values = values[self._criterion._uses(list(values.columns))]
        return penalty_warnings(values)

    def _announce_penalties(self) -> None:
        """Once for each output, while there is still a budget to save."""
        for name, text in self._penalties().items():
            if name not in self._announced:
                self._announced.add(name)
                warn(text)

    def _next(self) -> tuple[pd.DataFrame, dict[str, float]]:
        count = len(self._journal.runs)
        if (control := Breakdowns(self._journal.runs).next_control) is not None:
            return self._record.points().iloc[[control]], {"runs": count}
        points, status = self._planner.next(self._record, self._rng(count))
        return points, {"runs": count, **(vars(status) if status else {})}

    def _final_fit(self) -> Fit | Outputs | Exception:
        rng, record = self._rng(1), self._record
        try:
            fit = self._planner.fitted(record, rng)
        except (ValueError, np.linalg.LinAlgError) as error:
            self._notes.append(f"The runs could not be fitted. {error}")
            return error
        wanted = record.levels.names if record.levels else record.outputs
        fitted = set(fit) if isinstance(fit, Outputs) else {fit.y.name}
        if still := [name for name in wanted if name not in fitted]:
            reason = "gave too few different values" if record.levels else "never changed"
            self._notes.append(f"The fit leaves out {listing(still)}, which {reason}.")
        with suppress(ValueError):  # The loop met the same error, and has said so.
            if conclusion := self._planner.conclusion(record, fit, rng):
                self.space, standing, doubt = conclusion
                self._last = [{"runs": len(record.runs()), **vars(standing)}]
                # More runs do not mend a penalty, which has its own warning.
                self.doubt = "" if self._penalties() else doubt
        return fit

    def _steps(self, cost: float) -> int:
        """The progress bar counts in runs of the cheapest level."""
        levels = self._settings.levels
        return round(cost / min(levels.costs.values()) if levels else cost)

    @property
    def _hint(self) -> str:
        text = ""
        if self._domain._text or self._domain._times:
            kind = "text" if self._domain._text else "time"
            text = f", which holds objects since an input is {kind}"
        return f"(The simulator gets an array of shape (1, {len(self._domain.inputs)}){text}.)"

    @property
    def _record(self) -> Record:
        settings = self._settings
        return Record(self._journal, self._domain, settings.outputs or [], settings.levels)

    def _rng(self, step: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, step])
