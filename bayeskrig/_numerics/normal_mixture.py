"""A proposal for rare events of standard normal variables: a mixture of normal laws.

Its components stay where they are put, and only their shares adapt. A Student law's varying radius
would waste most draws in many dimensions, and refitted components could drop a remote region.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from bayeskrig._base.arrays import Array, Indices, chunks
from bayeskrig._numerics.jit import compiled

# Whatever the tuning finds, these shares stay with the standard law, which bounds the weights,
# and with all components alike, so that no region is dropped.
_NATURAL, _EVEN = 0.05, 0.15


@dataclass(frozen=True)
class NormalMixture:
    """Component k is centres[k] + roots[k]·N(0, I). The first is the standard law."""

    centres: Array
    roots: Array
    shares: Array

    @classmethod
    def of(cls, components: list[tuple[Array, Array]], dimension: int) -> Self:
        """From means and covariances, in equal shares."""
        standard = np.zeros(dimension), np.eye(dimension)
        centres, covariances = map(np.array, zip(standard, *components, strict=True))
        return cls(centres, np.linalg.cholesky(covariances), _guarded(np.ones(len(centres))))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        normals = rng.standard_normal((count, 1 + self.centres.shape[1]))
        return self.place(normals), np.zeros((count, 0), dtype=int)

    def place(self, normals: Array) -> Array:
        """Positions from normal rows, whose first entry picks the component."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], ndtr(normals[:, 0]))
        positions = np.empty_like(normals[:, 1:])
        for k in np.unique(chosen):
            positions[chosen == k] = self.centres[k] + normals[chosen == k, 1:] @ self.roots[k].T
        return positions

    def weights(self, positions: Array) -> Array:
        """The standard normal density over this one."""
        parts = chunks(len(positions), len(self.shares))
        return 1 / np.concatenate([self.shares @ self._ratios(positions[part]) for part in parts])

    def log_density(self, positions: Array, states: Indices) -> Array:
        return log_standard_normal(positions) - np.log(self.weights(positions))

    def refitted(self, positions: Array, weights: Array) -> Self:
        """With the shares that would leave the least variance in the weights of its own draws."""
        if not weights.any():
            return self
        used = weights > 1e-6 * weights.max()
        ratios = self._ratios(positions[used])
        ratios /= self.shares @ ratios
        squares, free = np.square(weights[used] / weights.max()), np.ones(len(self.shares))
        # The variance is convex in the shares, and at its minimum every slope in use is the same.
        for _ in range(40):
            free *= np.sqrt(ratios @ (squares / np.square(_guarded(free) @ ratios)))
            free /= free.sum()
        return replace(self, shares=_guarded(free))

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots)

    def _ratios(self, positions: Array) -> Array:
        """Each component's density over the standard normal one: (component, point)."""
        exponents = np.empty((len(self.shares), len(positions)))
        _log_ratios(np.ascontiguousarray(positions.T), self.centres, self._whiteners, exponents)
        return np.exp(exponents, out=exponents)


@compiled
def _log_ratios(axes: Array, centres: Array, whiteners: Array, out: Array) -> None:
    """`axes` has a column per point, and the whiteners are lower triangular."""
    d, count = axes.shape
    white = np.empty(count)
    for k in range(len(out)):
        row, log_det = out[k], 0.0
        row[:] = 0.0
        for a in range(d):
            white[:] = 0.0
            for b in range(a + 1):
                factor, centre = whiteners[k, a, b], centres[k, b]
                for i in range(count):
                    white[i] += factor * (axes[b, i] - centre)
            for i in range(count):
                row[i] += axes[a, i] ** 2 - white[i] ** 2
            log_det += math.log(whiteners[k, a, a])
        for i in range(count):
            row[i] = min(max(row[i] / 2 + log_det, -300.0), 300.0)


def log_standard_normal(positions: Array) -> Array:
    return -(np.square(positions).sum(axis=1) + positions.shape[1] * np.log(2 * np.pi)) / 2


def _guarded(free: Array) -> Array:
    shares = (1 - _NATURAL - _EVEN) * free / free.sum() + _EVEN / free.size
    shares[0] += _NATURAL
    return shares
