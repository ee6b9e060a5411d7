"""The local search for a sum of squares, in the unit cube."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask

# From points (search, trial, coordinate), and which searches those are, to (search, trial, term).
Residuals: TypeAlias = Callable[[Array, Indices], Array]

_STEP, _MOST_STEPS = 1e-5, 40


def levenberg_marquardt(
    residuals: Residuals, starts: Array, *, are_free: Mask, is_allowed: Callable[[Array], Mask]
) -> tuple[Array, Array]:
    """Where the search from each start ends, and its sum of squares there.

    It follows a narrow valley, such as that along a level set. Unlike SciPy's, it runs all the
    searches in one call of `residuals` per step. Only the axes that `are_free` move.
    """
    points, free = starts.copy(), np.eye(starts.shape[1])[are_free]

    def linearised(at: Array, rows: Indices) -> tuple[Array, Array]:
        steps = np.where(at @ free.T < 0.5, _STEP, -_STEP)[..., None]
        found = residuals(np.hstack([at[:, None], at[:, None] + steps * free]), rows)
        return found[:, 0], (found[:, 1:] - found[:, :1]) / steps

    rows, damping = np.arange(len(points)), np.full(len(points), 30.0)
    values, slopes = linearised(points, rows)
    for _ in range(_MOST_STEPS):
        cost = np.square(values[rows]).sum(axis=1)
        step = _damped_step(points[rows] @ free.T, values[rows], slopes[rows], damping[rows] * cost)
        trials = np.clip(points[rows] + step @ free, 0, 1)
        new_values, new_slopes = linearised(trials, rows)
        gain = np.where(is_allowed(trials), cost - np.square(new_values).sum(axis=1), -1)
        better = gain > 0
        points[rows[better]] = trials[better]
        values[rows[better]], slopes[rows[better]] = new_values[better], new_slopes[better]
        damping[rows] *= np.where(better, 0.3, 5)
        is_done = (better & (gain < 1e-4 * cost)) | (np.abs(step).max(axis=1) < 1e-8)
        if not (rows := rows[~is_done]).size:
            break
    return points, np.square(values).sum(axis=1)


def _damped_step(at: Array, values: Array, slopes: Array, damping: Array) -> Array:
    """Gauss and Newton's step with a ridge, along the axes that are not pressed against a face."""
    pull = -np.einsum("bij,bj->bi", slopes, values)
    is_open = ~(((at <= 0) & (pull < 0)) | ((at >= 1) & (pull > 0)))[..., None]
    curvature = (is_open * slopes) @ (is_open * slopes).mT
    ridge = damping + 1e-14 * np.einsum("bii->b", curvature) + 1e-300
    curvature += ridge[:, None, None] * np.eye(at.shape[1])
    return np.linalg.solve(curvature, is_open * pull[..., None])[..., 0]
