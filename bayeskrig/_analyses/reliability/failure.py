"""The posterior of a failure probability."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeVar, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri, stdtrit

from bayeskrig._analyses.integrals.estimate import REPLICATES, Estimate
from bayeskrig._analyses.integrals.integration import SMALL, Integral, check_tolerance, refine
from bayeskrig._analyses.integrals.response import Response, Simulator
from bayeskrig._analyses.reliability.backing import Backing
from bayeskrig._analyses.reliability.binomial import binomial_bound
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure_sampler import (
    RESOLUTION,
    SCOUTS,
    FailureSample,
    FailureSampler,
)
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import check_level, check_option, warn
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing
from bayeskrig._results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Literal["simulated", "chebyshev", "markov"]
_Value = TypeVar("_Value", float, Array)

_METHODS: tuple[Method, ...] = get_args(Method)
# Paths are evaluated at no more than this share of the points.
_PATH_SHARE = 1 / 8
# A relative Monte Carlo error below this is not worth a warning.
_HARMLESS = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class FailureProbability(Result):
    """The probability, over the random inputs, that the output crosses a limit.

    It is uncertain because the emulator is. `points` is the size of the importance sample.
    """

    # Of failure or, if `_is_common`, of its opposite: by path, and as the posterior mean.
    _rare: Estimate
    _expected: Estimate
    _is_common: bool
    _event: str
    # None for a function, which has no runs.
    _backing: Backing | None
    # The least Monte Carlo error that intervals and bounds allow for.
    _least_error: float
    points: int
    warnings: tuple[str, ...]

    @property
    def probability(self) -> xr.DataArray:
        """Its value on each path: (draw)."""
        draws = self._oriented(self._rare.draws[:, 0].copy())
        return xr.DataArray(draws, dims="draw", name="probability")

    @property
    def mean(self) -> float:
        """The posterior mean, from the predictive law. It counts failures too rare for a path."""
        return float(self._oriented(self._expected.mean[0]))

    @property
    def variance(self) -> float:
        """The posterior variance, which is the emulator's alone."""
        return float(self._rare.emulator_sd[0] ** 2)

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error. It is NaN if the limit was never crossed."""
        errors = self._rare.mc_error[0], self._expected.mc_error[0]
        return float(max(errors)) if self._rare.draws.any() else np.nan

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The equal-tailed interval, or the one-sided one if the limit was never crossed."""
        check_level(level)
        tail = (1 - level) / (2 if self._rare.draws.any() else 1)
        lower, upper = sorted(self._oriented(self._quantile(q)) for q in (tail, 1 - tail))
        return lower, upper

    def bound(self, level: float = 0.95, method: Method = "simulated") -> float:
        """An upper credible bound, which allows for the Monte Carlo error.

        "simulated" is a quantile of the draws. The others are wider and need only moments:
        mean + sd/√(1 - level) for "chebyshev", and mean/(1 - level) for "markov".
        """
        check_level(level)
        check_option("method", method, _METHODS)
        unseen = not self._rare.draws.any()
        if method == "simulated" or (unseen and (method == "chebyshev" or not self._is_emulated)):
            return self._oriented(self._quantile(1 - level if self._is_common else level))
        error = stdtrit(REPLICATES - 1, max(level, 0.5)) * self._expected.mc_error[0]
        mean, risk = max(self.mean + error, RESOLUTION), 1 - level
        bound = mean / risk if method == "markov" else mean + np.sqrt(self.variance / risk)
        return float(min(bound, 1.0))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row. The interval holds both errors, which are also given apart."""
        lower, upper = self.interval(level)
        row = {"mean": self.mean, "lower": lower, "upper": upper}
        row |= {"emulator_sd": np.sqrt(self.variance), "mc_error": self.mc_error}
        return pd.DataFrame([row], index=[self._event])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The posterior's distribution function, with its mean and 95% interval."""
        ax, (lower, upper) = drawing.axes(ax), self.interval()
        ax.axvspan(lower, upper, color=drawing.SKY, alpha=0.25, linewidth=0, label="95% interval")
        ax.axvline(self.mean, color=drawing.ORANGE, label=f"mean, {self._show(self.mean)}")
        if self._is_emulated:
            ax.ecdf(self.probability.to_numpy(), color=drawing.BLUE, label="paths")
            ax.set_ylabel("credibility that it is no higher")
        else:
            ax.set_yticks([])
        if upper > 20 * lower > 0:
            ax.set_xscale("log")
        else:
            ax.ticklabel_format(axis="x", scilimits=(-2, 2), useMathText=True)
        ax.set(xlabel="failure probability", ylim=(0, 1.02), title=drawing.plain(self._title, 60))
        ax.legend(frameon=False, loc="lower right")
        return ax

    @property
    def _is_emulated(self) -> bool:
        return len(self._rare.draws) > 1

    def _oriented(self, rare: _Value) -> _Value:
        return 1 - rare if self._is_common else rare

    def _quantile(self, level: float) -> float:
        """Of the rare side. A path without a hit is not known to be free of failure."""
        draws = self._rare.draws
        if not draws.any():
            return binomial_bound(0, SCOUTS, level) if level > 0.5 else 0.0
        if level > 0.5:
            draws = np.where(draws > 0, draws, max(draws[draws > 0].min(), self._rare.mc_error[0]))
        end = replace(self._rare, draws=draws).quantile(level)[0]
        least = np.median(draws) + ndtri(level) * self._least_error
        return float(np.clip(max(end, least) if level > 0.5 else min(end, least), 0, 1))

    def _show(self, value: float) -> str:
        return f"1 - {1 - value:.3g}" if 0.999 < value < 1 else f"{value:.3g}"

    @property
    def _title(self) -> str:
        return f"Probability of {self._event}"

    def _findings(self) -> str:
        if self._backing is None:
            return self._figures()
        return f"{self._figures()} {self._backing.findings()}"

    def _figures(self) -> str:
        mean, lower, upper = map(self._show, (self.mean, *self.interval()))
        bounds = [self._show(self.bound(0.95, method)) for method in _METHODS]
        if not self._rare.draws.any():
            found, end = ("Every", f"least {lower}") if self._is_common else ("No", f"most {upper}")
            text = (
                f"{found} point failed, among {SCOUTS:,} plain draws and in a search beyond them, "
                f"so the probability is at {end} with 95% confidence."
            )
            if self._is_emulated and not self._is_common:
                text += f" If the model holds, Markov's bound is {bounds[2]}."
            return text
        text = f"The probability is {mean}, with a 95% interval from {lower} to {upper}. "
        if not self._is_emulated:
            return text + f"Its Monte Carlo error is {self.mc_error:.2g}."
        return text + (
            f"The emulator's sd is {np.sqrt(self.variance):.2g} and the Monte Carlo error "
            f"{self.mc_error:.2g}. With 95% credibility it is at most {bounds[0]} (Chebyshev's "
            f"bound is {bounds[1]}, Markov's {bounds[2]})."
        )


