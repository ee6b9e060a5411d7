"""A fit's field, draw by draw, once some pending runs are taken as made."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpstrf

from bayeskrig._base.arrays import Array, spread_over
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
        self._is_exact = exact
        self._pending: FieldValues | None = None
        self._whitener = np.zeros(0)
        self.expected = np.zeros(0)

    def expecting(self, pending: pd.DataFrame) -> Self:
        if not len(pending):
            return self
        other, covariance = copy(self), self.covariance(pending, pending)
        noise = self.noise(pending)[..., None] * np.eye(len(pending))
        values, vectors = np.linalg.eigh(covariance + noise)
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

    def noise(self, frame: pd.DataFrame) -> Array:
        """The variance that a run at each point adds to the field's."""
        return self._floor if self._is_exact else self._processes.at(frame).noises + self._floor

    def covariance(self, frame: pd.DataFrame, other: pd.DataFrame) -> Array:
        a = self._processes.at(frame)
        b = a if other is frame else self._processes.at(other)
        matrices = a.covariance(b)
        if self._pending is not None:
            matrices -= self._explained(a) @ self._explained(b).mT
        return matrices

    def simulate(self, frame: pd.DataFrame, count: int, rng: np.random.Generator) -> Array:
        """`count` joint draws of the field at these points, in the units of y: (draw, point)."""
        laws = zip(self.at(frame).loc, self.covariance(frame, frame), self._floor, strict=True)
        owners = spread_over(self.weights, count, rng.random())
        shares = np.bincount(owners, minlength=len(self.weights))
        values = np.zeros((len(shares), shares.max(), len(frame)))
        for own, share, (mean, covariance, floor) in zip(values, shares, laws, strict=True):
            root = _root(covariance, floor.item())
            normals = rng.standard_normal((share, len(root)))
            if self.df < np.inf:
                normals *= np.sqrt(self.df / rng.chisquare(self.df, (share, 1)))
            own[:share] = mean + normals @ root
        return self._processes.from_gaussian(values)[np.arange(shares.max()) < shares[:, None]]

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


def _root(covariance: Array, floor: float) -> Array:
    """R with R'R = covariance, by a pivoted Cholesky factorisation that stops at the `floor`."""
    if covariance.diagonal().max() <= floor:  # LAPACK takes the first pivot, however small.
        return covariance[:0]
    factor, order, rank, _ = dpstrf(covariance, tol=floor)
    return np.triu(factor[:rank])[:, np.argsort(order)]
