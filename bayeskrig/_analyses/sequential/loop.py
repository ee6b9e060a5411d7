"""Fit, choose, run, and again."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import TypedDict

import numpy as np
import pandas as pd

from bayeskrig import design
from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._analyses.sequential import running
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.journal import Journal, opened
from bayeskrig._analyses.sequential.modelling import on_domain, scale_warnings, warps_in
from bayeskrig._analyses.sequential.penalties import penalty_warnings
from bayeskrig._analyses.sequential.record import RECORDS, Record
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.settings import Settings
from bayeskrig._analyses.sequential.suggestion import choose
from bayeskrig._base.arrays import seed_from
from bayeskrig._base.messages import listing, plural, unheard, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._checks.suite import POINTER
from bayeskrig._design.domain.domain import Domain
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import as_array
from bayeskrig._kriging.kriging import Kriging

# Choosing a run needs only a rough posterior. The fit that is returned has the full one.
_GLANCE = {"draws": 100, "chains": 2}
# One lucky fit must not end a study, so the tolerance has to be met this many times running.
_AGREEING = 2
# After this many failures in a row, the fault is hardly that of the points.
_MOST_FAILURES = 10


class LoopOutcome(TypedDict):
    runs: pd.DataFrame
    history: pd.DataFrame
    stopped: str
    warnings: tuple[str, ...]
    _fit: Fit | Outputs | Exception
    _criterion: Criterion


class Loop:
    """`first` is the domain of the initial design.

    Each batch depends only on the seed and on the runs before it, so a study that is resumed goes
    on as it would have.
    """

    def __init__(
        self,
        simulator: Simulator,
        criterion: Criterion,
        domain: Domain,
        settings: Settings,
        first: Domain | None = None,
    ):
        if not callable(simulator):
            raise TypeError(
                f"simulator must be a function of an array of points; got {simulator!r}."
            )
        if clash := set(RECORDS) & set(domain.inputs):
            raise ValueError(
                f"The table of runs needs the name {listing(clash)}. Rename that input."
            )
        self._simulator, self._criterion, self._settings = simulator, criterion, settings
        self._domain, self._first = domain, first or domain
        self._model = on_domain(settings.model or Kriging(nugget=0), domain)
        self._notes = scale_warnings(warps_in(self._model), domain)
        self._fault, self._failures = "", 0
        warn(*self._notes)  # Before any run is paid for.
        self._journal, self._last = Journal(0), list[dict[str, float]]()
        self._announced = set[str]()
        # What the criterion says of the last gap, if that is large.
        self.doubt = ""

    def run(self) -> LoopOutcome:
        settings = self._settings
        with (
            opened(settings.journal, self._domain.inputs, seed_from(settings.rng)) as self._journal,
            progress_bar(settings.progress) as bar,
        ):
            stopped = self._until_stopped(bar)
            bar.start("Fitting", 1)
            fit = self._final_fit()
        runs = self._record.runs()
        if len(failed := runs["error"].dropna()):
            self._notes.append(
                f"{len(failed)} of {plural(len(runs), 'run')} failed, and the fit leaves them out. "
                f"The first said: {failed.iloc[0]}"
            )
        self._notes += (penalties := self._penalties()).values()
        of_fit = getattr(fit, "warnings", ())
        if penalties:  # The checks would blame the model for them.
            of_fit = [text for text in of_fit if not text.endswith(POINTER)]
        return LoopOutcome(
            runs=runs,
            history=self._record.history(self._last),
            stopped=stopped,
            warnings=(*self._notes, *of_fit),
            _fit=fit,
            _criterion=self._criterion,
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

    def _until_stopped(self, bar: Progress) -> str:
        journal, settings = self._journal, self._settings
        self._record.check_resumable()
        bar.start("Running", settings.budget)
        bar.advance(sum(run.is_over for run in journal.runs))
        try:
            self._begin(bar)
            while self._make(bar.advance):
                count = min(settings.batch, settings.budget - len(journal.runs))
                if count <= 0:
                    return "budget"
                self._announce_penalties()
                try:
                    points, standing = self._next(count)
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

    def _begin(self, bar: Progress) -> None:
        if self._journal.runs and not self._settings.has_table:
            return
        points, known = self._settings.first_runs(self._first, self._rng(0))
        if not self._journal.runs:
            self._record.plan(points, {"runs": 0})
            for number, outcome in known.items():
                self._journal.finish(number, outcome)
            bar.advance(len(known))
        elif not self._record.starts_with(points, known):
            self._notes.append(
                "initial differs from the journal's first runs, and was not used. To change "
                "those, start a new journal with the corrected runs as initial."
            )

    def _make(self, advance: Callable[[], None]) -> bool:
        """Make the runs that are open, and tell whether the study can go on."""

        def finish(number: int, outcome: running.Outcome) -> bool:
            self._journal.finish(number, self._checked(outcome))
            advance()
            return not self._fault

        runs, table = self._journal.runs, as_array(self._record.points())
        planned = enumerate(runs[: self._settings.budget])
        waiting = {k: table[k] for k, run in planned if not run.is_over}
        running.make(
            self._simulator, waiting, self._record.expected, self._settings.executor, finish
        )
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
        self._failures = (self._failures + 1) * isinstance(outcome, str)
        if isinstance(outcome, str):
            if self._failures >= _MOST_FAILURES and any(run.batch for run in self._journal.runs):
                self._fault = f"{self._failures} runs in a row failed. The last said: {outcome}"
            return outcome
        if not set(expected := self._record.expected or list(outcome)) <= set(outcome):
            self._fault = f"The simulator must return {listing(expected)}; it gave {outcome}."
            return self._fault
        try:
            self._criterion._about(self._record.columns_for(expected))
        except ValueError as error:
            self._fault = f"{error} Or pick those you want with outputs=[...]. {self._hint}"
        return {name: outcome[name] for name in expected}

    def _penalties(self) -> dict[str, str]:
        """A warning for each output that matters to the criterion and holds a penalty."""
        values = self._record.runs()[self._record.outputs].dropna()
        with suppress(ValueError):  # The loop meets the same error, and says so.
            values = values[self._criterion._uses(list(values.columns))]
        return penalty_warnings(values)

    def _announce_penalties(self) -> None:
        """Once for each output, while there is still a budget to save."""
        for name, text in self._penalties().items():
            if name not in self._announced:
                self._announced.add(name)
                warn(text)

    def _next(self, count: int) -> tuple[pd.DataFrame, dict[str, float]]:
        runs = self._record.runs()
        points = runs[list(self._domain.inputs)]
        rng, good = self._rng(len(runs)), runs["error"].isna().to_numpy()
        standing: dict[str, float] = {"runs": len(runs)}
        criterion = self._criterion._for(runs.loc[good, self._record.outputs])
        if good.sum() < 4 or criterion is None:
            # There is nothing to fit yet, so the design goes on filling the domain.
            return design.maximin(count, self._first, existing=points, rng=rng)[-count:], standing
        space = SearchSpace(self._fitted(runs, rng, **_GLANCE), self._domain, rng)
        chosen, aim = choose(space, criterion, count, points.iloc[:0], points[~good])
        return chosen, standing | vars(aim.standing(space.seen(chosen)))

    def _final_fit(self) -> Fit | Outputs | Exception:
        rng, runs = self._rng(1), self._record.runs()
        try:
            fit = self._fitted(runs, rng)
        except (ValueError, np.linalg.LinAlgError) as error:
            self._notes.append(f"The runs could not be fitted. {error}")
            return error
        outputs, fitted = self._record.outputs, fit if isinstance(fit, Outputs) else [fit.y.name]
        if still := [name for name in outputs if name not in fitted]:
            self._notes.append(f"The fit leaves out {listing(still)}, which never changed.")
        with suppress(ValueError):  # The loop met the same error, and has said so.
            if criterion := self._criterion._for(runs[outputs].dropna()):
                space, none = SearchSpace(fit, self._domain, rng), self._record.points().iloc[:0]
                chosen, aim = choose(space, criterion, 1, none, none)
                standing = aim.standing(space.seen(chosen))
                self._last = [{"runs": len(runs), **vars(standing)}]
                # More runs do not mend a penalty, which has its own warning.
                self.doubt = "" if self._penalties() else criterion._doubt(space, standing)
        return fit

    def _fitted(
        self, runs: pd.DataFrame, rng: np.random.Generator, **sampling: int
    ) -> Fit | Outputs:
        """Of the outputs that vary. If none does, fitting says so."""
        runs = runs.dropna(subset=(outputs := self._record.outputs))
        names = [name for name in outputs if runs[name].nunique() > 1] or outputs
        # As plain text, labels such as "304" would be taken for numbers.
        X = runs.astype(dict.fromkeys(self._domain._text, "category"))[self._domain._free]
        y = runs[names] if names[1:] else runs[names[0]]
        with unheard():
            if self._settings.plug_in:
                assert isinstance(self._model, Kriging)
                return self._model.plug_in(X, y, self._settings.plug_in, rng=rng, progress=False)
            return self._model.fit(X, y, rng=rng, progress=False, **sampling)

    @property
    def _hint(self) -> str:
        text = ""
        if self._domain._text or self._domain._times:
            kind = "text" if self._domain._text else "time"
            text = f", which holds objects since an input is {kind}"
        return f"(The simulator gets an array of shape (1, {len(self._domain.inputs)}){text}.)"

    @property
    def _record(self) -> Record:
        return Record(self._journal, self._domain, self._settings.outputs or [])

    def _rng(self, step: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, step])