def failure_probability(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    *,
    below: float | None = None,
    above: float | None = None,
    paths: int = 200,
    points: int = 2**15,
    tolerance: float = 0.01,
    rng: Seed = None,
) -> FailureProbability:
    """The probability that the output, without noise, is below or above a limit.

    Parameters
    ----------
    fit
        A fit, or a cheap function of an array with a column per law.
    laws
        The law of each input; see `Laws`.
    below, above
        The limit, in the units of the output. Give one.
    paths
        The number of posterior draws.
    points, tolerance
        The importance sample grows until its error is under a third of the emulator's sd or under
        `tolerance` of the probability, but to no more than `points`. `tolerance=0` spends them all.
        For a fit it aims at half of `tolerance`.

    Returns
    -------
    FailureProbability
        Its text says how many runs failed or came near the limit.

    Warns
    -----
    KrigingWarning
        If the answer rests more on the model than on the runs. That is so when the inputs that may
        be on the wrong side of the limit weigh over 20% of the probability, or over 10% if no run
        failed. `estimate_failure` and `certify` then spend runs where they help.
    """
    event, generator = Event.of(below, above), np.random.default_rng(seed_from(rng))
    limits.POINTS.check_argument("points", points)
    check_tolerance(tolerance)
    response = Response(fit, laws, paths, generator)
    scouts = response.laws._points(generator.standard_normal((SCOUTS, len(response.laws))))
    outputs = response.centre(scouts)[0]
    is_common = bool(event.happens(outputs).mean() > 0.5)
    # The rarer side is the one to measure: the other follows to the same absolute accuracy.
    rare = event.opposite if is_common else event
    # √chance is best for a path's own probability, and chance itself for their mean.
    sampler = FailureSampler(
        response, rare, lambda p: p / np.sqrt(np.maximum(p, 1 / paths)), generator
    )

    def integrand(normals: Array) -> Array:
        sample = sampler.draw(normals[..., :-1])
        expected = (sample.weights * sample.chances).reshape(REPLICATES, 1, -1).mean(axis=-1)
        by_path = _by_path(response, rare, sample, ndtr(normals[..., -1]).ravel())
        return np.stack(np.broadcast_arrays(by_path, expected), axis=-1)

    def allowed(estimate: Estimate) -> float:
        # The runs behind a fit were costly, so its answer should not be left to the sampling.
        aim = tolerance / 2 if response.fit else tolerance
        return max(aim * estimate.mean[1], SMALL * estimate.emulator_sd[0], RESOLUTION / 100)

    sizes = {"draws": response.draws, "places": 1, "start": 512, "budget": points}
    integral = Integral(integrand, sampler.dimension + 1, generator, **sizes)
    if tolerance == 0:
        integral.exhaust()
    estimate = refine([integral], allowed)
    estimate = replace(estimate, draws=np.clip(estimate.draws, 0, 1))
    warnings = sampler.warnings(generator) + _warnings(estimate, points, tolerance)
    backing, least_error = None, 0.0
    if response.fit:
        # The sampling stops once its error seems to be under the tolerance, which favours an error
        # that is estimated too low. Eight replicates seldom give less than half the true one.
        least_error = min(tolerance * np.median(estimate.draws[:, 0]), 2 * estimate.shared_error[0])
        bound = 0.0 if estimate.draws[:, 0].any() else binomial_bound(0, SCOUTS)
        backing = Backing.of(
            response.fit, sampler, rare, outputs=outputs, is_common=is_common, bound=bound
        )
        warnings += backing.warnings()
    warn(*warnings)
    return FailureProbability(
        _rare=estimate[:1],
        _expected=estimate[1:],
        _is_common=is_common,
        _event=f"{response.name} {event}",
        _backing=backing,
        _least_error=float(least_error),
        points=integral.points,
        warnings=tuple(warnings),
    )


