"""A stationary kernel with every parameter known."""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels import pairs, rotation
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function, Gradient
from bayeskrig._kernels.factor import Factor
from bayeskrig._kernels.fourier import FourierFeatures, tail_levels
from bayeskrig._kernels.radial_profiles import GaussianProfile, RadialProfile
from bayeskrig._priors.kinds import ANGLES


class Correlation(Covariance):
    """A product of profiles: one over the scaled distance, or one over each axis.

    `angles` are none, an azimuth, or an azimuth, a dip and a roll. `names` gives the full name of
    each parameter that has a gradient, and `vectors` are those with an entry for each axis.
    """

    has_fixed_variance = True

    def __init__(
        self,
        profiles: Sequence[RadialProfile],
        ranges: Array,
        angles: Sequence[float] = (),
        *,
        names: Mapping[str, str] | None = None,
        vectors: Collection[str] = ("range",),
    ):
        if len(profiles) > 1 and isinstance(profiles[0], GaussianProfile):
            profiles = profiles[:1]  # Its two forms are the same function.
        # Products of the common Matérn kernels have loops of their own, several times as fast.
        self._polynomial = profiles[0].polynomial if len(profiles) > 1 else None
        self._profiles = profiles
        self._ranges, self._names, self._vectors = ranges, names or {}, vectors
        self._axes = rotation.principal_axes(*angles) if angles else None
        self._roll = angles[2] if len(angles) == 3 else 0.0
        self.spectra = len(profiles)

    def within(self, points: Array) -> Array:
        points = self.rotated(points)
        if self._polynomial:
            rate, linear, square = self._polynomial
            return pairs.product(points, points, True, rate / self._ranges, linear, square)
        return self._product(lambda factor: factor.squared_within(points))

    def between(self, a: Array, b: Array) -> Array:
        a, b = self.rotated(a), self.rotated(b)
        shape = a.shape[1], b.shape[1]
        if self._polynomial:
            rate, linear, square = self._polynomial
            return pairs.product(a, b, False, rate / self._ranges, linear, square).reshape(shape)
        return self._product(lambda factor: factor.squared_between(a, b)).reshape(shape)

    def paired(self, a: Array, b: Array) -> Array:
        return self.between(np.zeros((len(a), 1)), b - a)[0]

    def among(self, groups: Array) -> Array:
        d, size, count = groups.shape
        groups = self.rotated(groups.reshape(d, -1)).reshape(d, size, count)
        product = self._product(lambda factor: factor.squared_among(groups))
        return product.reshape(math.comb(size, 2), count)

    def diagonal(self, points: Array) -> Array:
        variances = np.empty(points.shape[1])
        variances.fill(self._profiles[0].origin)
        return variances

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        a, along_a, b, along_b = map(self.rotated, (a, along_a, b, along_b))
        factors = (factor.derivatives(a, b, (along_a, along_b)) for factor in self.factors)
        return reduce(operator.mul, factors)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        wanted = [name for name, full in self._names.items() if adjoint.wants(full)]
        if not wanted:
            return {}
        if self._polynomial and adjoint.is_symmetric and wanted == ["range"]:
            rate, linear, square = self._polynomial
            slopes = pairs.product_slopes(
                self.rotated(adjoint.a), adjoint.packed, rate / self._ranges, linear, square
            )
            return self.named({"range": slopes / self._ranges})
        by_factor = list(self._factor_gradients(adjoint))
        return self.named({name: np.hstack([one[name] for one in by_factor]) for name in wanted})

    def point_gradient(self, adjoint: Adjoint) -> Array:
        points, is_product = self.rotated(adjoint.a), len(self._profiles) > 1
        packed = adjoint.packed * self.within(adjoint.a) if is_product else adjoint.packed
        found = np.vstack(
            [one.point_gradient(points, packed, holds_factor=is_product) for one in self.factors]
        )
        if self._axes is not None:
            found[: len(self._axes)] = self._axes.T @ found[: len(self._axes)]
        return found

    def named(self, gradient: Gradient) -> Gradient:
        """A factor's gradient, under the parameters' full names."""
        return {self._names[name]: self._entries(name, own) for name, own in gradient.items()}

    def wanted_shapes(self, adjoint: Adjoint) -> list[str]:
        """The profile's own parameters whose gradient is wanted."""
        wanted = [name for name, full in self._names.items() if adjoint.wants(full)]
        return [name for name in wanted if name != "range" and name not in ANGLES]

    @property
    def turns(self) -> dict[str, Array]:
        """How the principal axes move with each angle that the kernel has."""
        turns = {} if self._axes is None else rotation.turns(self._axes, self._roll)
        return {name: turn for name, turn in turns.items() if name in self._names}

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        return self._fourier_features(tails, rng).apart

    def draw(self, count: int, rng: np.random.Generator) -> FourierFeatures:
        tails, variances = tail_levels(count, self.spectra, rng)
        features = self._fourier_features(tails, rng)
        # A Rayleigh amplitude and a uniform phase make each feature a Gaussian process.
        return replace(
            features, amplitudes=features.amplitudes * rng.rayleigh(np.sqrt(variances / 2))
        )

    @property
    def factors(self) -> list[Factor]:
        """Made on demand: the loops for products need none, and many take long to make."""
        weights = self._ranges**-2.0
        if len(self._profiles) == 1:
            return [Factor(self._profiles[0], slice(None), weights)]
        return [
            Factor(profile, slice(k, k + 1), weights[k : k + 1])
            for k, profile in enumerate(self._profiles)
        ]

    def _fourier_features(self, tails: Array, rng: np.random.Generator) -> FourierFeatures:
        spectra = [
            factor.profile.spectrum(tail, factor.weights.size, rng)
            for factor, tail in zip(self.factors, tails, strict=False)
        ]
        angular = np.hstack([frequencies for frequencies, _ in spectra]) / self._ranges
        if self._axes is not None:
            angular[:, : len(self._axes)] @= self._axes
        return FourierFeatures.unit(angular, rng, np.prod([sds for _, sds in spectra], axis=0))

    def _product(self, squared: Callable[[Factor], Array]) -> Array:
        first, *others = self.factors
        product = first.profile.correlate(squared(first))
        for factor in others:
            product *= factor.profile.correlate(squared(factor))
        return product

    def _factor_gradients(self, adjoint: Adjoint) -> Iterator[Gradient]:
        shapes = self.wanted_shapes(adjoint)
        turns = {k: turn for k, turn in self.turns.items() if adjoint.wants(self._names[k])}
        is_product, a = len(self._profiles) > 1, self.rotated(adjoint.a)
        if adjoint.is_symmetric:
            packed = adjoint.packed * self.within(adjoint.a) if is_product else adjoint.packed
            for factor in self.factors:
                yield factor.gradient_within(a, packed, shapes, turns, holds_factor=is_product)
            return
        b, directions = self.rotated(adjoint.b), adjoint.directions
        if directions is not None:
            directions = self.rotated(directions[0]), self.rotated(directions[1])
        adjoint = replace(adjoint, a=a, b=b, directions=directions)
        if not is_product:
            yield self.factors[0].gradient(adjoint, shapes, turns)
            return
        values = [factor.derivatives(a, b, directions) for factor in self.factors]
        for factor, own in zip(self.factors, adjoint.of_factors(values), strict=True):
            yield factor.gradient(own, shapes, turns)

    def _entries(self, name: str, slopes: Array) -> Array:
        """A parameter that the axes share collects all their slopes."""
        return slopes if name in self._vectors else slopes.sum(keepdims=True)

    def rotated(self, points: Array) -> Array:
        if self._axes is None:
            return points
        count = len(self._axes)
        turned = (self._axes[:, :, None] * points[:count]).sum(axis=1)
        return np.vstack([turned, points[count:]])
