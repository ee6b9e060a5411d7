"""Quantities of a curve as one Gaussian or Student process, for the analyses that need moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.law import CurveLaw
from bayeskrig._emulator.curves.paths import CurveMean
from bayeskrig._emulator.curves.quantities import LinearQuantity, Quantity
from bayeskrig._emulator.interface import FieldValues, MeanSurface, Processes
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._results.laws import SOURCES

# So many draws of each part stand for its posterior.
_DRAWS = 6


@dataclass(frozen=True, eq=False)
class CurveMoments:
    """The mean and covariance of each part of an emulator, pooled over a few draws."""

    emulator: CurveEmulator
    parts: Sequence[Processes]

    @classmethod
    def of(cls, emulator: CurveEmulator) -> Self:
        return cls(emulator, [part.processes(_DRAWS) for part in emulator.parts])

    def law(self, frame: pd.DataFrame) -> tuple[CurveLaw, list["PartValues"]]:
        """A quicker `CurveEmulator.law`, and what has the covariances between the points."""
        parts = [PartValues(processes, processes.at(frame)) for processes in self.parts]
        variances = np.zeros((len(SOURCES), len(frame), len(parts)))
        variances[0] = np.column_stack([part.variances for part in parts])
        means = np.column_stack([part.mean for part in parts])
        return self.emulator.law_from(frame, means, variances), parts

    @cached_property
    def centre(self) -> CurveMean:
        anchors = self.parts[: self.emulator.basis.size]
        return CurveMean(self.emulator, [part.mean_surface() for part in anchors])


@dataclass(frozen=True, eq=False)
class PartValues:
    """The moments of a mixture of processes at some points."""

    processes: Processes
    values: FieldValues

    @cached_property
    def mean(self) -> Array:
        return self.processes.weights @ self.values.means

    @property
    def variances(self) -> Array:
        return self._within(self.values.variances) + np.square(self._offsets).sum(axis=0)

    @property
    def noises(self) -> Array:
        return self._within(self.values.noises)

    def covariance(self, other: Self) -> Array:
        return self._within(self.values.covariance(other.values)) + self._offsets.T @ other._offsets

    def blocks(self, width: int) -> Array:
        offsets = self._offsets.T.reshape(-1, width, len(self._offsets))
        return self._within(self.values.blocks(width)[1]) + offsets @ offsets.mT

    @cached_property
    def _offsets(self) -> Array:
        return np.sqrt(self.processes.weights)[:, None] * (self.values.means - self.mean)

    def _within(self, squares: Array) -> Array:
        return np.tensordot(self.processes.weights, squares, 1) / (
            1 - 2 / max(self.processes.df, 3)
        )


@dataclass(frozen=True, eq=False)
class QuantityProcess(Processes):
    """A quantity that is not linear is taken to be so about the mean curve at each point."""

    quantity: Quantity
    moments: CurveMoments
    weights: Array

    @property
    def df(self) -> float:
        return self.quantity.curves.df

    @property
    def are_of_y(self) -> bool:
        return self.quantity.transform == IDENTITY

    @cached_property
    def scales(self) -> Array:
        return np.array([self.quantity.transform._forward(self.quantity.observed).var()])

    def at(self, frame: pd.DataFrame, outputs: Sequence[str] = ()) -> "_QuantityValues":
        law, parts = self.moments.law(frame)
        lines = [self._named(name).linearised(law) for name in outputs or [self.quantity.name]]
        means, slopes = (np.stack(arrays, axis=1) for arrays in zip(*lines, strict=True))
        return _QuantityValues(law, parts, means, slopes * np.sqrt(1 - 2 / self.df))

    def to_gaussian(self, y: Array | float) -> Array:
        return self.quantity.transform._forward(np.asarray(y, float))[None]

    def from_gaussian(self, z: Array) -> Array:
        return self.quantity.transform._backward(z)

    def take(self, kept: Indices, weights: Array) -> Self:
        return replace(self, weights=weights)

    def reinterpolated(self) -> Self:
        parts = [part.reinterpolated() for part in self.moments.parts]
        return replace(self, moments=replace(self.moments, parts=parts))

    def mean_surface(self, output: str | None = None) -> MeanSurface:
        return QuantityMean(self._named(output), self.moments.centre)

    def _named(self, output: str | None) -> Quantity:
        if output is None or output == self.quantity.name:
            return self.quantity
        curves = self.quantity.curves
        return LinearQuantity.column(curves, curves.layout.column(output))


@dataclass(frozen=True, eq=False)
class _QuantityValues(FieldValues):
    """`centres` is (point, output). `slopes` is (point, output, error), in units of scales."""

    law: CurveLaw
    parts: Sequence[PartValues]
    centres: Array
    slopes: Array

    @property
    def means(self) -> Array:
        return self.centres.reshape(1, -1)

    @property
    def variances(self) -> Array:
        return self._mixed(self.law.variances[0])

    @property
    def noises(self) -> Array:
        return self._mixed(np.column_stack([part.noises for part in self.parts]))

    def covariance(self, other: Self) -> Array:
        found = np.zeros((*self.centres.shape, *other.centres.shape))
        for k, (here, there) in enumerate(zip(self.parts, other.parts, strict=True)):
            ties = np.tensordot(self._of_part(k), other._of_part(k), (2, 2))
            found += ties * here.covariance(there)[:, None, :, None]
        return found.reshape(1, self.centres.size, other.centres.size)

    def blocks(self, width: int) -> tuple[Array, Array]:
        outputs = self.centres.shape[1]
        count, rows = self.centres.size // width, width // outputs
        found = np.zeros((count, width, width))
        for k, part in enumerate(self.parts):
            slopes = self._of_part(k).reshape(count, width, -1)
            found += slopes @ slopes.mT * part.blocks(rows).repeat(outputs, 1).repeat(outputs, 2)
        return self.centres.reshape(1, count, width), found[None]

    def _of_part(self, part: int) -> Array:
        return self.slopes[..., self.law.loadings.owners == part]

    def _mixed(self, variances: Array) -> Array:
        """From those of the parts, as (point, part)."""
        own = variances[:, None, self.law.loadings.owners]
        return (np.square(self.slopes) * own).sum(axis=2).reshape(1, -1)


@dataclass(frozen=True, eq=False)
class QuantityMean(MeanSurface):
    quantity: Quantity
    centre: CurveMean

    def __call__(self, frame: pd.DataFrame) -> Array:
        return self.quantity.of(self.centre(frame))

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[pd.DataFrame], Array]:
        versions = self.centre.resampled(count, rng)
        return lambda frame: self.quantity.of(versions(frame))
