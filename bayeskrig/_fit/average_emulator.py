"""An average over models, as the emulator that analyses see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import Check
from bayeskrig._checks.estimation import worst_convergence
from bayeskrig._emulator.accounts import Description, ParameterDraws, Semivariogram
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.interface import DrawCount, Emulator, Processes
from bayeskrig._emulator.pooling import PooledPaths, PooledProcesses
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.families import Family
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.pooled_law import PooledLaw, shared_transform
from bayeskrig._results.prediction import Prediction

# Analyses that work with moments would be led by a far wider member of less weight than this.
_LEAST_SHARE = 0.05
# A member with this much weight makes up for a fault of the others.
_MUCH = 0.2


def check_one_noise_scale(emulators: Sequence[Emulator]) -> None:
    """Known noise is that of the transformed response, so it must mean the same to them all."""
    transforms = [emulator.transform for emulator in emulators]
    if len({None if one._keeps_units else one for one in transforms}) > 1:
        raise ValueError(
            "noise_variance is that of the transformed response, and the models have different "
            "transforms. Give them the same one, or leave noise_variance out."
        )


@dataclass(frozen=True, eq=False)
class AverageEmulator(Emulator):
    """`rows` has every column that some member uses. `how` and `finding` describe the weights.
    `axes` are those of a map, if the model names them.

    A member of no weight takes no part, except that its columns are still inputs.
    """

    rows: Data
    members: Mapping[str, Emulator]
    weights: Array
    how: str
    finding: str
    axes: tuple[str, ...] = ()
    is_automatic: bool = False

    @property
    def data(self) -> Data:
        return self.rows

    @cached_property
    def extent(self) -> Extent:
        extents = [member.extent for member in self.members.values()]
        # Longitudes are bounded as they lie on the map of the member that wraps them.
        extents.sort(key=lambda extent: bool(extent.globes))
        return Extent(
            bounds={name: ends for extent in extents for name, ends in extent.bounds.items()},
            data=self.rows,
            globes=extents[-1].globes,
            axes=self.axes or extents[-1].axes,
        )

    @property
    def fidelities(self) -> tuple[str, ...]:
        return self._leader.fidelities

    @property
    def transform(self) -> Transform:
        return shared_transform([member.transform for member in self._emulators])

    @property
    def family(self) -> Family:
        return self._leader.family

    @property
    def interpolates(self) -> bool:
        return all(member.interpolates for member in self._emulators)

    @property
    def warps(self) -> Sequence[str]:
        return self._leader.warps

    def predict(
        self,
        frame: pd.DataFrame,
        target: str = "field",
        *,
        noise: Array | float = 0.0,
        draws: DrawCount = None,
        along: str | None = None,
        sizes: Array | None = None,
    ) -> Prediction:
        if np.any(noise):
            check_one_noise_scale(self._emulators)
        predictions = [
            member.predict(frame, target, noise=noise, draws=draws, along=along, sizes=sizes)
            for member in self._emulators
        ]
        law = PooledLaw.of([one._law for one in predictions], self._shares)
        outside, warnings = self.extent.extrapolation(frame)
        return replace(predictions[0], _law=law, extrapolated=outside, warnings=warnings)

    def processes(self, draws: DrawCount = None) -> Processes:
        kept = np.flatnonzero(self._shares >= min(_LEAST_SHARE, self._shares.max()))
        shares, parts = self._shares[kept] / self._shares[kept].sum(), []
        for index, share in zip(kept, shares, strict=True):
            count = max(round(share * draws), 1) if isinstance(draws, int) else draws
            parts.append(self._emulators[index].processes(count))
        return PooledProcesses.of(parts, shares, self._leader) if parts[1:] else parts[0]

    def paths(self, count: int, rng: np.random.Generator) -> PooledPaths:
        return PooledPaths(self._emulators, self._shares, count, rng)

    def outliers(self) -> pd.DataFrame | None:
        found = (self._emulators[index].outliers() for index in np.argsort(-self._shares))
        return next((table for table in found if table is not None), None)

    def checked_models(self) -> list[CheckedModel]:
        least = min(_MUCH, self._shares.max())
        order = [k for k in np.argsort(-self._shares, kind="stable") if self._shares[k] >= least]
        return [model for k in order for model in self._emulators[k].checked_models()]

    def convergence(self) -> Check:
        """The worst of the members' checks, and among equals that of the heaviest."""
        names = list(compress(self.members, self.weights > 0))
        order = [names[k] for k in np.argsort(-self._shares, kind="stable")]
        checks = {name: self.members[name].convergence() for name in order}
        return worst_convergence(checks, where="In the member", part="member")

    def describe(self) -> Description:
        leader, accounts = self._leader.describe(), [one.describe() for one in self._emulators]
        pairs = zip(self.members, self.weights, strict=True)
        weights = ", ".join(f"{name} ({weight:.0%})" for name, weight in pairs)
        name = list(self.members)[self.weights.argmax()]
        faulty = (one.diagnostics for one in accounts if one.diagnostics and one.diagnostics.faults)
        return replace(
            leader,
            structure=f"{self.finding} {self.how}",
            settings={"models": weights, "shown below": name, **leader.settings},
            is_estimated=True,
            diagnostics=next(faulty, leader.diagnostics),
        )

    def parameters(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        return self._leader.parameters(rng)

    def semivariogram(self) -> Semivariogram:
        return self._leader.semivariogram()

    def plug_in(self) -> Fit:
        return self._leader.plug_in()

    @property
    def _emulators(self) -> list[Emulator]:
        return list(compress(self.members.values(), self.weights > 0))

    @property
    def _shares(self) -> Array:
        return self.weights[self.weights > 0]

    @property
    def _leader(self) -> Emulator:
        return self._emulators[self._shares.argmax()]
