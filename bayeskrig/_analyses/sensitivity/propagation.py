"""The law of the output when the inputs are random."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig._analyses.integrals.estimate import REPLICATES, Estimate
from bayeskrig._analyses.integrals.integration import SMALL, Normals, check_tolerance, power_of_two
from bayeskrig._analyses.integrals.response import Response, Simulator
from bayeskrig._analyses.sensitivity.concentration import concentration_warnings
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import warn
from bayeskrig._design.laws.statement import StatedLaws
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From values (draw, point) to (draw, quantity).
Statistic = Callable[[Array], Array]

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_ROWS = ("mean", "variance", "sd", *(f"{drawing.percent(q)} quantile" for q in _LEVELS))
_CENTRE_POINTS, _FIRST_POINTS = 2**17, 2**10
# A tail is not measured by fewer points than this.
_LEAST_IN_TAIL = 10


@dataclass(frozen=True)
class _Values:
    """Arrays (draw, replicate, point). `paths` are at the first points of `centre`."""

    centre: Array
    paths: Array

    def estimate(self, statistic: Statistic) -> Estimate:
        """Each path's statistic, less the error that the same points make for the centre."""
        parts = self.paths, self.centre[..., : self.paths.shape[-1]], self.centre

        def corrected(replicates: Any) -> Array:
            own, few, many = (statistic(p[:, replicates].reshape(len(p), -1)) for p in parts)
            return own - few + many

        return Estimate.of(
            np.array([corrected([k]) for k in range(REPLICATES)]), corrected(np.s_[:])
        )


