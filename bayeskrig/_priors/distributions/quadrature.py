"""The mass and the quantiles of a density on an interval, by adaptive quadrature.

PyMC can truncate only the families for which it has a distribution function. This needs none, and
keeps its digits far out in a tail.
"""

from collections.abc import Callable

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._priors.distributions.interval import Interval

_TOLERANCE = 1e-10
# Quantiles are interpolated, so no cell may hold more than this share of the mass.
_LARGEST_SHARE = 1e-3
_MOST_HALVINGS, _MOST_KNOTS = 60, 50_000
_FARTHEST = 230.0
_NODES = np.linspace(0, 1, 5)


class Quadrature:
    """`log_density` need not be normalised on the `interval`, which has at least one finite end.

    `landmarks` are values, such as draws, that show where narrow peaks lie.
    """

    def __init__(self, log_density: Callable[[Array], Array], interval: Interval, landmarks: Array):
        self._log_density, self._interval = log_density, interval
        first, last = _resolved(interval)
        marks = interval.coordinates(landmarks)
        knots = np.union1d(np.linspace(first, last, 461), marks[(first < marks) & (marks < last)])
        logs = self._logs(knots[:-1], knots[1:])
        if not np.isfinite(logs).any():
            raise ValueError("it has no weight on the parameter's valid values")
        for halvings in range(_MOST_HALVINGS + 1):
            masses, errors = _simpson(np.exp(logs - logs.max()), np.diff(knots))
            total = masses.sum()
            is_coarse = (errors > _TOLERANCE * total) | (masses > _LARGEST_SHARE * total)
            if not is_coarse.any() or knots.size > _MOST_KNOTS or halvings == _MOST_HALVINGS:
                break
            cells = np.flatnonzero(is_coarse)
            middles = (knots[cells] + knots[cells + 1]) / 2
            halves = self._logs(np.r_[knots[cells], middles], np.r_[middles, knots[cells + 1]])
            logs[cells] = halves[: cells.size]
            logs = np.insert(logs, cells + 1, halves[cells.size :], axis=0)
            knots = np.insert(knots, cells + 1, middles)
        below, above = self._tail(first, 1, logs.max()), self._tail(last, -1, logs.max())
        total += below + above
        self.log_mass = float(logs.max() + np.log(total))
        self._knots, self._levels = knots, np.cumsum(np.r_[below, masses]) / total

    def quantile(self, levels: Array) -> Array:
        return self._interval.values(np.interp(levels, self._levels, self._knots))

    def _logs(self, starts: Array, ends: Array) -> Array:
        """The log density of the coordinate, at the nodes of each cell."""
        nodes = starts[:, None] + (ends - starts)[:, None] * _NODES
        logs = self._log_density(self._interval.values(nodes.ravel())).reshape(nodes.shape)
        return np.where(np.isfinite(logs), logs + self._interval.log_jacobian(nodes), -np.inf)

    def _tail(self, end: float, inward: int, log_unit: float) -> float:
        """The mass beyond the last knot, where only a power law has any left."""
        outer, *_, inner = self._logs(np.array([end]), np.array([end + inward]))[0]
        return float(np.exp(outer - log_unit) / (inner - outer)) if -np.inf < outer < inner else 0.0


def _resolved(interval: Interval) -> tuple[float, float]:
    """The coordinates between which rounding still tells a value from the ends."""
    ends = np.array([interval.low, interval.high])
    gaps = np.minimum(1e-12 * np.abs(ends), 1e-6 * (interval.high - interval.low))
    with np.errstate(invalid="ignore"):
        found = interval.coordinates(ends + gaps * [1, -1])
    first, last = np.where(np.isfinite(found), found, [-_FARTHEST, _FARTHEST])
    return first, last


def _simpson(heights: Array, widths: Array) -> tuple[Array, Array]:
    """Each cell's integral, and the change from the rule with half as many nodes."""
    fine = heights @ [1, 4, 2, 4, 1] * widths / 12
    return fine, np.abs(fine - heights @ [1, 0, 4, 0, 1] * widths / 6)
