"""Covariances whose variance, or whose range, changes over the domain."""

import math

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels import compiled
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.correlation import Correlation
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function, Gradient
from bayeskrig._kernels.features import Features
from bayeskrig._kernels.fourier import FourierFeatures
from bayeskrig._kernels.kernel_inputs import Variation
from bayeskrig._kernels.pairs import weighted_squares
from bayeskrig._numerics.jit import compiled as jit

# A path's waves are drawn for ranges that are about this far apart, in the logarithm, on one axis.
_RUNG = 0.5


class Scaled(Covariance):
    """sd(a)·sd(b)·k(a, b), where the variance follows a `variation` with these `coefficients`."""

    def __init__(
        self, inner: Covariance, variation: Variation, coefficients: Array, name: str, spans: Array
    ):
        self._inner, self._variation, self._coefficients = inner, variation, coefficients
        self._name, self._spans, self.spectra = name, spans, inner.spectra

    def between(self, a: Array, b: Array) -> Array:
        matrix = self._inner.between(a, b)
        matrix *= self._sds(a)[:, None]
        matrix *= self._sds(b)
        return matrix

    def within(self, points: Array) -> Array:
        packed = self._inner.within(points)
        compiled.scale_within(self._sds(points), packed)
        return packed

    def paired(self, a: Array, b: Array) -> Array:
        return self._sds(a) * self._sds(b) * self._inner.paired(a, b)

    def among(self, groups: Array) -> Array:
        sds = self._sds(groups.reshape(len(groups), -1)).reshape(groups.shape[1:])
        later, earlier = np.tril_indices(len(sds), -1)
        return sds[later] * sds[earlier] * self._inner.among(groups)

    def diagonal(self, points: Array) -> Array:
        return self._sds(points) ** 2 * self._inner.diagonal(points)

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        arguments = a, along_a, b, along_b
        return self._products.derivatives(*arguments) * self._inner.derivatives(*arguments)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        gradient = self._inner.gradient(adjoint.times(adjoint.evaluate(self._products)))
        if adjoint.wants(self._name):
            by_products = adjoint.times(adjoint.evaluate(self._inner))
            matrix = by_products.of_matrix(self._sds_and_slopes, self._spans)
            gradient[self._name] = matrix[0, 1:] + matrix[1:, 0]
        return gradient

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        features = self._inner.random_features(tails, rng)
        return lambda points: self._sds(points) * features(points)

    def draw(self, count: int, rng: np.random.Generator) -> Function:
        path = self._inner.draw(count, rng)
        return lambda points: self._sds(points) * path(points)

    @property
    def _products(self) -> Covariance:
        return Features(lambda points: self._sds(points)[None], self._spans)

    def _sds(self, points: Array) -> Array:
        return np.exp(self._variation.logs(self._coefficients, points) / 2)

    def _sds_and_slopes(self, points: Array) -> Array:
        """The sd, and below it its derivative in each coefficient."""
        terms = self._variation.terms(points)
        return self._sds(points) * np.vstack([np.ones(points.shape[1]), terms / 2])


