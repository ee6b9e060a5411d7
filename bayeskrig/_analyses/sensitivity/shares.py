"""Shares of the output's variance, for every path at little more than the cost of its values.

Each share is a quadratic form ⟨f, Pf⟩ over the variance, where P is a combination of conditional
expectations. With a path written as the cheap centre c plus a deviation e,

    ⟨f, Pf⟩ = ⟨c, Pc⟩ + 2⟨e, Pc⟩ + ⟨e, Pe⟩.

The first term is the largest, and needs no path. The second needs each path at one set of points,
whatever the number of inputs. Only the third, the smallest, needs paths on a pick-freeze design.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.integrals.integration import (
    SMALL,
    Integral,
    check_tolerance,
    refine,
    total_of,
)
from bayeskrig._analyses.integrals.response import Response, Surface
from bayeskrig._analyses.sensitivity.concentration import concentration_warnings
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import warn
from bayeskrig._design.laws.statement import StatedLaws
from bayeskrig._results import drawing
from bayeskrig._results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Pc at a point is averaged over this many redraws of the other inputs.
_PARTNERS = 4
_RESAMPLES = 80
# How many more points the centre may take than a path.
CENTRE_BUDGET = 128
# Monte Carlo error below this is not worth a warning, however well the emulator knows a share.
_HARMLESS = 0.005


class Scheme(Protocol):
    """Estimators from a base point and `extras` more points, all (replicate, point, input) normals.

    The last quantity is the variance itself.
    """

    extras: int
    places: int

    def forms(self, f: Surface, base: Array, *others: Array) -> Array:
        """Values (quantity, draw, replicate, point) whose mean is ⟨f, Pf⟩."""

    def projections(self, f: Surface, base: Array, *others: Array) -> Array:
        """Values (quantity, 1, replicate, point) whose mean, given the base point, is Pf there."""


@dataclass(frozen=True)
class Shares(Estimate):
    """Shares on each path, with intervals that allow for two ways in which the model is wrong.

    Every path has a little of every interaction, so its shares drift from `anchor`, those of the
    paths' mean. A simulator that lacks an interaction lies the other way, since the mean's own
    error has it. So intervals are mirrored about the anchor, as the basic bootstrap's are.

    A stationary model also spreads its doubt evenly, while real errors gather where the output
    varies most. The jackknife over the runs sees that, and `resampled` holds its draws.
    """

    anchor: Array
    resampled: Array

    def quantile(self, level: float) -> Array:
        own, opposite = super().quantile(level), super().quantile(1 - level)
        reach = np.maximum(np.abs(own - self.anchor), np.abs(opposite - self.anchor))
        reach = np.hypot(reach, ndtri(level) * self.resampled.std(axis=0))
        end = np.clip(self.anchor + np.sign(level - 0.5) * reach, 0, 1)
        return np.maximum(own, end) if level > 0.5 else np.minimum(own, end)

    def table(self, index: pd.Index, level: float = 0.95) -> pd.DataFrame:
        table = super().table(index, level)
        return table.assign(jackknife_sd=self.resampled.std(axis=0), mean_surface=self.anchor)


@dataclass(frozen=True, eq=False, repr=False)
class SharesResult(Result):
    """`points` is the number at which each path was evaluated."""

    _names: list[str]
    _response: str
    _laws: StatedLaws
    _estimate: Shares
    points: int
    warnings: tuple[str, ...]

    def _by_input(self, estimate: Estimate, name: str) -> xr.DataArray:
        draws = estimate.scattered()
        return xr.DataArray(draws, {"input": self._names}, ("draw", "input"), name=name)

    def _ranking(self, estimate: Estimate) -> pd.DataFrame:
        return pd.DataFrame(estimate.exceedance(), self._names, self._names)


def variance_shares(
    response: Response,
    scheme: Scheme,
    points: int | None,
    tolerance: float,
    rng: np.random.Generator,
) -> tuple[Shares, int, tuple[str, ...]]:
    """The shares, the number of points that each path took, and the warnings raised."""
    check_tolerance(tolerance)
    _check_varies(response, rng)
    d, budget = len(response.laws), response.budget(points)

    def form(f: Surface, draws: int, start: int, budget: int) -> Integral:
        def integrand(normals: Array) -> Array:
            return scheme.forms(f, *np.split(normals, 1 + scheme.extras, -1)).mean(axis=-1).T

        sizes = {"draws": draws, "places": scheme.places, "start": start, "budget": budget}
        return Integral(integrand, d * (1 + scheme.extras), rng, **sizes)

    def deviations(points: Array) -> Array:
        """Of each path, of their mean, and of its resampled versions."""
        values = response.deviations(points)
        mean = values.mean(axis=0, keepdims=True)
        return np.concatenate([values, mean, mean + resampling(points)])

    def cross(normals: Array) -> Array:
        base, *others = np.split(normals, 1 + _PARTNERS * scheme.extras, -1)
        partners = [others[k::_PARTNERS] for k in range(_PARTNERS)]
        projected = np.mean([scheme.projections(response.centre, base, *p) for p in partners], 0)
        values = centred(deviations(response.laws._points(base)))
        return 2 * np.einsum("drp,qrp->rdq", values, projected[:, 0]) / base.shape[1]

    if response.fit:
        resampling, rows = response.resampling(_RESAMPLES, rng), response.draws + 1 + _RESAMPLES
        dimension, sizes = d * (1 + _PARTNERS * scheme.extras), {"start": 64, "budget": budget // 2}
        terms = [
            form(response.centre, 1, 512, CENTRE_BUDGET * budget),
            form(deviations, rows, 8, budget // 2),
            Integral(cross, dimension, rng, draws=rows, places=1, **sizes),
        ]
    else:
        terms = [form(response.centre, 1, 4096, budget)]
    if tolerance == 0:
        for term in terms:
            term.exhaust()
    allowed = partial(allowed_error, tolerance)
    estimate = refine(terms, allowed, lambda total: over_variance(total[..., : response.draws, :]))
    # A function is its own mean, and has no runs to resample.
    others = over_variance(total_of(terms)[response.draws if response.fit else 0 :])
    shares = Shares(estimate.draws, estimate.noise, others[0], others[-_RESAMPLES:])
    warnings = response.warnings(rng)
    warnings += error_warnings(estimate, tolerance, budget)
    sds = np.hypot(estimate.emulator_sd, shares.resampled.std(axis=0))
    warnings += concentration_warnings(response, sds.max(), rng)
    warn(*warnings)
    return shares, sum(term.points for term in terms[1:] or terms), tuple(warnings)


def error_warnings(estimate: Estimate, tolerance: float, budget: int) -> list[str]:
    harmless = max(tolerance, _HARMLESS, estimate.emulator_sd.max() / 2)
    if not (rough := estimate.mc_error > np.maximum(estimate.emulator_sd, harmless)).any():
        return []
    return [
        f"The Monte Carlo error is still as large as {estimate.mc_error[rough].max():.2g}, and "
        f"the intervals are wider for it. Allow more than points={budget}. If that does not "
        "help, the output's tails may be too heavy for its variance to mean much."
    ]


def allowed_error(tolerance: float, estimate: Estimate) -> float:
    """A share that is all but known need not be far more precise than the others."""
    return max(tolerance, SMALL / 2 * estimate.emulator_sd.max())


def centred(values: Array) -> Array:
    """Values (draw, replicate, point) less each draw's mean, which would only add noise."""
    return values - values.mean(axis=(1, 2), keepdims=True)


