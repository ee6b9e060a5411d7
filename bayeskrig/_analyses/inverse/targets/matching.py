"""The inputs of least expected squared miss, (mean - target)² + variance.

Each output is measured in its tolerance. Points are unit coordinates of the domain.
"""

import numpy as np

from bayeskrig._analyses.inverse.forward import Forward
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._design.domain.moves import search_in
from bayeskrig._numerics.least_squares import levenberg_marquardt
from bayeskrig._numerics.selection import best_apart

REACHES = "within reach", "uncertain", "out of reach"

_STARTS, _SHORTLIST, _ALL_CANDIDATES = 12, 256, 20_000
# Points nearer than this are the same solution.
_APART = 0.06
# A target is out of reach if it is more than this many sds from the prediction everywhere.
_PLAUSIBLE = 4.0


class Matcher:
    """`pool` fills the domain, and has the predictive `mean` and `sd` over the tolerance."""

    def __init__(self, space: SearchSpace, forward: Forward, tolerance: Array):
        self.space, self._forward, self._tolerance = space, forward, tolerance
        if space.domain._candidates is None:
            runs = space.runs[((space.runs >= 0) & (space.runs <= 1)).all(axis=1)]
            self.pool = np.vstack([space.sample, runs[space.domain._inside(runs)]])
        else:
            self.pool = space.fill(_ALL_CANDIDATES)
        self.mean, self.sd = self.at(self.pool)
        self._metric = space.domain._metric(self.pool)
        self._search = search_in(space.domain, space.rng)

    def at(self, points: Array) -> tuple[Array, Array]:
        """The mean and sd, with a last axis for the outputs. An unseen category has no mean."""
        flat = points.reshape(-1, points.shape[-1])
        known, shape = self.space.is_known(flat), (*points.shape[:-1], self._tolerance.size)
        mean, variance = np.full((len(flat), shape[-1]), np.inf), np.ones((len(flat), shape[-1]))
        if known.any():
            mean[known], covariance = self._forward.moments(self.space.at(flat[known]))
            variance[known] = np.maximum(np.einsum("bii->bi", covariance), 0)
        mean, sd = np.array([mean, np.sqrt(variance)]) / self._tolerance
        return mean.reshape(shape), sd.reshape(shape)

    def solve(self, targets: Array) -> tuple[list[Array], list[str]]:
        """Each target's distinct solutions, the best first, and whether it is within reach."""
        targets, domain = targets / self._tolerance, self.space.domain
        starts = [self._starts(target) for target in targets]
        owners = np.repeat(np.arange(len(targets)), [len(own) for own in starts])
        groups, aims = [np.flatnonzero(owners == k) for k in range(len(targets))], targets[owners]
        ends = self._polish(self.pool[np.concatenate(starts)], aims, with_sd=True)
        misses, hits = self._judge(ends, aims)
        # Beside a run the sd has a cusp, on which steps along the gradient can stick.
        best = ends[[own[misses[own].argmin()] for own in groups]]
        best, _ = self._search.minimise(
            lambda points: self._judge(points, targets[:, None])[0], best, step=0.02
        )
        # The least miss gives up accuracy for certainty. The other solutions must meet the target.
        if not hits.all():
            ends[~hits] = self._polish(ends[~hits], aims[~hits], with_sd=False)
            misses, hits = self._judge(ends, aims)
        solutions, are_met = [], self._judge(best, targets)[1]
        for k, own in enumerate(group[hits[group]] for group in groups):
            points = np.vstack([best[k], ends[own[misses[own].argsort()]]])
            ranks = np.arange(len(points))
            solutions.append(points[best_apart(domain._metric(points), ranks, _STARTS, _APART)])
            are_met[k] |= bool(own.size)
        kinds = np.zeros(len(targets), int)
        kinds[~are_met] = 1 + self._are_implausible(targets[~are_met])
        return solutions, [REACHES[kind] for kind in kinds]

    def _starts(self, target: Array) -> Indices:
        misses = (np.square(self.mean - target) + self.sd**2).sum(axis=1)
        shortlist = np.argsort(misses)[:_SHORTLIST]
        return shortlist[best_apart(self._metric[shortlist], misses[shortlist], _STARTS, _APART)]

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
        return self._search.minimise(surprise, starts)[1] > _PLAUSIBLE

    def _polish(self, points: Array, targets: Array, *, with_sd: bool) -> Array:
        def residuals(points: Array, rows: Indices | slice = slice(None)) -> Array:
            mean, sd = self.at(points)
            gaps = mean - targets[rows, None]
            return np.concatenate([gaps, sd], axis=-1) if with_sd else gaps

        domain = self.space.domain
        if domain._is_continuous.any():
            points, _ = levenberg_marquardt(
                residuals, points, are_free=domain._is_continuous, is_allowed=domain._inside
            )
        if domain._is_box and domain._is_continuous.all():
            return points
        # Random steps slide along a constraint, and change levels.
        return self._search.minimise(lambda at: np.square(residuals(at)).sum(-1), points)[0]


def _surprise(mean: Array, sd: Array, target: Array) -> Array:
    """By how many sds the prediction falls short of the tolerance around the target."""
    return np.linalg.norm(np.maximum(np.abs(mean - target) - 1, 0) / np.maximum(sd, 1e-9), axis=-1)
