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
from bayeskrig._design.laws.statement import StatedLaws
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
    """The probability that the output crosses a limit. `failure_probability` returns it.

    The probability is over the random inputs. It is itself uncertain, because the emulator is: each
    posterior path has its own value. Print the result to see the estimate, its interval, and how
    many runs failed or came near the limit.

    Attributes
    ----------
    points : int
        The size of the importance sample.
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> failure = bk.failure_probability(fit, branin.laws, above=150, rng=0)
    >>> print(f"{failure.mean:.2f}")
    0.07
    >>> failure.probability.shape
    (200,)
    """

    # Of failure or, if `_is_common`, of its opposite: by path, and as the posterior mean.
    _rare: Estimate
    _expected: Estimate
    _is_common: bool
    _event: str
    _laws: StatedLaws | None
    # None for a function, which has no runs.
    _backing: Backing | None
    # The least Monte Carlo error that intervals and bounds allow for.
    _least_error: float
    points: int
    warnings: tuple[str, ...]

    @property
    def probability(self) -> xr.DataArray:
        """The failure probability on each path, with dimension (draw)."""
        draws = self._oriented(self._rare.draws[:, 0].copy())
        return xr.DataArray(draws, dims="draw", name="probability")

    @property
    def mean(self) -> float:
        """The posterior mean of the failure probability.

        It integrates the predictive law, so it counts failures too rare to show on any path.
        """
        return float(self._oriented(self._expected.mean[0]))

    @property
    def variance(self) -> float:
        """The posterior variance of the probability. It leaves out the Monte Carlo error."""
        return float(self._rare.emulator_sd[0] ** 2)

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error. It is NaN if the limit was never crossed."""
        errors = self._rare.mc_error[0], self._expected.mc_error[0]
        return float(max(errors)) if self._rare.draws.any() else np.nan

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Give an interval that allows for both the emulator's error and the Monte Carlo error.

        The interval is equal-tailed. If the limit was never crossed, it is one-sided: it runs from
        0 to the binomial bound for 10,000 plain draws.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds.

        Returns
        -------
        tuple of float
            The lower and the upper end.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> failure = bk.failure_probability(fit, branin.laws, above=150, rng=0)
        >>> print("{:.4f} to {:.4f}".format(*failure.interval(0.9)))  # may vary
        0.0676 to 0.0696
        """
        check_level(level)
        tail = (1 - level) / (2 if self._rare.draws.any() else 1)
        lower, upper = sorted(self._oriented(self._quantile(q)) for q in (tail, 1 - tail))
        return lower, upper

    def bound(self, level: float = 0.95, method: Method = "simulated") -> float:
        """Give an upper credible bound, which allows for the Monte Carlo error.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the bound holds.
        method : {"simulated", "chebyshev", "markov"}, default "simulated"
            "simulated" is a quantile of the draws. The other two are wider, and need only moments.
            "chebyshev" is mean + sd/√(1 - level). "markov" is mean/(1 - level), which also works at
            levels too high for the number of paths.

        Returns
        -------
        float
            The upper bound on the failure probability.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> failure = bk.failure_probability(fit, branin.laws, above=150, rng=0)
        >>> print(f"{failure.bound(0.9):.2f}")
        0.07
        >>> print(f"{failure.bound(0.9, 'markov'):.1f}")
        0.7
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
        """Tabulate the probability, with its interval and both of its errors.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds.

        Returns
        -------
        DataFrame
            One row, named after the event. ``mean`` is the estimate. The interval from ``lower`` to
            ``upper`` allows for both the emulator's error, ``emulator_sd``, and the Monte Carlo
            error, ``mc_error``.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> failure = bk.failure_probability(fit, branin.laws, above=150, rng=0)
        >>> failure.summary().round(4)  # may vary
                            mean   lower   upper  emulator_sd  mc_error
        branin above 150  0.0686  0.0675  0.0698       0.0003    0.0003
        """
        lower, upper = self.interval(level)
        row = {"mean": self.mean, "lower": lower, "upper": upper}
        row |= {"emulator_sd": np.sqrt(self.variance), "mc_error": self.mc_error}
        return pd.DataFrame([row], index=[self._event])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the posterior distribution function of the probability, its mean and 95% interval.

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
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> failure = bk.failure_probability(fit, branin.laws, above=150, rng=0)
        >>> failure.plot().get_title()
        'Probability of branin above 150'
        """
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
        ax.legend(loc="upper left")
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
        if not self._rare.draws.any():
            found, end = ("Every", f"least {lower}") if self._is_common else ("No", f"most {upper}")
            text = (
                f"{found} point crossed the limit, among {SCOUTS:,} plain draws and in a search "
                f"beyond them, so the probability is at {end} with 95% confidence."
            )
            if self._is_emulated and not self._is_common:
                markov = self._show(self.bound(0.95, "markov"))
                text += f" If the model holds, Markov's bound is {markov}."
            return text
        text = f"The probability is {mean}, with a 95% interval from {lower} to {upper}. "
        if not self._is_emulated:
            return text + f"Its Monte Carlo error is {self.mc_error:.2g}."
        return text + (
            f"The emulator's sd is {np.sqrt(self.variance):.2g} and the Monte Carlo error "
            f"{self.mc_error:.2g}. With 95% credibility it is at most {self._show(self.bound())}."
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
    r"""Estimate the probability that the output, without its noise, is below or above a limit.

    It uses importance sampling, so it reaches very small probabilities, down to about 1e-13.

    Parameters
    ----------
    fit : Fit or callable
        A fit, or a cheap function of an array with a column for each law.
    laws : dict or Laws
        The law of each input, written as `Laws` describes.
    below, above : float, optional
        The limit, in the units of the output. Give one of the two. The inequality is strict.
    paths : int, default 200
        The number of posterior paths, at least 40.
    points : int, default 32768
        The largest size of the importance sample.
    tolerance : float, default 0.01
        The sample grows until its error is under a third of the emulator's standard deviation, or
        under `tolerance` times the probability. For a fit it aims at half of `tolerance`. With 0,
        all `points` are used.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    FailureProbability
        The posterior of the probability. Its text says how many runs failed or came near the limit.

    Warns
    -----
    KrigingWarning
        If the answer rests more on the model than on the runs. That is so when the inputs that may
        be on the wrong side of the limit weigh over 20% of the probability, or over 10% if no run
        failed. `estimate_failure` and `certify` then spend runs where they help.

    See Also
    --------
    estimate_failure : Choose and make the runs that this probability needs.
    certify : A bound that rests on real runs.
    excursion : Where on a map the limit is crossed.

    Notes
    -----
    Each posterior path :math:`f` has its own probability :math:`\Pi = P_X(f(X) < \rho)` of being
    below the limit :math:`\rho`. The posterior mean of :math:`\Pi` is (section 6.2 of [1]_)

    .. math::

        E[\Pi] = \int P\bigl(f(x) < \rho \mid \text{runs}\bigr) \, dP_X(x).

    Subset simulations find the regions that fail. A mixture of normal laws over those regions is
    then the proposal for importance sampling.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> failure = bk.failure_probability(fit, branin.laws, above=150, rng=0)
    >>> failure.summary().round(4)  # may vary
                        mean   lower   upper  emulator_sd  mc_error
    branin above 150  0.0686  0.0675  0.0698       0.0003    0.0003

    A cheap function can take the place of the fit. The exact answer here is 9.87e-10.

    >>> from scipy import stats
    >>> rare = bk.failure_probability(lambda x: x[:, 0], {"load": stats.norm()}, above=6, rng=0)
    >>> print(f"{rare.mean:.0e}")
    1e-09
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
        _laws=response.stated_laws,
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
