"""Some of a kriging fit's processes, for the analyses that work draw by draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._emulator.interface import FieldValues, Processes
from bayeskrig._fit.components import Components
from bayeskrig._fit.matheron import KrigingMean
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._observations.transformed import ComponentTransform
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.solver import Kriged

# Covariances are wanted within blocks only, but one call for several blocks costs less.
_POINTS_AT_ONCE = 96


@dataclass(frozen=True, eq=False)
class KrigingProcesses(Processes):
    components: Components
    indices: Indices
    weights: Array
    reinterpolates: bool = False

    @property
    def df(self) -> float:
        return self._problem.df

    @property
    def are_of_y(self) -> bool:
        return self._problem.transformed.transform == IDENTITY

    @cached_property
    def members(self) -> list[Process]:
        return self.components._map(lambda _, process: process, self.indices)

    @cached_property
    def scales(self) -> Array:
        if not self._problem.structure.axis:
            return self.units
        # The unit is the first output's variance, and this one may have other units altogether.
        site = self._problem.sites[:1].coordinates
        return self.units * [one.solver.kernel.diagonal(site)[0] for one in self.members]

    @cached_property
    def units(self) -> Array:
        """What each process's variances are multiples of."""
        return np.array([process.scale for process in self.members])

    def at(self, frame: pd.DataFrame, outputs: Sequence[str] = ()) -> "_KrigedValues":
        space = self._problem.space
        if len(outputs) < 2:
            return _KrigedValues(self, space.encode(frame, output=next(iter(outputs), None)))
        points = Points.joined([space.encode(frame, output=name) for name in outputs])
        by_row = np.arange(len(points)).reshape(len(outputs), -1).T.ravel()
        return _KrigedValues(self, points[by_row])

    def to_gaussian(self, y: Array | float) -> Array:
        shared = self._problem.transformed.transform._forward(np.reshape(y, (1, -1)).astype(float))
        found = self._own_scale.forward(shared.repeat(len(self.weights), axis=0))
        return found.reshape(len(found), *np.shape(y))

    def from_gaussian(self, z: Array) -> Array:
        shared = self._own_scale.backward(z.reshape(len(z), -1))
        return self._problem.transformed.transform._backward(shared).reshape(z.shape)

    def take(self, kept: Indices, weights: Array) -> Self:
        return replace(self, indices=self.indices[kept], weights=weights)

    def reinterpolated(self) -> Self:
        is_possible = self._problem.solver.is_exact and not self._problem.structure.obstacle
        # A censored run leaves some doubt, which running it again would not remove.
        is_needed = self._has_noise or self._problem.latent
        return replace(self, reinterpolates=is_possible and bool(is_needed))

    def mean_surface(self, output: str | None = None) -> KrigingMean:
        return KrigingMean(self.members[self.weights.argmax()], output)

    @property
    def _has_noise(self) -> bool:
        return any(np.any(one.noise_at(self._problem.sites[:1])) for one in self.members)

    @property
    def _problem(self) -> Problem:
        return self.components._problem

    @cached_property
    def _own_scale(self) -> ComponentTransform:
        return self._problem.component_transform(self.components._support[self.indices])


@dataclass(frozen=True, eq=False)
class _KrigedValues(FieldValues):
    processes: KrigingProcesses
    points: Points

    @property
    def means(self) -> Array:
        return np.array([one.mean for one in self._kriged])

    @property
    def variances(self) -> Array:
        return self.processes.units[:, None] * [k.interpolation + k.trend for k in self._kriged]

    @property
    def noises(self) -> Array:
        found = np.empty((len(self.processes.members), len(self.points)))
        for row, process in zip(found, self.processes.members, strict=True):
            row[:] = process.noise_at(self.points)
        return found

    def covariance(self, other: Self) -> Array:
        processes = self.processes
        found = np.empty((len(processes.members), len(self.points), len(other.points)))
        # Given no other points, a solver projects these only once.
        others = None if other is self else other.points
        for out, one in zip(found, processes.members, strict=True):
            matrix = one.covariance(self.points, others, reinterpolated=processes.reinterpolates)
            np.multiply(matrix, one.scale, out=out)
        return found

    def blocks(self, width: int) -> tuple[Array, Array]:
        if width == 1:
            return self.means[..., None], self.variances[..., None, None]
        members = self.processes.members
        means = [KrigingMean(one).gaussian(self.points).reshape(-1, width) for one in members]
        return np.array(means), np.array([one.scale * self._blocks(one, width) for one in members])

    @cached_property
    def _kriged(self) -> list[Kriged]:
        krige = Process.reinterpolate if self.processes.reinterpolates else Process.krige
        return [krige(process, self.points) for process in self.processes.members]

    def _blocks(self, process: Process, width: int) -> Array:
        step, blocks = max(_POINTS_AT_ONCE // width, 1) * width, []
        for start in range(0, len(self.points), step):
            points = self.points[start : start + step]
            matrix = process.covariance(points, reinterpolated=self.processes.reinterpolates)
            count = len(matrix) // width
            blocks.append(np.einsum("aiaj->aij", matrix.reshape(count, width, count, width)))
        return np.concatenate(blocks)
