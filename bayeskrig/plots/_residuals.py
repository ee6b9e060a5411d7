"""Whether held-out values fall where their predictions said."""

from collections.abc import Mapping
from itertools import cycle
from typing import TypeAlias

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import stats

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig.plots import _common

HeldOut: TypeAlias = Fit | CrossValidation | Mapping[str, Fit | CrossValidation]

_ENDS = np.array([[0.025], [0.975]])


def qq(fits: HeldOut, *, ax: Axes | None = None) -> Axes:
    """Leave-one-out errors as normal scores, against the quantiles that they should have.

    Points steeper than the line mean intervals that are too narrow. `fits` is a fit, the result of
    a cross-validation, or a dict of either.
    """
    results, ax = _held_out(fits), drawing.axes(ax)
    n = len(next(iter(results.values())))
    ranks = np.arange(1, n + 1)
    band = stats.norm.ppf(stats.beta.ppf(_ENDS, ranks, n + 1 - ranks))
    _draw_ideal(ax, _expected_scores(n), band)
    for (name, result), colour, marker in zip(
        results.items(), cycle(drawing.COLOURS), cycle("ox+^")
    ):
        x, scores = _expected_scores(len(result)), np.sort(result._normal_scores())
        ax.plot(x, scores, marker, color=colour, markersize=3.5, label=name or "held-out errors")
    ax.set(title="Normal QQ plot", xlabel="expected score", ylabel="held-out score")
    ax.legend(frameon=False, loc="upper left")
    return ax


def calibration(fits: HeldOut, *, ax: Axes | None = None) -> Axes:
    """The share of held-out values inside their interval, for every level of the interval.

    A curve under the line means intervals that are too narrow. `fits` is as for `qq`.
    """
    results, ax = _held_out(fits), drawing.axes(ax)
    n, levels = len(next(iter(results.values()))), np.linspace(0, 1, 201)
    _draw_ideal(ax, levels, stats.binom.ppf(_ENDS, n, levels) / n)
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


def _draw_ideal(ax: Axes, x: Array, band: Array) -> None:
    lower, upper = band
    ax.fill_between(x, lower, upper, color=drawing.GREY, alpha=0.15, lw=0, label="by chance (95%)")
    ax.plot(x[[0, -1]], x[[0, -1]], color=drawing.GREY, linewidth=0.8)
