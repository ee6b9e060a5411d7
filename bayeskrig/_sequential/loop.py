"""Fit, choose, run, and again."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bayeskrig import design
from bayeskrig._arrays import Seed
from bayeskrig._domain.domain import Domain
from bayeskrig._fit.fit import Fit, seed_from
from bayeskrig._fit.outputs import Outputs
from bayeskrig._kernels.stationary import Matern
from bayeskrig._laws.response import Simulator
from bayeskrig._messages import (
    check_count,
    check_names,
    check_number,
    check_option,
    listing,
    plural,
    unheard,
)
from bayeskrig._model.kriging import Kriging
from bayeskrig._model.problem import PLUG_IN_METHODS
from bayeskrig._progress import Progress, progress_bar
from bayeskrig._sequential import running
from bayeskrig._sequential.criterion import Criterion
from bayeskrig._sequential.journal import Journal, opened
from bayeskrig._sequential.scene import Scene
from bayeskrig._sequential.suggestion import choose

# Choosing a run needs only a rough posterior. The fit that is returned has the full one.
_GLANCE = {"draws": 100, "chains": 2}
# One lucky fit must not end a study, so the tolerance has to be met this many times running.
_AGREEING = 2


@dataclass(frozen=True, kw_only=True)
class Settings:
    budget: int
    batch: int
    initial: Any
    tolerance: float
    model: Kriging | None
    plug_in: str | None
    outputs: Sequence[str] | None
    executor: Executor | None
    journal: str | PathLike[str] | None
    rng: Seed
    progress: bool | None

    def __post_init__(self) -> None:
        check_count("budget", self.budget, least=3)
        check_count("batch", self.batch)
        check_number("tolerance", self.tolerance, least=0)
        if self.model is not None and not isinstance(self.model, Kriging):
            raise TypeError(
                f"model must be a Kriging, such as Kriging(nugget=0); got {self.model!r}."
            )
        if self.plug_in is not None:
            check_option("plug_in", self.plug_in, PLUG_IN_METHODS)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor; got {self.executor!r}."
            )
        if self.outputs is not None:
            vars(self)["outputs"] = check_names("outputs", self.outputs)


class Ended(TypedDict):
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
        if clash := {"batch", "error"} & set(domain.inputs):
            raise ValueError(
                f"The table of runs needs the name {listing(clash)}. Rename that input."
            )
        self._simulator, self._criterion, self._settings = simulator, criterion, settings
        self._domain, self._first = domain, first or domain
        axes = zip(domain.inputs, domain._axes, strict=True)
        self._free = [name for name, axis in axes if not axis.is_fixed]
        self._model = settings.model or self._default_model()
        self._notes: list[str] = []
        self._journal, self._last = Journal(0), list[dict[str, float]]()

    def run(self) -> Ended:
        settings = self._settings
        with (
            opened(settings.journal, self._domain.inputs, seed_from(settings.rng)) as self._journal,
            progress_bar(settings.progress) as bar,
        ):
            stopped = self._until_stopped(bar)
            bar.start("Fitting", 1)
            fit = self._final_fit()
        runs = self._runs()
        if len(failed := runs["error"].dropna()):
            self._notes.append(
                f"{len(failed)} of {plural(len(runs), 'run')} failed, and the fit leaves them out. "
                f"The first said: {failed.iloc[0]}"
            )
        if settings.tolerance and stopped == "budget":
            self._notes.append(
                f"The budget ran out before the tolerance, {settings.tolerance:g}, was met."
            )
        history = pd.DataFrame(
            [*self._journal.standings, *self._last], columns=["runs", "estimate", "gap"]
        )
        history = (
            history.dropna(subset="gap").astype({"runs": int}).drop_duplicates("runs", keep="last")
        )
        return Ended(
            runs=runs,
            history=history.set_index("runs"),
            stopped=stopped,
            warnings=(*self._notes, *getattr(fit, "warnings", ())),
            _fit=fit,
            _criterion=self._criterion,
        )

    @property
    def seed(self) -> int:
        return self._journal.seed

    def _until_stopped(self, bar: Progress) -> str:
        journal, settings = self._journal, self._settings
        bar.start("Running", settings.budget)
        bar.advance(sum(run.is_over for run in journal.runs))
        try:
            if not journal.runs:
                journal.plan(_rows(self._initial()), {"runs": 0})
            while True:
                self._make(bar.advance)
                count = min(settings.batch, settings.budget - len(journal.runs))
                if count <= 0:
                    return "budget"
                try:
                    points, standing = self._next(count)
                except (ValueError, np.linalg.LinAlgError) as error:
                    self._notes.append(
                        f"The study stopped, as no next run could be chosen. {error}"
                    )
                    return "error"
                gaps = [one.get("gap", np.inf) for one in (*journal.standings, standing)]
                if settings.tolerance and all(g <= settings.tolerance for g in gaps[-_AGREEING:]):
                    return "tolerance"
                if not len(points):
                    return "exhausted"
                journal.plan(_rows(points), standing)
        except KeyboardInterrupt:
            if settings.journal is not None or not any(run.values for run in journal.runs):
                raise
            # Without a journal, returning is the only way to keep the runs.
            self._notes.append("The study was interrupted. These are the runs that had ended.")
            return "interrupted"

    def _make(self, advance: Callable[[], None]) -> None:
        def finish(number: int, outcome: running.Outcome) -> None:
            self._journal.finish(number, outcome)
            advance()

        runs = self._journal.runs
        table = self._points().to_numpy()
        waiting = {k: table[k] for k, run in enumerate(runs) if not run.is_over}
        outputs = self._settings.outputs or next((list(r.values) for r in runs if r.values), None)
        running.make(self._simulator, waiting, outputs, self._settings.executor, finish)
        if not any(run.values for run in runs):
            raise ValueError(
                f"All {len(runs)} first runs failed. The first said: {runs[0].error}"
                + " Mend the simulator, and start a new journal." * bool(self._settings.journal)
            )

    def _initial(self) -> pd.DataFrame:
        given, budget, d = self._settings.initial, self._settings.budget, len(self._free)
        if given is None:
            given = min(max(budget // 4, 2 * d + 2), 10 * d, budget)
            if self._first._candidates is not None:
                given = min(given, len(self._first._candidates))
        if np.ndim(given) == 0:
            check_count("initial", given, least=2)
        if (count := given if np.ndim(given) == 0 else len(given)) > budget:
            raise ValueError(
                f"initial has {count} runs, which is more than the budget of {budget}."
            )
        if np.ndim(given):
            return self._domain._table(given, "initial")
        rng = np.random.default_rng([self.seed, 0])
        if self._first._is_box:
            return design.latin_hypercube(count, self._first, kind="maximin", rng=rng)
        return design.maximin(count, self._first, rng=rng)

    def _next(self, count: int) -> tuple[pd.DataFrame, dict[str, float]]:
        runs, points = self._runs(), self._points()
        rng, good = np.random.default_rng([self.seed, len(runs)]), runs["error"].isna().to_numpy()
        values = runs.loc[good, self._outputs]
        if good.sum() < 4 or (values.nunique() < 2).any():
            # There is nothing to fit yet, so the design goes on filling the domain.
            return design.maximin(count, self._first, existing=points, rng=rng)[-count:], {
                "runs": len(runs)
            }
        scene = Scene(self._fitted(rng, **_GLANCE), self._domain, rng)
        chosen, aim = choose(scene, self._criterion, count, points.iloc[:0], points[~good])
        return chosen, {"runs": len(runs), **vars(aim.standing(scene.seen(chosen)))}

    def _final_fit(self) -> Fit | Outputs | Exception:
        rng = np.random.default_rng([self.seed, 1])
        try:
            fit = self._fitted(rng)
        except (ValueError, np.linalg.LinAlgError) as error:
            self._notes.append(f"The runs could not be fitted. {error}")
            return error
        try:
            scene = Scene(fit, self._domain, rng)
            chosen, aim = choose(scene, self._criterion, 1, *[self._points().iloc[:0]] * 2)
            self._last = [{"runs": len(self._runs()), **vars(aim.standing(scene.seen(chosen)))}]
        except ValueError:
            pass  # The loop met the same error, and has said so.
        return fit

    def _fitted(self, rng: np.random.Generator, **sampling: int) -> Fit | Outputs:
        runs, names = self._runs(), self._outputs
        runs = runs[runs["error"].isna()]
        X, y = runs[self._free], runs[names] if names[1:] else runs[names[0]]
        with unheard():
            if self._settings.plug_in:
                return self._model.plug_in(X, y, self._settings.plug_in, rng=rng, progress=False)
            return self._model.fit(X, y, rng=rng, progress=False, **sampling)

    def _default_model(self) -> Kriging:
        domain, kernel = self._domain, Matern()
        if not domain._log:
            return Kriging(kernel, inputs=self._free, nugget=0)
        numeric = [name for name in self._free if name not in domain._text]
        terms = [f"log(`{name}`)" if name in domain._log else name for name in numeric]
        return Kriging(kernel.on(*terms), inputs=self._free, nugget=0)

    @property
    def _outputs(self) -> list[str]:
        names = next((list(run.values) for run in self._journal.runs if run.values), [])
        return [name + "_output" * (name in self._domain.inputs) for name in names]

    def _points(self) -> pd.DataFrame:
        rows = [run.point for run in self._journal.runs]
        return self._domain._table(
            pd.DataFrame(rows, columns=list(self._domain.inputs)), "the journal"
        )

    def _runs(self) -> pd.DataFrame:
        """Those that are over."""
        runs = self._journal.runs
        values = pd.DataFrame([run.values or {} for run in runs]).iloc[:, : len(self._outputs)]
        table = self._points().join(values.set_axis(self._outputs, axis="columns"))
        table["batch"], table["error"] = [r.batch for r in runs], [r.error for r in runs]
        return table[[run.is_over for run in runs]].rename_axis("run")


def _rows(points: pd.DataFrame) -> list[list[Any]]:
    return points.to_numpy(object).tolist()
