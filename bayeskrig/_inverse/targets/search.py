"""The inputs of least expected squared miss, (mean - target)² + variance.

Each output is measured in its tolerance. Points are unit coordinates of the domain.
"""

from collections.abc import Callable

import numpy as np

from bayeskrig._arrays import Array, Indices, Mask
from bayeskrig._domain.domain import Domain
from bayeskrig._inverse.descent import descend
from bayeskrig._inverse.forward import Forward
from bayeskrig._sequential.scene import Scene

REACHES = "within reach", "uncertain", "out of reach"

_STARTS, _SHORTLIST, _ALL_CANDIDATES = 12, 256, 20_000
# Points nearer than this are the same solution.
_APART = 0.06
_STEP, _MOST_STEPS = 1e-5, 40
# A target is out of reach if it is more than this many sds from the prediction everywhere.
_PLAUSIBLE = 4.0


class Search:
    """`pool` fills the domain, and has the predictive `mean` and `sd` over the tolerance."""

    def __init__(self, scene: Scene, forward: Forward, tolerance: Array):
        self.scene, self._forward, self._tolerance = scene, forward, tolerance
        if scene.domain._candidates is None:
            runs = scene.runs[((scene.runs >= 0) & (scene.runs <= 1)).all(axis=1)]
            self.pool = np.vstack([scene.sample, runs[scene.domain._inside(runs)]])
        else:
            self.pool = scene.fill(_ALL_CANDIDATES)
        self.mean, self.sd = self.at(self.pool)
        self._metric = scene.domain._metric(self.pool)

    def at(self, points: Array) -> tuple[Array, Array]:
        """The mean and sd, with a last axis for the outputs. An unseen category has no mean."""
        flat = points.reshape(-1, points.shape[-1])
        known, shape = self.scene.is_known(flat), (*points.shape[:-1], self._tolerance.size)
        mean, variance = np.full((len(flat), shape[-1]), np.inf), np.ones((len(flat), shape[-1]))
        if known.any():
            mean[known], covariance = self._forward.moments(self.scene.at(flat[known]))
            variance[known] = np.maximum(np.einsum("bii->bi", covariance), 0)
        mean, sd = np.array([mean, np.sqrt(variance)]) / self._tolerance
        return mean.reshape(shape), sd.reshape(shape)

    def solve(self, targets: Array) -> tuple[list[Array], list[str]]:
        """Each target's distinct solutions, the best first, and whether it is within reach."""
        targets, domain = targets / self._tolerance, self.scene.domain
        starts = [self._starts(target) for target in targets]
        owners = np.repeat(np.arange(len(targets)), [len(own) for own in starts])
        groups, aims = [np.flatnonzero(owners == k) for k in range(len(targets))], targets[owners]
        ends = self._polish(self.pool[np.concatenate(starts)], aims, with_sd=True)
        misses, hits = self._judge(ends, aims)
        # Beside a run the sd has a cusp, on which steps along the gradient can stick.
        best = ends[[own[misses[own].argmin()] for own in groups]]
        best, _ = descend(
            lambda points: self._judge(points, targets[:, None])[0],
            best,
            domain,
            self.scene.rng,
            0.02,
        )
        # The least miss gives up accuracy for certainty. The other solutions must meet the target.
        if not hits.all():
            ends[~hits] = self._polish(ends[~hits], aims[~hits], with_sd=False)
            misses, hits = self._judge(ends, aims)
        solutions, are_met = [], self._judge(best, targets)[1]
        for k, own in enumerate(group[hits[group]] for group in groups):
            points = np.vstack([best[k], ends[own[misses[own].argsort()]]])
            solutions.append(points[_apart(domain._metric(points), np.arange(len(points)))])
            are_met[k] |= bool(own.size)
        kinds = np.zeros(len(targets), int)
        kinds[~are_met] = 1 + self._are_implausible(targets[~are_met])
        return solutions, [REACHES[kind] for kind in kinds]

    def _starts(self, target: Array) -> Indices:
        misses = (np.square(self.mean - target) + self.sd**2).sum(axis=1)
        return _apart(self._metric, np.argsort(misses)[:_SHORTLIST])

    def _judge(self, points: Array, targets: Array) -> tuple[Array, Mask]:
        """The expected squared miss, and whether the mean is within the tolerance."""
        mean, sd = self.at(points)
        gaps = np.abs(mean - targets)
        return (gaps**2 + sd**2).sum(axis=-1), (gaps <= 1).all(axis=-1)

    def _are_implausible(self, targets: Array) -> Mask:
        if not len(targets):
            return np.zeros(0, bool)

        def surprise(points: Array) -> Array:
            return _surprise(*self.at(points), targets[:, None])

        starts = self.pool[[_surprise(self.mean, self.sd, target).argmin() for target in targets]]
        return descend(surprise, starts, self.scene.domain, self.scene.rng)[1] > _PLAUSIBLE

    def _polish(self, points: Array, targets: Array, *, with_sd: bool) -> Array:
        def residuals(points: Array, rows: Indices | slice = slice(None)) -> Array:
            mean, sd = self.at(points)
            return np.concatenate([mean - targets[rows, None], *[sd] * with_sd], axis=-1)

        domain = self.scene.domain
        if domain._is_continuous.any():
            points = _least_squares(residuals, points, domain)
        if domain._is_box and domain._is_continuous.all():
            return points
        # Random steps slide along a constraint, and change levels.
        return descend(lambda at: np.square(residuals(at)).sum(-1), points, domain, self.scene.rng)[
            0
        ]


