"""The local search for a cost whose gradient is known."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from bayeskrig._base.arrays import Array
from bayeskrig._numerics.search import LocalMinimum

# From a point to its cost, which is infinite if the point is impossible, and the gradient.
Objective: TypeAlias = Callable[[Array], tuple[float, Array]]


def quasi_newton(
    objective: Objective,
    start: Array,
    *,
    low: Array,
    high: Array,
    tolerance: float,
    most_evaluations: int = 300,
) -> LocalMinimum:
    """L-BFGS-B, until the gradient is within `tolerance`. The axes should be of order one."""
    first, gradient = objective(start)
    if not start.size or not np.isfinite(first):
        return LocalMinimum(start, first)
    # The first step is as long as the gradient, and must not leap onto a plateau.
    unit = max(float(np.linalg.norm(gradient)), 1.0)

    def scaled(point: Array) -> tuple[float, Array]:
        cost, slope = (first, gradient) if np.array_equal(point, start) else objective(point)
        return min((cost - first) / unit, 1e10), slope / unit

    found = minimize(
        scaled,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=np.c_[low, high],
        options={
            "gtol": tolerance / unit,
            "ftol": 0.1 * tolerance**2 / unit,
            "maxfun": most_evaluations,
            "maxls": 10,
            "maxcor": 20,
        },
    )
    return LocalMinimum(found.x, first + unit * found.fun)
