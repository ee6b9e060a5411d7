"""The description of a kriging model, and the ways to fit it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, overload

import numpy as np

from bayeskrig import _compat, _limits
from bayeskrig._arrays import Seed
from bayeskrig._fit import idata as labelled
from bayeskrig._fit.fit import Fit, seed_from
from bayeskrig._fit.outputs import Outputs
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference import prior_predictive, sampling
from bayeskrig._kernels import cross_correlation
from bayeskrig._kernels.composite import Coregional, check_outermost
from bayeskrig._kernels.kernel import Kernel, check_kernel
from bayeskrig._kernels.stationary import Matern
from bayeskrig._messages import check_count, check_names, check_option, unknown, warn
from bayeskrig._model import channels, statement, tidy
from bayeskrig._model.parameters import per_entry
from bayeskrig._model.preparation import prepare, with_categories
from bayeskrig._model.problem import BAYES, PLUG_IN_METHODS, Method, Problem
from bayeskrig._model.transforms import BoxCox, Logit, transform_of
from bayeskrig._model.trend import DEGREES
from bayeskrig._priors import Axis, ByName, Prior, Vector, check_setting
from bayeskrig._progress import Progress, progress_bar

_BY_OUTPUT = "variance", "nugget", "nugget_ratio"


@dataclass(frozen=True, repr=False)
class Kriging:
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
        The field's variance σ², which geostatistics calls the partial sill.
    nugget, nugget_ratio
        The noise variance τ², or τ²/σ²; give at most one. `nugget=0` interpolates the data.
    transform
        "log", "sqrt", "boxcox" or "logit", or a `BoxCox` or `Logit` with its settings. Predictions
        come back in the units of y.
    nugget_correlation
        In cokriging, between the nuggets of outputs in the same row. With several outputs the
        variance and the nugget also take a list or dict, with a setting for each.
    solver, neighbours
        "dense" is exact. "vecchia" conditions each site on its `neighbours` only, so that its cost
        is linear in the sites. "auto" takes that above 2,000 distinct sites, and says so.
    """

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    _: KW_ONLY
    inputs: Sequence[str] | None = None
    trend: Any = "constant"
    coefficients: Vector = None
    variance: Vector = None
    nugget: Vector = None
    nugget_ratio: Vector = None
    transform: Literal["log", "sqrt", "boxcox", "logit"] | BoxCox | Logit | None = None
    nugget_correlation: Any = None
    solver: Literal["auto", "dense", "vecchia"] = "auto"
    neighbours: int = 20

    def __post_init__(self) -> None:
        check_kernel("kernel", self.kernel)
        check_outermost(self.kernel)
        transform_of(self.transform)
        check_option("solver", self.solver, ["auto", "dense", "vecchia"])
        check_count("neighbours", self.neighbours)
        if self.nugget is not None and self.nugget_ratio is not None:
            raise ValueError("Give nugget (a variance) or nugget_ratio (its share), not both.")
        if self.nugget_correlation is not None and not self.kernel._has(Coregional):
            raise ValueError("nugget_correlation belongs to cokriging, with a Coregional kernel.")
        if isinstance(self.trend, str) and self.trend not in DEGREES:
            raise ValueError(
                f"{unknown('trend', self.trend, DEGREES)} Terms go in a list: [{self.trend!r}]."
            )
        checked = {
            name: check_setting(name, getattr(self, name), vector=True)
            for name in ("coefficients", *_BY_OUTPUT)
        }
        checked["nugget_correlation"] = cross_correlation.check(
            "nugget_correlation", self.nugget_correlation
        )
        if not isinstance(self.trend, str):
            checked["trend"] = check_names("trend", self.trend, least=0)
        if self.inputs is not None:
            checked["inputs"] = check_names("inputs", self.inputs)
        if self.trend == "zero" and self.coefficients is not None:
            raise ValueError('trend="zero" has no coefficients. Use "constant" for a known mean.')
        vars(self).update(checked, neighbours=int(self.neighbours))

    @overload
    def fit(self, X: Any, y: list[str], **options: Any) -> Outputs: ...  # type: ignore[overload-overlap]
    @overload
    def fit(self, X: Any, y: Any, **options: Any) -> Posterior: ...
    def fit(  # type: ignore[misc]
        self,
        X: Any,
        y: Any,
        *,
        noise_variance: Any = None,
        gradients: Any = None,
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
        drop_missing
            Leave out rows with a missing or infinite value, instead of refusing them.
        draws, chains
            Draws to keep per chain: by default 1,000, or 300 above 5,000 sites. The default sampler
            works until they have converged.
        sampler
            "auto" is independence Metropolis, with NUTS as its fallback. If every unknown
            covariance parameter is a `Choice`, the posterior is enumerated instead.
        progress
            Whether to show a progress bar. By default it shows in terminals and notebooks.
        """
        problems = self._problems(X, y, noise_variance, gradients, drop_missing)
        if draws is None:
            draws = 300 if problems[0].is_large else 1000
        options, seed = sampling.Options(draws, chains, sampler), seed_from(rng)
        return _run(lambda one, bar: Posterior._run(one, options, seed, bar), problems, y, progress)

    @overload
    def plug_in(self, X: Any, y: list[str], *method: str, **options: Any) -> Outputs: ...  # type: ignore[overload-overlap]
    @overload
    def plug_in(self, X: Any, y: Any, *method: str, **options: Any) -> PlugIn: ...
    def plug_in(  # type: ignore[misc]
        self,
        X: Any,
        y: Any,
        method: Literal["reml", "ml", "cv", "map", "pml"] = "reml",
        *,
        noise_variance: Any = None,
        gradients: Any = None,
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
        """
        check_option("method", method, PLUG_IN_METHODS)
        _limits.STARTS.check_argument("starts", starts)
        seed, how = seed_from(rng), PLUG_IN_METHODS[method]
        problems = self._problems(X, y, noise_variance, gradients, drop_missing, how)
        return _run(lambda one, bar: PlugIn._run(one, starts, seed, bar), problems, y, progress)

    def to_pymc(
        self,
        X: Any,
        y: Any,
        *,
        noise_variance: Any = None,
        gradients: Any = None,
        drop_missing: bool = False,
    ) -> Any:
        """The `pm.Model` of the posterior, with the conjugate parameters integrated out."""
        from bayeskrig._inference.pymc_model import build

        problem = self._bind(X, y, noise_variance, drop_missing, gradients=gradients)
        warn(*problem.warnings)
        return build(problem)

    def from_idata(
        self,
        X: Any,
        y: Any,
        idata: Any,
        *,
        noise_variance: Any = None,
        gradients: Any = None,
        drop_missing: bool = False,
        rng: Seed = 0,
    ) -> Any:
        """A fit from draws of the model that `to_pymc` returned, however they were sampled."""
        problem = self._bind(X, y, noise_variance, drop_missing, gradients=gradients)
        seed = seed_from(rng)
        sampled = sampling.adopt(
            problem, *labelled.read_theta(problem, idata), np.random.default_rng(seed)
        )
        return _run(
            lambda one, _: Posterior._of(one, sampled, sampling.Options(), seed),
            [problem],
            y,
            False,
        )

    def prior_predictive(
        self, X: Any, *, draws: int = 500, noise_variance: Any = None, rng: Seed = None
    ) -> Any:
        """ArviZ's `prior` and `prior_predictive` groups at the rows of `X`.

        The default priors of the coefficients and the variance are improper, so give both.
        """
        _limits.DRAWS.check_argument("draws", draws)
        missing = ["coefficients"] * (self.coefficients is None and self.trend != "zero")
        if missing := missing + ["variance"] * (self.variance is None):
            raise prior_predictive.improper_error(missing)
        # There is no response yet, so a value that the transform takes stands in for it.
        low, high = transform_of(self.transform)._bounds
        placeholder = np.full(len(tidy.as_frame(X)), 1.0 if high == np.inf else (low + high) / 2)
        problem = self._bind(X, placeholder, noise_variance, False)
        _limits.check_memory(f"{draws:,} draws", (draws, len(placeholder)), "Ask for fewer.")
        warn(*problem.warnings)
        prior, y = prior_predictive.simulate(problem, draws, np.random.default_rng(rng))
        return _compat.inference_data(
            {
                "prior": labelled.stored_groups(problem, prior)["posterior"],
                "prior_predictive": labelled.pointwise(problem, y[None]),
            }
        )

    def __repr__(self) -> str:
        lines = [f"  {name + ':':<13} {text}" for name, text in statement.of(self).items()]
        return "\n".join(["Kriging", *lines])

    @property
    def _averages_forms(self) -> bool:
        """Simulators often have the product form; a map, whose axes are arbitrary, should not."""
        return self._interpolates and self.kernel == Matern()

    @property
    def _interpolates(self) -> bool:
        return any(
            setting in (0, (0,) * np.size(setting)) for setting in (self.nugget, self.nugget_ratio)
        )

    @property
    def _scales_with_variance(self) -> bool:
        prior = self.coefficients
        is_normal = isinstance(prior, Prior) and prior.distribution in ("Normal", "MvNormal")
        return (self.nugget is None or self._interpolates) and not (
            is_normal and not prior.times_variance
        )

    def _bind(
        self,
        X: Any,
        y: Any,
        noise_variance: Any,
        drop_missing: bool,
        method: Method = BAYES,
        gradients: Any = None,
    ) -> Problem:
        problem, *others = self._problems(X, y, noise_variance, gradients, drop_missing, method)
        if others:
            raise ValueError("Independent outputs each have a model of their own: give one as y.")
        return problem

    def _problems(
        self,
        X: Any,
        y: Any,
        noise_variance: Any,
        gradients: Any,
        drop_missing: bool,
        method: Method = BAYES,
    ) -> list[Problem]:
        outputs = len(channels.outputs_of(y) or ())
        _limits.OUTPUTS.check("outputs", outputs)
        if self.kernel._has(Coregional):
            _limits.UNKNOWNS.check("correlations between outputs", math.comb(outputs, 2))
        separate = prepare(self, X, y, noise_variance, gradients, drop_missing)
        model, names = with_categories(self, separate[0]), [data.response for data in separate]
        if separate[0].outputs:
            return [Problem(model._listed(separate[0].outputs), separate[0], method)]
        return [Problem(model._of(data.response, names), data, method) for data in separate]

    def _listed(self, outputs: Sequence[str]) -> "Kriging":
        """With a nugget that a dict sets to 0 for every output written as a list."""
        for name in "nugget", "nugget_ratio":
            setting = getattr(self, name)
            if isinstance(setting, ByName) and dict(setting.items) == dict.fromkeys(outputs, 0):
                return replace(self, **{name: [0] * len(outputs)})  # type: ignore[arg-type]
        return self

    def _of(self, output: str, outputs: list[str]) -> "Kriging":
        """The model of one among independent outputs."""
        own = {
            name: per_entry(name, setting, Axis("output", outputs))[outputs.index(output)]
            for name in _BY_OUTPUT
            if isinstance(setting := getattr(self, name), tuple | ByName)
        }
        return replace(self, **own) if own else self  # type: ignore[arg-type]


def _run(
    fit: Callable[[Problem, Progress], Fit], problems: list[Problem], y: Any, progress: bool | None
) -> Any:
    with progress_bar(progress) as bar:
        fits = [fit(problem, bar) for problem in problems]
    result = Outputs(fits) if channels.outputs_of(y) else fits[0]
    warn(*result.warnings)
    return result
