"""A fit that averages over the posterior of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array, thinned
from bayeskrig._base.messages import check_level, plural, warn
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._emulator.accounts import Description, ParameterDraws
from bayeskrig._emulator.interface import DrawCount
from bayeskrig._fit import idata
from bayeskrig._fit.components import Selection
from bayeskrig._fit.fit_warnings import warnings_for
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.latent_sample import LatentSample
from bayeskrig._fit.parameter_draws import parameter_draws
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.prior_sensitivity import PriorSensitivity, assess
from bayeskrig._fit.representative import represent
from bayeskrig._inference import sampling
from bayeskrig._inference.draws import Draws, diagnose
from bayeskrig._inference.estimation import with_estimated_metric
from bayeskrig._io.frames import TableLike
from bayeskrig._kernels.kernel import Values
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.methods import PLUG_IN_METHODS
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._numerics.diagnostics import Diagnostics
from bayeskrig._observations.data import Data
from bayeskrig._priors.prior import Choice

# An enumerated posterior up to this size is used whole, so that its predictions are exact.
_MOST_EXACT = 500
_PLUG_IN_STARTS = 8
_GLANCE_DRAWS = 8
# The draws of the latent values behind a prediction: in all, and at least for each θ.
_PARTICLES, _FEWEST_PARTICLES = 8000, 32
_SAMPLERS = {
    "exact": "The posterior is exact",
    "independence": "Sampled from independent proposals",
    "metropolis": "Sampled by Metropolis steps",
    "nuts": "Sampled by NUTS",
    "reweighted": "Earlier draws reweighted to the new rows",
    "external": "Draws made elsewhere",
}


class Posterior(KrigingFit):
    """A Bayesian kriging fit, whose predictions allow for not knowing the parameters.

    `Kriging.fit` makes one. It holds draws of the parameters from their posterior distribution.
    Each draw gives a kriging prediction, and the fit predicts with the mixture of those. It has
    every method of `Fit`.

    See Also
    --------
    PlugIn : A fit at a single estimate of the parameters.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
    >>> fit.converged
    True
    >>> fit.predict({"x": [1, 3], "y": [2, 3]}).to_frame().round()  # may vary
        mean    sd  lower  median  upper
    0  869.0  17.0  835.0   869.0  904.0
    1  816.0  22.0  773.0   816.0  860.0
    """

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
        self._samples: dict[tuple[int, int], LatentSample] = {}

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_samples": {}}

    @classmethod
    def _run(
        cls,
        problem: Problem,
        options: sampling.Options,
        seed: int,
        progress: Progress,
        starts: Sequence[Values] = (),
    ) -> Self:
        rng = np.random.default_rng(seed)
        with serial_blas():
            problem = with_estimated_metric(problem, progress)
            sampled = sampling.sample(problem, options, rng, progress, starts)
        return cls._from_draws(problem, sampled, options, seed)

    @classmethod
    def _run_if_quick(
        cls,
        problem: Problem,
        options: sampling.Options,
        seed: int,
        progress: Progress,
        starts: Sequence[Values],
        patience: float,
    ) -> Self | None:
        rng = np.random.default_rng(seed)
        with serial_blas():
            problem = with_estimated_metric(problem, progress)
            sampled = sampling.sample_if_quick(problem, options, rng, progress, starts, patience)
        return cls._from_draws(problem, sampled, options, seed) if sampled else None

    @classmethod
    def _from_draws(
        cls, problem: Problem, sampled: sampling.Sampled, options: sampling.Options, seed: int
    ) -> Self:
        draws = sampled.draws
        warnings = [*problem.warnings, *sampled.diagnostics.warnings]
        warnings += warnings_for(problem, draws.support, draws.weights)
        fit = cls(problem, draws, options, seed, warnings)
        fit._diagnostics = sampled.diagnostics
        return fit

    @cached_property
    def idata(self) -> compat.InferenceData:
        """The draws as ArviZ's inference data, in the units of the data.

        The groups ``log_likelihood`` and ``posterior_predictive`` are computed when they are first
        read. Both are of each row given all the others, which is what ``az.loo`` and
        ``az.compare`` need. Above 5,000 sites they would fill the memory, so they are left out:
        use `loo` there.
        """
        groups = self._stored_groups()
        if self._problem.solver.is_large:
            return compat.inference_data(groups)
        return compat.inference_data(
            groups | idata.lazy_groups(self._problem, self._draws, self.seed)
        )

    @property
    def sampler(self) -> str:
        """The name of the method that made the draws.

        It is "exact" if the posterior was enumerated, "independence", "metropolis" or "nuts" if it
        was sampled, "reweighted" if `update` reused earlier draws, and "external" if the draws
        came from `Kriging.from_idata`.
        """
        return self._draws.sampler

    @property
    def converged(self) -> bool:
        """Whether the draws can be trusted to represent the posterior.

        That needs an R-hat of at most 1.01, and bulk and tail effective sample sizes of at least
        400, for every parameter and every latent value. No step of NUTS may have diverged.
        """
        return not self._diagnostics.faults

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the posterior of each parameter that was not fixed.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds. The two tails outside it are equally likely.

        Returns
        -------
        DataFrame
            A row for each parameter, such as "range[x]". The columns ``median``, ``lower`` and
            ``upper`` are in the units of the data. ``ess_bulk`` and ``ess_tail`` are effective
            sample sizes: how many independent draws the sample is worth, in the middle and in the
            tails. ``r_hat`` compares the chains, and is near 1 if they agree.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
        >>> fit.summary().loc[["range[x]", "range[y]"]].round(2)  # may vary
                  median  lower  upper  ess_bulk  ess_tail  r_hat
        range[x]    2.87   1.30  17.41    1318.0    1348.0    1.0
        range[y]    3.93   1.48  25.03    1314.0    1047.0    1.0
        """
        check_level(level)
        variables = self._draws.variables(self._problem)
        levels = 0.5, (1 - level) / 2, (1 + level) / 2
        rows = {
            name: np.quantile(values, levels, method="inverted_cdf")
            for name, values in self._problem.parameters.scalars(variables)
        }
        table = pd.DataFrame(list(rows.values()), list(rows), ["median", "lower", "upper"])
        return table.join(self._diagnostics.table.round({"ess_bulk": 0, "ess_tail": 0}))

    def prior_sensitivity(self, X: TableLike | None = None) -> PriorSensitivity:
        """Find how much the parameters and the predictions would move under stronger priors.

        If they hardly move, the data decide them, and the choice of priors does not matter.

        Parameters
        ----------
        X : DataFrame, dict or array_like, optional
            The points whose predictions are examined. At most 500 of them are used. By default
            they are 64 points that are spread like the data.

        Returns
        -------
        PriorSensitivity
            It prints its finding in words, and has ``plot(ax=None)``, ``warnings`` and
            ``summary()``. The summary has a row for each parameter, a row "prediction", and these
            columns, for priors that count double:

            - ``shift``: how far the posterior mean moves, in posterior sds.
            - ``change``: the relative change of the posterior sd.
            - ``prior_matters``: whether the shift is over 0.25 or the change over 15%, either way.

        Warns
        -----
        KrigingWarning
            If the predictions depend on the priors.

        Notes
        -----
        The method is power-scaling. Every prior is raised to the power 1.1, the draws are
        reweighted, and the changes are scaled up to those of the power 2. Positive parameters are
        measured by their logarithms, and the predictions by the root mean square over the points.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().fit(bk.datasets.topo(), "z", rng=0)
        >>> table = fit.prior_sensitivity().summary()
        >>> table.loc[["range[x]", "prediction"]].round(2)  # may vary
                    shift  change  prior_matters
        range[x]    -0.28   -0.28           True
        prediction   0.02    0.02          False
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

    def _select(self, draws: DrawCount) -> Selection:
        everything = super()._select(draws)
        if draws is None or draws == "all":
            return everything
        return represent(self._problem, self._support, self._weights, draws)

    def _roughly(self, count: int) -> Self:
        """With evenly spaced draws for its predictions, which cost nothing to choose."""
        rough = self._on(self._problem)
        if not self._problem.solver.is_large:
            rough._selection = thinned(self._weights, count)
        return rough

    def _at_a_glance(self) -> Self:
        rough = self._on(self._problem)
        rough._selection = thinned(self._weights, _GLANCE_DRAWS)
        return rough

    def _predictor(self, selection: Selection, position: int) -> Process | LatentSample:
        if not self._problem.latent:
            return super()._predictor(selection, position)
        index, share = int(selection[0][position]), selection[1][position]
        # All the draws together have the chains' own latent values. A few need more of their own.
        is_whole = len(selection[0]) == len(self._weights)
        count = 0 if is_whole else max(round(share * _PARTICLES), _FEWEST_PARTICLES)
        if (sample := self._samples.get((index, count))) is None:
            with serial_blas():
                sample = self._latent_sample(index, count)
            if selection is vars(self).get("_selection") and self._has_room(
                len(self._samples) // 3
            ):
                self._samples[index, count] = sample
        return sample

    def _latent_sample(self, index: int, count: int) -> LatentSample:
        law = LatentLaw(self._problem, self._support[index])
        if not count:
            latents = self._draws.latents_at(index)
            return LatentSample(law, latents, np.full(len(latents), 1 / len(latents)))
        particles = law.sample(count, np.random.default_rng([self.seed, 3, index]))
        return LatentSample(law, particles.points, particles.weights)

    @property
    def _latents_at(self) -> Callable[[int], Array] | None:
        return self._draws.latents_at if self._problem.latent else None

    def _latent_draws(self, count: int) -> tuple[Array, Array]:
        assert self._draws.latent is not None
        theta, latents = np.concatenate(self._draws.theta), np.concatenate(self._draws.latent)
        chosen = thinned(np.ones(len(theta)), count)[0]
        return theta[chosen], latents[chosen]

    def _on(self, problem: Problem) -> Self:
        return type(self)(problem, self._draws, self._options, self.seed, list(self.warnings))

    def _plug_in(self) -> PlugIn:
        problem = self._problem.on(self._problem.data, PLUG_IN_METHODS["reml"])
        return PlugIn._run(problem, _PLUG_IN_STARTS, self.seed, Progress())

    def _typical_draws(self, count: int) -> list[tuple[Array, float]]:
        theta = np.concatenate(self._draws.theta)
        variances = self._draws.integrated.get("variance")
        if variances is None:
            variances = self._problem.parameters.split(theta)["variance"][:, 0]
        return list(zip(theta, variances.ravel(), strict=True))[:: max(len(theta) // count, 1)]

    def _parameter_draws(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        return parameter_draws(self._problem, self._draws, rng)

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        return idata.stored_groups(self._problem, self._draws)

    def _description(self) -> Description:
        plain, options = super()._description(), self._options
        return replace(
            plain,
            method=(
                f"{plain.method}, sampler={options.sampler}, chains={options.chains}, "
                f"draws={options.draws}"
            ),
            is_bayesian=True,
            diagnostics=None if self.sampler == "exact" else self._diagnostics,
        )

    def _refitted(self, data: Data, seed: int, progress: Progress) -> Self:
        return self._run(self._problem.on(data), self._options, seed, progress)

    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        problem, rng = self._problem.on(data), np.random.default_rng(seed)
        if self.converged and (
            sampled := sampling.reweight(self._problem, self._draws, problem, rng, progress)
        ):
            return self._from_draws(problem, sampled, self._options, seed)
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
        if latent := self._problem.latent:
            how += f" in the parameters and {plural(latent.rows.size, 'latent value')}"
        text = f"{self._subject()}. {how}. Intervals are 95% and equal-tailed."
        for unknown in self._problem.parameters.unknowns:
            if isinstance(unknown.prior, Choice):
                values = self._support[:, unknown.place.start]
                odds = unknown.slot.kind.describe_posterior(unknown.name, values, self._weights)
                text = f"{text} {odds}".rstrip()
        return text + self._remarks()
