"""Predictions along one input."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeskrig._base import limits
from bayeskrig._base.arrays import Mask, Seed
from bayeskrig._base.messages import listing
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import days
from bayeskrig._results import drawing
from bayeskrig.plots import _common
from bayeskrig.plots._common import Fits, Panels, Units
from bayeskrig.plots._cuts import At, Span, cut, describe_held, held, predict_on_cut, varying


def curve(
    fits: Fits,
    along: str | None = None,
    *,
    at: At = None,
    span: Span = None,
    paths: int = 0,
    level: float = 0.95,
    target: Literal["observation", "field"] = "observation",
    units: Units = None,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predicted median and its interval along one input.

    If the fit has only that column, the data are drawn as dots. Otherwise the other columns are
    held fixed, and ticks along the bottom show where the data lie.

    Parameters
    ----------
    fits : Fit or dict of Fit
        A fit, or several to overlay, such as ``{"Bayesian": posterior, "plug-in": eblup}``. The
        first fit's interval is shaded, and the others' intervals are thin lines.
    along : str, optional
        The column on the horizontal axis. It is needed if the fit has more than one input.
    at : dict, optional
        Values at which to hold the other columns. By default a column is held at its median, or
        at its commonest category.
    span : (low, high), optional
        The ends of the horizontal axis. By default they are those of the data.
    paths : int, default 0
        How many sample paths of the first fit to add.
    level : float, default 0.95
        The probability that the interval holds.
    target : {"observation", "field"}, default "observation"
        Whether to predict a new observation, with its noise, or the field without noise. For a
        family with a link, the rate, probability or mean is drawn whatever this says.
    units : dict, optional
        Maps a column's name to its unit, for the labels.
    rng : int or numpy.random.Generator, optional
        The seed of the paths.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on.

    See Also
    --------
    slices : Such a curve along every input.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> ax = bk.plots.curve(fit, "x", at={"y": 3}, units={"z": "ft"})
    >>> print(ax.get_title())
    Median and 95% interval of a new observation
    at y = 3
    """
    limits.PATHS.check_argument("paths", paths, least=0)
    fits = _common.named(fits)
    first = next(iter(fits.values()))
    if along is None and len(first.inputs) > 1:
        raise ValueError(f"Say which input to plot along: along= one of {listing(varying(first))}.")
    along = along or first.inputs[0]
    points, others = cut(first, [along], at, 300, span), held(first, [along], at)
    if not others:
        # An interpolating band pinches at the sites, which a plain grid would step over.
        sites = first.X[first.X[along].between(*points[along].iloc[[0, -1]])]
        points = pd.concat([points, sites]).sort_values(along, ignore_index=True)

    ax = drawing.axes(ax)
    _draw_bands(ax, fits, points, along, level, target, units)
    if paths:
        values = first.paths(paths, rng=rng)(points).T
        lines = ax.plot(days(points[along]), values, color=drawing.GREY, linewidth=0.6, alpha=0.55)
        lines[0].set_label("paths of the field")
    if not others:
        _draw_data(ax, first, along, first.X[along].isin(points[along]).to_numpy())
    what = f"Median and {drawing.percent(level)} interval of {_common.subject(first, target)}"
    ax.set_title(f"{what}\n{describe_held(others)}".strip())
    ax.set_ylabel(_common.field_label(first, units))
    ax.legend(frameon=False)
    return ax


