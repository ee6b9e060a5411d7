"""The description of a kriging model, and the ways to fit it."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeVar, overload

import numpy as np

from bayeskrig._base import compat, limits
from bayeskrig._base.arrays import Seed, seed_from
from bayeskrig._base.messages import check_option, warn
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit import idata as labelled
from bayeskrig._fit.composite_fit import Fittable
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.several_outputs import outputs_from
from bayeskrig._inference import estimation, prior_predictive, sampling
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._kernels.composite import Coregional
from bayeskrig._kernels.kernel import Values
from bayeskrig._model import statement
from bayeskrig._model.methods import BAYES, PLUG_IN_METHODS, Method
from bayeskrig._model.preparation import completed, narrowed, prepare
from bayeskrig._model.problem import Problem, bind
from bayeskrig._model.specification import Specification
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data

F = TypeVar("F", bound=KrigingFit)


class Kriging(Specification, Fittable):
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
            or a table of several responses gives `Outputs`: cokriged if the kernel is
            `Coregional`, and otherwise independent. NaN marks where one was not observed.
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
        problems = self._problems(X, y, remarks, drop_missing)
        if draws is None:
            draws = 300 if problems[0].solver.is_large else 1000
        options, seed = sampling.Options(draws, chains, sampler), seed_from(rng)
        with progress_bar(progress) as bar:
            sampling.announce(problems, options, bar)
            fits = [Posterior._run(problem, options, seed, bar) for problem in problems]
        return _gathered(fits, y)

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
        problems = self._problems(X, y, remarks, drop_missing, how)
        with progress_bar(progress) as bar:
            estimation.announce(problems, starts, bar)
            fits = [PlugIn._run(problem, starts, seed, bar) for problem in problems]
        return _gathered(fits, y)

    def to_pymc(
        self,
        X: TableLike,
        y: object,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
    ) -> Any:
        """The `pm.Model` of the posterior, with the conjugate parameters integrated out.

        Any latent values are its variable `latent`, which is sampled through `latent_scores`.
        """
        from bayeskrig._inference.pymc_model import build

        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        problem = self._bind(X, y, remarks, drop_missing)
        warn(*problem.warnings)
        return build(problem)

    def from_idata(
        self,
        X: TableLike,
        y: object,
        idata: compat.InferenceData,
        *,
        noise_variance: object = None,
        gradients: object = None,
        left_censored: object = None,
        right_censored: object = None,
        drop_missing: bool = False,
        rng: Seed = 0,
    ) -> Posterior | Outputs:
        """A fit from draws of the model that `to_pymc` returned, however they were sampled."""
        remarks = Remarks(noise_variance, gradients, left_censored, right_censored)
        problem = self._bind(X, y, remarks, drop_missing)
        seed = seed_from(rng)
        sampled = sampling.adopt(
            problem, *labelled.read_draws(problem, idata), np.random.default_rng(seed)
        )
        return _gathered([Posterior._from_draws(problem, sampled, sampling.Options(), seed)], y)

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

    def _prepared(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        if self.kernel._has(Coregional):
            raise ValueError("Cokriging cannot be a part of another model. Fit it by itself.")
        return prepare(self, X, y, remarks, drop)

    def _narrowed(self, data: Data) -> Data:
        return narrowed(self, data)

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

    def _bind(
        self,
        X: TableLike,
        y: object,
        remarks: Remarks | None = None,
        drop_missing: bool = False,
        method: Method = BAYES,
    ) -> Problem:
        problem, *others = self._problems(X, y, remarks or Remarks(), drop_missing, method)
        if others:
            raise ValueError("Independent outputs each have a model of their own: give one as y.")
        return problem

    def _problems(
        self,
        X: TableLike,
        y: object,
        remarks: Remarks,
        drop_missing: bool,
        method: Method = BAYES,
    ) -> list[Problem]:
        outputs = len(channels.outputs_of(y) or ())
        limits.OUTPUTS.check("outputs", outputs)
        if self.kernel._has(Coregional):
            limits.UNKNOWNS.check("correlations between outputs", math.comb(outputs, 2))
        separate = prepare(self, X, y, remarks, drop_missing)
        model, names = completed(self, separate[0]), [data.response for data in separate]
        if separate[0].outputs:
            return [bind(model._of_all(separate[0].outputs), separate[0], method)]
        return [bind(model._of_one(data.response, names), data, method) for data in separate]


def _gathered(fits: Sequence[F], y: object) -> F | Outputs:
    """One fit, or those of several outputs as one, with their warnings raised."""
    result = outputs_from(list(fits)) if channels.outputs_of(y) else fits[0]
    result._record_alarms()
    warn(*result.warnings)
    return result