@dataclass(frozen=True, eq=False, repr=False)
class OutputDistribution(Result):
    """The distribution of the output when the inputs are random. `propagate` returns it.

    Each figure, such as the mean or a quantile, has a draw for each posterior path. The spread of
    those draws shows how well the runs determine the figure. A function gives one draw.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    The square of a uniform input has a mean of 1/3 and a variance of 4/45.

    >>> import bayeskrig as bk
    >>> output = bk.propagate(lambda x: x[:, 0] ** 2, {"a": (0, 1)}, rng=0)
    >>> print(f"{output.mean.item():.3f} {output.variance.item():.3f}")
    0.333 0.089
    """

    _values: _Values
    _response: str
    _laws: StatedLaws
    warnings: tuple[str, ...]

    @property
    def points(self) -> int:
        """The number of Monte Carlo points at which each path was evaluated."""
        return self._values.paths[0].size

    @property
    def mean(self) -> xr.DataArray:
        """The mean of the output on each path, with dimension (draw)."""
        return xr.DataArray(self._values.estimate(_moments).draws[:, 0], dims="draw", name="mean")

    @property
    def variance(self) -> xr.DataArray:
        """The variance of the output on each path, with dimension (draw)."""
        draws = self._values.estimate(_moments).draws[:, 1]
        return xr.DataArray(draws, dims="draw", name="variance")

    def quantile(self, q: ArrayLike) -> xr.DataArray:
        """Give quantiles of the output on each path.

        Parameters
        ----------
        q : float or array_like
            Probabilities between 0 and 1.

        Returns
        -------
        xarray.DataArray
            The quantiles, with dimension (draw), or (draw, q) if `q` is an array.

        Raises
        ------
        ValueError
            If fewer than ten of the Monte Carlo points lie beyond a quantile. For so far a tail,
            use `failure_probability`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> output = bk.propagate(lambda x: x[:, 0] ** 2, {"a": (0, 1)}, rng=0)
        >>> output.quantile([0.5, 0.9]).to_numpy().round(2)
        array([[0.25, 0.81]])
        """
        levels, least = np.asarray(q, dtype=float), _LEAST_IN_TAIL / self.points
        if not (np.minimum(levels, 1 - levels) >= least).all():
            raise ValueError(
                f"q must lie between {least:.2g} and 1 - {least:.2g}, as far as {self.points:,} "
                f"points reach; got {q!r}. For more, use tolerance=0 and more points, or "
                "failure_probability."
            )
        draws = self._values.estimate(lambda values: _quantiles(values, levels.ravel())).draws
        return _labelled(draws, "q", levels)

    def cdf(self, y: ArrayLike) -> xr.DataArray:
        """Give the probability that the output is `y` or less, on each path.

        Parameters
        ----------
        y : float or array_like
            Values of the output.

        Returns
        -------
        xarray.DataArray
            The probabilities, with dimension (draw), or (draw, y) if `y` is an array.

        See Also
        --------
        failure_probability : The same for a small probability.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> output = bk.propagate(lambda x: x[:, 0] ** 2, {"a": (0, 1)}, rng=0)
        >>> output.cdf([0.04, 0.25]).to_numpy().round(2)
        array([[0.2, 0.5]])
        """
        limits = np.asarray(y, dtype=float)
        if np.isnan(limits).any():
            raise ValueError(f"y must not be missing; got {y!r}.")
        return _labelled(self._cdf(limits.ravel()).draws, "y", limits)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the moments and the main quantiles of the output.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            Rows for the mean, the variance, the sd, and the 5%, 25%, 50%, 75% and 95% quantiles.
            The column ``mean`` is the estimate of each. The interval from ``lower`` to ``upper``
            allows for both the emulator's error, ``emulator_sd``, and the Monte Carlo error,
            ``mc_error``.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> output = bk.propagate(lambda x: x[:, 0] ** 2, {"a": (0, 1)}, rng=0)
        >>> output.summary()[["mean", "lower", "upper"]].head(3).round(2)
                  mean  lower  upper
        mean      0.33   0.33   0.33
        variance  0.09   0.09   0.09
        sd        0.30   0.30   0.30
        """
        return self._values.estimate(_described).table(pd.Index(_ROWS), level)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution function of the output, with its 95% band.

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
        >>> output = bk.propagate(lambda x: x[:, 0] ** 2, {"a": (0, 1)}, rng=0)
        >>> output.plot().get_ylabel()
        'probability of this value or less'
        """
        ax, ends = drawing.axes(ax), np.quantile(self._values.paths, [0.002, 0.998])
        limits = np.linspace(ends[0], ends[1], 200)
        estimate = self._cdf(limits)
        band = np.clip(estimate.interval(), 0, 1)
        ax.fill_between(limits, *band, color=drawing.SKY, alpha=0.5, lw=0, label="95% band")
        ax.plot(limits, estimate.mean, color=drawing.BLUE, linewidth=1.2, label="posterior mean")
        ax.set(xlabel=drawing.plain(self._response), ylabel="probability of this value or less")
        ax.set(ylim=(0, 1.02), title=drawing.plain(self._title, 60))
        ax.legend(frameon=False, loc="lower right")
        return ax

    def _cdf(self, limits: Array) -> Estimate:
        def shares(values: Array) -> Array:
            counts = [np.searchsorted(row, limits, side="right") for row in np.sort(values)]
            return np.array(counts) / values.shape[1]

        estimate = self._values.estimate(shares)
        return replace(estimate, draws=np.clip(estimate.draws, 0, 1))

    @property
    def _title(self) -> str:
        return f"Distribution of {self._response}"

    def _findings(self) -> str:
        table = self.summary().map(number)
        mean, guess = table.loc["mean"], table["mean"]
        return (
            f"Over the random inputs, {self._response} has mean {mean['mean']} ({mean['lower']} to "
            f"{mean['upper']}) and sd {guess['sd']}, and lies between {guess['5% quantile']} and "
            f"{guess['95% quantile']} nine times in ten. The 95% intervals say how well each of "
            "these figures is known."
        )


