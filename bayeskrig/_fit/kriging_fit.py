"""A fit of one kriging model: a set of its processes, each at its own parameters."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import listing, plural
from bayeskrig._base.progress import Progress, progress_bar
from bayeskrig._emulator.accounts import Description, ParameterDraws
from bayeskrig._emulator.averages import BlockLaw
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.regions import Regions
from bayeskrig._fit import folds as folding
from bayeskrig._fit.components import Components, scatter_of
from bayeskrig._fit.kriging_emulator import KrigingEmulator
from bayeskrig._fit.level_findings import scale_findings
from bayeskrig._fit.outliers import describe_outliers, find_outliers
from bayeskrig._io.frames import rows_where
from bayeskrig._model import statement
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._model.specification import Specification
from bayeskrig._observations.data import Data
from bayeskrig._observations.likelihoods import RowNormals
from bayeskrig._observations.student_noise import Student
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig._results.joined_law import JoinedLaw
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import Prediction, law_of
from bayeskrig._results.scatter import Scatter, ScatteredLaw
from bayeskrig._solvers.functionals import Blocks

_OUTLIER_DRAWS = 400


class KrigingFit(Fit, Components):
    def __init__(
        self, problem: Problem, support: Array, weights: Array, seed: int, warnings: Sequence[str]
    ):
        Fit.__init__(self, seed, warnings)
        Components.__init__(self, problem, support, weights)

    @property
    def model(self) -> Specification:
        """The `Kriging` model that was fitted."""
        return self._problem.model

    @property
    def solver(self) -> str:
        return self._problem.solver.name

    @cached_property
    def jitter(self) -> float:
        return max(self._map(lambda _, process: process.solver.jitter, self._selection[0]))

    def decorrelated_residuals(self) -> Array:
        if self._problem.latent:
            process = self._completed()
        else:
            indices, weights = self._selection
            process = self._process(indices[weights.argmax()])
        return process.rows.decorrelated() / np.sqrt(process.scale)

    def _save_to(self, path: str | PathLike[str]) -> None:
        from bayeskrig._fit.storage import save

        save(path, [self], self._stored_groups(), is_several=False)

    @abstractmethod
    def _refitted(self, data: Data, seed: int, progress: Progress) -> Self:
        """The same kind of fit to other data. It records its warnings without raising them."""

    @abstractmethod
    def _on(self, problem: Problem) -> Self:
        """The same parameters, in another problem."""

    @abstractmethod
    def _plug_in(self) -> Fit: ...

    @abstractmethod
    def _typical_draws(self, count: int) -> list[tuple[Array, float]]:
        """About `count` equally weighted values of θ, each with its σ²."""

    @abstractmethod
    def _latent_draws(self, count: int) -> tuple[Array, Array]:
        """About `count` equally weighted rows of θ, and of the latent values."""

    @property
    def _latents_at(self) -> Callable[[int], Array] | None:
        """From a row of the support to its draws of the latent values, if the fit has those."""
        return None

    def _completed(self) -> Process:
        """The process that would follow if one draw of the latent values had been observed."""
        theta, latents = self._latent_draws(1)
        observed = LatentLaw(self._problem, theta[0]).observing(RowNormals(latents[0], np.zeros(1)))
        return Process(self._problem, theta[0], observed=observed)

    @cached_property
    def _outliers(self) -> pd.DataFrame | None:
        if not isinstance(self._problem.model.family, Student):
            return None
        return find_outliers(self._problem, *self._latent_draws(_OUTLIER_DRAWS))

    def _remarks(self) -> str:
        """Sentences on the levels and on the outliers, if there are any, each after a space."""
        outliers = "" if self._outliers is None else f" {describe_outliers(self._outliers)}"
        return self._remarks_on_levels() + outliers

    def _remarks_on_levels(self) -> str:
        found = scale_findings(self._problem, self._support, self._weights)
        return "".join(f" {one.describe()}" for one in found)

    def _seen_from(self, output: str) -> Self:
        """In cokriging, the fit of another output."""
        problem = self._problem
        if output == problem.data.response:
            return self
        return self._on(problem.on(problem.data.focused(output)))

    def _parameter_draws(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        return {}

    def _stored_groups(self) -> dict[str, xr.Dataset]:
        """Those of ArviZ's groups that are kept in a file."""
        return {}

    @property
    def _emulator(self) -> KrigingEmulator:
        return KrigingEmulator(self)

    def _updated(self, data: Data, seed: int, progress: Progress) -> Self:
        return self._refitted(data, seed, progress)

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        return self._covariance(self._problem.space.encode(frame))

    def _block_law(self, regions: Regions) -> BlockLaw:
        problem = self._problem
        blocks = Blocks(problem.space.encode(regions.nodes), regions.weights, regions.edges)
        return _KrigedBlocks(self, blocks, regions)

    def _held_out(
        self, folds: Sequence[Indices], *, refit: bool, progress: bool | None
    ) -> CrossValidation:
        problem, data = self._problem, self._problem.data
        if not (kept := folding.predictable(problem, folds)):
            raise ValueError(
                "No fold can be predicted, as the other rows do not determine the trend and the "
                "variance. Use more folds or a simpler trend."
            )
        rows, notes = np.concatenate(kept), []
        if len(kept) < len(folds):
            skipped = rows_where(~np.isin(np.arange(len(data)), rows), data.frame.index)
            notes.append(f"Cross-validation skips {skipped}: the trend cannot be fitted without.")
        if refit:
            with progress_bar(progress) as bar:
                law = self._refit_folds(kept, bar, notes)
        else:
            indices, weights = self._selection
            parts = self._map(lambda _, process: folding.hold_out(process, kept), indices)
            loc, scale, df = np.stack(parts, axis=1)
            own_scale = problem.component_transform(self._support[indices])
            mixture = Mixture.of(weights, loc, scale, df[0], own_scale)
            scatter = scatter_of(problem, self._support[indices], mixture, data.sizes[rows])
            law = law_of(mixture, problem.transformed.transform, self._tail_df, scatter=scatter)
        return CrossValidation._of(
            law, data, rows, folds=len(kept), seed=self.seed, refitted=refit, warnings=notes
        )

    def _refit_folds(
        self, folds: list[Indices], progress: Progress, notes: list[str]
    ) -> PredictiveLaw:
        data, laws, unconverged = self._problem.data, [], []
        progress.start("Refitting", len(folds))
        for number, fold in enumerate(folds, 1):
            rest = self._problem.structure.without(fold)
            fit = self._refitted(rest, self.seed, Progress())
            # In cokriging a row's nugget is part of the kernel, shared with the other outputs.
            targets = fit._problem.space.encode(data.frame.iloc[fold], samples=data.samples[fold])
            target = "field" if data.outputs else "observation"
            mixture = fit._mixture_at(targets, target, data.noise[fold])[0]
            theta = fit._support[fit._selection[0]]
            scatter = scatter_of(fit._problem, theta, mixture, data.sizes[fold])
            laws.append(law_of(mixture, fit._emulator.transform, self._tail_df, scatter=scatter))
            if not getattr(fit, "converged", True):
                unconverged.append(number)
            progress.advance()
        if unconverged:
            notes.append(f"The sampler did not converge without fold {listing(unconverged)}.")
        # A shifted log takes its scale from the data, so it may differ between folds.
        if any(law.transform != laws[0].transform for law in laws):
            return JoinedLaw.of(laws)
        scatters = [law.scatter for law in laws if isinstance(law, ScatteredLaw)]
        return law_of(
            Mixture.joined([law.mixture for law in laws]),
            laws[0].transform,
            self._tail_df,
            scatter=Scatter.joined(scatters) if scatters else None,
        )

    def _description(self) -> Description:
        problem = self._problem
        settings = statement.of(
            self.model,
            factors_out=not (problem.transformed.typical.noise.any() or problem.latent),
            has_slopes=problem.data.has_slopes,
        )
        settings |= statement.of_ranges(problem.parameters)
        settings["inputs"] = ", ".join(self.inputs)
        if not problem.method.penalised:
            settings = {k: "estimated" if "(default)" in v else v for k, v in settings.items()}
        return Description(
            subject=self._subject(),
            structure=statement.in_a_sentence(problem.model, problem.data.response)
            + self._remarks_on_levels(),
            settings=settings,
            method=problem.method.title,
            is_bayesian=False,
            is_estimated=bool(problem.parameters.unknowns or problem.variance_prior),
        )

    def _subject(self) -> str:
        data = self._problem.data
        counts = [f"{plural(len(part), 'row')} of {part.label}" for part in data.parts]
        text = f"{', '.join(counts)} over {listing(data.inputs)}"
        if censored := np.count_nonzero(data.censoring):
            text += f", {censored:,} of them censored"
        if not (family := self.model._family)._is_gaussian:
            text += f", with the family {family!r}"
        if how := self._problem.solver.describe():
            text += f", {how}"
        if self._problem.space.kernel.drift:
            text += ". The kernel is intrinsic, so the coefficients of its polynomial are arbitrary"
        return text


class _KrigedBlocks(BlockLaw):
    def __init__(self, fit: KrigingFit, blocks: Blocks, regions: Regions):
        self._fit, self._blocks, self._regions = fit, blocks, regions
        self.is_of_y = (
            fit._problem.solver.is_exact and fit._problem.transformed.transform == IDENTITY
        )

    def prediction(self, outside: Mask, warnings: tuple[str, ...]) -> Prediction:
        mixture, parts = self._fit._mixture_at(self._blocks)
        return Prediction(
            _law=law_of(mixture.on_own_scales(), parts=parts),
            _index=self._regions.labels,
            target="field",
            extrapolated=outside,
            warnings=warnings,
        )

    def covariance(self) -> Array:
        return self._fit._covariance(self._blocks)
