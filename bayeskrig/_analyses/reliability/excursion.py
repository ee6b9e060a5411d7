"""The set of points where the field crosses a limit."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._analyses.integrals.estimate import credible_quantile
from bayeskrig._analyses.integrals.response import LEAST_PATHS, check_fit
from bayeskrig._analyses.reliability.binomial import binomial_bound
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed, seed_from
from bayeskrig._base.messages import check_level, plural, warn
from bayeskrig._emulator.fit import Fit, doubts_about, emulator_of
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
    """Which cells cross the limit. Sets are boolean Series on the index of the cells."""

    _cells: pd.DataFrame
    _cell_areas: Array
    _coverage: Array
    _inside: Array
    _event: str
    warnings: tuple[str, ...]

    @property
    def coverage(self) -> pd.Series:
        """The probability that each cell is in the set."""
        return pd.Series(self._coverage, self._cells.index, name="coverage", copy=True)

    @property
    def area(self) -> xr.DataArray:
        """The set's area on each path: (draw)."""
        return xr.DataArray(self._inside.copy(), dims="draw", name="area")

    @property
    def level_set(self) -> pd.Series:
        """The cells whose median crosses the limit."""
        return self.quantile_set(0.5)

    def quantile_set(self, level: float) -> pd.Series:
        """The cells that are each in the set with at least this probability."""
        check_level(level)
        return self._labelled(self._coverage >= level, "quantile_set")

    def margin(self, level: float = 0.95) -> pd.Series:
        """The margin of uncertainty: the cells whose interval at this level holds the limit."""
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
        """Vorob'ev's expectation: of all sets of that area, the least wrong on average."""
        return self._labelled(self._coverage >= self.vorobev_level, "vorobev_set")

    @property
    def vorobev_deviation(self) -> float:
        """The mean area that `vorobev_set` gets wrong, in either direction."""
        return float(self._cell_areas @ np.abs(self.vorobev_set.to_numpy() - self._coverage))

    def chance(self, share: float | None = None) -> pd.Series:
        """The probability that any cell is in the set, or at least this `share` of the area.

        It is counted over the paths, so it comes with the count's exact 95% interval.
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
        """The set's area, and its share of the whole."""
        check_level(level)
        ends = [credible_quantile(self._inside, (1 + side * level) / 2) for side in (-1, 1)]
        area = np.array([self._cell_areas @ self._coverage, *ends, self._inside.std()])
        columns = ["mean", "lower", "upper", "emulator_sd"]
        return pd.DataFrame([area, area / self._cell_areas.sum()], ["area", "share"], columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The coverage over one or two inputs. With more, the posterior of the area."""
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
        return (
            f"Over {plural(len(self._cells), 'cell')}, {self._event} on {share['mean']:.3g}% of "
            f"the area (95% interval: {share['lower']:.3g}% to {share['upper']:.3g}%), and "
            f"somewhere with probability {chance['probability']:.2g}. The side of the limit stays "
            f"in doubt on {doubtful:.1%} of the area. The Vorob'ev set is expected to get an area "
            f"of {number(self.vorobev_deviation)} wrong."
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
    """Where the field, without noise, is below or above a limit.

    Parameters
    ----------
    X
        A point for each cell: the grid of a map, or a sample of a simulator's inputs.
    below, above
        The limit, in the units of the output. Give one.
    cell_area
        One number, a number per cell, or the name of a column of `X`. By default cells are counted.
    paths
        The number of posterior draws behind `area` and `chance`. The rest is exact.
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
