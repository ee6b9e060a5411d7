"""A kernel with every parameter known. Points are stored by axis, shape (d, n)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._kernels import compiled
from bayeskrig._kernels.profiles import GaussianProfile, Profile
from bayeskrig._kernels.waves import Waves, tail_levels


class Correlation:
    """A product of profiles: one over the scaled distance, or one over each axis."""

    def __init__(self, profiles: Sequence[Profile], ranges: Array, azimuth: float | None = None):
        if isinstance(profiles[0], GaussianProfile):
            profiles = profiles[:1]  # Its two forms are the same function.
        # Products of the common Matérn kernels have loops of their own, several times as fast.
        self._polynomial = profiles[0].polynomial if profiles[1:] else None
        axes = [slice(k, k + 1) for k in range(len(profiles))] if profiles[1:] else [slice(None)]
        self._factors = list(zip(profiles, axes, strict=True))
        self._ranges = ranges
        self._weights = ranges**-2.0
        self._azimuth = azimuth

    def within(self, points: Array) -> Array:
        """The correlation of each pair of points, packed."""
        points = self._rotated(points)
        if self._polynomial:
            (rate, *terms), out = self._polynomial, np.empty(math.comb(points.shape[1], 2))
            compiled.product_within(points, rate / self._ranges, *terms, out)
            return out
        return self._product(lambda axes: self._squared_within(points, axes))

    def between(self, targets: Array, points: Array) -> Array:
        """The correlations with a row per target and a column per point."""
        targets, points = self._rotated(targets), self._rotated(points)
        shape = targets.shape[1], points.shape[1]
        if self._polynomial:
            (rate, *terms), out = self._polynomial, np.empty(shape)
            compiled.product_between(targets, points, rate / self._ranges, *terms, out)
            return out

        def squared(axes: slice) -> Array:
            out = np.zeros(shape)
            compiled.distances_between(targets[axes], points[axes], self._weights[axes], out)
            return out.ravel()

        return self._product(squared).reshape(shape)

    def gradient(self, points: Array, sensitivity: Array) -> dict[str, Array]:
        """Σ sensitivity·∂ρ over the packed pairs, for each parameter. No ∂R is ever stored."""
        if len(self._factors) > 1:
            sensitivity = sensitivity * self.within(points)
        points = self._rotated(points)
        parts: dict[str, list[Array]] = {}
        turn = 0.0
        for profile, axes in self._factors:
            squared = self._squared_within(points, axes)
            share = sensitivity * (squared > 0)  # Coincident points have ρ = 1 whatever happens.
            if len(self._factors) > 1:
                share /= np.maximum(profile.correlate(squared.copy()), 1e-200)
            np.maximum(squared, 1e-100, out=squared)
            pull = share * profile.slope(squared)
            by_range = -2 * _weighted_squares(points[axes], pull) / self._ranges[axes] ** 3
            parts.setdefault("range", []).append(by_range)
            for name, slope in profile.shape_slopes(squared).items():
                parts.setdefault(name, []).append(np.array([share @ slope]))
            if self._azimuth is not None:
                turn += self._turning(points, pull, axes)
        gradient = {name: np.concatenate(values) for name, values in parts.items()}
        return gradient if self._azimuth is None else gradient | {"azimuth": np.array([turn])}

    def draw(self, count: int, rng: np.random.Generator) -> "PriorPath":
        """A path of the unconditioned field, with variance 1, as a sum of `count` waves."""
        tails, variances = tail_levels(count, len(self._factors), rng)
        scaled = [
            profile.frequencies(tail, self._ranges[axes].size, rng)
            for (profile, axes), tail in zip(self._factors, tails, strict=True)
        ]
        return PriorPath(Waves.draw(np.hstack(scaled) / self._ranges, variances, rng), self)

    def _product(self, squared: Callable[[slice], Array]) -> Array:
        (profile, axes), *others = self._factors
        product = profile.correlate(squared(axes))
        for profile, axes in others:
            product *= profile.correlate(squared(axes))
        return product

    def _squared_within(self, points: Array, axes: slice) -> Array:
        out = np.zeros(math.comb(points.shape[1], 2))
        compiled.distances_within(points[axes], self._weights[axes], out)
        return out

    def _rotated(self, points: Array) -> Array:
        """The first two axes turned to lie along and across the azimuth."""
        if self._azimuth is None:
            return points
        sine, cosine = math.sin(math.radians(self._azimuth)), math.cos(math.radians(self._azimuth))
        x, y, *rest = points
        return np.array([x * sine + y * cosine, x * cosine - y * sine, *rest])

    def _turning(self, points: Array, pull: Array, axes: slice) -> float:
        """Σ pull·∂u²/∂azimuth, where turning moves (a, b) by (b, -a) per radian."""
        a, b = points[:2]
        plus, minus = _weighted_squares(np.array([a + b, a - b]), pull)
        weights = np.zeros_like(self._weights)
        weights[axes] = self._weights[axes]
        return math.radians((plus - minus) / 2 * (weights[0] - weights[1]))


@dataclass(frozen=True)
class PriorPath:
    waves: Waves
    correlation: Correlation

    def __call__(self, points: Array) -> Array:
        return self.waves(self.correlation._rotated(points))


def _weighted_squares(points: Array, packed: Array) -> Array:
    out = np.zeros(len(points))
    compiled.weighted_squares(points, packed, out)
    return out
