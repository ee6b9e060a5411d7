"""A fit at one estimate of the parameters: textbook kriging, or the EBLUP."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bayeskrig import _limits
from bayeskrig._arrays import Array
from bayeskrig._fit.checks import doubts
from bayeskrig._fit.corrections import FIRST_ORDER, Bootstrap
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.interpolant import Interpolant
from bayeskrig._fit.prediction import Prediction
from bayeskrig._fit.profile import Profile, with_fixed
from bayeskrig._inference.estimation import estimate, in_ranges
from bayeskrig._messages import check_option, plural, warn
from bayeskrig._model.bounds import ignored_bounds
from bayeskrig._model.data import Data
from bayeskrig._model.information import Sensitivity, is_scale
from bayeskrig._model.problem import Problem
from bayeskrig._priors import ANGLES, SUPPORTS
from bayeskrig._progress import Progress, progress_bar
from bayeskrig._solvers.vecchia import refuse
from bayeskrig._threads import serial_blas

_MOST_CORRECTION = 10


class PlugIn(Fit):
    """Kriging that takes its covariance parameters as known. `Kriging.plug_in` makes one.

    Predictions are normal. They include the error of the estimated trend, and nothing for the
    error of the covariance parameters.
    """

    def __init__(self, problem: Problem, theta: Array, starts: int, seed: int, warnings: list[str]):
        super().__init__(problem, theta[None], np.ones(1), seed, warnings)
        self._starts = starts
        self._bootstraps: dict[int, Bootstrap] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in super().__getstate__().items() if name != "_sensitivity"
        }

    @classmethod
    def _run(cls, problem: Problem, starts: int, seed: int, progress: Progress) -> Self:
        if problem.method.bounded:
            problem = problem.bounding(frozenset())
        problem = in_ranges(problem, progress)
        # A parameter with a closed form joins the search only if that form breaks its bounds.
        while True:
            theta = estimate(problem, starts, np.random.default_rng(seed), progress)
            broken = cls(problem, theta, starts, seed, [])._broken_bounds()
            if broken <= problem.method.bounded:
                break
            problem = problem.bounding(problem.method.bounded | broken)
        warnings = problem.warnings + doubts(problem, theta[None], np.ones(1))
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
        found = {"coefficients": problem.uncentred(process.coefficients)}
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
        if problem.method.restricted and problem.flat_terms:
            value += np.log(np.abs(np.linalg.qr(problem.sites.basis.T).R.diagonal())).sum()
        return float(value)

    def summary(self) -> pd.DataFrame:
        """The value of each parameter."""
        rows = dict(self._problem.parameters.scalars(self.parameters))
        return pd.Series(rows, dtype=float).to_frame("value")

    def predict(
        self,
        X: Any,
        target: Literal["observation", "field", "reinterpolated"] = "observation",
        *,
        noise_variance: Any = None,
        draws: int | Literal["all"] | None = None,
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
            _limits.RESAMPLES.check_argument("resamples", resamples)
            if target == "reinterpolated" or self._problem.has_unknown_power:
                raise ValueError(
                    'A correction does not go with target="reinterpolated", or with an estimated '
                    "Box-Cox power. fit() allows for every parameter."
                )
        prediction = super().predict(
            X, target, noise_variance=noise_variance, draws=draws, derivative=derivative
        )
        if correction is None:
            return prediction
        source: Sensitivity | Bootstrap
        if correction == "bootstrap":
            source = self._bootstrap(resamples)
        else:
            self._check_likelihood(f'correction="{correction}"')
            source = self._sensitivity
        problem = self._problem
        targets = problem.space.encode(problem.data.points(X), derivative)
        with serial_blas():
            extra = FIRST_ORDER.get(correction, 1) * source.estimation_variance(targets)
        extra[problem.exact_matches(targets)[0]] = 0
        widened = prediction._widened(extra)
        if (wild := extra > _MOST_CORRECTION * prediction.transformed.var()).any():
            doubt = (
                f"The correction is over {_MOST_CORRECTION} times the kriging variance at "
                f"{plural(wild.sum(), 'point')}. The parameters are too uncertain: use fit()."
            )
            warn(doubt)
            return replace(widened, warnings=(*widened.warnings, doubt))
        return widened

    def interpolant(self) -> Interpolant:
        """The mean as a spline or a ridge regression: its weights, norm and error bound."""
        if self._problem.is_vecchia:
            refuse("interpolant()")
        return Interpolant(self._process(0))

    def fisher_information(self) -> pd.DataFrame:
        """The expected information about the logarithms of the estimated covariance parameters.

        Angles, shares and correlations are taken as they are, not in logarithms. A `Choice` and a
        Box-Cox power are taken as known.
        """
        self._check_likelihood("fisher_information")
        names = self._sensitivity.names
        return pd.DataFrame(self._sensitivity.information, names, names, copy=True)

    def profile(
        self, parameter: str, values: Any = None, *, progress: bool | None = None
    ) -> Profile:
        """The log likelihood at each value of one parameter, with the others estimated again.

        `parameter` is a row of `summary()`, such as "range[x]". By default the values span about
        four standard errors on each side.
        """
        self._check_likelihood("profile")
        problem, estimates = self._problem, self.summary()["value"]
        free = self._sensitivity.names
        if {"nugget", "nugget_ratio"} & set(free):
            free = [*free, "nugget", "nugget_ratio"]
        kinds = {name: slot.kind for name, slot in problem.parameters.slots.items()}
        free = [*free, *(name for name in kinds if kinds[name] in ("nu", "boxcox"))]
        check_option("parameter", parameter, [n for n in dict.fromkeys(free) if n in estimates])
        name = parameter.partition("[")[0]
        kind = kinds.get(name, name)
        centre = estimates[parameter]
        if values is None:
            values = self._around(parameter, kind, centre)
        values, heights = np.unique(np.append(np.asarray(values, dtype=float), centre)), []
        with progress_bar(progress) as bar:
            bar.start("Profiling", values.size)
            for value in values:
                fixed = with_fixed(problem, self._support[0], parameter, float(value))
                theta = estimate(fixed, 4, np.random.default_rng(self.seed), Progress())
                heights.append(PlugIn(fixed, theta, 4, self.seed, []).log_likelihood)
                bar.advance()
        doubt = "Part of the profile lies above the fit itself. Try plug_in with more starts."
        doubts = (doubt,) * (kind != "nu" and max(heights) > self.log_likelihood + 0.01)
        warn(*doubts)
        return Profile(
            *(parameter, float(values[np.argmax(heights)]), values, np.array(heights), doubts),
            is_scale(kind) and values.min() > 0,
        )

    def _around(self, parameter: str, kind: str, centre: float) -> Array:
        steps = np.linspace(-1, 1, 17)
        if kind == "nu":
            return np.array([0.25, 0.5, 0.75, 1, 1.5, 2.5, 4, 8, np.inf])
        if kind in ANGLES or kind == "boxcox":
            return centre + (90 if kind in ANGLES else 1) * steps
        if kind == "power":
            return np.linspace(0.25, 1.99 if self._problem.space.plan.drift else 2, 15)
        if parameter.startswith("nugget"):
            unit = self._problem.scales.variance if parameter == "nugget" else 1.0
            return unit * np.geomspace(1e-6, 10, 22)
        row = self._sensitivity.root[self._sensitivity.names.index(parameter)]
        if not is_scale(kind):
            values = centre + 4 * (np.linalg.norm(row) or 1) * steps
            return np.clip(values, SUPPORTS[kind].low + 1e-6, SUPPORTS[kind].high - 1e-6)
        return centre * np.exp(min(4 * np.linalg.norm(row) or 8, 8) * steps)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._problem, self._support[0])

    def _bootstrap(self, count: int) -> Bootstrap:
        if count not in self._bootstraps:
            with progress_bar(None) as bar:
                rng = np.random.default_rng([self.seed, 2])
                self._bootstraps[count] = Bootstrap(
                    self._problem, self._support[0], count, rng, bar
                )
        return self._bootstraps[count]

    def _check_likelihood(self, what: str) -> None:
        if self.method not in ("ml", "reml"):
            raise ValueError(f'{what} needs a fit by method="ml" or "reml", not "{self.method}".')

    def _on(self, problem: Problem) -> Self:
        return type(self)(problem, self._support[0], self._starts, self.seed, list(self.warnings))

    def _refitted(self, data: Data, seed: int, progress: Progress) -> Self:
        return self._run(self._problem.on(data), self._starts, seed, progress)

    @property
    def _title(self) -> str:
        return "Plug-in kriging"

    def _findings(self) -> str:
        problem = self._problem
        if problem.parameters.unknowns or problem.variance_prior:
            return f"{self._describe()}. Parameters by {problem.method.title}, taken as known."
        return f"{self._describe()}. The covariance parameters were given."
