"""The field at one θ, averaged over many draws of the latent values that share a factorisation."""

from functools import cached_property

import numpy as np

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._model.latent import LatentLaw
from bayeskrig._numerics.jit import compiled_sum
from bayeskrig._solvers.functionals import Functionals
from bayeskrig._solvers.solver import Kriged


class LatentSample:
    """It predicts as a `Process` does. `latents` has a row for each draw, of these `weights`.

    Given a draw the field is Gaussian, and only its mean depends on which draw it is.
    """

    jitter_noise = 0.0

    def __init__(self, law: LatentLaw, latents: Array, weights: Array):
        self.base = base = law.base
        self.scale, self.nugget_at = base.scale, base.nugget_at
        self._weights, self._shifts = weights, law.trend_shifts(latents)
        self._residuals = law.offsets(latents) - self._shifts @ base.problem.sites.basis

    def krige(self, targets: Functionals) -> Kriged:
        kriged, moments = self.base.krige(targets), np.empty((len(targets), 3))
        for rows in chunks(len(targets), len(self._weights) + self.base.response.size):
            _central_moments(self._moves(targets[rows]), self._weights, moments[rows])
        mean, variance, third = moments.T
        interpolation = kriged.interpolation + variance / self.scale
        return Kriged(kriged.mean + mean, interpolation, kriged.trend, third)

    def covariance(self, targets: Functionals) -> Array:
        moves = self._moves(targets[:])
        moves -= (moves @ self._weights)[:, None]
        return self.base.covariance(targets) + (moves * self._weights) @ moves.T / self.scale

    @cached_property
    def _loads(self) -> Array:
        return self.base.solver.solve(self._residuals)

    def _moves(self, targets: Functionals) -> Array:
        """How far each draw moves the mean from that of the base, as (target, draw)."""
        solver = self.base.solver
        return (
            targets.cross(solver.kernel, solver.sites) @ self._loads.T
            + targets.basis.T @ self._shifts.T
        )


@compiled_sum
def _central_moments(values: Array, weights: Array, out: Array) -> None:
    """Of each row: the mean, and the second and third moments about it."""
    for i in range(len(values)):
        row, mean, second, third = values[i], 0.0, 0.0, 0.0
        for k in range(row.size):
            mean += weights[k] * row[k]
        for k in range(row.size):
            offset = row[k] - mean
            second += weights[k] * offset * offset
            third += weights[k] * offset * offset * offset
        out[i, 0], out[i, 1], out[i, 2] = mean, second, third
