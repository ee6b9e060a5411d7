"""Many responses at once, kriged with the weights of one fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, chunks
from bayeskrig._emulator.curves.emulator import Remainder
from bayeskrig._fit.plug_in import PlugIn


@dataclass(frozen=True, eq=False)
class KrigedRemainder(Remainder):
    """`values` is (run, direction)."""

    fit: PlugIn
    values: Array

    def mean(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        points, process = self.fit._problem.space.encode(frame, along), self.fit._process(0)
        found = np.empty((len(frame), self.values.shape[1]))
        for part in chunks(len(frame), len(self.values)):
            found[part] = process.kriging_weights(points[part]) @ self.values
        return found

    def held_out(self, folds: Sequence[Indices]) -> Array:
        found, weights = self.values.copy(), self._precision @ self.values
        for fold in folds:
            found[fold] -= np.linalg.solve(self._precision[np.ix_(fold, fold)], weights[fold])
        return found

    @cached_property
    def _precision(self) -> Array:
        return self.fit._process(0).rows.precision()
