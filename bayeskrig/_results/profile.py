"""The likelihood along one parameter, with the others at their best."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import PchipInterpolator

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_level
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """`log_likelihood` at each of `values` of the `parameter`, whose best value is `estimate`."""

    parameter: str
    estimate: float
    values: Array
    log_likelihood: Array
    warnings: tuple[str, ...]
    _is_positive: bool

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The likelihood-ratio interval. An end is NaN if it lies beyond the values tried."""
        check_level(level)
        depth = np.sqrt(2 * (self.log_likelihood.max() - self.log_likelihood))
        limit = stats.norm.isf((1 - level) / 2)
        inside = np.flatnonzero(depth <= limit)
        ends = []
        for last, beyond in (inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1):
            if not 0 <= beyond < depth.size or np.isinf(self.values[[last, beyond]]).any():
                ends.append(np.nan)
                continue
            # The root of the deviance is nearly straight in the logarithm.
            finite = np.isfinite(self.values)
            forward, back = (np.log, np.exp) if self._is_positive else (np.asarray, np.asarray)
            curve = PchipInterpolator(forward(self.values[finite]), depth[finite])
            roots = curve.solve(limit, extrapolate=False)
            ends.append(float(back(roots.min() if beyond < last else roots.max())))
        return pd.DataFrame(
            [[self.estimate, *ends]], [self.parameter], ["estimate", "lower", "upper"]
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = drawing.axes(ax)
        drop = self.log_likelihood - self.log_likelihood.max()
        ax.plot(self.values, drop, "o-", color=drawing.BLUE, markersize=3)
        limit = -stats.chi2.ppf(0.95, 1) / 2
        ax.axhline(
            limit, color=drawing.ORANGE, linestyle="--", label="95% interval: above this line"
        )
        ax.set(xlabel=drawing.plain(self.parameter), ylabel="log likelihood, less its maximum")
        ax.set(xscale="log" if self._is_positive else "linear", title="Profile likelihood")
        if self._is_positive:
            drawing.plain_ticks(ax.xaxis, *ax.get_xlim())
        ax.set_ylim(max(min(drop.min(), limit) - 0.5, -12), 0.5)
        ax.legend(frameon=False, loc="lower center")
        return ax

    @property
    def _title(self) -> str:
        return f"Profile likelihood of {self.parameter}"

    def _findings(self) -> str:
        _, lower, upper = self.summary().iloc[0]
        low = f"below {number(self.values[0])}" if np.isnan(lower) else number(lower)
        high = f"beyond {number(self.values[-1])}" if np.isnan(upper) else number(upper)
        return f"The estimate is {number(self.estimate)}, with a 95% interval from {low} to {high}."
