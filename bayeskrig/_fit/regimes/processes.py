"""Processes and paths that jump: each is one of the kriging fit's, with a boundary of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, spread_over
from bayeskrig._emulator.interface import DrawCount, FieldValues, MeanSurface, PathSet, Processes
from bayeskrig._fit.regimes.boundary import Boundary
from bayeskrig._fit.regimes.sides import FLAT_SD, Placement, Sides

_USUAL_COUNT = 48
_TYPICAL = np.zeros(1, int)


@dataclass(frozen=True, eq=False)
class Split:
    """Some `draws` of the `boundary` between the `sides`."""

    sides: Sides
    boundary: Boundary
    draws: Indices

    def placement(self, frame: pd.DataFrame) -> Placement:
        return self.sides.placement(frame, self.boundary.sides(frame, self.draws))

    def values(
        self,
        function: Callable[[pd.DataFrame], Array],
        frame: pd.DataFrame,
        *,
        slopes: bool = False,
    ) -> Array:
        """(draw, point), from a function of the kriging fit's table with a row for each draw."""
        placement = self.placement(frame)
        found = np.take_along_axis(np.atleast_2d(function(placement.table)), placement.places, 1)
        return np.where(placement.is_flat, 0.0 if slopes else self.sides.value, found)

    def at_random(self, count: int, rng: np.random.Generator) -> Self:
        return replace(self, draws=np.resize(rng.permutation(len(self.boundary)), count))


@dataclass(frozen=True, eq=False)
class RegimeProcesses(Processes):
    """Each is the one at its place in `owners` among the `inner` processes, with a draw of the
    boundary. The first has the most typical boundary.
    """

    inner: Processes
    owners: Indices
    split: Split
    weights: Array

    @classmethod
    def of(cls, sides: Sides, boundary: Boundary, draws: DrawCount) -> Self:
        inner = sides.emulator.processes(draws)
        if draws == "all":
            count = max(len(inner.weights), len(boundary))
        else:
            count = _USUAL_COUNT if draws is None else int(draws)
        split = Split(sides, boundary, np.arange(count) % len(boundary))
        weights = np.full(count, 1 / count)
        return cls(inner, spread_over(inner.weights, count), split, weights).take(
            np.arange(count), weights
        )

    @property
    def df(self) -> float:
        return self.inner.df

    @property
    def are_of_y(self) -> bool:
        return self.inner.are_of_y

    @property
    def scales(self) -> Array:
        return self.inner.scales[self.owners]

    def at(self, frame: pd.DataFrame, outputs: Sequence[str] = ()) -> "_RegimeValues":
        return _RegimeValues(self, frame, self.split.placement(frame))

    def to_gaussian(self, y: Array | float) -> Array:
        return self.inner.to_gaussian(y)[self.owners]

    def from_gaussian(self, z: Array) -> Array:
        # A kriging fit's processes share one scale: they are pooled if their transforms differ.
        return self._one.from_gaussian(z[None])[0]

    def take(self, kept: Indices, weights: Array) -> Self:
        used, owners = np.unique(self.owners[kept], return_inverse=True)
        inner = self.inner.take(used, np.bincount(owners, weights))
        split = replace(self.split, draws=self.split.draws[kept])
        return replace(self, inner=inner, owners=owners, split=split, weights=weights)

    def heaviest(self) -> Self:
        split = replace(self.split, draws=_TYPICAL)
        return replace(self, inner=self._one, owners=_TYPICAL, split=split, weights=np.ones(1))

    def reinterpolated(self) -> Self:
        return replace(self, inner=self.inner.reinterpolated())

    def mean_surface(self, output: str | None = None) -> MeanSurface:
        return _RegimeMean(self.inner.mean_surface(output), self.split)

    @cached_property
    def _one(self) -> Processes:
        return self.inner.take(np.array([self.inner.weights.argmax()]), np.ones(1))


