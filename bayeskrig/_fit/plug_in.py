"""A fit at one estimate of the parameters: textbook kriging, or the EBLUP."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array
from bayeskrig._fit.checks import doubts
from bayeskrig._fit.fit import Fit
from bayeskrig._inference.estimation import estimate
from bayeskrig._model.data import Data
from bayeskrig._model.problem import Problem
from bayeskrig._progress import Progress


class PlugIn(Fit):
    """Kriging that takes its covariance parameters as known. `Kriging.plug_in` makes one.

    Predictions are normal. They include the error of the estimated trend, and nothing for the
    error of the covariance parameters.
    """

    def __init__(self, problem: Problem, theta: Array, starts: int, seed: int, warnings: list[str]):
        super().__init__(problem, theta[None], np.ones(1), seed, warnings)
        self._starts = starts

    @classmethod
    def _run(cls, problem: Problem, starts: int, seed: int, progress: Progress) -> Self:
        theta = estimate(problem, starts, np.random.default_rng(seed), progress)
        warnings = problem.warnings + doubts(problem, theta[None], np.ones(1))
        return cls(problem, theta, starts, seed, warnings)

    @property
    def method(self) -> str:
        return self._problem.method.name

    @property
    def parameters(self) -> dict[str, float | Array]:
        """Every parameter by name, in the units of the data."""
        problem, process = self._problem, self._process(0)
        found: dict[str, float | Array] = {
            "coefficients": problem.uncentred(process.coefficients),
            "variance": process.scale,
            "nugget": process.scale * process.nugget_ratio,
            "nugget_ratio": process.nugget_ratio,
        }
        return found | {
            name: values.copy() if name in problem.parameters.axes else float(values[0])
            for name, values in process.values.items()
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
