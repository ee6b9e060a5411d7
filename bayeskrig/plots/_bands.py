"""Predicted curves with their bands, and predicted fields with their uncertainty."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_level, listing, plural
from bayeskrig._emulator.curves.accounts import CurveErrors
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._emulator.fit import Target
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import number
from bayeskrig._results.prediction import Prediction
from bayeskrig.plots._common import Panels, Units, label, panels, shared_legend

_MOST_POINTS = 4
# As many as fit across the figure.
_TITLE_LETTERS = 88
_MOST_RUNS, _MOST_TITLED_INPUTS = 60, 3


@dataclass(frozen=True, eq=False)
class _Band:
    """Of one point. Each array has the shape of a curve."""

    title: str
    lower: Array
    median: Array
    upper: Array
    observed: Array | None


def bands(
    fits: Curves,
    X: TableLike | None = None,
    *,
    observed: ArrayLike | None = None,
    target: Target = "observation",
    level: float = 0.95,
    units: Units = None,
    ax: Sequence[Axes] | Panels | None = None,
) -> Panels:
    """Draw predicted curves with their bands, or predicted fields with their uncertainty.

    Each point has two panels, and the upper one shows the prediction. For a curve, the lower panel
    shows the band with the median subtracted, so that a narrow band can be seen. For a field, it
    shows the interval's width, or the error if the true field is known.

    Parameters
    ----------
    fits : Curves
        A fit with `Functional`, of a curve or of a field in two dimensions.
    X : DataFrame or array_like, optional
        One to four points. By default two of the runs are drawn, a typical one and the worst one.
        Each of those is predicted from the other runs.
    observed : array_like, optional
        The true curve at each point of `X`, to draw with its prediction.
    target : {"observation", "field"}, default "observation"
        What is predicted at `X`, as in `Fit.predict`.
    level : float, default 0.95
        The probability that the band holds, at each step or cell.
    units : dict, optional
        Maps the name of the response or of a dimension to its unit. By default the units of a
        fitted xarray array are used.
    ax : sequence of matplotlib.axes.Axes, optional
        Two Axes for each point: all those of the upper row, and then those of the lower row. By
        default a new figure is made.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The panels, with two rows and a column for each point.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> rate, time = np.linspace(0.5, 2, 10), np.linspace(0, 3, 30)
    >>> model = bk.Kriging(bk.Functional(), nugget=0)
    >>> fits = model.plug_in({"rate": rate}, np.exp(-np.outer(rate, time)))
    >>> axes = bk.plots.bands(fits, {"rate": [1.1]}, observed=np.exp(-1.1 * time))
    >>> axes.shape, axes[0, 0].get_title()
    ((2, 1), 'rate=1.1')
    """
    if not isinstance(fits, Curves):
        raise TypeError(f"fits must be a fit with Functional; got {type(fits).__name__}.")
    check_level(level)
    curves = curve_emulator_of(fits)
    if not can_draw(curves.layout):
        raise ValueError(
            f"A field over {listing(curves.layout.dims)} has too many dimensions to draw. Take a "
            "slice of fits.predict_curves(X), and plot it with xarray."
        )
    if X is None and observed is not None:
        raise ValueError("observed needs X: the points at which those curves were observed.")
    shown = _left_out(curves, level) if X is None else _at(fits, X, observed, target, level)
    axes = lay_out_bands(None, len(shown)) if ax is None else panels(ax, 2 * len(shown))
    axes, units = axes.reshape(2, -1), with_own_units(curves.layout, units)
    for band, (top, bottom) in zip(shown, axes.T, strict=True):
        width = _TITLE_LETTERS // len(shown)
        top.set_title(textwrap.fill(drawing.plain(band.title, 60), width), fontsize="medium")
        if curves.layout.dims[1:]:
            _draw_field(curves.layout, band, level, units, top, bottom)
        else:
            _draw_curve(curves, band, level, units, top, bottom)
    if not curves.layout.dims[1:]:
        for later in axes[:, 1:].ravel().tolist():
            later.set_ylabel("")
        shared_legend(axes.ravel())
    return axes


def can_draw(layout: CurveLayout) -> bool:
    return len(layout.dims) <= 2


def lay_out_bands(figure: Figure | None, points: int) -> Panels:
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
    figure.set_size_inches(min(2.4 + 3.1 * points, 8.6), 5.0)
    return np.array(figure.subplots(2, points, sharex=True, squeeze=False), dtype=object)


def with_own_units(layout: CurveLayout, units: Units) -> Units:
    arrays = {layout.name: layout.cells, **layout.cells.coords}
    own = {
        str(name): str(one.attrs["units"]) for name, one in arrays.items() if "units" in one.attrs
    }
    return own | dict(units or {})


def places_along(layout: CurveLayout, dim: str, ax: Axes, units: Units) -> Array:
    """Sets up the horizontal axis for this dimension, and gives the places on it."""
    ax.set_xlabel(label(dim, units))
    index = layout.along(dim)
    if (positions := layout.positions(dim)) is None:
        step = 1 + len(index) // 12
        texts = [drawing.plain(text, 12) for text in index[::step]]
        ax.set_xticks(range(0, len(index), step), texts, rotation=45, ha="right")
        return np.arange(len(index))
    drawing.time_ticks(ax.xaxis, frames.times_in(index.to_frame(name=dim), ()).get(dim), most=5)
    return positions


def _at(
    fits: Curves, X: TableLike, observed: ArrayLike | None, target: Target, level: float
) -> list[_Band]:
    curves = curve_emulator_of(fits)
    frame, cells = curves.data.points(X), curves.layout.cells
    if not 1 <= len(frame) <= _MOST_POINTS:
        raise ValueError(f"X must have 1 to {_MOST_POINTS} points; got {len(frame):,}.")
    known: Sequence[Array | None] = [None] * len(frame)
    if observed is not None:
        if isinstance(observed, xr.DataArray) and set(cells.dims) <= set(observed.dims):
            observed = observed.transpose(..., *cells.dims)
        values = np.asarray(observed, float)
        if values.shape[-cells.ndim :] != cells.shape or values.size != len(frame) * cells.size:
            raise ValueError(
                f"observed must have a {curves.layout.noun} of shape {cells.shape} for each of "
                f"{plural(len(frame), 'point')}; got the shape {values.shape}."
            )
        known = list(values.reshape(len(frame), *cells.shape))
    found = fits.predict_curves(frame, target, level=level)
    ends = (found[name].data for name in ("lower", "median", "upper"))
    titles = (_title_of(row) for _, row in frame.iterrows())
    return [_Band(*parts) for parts in zip(titles, *ends, known, strict=True)]


def _left_out(curves: CurveEmulator, level: float) -> list[_Band]:
    (law, rows), layout, shown = curves.left_out, curves.layout, []
    order = np.argsort(np.square(CurveErrors.of(curves).errors).mean(axis=1))
    for kind, k in ("a typical run", order[order.size // 2]), ("the worst run", order[-1]):
        prediction = Prediction._plain(curves.marginals(law[k : k + 1]))
        ends = prediction.ppf(np.c_[[(1 - level) / 2, 0.5, (1 + level) / 2]])
        title = f"{kind}, left out (row {curves.data.frame.index[rows[k]]})"
        observed = layout.unflattened(curves.runs.values[rows[k]])
        lower, median, upper = layout.unflattened(ends)
        shown.append(_Band(title, lower, median, upper, observed))
    return shown


def _title_of(row: pd.Series) -> str:
    if len(row) > _MOST_TITLED_INPUTS:
        return f"row {row.name}"
    values = (number(float(f"{v:.3g}")) if isinstance(v, float) else frames.spell(v) for v in row)
    return ", ".join(f"{name}={value}" for name, value in zip(row.index, values, strict=True))


def _draw_curve(
    curves: CurveEmulator, band: _Band, level: float, units: Units, top: Axes, bottom: Axes
) -> None:
    layout = curves.layout
    x = places_along(layout, layout.dims[0], bottom, units)
    order = np.argsort(x)
    runs = layout.unflattened(curves.runs.values[:_MOST_RUNS])[:, order]
    lines = top.plot(x[order], runs.T, color="#dddddd", linewidth=0.6, zorder=0)
    lines[0].set_label("the runs")
    for ax, centre in (top, np.zeros(x.size)), (bottom, band.median):
        lower, median, upper = (
            (own - centre)[order] for own in (band.lower, band.median, band.upper)
        )
        name = f"{drawing.percent(level)} interval"
        ax.fill_between(x[order], lower, upper, color=drawing.SKY, alpha=0.5, lw=0, label=name)
        ax.plot(x[order], median, color=drawing.BLUE, linewidth=1.2, label="median")
        if band.observed is not None:
            true = (band.observed - centre)[order]
            ax.plot(x[order], true, "--", color=drawing.ORANGE, linewidth=1.2, label="observed")
    top.set_ylabel(label(layout.name, units))
    bottom.set_ylabel("less the median")


def _draw_field(
    layout: CurveLayout, band: _Band, level: float, units: Units, top: Axes, bottom: Axes
) -> None:
    """The first dimension runs upwards, as it does in xarray's plots."""
    north, east = layout.dims
    x, y = places_along(layout, east, bottom, units), layout.positions(north)
    y = np.arange(layout.cells.shape[0]) if y is None else y

    def draw(
        ax: Axes, values: Array, name: str, colours: str, norm: Normalize | None = None
    ) -> None:
        mesh = ax.pcolormesh(x, y, values, norm=norm, cmap=colours, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=name)
        ax.set_ylabel(label(north, units))

    draw(top, band.median, f"median of {label(layout.name, units, 20)}", "viridis")
    interval = f"the {drawing.percent(level)} interval"
    if band.observed is None:
        draw(bottom, band.upper - band.lower, f"width of {interval}", "magma")
        return
    errors = band.observed - band.median
    draw(bottom, errors, "observed less median", "RdBu_r", CenteredNorm())
    is_missed = (band.observed < band.lower) | (band.observed > band.upper)
    held = 1 - is_missed.sum() / np.isfinite(errors).sum()
    bottom.set_title(f"{held:.0%} of the cells lie in {interval}", fontsize="medium")
