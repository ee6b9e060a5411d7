"""The description of a kriging model, and the ways to fit it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from bayeskrig import _compat
from bayeskrig._arrays import Seed
from bayeskrig._fit import idata as labelled
from bayeskrig._fit.fit import seed_from
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference import prior_predictive, sampling
from bayeskrig._kernels.stationary import Kernel, Matern
from bayeskrig._messages import check_count, check_option, listing, unknown, warn
from bayeskrig._model import tidy
from bayeskrig._model.data import prepare
from bayeskrig._model.defaults import describe
from bayeskrig._model.named_priors import is_joint
from bayeskrig._model.problem import BAYES, PLUG_IN_METHODS, Method, Problem
from bayeskrig._model.transforms import TRANSFORMS
from bayeskrig._model.trend import DEGREES
from bayeskrig._priors import ByName, Prior, Scalar, Vector, check_setting, show
from bayeskrig._progress import progress_bar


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
        The columns that the kernel sees. By default all, but for the response and text terms.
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
        "log" models the logarithm of y. Predictions come back in the units of y.
    """

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    _: KW_ONLY
    inputs: Sequence[str] | None = None
    trend: Any = "constant"
    coefficients: Vector = None
    variance: Scalar = None
    nugget: Scalar = None
    nugget_ratio: Scalar = None
    transform: Literal["log"] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, Kernel):
            raise TypeError(f"kernel must be a kernel, such as Matern(); got {self.kernel!r}.")
        if self.nugget is not None and self.nugget_ratio is not None:
            raise ValueError("Give nugget (a variance) or nugget_ratio (its share), not both.")
        if self.transform is not None:
            check_option("transform", self.transform, filter(None, TRANSFORMS))
        if isinstance(self.trend, str) and self.trend not in DEGREES:
            raise ValueError(
                f"{unknown('trend', self.trend, DEGREES)} Terms go in a list: [{self.trend!r}]."
            )
        checked = {
            name: check_setting(name, getattr(self, name), vector=name == "coefficients")
            for name in ("coefficients", "variance", "nugget", "nugget_ratio")
        }
        if not isinstance(self.trend, str):
            checked["trend"] = _names("trend", self.trend)
        if self.inputs is not None:
            checked["inputs"] = _names(
                "inputs", [self.inputs] if isinstance(self.inputs, str) else self.inputs
            )
        if self.trend == "zero" and self.coefficients is not None:
            raise ValueError('trend="zero" has no coefficients. Use "constant" for a known mean.')
        vars(self).update(checked)

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        noise_variance: Any = None,
        drop_missing: bool = False,
        draws: int = 1000,
        chains: int = 4,
        sampler: Literal["auto", "independence", "nuts"] = "auto",
        rng: Seed = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Sample the posterior of every parameter that is not fixed.

        Parameters
        ----------
        X
            A DataFrame, whose columns are matched by name ever after, or an array with a row per
            point, whose columns are called x1, x2 and so on.
        y
            The response: a value per row, or the name of a column of `X`.
        noise_variance
            Known error variances (not sds) of the transformed response, on top of the nugget.
        drop_missing
            Leave out rows with a missing or infinite value, instead of refusing them.
        draws, chains
            Draws to keep per chain. The default sampler works until they have converged.
        sampler
            "auto" is independence Metropolis, with NUTS as its fallback. If every unknown
            covariance parameter is a `Choice`, the posterior is enumerated instead.
        progress
            Whether to show a progress bar. By default it shows in terminals and notebooks.
        """
        options, seed = sampling.Options(draws, chains, sampler), seed_from(rng)
        problem = self._bind(X, y, noise_variance, drop_missing)
        with progress_bar(progress) as bar:
            fit = Posterior._run(problem, options, seed, bar)
        warn(*fit.warnings)
        return fit

    def plug_in(
        self,
        X: Any,
        y: Any,
        method: Literal["reml", "ml", "cv", "map", "pml"] = "reml",
        *,
        noise_variance: Any = None,
        drop_missing: bool = False,
        starts: int = 8,
        rng: Seed = 0,
        progress: bool | None = None,
    ) -> PlugIn:
        """Estimate the covariance parameters once, and krige as if they were known.

        `method` is restricted or plain maximum likelihood, least leave-one-out error, the mode of
        the posterior, or maximum likelihood penalised by the priors. The first three use a prior
        only for its bounds. The search starts from `starts` points, which `rng` scatters. With
        every parameter fixed this is textbook simple, ordinary or universal kriging.
        """
        check_option("method", method, PLUG_IN_METHODS)
        check_count("starts", starts)
        problem = self._bind(X, y, noise_variance, drop_missing, PLUG_IN_METHODS[method])
        with progress_bar(progress) as bar:
            fit = PlugIn._run(problem, starts, seed_from(rng), bar)
        warn(*fit.warnings)
        return fit

    def to_pymc(
        self, X: Any, y: Any, *, noise_variance: Any = None, drop_missing: bool = False
    ) -> Any:
        """The `pm.Model` of the posterior, with the conjugate parameters integrated out."""
        from bayeskrig._inference.pymc_model import build

        problem = self._bind(X, y, noise_variance, drop_missing)
        warn(*problem.warnings)
        return build(problem)

    def from_idata(
        self,
        X: Any,
        y: Any,
        idata: Any,
        *,
        noise_variance: Any = None,
        drop_missing: bool = False,
        rng: Seed = 0,
    ) -> Posterior:
        """A fit from draws of the model that `to_pymc` returned, however they were sampled."""
        problem, seed = self._bind(X, y, noise_variance, drop_missing), seed_from(rng)
        sampled = sampling.adopt(
            problem, *labelled.read_theta(problem, idata), np.random.default_rng(seed)
        )
        fit = Posterior._of(problem, sampled, sampling.Options(), seed)
        warn(*fit.warnings)
        return fit

    def prior_predictive(
        self, X: Any, *, draws: int = 500, noise_variance: Any = None, rng: Seed = None
    ) -> Any:
        """ArviZ's `prior` and `prior_predictive` groups at the rows of `X`.

        The default priors of the coefficients and the variance are improper, so give both.
        """
        check_count("draws", draws)
        missing = ["coefficients"] * (self.coefficients is None and self.trend != "zero")
        if missing := missing + ["variance"] * (self.variance is None):
            raise prior_predictive.improper_error(missing)
        problem = self._bind(X, np.ones(len(tidy.as_frame(X))), noise_variance, False)
        warn(*problem.warnings)
        prior, y = prior_predictive.simulate(problem, draws, np.random.default_rng(rng))
        return _compat.inference_data(
            {
                "prior": labelled.stored_groups(problem, prior)["posterior"],
                "prior_predictive": labelled.pointwise(problem, y[None]),
            }
        )

    def __repr__(self) -> str:
        lines = [f"  {name + ':':<14}{text}" for name, text in self._description().items()]
        return "\n".join(["Kriging", *lines])

    def _description(self, known_noise: bool = False) -> dict[str, str]:
        """The structure, then every prior in force."""
        kernel = self.kernel
        form = "one range" if kernel.isotropic else "a range per input"
        lines = {
            "kernel": f"{type(kernel).__name__}, {form}{', product form' * bool(kernel.product)}",
            "inputs": listing(self.inputs, 50) if self.inputs else "all columns",
            "trend": self.trend
            if isinstance(self.trend, str)
            else " + ".join(["constant", *self.trend]),
            "transform": self.transform or "none",
        }
        settings = {"coefficients": self.coefficients} if self.trend != "zero" else {}
        settings |= {"variance": self.variance}
        settings |= (
            {"nugget_ratio": self.nugget_ratio} if self.nugget is None else {"nugget": self.nugget}
        )
        settings |= kernel._settings() | ({"product": None} if self._averages_forms else {})
        factors_out = self._scales_with_variance and not known_noise
        for name, setting in settings.items():
            if name == "nugget_ratio" and setting is None and is_joint(settings["range"]):
                lines[name] = "under the joint prior of the ranges"
            elif setting is None:
                lines[name] = f"{self._default(name, factors_out)} (default)"
            else:
                lines[name] = show(setting) + " (fixed)" * isinstance(setting, float)
                if isinstance(setting, ByName) or (isinstance(setting, tuple) and None in setting):
                    lines[name] += f"; otherwise {self._default(name, factors_out)}"
        return lines

    def _default(self, name: str, factors_out: bool) -> str:
        return describe(name, interpolates=self._interpolates, factors_out=factors_out)

    @property
    def _averages_forms(self) -> bool:
        """Simulators often have the product form; a map, whose axes are arbitrary, should not."""
        return self._interpolates and self.kernel == Matern()

    @property
    def _interpolates(self) -> bool:
        return self.nugget == 0 or self.nugget_ratio == 0

    @property
    def _scales_with_variance(self) -> bool:
        prior = self.coefficients
        is_normal = isinstance(prior, Prior) and prior.distribution in ("Normal", "MvNormal")
        return self.nugget in (None, 0) and not (is_normal and not prior.times_variance)

    def _bind(
        self, X: Any, y: Any, noise_variance: Any, drop_missing: bool, method: Method = BAYES
    ) -> Problem:
        data = prepare(
            X, y, noise_variance, inputs=self.inputs, trend=self.trend, drop_missing=drop_missing
        )
        return Problem(self, data, method)


def _names(what: str, given: Any) -> tuple[str, ...]:
    names = tuple(given) if np.iterable(given) else (given,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"{what} must be a list of distinct names; got {given!r}.")
    if what == "inputs" and not names:
        raise ValueError("inputs must name at least one column.")
    return tuple(map(str, names))