def explain_errors(estimate: Estimate) -> str:
    """The sentences that say what the intervals hold, and why any pass 0 or 1."""
    error = f"Monte Carlo error of at most {estimate.mc_error.max():.1g}"
    text = f"The 95% intervals hold {error}."
    if len(estimate.draws) > 1:
        spread = f"the emulator's uncertainty (sd up to {estimate.emulator_sd.max():.2g})"
        text = f"The 95% intervals hold {spread}, {error}, and a jackknife over the runs."
    lower, upper = estimate.interval()
    if lower.min() < 0 or upper.max() > 1:
        text += " True shares lie between 0 and 1: figures just outside are Monte Carlo error."
    return text


def draw_bars(
    ax: "Axes", labels: list[str], series: dict[str, Estimate], order: Array, most: int = 20
) -> None:
    """A group of bars for each label, in this order from the top, with 95% intervals."""
    order, height = order[:most], 0.76 / len(series)
    rows = np.arange(len(order))
    for k, (name, estimate) in enumerate(series.items()):
        y, shown = rows + (k + 0.5) * height - 0.38, estimate[order]
        colour = (drawing.BLUE, drawing.SKY)[k]
        ax.barh(y, shown.mean, 0.92 * height, color=colour, label=name)
        ax.hlines(y, *shown.interval(), color="black", linewidth=1.2)
    ax.set_yticks(rows, [drawing.plain(labels[k], 24) for k in order])
    ax.set_ylim(len(order) - 0.4, -0.6)
    ax.set_xlabel("share of the variance, with 95% intervals")
    if len(labels) > most:
        ax.set_ylabel(f"the largest {most} of {len(labels)}")
    if len(series) > 1:
        ax.legend(frameon=False, loc="lower right")


def over_variance(total: Array) -> Array:
    with np.errstate(all="ignore"):
        shares = total[..., :-1] / total[..., -1:]
    if not np.isfinite(shares).all():
        raise ValueError(
            "The output's variance cannot be estimated: it overflows, or comes from a few rare "
            "points. Truncate the laws, or use failure_probability for a rare event."
        )
    return shares


def _check_varies(response: Response, rng: np.random.Generator) -> None:
    points = response.laws._points(rng.standard_normal((4096, len(response.laws))))
    if response.fit:
        is_constant = np.ptp(response.fit.y) == 0 or not np.ptp(points, axis=0).any()
    else:
        values = response.centre(points)
        is_constant = np.ptp(values) <= 4 * np.spacing(np.abs(values).max())
    if is_constant:
        raise ValueError(
            f"Shares of variance are undefined: {response.name} is constant under these laws."
        )
