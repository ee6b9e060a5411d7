"""What a fit believes of its field, draw by draw, once some pending runs are taken as made."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, spread_over
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.mixture import Mixture
from bayeskrig._solvers.functionals import Points

# Variances under this share of σ² are rounding.
_RESOLVED = 1e-14


class Belief:
    """On the Gaussian scale. Arrays have the draws first, and variances are squared scales.

    An `exact` belief re-interpolates noisy data, so that a run leaves no variance behind. `most`
    thins the draws. A pending run is expected to return the mean, so only its variance goes.
    """

    def __init__(self, fit: Fit, *, exact: bool, most: int | None = None):
        self._problem = problem = fit._problem
        indices, self.weights = fit._selection
        if most and len(indices) > most:
            kept, counts = np.unique(spread_over(self.weights, most), return_counts=True)
            indices, self.weights = indices[kept], counts / most
        self._processes = fit._map(lambda _, process: process, indices)
        self._bend, self.df = problem.bend(fit._support[indices]), problem.df
        scales, ratios = np.array([(p.scale, p.nugget_ratio) for p in self._processes]).T
        self._scales, self._floor = scales[:, None], _RESOLVED * scales[:, None]
        self.noise = (scales * ratios + problem.data.noise.mean())[:, None]
        self._reinterpolates = (
            exact and bool(self.noise.any()) and not (problem.data.others or problem.is_vecchia)
        )
        self.noise = self.noise * (not exact) + self._floor
        self._pending: Points | None = None
        self._whitener = np.zeros(0)
        self.believed = np.zeros(0)

    def expecting(self, pending: pd.DataFrame) -> Self:
        if not len(pending):
            return self
        other, covariance = copy(self), self.covariance(pending, pending)
        values, vectors = np.linalg.eigh(covariance + self.noise[..., None] * np.eye(len(pending)))
        least = np.maximum(self._floor, 1e-12 * values[:, -1:])
        other._whitener = vectors / np.sqrt(np.where(values > least / 2, values, np.inf))[:, None]
        other._pending, other.believed = self._encode(pending), self.at(pending).centre()
        return other

    def at(self, frame: pd.DataFrame) -> Mixture:
        points = self._encode(frame)
        kriged = [
            process.reinterpolate(points) if self._reinterpolates else process.krige(points)
            for process in self._processes
        ]
        before = self._scales * [one.interpolation + one.trend for one in kriged] + self._floor
        mixture = Mixture.of(
            self.weights, np.array([one.mean for one in kriged]), np.sqrt(before), self.df
        )
        if self._pending is None:
            return mixture
        after = np.maximum(before - np.square(self._explained(points)).sum(axis=2), self._floor)
        # The draws will agree where a run is made, so their disagreement shrinks alike.
        centre, kept = mixture.centre(), np.sqrt((self.weights @ after) / (self.weights @ before))
        return replace(mixture, loc=centre + kept * (mixture.loc - centre), scale=np.sqrt(after))

    def covariance(self, frame: pd.DataFrame, other: pd.DataFrame) -> Array:
        a, b = self._encode(frame), self._encode(other)
        matrices = self._cross(a, b)
        if self._pending is not None:
            matrices -= self._explained(a) @ self._explained(b).mT
        return matrices

    @cached_property
    def fitted(self) -> Array:
        """The field's mean at each run: the run's own value, unless there is noise."""
        sites = self._encode(self._problem.data.frame)
        return np.array([process.krige(sites).mean for process in self._processes])

    @property
    def values(self) -> Array:
        """One value for each run, and then for each pending one."""
        return np.r_[self.weights @ self.fitted, self.believed]

    def gaussian(self, limit: float) -> Array:
        """A value of the output on each draw's own scale, as a column."""
        z = self._problem.transform._forward(np.full((len(self.weights), 1), float(limit)))
        return self._bend.forward(z)

    def _encode(self, frame: pd.DataFrame) -> Points:
        return self._problem.space.encode(frame)

    def _cross(self, a: Points, b: Points) -> Array:
        found = [p.covariance(a, b, reinterpolated=self._reinterpolates) for p in self._processes]
        return self._scales[..., None] * found

    def _explained(self, points: Points) -> Array:
        assert self._pending is not None
        return self._cross(points, self._pending) @ self._whitener