@dataclass(frozen=True, eq=False)
class _RegimeValues(FieldValues):
    processes: RegimeProcesses
    frame: pd.DataFrame
    placement: Placement

    @property
    def means(self) -> Array:
        return self._with_flat(self._picked(self._inner.means))

    @property
    def variances(self) -> Array:
        return np.where(self.placement.is_flat, self._least, self._picked(self._inner.variances))

    @property
    def noises(self) -> Array:
        return np.where(self.placement.is_flat, 0.0, self._picked(self._inner.noises))

    def covariance(self, other: Self) -> Array:
        here, there = self.placement, other.placement
        owners = self.processes.owners[:, None, None]
        found = self._inner.covariance(other._inner)
        found = found[owners, here.places[:, :, None], there.places[:, None]]
        if self.processes.split.sides.flat is not None:
            found *= ~here.is_flat[:, :, None] & ~there.is_flat[:, None]
            found += self._least[..., None] * (here.is_flat[:, :, None] & there.is_flat[:, None])
        return found

    def blocks(self, width: int) -> tuple[Array, Array]:
        if width == 1:
            return self.means[..., None], self.variances[..., None, None]
        processes, split = self.processes, self.processes.split
        runs = np.arange(len(self.frame)).reshape(-1, width)
        shape = len(processes.owners), *runs.shape
        places, values, span = np.broadcast_to(np.arange(width), shape), self._inner, width
        if split.sides.column:
            # Each run of points comes in the first regime, and then in the second.
            rows, span = np.hstack([runs, runs]).ravel(), 2 * width
            labels = np.arange(rows.size) % span >= width
            values = processes.inner.at(split.sides.table(self.frame.iloc[rows], labels))
            places = places + width * split.boundary.sides(self.frame, split.draws).reshape(shape)
        means, covariances = values.blocks(span)
        owners, run = processes.owners[:, None, None], np.arange(len(runs))[:, None]
        means = self._with_flat(means[owners, run, places].reshape(shape[0], -1)).reshape(shape)
        found = covariances[
            owners[..., None], run[..., None], places[..., None], places[:, :, None]
        ]
        is_flat = self.placement.is_flat.reshape(shape)
        found *= ~is_flat[..., None] & ~is_flat[:, :, None]
        found += self._least[..., None, None] * is_flat[..., None] * np.eye(width)
        return means, found

    @cached_property
    def _inner(self) -> FieldValues:
        return self.processes.inner.at(self.placement.table)

    @property
    def _least(self) -> Array:
        return FLAT_SD**2 * self.processes.scales[:, None]

    def _picked(self, values: Array) -> Array:
        return values[self.processes.owners[:, None], self.placement.places]

    def _with_flat(self, means: Array) -> Array:
        if (sides := self.processes.split.sides).flat is None:
            return means
        flat = self.processes.to_gaussian(sides.value)[:, None]
        return np.where(self.placement.is_flat, flat, means)


@dataclass(frozen=True, eq=False)
class _RegimeMean(MeanSurface):
    """It jumps at the most typical boundary, whatever the draws of its `split` are."""

    inner: MeanSurface
    split: Split

    def __call__(self, frame: pd.DataFrame) -> Array:
        return replace(self.split, draws=_TYPICAL).values(self.inner, frame)[0]

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[pd.DataFrame], Array]:
        versions, split = self.inner.resampled(count, rng), self.split.at_random(count, rng)
        return lambda frame: split.values(versions, frame)


class RegimePaths(PathSet):
    """A slope is that within a regime: the jump itself has none."""

    def __init__(self, sides: Sides, boundary: Boundary, count: int, rng: np.random.Generator):
        self._inner = sides.emulator.paths(count, rng)
        self._split = Split(sides, boundary, _TYPICAL).at_random(count, rng)

    def __len__(self) -> int:
        return len(self._inner)

    def at(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        return self._split.values(
            lambda table: self._inner.at(table, along), frame, slopes=along is not None
        )

    @property
    def centre(self) -> MeanSurface:
        return _RegimeMean(self._inner.centre, self._split)
