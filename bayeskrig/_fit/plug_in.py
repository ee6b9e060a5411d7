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
    """Kriging that takes its covariance parameters as known. `Kriging.plug_in` makes one.

    Predictions are normal. They include the error of the estimated trend, and nothing for the
    error of the covariance parameters. With latent values they rest on Laplace's approximation,
    or for censoring and Student noise on expectation propagation.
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
        return self._problem.method.name

    @property
    def parameters(self) -> dict[str, float | Array]:
        """Every parameter by name, in the units of the data."""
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
        """At the estimate: the full one for "ml" and "pml", and otherwise the restricted one.

        The restricted likelihood is the density of orthonormal contrasts, so it does not depend
        on the units of the trend's terms.
        """
        problem, value = self._problem, self._process(0).log_likelihood
        if problem.method.restricted and problem.trend_prior.flat_terms:
            value += np.log(np.abs(np.linalg.qr(problem.sites.basis.T).R.diagonal())).sum()
        return float(value)

    def summary(self) -> pd.DataFrame:
        """The value of each parameter."""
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
        """The normal distribution at each row of `X`, as `Fit.predict` describes.

        A `correction` widens it for the error of the estimated parameters. "kackar-harville" adds
        a first-order term, and "harville-jeske" twice that, to offset the plug-in variance's own
        bias. "bootstrap" estimates again on `resamples` simulated data sets, once per fit.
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
        """The mean as a spline or a ridge regression: its weights, norm and error bound."""
        self._problem.solver.require("interpolant()")
        self._problem.require_observed("interpolant()")
        return Interpolant(self._process(0))

    def fisher_information(self) -> pd.DataFrame:
        """The expected information about the logarithms of the estimated covariance parameters.

        Angles, shares and correlations are taken as they are, not in logarithms. A `Choice` and a
        Box-Cox power are taken as known.
        """
        self._check_likelihood("fisher_information")
        names = self._information.names
        return pd.DataFrame(self._information.matrix, names, names, copy=True)

    def profile(
        self, parameter: str, values: ArrayLike | None = None, *, progress: bool | None = None
    ) -> Profile:
        """The log likelihood at each value of one parameter, with the others estimated again.

        `parameter` is a row of `summary()`, such as "range[x]". By default the values span about
        four standard errors on each side.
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
