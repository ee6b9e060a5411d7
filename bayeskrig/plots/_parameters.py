"""What the data have taught about each parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from bayeskrig import _drawing
from bayeskrig._arrays import Array, Seed
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference.densities import draw_prior
from bayeskrig._messages import check_option
from bayeskrig._model.information import is_scale
from bayeskrig._model.problem import Problem
from bayeskrig._priors import Choice
from bayeskrig.plots import _common
from bayeskrig.plots._common import Panels, Units

_PRIOR_DRAWS = 40_000
_BINS = 60
_MOST_LABELS = 6


def prior_posterior(
    fit: Posterior,
    parameters: Sequence[str] | None = None,
    *,
    units: Units = None,
    rng: Seed = 0,
    ax: Any = None,
) -> Panels:
    """Each parameter's prior beside its posterior. Where they match, the data said nothing.

    `parameters` are named as in `fit.summary()`; `"range"` stands for all the ranges. By default
    they are all those with a prior of their own, but for coefficients under a flat one. `ax` takes
    an Axes for each, and an array of them comes back.
    """
    if not isinstance(fit, Posterior):
        raise TypeError(
            f"prior_posterior needs the result of Kriging.fit; got {type(fit).__name__}."
        )
    problem = fit._problem
    drawn = dict(problem.parameters.scalars(fit._draws.variables(problem)))
    priors = _priors(problem, np.random.default_rng(rng))
    names = with_priors(fit) if parameters is None else _chosen(parameters, list(priors))
    if not names:
        raise ValueError("No parameter to plot: they are all fixed, or have a flat prior.")
    known = {f"range[{column}]": unit for column, unit in (units or {}).items()}
    known["range"] = _common.length_unit(fit, units)
    axes = _common.panels(ax, len(names))
    for panel, name in zip(axes, names, strict=True):
        prior = priors[name]
        if isinstance(prior, Choice):
            _draw_masses(panel, prior, drawn[name].ravel())
        else:
            _draw_densities(panel, prior, drawn[name].ravel(), _is_scale(problem, name))
        panel.set_xlabel(_common.label(name, known, 24))
        panel.set_yticks([])
        panel.spines[["left", "right", "top"]].set_visible(False)
    _common.shared_legend(axes)
    return axes


def with_priors(fit: Posterior) -> list[str]:
    """The parameters that `prior_posterior` shows by default."""
    problem = fit._problem
    names = _labels(problem, "coefficients") if problem.trend_prior else []
    names += _labels(problem, "variance")[:1] if problem.variance_prior else []
    for unknown in problem.parameters.unknowns:
        names += _labels(problem, unknown.parameter)[unknown.entries]
    return names


def _chosen(asked: Sequence[str], names: list[str]) -> list[str]:
    families = [name.partition("[")[0] for name in names]
    chosen = []
    for wanted in [asked] if isinstance(asked, str) else asked:
        check_option("parameter", wanted, dict.fromkeys(families + names))
        chosen += [own for own in names if wanted in (own, own.partition("[")[0])]
    return chosen


def _is_scale(problem: Problem, label: str) -> bool:
    slot = problem.parameters.slots.get(name := label.partition("[")[0])
    return (kind := slot.kind if slot else name) != "power" and is_scale(kind)


def _labels(problem: Problem, parameter: str) -> list[str]:
    axis = problem.parameters.axes.get(parameter)
    return [f"{parameter}[{label}]" for label in axis.labels] if axis else [parameter]


def _priors(problem: Problem, rng: np.random.Generator) -> dict[str, Array | Choice | None]:
    """Each uncertain number's prior: a Choice, draws, or None if it is improper or joint."""
    found: dict[str, Any] = {}
    variance: Any = problem.model.variance if isinstance(problem.model.variance, float) else None
    if conjugate := problem.variance_prior:
        if conjugate.df > 0 and conjugate.sum_of_squares > 0:
            variance = conjugate.sum_of_squares / rng.chisquare(conjugate.df, _PRIOR_DRAWS)
        found[_labels(problem, "variance")[0]] = variance
    for unknown in problem.parameters.unknowns:
        draws = draw_prior(unknown, _PRIOR_DRAWS, rng)
        if unknown.parameter == "variance" and draws is not None:
            variance = draws[:, 0]
        for k, name in enumerate(_labels(problem, unknown.parameter)[unknown.entries]):
            own = None if draws is None else draws[:, k]
            found[name] = unknown.prior if isinstance(unknown.prior, Choice) else own
    terms = _labels(problem, "coefficients")
    if problem.flat_terms or problem.trend_prior:
        found |= dict.fromkeys(terms)
    normal = problem.trend_prior
    if normal and (factor := variance if normal.times_variance else 1.0) is not None:
        noise = np.linalg.solve(normal.root, rng.standard_normal((len(terms), _PRIOR_DRAWS)))
        found |= zip(terms, normal.mean[:, None] + noise * np.sqrt(factor), strict=True)
    return found


def _draw_masses(ax: Axes, prior: Choice, draws: Array) -> None:
    values, weights = np.array(sorted(zip(prior.values, prior.weights, strict=True))).T
    places, shares = np.arange(len(values)), (draws[:, None] == values).mean(axis=0)
    ax.bar(places, shares, 0.7, color=_drawing.BLUE, alpha=0.6, label="posterior")
    ax.hlines(weights, places - 0.45, places + 0.45, _drawing.ORANGE, "dashed", label="prior")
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

    ax.stairs(shares(draws), edges, fill=True, color=_drawing.BLUE, alpha=0.6, label="posterior")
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
        ax.plot(centres, smooth, "--", color=_drawing.ORANGE, label="prior")
    if is_log:
        ax.set_xscale("log")
        _common.plain_ticks(ax.xaxis, low, high)
    else:
        ax.locator_params("x", nbins=4)