def propagate(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    *,
    paths: int = 100,
    points: int | None = None,
    tolerance: float = 0.025,
    rng: Seed = None,
) -> OutputDistribution:
    """Find the distribution of the output when the inputs are random.

    The result has the mean, variance, quantiles and distribution function of the output, without
    its noise. They are in the units of y, even if the fit has a transform.

    Parameters
    ----------
    fit : Fit or callable
        A fit, or a cheap function of an array with a column for each law.
    laws : dict or Laws
        The law of each input. Use `Laws` to make inputs depend on each other.
    paths : int, default 100
        The number of posterior paths, at least 40.
    points : int, optional
        The most Monte Carlo points for each path, as for `sobol`.
    tolerance : float, default 0.025
        Points are added until the Monte Carlo error of each figure is under a third of the
        emulator's standard deviation, or under `tolerance` times the standard deviation of the
        output. With 0, all `points` are used.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    OutputDistribution
        The distribution on each path.

    Warns
    -----
    KrigingWarning
        In the same cases as `sobol`.

    See Also
    --------
    failure_probability : The probability of a rare event.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> output = bk.propagate(fit, branin.laws, rng=0)
    >>> output.summary()[["mean", "lower", "upper"]].tail(3).round(1)  # may vary
                   mean  lower  upper
    50% quantile   35.1   34.8   35.3
    75% quantile   81.0   80.5   81.7
    95% quantile  161.8  160.4  163.3
    >>> output.quantile(0.9).shape
    (100,)
    """
    check_tolerance(tolerance)
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    budget = response.budget(points)
    most = max(power_of_two(budget / REPLICATES), 32)
    least = _CENTRE_POINTS // REPLICATES
    normals, d = Normals(len(response.laws), generator), len(response.laws)
    inputs, centre = np.empty((REPLICATES, 0, d)), np.empty((1, REPLICATES, 0))
    drawn = np.empty((response.draws, REPLICATES, 0))
    count = min(_FIRST_POINTS // REPLICATES if response.fit else least, most)
    while True:
        if (lacking := max(count, least * bool(response.fit)) - inputs.shape[1]) > 0:
            more = response.laws._points(normals.take(lacking))
            inputs, centre = np.hstack([inputs, more]), np.dstack([centre, response.centre(more)])
        new = inputs[:, drawn.shape[-1] : count]
        drawn = np.dstack([drawn, response.paths(new)]) if response.fit else centre
        if not np.isfinite(np.var(drawn)):
            raise ValueError(
                f"The variance of {response.name} overflows under these laws. Truncate them, or "
                "add runs where they reach."
            )
        values = _Values(centre, drawn)
        estimate = values.estimate(_described)
        # The variance is judged by its root, which has the units of the rest.
        judged, sd = estimate[np.arange(len(_ROWS)) != 1], estimate.mean[2]
        is_met = judged.mc_error <= np.maximum(SMALL * judged.emulator_sd, tolerance * sd)
        if count == most or (tolerance and is_met.all()):
            break
        count *= 2
    warnings = response.warnings(generator)
    if (judged.mc_error > np.maximum(judged.emulator_sd, max(tolerance, 0.05) * sd)).any():
        warnings.append(
            f"The Monte Carlo error is still {judged.mc_error.max() / sd:.0%} of the output's sd, "
            f"and the intervals are wider for it. Allow more than points={budget}."
        )
    if sd > 0:
        warnings += concentration_warnings(response, estimate.emulator_sd[1] / sd**2, generator)
    warn(*warnings)
    return OutputDistribution(values, response.name, response.stated_laws, tuple(warnings))


def _moments(values: Array) -> Array:
    return np.stack([values.mean(axis=1), values.var(axis=1), values.std(axis=1)], axis=1)


def _quantiles(values: Array, levels: Sequence[float] | Array | float) -> Array:
    return np.quantile(values, levels, axis=1, method="hazen").T


def _described(values: Array) -> Array:
    return np.hstack([_moments(values), _quantiles(values, _LEVELS)])


def _labelled(draws: Array, name: str, at: Array) -> xr.DataArray:
    labelled = xr.DataArray(draws, {name: at.ravel()}, ("draw", name))
    return labelled if at.ndim else labelled.squeeze(name)
