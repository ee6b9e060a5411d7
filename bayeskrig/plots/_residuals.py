"""Whether held-out values fall where their predictions said."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import stats

from bayeskrig._base.arrays import Array
from bayeskrig._checks.calibration import band, independent_count, plotting_shares
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig.plots import _common

HeldOut: TypeAlias = Fit | CrossValidation | Mapping[str, Fit | CrossValidation]

_BAND: dict[str, Any] = {"color": drawing.GREY, "alpha": 0.15, "lw": 0, "label": "by chance"}
# Where the rows of a site go together, the band's ends would dwarf the scores.
_FARTHEST = 6.0


def qq(fits: HeldOut, *, ax: Axes | None = None) -> Axes:
    r"""Draw held-out errors as normal scores, against the quantiles that they should have.

    If the points rise more steeply than the line, the intervals are too narrow. If they are
    flatter, the intervals are too wide. A sound model keeps every point in the grey band about 99
    times in 100.

    Parameters
    ----------
    fits : Fit, CrossValidation or dict of them
        What to draw, with names for the legend if there are several. A fit stands for its
        leave-one-out results. The grey band is that of the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on.

    See Also
    --------
    calibration : Shows the same errors as the coverage of intervals.

    Notes
    -----
    A held-out value :math:`y_i`, whose predictive distribution function is :math:`F_i`, has the
    normal score :math:`\Phi^{-1}(F_i(y_i))`. If the model is right, that is standard normal.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> ax = bk.plots.qq(fit)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('expected score', 'held-out score')
    """
    results, ax = _held_out(fits), drawing.axes(ax)
    first = next(iter(results.values()))
    ends = stats.norm.ppf(band(plotting_shares(len(first)), independent_count(first)))
    x = _expected_scores(len(first))
    reach = max(_FARTHEST, 1.05 * np.abs(first._normal_scores()).max())
    ax.fill_between(x, *ends.clip(-reach, reach), **_BAND)
    ax.plot(x[[0, -1]], x[[0, -1]], color=drawing.GREY, linewidth=0.8)
    for (name, result), colour, marker in zip(
        results.items(), cycle(drawing.COLOURS), cycle("ox+^")
    ):
        x, scores = _expected_scores(len(result)), np.sort(result._normal_scores())
        ax.plot(x, scores, marker, color=colour, markersize=3.5, label=name or "held-out errors")
    ax.set(title="Normal QQ plot", xlabel="expected score", ylabel="held-out score")
    ax.legend(frameon=False, loc="upper left")
    return ax


def calibration(fits: HeldOut, *, ax: Axes | None = None) -> Axes:
    """Draw the share of held-out values inside their intervals, against the intervals' level.

    If the curve lies under the diagonal, the intervals are too narrow. If it lies over it, they are
    too wide. A sound model keeps the whole curve in the grey band about 99 times in 100.

    Parameters
    ----------
    fits : Fit, CrossValidation or dict of them
        What to draw, with names for the legend if there are several. A fit stands for its
        leave-one-out results. The grey band is that of the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on.

    See Also
    --------
    qq : Shows the same errors as normal scores, which makes the tails easier to see.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> ax = bk.plots.calibration({"one out": fit, "5 folds": fit.cross_validate(5, rng=0)})
    >>> ax.get_legend_handles_labels()[1]
    ['by chance', 'one out', '5 folds']
    """
    results, ax = _held_out(fits), drawing.axes(ax)
    first = next(iter(results.values()))
    shares = plotting_shares(len(first))
    lower, upper = band(shares, independent_count(first))
    ax.fill_betweenx(np.r_[0, shares, 1], np.r_[0, lower, 1], np.r_[0, upper, 1], **_BAND)
    ax.plot([0, 1], [0, 1], color=drawing.GREY, linewidth=0.8)
    for (name, result), style in zip(results.items(), _common.styles(), strict=False):
        # The level of the narrowest interval that holds each value.
        needed = np.sort(np.abs(2 * result.pit() - 1))
        shares = np.linspace(0, 1, len(needed) + 1)
        x, y = np.r_[0, needed, 1], np.r_[shares, 1]
        ax.step(x, y, where="post", label=name or "held-out values", **style)
    ax.set(title="Calibration", xlabel="level of the interval", ylabel="held-out values inside it")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.margins(0.01)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _held_out(fits: HeldOut) -> dict[str, CrossValidation]:
    found = _common.named(fits, CrossValidation)
    return {name: one.loo() if isinstance(one, Fit) else one for name, one in found.items()}


def _expected_scores(n: int) -> Array:
    return stats.norm.ppf((np.arange(n) + 0.625) / (n + 0.25))
