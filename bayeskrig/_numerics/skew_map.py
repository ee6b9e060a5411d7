"""A change of coordinates that gives a standard normal law a mean, a covariance and skewness.

A standard point is first correlated, to z. Each axis is then bent, to z + γ√(1 + z²), which
stretches one side and squeezes the other, and last it is scaled and shifted.
"""

import math

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._numerics.jit import compiled


def _skew_table() -> Array:
    """Rows of γ, and the mean, sd and skewness of z + γ√(1 + z²) for a standard normal z."""
    z, weights = special.roots_hermitenorm(60)
    weights /= weights.sum()
    skews = np.linspace(-0.75, 0.75, 61)
    skewed = z + skews[:, None] * np.hypot(1, z)
    mean = skewed @ weights
    sd = np.sqrt((skewed - mean[:, None]) ** 2 @ weights)
    return np.array([skews, mean, sd, ((skewed - mean[:, None]) / sd[:, None]) ** 3 @ weights])


_SKEWS = _skew_table()


class SkewMap:
    """The image has about these moments. A *log volume* is the log Jacobian of `forward`."""

    def __init__(self, mean: Array, covariance: Array, skewness: Array):
        self._skew, shift, stretch = (np.interp(skewness, _SKEWS[3], row) for row in _SKEWS[:3])
        sd = np.sqrt(covariance.diagonal())
        self._centre, self._scale = mean - shift * sd / stretch, sd / stretch
        self._root = np.linalg.cholesky(covariance / np.outer(sd, sd) + 1e-12 * np.eye(sd.size))
        self._whitening = np.linalg.inv(self._root)
        self._log_scale = float(np.log(self._scale * self._root.diagonal()).sum())

    def forward(self, standard: Array) -> Array:
        """Positions, for one standard point or for a row each."""
        z = standard @ self._root.T
        return self._centre + self._scale * (z + self._skew * np.sqrt(1 + z * z))

    def backward(self, positions: Array) -> tuple[Array, Array]:
        """The standard point and the log volume, for each row."""
        z, slopes = _unbent(np.ascontiguousarray(positions), self._centre, self._scale, self._skew)
        return z @ self._whitening.T, self._log_scale + np.log(slopes)

    def pull_back(self, standard: Array, log_density: float, slope: Array) -> tuple[float, Array]:
        """A log density and its gradient at `forward(standard)`, as those of the standard point."""
        z = self._root @ standard
        length = np.sqrt(1 + z * z)
        stretch = 1 + self._skew * z / length
        by_z = slope * self._scale * stretch + self._skew / (stretch * length**3)
        return log_density + self._log_scale + float(np.log(stretch).sum()), by_z @ self._root


@compiled
def _unbent(positions: Array, centre: Array, scale: Array, skew: Array) -> tuple[Array, Array]:
    """z, and the product of the bends' slopes, for each row."""
    z, slopes = np.empty_like(positions), np.ones(len(positions))
    for row in range(len(positions)):
        for axis in range(centre.size):
            w, rest = (positions[row, axis] - centre[axis]) / scale[axis], 1 - skew[axis] ** 2
            length = math.sqrt(w * w + rest)
            z[row, axis] = (w - skew[axis] * length) / rest
            slopes[row] *= rest * length / (length - skew[axis] * w)
    return z, slopes
