"""Kriging seen from the other side: kernel interpolation, splines and ridge regression."""

import math

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._io.frames import TableLike
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points


class Interpolant:
    """s = Σ weights·k(·, site) + trend, which minimises Σ (y - s)² + ridge·‖s‖².

    k is the kernel without the variance, and ‖·‖ is the norm of its native space, which ignores the
    trend. At a `ridge` of 0, s is the interpolant of least norm. Call it on points for its values.
    """

    def __init__(self, process: Process):
        self._process, self._problem = process, process.problem
        problem, solver = process.problem, process.solver
        if (
            problem.transformed.transform._name
            or problem.structure.obstacle
            or problem.trend_prior.normal
        ):
            raise ValueError(
                "interpolant() needs a model with no transform, gradients, cokriging or prior on "
                "the coefficients."
            )
        self._weights = pd.Series(process.rows.weights, problem.data.frame.index, name="weight")
        squared = solver.weights @ solver.sites.covariance(solver.kernel) @ solver.weights
        self._norm = math.sqrt(max(squared, 0.0))

    def __repr__(self) -> str:
        return f"Interpolant of norm {self.norm:.4g}, with a ridge of {self.ridge:.4g}"

    @property
    def weights(self) -> pd.Series:
        return self._weights.copy()

    @property
    def norm(self) -> float:
        return self._norm

    @property
    def ridge(self) -> float:
        """The nugget ratio, or its typical value if it varies. Known noise adds to it by row."""
        return self._process.nugget_ratio

    def __call__(self, X: TableLike) -> Array:
        return self._process.krige(self._targets(X)).mean

    def lagrange(self, X: TableLike) -> Array:
        """What each observation counts for in s, with a row per point: the kriging weights."""
        return self._process.kriging_weights(self._targets(X))

    def power(self, X: TableLike) -> Array:
        """The power function: the largest error at each point among functions of norm 1."""
        targets, process = self._targets(X), self._process
        kriged = process.krige(targets)
        squared = kriged.interpolation + kriged.trend
        for part in chunks(len(targets), len(self._weights)):
            squared[part] -= process.kriging_weights(targets[part]) ** 2 @ process.rows.noise
        return np.sqrt(np.maximum(squared, 0.0))

    def bound(self, X: TableLike, norm: float) -> Array:
        """The most that s can be off, if the data are exact values of a function of this `norm`."""
        if not self.norm <= norm < math.inf:
            raise ValueError(
                f"norm must be at least {self.norm:.6g}: no function with less has these values."
            )
        # An interpolant's error is orthogonal to it, which leaves the error less of the norm.
        is_exact = not self._process.solver.noise.any()
        return self.power(X) * math.sqrt(norm**2 - is_exact * self.norm**2)

    def _targets(self, X: TableLike) -> Points:
        return self._problem.space.encode(self._problem.data.points(X))
