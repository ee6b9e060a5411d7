"""The description of a kriging model, and the ways to fit it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, overload

import numpy as np

from bayeskrig._base import compat, limits
from bayeskrig._base.arrays import Seed, seed_from
from bayeskrig._base.messages import check_option, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit import idata as labelled
from bayeskrig._fit.curves.estimators import Estimating, Sampling
from bayeskrig._fit.curves.model import CurveModel, check_settings
from bayeskrig._fit.curves.outputs import fit_curves
from bayeskrig._fit.curves.runs import curves_in
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference import estimation, prior_predictive, sampling
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._kernels.functional import Functional
from bayeskrig._kernels.kernel import Values
from bayeskrig._kriging.binding import gathered
from bayeskrig._kriging.pymc_methods import PymcMethods
from bayeskrig._model import statement
from bayeskrig._model.methods import PLUG_IN_METHODS
from bayeskrig._model.preparation import completed
from bayeskrig._model.problem import bind
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._results.base import wrapped


class Kriging(PymcMethods):
    r"""A kriging model: the response is a trend, plus a Gaussian field, plus noise.

    A `Kriging` only describes the model. It holds no data and never changes. Call `fit` to get the
    posterior, or `plug_in` to get classical kriging with one estimate of the parameters. Print the
    model to see every prior in force.

    Each parameter takes a number, which fixes it, or a `Prior` or a `Choice`. A parameter that is
    left out is inferred under a default prior, which is scaled to the data. With a transform, the
    parameters describe the transformed response.

    Parameters
    ----------
    kernel : kernel, default Matern()
        How alike the field is at two points. The kernel holds the ranges and the smoothness.
    inputs : list of str, optional
        The columns that the kernel sees. By default they are the columns that the kernel names. If
        it names none, they are all the columns but the response and the text terms of the trend.
        A text input multiplies the kernel by ``Categorical()``.
    trend : {"zero", "constant", "linear", "quadratic"} or list of str, default "constant"
        The mean of the response. A list gives terms to add to the constant, such as
        ``["x", "sqrt(dist)", "x*y", "soil"]``. A text column becomes an indicator for each of its
        levels but the first.
    coefficients : float, Prior, Choice, list or dict, optional
        The coefficients of the trend, with the constant first. Fixing them gives simple kriging.
        The default prior is flat.
    variance : float, Prior, Choice or Varying, optional
        The field's variance σ², which geostatistics calls the partial sill. With several outputs,
        a list or a dict gives a setting for each.
    nugget : float, Prior, Choice or Varying, optional
        The variance τ² of the noise. Use ``nugget=0`` for a deterministic simulator, so that the
        model passes through every run. ``nugget=Varying()`` lets the noise change over the domain.
        With several outputs, a list or a dict gives a setting for each.
    nugget_ratio : float, Prior, Choice or Varying, optional
        The noise as the ratio τ²/σ². Give this or `nugget`, but not both.
    transform : {"log", "sqrt", "boxcox", "shiftedlog", "logit"}, BoxCox or Logit, optional
        A function of the response to model in its place, as for a skewed or bounded response.
        Predictions come back in the units of y.
    nugget_correlation : float, array_like, Prior or Choice, optional
        In cokriging, the correlation between the noises of two outputs in the same row. The
        settings are those of the `correlation` of `Coregional`.
    solver : {"auto", "dense", "vecchia"}, default "auto"
        ``"dense"`` is exact. ``"vecchia"`` is an approximation whose cost grows only in proportion
        to the number of sites. ``"auto"`` uses it above 2,000 distinct sites, and says so.
    neighbours : int, default 20
        The number of nearby sites on which Vecchia's approximation conditions each site.
    family : str or family, default "gaussian"
        The law of an observation, given the field. Give an object from `bayeskrig.families`, or its
        name in lower case, such as ``"poisson"``. Counts and amounts have a log or logit link. The
        parameters above then describe the field on that scale, and the nugget is overdispersion.

    See Also
    --------
    Auto : Lets the data choose the transform, the kernel and what varies.
    Ensemble : Averages over several models that you state.

    Notes
    -----
    With g as the transform, :math:`f_j` as the terms of the trend and k as the kernel, the model is

    .. math::

        g(y) = \sum_j \beta_j f_j(x) + Z(x) + \varepsilon, \qquad
        \operatorname{cov}(Z(a), Z(b)) = \sigma^2 k(a, b), \qquad
        \varepsilon \sim N(0, \tau^2),

    where Z is a Gaussian field with a mean of 0, and the noise ε is independent between rows [1]_.

    By default the coefficients β have a flat prior, σ² has the density 1/σ², and
    log(τ²/σ²) ~ N(-5, 4²). Where σ² cannot be integrated out, as beside noise of a known size,
    log(σ²/var y) ~ N(0, 4²) instead. Each kernel and family gives its own default priors.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 4.4.
       https://hal.science/hal-04509167v1

    Examples
    --------
    Map a skewed concentration, with a trend in the distance from a river.

    >>> import bayeskrig as bk
    >>> model = bk.Kriging(inputs=["x", "y"], trend=["sqrt(dist)"], transform="log")
    >>> fit = model.fit(bk.datasets.meuse(), "zinc", rng=0)
    >>> fit.predict({"x": 180_000, "y": 331_500, "dist": 0.3}).to_frame().round()  # may vary
        mean     sd  lower  median  upper
    0  279.0  114.0  119.0   258.0  556.0

    Emulate a simulator. With ``nugget=0``, the model returns each run exactly.

    >>> X, y = bk.testfunctions.branin.runs(20, rng=0)
    >>> emulator = bk.Kriging(nugget=0).plug_in(X, y)
    >>> print(abs(emulator.predict(X).mean() - y).max() < 0.01)
    True
    """

    @overload
    def fit(self, X: TableLike, y: list[str], **options: object) -> Outputs: ...  # type: ignore[overload-overlap]
    @overload
    def fit(self, X: TableLike, y: object, **options: object) -> Posterior: ...
    def fit(  # type: ignore[misc]
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        draws: int | None = None,
        chains: int = 4,
        sampler: Literal["auto", "independence", "nuts"] = "auto",
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Posterior | Outputs:
        """Fit the model to data, by sampling the posterior of every parameter that is not fixed.

        Predictions from the result allow for the uncertainty of those parameters. The sampler
        needs no tuning: it works until its draws have converged, and warns if they do not.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The data, with a row for each point. A table may come from pandas or another library,
            and later calls match its columns by name. The columns of an array are called ``x1``,
            ``x2`` and so on.
        y : str, array_like, list of str, dict or DataFrame
            The response: the name of a column of `X`, or a value for each row. For several
            responses, give a list of names, a dict or a table, with NaN where one was not
            observed. They are independent unless the kernel is `Coregional` or `MultiFidelity`.
            With `Functional`, y has a whole curve or field for each row, and may be an xarray
            array.
        noise_variance : float, array_like, str or dict, optional
            Errors of known size, as variances (not sds) of the transformed response. Give one
            number, a value for each row, or the name of a column. They add to the nugget. A dict
            gives them by output, and by input for the derivative along that input.
        gradients : array_like or dict, optional
            Observed derivatives of y. Give an array with a column for each input, or a dict from
            an input to values or to the name of a column. NaN marks a derivative that is not
            known. The nugget does not apply to derivatives.
        left_censored, right_censored : array_like of bool, str or dict, optional
            True for each row whose y is only a limit. The true value is under the limit for
            `left_censored`, and over it for `right_censored`. Give a mask or the name of a column,
            or with several outputs a dict by output. Text such as ``"<0.05"`` in y is censored too.
        drop_missing : bool, default False
            Whether to leave out rows with a missing or infinite value. Otherwise they are an error.
        draws : int, optional
            The number of draws to keep in each chain. The default is 1,000, or 300 above 5,000
            sites. More draws give finer quantiles of the parameters.
        chains : int, default 4
            The number of chains, which are separate series of draws that should agree.
        sampler : {"auto", "independence", "nuts"}, default "auto"
            ``"auto"`` draws independent proposals, and falls back on Metropolis steps and then on
            NUTS. ``"independence"`` forbids both fallbacks, and ``"nuts"`` uses PyMC's NUTS. If
            every unknown covariance parameter is a `Choice`, the posterior is enumerated.
        rng : int or numpy.random.Generator, optional
            The seed. The same seed gives the same draws. Without one, the fit draws a seed and
            records it as its `seed`.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in terminals and notebooks. Unless
            this is False, a fit that will take over a minute says so when it starts.

        Returns
        -------
        Posterior or Outputs
            The fitted model. Print it for a summary of the parameters, and call its `predict` and
            `check` methods. Several responses give `Outputs`, which holds a fit for each by name.
            A `Functional` kernel gives `Curves`.

        Warns
        -----
        KrigingWarning
            If the sampler did not converge, or the data or the model look wrong. The message says
            what to do, and the fit keeps it in its `warnings`.

        See Also
        --------
        plug_in : Estimates the parameters once, and treats them as known.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
        >>> fit.converged
        True
        >>> fit.predict({"x": [3, 5], "y": [3, 1]}).to_frame().round()  # may vary
            mean    sd  lower  median  upper
        0  816.0  22.0  773.0   816.0  860.0
        1  889.0  20.0  849.0   890.0  928.0
        """
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        if curves := curves_in(self._curve_model, X, y, remarks, drop_missing):
            options = sampling.Options(1000 if draws is None else draws, chains, sampler)
            return fit_curves(curves, Sampling(options), seed_from(rng), progress)
        problems = self._problems(X, y, remarks, drop_missing)
        if draws is None:
            draws = 300 if problems[0].solver.is_large else 1000
        options, seed = sampling.Options(draws, chains, sampler), seed_from(rng)
        with progress_bar(progress) as bar:
            sampling.announce(problems, options, bar)
            fits = [Posterior._run(problem, options, seed, bar) for problem in problems]
        return gathered(fits, y)

    @overload
    def plug_in(self, X: TableLike, y: list[str], *method: str, **options: object) -> Outputs: ...  # type: ignore[overload-overlap]
    @overload
    def plug_in(self, X: TableLike, y: object, *method: str, **options: object) -> PlugIn: ...
    def plug_in(  # type: ignore[misc]
        self,
        X: TableLike,
        y: object,
        method: Literal["reml", "ml", "cv", "map", "pml"] = "reml",
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        starts: int = 8,
        rng: Seed = 0,
        progress: bool | None = None,
    ) -> PlugIn | Outputs:
        """Estimate the covariance parameters once, and krige as if they were known.

        This is what most kriging packages do. It is quicker than `fit`, but its intervals leave
        out the uncertainty of the parameters, so on few rows they tend to be too narrow. With every
        covariance parameter fixed, it is textbook simple, ordinary or universal kriging [1]_.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The data, with a row for each point, as for `fit`.
        y : str, array_like, list of str, dict or DataFrame
            The response or responses, as for `fit`.
        method : {"reml", "ml", "cv", "map", "pml"}, default "reml"
            How to estimate the parameters. The first three use a prior only for its bounds.

            - ``"reml"``: restricted maximum likelihood, which allows for the unknown trend.
            - ``"ml"``: maximum likelihood.
            - ``"cv"``: the least leave-one-out squared error.
            - ``"map"``: the mode of the posterior that `fit` samples.
            - ``"pml"``: maximum likelihood, penalised by the priors.

        noise_variance : float, array_like, str or dict, optional
            Known error variances, as for `fit`.
        gradients : array_like or dict, optional
            Observed derivatives of y, as for `fit`.
        left_censored, right_censored : array_like of bool, str or dict, optional
            The rows whose y is only a limit, as for `fit`.
        drop_missing : bool, default False
            Whether to leave out rows with a missing or infinite value. Otherwise they are an error.
        starts : int, default 8
            The number of points from which the search starts. More starts make it less likely that
            the search misses the highest peak.
        rng : int or numpy.random.Generator, default 0
            The seed that scatters the starting points.
        progress : bool, optional
            Whether to show a progress bar. By default it shows in terminals and notebooks.

        Returns
        -------
        PlugIn or Outputs
            The fitted model, which predicts as a posterior does. Its `parameters` are the
            estimates. Several responses give `Outputs`, and a `Functional` kernel gives `Curves`.

        Warns
        -----
        KrigingWarning
            If the data or the model look wrong. The fit keeps the message in its `warnings`.

        See Also
        --------
        fit : Allows for the uncertainty of the parameters.

        Notes
        -----
        For counts and amounts, the latent values are integrated out by Laplace's approximation. For
        censoring and Student noise, they are integrated out by expectation propagation.

        References
        ----------
        .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024,
           section 4.2. https://hal.science/hal-04509167v1

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
        >>> print(fit.parameters["range"].round(1))
        [2.2 2.6]
        >>> fit.predict({"x": 3, "y": 3}).to_frame().round()  # may vary
            mean    sd  lower  median  upper
        0  815.0  19.0  778.0   815.0  853.0
        """
        check_option("method", method, PLUG_IN_METHODS)
        limits.STARTS.check_argument("starts", starts)
        seed, how = seed_from(rng), PLUG_IN_METHODS[method]
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        if curves := curves_in(self._curve_model, X, y, remarks, drop_missing):
            return fit_curves(curves, Estimating(method, starts), seed, progress)
        problems = self._problems(X, y, remarks, drop_missing, how)
        with progress_bar(progress) as bar:
            estimation.announce(problems, starts, bar)
            fits = [PlugIn._run(problem, starts, seed, bar) for problem in problems]
        return gathered(fits, y)

    def prior_predictive(
        self, X: TableLike, *, draws: int = 500, noise_variance: object = None, rng: Seed = None
    ) -> compat.InferenceData:
        """Simulate responses from the priors alone, to see whether the priors are plausible.

        The default priors of the coefficients and the variance are improper, which means that
        nothing can be drawn from them. So the model must give a number or a prior for both.

        Parameters
        ----------
        X : DataFrame, dict or array_like
            The points at which to simulate, with a row for each. Leave the response out.
        draws : int, default 500
            The number of data sets to simulate. Each has its own parameters and its own field.
        noise_variance : float, array_like or str, optional
            Known error variances, as for `fit`.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        InferenceData or DataTree
            ArviZ's container, whose type depends on the version of ArviZ. Its group ``prior`` holds
            the parameters. Its group ``prior_predictive`` holds ``y``, of shape (1, draws, rows).

        Raises
        ------
        ValueError
            If a parameter has an improper prior, or the ranges have a ``"JointlyRobust"`` or
            ``"Reference"`` prior.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> model = bk.Kriging(coefficients=bk.Prior("Normal", mu=800, sigma=50), variance=3000)
        >>> simulated = model.prior_predictive(bk.datasets.topo()[["x", "y"]], draws=200, rng=0)
        >>> heights = simulated.prior_predictive["y"]
        >>> heights.shape
        (1, 200, 52)
        >>> print(heights.quantile([0.05, 0.95]).to_numpy().round())  # may vary
        [658. 924.]
        """
        limits.DRAWS.check_argument("draws", draws)
        missing = ["coefficients"] if self.coefficients is None and self.trend != "zero" else []
        if self._variance is None:
            missing.append("variance")
        if missing:
            raise prior_predictive.improper_error(missing)
        # There is no response yet, so a value that the transform takes stands in for it.
        placeholder = self._family._placeholder(self._transform, len(frames.as_frame(X)))
        problem = self._bind(X, placeholder, Remarks(noise_variance))
        limits.check_memory(f"{draws:,} draws", (draws, len(placeholder)), "Ask for fewer.")
        warn(*problem.warnings)
        prior, y = prior_predictive.simulate(problem, draws, np.random.default_rng(rng))
        return compat.inference_data(
            {
                "prior": labelled.stored_groups(problem, prior)["posterior"],
                "prior_predictive": labelled.pointwise(problem, y[None]),
            }
        )

    def __repr__(self) -> str:
        lines = [f"  {name + ':':<13} {text}" for name, text in statement.of(self).items()]
        return "\n".join(["Kriging", *(wrapped(line, indent=" " * 16) for line in lines)])

    @property
    def _curve_model(self) -> CurveModel | None:
        if not isinstance(self.kernel, Functional):
            return None
        check_settings(self)
        anchor = replace(self, kernel=self.kernel.kernel, transform=None)
        # A quantity has units of its own, so it takes no setting that is in those of y.
        nugget = 0 if self._noise.interpolates else None
        return CurveModel(
            given=self,
            anchor=anchor,
            plain=anchor,
            direct=replace(anchor, variance=None, nugget=nugget, nugget_ratio=None),
            components=self.kernel.components,
            transform=self._transform,
        )

    def _fitted(
        self,
        data: Data,
        options: sampling.Options,
        seed: int,
        progress: Progress,
        starts: Sequence[Values] = (),
    ) -> Posterior:
        problem = bind(completed(self, data), data)
        sampling.announce([problem], options, progress)
        return Posterior._run(problem, options, seed, progress, starts)
