"""The set of points where the field crosses a limit."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._analyses.integrals.estimate import credible_quantile
from bayeskrig._analyses.integrals.response import LEAST_PATHS
from bayeskrig._analyses.reliability.binomial import binomial_bound
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed, seed_from
from bayeskrig._base.messages import check_level, plural, warn
from bayeskrig._emulator.fit import Fit, doubts_about, emulator_of
from bayeskrig._emulator.guards import check_fit
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Cells are taken at their likelier sign while the chance that any of them is wrong is under this.
_OVERLOOKED = 1e-4
_CELLS_AT_ONCE = 2**13


@dataclass(frozen=True, eq=False, repr=False)
class ExcursionSet(Result):
    """The cells in which the field crosses a limit. `excursion` returns it.

    The true set is unknown, so `coverage` gives the probability that each cell is in it. The
    estimates of the set, such as `vorobev_set`, are boolean Series on the index of the cells.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
    >>> cells = {"x": [3.0, 4.0, 1.0], "y": [5.5, 0.8, 2.0]}
    >>> high = bk.excursion(fit, cells, above=870, rng=0)
    >>> high.coverage.round(1)  # may vary
    0    0.0
    1    1.0
    2    0.4
    Name: coverage, dtype: float64
    >>> high.level_set.tolist()
    [False, True, False]
    """

    _cells: pd.DataFrame
    _cell_areas: Array
    _coverage: Array
    _inside: Array
    _event: str
    warnings: tuple[str, ...]

    @property
    def coverage(self) -> pd.Series:
        """The probability that each cell is in the set, as a Series on the index of the cells."""
        return pd.Series(self._coverage, self._cells.index, name="coverage", copy=True)

    @property
    def area(self) -> xr.DataArray:
        """The area of the set on each path, in the units of ``cell_area``: dimension (draw)."""
        return xr.DataArray(self._inside.copy(), dims="draw", name="area")

    @property
    def level_set(self) -> pd.Series:
        """Whether each cell's median crosses the limit, as a boolean Series."""
        return self.quantile_set(0.5)

    def quantile_set(self, level: float) -> pd.Series:
        """Find the cells that are each in the set with at least a given probability.

        Parameters
        ----------
        level : float
            The least `coverage` that a cell must have. It holds for each cell alone, and not for
            all of them at once.

        Returns
        -------
        Series of bool
            True for those cells.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
        >>> cells = {"x": [3.0, 4.0, 1.0], "y": [5.5, 0.8, 2.0]}
        >>> high = bk.excursion(fit, cells, above=870, rng=0)
        >>> high.quantile_set(0.9).tolist()
        [False, True, False]
        >>> high.quantile_set(0.05).tolist()
        [False, True, True]
        """
        check_level(level)
        return self._labelled(self._coverage >= level, "quantile_set")

    def margin(self, level: float = 0.95) -> pd.Series:
        """Find the margin of uncertainty: the cells that may be on either side of the limit.

        These are the cells where more data would help.

        Parameters
        ----------
        level : float, default 0.95
            A cell is in the margin if its interval at this level includes the limit.

        Returns
        -------
        Series of bool
            True for those cells.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
        >>> cells = {"x": [3.0, 4.0, 1.0], "y": [5.5, 0.8, 2.0]}
        >>> high = bk.excursion(fit, cells, above=870, rng=0)
        >>> high.margin().tolist()
        [False, False, True]
        """
        check_level(level)
        return self._labelled(np.abs(self._coverage - 0.5) < level / 2, "margin")

    @cached_property
    def vorobev_level(self) -> float:
        """The level of the quantile set whose area is nearest to the mean area."""
        levels, cell = np.unique(-self._coverage, return_inverse=True)
        areas = np.append(0, np.cumsum(np.bincount(cell, self._cell_areas)))
        nearest = np.abs(areas - self._cell_areas @ self._coverage).argmin()
        return float(np.append(1, -levels)[nearest])

    @property
    def vorobev_set(self) -> pd.Series:
        """Vorob'ev's expectation of the set, as a boolean Series.

        It is the quantile set at `vorobev_level`. Of all sets with that area, it is the least wrong
        on average.
        """
        return self._labelled(self._coverage >= self.vorobev_level, "vorobev_set")

    @property
    def vorobev_deviation(self) -> float:
        """The mean area that `vorobev_set` gets wrong, by including it or by leaving it out."""
        return float(self._cell_areas @ np.abs(self.vorobev_set.to_numpy() - self._coverage))

    def chance(self, share: float | None = None) -> pd.Series:
        """Give the probability that any cell is in the set, or that a share of the area is.

        Parameters
        ----------
        share : float, optional
            The least share of the whole area, above 0 and at most 1. By default one cell is enough.

        Returns
        -------
        Series
            ``probability``, which is counted over the paths. ``lower`` and ``upper`` are the exact
            95% interval of that count, which more paths make narrower.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> x, y = np.meshgrid(np.arange(0.25, 6.5, 0.5), np.arange(0.25, 6.5, 0.5))
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
        >>> cells = {"x": x.ravel(), "y": y.ravel()}
        >>> high = bk.excursion(fit, cells, above=900, cell_area=0.25, rng=0)
        >>> high.chance(share=0.12).round(2)  # may vary
        probability    0.55
        lower          0.47
        upper          0.62
        Name: chance, dtype: float64
        """
        if share is not None and not 0 < share <= 1:
            raise ValueError(f"share must be above 0 and at most 1, or None; got {share!r}.")
        shares = self._inside / self._cell_areas.sum()
        hits, count = int(np.sum(shares >= share - 1e-12 if share else shares > 0)), len(shares)
        lower, upper = (binomial_bound(k, count, 0.975) for k in (count - hits, hits))
        figures = np.array([hits / count, 1 - lower, upper])
        if share is None:
            # The coverage alone confines it, and sharply so when it is too small to count.
            figures = figures.clip(self._coverage.max(), min(self._coverage.sum(), 1))
        return pd.Series(figures, ["probability", "lower", "upper"], name="chance")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the area of the set, and its share of the whole area.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            The rows ``area`` and ``share``, with the columns ``mean``, ``lower``, ``upper`` and
            ``emulator_sd``.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> x, y = np.meshgrid(np.arange(0.25, 6.5, 0.5), np.arange(0.25, 6.5, 0.5))
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
        >>> cells = {"x": x.ravel(), "y": y.ravel()}
        >>> high = bk.excursion(fit, cells, above=900, cell_area=0.25, rng=0)
        >>> high.summary().round(2)  # may vary
               mean  lower  upper  emulator_sd
        area   5.20   4.01   6.25         0.56
        share  0.12   0.09   0.15         0.01
        """
        check_level(level)
        ends = [credible_quantile(self._inside, (1 + side * level) / 2) for side in (-1, 1)]
        area = np.array([self._cell_areas @ self._coverage, *ends, self._inside.std()])
        columns = ["mean", "lower", "upper", "emulator_sd"]
        return pd.DataFrame([area, area / self._cell_areas.sum()], ["area", "share"], columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the coverage: as a curve over one input, or as a map over two.

        With more inputs, it draws the posterior distribution function of the area.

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
        >>> x, y = np.meshgrid(np.arange(0.25, 6.5, 0.5), np.arange(0.25, 6.5, 0.5))
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
        >>> cells = {"x": x.ravel(), "y": y.ravel()}
        >>> high = bk.excursion(fit, cells, above=900, cell_area=0.25, rng=0)
        >>> high.plot().get_title()
        'Where z is above 900'
        """
        ax, cells = drawing.axes(ax), self._cells.loc[:, self._cells.nunique() > 1]
        labels = [drawing.plain(name) for name in cells.columns]
        times, cells = frames.times_in(cells.select_dtypes(exclude=object)), frames.in_days(cells)
        if len(labels) == 1:
            order = np.argsort(x := cells.to_numpy()[:, 0])
            ax.plot(x[order], self._coverage[order], color=drawing.BLUE)
            ax.set(xlabel=labels[0], ylabel="probability", ylim=(-0.02, 1.02))
        elif len(labels) == 2:
            self._draw_map(ax, *cells.to_numpy().T)
            ax.set(xlabel=labels[0], ylabel=labels[1])
        else:
            ax.ecdf(self._inside, color=drawing.BLUE)
            ax.set(xlabel="area", ylabel="credibility that it is no larger")
        if len(labels) <= 2:
            for axis, name in zip((ax.xaxis, ax.yaxis), cells.columns, strict=False):
                drawing.time_ticks(axis, times.get(name))
        if times:
            ax.set_aspect("auto")
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    def _draw_map(self, ax: "Axes", x: Array, y: Array) -> None:
        (columns, i), (rows, j) = (np.unique(axis, return_inverse=True) for axis in (x, y))
        style: dict[str, Any] = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}
        if len(columns) * len(rows) <= 10 * len(x) and len(x) >= 2 * max(len(columns), len(rows)):
            raster = np.full((len(rows), len(columns)), np.nan)
            raster[j, i] = self._coverage
            drawn: Any = ax.pcolormesh(columns, rows, raster, shading="nearest", **style)
            if self._coverage.min() < self.vorobev_level < self._coverage.max():
                ax.contour(columns, rows, raster, [self.vorobev_level], colors="k", linewidths=0.8)
                ax.plot([], [], color="k", linewidth=0.8, label="Vorob'ev set")
                ax.legend(loc="upper left", framealpha=0.8, edgecolor="none")
        else:
            drawn = ax.scatter(x, y, c=self._coverage, s=14, linewidths=0, **style)
        if 1 / 3 < np.ptp(x) / np.ptp(y) < 3:
            ax.set_aspect("equal")
        ax.locator_params(nbins=4)
        ax.figure.colorbar(drawn, ax=ax, label="probability")

    def _labelled(self, cells: Mask, name: str) -> pd.Series:
        return pd.Series(cells, self._cells.index, name=name)

    @property
    def _title(self) -> str:
        return f"Where {self._event}"

    def _findings(self) -> str:
        share, chance = 100 * self.summary().loc["share"], self.chance()
        doubtful = self._cell_areas @ self.margin().to_numpy() / self._cell_areas.sum()
        wrong = f"an area of {number(self.vorobev_deviation)}"
        if (self._cell_areas == 1).all():
            wrong = f"{number(self.vorobev_deviation)} cells"
        return (
            f"Over {plural(len(self._cells), 'cell')}, {self._event} on {share['mean']:.3g}% of "
            f"the area (95% interval: {share['lower']:.3g}% to {share['upper']:.3g}%). That "
            f"happens in at least one cell with probability {chance['probability']:.2g}. The side "
            f"of the limit stays in doubt on {doubtful:.1%} of the area. The Vorob'ev set, which "
            f"is one best guess at the region, is expected to misplace {wrong}."
        )


