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
    """The shares of the output's variance that the inputs explain. `sobol` returns it.

    Print it to see the main findings and the table of `summary`. Each index has a draw for each
    posterior path. A function in place of a fit gives one draw.

    Attributes
    ----------
    points : int
        The number of Monte Carlo points at which each path was evaluated.
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    In Ishigami's function, x3 does nothing alone, but it acts together with x1.

    >>> import bayeskrig as bk
    >>> ishigami = bk.testfunctions.ishigami
    >>> indices = bk.sobol(ishigami, ishigami.laws, rng=0)
    >>> first, total = indices.first.sel(input="x3"), indices.total.sel(input="x3")
    >>> print(f"{abs(first.item()):.2f} alone, {total.item():.2f} in all")
    0.00 alone, 0.24 in all
    """

    @property
    def first(self) -> xr.DataArray:
        """The share that each input explains alone, with dimensions (draw, input)."""
        return self._by_input(self._part("first"), "first")

    @property
    def total(self) -> xr.DataArray:
        """Each input's share, alone and with others, with dimensions (draw, input)."""
        return self._by_input(self._part("total"), "total")

    @property
    def second(self) -> xr.DataArray:
        """The share that each pair explains beyond its two inputs alone.

        The dimensions are (draw, input, other), and the diagonal is NaN. It needs
        ``sobol(..., second_order=True)``.
        """
        count, draws = len(self._names), self._part("second").scattered()
        if count > 1 and not draws.size:
            raise AttributeError("Second-order indices need sobol(..., second_order=True).")
        square, (i, j) = np.full((len(draws), count, count), np.nan), np.triu_indices(count, 1)
        square[:, i, j] = square[:, j, i] = draws
        coords = {"input": self._names, "other": self._names}
        return xr.DataArray(square, coords, ("draw", "input", "other"), name="second")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the indices, with their intervals and each source of error.

        The interval allows for all the errors, and is centred on ``mean_surface``. It is wider
        than the quantiles of the draws, which assume that the model is right.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each order ("first", "total", and "second" if computed) and input. The
            columns are:

            - ``mean``, ``lower``, ``upper``: the posterior mean and the interval.
            - ``emulator_sd``: the uncertainty that comes from having few runs.
            - ``mc_error``: the Monte Carlo standard error.
            - ``jackknife_sd``: how much the index moves as each run is left out.
            - ``mean_surface``: the index of the mean of the paths.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> ishigami = bk.testfunctions.ishigami
        >>> indices = bk.sobol(ishigami, ishigami.laws, rng=0)
        >>> indices.summary().loc["total", ["mean", "mc_error"]].round(2)
               mean  mc_error
        input
        x1     0.56       0.0
        x2     0.44       0.0
        x3     0.24       0.0
        """
        rows = [(order, name) for order in ("first", "total") for name in self._names]
        rows += [("second", f"{a} × {b}") for a, b in combinations(self._names, 2)]
        index = pd.MultiIndex.from_tuples(
            rows[: self._estimate.mean.size], names=["order", "input"]
        )
        return self._estimate.table(index, level)

    def outranks(self, order: Literal["total", "first"] = "total") -> pd.DataFrame:
        """Give the probability that one input has a larger index than another.

        Parameters
        ----------
        order : {"total", "first"}, default "total"
            Which indices to compare.

        Returns
        -------
        DataFrame
            The probability that the row's input has a larger index than the column's. The diagonal
            is NaN.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> ishigami = bk.testfunctions.ishigami
        >>> indices = bk.sobol(ishigami, ishigami.laws, rng=0)
        >>> indices.outranks().round(2)
             x1   x2   x3
        x1  NaN  1.0  1.0
        x2  0.0  NaN  1.0
        x3  0.0  0.0  NaN
        """
        check_option("order", order, ("total", "first"))
        return self._ranking(self._part(order))

    def negligible(self, threshold: float = 0.01, level: float = 0.95) -> list[str]:
        """List the inputs that matter so little that they can all be fixed at once.

        Parameters
        ----------
        threshold : float, default 0.01
            The share of the variance that their total indices, added together, must stay under.
        level : float, default 0.95
            The probability of the upper bound on that sum, which is compared with `threshold`.

        Returns
        -------
        list of str
            The names of the inputs or groups, in the order of the laws.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> flood = bk.testfunctions.flood_overflow
        >>> bk.sobol(flood, flood.laws, rng=0).negligible()
        ['Zm', 'L', 'B']
        """
        check_level(level)
        if not 0 < threshold < 1:
            raise ValueError(f"threshold must be a share, such as 0.01; got {threshold!r}.")
        order = np.argsort(self._part("total").quantile(level))
        sums = self._part("total")[order].linear(lambda totals: totals.cumsum(axis=-1))
        small = np.logical_and.accumulate(sums.quantile(level) < threshold)
        return [self._names[k] for k in sorted(order[small])]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the first-order and total indices as bars with 95% intervals, the largest first.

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
        >>> ishigami = bk.testfunctions.ishigami
        >>> indices = bk.sobol(ishigami, ishigami.laws, rng=0)
        >>> ax = indices.plot()
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['x1', 'x2', 'x3']
        """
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
            text += f"With these laws, under 1% of the variance involves {listing(idle)}. "
        return text + explain_errors(self._estimate)
