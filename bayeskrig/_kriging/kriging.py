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


class Kriging(PymcMethods):
    """y = trend + a Gaussian field + noise, with a prior on everything that is not given.

    Each parameter takes a number (fixed), a `Prior`, a `Choice`, or None for the default prior,
    which is scaled to the data. Under a transform they describe the transformed response.

    Parameters
    ----------
    kernel
        The field's correlation, with its ranges.
    inputs
        The columns that the kernel sees. By default those that it names, or else all but the
        response and text terms. A text input multiplies the kernel by `Categorical()`.
    trend
        "zero", "constant", "linear", "quadratic", or terms to add to the constant, such as
        `["x", "sqrt(dist)", "x*y", "soil"]`. A text column becomes indicators.
    coefficients
        Of the trend, the constant first. Fixing them gives simple kriging.
    variance
        The field's variance σ², which geostatistics calls the partial sill. It may be `Varying`.
    nugget, nugget_ratio
        The noise variance τ², or τ²/σ²; give at most one. `nugget=0` interpolates the data,
        and `nugget=Varying()` lets the noise change over the domain.
    transform
        "log", "sqrt", "boxcox", "shiftedlog" or "logit", or a `BoxCox` or `Logit` with its
        settings. Predictions come back in the units of y.
    nugget_correlation
        In cokriging, between the nuggets of outputs in the same row. With several outputs the
        variance and the nugget also take a list or dict, with a setting for each.
    solver, neighbours
        "dense" is exact. "vecchia" conditions each site on its `neighbours` only, so that its cost
        is linear in the sites. "auto" takes that above 2,000 distinct sites, and says so.
    family
        The law of an observation, given the field: one of `bayeskrig.families`, or its name in
        lower case. Counts and amounts have a log or logit link. The parameters above then describe
        the field on that scale, and the nugget is overdispersion.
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
        """Sample the posterior of every parameter that is not fixed.

        Parameters
        ----------
        X
            A DataFrame, whose columns are matched by name ever after, or an array with a row per
            point, whose columns are called x1, x2 and so on.
        y
            The response: a value per row, or the name of a column of `X`. A list of names, a dict
            or a table of several responses gives `Outputs`. They are independent unless the kernel
            is `Coregional` or `MultiFidelity`, and NaN marks where one was not observed. With
            `Functional`, y has a whole curve or field for each row, and may be an xarray array.
        noise_variance
            Known error variances (not sds) of the transformed response, on top of the nugget.
            A dict gives them by output, and by input for the derivative along it.
        gradients
            Derivatives of y: an array with a column per input, or a dict from input to values or
            to the name of a column. NaN marks those not known. They have no nugget.
        left_censored, right_censored
            True for each row whose y is a limit that the value lies under, or over: a mask, or the
            name of a column. Text such as "<0.05" in y is censored too. With several outputs,
            give a dict by output.
        drop_missing
            Leave out rows with a missing or infinite value, instead of refusing them.
        draws, chains
            Draws to keep per chain: by default 1,000, or 300 above 5,000 sites. The default sampler
            works until they have converged.
        sampler
            "auto" draws independent proposals, and falls back on Metropolis steps and then on NUTS.
            If every unknown covariance parameter is a `Choice`, the posterior is enumerated.
        progress
            Whether to show a progress bar. By default it shows in terminals and notebooks. Unless
            it is False, a fit that will take over a minute says so when it starts.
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

        `method` is restricted or plain maximum likelihood, least leave-one-out error, the mode of
        the posterior, or maximum likelihood penalised by the priors. The first three use a prior
        only for its bounds. The search starts from `starts` points, which `rng` scatters. With
        every parameter fixed this is textbook simple, ordinary or universal kriging.

        Latent values are integrated out by Laplace's approximation, or for censoring and Student
        noise by expectation propagation. The other arguments are those of `fit`.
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
        """ArviZ's `prior` and `prior_predictive` groups at the rows of `X`.

        The default priors of the coefficients and the variance are improper, so give both.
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
        return "\n".join(["Kriging", *lines])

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
