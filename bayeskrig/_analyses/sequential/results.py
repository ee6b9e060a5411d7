"""What the loops return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.reliability.failure import FailureProbability
from bayeskrig._analyses.sequential.criterion import Criterion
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
    """

    runs: pd.DataFrame
    history: pd.DataFrame
    stopped: str
    warnings: tuple[str, ...]
    _fit: Fit | Outputs | Exception
    _criterion: Criterion

    @property
    def fit(self) -> Any:
        if isinstance(self._fit, Exception):
            raise ValueError(f"There is no fit, but runs has every result. {self._fit}")
        return self._fit

    def summary(self) -> pd.DataFrame:
        rows = {"runs": len(self.runs), "failed": self.runs["error"].notna().sum()}
        for _, last in self.history.tail(1).iterrows():
            rows |= {self._criterion._estimate: last["estimate"], self._criterion._gap: last["gap"]}
        return pd.Series(rows, dtype=float).drop("", errors="ignore").to_frame("value")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The history: the estimate and the gap that was left in it, against the runs made."""
        from matplotlib.ticker import MaxNLocator

        ax, history = drawing.axes(ax), self.history.replace(np.inf, np.nan)
        self._draw(ax, history)
        ax.set(xlabel="runs", title=drawing.plain(self._title, 60))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax

    def _draw(self, ax: "Axes", history: pd.DataFrame) -> None:
        ax.plot(history["gap"], "o-", color=drawing.BLUE, markersize=3)
        ax.set(ylabel=self._criterion._gap, yscale="log" if history["gap"].min() > 0 else "linear")

    @property
    def _title(self) -> str:
        return f"Sequential design by {type(self._criterion).__name__}"

    def _findings(self) -> str:
        steps, first = int(self.runs["batch"].max()), np.sum(self.runs["batch"] == 0)
        later = f" and the rest in {plural(steps, 'later step')}" if steps else ""
        return (
            f"The study made {plural(len(self.runs), 'run')}, {first if steps else 'all'} in the "
            f"initial design{later}. It stopped as {_REASONS[self.stopped]}."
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
        sign = -1 if getattr(self._criterion, "maximize", False) else 1
        hoped = best - sign * history["gap"]
        ax.plot(values.index + 1, values, ".", color=drawing.GREY, label="runs")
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
    """`failure` is the `FailureProbability` of the final fit, whose main parts are also here."""

    _failure: FailureProbability | None

    @property
    def failure(self) -> FailureProbability:
        if self._failure is None:
            raise ValueError(f"There is no estimate, but runs has every result. {self.warnings[0]}")
        return self._failure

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
        return self._failure.summary(level).assign(runs=len(self.runs))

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
            ax.vlines(
                len(self.runs), lower, upper, drawing.ORANGE, linewidth=3, label=label, zorder=3
            )
            ax.set(yscale="log", ylim=(self.mean / 10, min(self.mean * 10, 1)))
        ax.set_ylabel("failure probability")
        ax.legend(frameon=False)

    @property
    def _title(self) -> str:
        return self._failure._title if self._failure else super()._title

    def _findings(self) -> str:
        return (f"{self._failure._findings()} " if self._failure else "") + super()._findings()
