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
from bayeskrig._design.laws.statement import StatedLaws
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
    """The runs of a sequential study, and the fit to them. `explore` returns it.

    Attributes
    ----------
    runs : DataFrame
        A row for each run, with its inputs and outputs. The column ``batch`` is 0 for the first
        design. The column ``error`` has the message of a run that crashed. With levels of
        fidelity, there are also the ``level`` and the ``cost`` of each run.
    history : DataFrame
        The state of the study after each batch, indexed by the number of runs. ``estimate`` is the
        best value or the failure probability, and is NaN for other aims. ``gap`` is the doubt that
        is left, as `explore` defines it. With levels, there are also the cost so far and the number
        of runs at each level.
    stopped : str
        Why the study ended: "budget", "tolerance", "exhausted" (the domain had no point left),
        "interrupted" or "error".
    warnings : tuple of str
        The warnings that were raised when the result was made.
    crash_fit : Fit or None
        A Bernoulli fit to which runs crashed, or None if none did.
        ``crash_fit.predict(X, "field")`` gives the probability of a crash.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> study = bk.explore(np.sin, "variance", {"x": (0, 6)}, budget=8, batch=4, rng=0)
    >>> study.runs.columns.tolist()
    ['x', 'y', 'batch', 'error']
    >>> study.history["gap"].round(3)  # may vary
    runs
    4    1.030
    8    0.032
    Name: gap, dtype: float64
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
        """The fit to all the runs that gave a result: a `Fit`, or `Outputs` if there are several.

        With levels of fidelity, it has a fit for each level. If the runs could not be fitted, it
        raises a ValueError.
        """
        if isinstance(self._fit, Exception):
            raise ValueError(f"There is no fit, but runs has every result. {self._fit}")
        return self._fit

    def summary(self) -> pd.DataFrame:
        """Tabulate how the study ended.

        Returns
        -------
        DataFrame
            One column, ``value``. The row ``runs`` counts all the runs, and ``failed`` those that
            crashed. The last estimate and gap follow. A `Minimum` starts with its best run.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> study = bk.explore(np.sin, "variance", {"x": (0, 6)}, budget=8, batch=4, rng=0)
        >>> study.summary().round(3)  # may vary
                                        value
        runs                            8.000
        failed                          0.000
        predictive sd / sd of the runs  0.032
        """
        rows = {
            "runs": len(self.runs),
            "failed": self.runs["error"].notna().sum(),
            **self._spending,
        }
        for _, last in self.history.tail(1).iterrows():
            rows |= {self._criterion._estimate: last["estimate"], self._criterion._gap: last["gap"]}
        return pd.Series(rows, dtype=float).drop("", errors="ignore").to_frame("value")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the history of the study, against the number of runs or their cost.

        An `Exploration` draws its gap. A `Minimum` draws the best value so far, and a
        `FailureEstimate` the probability, each with a band for the gap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> study = bk.explore(np.sin, "variance", {"x": (0, 6)}, budget=8, batch=4, rng=0)
        >>> study.plot().get_ylabel()
        'predictive sd / sd of the runs'
        """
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
    """The best run of an optimisation. `minimize` returns it.

    It also has all that an `Exploration` has, such as `runs`, `history` and `fit`.

    Attributes
    ----------
    x : Series
        The inputs of the best run.
    fun : float
        The output of that run. It is smoothed if the model has noise.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> best = bk.minimize(lambda x: (x - 0.3) ** 2 + 1, {"x": (0, 1)}, budget=6, rng=0)
    >>> print(f"{best.fun:.2f} at x = {best.x['x']:.1f}")
    1.00 at x = 0.3
    """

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
        # The last step has no width, so the gap that is left needs a bar of its own.
        ax.vlines(best.index[-1:], hoped.tail(1), best.tail(1), drawing.SKY, linewidth=3)
        # The first runs are often so bad that they would flatten all the rest.
        reach = abs(values.quantile(0.5 + 0.25 * sign) - self.fun)
        if reach > 0:
            ax.set_ylim(*sorted([self.fun - sign * 0.6 * reach, self.fun + sign * 1.2 * reach]))
        ax.set_ylabel(drawing.plain(self._objective))
        ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3)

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
    """A failure probability, from runs that were placed for it. `estimate_failure` returns it.

    `mean`, `interval` and `probability` count a crash as the study's argument ``crashes`` says. If
    a run crashed, `crash` and `bounds` show how much that choice matters. The result also has all
    that an `Exploration` has, such as `runs`, `history` and `fit`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> laws = {"x": (0, 1)}
    >>> found = bk.estimate_failure(np.square, laws, below=0.04, budget=8, batch=4, rng=0)
    >>> print(f"{found.mean:.2f} from {len(found.runs)} runs")
    0.20 from 8 runs
    """

    _failure: FailureProbability | None
    _account: CrashAccount | None

    @property
    def failure(self) -> FailureProbability:
        """The whole posterior of the failure probability, as a `FailureProbability`."""
        if self._failure is None:
            raise ValueError(f"There is no estimate, but runs has every result. {self.warnings[0]}")
        return (self._account and self._account.answer) or self._failure

    @property
    def crash(self) -> FailureProbability | None:
        """The probability of a crash, as a `FailureProbability`. It is None if no run crashed."""
        return self._account.crash if self._account else None

    def bounds(self, level: float = 0.95) -> tuple[float, float]:
        """Give a range for the failure probability that holds whatever a crash means.

        Parameters
        ----------
        level : float, default 0.95
            The probability of each of the two intervals whose ends are taken.

        Returns
        -------
        tuple of float
            The interval's lower end if every crash is safe, and its upper end if every crash is a
            failure. If no run crashed, that is just `interval`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> laws = {"x": (0, 1)}
        >>> found = bk.estimate_failure(np.square, laws, below=0.04, budget=8, batch=4, rng=0)
        >>> found.crash is None, found.bounds() == found.interval()
        (True, True)
        """
        return self._account.bounds(level) if self._account else self.interval(level)

    @property
    def probability(self) -> xr.DataArray:
        """The failure probability on each path, with dimension (draw)."""
        return self.failure.probability

    @property
    def mean(self) -> float:
        """The posterior mean of the failure probability."""
        return self.failure.mean

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Give an interval that allows for both the emulator's error and the Monte Carlo error.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds.

        Returns
        -------
        tuple of float
            The lower and the upper end.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> laws = {"x": (0, 1)}
        >>> found = bk.estimate_failure(np.square, laws, below=0.04, budget=8, batch=4, rng=0)
        >>> print("{:.3f} to {:.3f}".format(*found.interval()))  # may vary
        0.197 to 0.203
        """
        return self.failure.interval(level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the failure probability and, if a run crashed, the probability of a crash.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            The columns of `FailureProbability.summary`, and the number of ``runs``. The first row
            is the answer. If a run crashed, there are also rows for a crash, for failure with no
            crash, and for failure or a crash.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> laws = {"x": (0, 1)}
        >>> found = bk.estimate_failure(np.square, laws, below=0.04, budget=8, batch=4, rng=0)
        >>> found.summary().round(3)  # may vary
                      mean  lower  upper  emulator_sd  mc_error  runs
        y below 0.04   0.2  0.197  0.203          0.0     0.001     8
        """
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
    def _laws(self) -> StatedLaws | None:
        return self._failure._laws if self._failure else None

    @property
    def _title(self) -> str:
        return self.failure._title if self._failure else super()._title

    def _findings(self) -> str:
        parts = [self.failure._findings()] if self._failure else []
        if self._failure and self._account:
            parts.append(self._account.findings())
        return " ".join([*parts, super()._findings()])
