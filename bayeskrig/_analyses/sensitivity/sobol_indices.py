"""Sobol indices, as a result."""

from itertools import combinations
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.sensitivity.shares import (
    SharesResult,
    draw_bars,
    explain_errors,
)
from bayeskrig._base.messages import check_level, check_option, listing
from bayeskrig._results import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SobolIndices(SharesResult):
    """Shares of the output's variance, with a draw for each path."""

    @property
    def first(self) -> xr.DataArray:
        """What each input explains alone: (draw, input)."""
        return self._by_input(self._part("first"), "first")

    @property
    def total(self) -> xr.DataArray:
        """What each input explains alone or with others: (draw, input)."""
        return self._by_input(self._part("total"), "total")

    @property
    def second(self) -> xr.DataArray:
        """What each pair explains beyond its two inputs alone: (draw, input, other)."""
        count, draws = len(self._names), self._part("second").scattered()
        if count > 1 and not draws.size:
            raise AttributeError("Second-order indices need sobol(..., second_order=True).")
        square, (i, j) = np.full((len(draws), count, count), np.nan), np.triu_indices(count, 1)
        square[:, i, j] = square[:, j, i] = draws
        coords = {"input": self._names, "other": self._names}
        return xr.DataArray(square, coords, ("draw", "input", "other"), name="second")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row per order and input, with each source of error apart.

        The interval holds them all, and is centred on `mean_surface`, the index of the paths'
        mean. It is wider than the draws' quantiles, which take the model at its word.
        """
        rows = [(order, name) for order in ("first", "total") for name in self._names]
        rows += [("second", f"{a} × {b}") for a, b in combinations(self._names, 2)]
        index = pd.MultiIndex.from_tuples(
            rows[: self._estimate.mean.size], names=["order", "input"]
        )
        return self._estimate.table(index, level)

    def outranks(self, order: Literal["total", "first"] = "total") -> pd.DataFrame:
        """The probability that the row's input has a larger index than the column's."""
        check_option("order", order, ("total", "first"))
        return self._ranking(self._part(order))

    def negligible(self, threshold: float = 0.01, level: float = 0.95) -> list[str]:
        """Screening: inputs that can all be fixed at once.

        Their total indices add up to less than `threshold`, by an upper bound at `level`.
        """
        check_level(level)
        if not 0 < threshold < 1:
            raise ValueError(f"threshold must be a share, such as 0.01; got {threshold!r}.")
        order = np.argsort(self._part("total").quantile(level))
        sums = self._part("total")[order].linear(lambda totals: totals.cumsum(axis=-1))
        small = np.logical_and.accumulate(sums.quantile(level) < threshold)
        return [self._names[k] for k in sorted(order[small])]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """First-order and total indices, the largest first."""
        ax, total = drawing.axes(ax), self._part("total")
        series = {"first-order: alone": self._part("first"), "total: with interactions": total}
        draw_bars(ax, self._names, series, np.argsort(-total.mean))
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    def _part(self, order: str) -> Estimate:
        count = len(self._names)
        ends = {"first": (0, count), "total": (count, 2 * count), "second": (2 * count, None)}
        return self._estimate[slice(*ends[order])]

    @property
    def _title(self) -> str:
        return f"Sobol indices of {self._response}"

    def _findings(self) -> str:
        total = self._part("total")
        top, (lower, upper) = total.mean.argmax(), total.interval()
        text = (
            f"{self._names[top]!r} has the largest total index, {total.mean[top]:.2f} "
            f"({lower[top]:.2f} to {upper[top]:.2f}). Interactions make up "
            f"{max(1 - self._part('first').mean.sum(), 0):.0%} of the variance. "
        )
        if idle := self.negligible():
            text += f"Under 1% of it involves {listing(idle)}, which could be fixed. "
        return text + explain_errors(self._estimate)
