"""A fit that averages over the posterior of the parameters."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeskrig import _compat
from bayeskrig._fit import idata
from bayeskrig._fit.checks import doubts
from bayeskrig._fit.components import Selection
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.prior_sensitivity import PriorSensitivity, assess
from bayeskrig._fit.representative import represent
from bayeskrig._inference import sampling
from bayeskrig._inference.diagnostics import Diagnostics, diagnose
from bayeskrig._inference.draws import Draws
from bayeskrig._inference.estimation import in_ranges
from bayeskrig._messages import check_level, plural, warn
from bayeskrig._model.data import Data
from bayeskrig._model.problem import Problem
from bayeskrig._priors import Choice
from bayeskrig._progress import Progress
from bayeskrig._threads import serial_blas

# An enumerated posterior up to this size is used whole, so that its predictions are exact.
_MOST_EXACT = 500
_SAMPLERS = {
    "exact": "The posterior is exact",
    "independence": "Sampled by independence Metropolis",
    "nuts": "Sampled by NUTS",
    "reweighted": "Earlier draws reweighted to the new rows",
    "external": "Draws made elsewhere",
}


class Posterior(Fit):
    """Bayesian kriging: a mixture over the posterior. `Kriging.fit` makes one."""

    def __init__(
        self,
        problem: Problem,
        draws: Draws,
        options: sampling.Options,
        seed: int,
        warnings: list[str],
    ):
        super().__init__(problem, draws.support, draws.weights, seed, warnings)
        self._draws, self._options = draws, options

    @classmethod
    def _run(
        cls, problem: Problem, options: sampling.Options, seed: int, progress: Progress
    ) -> Self:
        with serial_blas():
            problem = in_ranges(problem, progress)
            sampled = sampling.sample(problem, options, np.random.default_rng(seed), progress)
        return cls._of(problem, sampled, options, seed)

    @classmethod
    def _of(
        cls, problem: Problem, sampled: sampling.Sampled, options: sampling.Options, seed: int
    ) -> Self:
        draws = sampled.draws
        warnings = [*problem.warnings, *sampled.notes, *sampled.diagnostics.warnings]
        fit = cls(
            problem, draws, options, seed, warnings + doubts(problem, draws.support, draws.weights)
        )
        fit._diagnostics = sampled.diagnostics
        return fit

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, in the units of the data.

        The `log_likelihood` and `posterior_predictive` groups are computed when first read. Both
        are of each row given all the others, which is what `az.loo` and `az.compare` need. Above
        5,000 sites they would fill the memory, and are left out: use `loo()`.
        """
        groups = idata.stored_groups(self._problem, self._draws)
        if self._problem.is_large:
            return _compat.inference_data(groups)
        return _compat.inference_data(
            groups | idata.lazy_groups(self._problem, self._draws, self.seed)
        )

    @property
    def sampler(self) -> str:
        """What made the draws: "exact", "independence", "nuts", "reweighted" or "external"."""
        return self._draws.sampler

    @property
    def converged(self) -> bool:
        """Whether R-hat ≤ 1.01, bulk and tail ESS ≥ 400, and nothing diverged."""
        return not self._diagnostics.faults

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each uncertain parameter's median, equal-tailed interval and diagnostics."""
        check_level(level)
        variables = self._draws.variables(self._problem)
        levels = 0.5, (1 - level) / 2, (1 + level) / 2
        rows = {
            name: np.quantile(values, levels, method="inverted_cdf")
            for name, values in self._problem.parameters.scalars(variables)
        }
        table = pd.DataFrame(list(rows.values()), list(rows), ["median", "lower", "upper"])
        return table.join(self._diagnostics.table.round({"ess_bulk": 0, "ess_tail": 0}))

    def prior_sensitivity(self, X: Any = None) -> PriorSensitivity:
        """How much the parameters, and the predictions at `X`, would move under stronger priors.

        By default the predictions are at points spread like the data.
        """
        space = self._problem.space
        if X is None:
            targets = space.probes(64)
        else:
            frame = self._problem.data.points(X)
            targets = space.encode(frame.iloc[:: len(frame) // 500 + 1])
        result = assess(self._problem, self._support, self._weights, targets)
        warn(*result.warnings)
        return result

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self._problem, self._draws)

    @cached_property
    def _selection(self) -> Selection:
        if self.sampler == "exact" and len(self._weights) <= _MOST_EXACT:
            return self._select("all")
        return represent(self._problem, self._support, self._weights)

    def _select(self, draws: Any) -> Selection:
        everything = super()._select(draws)
        if draws is None or draws == "all":
            return everything
        return represent(self._problem, self._support, self._weights, draws)

    def _on(self, problem: Problem) -> Self:
        return type(self)(problem, self._draws, self._options, self.seed, list(self.warnings))

    def _refitted(self, data: Data, seed: int, progress: Progress) -> Self:
        return self._run(self._problem.on(data), self._options, seed, progress)

    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        problem, rng = self._problem.on(data), np.random.default_rng(seed)
        if self.converged and (
            sampled := sampling.reweight(self._problem, self._draws, problem, rng, progress)
        ):
            return self._of(problem, sampled, self._options, seed)
        return self._refitted(data, seed, progress)

    @property
    def _title(self) -> str:
        return "Bayesian kriging"

    def _findings(self) -> str:
        chains, length = self._draws.theta.shape[:2]
        how = _SAMPLERS[self.sampler]
        if self.sampler != "exact":
            state = "converged" if self.converged else "NOT converged"
            how += f": {plural(chains, 'chain')} of {plural(length, 'draw')}, {state}"
        text = f"{self._describe()}. {how}. Intervals are 95% and equal-tailed."
        for unknown in self._problem.parameters.unknowns:
            if unknown.slot.kind != "nu" or not isinstance(unknown.prior, Choice):
                continue
            nu = self._support[:, unknown.place.start]
            odds = [
                f"{value:g} ({self._weights[nu == value].sum():.0%})" for value in np.unique(nu)
            ]
            text += f" The smoothness {unknown.name} is {', '.join(odds)}."
        if place := self._problem.parameters.places.get("product"):
            text += f" The product form has {self._weights @ self._support[:, place.start]:.0%}."
        return text
