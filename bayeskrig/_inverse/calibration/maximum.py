"""The maximum of the likelihood, and its profile along a parameter, within the priors' support."""

import numpy as np
from scipy.optimize import minimize

from bayeskrig._arrays import Array
from bayeskrig._inverse.calibration.likelihood import Likelihood

_STARTS = 4
_PROFILE_POINTS = 21
# A profile goes on until it has fallen this far, which is past the 99.9% interval.
_DEPTH = 6.0
# In posterior sds: wide enough that rounding in the emulator's covariance does not show.
_STEP = 1e-3
# Stands for a likelihood of 0, in differences.
_DEEPEST = 1e100


class Climber:
    """Starts from posterior draws: `positions`, whose log likelihoods are `heights`."""

    def __init__(self, likelihood: Likelihood, positions: Array, heights: Array):
        self._heights, order = likelihood.at, np.argsort(-heights)
        self._positions = positions[order]
        self._reach = likelihood.unknowns.reach
        # The spread around the best draw, not that between modes.
        offsets = self._positions - self._positions[0]
        nearest = np.argsort(np.square(offsets / (positions.std(axis=0) + 1e-12)).sum(axis=1))
        self._units = offsets[nearest[: len(offsets) // 4 + 2]].std(axis=0) + 1e-12
        self.best, self.height = max(map(self._climb, self._starts()), key=lambda end: end[1])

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

    def _starts(self) -> list[Array]:
        """The likeliest draws that are far from each other."""
        left, starts = self._positions, list[Array]()
        while len(left) and len(starts) < _STARTS:
            starts.append(left[0])
            left = left[np.abs((left - left[0]) / self._units).max(axis=1) > 8]
        return starts

    def _held(self, start: Array, axis: int, value: float) -> tuple[Array, float]:
        is_held = np.arange(start.size) == axis
        return self._climb(np.where(is_held, value, start), ~is_held)

    def _climb(self, start: Array, free: Array | slice = slice(None)) -> tuple[Array, float]:
        moves = np.diag(self._units)[free]
        if not len(moves):
            return start, float(self._heights(start[None])[0])
        stencil = _STEP * np.vstack([0 * start, moves, -moves])

        def descent(steps: Array) -> tuple[float, Array]:
            depths = np.fmin(-self._heights(start + steps @ moves + stencil), _DEEPEST)
            return depths[0], np.subtract(*depths[1:].reshape(2, -1)) / (2 * _STEP)

        bounds = ((np.outer([-1, 1], self._reach) - start) / self._units)[:, free].T
        options = {"gtol": 1e-4, "ftol": 1e-11, "maxfun": 100, "maxls": 10}
        found = minimize(descent, np.zeros(len(moves)), jac=True, bounds=bounds, options=options)
        return start + found.x @ moves, -float(found.fun)


def _even(column: Array, levels: Array) -> Array:
    return column.min() + levels * np.ptp(column)