class LocalRanges(Covariance):
    """Paciorek and Schervish's correlation, in which all the ranges are m(x) times the typical.

    It is (2·m(a)·m(b)/s)^(d/2)·ρ(2u²/s), with s = m(a)² + m(b)². Points have the d axes that the
    `stationary` correlation sees, and then those of the `variation`.
    """

    has_fixed_variance = True
    spectra = 1

    def __init__(
        self,
        stationary: Correlation,
        variation: Variation,
        coefficients: Array,
        name: str,
        sites: Array,
    ):
        self._stationary, self._variation, self._coefficients = stationary, variation, coefficients
        self._name, self._sites = name, sites
        (self._factor,) = stationary.factors
        self._d = self._factor.weights.size

    def between(self, a: Array, b: Array) -> Array:
        squared = self._factor.squared_between(self._axes(a), self._axes(b))
        ranges = self._ranges(a)[:, None], self._ranges(b)
        return self._correlate(squared.reshape(a.shape[1], b.shape[1]), *ranges)

    def within(self, points: Array) -> Array:
        squared = self._factor.squared_within(self._axes(points))
        overlaps = _overlaps_within(self._ranges(points), self._d, squared)
        return overlaps * self._factor.profile.correlate(squared)

    def paired(self, a: Array, b: Array) -> Array:
        squared = self._factor.weights @ np.square(self._axes(a) - self._axes(b))
        return self._correlate(squared, self._ranges(a), self._ranges(b))

    def among(self, groups: Array) -> Array:
        points, shape = groups.reshape(len(groups), -1), groups.shape[1:]
        squared = self._factor.squared_among(self._axes(points).reshape(-1, *shape))
        ranges = self._ranges(points).reshape(shape)
        later, earlier = np.tril_indices(len(ranges), -1)
        return self._correlate(squared.reshape(-1, shape[1]), ranges[later], ranges[earlier])

    def diagonal(self, points: Array) -> Array:
        return np.ones(points.shape[1])

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        here, there, profile = self._ranges(a)[:, None], self._ranges(b), self._factor.profile
        shrinks, half = 2 / (here**2 + there**2), self._d / 2
        # The slopes of log m at either end, and from those the derivatives of log(2/s).
        at_a, at_b = (self._coefficients @ self._variation.terms(one) for one in (along_a, along_b))
        left, right = -shrinks * here**2 * at_a[:, None], -shrinks * there**2 * at_b
        overlap = _exponential(
            np.sqrt(here * there * shrinks) ** self._d,
            half * (at_a[:, None] + left),
            half * (at_b + right),
            half * left * right,
        )
        distances = self._factor.squared_derivatives(*map(self._axes, (a, along_a, b, along_b)))
        spread = distances * _exponential(shrinks, left, right, left * right)
        squared = np.maximum(spread.value.ravel(), compiled.LEAST_SQUARE)
        curvature, slope, value = (
            profile.derivative(squared, order).reshape(shrinks.shape) for order in (2, 1, 0)
        )
        both = curvature * spread.left * spread.right + slope * spread.both
        return overlap * Derivatives(value, slope * spread.left, slope * spread.right, both)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        a, b, profile = self._axes(adjoint.a), self._axes(adjoint.b), self._factor.profile
        here, there = self._ranges(adjoint.a)[:, None], self._ranges(adjoint.b)
        shrinks = 2 / (here**2 + there**2)
        weights = adjoint.weights.value * np.sqrt(here * there * shrinks) ** self._d
        squared = self._factor.squared_between(a, b) * shrinks.ravel()
        by_value = compiled.apart_only(weights.ravel(), squared)
        shapes = self._stationary.wanted_shapes(adjoint)
        own = {
            name: np.array([by_value @ profile.shape_slope(name, squared, 0)]) for name in shapes
        }
        by_squared = (by_value * profile.slope(squared)).reshape(weights.shape)
        by_stationary = (by_squared * shrinks).ravel()
        own |= self._factor.by_metric(
            lambda project: weighted_squares(project(a), project(b), False, by_stationary),
            self._d,
            self._stationary.turns,
        )
        gradient = self._stationary.named(own)
        if adjoint.wants(self._name):
            # In log m at either end, the overlap has the slope d/2·(1 - share), and 2u²/s has
            # -share times itself, where `share` is 2m²/s.
            by_spread = by_squared * squared.reshape(weights.shape)
            by_overlap = self._d / 2 * weights * profile.correlate(squared).reshape(weights.shape)
            at_a, at_b = (
                by_overlap - (by_overlap + by_spread) * shrinks * ranges**2
                for ranges in (here, there)
            )
            terms = self._variation.terms
            slopes = terms(adjoint.a) @ at_a.sum(axis=1) + terms(adjoint.b) @ at_b.sum(axis=0)
            gradient[self._name] = slopes
        return gradient

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        """The profile is a mixture of Gaussian ones. For each of those, the covariance is the
        integral of √(S_a·S_b)·cos(ω·h), where S is the spectrum for the ranges at a point. So
        waves are drawn for a ladder of ranges, and weighted to the spectrum at each point.
        """
        d, count = self._d, tails.shape[1]
        logs = self._variation.logs(self._coefficients, self._sites)
        step = _RUNG / math.sqrt(d)
        rungs = np.exp(np.arange(logs.min() - step, logs.max() + step, step))
        chosen = rng.choice(rungs, count)
        standard, _ = self._factor.profile.spectrum(tails[0], d, rng)
        halves = self._factor.profile.gaussian_squares(standard, rng) / (2 * chosen**2)
        frequencies = standard * np.sqrt(self._factor.weights) / chosen[:, None]
        waves = FourierFeatures.unit(frequencies, rng)

        def log_spectrum(ranges: Array) -> Array:
            return d * np.log(ranges) - np.outer(halves, ranges**2)

        drawn_from = np.logaddexp.reduce(log_spectrum(rungs), axis=1) - math.log(rungs.size)

        def features(points: Array) -> Array:
            log_weights = log_spectrum(self._ranges(points)) - drawn_from[:, None]
            return np.exp(log_weights / 2) * waves.apart(self._axes(points))

        return features

    def _axes(self, points: Array) -> Array:
        return self._stationary.rotated(points[: self._d])

    def _ranges(self, points: Array) -> Array:
        return np.exp(self._variation.logs(self._coefficients, points))

    def _correlate(self, squared: Array, here: Array, there: Array) -> Array:
        shrinks = 2 / (here**2 + there**2)
        values = self._factor.profile.correlate((squared * shrinks).ravel())
        return values.reshape(squared.shape) * np.sqrt(here * there * shrinks) ** self._d


def _exponential(value: Array, left: Array, right: Array, both: Array) -> Derivatives:
    """From a value, and the derivatives of its logarithm."""
    return Derivatives(value, value * left, value * right, value * (both + left * right))


@jit
def _overlaps_within(ranges: Array, d: int, squared: Array) -> Array:
    """(2·m(a)·m(b)/s)^(d/2) for each packed pair, whose u² becomes 2u²/s."""
    overlaps, roots, start = np.ones(squared.size), np.empty(squared.size), 0
    for j in range(ranges.size):
        others, own = ranges[j + 1 :], ranges[j]
        row, root = squared[start:], roots[start:]
        for i in range(others.size):
            shrink = 2 / (own * own + others[i] * others[i])
            row[i] *= shrink
            root[i] = math.sqrt(own * others[i] * shrink)
        start += others.size
    for _ in range(d):
        for i in range(roots.size):
            overlaps[i] *= roots[i]
    return overlaps
