"""What the data have taught about each parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from bayeskrig._base.arrays import Array, Seed
from bayeskrig._base.messages import check_option
from bayeskrig._emulator.accounts import ParameterDraws
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._priors.prior import Choice
from bayeskrig._results import drawing
from bayeskrig.plots import _common
from bayeskrig.plots._common import Panels, Units

_PRIOR_DRAWS = 40_000
_BINS = 60
_MOST_LABELS = 6


def prior_posterior(
    fit: Fit,
    parameters: Sequence[str] | None = None,
    *,
    units: Units = None,
    rng: Seed = 0,
    ax: Any = None,
) -> Panels:
    """Draw each parameter's prior beside its posterior.

    If the two look alike, the data said little about that parameter. On a logarithmic axis, the
    density is that of the logarithm, so that areas on the page are probabilities.

    Parameters
    ----------
    fit : Fit
        A posterior, from `Kriging.fit`. A plug-in fit is refused.
    parameters : list of str, optional
        Names as in ``fit.summary()``, where ``"range"`` stands for all the ranges. By default
        every parameter with a prior of its own is drawn, except coefficients with a flat prior.
    units : dict, optional
        Maps an input's name to its unit, for the labels of the ranges.
    rng : int or numpy.random.Generator, default 0
        The seed of the draws from the priors.
    ax : sequence of matplotlib.axes.Axes, optional
        An Axes for each parameter. By default a new figure is made.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        A panel for each parameter, in one dimension.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).fit(bk.datasets.topo(), "z", rng=0)
    >>> axes = bk.plots.prior_posterior(fit, ["range"])
    >>> [ax.get_xlabel() for ax in axes]
    ['range[x]', 'range[y]']
    """
    if not (isinstance(fit, Fit) and emulator_of(fit).describe().is_bayesian):
        raise TypeError(
            f"prior_posterior needs the result of Kriging.fit; got {type(fit).__name__}."
        )
    found = emulator_of(fit).parameters(np.random.default_rng(rng))
    names = _notable(found) if parameters is None else _chosen(parameters, list(found))
    if not names:
        raise ValueError("No parameter to plot: they are all fixed, or have a flat prior.")
    known = {f"range[{column}]": unit for column, unit in (units or {}).items()}
    known["range"] = _common.length_unit(fit, units)
    axes = _common.panels(ax, len(names))
    for panel, name in zip(axes, names, strict=True):
        own = found[name]
        if isinstance(own.prior, Choice):
            _draw_masses(panel, own.prior, own.posterior)
        else:
            _draw_densities(panel, own.prior, own.posterior, own.has_log_axis)
        lines = [name]
        # The end of a long name is what tells it from its neighbours.
        if len(name) > 24 and "[" in name and name not in known:
            lines = name.removesuffix("]").split("[", 1)
        panel.set_xlabel("\n".join(_common.label(line, known, 24) for line in lines))
        panel.set_yticks([])
        panel.spines[["left", "right", "top"]].set_visible(False)
    _common.shared_legend(axes)
    return axes


def with_priors(fit: Fit) -> list[str]:
    """The parameters that `prior_posterior` shows by default."""
    return _notable(emulator_of(fit).parameters(np.random.default_rng(0)))


def _notable(parameters: dict[str, ParameterDraws]) -> list[str]:
    return [name for name, own in parameters.items() if own.is_notable]


def _chosen(asked: Sequence[str], names: list[str]) -> list[str]:
    families = [name.partition("[")[0] for name in names]
    chosen = []
    for wanted in [asked] if isinstance(asked, str) else asked:
        check_option("parameter", wanted, dict.fromkeys(families + names))
        chosen += [own for own in names if wanted in (own, own.partition("[")[0])]
    return chosen


def _draw_masses(ax: Axes, prior: Choice, draws: Array) -> None:
    values, weights = np.array(sorted(zip(prior.values, prior.weights, strict=True))).T
    places, shares = np.arange(len(values)), (draws[:, None] == values).mean(axis=0)
    ax.bar(places, shares, 0.7, color=drawing.BLUE, alpha=0.6, label="posterior")
    ax.hlines(weights, places - 0.45, places + 0.45, drawing.ORANGE, "dashed", label="prior")
    ticks = places[:: 1 + (len(values) - 1) // _MOST_LABELS]
    ax.set_xticks(ticks, [f"{value:.3g}".replace("inf", "∞") for value in values[ticks]])


def _draw_densities(ax: Axes, prior: Array | None, draws: Array, is_scale: bool) -> None:
    """A scale's density is that of its logarithm, so that areas on the page are probabilities."""
    ends = np.quantile(draws, [0.001, 0.999])
    if prior is not None:
        ends = np.r_[ends, np.quantile(prior, [0.02, 0.98])]
    is_log = is_scale and ends.min() > 0
    low, high = ends.min(), max(ends.max(), ends.min() + 1e-6 * abs(ends.min()))
    edges = (np.geomspace if is_log else np.linspace)(low, high, _BINS + 1)

    def shares(values: Array) -> Array:
        return np.histogram(values, edges)[0] / len(values)

    ax.stairs(shares(draws), edges, fill=True, color=drawing.BLUE, alpha=0.6, label="posterior")
    centres = (edges[1:] + edges[:-1]) / 2
    if prior is None:
        ax.text(
            1,
            1,
            "prior improper or joint",
            transform=ax.transAxes,
            ha="right",
            va="top",
            size="small",
        )
        ax.margins(y=0.15)
    else:
        smooth = gaussian_filter1d(shares(prior), 1.5, mode="nearest")
        ax.plot(centres, smooth, "--", color=drawing.ORANGE, label="prior")
    if is_log:
        ax.set_xscale("log")
        drawing.plain_ticks(ax.xaxis, low, high)
    else:
        ax.locator_params("x", nbins=4)
