"""A fit that averages over several models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._emulator.averages import BlockLaw
from bayeskrig._emulator.regions import Regions
from bayeskrig._fit import stacking
from bayeskrig._fit.average_emulator import AverageEmulator
from bayeskrig._fit.composite_fit import BayesianFit, CompositeFit, Origin, SavedState
from bayeskrig._fit.pooled_covariance import PooledBlocks, finite_moments, pooled_covariance
from bayeskrig._fit.posterior import Posterior
from bayeskrig._inference.sampling import Options
from bayeskrig._model.serialisation import Json
from bayeskrig._observations.data import Data
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.pooled_law import PooledLaw

# The warnings of a member with less weight than this do not matter, if its sampler converged.
_NOTABLE = 0.1
_HOW = {
    "stacking": "stacked on their predictions of held-out rows",
    "evidence": "weighted by their evidence",
    "finest": "with the weights that suit the finest level",
    "given": "with the weights that were given",
}


@dataclass(frozen=True, eq=False)
class Weighing:
    """The members' `weights`, the `rule` that gave them, and the held-out `scores` of each row.

    If the members were picked from the data, `finding` says what the data call for. `prior` is
    the rows that each starts with in stacking.
    """

    rule: str
    weights: Array
    scores: Array
    finding: str = ""
    prior: Array | float = stacking.PRIOR_ROWS


class ModelAverage(CompositeFit):
    """A weighted average of the posteriors of several models, which are called its members.

    `Auto` and `Ensemble` make one. It has every method of `Fit`. Its predictions, paths and
    analyses are those of the mixture of the members. Its `idata`, its decorrelated residuals and
    the plots of its parameters are those of the member with the most weight.

    Notes
    -----
    If the members' transforms differ, `covariance` is that of y itself. Its variances are then
    exact, and each member gives the correlations that it has on its own Gaussian scale.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> models = {"rough": bk.Kriging(bk.Matern(0.5)), "smooth": bk.Kriging(bk.Matern(2.5))}
    >>> fit = bk.Ensemble(models).fit(bk.datasets.topo(), "z", rng=0)
    >>> fit.finding  # may vary
    "The model 'rough' has the most weight, 82%."
    >>> list(fit.members)
    ['rough', 'smooth']
    """

    def __init__(
        self,
        origin: Origin,
        members: Mapping[str, BayesianFit],
        weighing: Weighing,
        warnings: Sequence[str] | None = None,
    ):
        self._members, self._weighing = dict(members), weighing
        super().__init__(origin, self._gathered(origin.data) if warnings is None else warnings)

    @property
    def members(self) -> dict[str, BayesianFit]:
        """Each model's own fit, as a dict by the model's name."""
        return dict(self._members)

    @property
    def weights(self) -> pd.Series:
        """Each member's weight, as a Series by the member's name. The weights add up to 1."""
        return pd.Series(self._weighing.weights, list(self._members), name="weight", copy=True)

    @property
    def finding(self) -> str:
        """A sentence that says which model the data call for."""
        if self._weighing.finding:
            return self._weighing.finding
        weights = self.weights
        return f"The model {weights.idxmax()!r} has the most weight, {weights.max():.0%}."

    def summary(self) -> pd.DataFrame:
        """Tabulate the members. For the parameters of one, see that member's own summary.

        Returns
        -------
        DataFrame
            A row for each member, with its ``weight``, its ``log_score`` on held-out rows, and
            whether its sampler ``converged``.

        Notes
        -----
        The log score is the mean of minus the log density, so lower is better. It is a little
        higher than that of the member's own `loo`, because each row is also taken out of the
        posterior of the parameters.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> models = {"rough": bk.Kriging(bk.Matern(0.5)), "smooth": bk.Kriging(bk.Matern(2.5))}
        >>> fit = bk.Ensemble(models).fit(bk.datasets.topo(), "z", rng=0)
        >>> fit.summary().round(2)  # may vary
                weight  log_score  converged
        rough     0.82       4.49       True
        smooth    0.18       4.56       True
        """
        scores = pd.DataFrame(self._weighing.scores).dropna(axis="columns")
        return self.weights.to_frame().assign(
            log_score=-scores.mean(axis="columns").to_numpy(),
            converged=[member.converged for member in self._members.values()],
        )

    @property
    def _leader(self) -> BayesianFit:
        return self._fits[self._weighing.weights.argmax()]

    @property
    def _fits(self) -> list[BayesianFit]:
        return list(self._members.values())

    @property
    def _counted(self) -> tuple[list[BayesianFit], Array]:
        """The members that have some weight, and their weights."""
        weights = self._weighing.weights
        return list(compress(self._fits, weights > 0)), weights[weights > 0]

    @cached_property
    def _emulator(self) -> AverageEmulator:
        members = {name: fit._emulator for name, fit in self._members.items()}
        how = f"The fit averages over {len(members)} models, {_HOW[self._weighing.rule]}."
        if len(members) == 1:
            how = "One model has all the weight."
        return AverageEmulator(
            rows=self._origin.data,
            members=members,
            weights=self._weighing.weights,
            how=how,
            finding=self.finding,
            axes=self._origin.model._axes,
            is_automatic=bool(self._weighing.finding),
        )

    def _at_a_glance(self) -> Self:
        members = {name: fit._at_a_glance() for name, fit in self._members.items()}
        return type(self)(self._origin, members, self._weighing, ())

    def _state(self) -> SavedState:
        weighing = self._weighing
        header: Json = {
            "names": list(self._members),
            "rule": weighing.rule,
            "finding": weighing.finding,
        }
        header["prior"] = np.asarray(weighing.prior).tolist()
        arrays = {"weights": weighing.weights, "scores": weighing.scores}
        return SavedState(header, arrays, self._fits)

    @classmethod
    def _restored(cls, origin: Origin, state: SavedState, warnings: Sequence[str]) -> Self:
        header, arrays = state.header, state.arrays
        weighing = Weighing(
            rule=header["rule"],
            weights=arrays["weights"],
            scores=arrays["scores"],
            finding=header["finding"],
            prior=np.array(header["prior"]),
        )
        return cls(origin, dict(zip(header["names"], state.parts, strict=True)), weighing, warnings)

    def _held_laws(self, folds: Sequence[Indices]) -> tuple[PredictiveLaw, Indices, list[str]]:
        fits, weights = self._counted
        laws, rows, notes = stacking.held_out_laws(fits, self._origin.data, folds)
        if self._weighing.rule != "stacking":
            return PooledLaw.of(laws, weights), rows, notes
        weights = stacking.stacked_without(self._weighing.scores, folds, self._weighing.prior)
        return PooledLaw(laws, weights[:, rows]), rows, notes

    @property
    def _what_is_held(self) -> str:
        own = self._how_weights_are_held
        inner = (fit._what_is_held for fit in self._counted[0] if isinstance(fit, CompositeFit))
        others = [text for text in dict.fromkeys(inner) if text and text != own]
        return " ".join([own, *(f"Within a member: {text}" for text in others)]).strip()

    @property
    def _how_weights_are_held(self) -> str:
        if self._weighing.rule == "finest":
            return "All the rows helped to pick and weigh the members. refit=True does so anew."
        if self._weighing.finding:
            return (
                "Each fold's weights come from the other rows, but all the rows helped to pick "
                "the members, which flatters the fit a little. refit=True picks them anew."
            )
        if self._weighing.rule == "evidence":
            return "The weights come from all the rows too. refit=True finds them anew."
        if self._weighing.rule == "stacking":
            return "Each fold's weights come from the other rows."
        return ""

    def _covariance_at(self, frame: pd.DataFrame) -> Array:
        fits = self._counted[0]
        return self._pooled(
            [([fit._emulator.predict(frame)._law], fit._covariance_at(frame)) for fit in fits]
        )

    def _pooled(self, parts: Sequence[tuple[Sequence[PredictiveLaw], Array]]) -> Array:
        """From each counted member's laws at some sets of points, and its covariance of all."""
        means, covariances = [], []
        for laws, covariance in parts:
            if laws[0].transform == self._emulator.transform:
                mean = np.concatenate([law.transformed().moments()[0] for law in laws])
            else:
                # On another scale a member keeps its correlations, and has the variances of its y.
                mean, variance = np.hstack([finite_moments(law) for law in laws])
                factors = np.sqrt(variance / np.maximum(covariance.diagonal(), 1e-300))
                covariance = covariance * np.outer(factors, factors)
            means.append(mean)
            covariances.append(covariance)
        return pooled_covariance(self._counted[1], means, covariances)

    def _seen_from(self, output: str) -> Self:
        """For members that are fits of several levels: that of another, with the same weights."""
        if output == self._origin.data.response:
            return self
        members = {
            name: fit._seen_from(output)
            for name, fit in self._members.items()
            if isinstance(fit, Posterior)
        }
        data = self._origin.data.focused(output)
        rough = [fit._at_a_glance() for fit in members.values()]
        scores = stacking.held_out_scores(rough, data, list(np.arange(len(data))[:, None]))
        weighing = replace(self._weighing, rule="finest", scores=scores)
        return type(self)(replace(self._origin, data=data), members, weighing, self.warnings)

    def _on_rows(self, data: Data, options: Options, progress: Progress) -> BayesianFit:
        return super()._on_rows(self._without_companions(data), options, progress)

    def _without_companions(self, rest: Data) -> Data:
        """The `rest` of its rows, without any other level's runs at the points that are gone."""
        leader = self._leader
        if not (self._emulator.fidelities and isinstance(leader, Posterior)):
            return rest
        left_out = np.flatnonzero(~np.isin(self._origin.data.samples, rest.samples))
        return leader._problem.structure.without(left_out)

    def _block_law(self, regions: Regions) -> BlockLaw:
        fits, weights = self._counted
        is_shared = all(fit._emulator.transform == self._emulator.transform for fit in fits)
        laws = [fit._block_law(regions) for fit in fits]
        return PooledBlocks(laws, weights, is_shared=is_shared)

    def _gathered(self, data: Data) -> list[str]:
        """The members' warnings. One that they do not all have says whose it is."""
        found = list(data.warnings)
        for (name, fit), weight in zip(self._members.items(), self._weighing.weights, strict=True):
            for text in fit.warnings:
                if all(text in other.warnings for other in self._fits):
                    found.append(text)
                elif text not in found and (weight >= _NOTABLE or not fit.converged):
                    found.append(f"In the model {name!r}: {text}")
        return list(dict.fromkeys(found))

    @property
    def _title(self) -> str:
        return "Model-averaged Bayesian kriging"

    def _findings(self) -> str:
        description = self._emulator.describe()
        return f"{description.subject}. {description.structure}"