def _least_squares(
    residuals: Callable[[Array, Indices], Array], starts: Array, domain: Domain
) -> Array:
    """Levenberg and Marquardt's method, which follows the narrow valley along a level set."""
    points, free = starts.copy(), np.eye(starts.shape[1])[domain._is_continuous]

    def linearised(at: Array, rows: Indices) -> tuple[Array, Array]:
        steps = np.where(at @ free.T < 0.5, _STEP, -_STEP)[..., None]
        found = residuals(np.hstack([at[:, None], at[:, None] + steps * free]), rows)
        return found[:, 0], (found[:, 1:] - found[:, :1]) / steps

    rows, damping = np.arange(len(points)), np.full(len(points), 30.0)
    values, slopes = linearised(points, rows)
    for _ in range(_MOST_STEPS):
        at, cost = points[rows] @ free.T, np.square(values[rows]).sum(axis=1)
        pull = -np.einsum("bij,bj->bi", slopes[rows], values[rows])
        is_open = ~(((at <= 0) & (pull < 0)) | ((at >= 1) & (pull > 0)))[..., None]
        curvature = (is_open * slopes[rows]) @ (is_open * slopes[rows]).mT
        ridge = damping[rows] * cost + 1e-14 * np.einsum("bii->b", curvature) + 1e-300
        step = np.linalg.solve(
            curvature + ridge[:, None, None] * np.eye(len(free)), is_open * pull[..., None]
        )[..., 0]
        trials = np.clip(points[rows] + step @ free, 0, 1)
        new_values, new_slopes = linearised(trials, rows)
        gain = np.where(domain._inside(trials), cost - np.square(new_values).sum(axis=1), -1)
        kept = rows[better := gain > 0]
        points[kept], values[kept], slopes[kept] = (
            trials[better],
            new_values[better],
            new_slopes[better],
        )
        damping[rows] *= np.where(better, 0.3, 5)
        is_done = (better & (gain < 1e-4 * cost)) | (np.abs(step).max(axis=1) < 1e-8)
        if not (rows := rows[~is_done]).size:
            break
    return points


def _surprise(mean: Array, sd: Array, target: Array) -> Array:
    """By how many sds the prediction falls short of the tolerance around the target."""
    return np.linalg.norm(np.maximum(np.abs(mean - target) - 1, 0) / np.maximum(sd, 1e-9), axis=-1)


def _apart(metric: Array, order: Indices) -> Indices:
    """The first few of these points, passing over any that is near an earlier one."""
    kept: list[int] = []
    while order.size and len(kept) < _STARTS:
        kept.append(order[0])
        order = order[np.linalg.norm(metric[order] - metric[order[0]], axis=1) > _APART]
    return np.array(kept)
