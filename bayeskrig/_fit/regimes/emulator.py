"""A fit with two regimes, as the emulator that analyses see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import Check
from bayeskrig._emulator.accounts import Description, ParameterDraws, Semivariogram
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.interface import DrawCount, Emulator, PathSet, Processes
from bayeskrig._fit.regimes.boundary import Boundary
from bayeskrig._fit.regimes.processes import RegimePaths, RegimeProcesses
from bayeskrig._fit.regimes.sides import Sides
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.pooled_law import PooledLaw
from bayeskrig._results.prediction import Prediction


@dataclass(frozen=True, eq=False)
class RegimeEmulator(Emulator):
    """`subject` and `finding` describe the fit, and `rival` makes its plug-in counterpart."""

    rows: Data
    sides: Sides
    boundary: Boundary
    subject: str
    finding: str
    rival: Callable[[], Fit]

    @property
    def data(self) -> Data:
        return self.rows

    @property
    def extent(self) -> Extent:
        return self.boundary.box.extent

    @property
    def transform(self) -> Transform:
        return self.sides.emulator.transform

    @property
    def interpolates(self) -> bool:
        return self.sides.emulator.interpolates

    @property
    def warps(self) -> Sequence[str]:
        return self.sides.emulator.warps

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
        laws = [
            self.sides.law(regime, frame, target, noise=noise, draws=draws, along=along)
            for regime in (0, 1)
        ]
        second = self.boundary.probability(frame)
        outside, warnings = self.extent.extrapolation(frame)
        return Prediction(
            _law=PooledLaw(laws, np.array([1 - second, second])),
            _index=frame.index,
            target=target if along is None else f"the field's derivative along {along}",
            extrapolated=outside,
            warnings=warnings,
        )

    def processes(self, draws: DrawCount = None) -> Processes:
        return RegimeProcesses.of(self.sides, self.boundary, draws)

    def paths(self, count: int, rng: np.random.Generator) -> PathSet:
        return RegimePaths(self.sides, self.boundary, count, rng)

    def checked_models(self) -> list[CheckedModel]:
        return [replace(one, has_regimes=True) for one in self.sides.emulator.checked_models()]

    def convergence(self) -> Check:
        return self.sides.emulator.convergence()

    def describe(self) -> Description:
        inner = self.sides.emulator.describe()
        return replace(
            inner,
            subject=self.subject,
            structure=f"{self.finding} {inner.structure}",
            is_estimated=True,
        )

    def parameters(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        return self.sides.emulator.parameters(rng)

    def semivariogram(self) -> Semivariogram:
        return replace(self.sides.emulator.semivariogram(), obstacle="a jump between two regimes")

    def plug_in(self) -> Fit:
        return self.rival()
