"""A fit's field, draw by draw, once some pending runs are taken as made."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpstrf

from bayeskrig._base.arrays import Array, Indices, spread_over
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.interface import FieldValues
from bayeskrig._results.mixture import Mixture

# Variances under this share of σ² are rounding.
_RESOLVED = 1e-14
# A run is known only to within the solver's jitter, which is this many times as much.
_JITTER = 1e3
# The cokriged output that each run of a table gives, if not the fit's own. Only pending runs may
# differ in it.
GIVES = "(the output that it gives)"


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
        self._is_exact, self._name = exact, str(fit.y.name)
        self._pending: FieldValues | None = None
        self._whitener = np.zeros(0)
        self.expected = np.zeros(0)

    def expecting(self, pending: pd.DataFrame) -> Self:
        if not len(pending):
            return self
        if GIVES in pending:
            outputs, which = np.unique(pending[GIVES].to_numpy(str), return_inverse=True)
            field = self._processes.at(pending, outputs.tolist())
        else:
            outputs, which, field = np.zeros(1), np.zeros(1, int), self._processes.at(pending)
        other, rows = copy(self), np.arange(len(pending)) * outputs.size + which
        covariance = field.covariance(field)[:, rows[:, None], rows]
        noise = self._noise(field, rows)[..., None] * np.eye(len(pending))
        values, vectors = np.linalg.eigh(covariance + noise)
        least = np.maximum(self._floor, 1e-12 * values[:, -1:])
        whitener = vectors / np.sqrt(np.where(values > least / 2, values, np.inf))[:, None]
        other._whitener = np.zeros((len(whitener), len(pending) * outputs.size, len(pending)))
        other._whitener[:, rows] = whitener
        other._pending, other.expected = field, self.at(of_own_output(pending)).centre()
        return other

    def at(self, frame: pd.DataFrame) -> Mixture:
        field = self._field(frame)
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
        return self._floor if self._is_exact else self._field(frame).noises + self._floor

    def share_told_by(self, output: str, frame: pd.DataFrame) -> Array:
        """The share of the variance at each point that a run of a cokriged output there removes.

        It is their squared correlation over all the draws together. So an output tells nothing
        while the draws disagree on the sign of its link.
        """
        field = self._processes.at(frame, [output, self._name])
        means, matrices = field.blocks(2)
        if self._pending is not None:
            explained = self._explained(field).reshape(*means.shape, -1)
            matrices = matrices - explained @ explained.mT
        offsets = means - np.tensordot(self.weights, means, 1)
        pooled = np.tensordot(self.weights, matrices, 1)
        theirs = pooled[:, 0, 0] + self.weights @ (field.noises[:, ::2] + _JITTER * self._floor)
        ours = pooled[:, 1, 1] + self.weights @ (offsets[..., 1] ** 2 + self._floor)
        return np.clip(pooled[:, 0, 1] ** 2 / np.abs(theirs * ours), 0, 1)

    def covariance(self, frame: pd.DataFrame, other: pd.DataFrame) -> Array:
        a = self._field(frame)
        b = a if other is frame else self._field(other)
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

    def _field(self, frame: pd.DataFrame) -> FieldValues:
        return self._processes.at(frame, frame[GIVES].iloc[:1].tolist() if GIVES in frame else ())

    def _noise(self, field: FieldValues, rows: Indices) -> Array:
        return self._floor if self._is_exact else field.noises[:, rows] + self._floor

    def _explained(self, field: FieldValues) -> Array:
        assert self._pending is not None
        return field.covariance(self._pending) @ self._whitener


def of_own_output(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns=GIVES) if GIVES in frame else frame


def _root(covariance: Array, floor: float) -> Array:
    """R with R'R = covariance, by a pivoted Cholesky factorisation that stops at the `floor`."""
    if covariance.diagonal().max() <= floor:  # LAPACK takes the first pivot, however small.
        return covariance[:0]
    factor, order, rank, _ = dpstrf(covariance, tol=floor)
    return np.triu(factor[:rank])[:, np.argsort(order)]
