"""A stationary kernel with every parameter known."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._kernels import compiled
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function
from bayeskrig._kernels.fourier import FourierFeatures, tail_levels
from bayeskrig._kernels.radial_profiles import GaussianProfile, RadialProfile
from bayeskrig._kernels.rotation import principal_axes


class Correlation(Covariance):
    """A product of profiles: one over the scaled distance, or one over each axis.

    `angles` are none, an azimuth, or an azimuth, a dip and a roll.
    """

    def __init__(
        self, profiles: Sequence[RadialProfile], ranges: Array, angles: Sequence[float] = ()
    ):
        if isinstance(profiles[0], GaussianProfile):
            profiles = profiles[:1]  # Its two forms are the same function.
        # Products of the common Matérn kernels have loops of their own, several times as fast.
        self._polynomial = profiles[0].polynomial if profiles[1:] else None
        axes = [slice(k, k + 1) for k in range(len(profiles))] if profiles[1:] else [slice(None)]
        self._factors = list(zip(profiles, axes, strict=True))
        self._ranges = ranges
        self._weights = ranges**-2.0
        self._axes = principal_axes(*angles) if angles else None
        self.spectra = len(self._factors)

    def within(self, points: Array) -> Array:
        points = self._rotated(points)
        if self._polynomial:
            (rate, *terms), out = self._polynomial, np.empty(math.comb(points.shape[1], 2))
            compiled.product_within(points, rate / self._ranges, *terms, out)
            return out
        return self._product(lambda axes: self._squared_within(points, axes))

    def between(self, a: Array, b: Array) -> Array:
        a, b = self._rotated(a), self._rotated(b)
        shape = a.shape[1], b.shape[1]
        if self._polynomial:
            (rate, *terms), out = self._polynomial, np.empty(shape)
            compiled.product_between(a, b, rate / self._ranges, *terms, out)
            return out
        return self._product(lambda axes: self._squared_between(a, b, axes)).reshape(shape)

    def paired(self, a: Array, b: Array) -> Array:
        return self.between(np.zeros((len(a), 1)), b - a)[0]

    def among(self, groups: Array) -> Array:
        d, size, count = groups.shape
        groups = self._rotated(groups.reshape(d, -1)).reshape(d, size, count)
        shape = math.comb(size, 2), count

        def squared(axes: slice) -> Array:
            compiled.distances_among(groups[axes], self._weights[axes], out := np.empty(shape))
            return out.ravel()

        return self._product(squared).reshape(shape)

    def diagonal(self, points: Array) -> Array:
        return np.full(points.shape[1], self._factors[0][0].origin)

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        a, along_a, b, along_b = map(self._rotated, (a, along_a, b, along_b))
        shape, factors = (a.shape[1], b.shape[1]), []
        for profile, axes in self._factors:
            squared = self._squared_between(a, b, axes)
            value = profile.correlate(squared.copy()).reshape(shape)
            u, v = (self._weights[axes, None] * along[axes] for along in (along_a, along_b))
            if not (u.any() or v.any()):
                factors.append(Derivatives(value))
                continue
            # Half the derivatives of u² at each end. They are 0, not rounding, where points meet.
            apart = squared.reshape(shape) > 0
            left = ((u * a[axes]).sum(axis=0)[:, None] - u.T @ b[axes]) * apart
            right = ((v * b[axes]).sum(axis=0) - a[axes].T @ v) * apart
            np.maximum(squared, 1e-100, out=squared)
            bend = 4 * profile.curvature(squared).reshape(shape)
            rise = 2 * profile.slope(squared).reshape(shape)
            both = bend * left * right - rise * (u.T @ along_b[axes])
            factors.append(Derivatives(value, rise * left, rise * right, both))
        return reduce(operator.mul, factors)

    def gradient(self, points: Array, sensitivity: Array) -> dict[str, Array]:
        """Σ sensitivity·∂ρ over the packed pairs, for the ranges, the powers and a lone azimuth.

        No ∂R is ever stored.
        """
        if len(self._factors) > 1:
            sensitivity = sensitivity * self.within(points)
        points = self._rotated(points)
        parts: dict[str, list[Array]] = {}
        turn = 0.0
        for profile, axes in self._factors:
            squared = self._squared_within(points, axes)
            share = sensitivity * (squared > 0)  # Coincident points have ρ = 1 whatever happens.
            if len(self._factors) > 1:
                own = profile.correlate(squared.copy())
                share /= np.where(np.abs(own) > 1e-200, own, 1e-200)
            np.maximum(squared, 1e-100, out=squared)
            pull = share * profile.slope(squared)
            by_range = -2 * _weighted_squares(points[axes], pull) / self._ranges[axes] ** 3
            parts.setdefault("range", []).append(by_range)
            for name, slope in profile.shape_slopes(squared).items():
                parts.setdefault(name, []).append(np.array([share @ slope]))
            if self._axes is not None:
                turn += self._turning(points, pull, axes)
        gradient = {name: np.concatenate(values) for name, values in parts.items()}
        return gradient if self._axes is None else gradient | {"azimuth": np.array([turn])}

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        return self._fourier_features(tails, rng).apart

    def draw(self, count: int, rng: np.random.Generator) -> FourierFeatures:
        tails, variances = tail_levels(count, self.spectra, rng)
        features = self._fourier_features(tails, rng)
        # A Rayleigh amplitude and a uniform phase make each feature a Gaussian process.
        return replace(
            features, amplitudes=features.amplitudes * rng.rayleigh(np.sqrt(variances / 2))
        )

    def _fourier_features(self, tails: Array, rng: np.random.Generator) -> FourierFeatures:
        spectra = [
            profile.spectrum(tail, self._ranges[axes].size, rng)
            for (profile, axes), tail in zip(self._factors, tails, strict=False)
        ]
        angular = np.hstack([frequencies for frequencies, _ in spectra]) / self._ranges
        if self._axes is not None:
            angular[:, : len(self._axes)] @= self._axes
        return FourierFeatures.unit(angular, rng, np.prod([sds for _, sds in spectra], axis=0))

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

    def _squared_between(self, a: Array, b: Array, axes: slice) -> Array:
        out = np.zeros((a.shape[1], b.shape[1]))
        compiled.distances_between(a[axes], b[axes], self._weights[axes], out)
        return out.ravel()

    def _rotated(self, points: Array) -> Array:
        if self._axes is None:
            return points
        count = len(self._axes)
        turned = (self._axes[:, :, None] * points[:count]).sum(axis=1)
        return np.vstack([turned, points[count:]])

    def _turning(self, points: Array, pull: Array, axes: slice) -> float:
        """Σ pull·∂u²/∂azimuth, where turning moves (a, b) by (b, -a) per radian."""
        a, b = points[:2]
        plus, minus = _weighted_squares(np.array([a + b, a - b]), pull)
        weights = np.zeros_like(self._weights)
        weights[axes] = self._weights[axes]
        return math.radians((plus - minus) / 2 * (weights[0] - weights[1]))


def _weighted_squares(points: Array, packed: Array) -> Array:
    out = np.zeros(len(points))
    compiled.weighted_squares(points, packed, out)
    return out
