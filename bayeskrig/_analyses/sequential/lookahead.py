"""A fit's field, draw by draw, once some pending runs are taken as made."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.interface import FieldValues
from bayeskrig._results.mixture import Mixture

# Variances under this share of σ² are rounding.
_RESOLVED = 1e-14


class Lookahead:
    """On the Gaussian scale. Arrays have the draws first, and variances are squared scales.

    With `exact`, noisy data are re-interpolated, so that a run leaves no variance behind. `most`
    thins the draws. A pending run is expected to return the mean, so only its variance goes.
    """

    def __init__(self, fit: Fit, *, exact: bool, most: int | None = None):
        emulator = emulator_of(fit)
        processes = emulator.processes().thinned(most) if most else emulator.processes()
        self._runs, self._processes = (
            emulator.data.frame,
            processes.reinterpolated() if exact else processes,
        )
        self.weights, self.df = processes.weights, processes.df
        self._floor = _RESOLVED * processes.scales[:, None]
        self.noise = self._floor if exact else processes.noises[:, None] + self._floor
        self._pending: FieldValues | None = None
        self._whitener = np.zeros(0)
        self.expected = np.zeros(0)

    def expecting(self, pending: pd.DataFrame) -> Self:
        if not len(pending):
            return self
        other, covariance = copy(self), self.covariance(pending, pending)
        values, vectors = np.linalg.eigh(covariance + self.noise[..., None] * np.eye(len(pending)))
        least = np.maximum(self._floor, 1e-12 * values[:, -1:])
        other._whitener = vectors / np.sqrt(np.where(values > least / 2, values, np.inf))[:, None]
        other._pending, other.expected = self._processes.at(pending), self.at(pending).centre()
        return other

    def at(self, frame: pd.DataFrame) -> Mixture:
        field = self._processes.at(frame)
        before = field.variances + self._floor
        mixture = Mixture.of(self.weights, field.means, np.sqrt(before), self.df)
        if self._pending is None:
            return mixture
        after = np.maximum(before - np.square(self._explained(field)).sum(axis=2), self._floor)
        # The draws will agree where a run is made, so their disagreement shrinks alike.
        centre, kept = mixture.centre(), np.sqrt((self.weights @ after) / (self.weights @ before))
        return replace(mixture, loc=centre + kept * (mixture.loc - centre), scale=np.sqrt(after))

    def covariance(self, frame: pd.DataFrame, other: pd.DataFrame) -> Array:
        a, b = self._processes.at(frame), self._processes.at(other)
        matrices = a.covariance(b)
        if self._pending is not None:
            matrices -= self._explained(a) @ self._explained(b).mT
        return matrices

    @cached_property
    def fitted(self) -> Array:
        """The field's mean at each run: the run's own value, unless there is noise."""
        return self._processes.at(self._runs).means

    @property
    def values(self) -> Array:
        """One value for each run, and then for each pending one."""
        return np.r_[self.weights @ self.fitted, self.expected]

    def gaussian(self, limit: float) -> Array:
        """A value of the output on each draw's own scale, as a column."""
        return self._processes.to_gaussian(limit)[:, None]

    def _explained(self, field: FieldValues) -> Array:
        assert self._pending is not None
        return field.covariance(self._pending) @ self._whitener