def slices(
    fits: Fits,
    along: Sequence[str] | None = None,
    *,
    at: At = None,
    level: float = 0.95,
    target: Literal["observation", "field"] = "observation",
    units: Units = None,
    ax: Axes | Sequence[Axes] | Panels | None = None,
) -> Panels:
    """Draw a `curve` along each input through one point, all on one vertical scale.

    A steep curve shows an input that matters near that point. Ticks show where the data lie.

    Parameters
    ----------
    fits : Fit or dict of Fit
        A fit, or several to overlay, by name.
    along : list of str, optional
        The columns that get a panel. By default all the inputs and covariates that vary do, apart
        from categories.
    at : dict, optional
        The point that the curves pass through. A column that it does not name is held at its
        median, or at its commonest category.
    level : float, default 0.95
        The probability that the interval holds.
    target : {"observation", "field"}, default "observation"
        As for `curve`.
    units : dict, optional
        Maps a column's name to its unit, for the labels.
    ax : sequence of matplotlib.axes.Axes, optional
        An Axes for each panel. By default a new figure is made.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The panels, in one dimension and in the order of `along`.

    See Also
    --------
    bayeskrig.main_effects : Averages over the other inputs, where this holds them fixed.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> axes = bk.plots.slices(fit, at={"x": 2, "y": 4})
    >>> [ax.get_xlabel() for ax in axes]
    ['x', 'y']
    """
    fits = _common.named(fits)
    first = next(iter(fits.values()))
    names = varying(first) if along is None else [along] if isinstance(along, str) else along
    if not len(names):
        raise ValueError("along must name at least one column that varies in the data.")
    cuts = [cut(first, [name], at, 60) for name in names]
    axes = _common.panels(ax, len(names))
    for panel, name, points in zip(axes, names, cuts, strict=True):
        _draw_bands(panel, fits, points, name, level, target, units)
        panel.set_xlabel(_common.label(name, units, 22))
        _common.whole_ticks(panel.xaxis, 3)
        drawing.time_ticks(panel.xaxis, emulator_of(first).data.times.get(name), 4)
    spans = np.array([panel.get_ylim() for panel in axes])
    for panel in axes:
        panel.set_ylim(spans.min(), spans.max())
        if _has_log_axis(first):
            drawing.plain_ticks(panel.yaxis, *panel.get_ylim())
        place = panel.get_subplotspec()
        if place is None or place.is_first_col() or panel is axes[0]:
            panel.set_ylabel(_common.field_label(first, units, 22))
        else:
            panel.tick_params(labelleft=False)
    _common.shared_legend(axes)
    return axes


def _has_log_axis(fit: Fit) -> bool:
    """Zeros among the data would have no place on one."""
    return emulator_of(fit).transform._is_logarithmic and fit.y.min() > 0


def _draw_data(ax: Axes, fit: Fit, along: str, rows: Mask) -> None:
    """Counts are drawn as rates or shares, and a censored row as an arrow from its limit."""
    data = emulator_of(fit).data
    x, y = days(data.frame[along]), data.y / data.sizes
    for side, marker, name in (
        (0, "o", "data"),
        (-1, "v", "under a limit"),
        (1, "^", "over a limit"),
    ):
        own, fill = rows & (data.censoring == side), "none" if side else "full"
        if own.any() or not side:
            style: dict[str, Any] = {"color": "black", "markersize": 4, "fillstyle": fill}
            ax.plot(x[own], y[own], marker, label=name, zorder=4, **style)


def _draw_bands(
    ax: Axes,
    fits: dict[str, Fit],
    points: pd.DataFrame,
    along: str,
    level: float,
    target: Literal["observation", "field"],
    units: Units,
) -> None:
    x, first = days(points[along]), next(iter(fits.values()))
    for (name, fit), style in zip(fits.items(), _common.styles(), strict=False):
        prediction = predict_on_cut(fit, points, target)
        lower, upper = prediction.interval(level)
        ax.plot(x, prediction.median(), **style, linewidth=1.6, label=name or "median", zorder=3)
        if fit is first:
            band = None if name else f"{drawing.percent(level)} interval"
            ax.fill_between(x, lower, upper, color=style["color"], alpha=0.2, lw=0, label=band)
        else:
            ax.plot(x, np.c_[lower, upper], **style, linewidth=0.8)
    sites = pd.Series(days(first.X[along]))
    if first.X.shape[1] > 1:
        sites = sites[sites.between(x[0], x[-1])]
        rug = ax.get_xaxis_transform()
        ax.vlines(sites, 0, 0.03, transform=rug, color=drawing.GREY, linewidth=0.5)
    if _has_log_axis(first):
        ax.set_yscale("log")
        drawing.plain_ticks(ax.yaxis, *ax.get_ylim())
    ax.set_xlabel(_common.label(along, units))
    ax.margins(x=0.01)
    drawing.time_ticks(ax.xaxis, emulator_of(first).data.times.get(along))
