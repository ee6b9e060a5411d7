"""What the loops return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.reliability.failure import FailureProbability
from bayeskrig._analyses.sequential.crash_probability import CrashAccount
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.levels import COST, LEVEL, Levels
from bayeskrig._base.messages import plural
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REASONS = {
    "budget": "the budget was spent",
    "tolerance": "the tolerance was met",
    "exhausted": "the domain had no point left",
    "interrupted": "it was interrupted",
    "error": "it met a fault, which a warning names",
}


@dataclass(frozen=True, eq=False, repr=False)
class Exploration(Result):
    """The `runs` of a sequential study, with each one's batch and error, and the `fit` to them.

    `history` has the estimate and the gap left in it, by the number of runs. `stopped` is
    "budget", "tolerance", "exhausted", "interrupted" or "error".

    If a run crashed, `crash_fit` is a Bernoulli fit to which runs did, and
    `crash_fit.predict(X, "field")` is the probability of a crash. Otherwise it is None.

    With levels, `fit` has one for each. `runs` has the `level` and the `cost` of each run, and
    `history` has the cost so far and the number of runs at each level.
    """

    runs: pd.DataFrame
    history: pd.DataFrame
    stopped: str
    warnings: tuple[str, ...]
    crash_fit: Fit | None
    _fit: Fit | Outputs | Exception
    _criterion: Criterion
    _levels: Levels | None

    @property
    def fit(self) -> Any:
        if isinstance(self._fit, Exception):
            raise ValueError(f"There is no fit, but runs has every result. {self._fit}")
        return self._fit

    def summary(self) -> pd.DataFrame:
        rows = {
            "runs": len(self.runs),
            "failed": self.runs["error"].notna().sum(),
            **self._spending,
        }
        for _, last in self.history.tail(1).iterrows():
            rows |= {self._criterion._estimate: last["estimate"], self._criterion._gap: last["gap"]}
        return pd.Series(rows, dtype=float).drop("", errors="ignore").to_frame("value")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The history: the estimate and the gap that was left in it, against the runs or cost."""
        from matplotlib.ticker import MaxNLocator

        ax, history = drawing.axes(ax), self.history.replace(np.inf, np.nan)
        self._draw(ax, history.set_index(COST) if self._levels else history)
        ax.set(xlabel=COST if self._levels else "runs", title=drawing.plain(self._title, 60))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax

    def _draw(self, ax: "Axes", history: pd.DataFrame) -> None:
        ax.plot(history["gap"], "o-", color=drawing.BLUE, markersize=3)
        ax.set(ylabel=self._criterion._gap, yscale="log" if history["gap"].min() > 0 else "linear")

    @property
    def _spent(self) -> pd.Series:
        """How far along the plot's axis the study was after each run."""
        if self._levels:
            return self.runs[COST].cumsum()
        return pd.Series(self.runs.index + 1, self.runs.index)

    @property
    def _spending(self) -> dict[str, float]:
        if not self._levels:
            return {}
        counts = {f"{name}_runs": (self.runs[LEVEL] == name).sum() for name in self._levels.names}
        return {**counts, COST: self.runs[COST].sum()}

    @property
    def _title(self) -> str:
        return f"Sequential design by {type(self._criterion).__name__}"

    def _findings(self) -> str:
        steps, first = int(self.runs["batch"].max()), np.sum(self.runs["batch"] == 0)
        later = f" and the rest in {plural(steps, 'later step')}" if steps else ""
        levels = ""
        if self._levels:
            counts = [f"{(self.runs[LEVEL] == k).sum():,} {k!r}" for k in self._levels.names]
            levels = f" They cost {self.runs[COST].sum():g}: {', '.join(counts)}."
        return (
            f"The study made {plural(len(self.runs), 'run')}, {first if steps else 'all'} in the "
            f"initial design{later}.{levels} It stopped as {_REASONS[self.stopped]}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Minimum(Exploration):
    """`x` is the best run's inputs and `fun` its value, smoothed if the model has noise."""

    x: pd.Series
    fun: float
    _objective: str

    def summary(self) -> pd.DataFrame:
        best = pd.Series({self._objective: self.fun, **self.x}).to_frame("value")
        return pd.concat([best, super().summary().drop(self._criterion._estimate, errors="ignore")])

    def _draw(self, ax: "Axes", history: pd.DataFrame) -> None:
        values, best = self.runs[self._objective], history["estimate"]
        if self._levels:
            values = values[self.runs[LEVEL] == self._levels.finest]
        sign = -1 if getattr(self._criterion, "maximize", False) else 1
        hoped = best - sign * history["gap"]
        ax.plot(self._spent[values.index], values, ".", color=drawing.GREY, label="runs")
        ax.step(best.index, best, where="post", color=drawing.BLUE, label="best so far")
        style: dict[str, Any] = {
            "color": drawing.SKY,
            "alpha": 0.3,
            "linewidth": 0,
            "step": "post",
        }
        ax.fill_between(best.index, hoped, best, label="where the optimum may be (95%)", **style)
        # The first runs are often so bad that they would flatten all the rest.
        reach = abs(values.quantile(0.5 + 0.25 * sign) - self.fun)
        if reach > 0:
            ax.set_ylim(*sorted([self.fun - sign * 0.6 * reach, self.fun + sign * 1.2 * reach]))
        ax.set_ylabel(drawing.plain(self._objective))
        ax.legend(framealpha=0.8, edgecolor="none", loc="best")

    @property
    def _title(self) -> str:
        kind = "Maximum" if getattr(self._criterion, "maximize", False) else "Minimum"
        return f"{kind} of {self._objective}"

    def _findings(self) -> str:
        text = f"The best run gives {number(self.fun)}. "
        for gap in self.history["gap"].tail(1):
            text += f"With 95% credibility, the model puts the optimum within {gap:.2g} of that. "
        return text + super()._findings()


@dataclass(frozen=True, eq=False, repr=False)
class FailureEstimate(Exploration):
    """`failure` is the `FailureProbability` of the study, whose main parts are also here.

    It counts a crash as `crashes` said. If a run crashed, `crash` and `bounds` tell the rest.
    """

    _failure: FailureProbability | None
    _account: CrashAccount | None

    @property
    def failure(self) -> FailureProbability:
        if self._failure is None:
            raise ValueError(f"There is no estimate, but runs has every result. {self.warnings[0]}")
        return (self._account and self._account.answer) or self._failure

    @property
    def crash(self) -> FailureProbability | None:
        """The probability of a crash, with its `mean` and `interval`. None if no run crashed."""
        return self._account.crash if self._account else None

    def bounds(self, level: float = 0.95) -> tuple[float, float]:
        """Where the failure probability lies, whatever a crash means.

        Parameters
        ----------
        level
            That of the two intervals whose ends are taken.

        Returns
        -------
        tuple of float
            The interval's lower end if every crash is safe, and its upper end if every crash is a
            failure. If no run crashed, that is just `interval`.
        """
        return self._account.bounds(level) if self._account else self.interval(level)

    @property
    def probability(self) -> xr.DataArray:
        """Its value on each path: (draw)."""
        return self.failure.probability

    @property
    def mean(self) -> float:
        return self.failure.mean

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        return self.failure.interval(level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        if self._failure is None:
            return super().summary()
        rows = [self.failure]
        if account := self._account:
            rows += [k for k in (account.crash, account.safe, account.fails) if k is not rows[0]]
        table = pd.concat([one.summary(level) for one in rows])
        return table.assign(runs=len(self.runs), **self._spending)

    def _draw(self, ax: "Axes", history: pd.DataFrame) -> None:
        estimate = history["estimate"]
        half_width = history["gap"] * np.minimum(estimate, 1 - estimate)
        style: dict[str, Any] = {"color": drawing.SKY, "alpha": 0.3, "linewidth": 0}
        ax.plot(estimate, "o-", color=drawing.BLUE, markersize=3, label="estimate")
        ax.fill_between(
            estimate.index,
            estimate - half_width,
            estimate + half_width,
            label="± what may be misclassified",
            **style,
        )
        if self._failure and self.mean > 0:
            label, (lower, upper) = "final 95% interval", self.interval()
            end, low, high = self._spent.iloc[-1], self.mean / 10, self.mean * 10
            ax.vlines(end, lower, upper, drawing.ORANGE, linewidth=3, label=label, zorder=3)
            if self.crash:
                least, most = self._draw_crashes(ax, self.crash, end)
                low, high = min(low, max(least / 3, low / 1e3)), max(high, most * 3)
            ax.set(yscale="log", ylim=(low, min(high, 1)))
        ax.set_ylabel("failure probability")
        if self.crash:  # Its lines cross the whole plot, and leave no room inside.
            ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)
        else:
            ax.legend(frameon=False)

    def _draw_crashes(
        self, ax: "Axes", crash: FailureProbability, end: float
    ) -> tuple[float, float]:
        (least, most), (lower, upper) = self.bounds(), crash.interval()
        ax.axhline(most, color=drawing.GREY, linestyle="--", label="at most, if crashes fail")
        ax.axhline(least, color=drawing.GREY, linestyle=":", label="at least, if crashes are safe")
        reach = np.abs([[crash.mean - lower], [upper - crash.mean]])
        label = "probability of a crash"
        ax.errorbar(1.02 * end, crash.mean, reach, fmt="x", color="black", capsize=3, label=label)
        return least, most

    @property
    def _title(self) -> str:
        return self.failure._title if self._failure else super()._title

    def _findings(self) -> str:
        parts = [self.failure._findings()] if self._failure else []
        if self._failure and self._account:
            parts.append(self._account.findings())
        return " ".join([*parts, super()._findings()])
