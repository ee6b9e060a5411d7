"""A calibrated model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayeskrig._analyses.inverse import summaries
from bayeskrig._analyses.inverse.calibration.likelihood import Likelihood
from bayeskrig._analyses.inverse.calibration.maximum import LikelihoodMaximum
from bayeskrig._analyses.inverse.calibration.misfit import scale_of
from bayeskrig._analyses.inverse.calibration.tempering import TemperedDraws
from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._base import compat
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_names, check_number, check_option, listing, plural, warn
from bayeskrig._base.threads import serial_blas
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number
from bayeskrig._results.evidence import Evidence
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import Prediction, law_of
from bayeskrig._results.profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PREDICTIVE_DRAWS, _POINTS_AT_ONCE = 400, 32
# Noise that is not normal enters a prediction as this many quantiles per draw.
_NOISE_QUANTILES = 8
_LEAST_WORTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The posterior of a simulator's parameters, as `calibrate` returns it.

    The *unknowns* are the parameters that have a prior, and any of ``noise_sd``, ``noise_shape``,
    ``discrepancy_sd`` and ``discrepancy_range`` that is not fixed. With several outputs, the two
    sds carry an output's name, as in ``noise_sd[level]``.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that were raised when the result was computed.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> def stretch(points):  # The columns are the stiffness and the load.
    ...     return points[:, 1] / points[:, 0]
    >>> tests = {"load": [10, 20, 30, 40], "stretch": [2.1, 3.9, 6.1, 7.9]}
    >>> found = bk.calibrate(stretch, tests, "stretch", {"stiffness": (2, 9)}, rng=0)
    >>> found.parameters["parameter"].values.tolist()
    ['stiffness', 'noise_sd']
    >>> found.converged
    True
    """

    _likelihood: Likelihood
    _sample: TemperedDraws
    warnings: tuple[str, ...]

    @property
    def parameters(self) -> xr.DataArray:
        """The posterior draws of every unknown, with the dimensions (draw, parameter)."""
        values = np.column_stack([self._values[name] for name in self._names])
        return xr.DataArray(values, {"parameter": self._names}, ("draw", "parameter"))

    @property
    def converged(self) -> bool:
        """Whether the sampler has converged.

        Every unknown must have an R-hat of at most 1.01. Its effective sample size must be at least
        400, both in the bulk and in the tails.
        """
        return not self._sample.diagnostics.faults

    @cached_property
    def idata(self) -> compat.InferenceData:
        """The draws for ArviZ, in the groups posterior, sample_stats and observed_data."""
        sample = self._sample
        densities = {"lp": sample.log_prior + sample.log_likelihood}
        groups = {"posterior": self._chains, "sample_stats": densities}
        found = {name: summaries.labelled(arrays) for name, arrays in groups.items()}
        return compat.inference_data(found | {"observed_data": self._likelihood.data.dataset()})

    @property
    def evidence(self) -> Evidence:
        """The density of the measurements under the model, averaged over its priors.

        The result holds its natural logarithm, ``log``, and the Monte Carlo ``error`` of that. To
        compare two models, use `bayes_factor`.
        """
        sample = self._sample
        warnings: tuple[str, ...] = ()
        if (size := sample.effective_size) < _LEAST_WORTH:
            warnings = (f"The integral rests on only {size:.0f} effective draws. Ask for more.",)
        warn(*warnings)
        return Evidence(sample.log_evidence, sample.evidence_error, False, warnings)

    @property
    def criterion(self) -> Criterion:
        """A criterion for `suggest`, which places runs at the likely parameters.

        It is the fall in the emulator's variance there, under the measured conditions. The
        calibration of a function has no emulator to improve, and raises a ValueError.
        """
        table = self._likelihood.table(self._thinned(64))
        return self._likelihood.data.forward.criterion(table)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the posterior of each unknown.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each unknown. The columns are ``mean``, ``sd``, ``lower``, ``median`` and
            ``upper``, and then the sampler's diagnostics. The interval is equal-tailed.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def stretch(points):  # The columns are the stiffness and the load.
        ...     return points[:, 1] / points[:, 0]
        >>> tests = {"load": [10, 20, 30, 40], "y": [2.1, 3.9, 6.1, 7.9]}
        >>> found = bk.calibrate(stretch, tests, "y", {"stiffness": (2, 9)}, noise_sd=0.1, rng=0)
        >>> found.summary().round(2)  # may vary
                   mean    sd  lower  median  upper  ess_bulk  ess_tail  r_hat
        stiffness  5.02  0.05   4.93    5.02   5.11    3499.0    3541.0    1.0
        >>> print(f"{found.summary().loc['stiffness', 'median']:.1f}")
        5.0
        """
        return summaries.summarise(self._chains, self._sample.diagnostics, level)

    def bayes_factor(self, other: "Calibration") -> Evidence:
        """Find how much more likely the measurements are under this model than under another.

        Parameters
        ----------
        other : Calibration
            A calibration to the same measurements, in the same order.

        Returns
        -------
        Evidence
            Its ``log`` is the natural logarithm of the ratio of the two evidences, and is positive
            if this model is the better. ``error`` is the Monte Carlo error of ``log``.

        Notes
        -----
        The factor depends on the priors of any parameter that only one of the models has. The wider
        such a prior is, the more it counts against that model.

        Examples
        --------
        Does a spring stretch in proportion to its load, or to the square root of its load?

        >>> import bayeskrig as bk
        >>> tests, priors = {"load": [1, 2, 3, 4], "y": [2.1, 3.9, 6.1, 7.9]}, {"c": (0, 9)}
        >>> line = bk.calibrate(lambda p: p[:, 0] * p[:, 1], tests, "y", priors, rng=0)
        >>> root = bk.calibrate(lambda p: p[:, 0] * p[:, 1] ** 0.5, tests, "y", priors, rng=0)
        >>> print(f"{line.bayes_factor(root).log:.1f}")  # may vary
        6.7
        """
        if not isinstance(other, Calibration):
            raise TypeError(f"other must be a result of calibrate; got {type(other).__name__}.")
        ours, theirs = (one._likelihood.data.values for one in (self, other))
        if not np.array_equal(ours, theirs, equal_nan=True):
            raise ValueError("The two calibrations must be to the same measurements, in order.")
        a, b = self.evidence, other.evidence
        return Evidence(a.log - b.log, math.hypot(a.error, b.error), True, a.warnings + b.warnings)

    def maximum_likelihood(self) -> pd.Series:
        """Find the values of the unknowns that make the measurements most likely.

        The search stays where the priors are above 0. Otherwise the priors play no part.

        Returns
        -------
        Series
            The estimate of each unknown. ``attrs["log_likelihood"]`` is the height of the maximum.

        Warns
        -----
        KrigingWarning
            If the likelihood is as high at an end of a prior, so that the measurements alone do not
            place that unknown.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def stretch(points):  # The columns are the stiffness and the load.
        ...     return points[:, 1] / points[:, 0]
        >>> tests = {"load": [10, 20, 30, 40], "y": [2.1, 3.9, 6.1, 7.9]}
        >>> found = bk.calibrate(stretch, tests, "y", {"stiffness": (2, 9)}, noise_sd=0.1, rng=0)
        >>> found.maximum_likelihood().round(2)
        stiffness    5.02
        Name: estimate, dtype: float64
        """
        maximum = self._maximum
        values, _ = self._likelihood.unknowns.decode(maximum.best[None])
        estimate = pd.Series({name: values[name][0] for name in self._names}, name="estimate")
        warnings = []
        if len(names := estimate.index[maximum.is_at_edge()]):
            warnings.append(
                f"The likelihood is as high at an end of the prior of {listing(names)}, so the "
                "measurements alone do not place it."
            )
        estimate.attrs = {"log_likelihood": maximum.height, "warnings": tuple(warnings)}
        warn(*warnings)
        return estimate

    def profile(self, parameter: str) -> Profile:
        """Trace the likelihood along one unknown, with the other unknowns at their best.

        This gives a likelihood-ratio interval, which does not depend on the shape of the priors.

        Parameters
        ----------
        parameter : str
            The name of an unknown, as in the index of `summary`.

        Returns
        -------
        Profile
            Its ``summary()`` has the estimate and the interval, and its ``plot()`` draws the curve.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def stretch(points):  # The columns are the stiffness and the load.
        ...     return points[:, 1] / points[:, 0]
        >>> tests = {"load": [10, 20, 30, 40], "y": [2.1, 3.9, 6.1, 7.9]}
        >>> found = bk.calibrate(stretch, tests, "y", {"stiffness": (2, 9)}, noise_sd=0.1, rng=0)
        >>> found.profile("stiffness").summary().round(1)
                   estimate  lower  upper
        stiffness       5.0    4.9    5.1
        """
        check_option("parameter", parameter, self._names)
        with serial_blas():
            positions, heights = self._maximum.profile(self._names.index(parameter))
        values = self._likelihood.unknowns.decode(positions)[0][parameter]
        estimate, (values, kept) = values[heights.argmax()], np.unique(values, return_index=True)
        return Profile(parameter, float(estimate), values, heights[kept], (), False)

    def predict(
        self,
        X: TableLike | None = None,
        target: Literal["observation", "field"] = "observation",
        *,
        output: str | None = None,
        noise_sd: float | None = None,
    ) -> Prediction:
        """Predict a new measurement, or the real system's value, under given conditions.

        The prediction allows for the uncertainty of the parameters, for the emulator's error, and
        for any discrepancy.

        Parameters
        ----------
        X : DataFrame, dict or array_like, optional
            The conditions, with a row per point. Leave it out if there are no conditions.
        target : {"observation", "field"}, default "observation"
            "observation" is a new measurement, with its noise. "field" is the real system's value.
        output : str, optional
            The output to predict. It is needed if several were measured.
        noise_sd : float, optional
            The sd of the new measurement's noise. By default it is that of the old ones. It is
            needed if each of those had its own.

        Returns
        -------
        Prediction
            The predictive distribution at each row of `X`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def stretch(points):  # The columns are the stiffness and the load.
        ...     return points[:, 1] / points[:, 0]
        >>> tests = {"load": [10, 20, 30, 40], "y": [2.1, 3.9, 6.1, 7.9]}
        >>> found = bk.calibrate(stretch, tests, "y", {"stiffness": (2, 9)}, noise_sd=0.1, rng=0)
        >>> found.predict({"load": [25, 50]}).mean().round(1)
        array([ 5., 10.])
        """
        check_option("target", target, ["observation", "field"])
        likelihood, data = self._likelihood, self._likelihood.data
        if output is not None or data.outputs[1:]:
            check_option("output", output, data.outputs)
        if noise_sd is not None and target == "field":
            raise ValueError('noise_sd belongs to target="observation", not "field".')
        k, values = data.outputs.index(output) if output else 0, self._thinned(_PREDICTIVE_DRAWS)
        new = data.conditions_in(X)
        sd = self._new_noise(values, k, noise_sd) if target == "observation" else None
        with serial_blas():
            parts = [
                likelihood.misfit(values, new.iloc[start : start + _POINTS_AT_ONCE], k)
                for start in range(0, max(len(new), 1), _POINTS_AT_ONCE)
            ]
        loc = np.hstack([part.mean for part in parts])
        variance = np.hstack([part.variance for part in parts])
        if sd is not None:
            loc, variance = _with_noise(loc, variance, sd, values["noise_shape"])
        mixture = Mixture.of(np.full(len(loc), 1 / len(loc)), loc, np.sqrt(variance), np.inf)
        middle = {name: np.median(one, keepdims=True) for name, one in values.items()}
        outside, warnings = data.forward.extrapolation(likelihood.table(middle, new))
        warn(*warnings)
        return Prediction(law_of(mixture), new.index, target, outside, warnings)

    def to_pymc(self) -> Any:
        """Build the same posterior as a PyMC model, to extend it or to sample it by other means.

        Returns
        -------
        pymc.Model
            It has a variable for each unknown, and the potential ``likelihood``, whose gradient is
            by finite differences. An unknown whose prior is a SciPy distribution, or is correlated
            with another, is sampled through its normal score, ``{name}_score``.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def stretch(points):  # The columns are the stiffness and the load.
        ...     return points[:, 1] / points[:, 0]
        >>> tests = {"load": [10, 20, 30, 40], "stretch": [2.1, 3.9, 6.1, 7.9]}
        >>> found = bk.calibrate(stretch, tests, "stretch", {"stiffness": (2, 9)}, rng=0)
        >>> found.to_pymc().free_RVs
        [stiffness, noise_sd_score]
        """
        from bayeskrig._analyses.inverse.calibration.pymc_model import build

        return build(self._likelihood, self.parameters.std("draw").to_numpy() + 1e-300)

    def plot(self, ax: "Axes | None" = None, parameters: Sequence[str] | None = None) -> "Axes":
        """Draw the posterior of one unknown beside its prior, or the joint draws of two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        parameters : list of str, optional
            One or two unknowns. By default they are the first two of the simulator's parameters.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> def stretch(points):  # The columns are the stiffness and the load.
        ...     return points[:, 1] / points[:, 0]
        >>> tests = {"load": [10, 20, 30, 40], "stretch": [2.1, 3.9, 6.1, 7.9]}
        >>> found = bk.calibrate(stretch, tests, "stretch", {"stiffness": (2, 9)}, rng=0)
        >>> ax = found.plot(parameters=["stiffness", "noise_sd"])
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('stiffness', 'noise_sd')
        """
        own = [name for name in self._names if name in self._likelihood.parameters] or self._names
        names = check_names("parameters", own[:2] if parameters is None else parameters)
        for name in names:
            check_option("parameter", name, self._names)
        if names[2:]:
            raise ValueError("parameters must name one or two. ArviZ plots more, from idata.")
        ax, (x, *y) = drawing.axes(ax), [self._values[name] for name in names]
        if names[1:]:
            ax.scatter(x, y[0], 5, color=drawing.BLUE, alpha=0.25, linewidth=0, rasterized=True)
            ax.set_ylabel(drawing.plain(names[1]))
        else:
            _, edges, _ = ax.hist(x, 50, density=True, color=drawing.SKY, label="posterior")
            ax.plot(*self._prior_curve(names[0], edges), color=drawing.ORANGE, label="prior")
            ax.set_ylabel("density")
            ax.legend(frameon=False)
        ax.set(xlabel=drawing.plain(names[0]), title="Posterior draws")
        return ax

    @property
    def _names(self) -> list[str]:
        return self._likelihood.unknowns.names

    @cached_property
    def _positions(self) -> Array:
        return self._sample.positions.reshape(-1, len(self._names))

    @cached_property
    def _values(self) -> dict[str, Array]:
        return self._likelihood.unknowns.decode(self._positions)[0]

    @property
    def _chains(self) -> dict[str, Array]:
        shape = self._sample.log_prior.shape
        return {name: self._values[name].reshape(shape).copy() for name in self._names}

    @cached_property
    def _maximum(self) -> LikelihoodMaximum:
        with serial_blas():
            return LikelihoodMaximum(
                self._likelihood, self._positions, self._sample.log_likelihood.ravel()
            )

    def _thinned(self, count: int) -> dict[str, Array]:
        step = max(len(self._positions) // count, 1)
        return {name: values[::step] for name, values in self._values.items()}

    def _new_noise(self, values: dict[str, Array], output: int, given: float | None) -> Array:
        likelihood = self._likelihood
        if given is not None:
            check_number("noise_sd", given, above=0)
            return np.full(len(values["noise_shape"]), float(given))
        if np.ptp(known := likelihood.known_sd[likelihood.data.is_seen[:, output], output]):
            raise ValueError(
                'Each measurement had its own noise. Give noise_sd, or ask for target="field".'
            )
        return known[0] * likelihood.by_output(values, "noise_sd")[:, output]

    def _prior_curve(self, name: str, edges: Array) -> tuple[Array, Array]:
        grid = np.linspace(-6, 6, 4001)
        values, log_density = self._likelihood.unknowns.axes[self._names.index(name)].decode(grid)
        with np.errstate(divide="ignore"):
            density = np.exp(log_density) / np.gradient(values, grid)
        return edges, np.interp(edges, values, density, left=0, right=0)

    @property
    def _title(self) -> str:
        return "Calibrated parameters"

    def _findings(self) -> str:
        likelihood, table = self._likelihood, self.summary()
        own = table[table.index.isin(likelihood.parameters)]
        parts = [
            f"{name} lies between {number(row['lower'])} and {number(row['upper'])}"
            for name, row in (own if len(own) else table).head(5).iterrows()
        ]
        allowed = []
        if likelihood.data.forward.fits:
            allowed.append("the emulator's error")
        if likelihood.has_discrepancy:
            allowed.append("a model discrepancy")
        allowing = f", allowing for {' and '.join(allowed)}" if allowed else ""
        return (
            f"Given {plural(likelihood.seen.size, 'measurement')}, {'; '.join(parts)} (95% "
            f"intervals{allowing}). The sampler "
            f"has {'' if self.converged else 'NOT '}converged."
        )


def _with_noise(loc: Array, variance: Array, sd: Array, shape: Array) -> tuple[Array, Array]:
    if (shape == 2).all():
        return loc, variance + sd[:, None] ** 2
    levels = (np.arange(count := _NOISE_QUANTILES * len(loc)) + 0.5) / count
    noise = stats.gennorm.ppf(levels.reshape(-1, len(loc)), shape, scale=scale_of(sd, shape))
    # A little blur gives the mixture a density, and the noise shrinks to leave its variance right.
    blur = 0.1
    loc = loc + math.sqrt(1 - blur**2) * noise[..., None]
    variance = np.tile(variance + (blur * sd[:, None]) ** 2, (_NOISE_QUANTILES, 1))
    return loc.reshape(variance.shape), variance
