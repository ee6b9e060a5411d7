"""The maximum of the likelihood, and its profile along a parameter, within the priors' support."""

import numpy as np

from bayeskrig._analyses.inverse.calibration.likelihood import Likelihood
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._numerics.quasi_newton import quasi_newton
from bayeskrig._numerics.search import multistart

_STARTS = 4
# In posterior sds, along any axis: nearer draws belong to the same peak.
_APART = 8
_PROFILE_POINTS = 21
# A profile goes on until it has fallen this far, which is past the 99.9% interval.
_DEPTH = 6.0
# In posterior sds: wide enough that rounding in the emulator's covariance does not show.
_STEP = 1e-3
# Stands for a likelihood of 0, in differences.
_DEEPEST = 1e100


class LikelihoodMaximum:
    """Starts from posterior draws: `positions`, whose log likelihoods are `heights`."""

    def __init__(self, likelihood: Likelihood, positions: Array, heights: Array):
        self._heights, order = likelihood.at, np.argsort(-heights)
        self._positions = positions[order]
        self._reach = likelihood.unknowns.reach
        # The spread around the best draw, not that between modes.
        offsets = self._positions - self._positions[0]
        nearest = np.argsort(np.square(offsets / (positions.std(axis=0) + 1e-12)).sum(axis=1))
        self._units = offsets[nearest[: len(offsets) // 4 + 2]].std(axis=0) + 1e-12
        self.best, cost = multistart(
            self._search,
            positions,
            -heights,
            starts=_STARTS,
            radius=_APART * self._units,
            norm=np.inf,
        )
        self.height = -cost

    def is_at_edge(self) -> Array:
        """For each unknown, whether the likelihood is as high at an end of the prior's support."""
        k = self.best.size
        ends = np.where(np.eye(k, dtype=bool), np.sign(self.best) * self._reach, self.best)
        return self._heights(ends) > self.height - 1e-3

    def profile(self, axis: int) -> tuple[Array, Array]:
        """Positions in order along `axis`, each with the others at their best, and the heights."""
        column, found = self._positions[:, axis], [(self.best, self.height)]
        levels = np.linspace(0, 1, _PROFILE_POINTS)
        for value in np.unique(
            np.r_[np.quantile(column, levels[1::2]), _even(column, levels[::2])]
        ):
            # Of the draws that are near in this parameter, the likeliest.
            near = np.argsort(np.abs(column - value))[: len(column) // 100 + 1].min()
            found.append(self._held(self._positions[near], axis, value))
        for side in (-1, 1):
            position, height = max(found, key=lambda one: side * one[0][axis])
            step, reach = np.ptp(column) / 8 + 1e-9, self._reach[axis]
            while height > self.height - _DEPTH and abs(position[axis]) < reach:
                value = np.clip(position[axis] + side * step, -reach, reach)
                position, height = self._held(position, axis, value)
                found.append((position, height))
                step *= 1.5
        positions, heights = map(np.array, zip(*found, strict=True))
        heights = np.maximum(heights, -_DEEPEST)
        order = np.argsort(positions[:, axis])
        return positions[order], heights[order]

    def _search(self, starts: Array) -> tuple[Array, Array]:
        ends = [self._maximised(start, np.ones(start.size, bool)) for start in starts]
        positions, heights = map(np.array, zip(*ends, strict=True))
        return positions, -heights

    def _held(self, start: Array, axis: int, value: float) -> tuple[Array, float]:
        is_held = np.arange(start.size) == axis
        return self._maximised(np.where(is_held, value, start), ~is_held)

    def _maximised(self, start: Array, are_free: Mask) -> tuple[Array, float]:
        moves = np.diag(self._units)[are_free]
        stencil = _STEP * np.vstack([0 * start, moves, -moves])

        def cost(steps: Array) -> tuple[float, Array]:
            depths = np.fmin(-self._heights(start + steps @ moves + stencil), _DEEPEST)
            above, below = np.split(depths[1:], 2)
            return depths[0] if depths[0] < _DEEPEST else np.inf, (above - below) / (2 * _STEP)

        low, high = ((np.outer([-1, 1], self._reach) - start) / self._units)[:, are_free]
        end = quasi_newton(
            cost, np.zeros(len(moves)), low=low, high=high, tolerance=1e-4, most_evaluations=100
        )
        return start + end.point @ moves, -float(end.cost)


def _even(column: Array, levels: Array) -> Array:
    return column.min() + levels * np.ptp(column)