def _by_path(response: Response, event: Event, sample: FailureSample, lots: Array) -> Array:
    """Each path's failure probability, (replicate, draw).

    It is that of the likelier sign at every point, corrected at a few points where paths are
    evaluated. Uniform `lots` pick these by how much they are in doubt, and weights remove the bias.
    """
    likelier, size = sample.chances > 0.5, len(sample.chances) // REPLICATES
    sums = (sample.weights * likelier).reshape(REPLICATES, -1).sum(axis=1, keepdims=True)
    sums = np.tile(sums, response.draws)
    misclassified = np.minimum(sample.chances, 1 - sample.chances)
    stakes = sample.weights * np.sqrt(misclassified) * (misclassified > 1e-9)
    if stakes.any():
        odds = np.minimum(_PATH_SHARE * stakes / stakes.mean(), 1)
        chosen = np.flatnonzero(lots < odds)
        changes = 1.0 * event.happens(response.paths(sample.points[chosen])) - likelier[chosen]
        np.add.at(sums, chosen // size, (changes * sample.weights[chosen] / odds[chosen]).T)
    return sums / size


def _warnings(estimate: Estimate, points: int, tolerance: float) -> list[str]:
    mean, error, sd = estimate.mean[1], estimate.mc_error.max(), estimate.emulator_sd[0]
    if not estimate.draws[:, 0].any():
        return []
    if mean < RESOLUTION:
        return [
            f"Probabilities under {RESOLUTION:g} are beyond the reach of the sampling. Read this "
            f"one as 'less than {RESOLUTION:g}'."
        ]
    if error > max(sd, max(tolerance, _HARMLESS) * mean):
        return [
            f"The Monte Carlo error is still {error / mean:.0%} of the probability, and the "
            f"interval is wider for it. Allow more than points={points}."
        ]
    return []
