"""Plausible versions of the whole curve, as functions of the inputs."""

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.interface import MeanSurface

# Of errors in one temporary array.
_NUMBERS_AT_ONCE = 2**22


class CurvePaths:
    """Each part's paths, less its mean, are its errors. The loadings mix those into curves.

    The remainder has many errors, and paths are costly. So it has one pool of them, from which
    each path takes different members, with random signs.
    """

    def __init__(self, emulator: CurveEmulator, count: int, rng: np.random.Generator):
        self._emulator, self._count = emulator, count
        size, errors = emulator.basis.size, len(emulator.loadings.matrix)
        self._sets = [part.paths(count, rng) for part in emulator.parts[:size]]
        pool = max(count, errors - size)
        self._sets += [part.paths(pool, rng) for part in emulator.parts[size:]]
        self._members = (np.arange(count)[:, None] + np.arange(errors - size)) % pool
        self._signs = rng.choice([-1.0, 1.0], self._members.shape)
        # Each output of a set of joint paths is asked about the same points in turn.
        self._last: tuple[pd.DataFrame, str | None, Array, list[Array]] | None = None

    def __len__(self) -> int:
        return self._count

    def at(self, frame: pd.DataFrame, weights: Array, along: str | None = None) -> Array:
        """(path, point, function): `coordinates @ weights`, or its slope `along` an input."""
        means, errors = self._drawn(frame, along)
        loadings, size = self._emulator.loadings.matrix @ weights, self._emulator.basis.size
        found = np.stack(errors[:size], axis=-1) @ loadings[:size] + means @ weights
        step = max(_NUMBERS_AT_ONCE // max(self._members.size, 1), 1)
        for pool in errors[size:]:
            signed = self._signs[..., None] * loadings[size:]
            for start in range(0, len(frame), step):
                some = slice(start, start + step)
                found[:, some] += pool[self._members, some].mT @ signed
        return found

    def coordinates(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        """(path, point, direction)."""
        return self.at(frame, np.eye(self._emulator.basis.span.rank), along)

    @cached_property
    def centre(self) -> "CurveMean":
        size = self._emulator.basis.size
        return CurveMean(self._emulator, [paths.centre for paths in self._sets[:size]])

    def _drawn(self, frame: pd.DataFrame, along: str | None) -> tuple[Array, list[Array]]:
        """The mean coordinates, and each part's errors as (path, point)."""
        if (last := self._last) and last[1] == along and last[0].equals(frame):
            return last[2], last[3]
        law = self._emulator.law(frame, along=along)
        errors = [
            paths.at(frame, along) - mean
            for paths, mean in zip(self._sets, law.part_means.T, strict=True)
        ]
        self._last = frame.copy(), along, law.coordinates, errors
        return law.coordinates, errors


class CurveMean:
    """The coordinates of one cheap version of the curve, close to all the paths."""

    def __init__(self, emulator: CurveEmulator, surfaces: list[MeanSurface]):
        self._emulator, self._surfaces = emulator, surfaces

    def __call__(self, frame: pd.DataFrame) -> Array:
        """(point, direction)."""
        return self._emulator.coordinates_from(self._surfaces, frame)

    def resampled(self, count: int, rng: np.random.Generator) -> Callable[[pd.DataFrame], Array]:
        """As `MeanSurface.resampled`. A run has the same sign at every anchor."""
        child = rng.spawn(1)[0]
        versions = [surface.resampled(count, deepcopy(child)) for surface in self._surfaces]
        return lambda frame: self._emulator.coordinates_from(versions, frame)