def excursion(
    fit: Fit,
    X: TableLike,
    *,
    below: float | None = None,
    above: float | None = None,
    cell_area: ArrayLike = 1.0,
    paths: int = 200,
    rng: Seed = None,
) -> ExcursionSet:
    """Find where the field, without its noise, is below or above a limit.

    That part of the map, or of a simulator's inputs, is called the excursion set.

    Parameters
    ----------
    fit : Fit
        A fit of one output.
    X : DataFrame or array_like
        A point for each cell: the grid of a map, or a sample of a simulator's inputs. A cell is
        judged by the value at its point.
    below, above : float, optional
        The limit, in the units of the output. Give one of the two. The inequality is strict.
    cell_area : float, array_like or str, default 1.0
        One area for all cells, an area for each, or the name of a column of `X`. With the default,
        an area is a count of cells.
    paths : int, default 200
        The number of posterior paths behind `area`, its interval and `chance`. The rest is exact.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    ExcursionSet
        The probability that each cell is in the set, estimates of the set, and its area.

    See Also
    --------
    failure_probability : The probability of crossing the limit when the inputs are random.

    Notes
    -----
    The coverage, the quantile sets, the margin of uncertainty and Vorob'ev's expectation are
    described in [1]_.

    References
    ----------
    .. [1] V. Trappler, *Notes*, on inverse problems and robust calibration, 2020.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> x, y = np.meshgrid(np.arange(0.25, 6.5, 0.5), np.arange(0.25, 6.5, 0.5))
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z", rng=0)
    >>> cells = {"x": x.ravel(), "y": y.ravel()}
    >>> high = bk.excursion(fit, cells, above=900, cell_area=0.25, rng=0)
    >>> high.summary().round(2)  # may vary
           mean  lower  upper  emulator_sd
    area   5.20   4.01   6.25         0.56
    share  0.12   0.09   0.15         0.01
    >>> high.coverage.shape
    (169,)
    """
    event = Event.of(below, above)
    check_fit(fit)
    limits.PATHS.check_argument("paths", paths, LEAST_PATHS)
    data = emulator_of(fit).data
    given = frames.to_pandas(X, data.frame.columns)
    frame = data.points(table := data.table(given))
    if frame.empty:
        raise ValueError("X has no rows; give a point for each cell.")
    areas = _areas(frames.to_pandas(cell_area), table)
    coverage = event.chance(fit, frame)
    misclassified = np.minimum(coverage, 1 - coverage)
    order = np.argsort(misclassified)
    sure, unsure = np.split(order, [np.searchsorted(np.cumsum(misclassified[order]), _OVERLOOKED)])
    inside = np.full(paths, (coverage[sure] > 0.5) @ areas[sure])
    drawn = emulator_of(fit).paths(paths, np.random.default_rng(seed_from(rng)))
    for cells in np.split(unsure, range(_CELLS_AT_ONCE, len(unsure), _CELLS_AT_ONCE)):
        inside += event.happens(drawn.at(frame.iloc[cells])) @ areas[cells]
    warnings = *doubts_about(fit), *emulator_of(fit).extent.extrapolation(frame)[1]
    warn(*warnings)
    described = f"{data.response} is {event}"
    return ExcursionSet(frame[list(fit.inputs)], areas, coverage, inside, described, warnings)


def _areas(given: ArrayLike, table: pd.DataFrame) -> Array:
    if not isinstance(given, str) and np.ndim(given) == 0:
        given = np.full(len(table), given)
    areas = frames.per_row(given, "cell_area", table, labelled=True)
    if (bad := ~((areas > 0) & np.isfinite(areas))).any():
        where = frames.rows_where(bad, table.index)
        raise ValueError(f"cell_area must be positive and finite, and is not in {where}.")
    return areas
