"""A fit at one estimate of the parameters: textbook kriging, or the EBLUP."""

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, spread_over
from bayeskrig._base.messages import check_option, plural, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._base.threads import serial_blas
from bayeskrig._emulator.fit import Target
from bayeskrig._emulator.interface import DrawCount
from bayeskrig._fit.checked_model import undetermined
from bayeskrig._fit.corrections import FIRST_ORDER, Bootstrap
from bayeskrig._fit.fit_warnings import warnings_for
from bayeskrig._fit.interpolant import Interpolant
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.profiling import profiled_names, values_around, with_fixed
from bayeskrig._inference.estimation import estimate, with_estimated_metric
from bayeskrig._io.frames import TableLike
from bayeskrig._model.bounds import ignored_bounds
from bayeskrig._model.information import Information
from bayeskrig._model.latent import LatentLaw, LatentProcess
from bayeskrig._model.problem import Problem
from bayeskrig._observations.data import Data
from bayeskrig._results.prediction import Prediction
from bayeskrig._results.profile import Profile

_MOST_CORRECTION = 10


class PlugIn(KrigingFit):
    """A kriging fit that estimates its covariance parameters once, and takes them as known.

    `Kriging.plug_in` makes one. This is classical kriging, also called the empirical best linear
    unbiased predictor (EBLUP). It has every method of `Fit`.

    See Also
    --------
    Posterior : A fit that allows for the uncertainty of the parameters.

    Notes
    -----
    Predictions are normal, on the transformed scale. They include the error of the estimated
    trend, but not the error of the covariance parameters, so their intervals tend to be too
    narrow [1]_. With latent values they rest on Laplace's approximation, or for censoring and
    Student noise on expectation propagation.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> fit.parameters["range"].round(1)
    array([2.2, 2.6])
    >>> fit.predict({"x": [1, 3], "y": [2, 3]}).std().round()
    array([14., 19.])
    """

    def __init__(self, problem: Problem, theta: Array, starts: int, seed: int, warnings: list[str]):
        super().__init__(problem, theta[None], np.ones(1), seed, warnings)
        self._starts = starts
        self._bootstraps: dict[int, Bootstrap] = {}

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in super().__getstate__().items() if name != "_information"
        }

    @classmethod
    def _run(cls, problem: Problem, starts: int, seed: int, progress: Progress) -> Self:
        if problem.method.bounded:
            problem = problem.on(problem.data, replace(problem.method, bounded=frozenset()))
        problem = with_estimated_metric(problem, progress)
        # A parameter with a closed form joins the search only if that form breaks its bounds.
        while True:
            theta = estimate(problem, starts, np.random.default_rng(seed), progress)
            broken = cls(problem, theta, starts, seed, [])._broken_bounds()
            if broken <= problem.method.bounded:
                break
            problem = problem.on(
                problem.data, replace(problem.method, bounded=problem.method.bounded | broken)
            )
        warnings = problem.warnings + warnings_for(problem, theta[None], np.ones(1))
        if problem.latent and (excess := LatentLaw(problem, theta).overstatement()):
            warnings.append(
                f"Laplace's approximation overstates the log likelihood by {excess:.0f} here, so "
                "this estimate cannot be trusted. Use fit(), whose posterior is exact."
            )
        return cls(problem, theta, starts, seed, warnings)

    def _broken_bounds(self) -> frozenset[str]:
        return frozenset(
            name
            for name, bounds in ignored_bounds(self._problem).items()
            if not bounds.holds(np.array(self.parameters[name])).all()
        )

    @property
    def method(self) -> str:
        """How the parameters were estimated: "reml", "ml", "cv", "map" or "pml"."""
        return self._problem.method.name

    @property
    def parameters(self) -> dict[str, float | Array]:
        """Every parameter, as a dict from its name to a number or an array.

        The values are in the units of the data. A parameter with several entries, such as a range
        for each input, is an array.
        """
        problem, process = self._problem, self._process(0)
        found = {"coefficients": problem.centring.uncentred(process.coefficients)}
        found |= dict.fromkeys(["variance", "nugget", "nugget_ratio"], np.zeros(0))
        found |= problem.reported(process.theta, process.scale)
        if any(map(problem.parameters.is_unknown, ["nugget", "nugget_ratio"])):
            # The likelihood knows only the sum of the two.
            found["nugget_ratio"] = found["nugget_ratio"] + process.jitter_noise
            found["nugget"] = found["nugget"] + process.jitter_noise * found["variance"]
        return {
            name: np.array(value) if value.ndim else float(value) for name, value in found.items()
        }

    @cached_property
    def log_likelihood(self) -> float:
        """The log likelihood at the estimate.

        It is the full likelihood for the methods "ml" and "pml", and otherwise the restricted one.
        The restricted likelihood is the density of orthonormal contrasts, so it does not depend
        on the units of the trend's terms.
        """
        problem, value = self._problem, self._process(0).log_likelihood
        if problem.method.restricted and problem.trend_prior.flat_terms:
            value += np.log(np.abs(np.linalg.qr(problem.sites.basis.T).R.diagonal())).sum()
        return float(value)

    def summary(self) -> pd.DataFrame:
        """Tabulate the value of each parameter.

        Returns
        -------
        DataFrame
            A row for each parameter, such as "range[x]", and the one column ``value``.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.summary().loc[["range[x]", "range[y]", "nu"]].round(1)
                  value
        range[x]    2.2
        range[y]    2.6
        nu          1.5
        """
        values = {name: np.asarray(value) for name, value in self.parameters.items()}
        return pd.Series(dict(self._problem.parameters.scalars(values)), dtype=float).to_frame(
            "value"
        )

    def predict(
        self,
        X: TableLike,
        target: Target = "observation",
        *,
        noise_variance: object = None,
        draws: DrawCount = None,
        derivative: str | None = None,
        correction: Literal["kackar-harville", "harville-jeske", "bootstrap"] | None = None,
        resamples: int = 100,
    ) -> Prediction:
        r"""Give the predictive distribution at each of some points.

        It is normal on the transformed scale. A `correction` widens it for the error of the
        estimated covariance parameters.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points, one in each row.
        target : {"observation", "field", "reinterpolated"}, default "observation"
            What to predict, as in `Fit.predict`.
        noise_variance : float, array_like or str, optional
            The known error variance of each new observation, as in `Fit.predict`.
        draws : int or "all", optional
            It has no effect, since a plug-in fit has only one set of parameters.
        derivative : str, optional
            The name of an input. The prediction is then of the field's slope along that input.
        correction : {"kackar-harville", "harville-jeske", "bootstrap"}, optional
            "kackar-harville" adds a first-order term to the variance. "harville-jeske" adds twice
            that term, to offset the bias of the plug-in variance too. Both need a fit by "ml" or
            "reml". "bootstrap" estimates the parameters again on simulated data sets.
        resamples : int, default 100
            The number of data sets for the bootstrap. Their estimates are kept for later calls.

        Returns
        -------
        Prediction
            One distribution for each row of `X`, in the units of y.

        Warns
        -----
        KrigingWarning
            If some points lie far from the data, or if the correction is over ten times the
            kriging variance. In the second case, use `Kriging.fit`.

        Notes
        -----
        Let :math:`K` be the covariance of the data, :math:`J` the derivative of the kriging
        weights in the covariance parameters, and :math:`B` the inverse of `fisher_information`.
        The first-order term is

        .. math:: T = \operatorname{tr}(J^\top K J B).

        A correction can do harm when the correlation is strong; see section 2.3.3.2 of [1]_. It
        does not go with latent values, with ``target="reinterpolated"``, or with a transform whose
        parameter is estimated.

        References
        ----------
        .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
           Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> points = {"x": [1, 3], "y": [2, 3]}
        >>> plain, wider = fit.predict(points), fit.predict(points, correction="harville-jeske")
        >>> (wider.std() / plain.std()).round(2)
        array([1.04, 1.04])
        """
        if correction is not None:
            check_option("correction", correction, [*FIRST_ORDER, "bootstrap"])
            self._problem.require_observed("A correction")
            limits.RESAMPLES.check_argument("resamples", resamples)
            if target == "reinterpolated" or self._problem.transformed.obstacle:
                raise ValueError(
                    'A correction does not go with target="reinterpolated", or with an estimated '
                    "Box-Cox power or shifted log. fit() allows for every parameter."
                )
        prediction = super().predict(
            X, target, noise_variance=noise_variance, draws=draws, derivative=derivative
        )
        if correction is None:
            return prediction
        source: Information | Bootstrap
        if correction == "bootstrap":
            source = self._bootstrap(resamples)
        else:
            self._check_likelihood(f'correction="{correction}"')
            source = self._information
        problem = self._problem
        targets = problem.space.encode(problem.data.points(X), derivative)
        with serial_blas():
            extra = FIRST_ORDER.get(correction, 1) * source.estimation_variance(targets)
        extra[problem.exact_matches(targets)[0]] = 0
        widened = prediction._widened(extra)
        if (wild := extra > _MOST_CORRECTION * prediction.transformed.var()).any():
            warning = (
                f"The correction is over {_MOST_CORRECTION} times the kriging variance at "
                f"{plural(wild.sum(), 'point')}. The parameters are too uncertain: use fit()."
            )
            warn(warning)
            return replace(widened, warnings=(*widened.warnings, warning))
        return widened

    def interpolant(self) -> Interpolant:
        """Give the kriging mean as a spline or a ridge regression, with its error bound.

        Returns
        -------
        Interpolant
            The mean as a function, with its weights, its norm and its power function.

        Raises
        ------
        ValueError
            If the model has a transform, gradients, cokriging, latent values, a prior on the
            coefficients, or Vecchia's solver.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> x = np.linspace(0, 3, 4)
        >>> model = bk.Kriging(bk.Matern(2.5, range=2), variance=1, nugget=0)
        >>> spline = model.plug_in(x, np.sin(x)).interpolant()
        >>> spline([1, 1.5]).round(2)
        array([0.84, 1.02])
        """
        self._problem.solver.require("interpolant()")
        self._problem.require_observed("interpolant()")
        return Interpolant(self._process(0))

    def fisher_information(self) -> pd.DataFrame:
        r"""Give the expected Fisher information about the estimated covariance parameters.

        Its inverse is the large-sample covariance of the estimates. It needs a fit by "ml" or
        "reml".

        Returns
        -------
        DataFrame
            A row and a column for each estimated parameter. Variances, ranges and other scales
            count by their logarithms. Angles, shares and correlations count as they are. A
            `Choice` and a Box-Cox power are taken as known.

        See Also
        --------
        profile : An interval that does not assume a normal estimate.

        Notes
        -----
        With :math:`K` the covariance of the data, and :math:`K_i` its derivative in parameter
        :math:`i`, the entries are (section 2.3.2.1 of [1]_)

        .. math:: I_{ij} = \tfrac12 \operatorname{tr}(P K_i P K_j).

        For "ml", :math:`P = K^{-1}`. For "reml", with :math:`F` the matrix of the trend's terms,
        :math:`P = K^{-1} - K^{-1} F (F^\top K^{-1} F)^{-1} F^\top K^{-1}`.

        References
        ----------
        .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
           Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

        Examples
        --------
        The standard errors of the logarithms of the estimates:

        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> information = fit.fisher_information()
        >>> information.index.tolist()
        ['variance', 'range[x]', 'range[y]', 'nugget_ratio']
        >>> np.sqrt(np.linalg.inv(information).diagonal()).round(1)
        array([0.6, 0.3, 0.3, 0.9])
        """
        self._check_likelihood("fisher_information")
        names = self._information.names
        return pd.DataFrame(self._information.matrix, names, names, copy=True)

    def profile(
        self, parameter: str, values: ArrayLike | None = None, *, progress: bool | None = None
    ) -> Profile:
        """Compute the profile likelihood of one parameter, and an interval for it.

        At each value of the parameter, all the others are estimated again [1]_. It needs a fit by
        "ml" or "reml".

        Parameters
        ----------
        parameter : str
            The name of a covariance parameter, as in a row of `summary`, such as "range[x]".
        values : array_like, optional
            The values to try, to which the estimate is added. By default they span about four
            standard errors on each side of the estimate.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in terminals and notebooks.

        Returns
        -------
        Profile
            It has the attributes ``parameter``, ``values``, ``log_likelihood`` (one for each
            value), ``estimate`` (the best value) and ``warnings``. ``plot(ax=None)`` draws the
            curve. ``summary(level=0.95)`` gives the likelihood-ratio interval, in the columns
            ``estimate``, ``lower`` and ``upper``. An end is NaN if it lies beyond the values tried.

        Warns
        -----
        KrigingWarning
            If part of the profile is higher than the fit itself. The fit then missed the maximum,
            and needs more ``starts``.

        References
        ----------
        .. [1] V. Trappler, *Notes*, on inverse problems and robust calibration, 2020.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> model = bk.Kriging(bk.Matern(1.5, isotropic=True))
        >>> fit = model.plug_in(bk.datasets.topo(), "z")
        >>> fit.profile("range").summary().round(1)
               estimate  lower  upper
        range       2.3    1.4    5.4
        """
        self._check_likelihood("profile")
        problem, estimates = self._problem, self.summary()["value"]
        names = dict.fromkeys(profiled_names(problem, self._information))
        check_option("parameter", parameter, [name for name in names if name in estimates])
        name, centre = parameter.partition("[")[0], estimates[parameter]
        if values is None:
            values = values_around(problem, self._information, parameter, centre)
        values, heights = np.unique(np.append(np.asarray(values, dtype=float), centre)), []
        with progress_bar(progress) as bar:
            bar.start("Profiling", values.size)
            for value in values:
                fixed = with_fixed(problem, self._support[0], parameter, float(value))
                theta = estimate(fixed, 4, np.random.default_rng(self.seed), Progress())
                heights.append(PlugIn(fixed, theta, 4, self.seed, []).log_likelihood)
                bar.advance()
        kind, warnings = problem.parameters.kind_of(name), []
        # A value that was given, or picked from a list, need not be the best.
        was_searched = any(one.parameter == name for one in problem.parameters.continuous)
        if (was_searched or not kind.is_always_profiled) and max(
            heights
        ) > self.log_likelihood + 0.01:
            warnings.append(
                "Part of the profile lies above the fit itself. Try plug_in with more starts."
            )
        warn(*warnings)
        return Profile(
            parameter=parameter,
            estimate=float(values[np.argmax(heights)]),
            values=values,
            log_likelihood=np.array(heights),
            warnings=tuple(warnings),
            _is_positive=kind.is_scale and values.min() > 0,
        )

    @cached_property
    def _information(self) -> Information:
        return Information(self._problem, self._support[0])

    def _bootstrap(self, count: int) -> Bootstrap:
        if count not in self._bootstraps:
            with progress_bar(None) as bar:
                rng = np.random.default_rng([self.seed, 2])
                self._bootstraps[count] = Bootstrap(
                    self._problem, self._support[0], count, rng, bar
                )
        return self._bootstraps[count]

    def _check_likelihood(self, what: str) -> None:
        self._problem.require_observed(what)
        if self.method not in ("ml", "reml"):
            raise ValueError(f'{what} needs a fit by method="ml" or "reml", not "{self.method}".')

    def _on(self, problem: Problem) -> Self:
        return type(self)(problem, self._support[0], self._starts, self.seed, list(self.warnings))

    def _at_a_glance(self) -> None:
        return None  # It would take a good part of the time that the fit took.

    def _plug_in(self) -> Self:
        return self

    def _typical_draws(self, count: int) -> list[tuple[Array, float]]:
        return [(self._support[0], self._process(0).scale)]

    def _latent_draws(self, count: int) -> tuple[Array, Array]:
        rng = np.random.default_rng([self.seed, 3])
        with serial_blas():
            points, weights, _ = LatentLaw(self._problem, self._support[0]).sample(count + 100, rng)
        return self._support.repeat(count, axis=0), points[spread_over(weights, count)]

    def _refitted(self, data: Data, seed: int, progress: Progress) -> Self:
        return self._run(self._problem.on(data), self._starts, seed, progress)

    @property
    def _title(self) -> str:
        return "Plug-in kriging"

    def _findings(self) -> str:
        problem = self._problem
        if problem.parameters.unknowns or problem.variance_prior:
            text = f"{self._subject()}. Parameters by {problem.method.title}, taken as known."
        else:
            text = f"{self._subject()}. The covariance parameters were given."
        if isinstance(process := self._process(0), LatentProcess):
            text += f" The latent values are integrated out by {process.law.approximation.title}."
        text = f"{text} {undetermined(problem, self._support, self._weights)}".rstrip()
        return text + self._remarks()
