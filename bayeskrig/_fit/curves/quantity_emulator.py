"""One quantity of a curve, as the emulator that analyses see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import Check
from bayeskrig._emulator.accounts import Description, ParameterDraws, Semivariogram
from bayeskrig._emulator.curves.accounts import convergence_of, structure_of
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.paths import CurvePaths
from bayeskrig._emulator.curves.processes import CurveMoments, QuantityMean, QuantityProcess
from bayeskrig._emulator.curves.quantities import LinearQuantity, Quantity
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.interface import DrawCount, Emulator, MeanSurface, PathSet, Processes
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results.prediction import Prediction


@dataclass(frozen=True, eq=False)
class QuantityEmulator(Emulator):
    """`rival` makes its plug-in counterpart."""

    quantity: Quantity
    rows: Data
    rival: Callable[[], Fit]

    @property
    def data(self) -> Data:
        return self.rows

    @property
    def extent(self) -> Extent:
        return self._curves.extent

    @property
    def transform(self) -> Transform:
        return self.quantity.transform

    @property
    def interpolates(self) -> bool:
        return self._curves.parts[0].interpolates

    @property
    def warps(self) -> Sequence[str]:
        return self._curves.parts[0].warps

    @property
    def is_automatic(self) -> bool:
        return self._curves.parts[0].is_automatic

    @cached_property
    def leader(self) -> int:
        """The anchor whose values in the runs are most like its own."""
        own, values = self.transform._forward(self.rows.y), self._curves.basis.values
        scores = (values - values.mean(axis=0)) / values.std(axis=0)
        return int(np.abs((own - own.mean()) @ scores).argmax())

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
        quantity = self.quantity
        if along is not None:
            if not isinstance(quantity, LinearQuantity) or self.transform != IDENTITY:
                raise ValueError(
                    f"The derivative of {quantity.name!r} has no closed form. Take it from paths."
                )
            quantity = replace(quantity, offset=0.0)
        outside, warnings = self.extent.extrapolation(frame)
        return Prediction(
            _law=quantity.law(self._curves.law(frame, target, draws=draws, along=along), noise),
            _index=frame.index,
            target=target if along is None else f"the field's derivative along {along}",
            extrapolated=outside,
            warnings=warnings,
        )

    def processes(self, draws: DrawCount = None) -> Processes:
        return QuantityProcess(self.quantity, CurveMoments.of(self._curves), np.ones(1))

    def paths(self, count: int, rng: np.random.Generator) -> PathSet:
        return QuantityPaths(self.quantity, CurvePaths(self._curves, count, rng))

    def checked_models(self) -> list[CheckedModel]:
        return self._leader.checked_models()

    def convergence(self) -> Check:
        return convergence_of(self._curves)

    def describe(self) -> Description:
        data, leader = self.data, self._leader.describe()
        noun, shown = self._curves.layout.noun, self._leader.data.response
        return replace(
            leader,
            subject=f"{plural(len(data), 'row')} of {data.response} over {listing(data.inputs)}",
            structure=f"{data.response} is read off a {noun}. {structure_of(self._curves)}",
            settings={"anchor shown below": shown, **leader.settings},
            is_estimated=True,
        )

    def parameters(self, rng: np.random.Generator) -> dict[str, ParameterDraws]:
        return self._leader.parameters(rng)

    def semivariogram(self) -> Semivariogram:
        obstacle = f"a quantity that is read off a {self._curves.layout.noun}"
        return replace(self._leader.semivariogram(), obstacle=obstacle)

    def plug_in(self) -> Fit:
        return self.rival()

    @property
    def _curves(self) -> CurveEmulator:
        return self.quantity.curves

    @property
    def _leader(self) -> Emulator:
        return self._curves.parts[self.leader]


@dataclass(frozen=True, eq=False)
class QuantityPaths(PathSet):
    quantity: Quantity
    curves: CurvePaths

    def __len__(self) -> int:
        return len(self.curves)

    def at(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        return self.quantity.on_paths(self.curves, frame, along)

    @property
    def centre(self) -> MeanSurface:
        return QuantityMean(self.quantity, self.curves.centre)
