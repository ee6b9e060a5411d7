"""Covariances made of other covariances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.adjoint import Adjoint, scaled, total
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function, Gradient, slope


class Added(Covariance):
    """Σ weight·part."""

    def __init__(self, parts: Sequence[Covariance], weights: Sequence[float] | None = None):
        self._terms = list(zip(weights or [1.0] * len(parts), parts, strict=True))
        self.spectra = max(part.spectra for part in parts)

    def between(self, a: Array, b: Array) -> Array:
        return self._total(lambda part: part.between(a, b))

    def within(self, points: Array) -> Array:
        return self._total(lambda part: part.within(points))

    def paired(self, a: Array, b: Array) -> Array:
        return self._total(lambda part: part.paired(a, b))

    def among(self, groups: Array) -> Array:
        return self._total(lambda part: part.among(groups))

    def diagonal(self, points: Array) -> Array:
        return self._total(lambda part: part.diagonal(points))

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        first, *others = (
            part.derivatives(a, along_a, b, along_b) * Derivatives(np.array(weight))
            for weight, part in self._terms
        )
        return sum(others, first)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        return total(scaled(part.gradient(adjoint), weight) for weight, part in self._terms)

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        terms = [(weight**0.5, part.random_features(tails, rng)) for weight, part in self._terms]
        return lambda points: np.sum([root * features(points) for root, features in terms], axis=0)

    def _total(self, values: Callable[[Covariance], Array]) -> Array:
        found, *others = (weight * values(part) for weight, part in self._terms)
        for other in others:
            found += other
        return found


class Multiplied(Covariance):
    def __init__(self, first: Covariance, second: Covariance):
        self._first, self._second = first, second
        self.spectra = first.spectra + second.spectra

    def between(self, a: Array, b: Array) -> Array:
        return self._first.between(a, b) * self._second.between(a, b)

    def within(self, points: Array) -> Array:
        return self._first.within(points) * self._second.within(points)

    def paired(self, a: Array, b: Array) -> Array:
        return self._first.paired(a, b) * self._second.paired(a, b)

    def among(self, groups: Array) -> Array:
        return self._first.among(groups) * self._second.among(groups)

    def diagonal(self, points: Array) -> Array:
        return self._first.diagonal(points) * self._second.diagonal(points)

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        return self._first.derivatives(a, along_a, b, along_b) * self._second.derivatives(
            a, along_a, b, along_b
        )

    def gradient(self, adjoint: Adjoint) -> Gradient:
        factors = self._factors()
        adjoints = adjoint.of_factors([adjoint.evaluate(factor) for factor in factors])
        return total(factor.gradient(own) for factor, own in zip(factors, adjoints, strict=True))

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        first = self._first.random_features(tails, rng)
        second = self._second.random_features(np.roll(tails, -self._first.spectra, axis=0), rng)
        return lambda points: first(points) * second(points)

    def _factors(self) -> list[Covariance]:
        """Those of nested products too, so that each is evaluated once."""
        factors = []
        for part in self._first, self._second:
            factors += part._factors() if isinstance(part, Multiplied) else [part]
        return factors


@dataclass
class Mapped(Covariance):
    """k(f(a), f(b)). `spans` are those of the points before the map."""

    inner: Covariance
    function: Function
    spans: Array

    def __post_init__(self) -> None:
        self.spectra = self.inner.spectra
        self.has_fixed_variance = self.inner.has_fixed_variance

    def between(self, a: Array, b: Array) -> Array:
        return self.inner.between(self.function(a), self.function(b))

    def within(self, points: Array) -> Array:
        return self.inner.within(self.function(points))

    def paired(self, a: Array, b: Array) -> Array:
        return self.inner.paired(self.function(a), self.function(b))

    def among(self, groups: Array) -> Array:
        mapped = self.function(groups.reshape(len(groups), -1))
        return self.inner.among(np.ascontiguousarray(mapped).reshape(-1, *groups.shape[1:]))

    def diagonal(self, points: Array) -> Array:
        return self.inner.diagonal(self.function(points))

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        return self.inner.derivatives(*self._carried(a, along_a), *self._carried(b, along_b))

    def gradient(self, adjoint: Adjoint) -> Gradient:
        return self.inner.gradient(adjoint.mapped(self.function, self.function, self.spans))

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        features = self.inner.random_features(tails, rng)
        return lambda points: features(self.function(points))

    def draw(self, count: int, rng: np.random.Generator) -> Function:
        path = self.inner.draw(count, rng)
        return lambda points: path(self.function(points))

    def _carried(self, points: Array, directions: Array) -> tuple[Array, Array]:
        return self.function(points), slope(self.function, points, directions, self.spans)


@dataclass
class Symmetrised(Covariance):
    """The covariance of Σ f(g(x))/√m over m maps g, which is invariant if they form a group."""

    inner: Covariance
    maps: Sequence[Function]
    spans: Array

    def __post_init__(self) -> None:
        self.spectra = self.inner.spectra

    def between(self, a: Array, b: Array) -> Array:
        right, found = [g(b) for g in self.maps], np.zeros((a.shape[1], b.shape[1]))
        for left in (g(a) for g in self.maps):
            found += sum(self.inner.between(left, image) for image in right)
        return found / len(self.maps)

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        left, right = (
            [(g(points), slope(g, points, directions, self.spans)) for g in self.maps]
            for points, directions in ((a, along_a), (b, along_b))
        )
        terms = (self.inner.derivatives(*one, *other) for one in left for other in right)
        return sum(terms, Derivatives(np.array(0.0))) * Derivatives(np.array(1 / len(self.maps)))

    def gradient(self, adjoint: Adjoint) -> Gradient:
        adjoints = (adjoint.mapped(g, h, self.spans) for g in self.maps for h in self.maps)
        return scaled(total(map(self.inner.gradient, adjoints)), 1 / len(self.maps))

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        features, root = self.inner.random_features(tails, rng), len(self.maps) ** 0.5
        return lambda points: np.sum([features(g(points)) for g in self.maps], axis=0) / root
