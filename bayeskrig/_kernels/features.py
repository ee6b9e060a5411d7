"""Covariances of finite rank: of basis functions, and of codes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._kernels import compiled
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function, Gradient, slope
from bayeskrig._kernels.fourier import FourierFeatures

# From the derivatives of f in a small matrix to those in the parameters that make it.
Chain: TypeAlias = Callable[[Array], Gradient]


@dataclass
class Features(Covariance):
    """φ(a)'·matrix·φ(b). Only the identity, which is the default, gives features."""

    function: Function
    spans: Array
    matrix: Array | None = None
    chain: Chain | None = None

    def between(self, a: Array, b: Array) -> Array:
        return self.function(a).T @ self._weighted(self.function(b))

    def diagonal(self, points: Array) -> Array:
        values = self.function(points)
        return np.einsum("ij,ij->j", values, self._weighted(values))

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        left = self.function(a), slope(self.function, a, along_a, self.spans)
        right = self.function(b), slope(self.function, b, along_b, self.spans)
        return Derivatives(*(one.T @ self._weighted(other) for other in right for one in left))

    def gradient(self, adjoint: Adjoint) -> Gradient:
        return self.chain(adjoint.of_matrix(self.function, self.spans)) if self.chain else {}

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        # Kept as a seed, as a thousand paths would otherwise hold gigabytes of coefficients.
        seed, count = rng.integers(2**63), tails.shape[1]

        def features(points: Array) -> Array:
            values = self.function(points)
            return np.random.default_rng(seed).standard_normal((count, len(values))) @ values

        return features

    def _weighted(self, values: Array) -> Array:
        return values if self.matrix is None else self.matrix @ values


@dataclass
class LookupTable(Covariance):
    """An entry of root·root', chosen by the whole numbers on one `axis` of the points."""

    root: Array
    axis: int
    chain: Chain

    def __post_init__(self) -> None:
        self._matrix = self.root @ self.root.T

    def between(self, a: Array, b: Array) -> Array:
        return self._matrix[:, self._codes(b)][self._codes(a)]

    def within(self, points: Array) -> Array:
        packed = np.empty(math.comb(points.shape[1], 2))
        compiled.look_up_within(self._codes(points), self._matrix, packed)
        return packed

    def diagonal(self, points: Array) -> Array:
        return self._matrix.diagonal()[self._codes(points)]

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        return Derivatives(self.between(a, b))

    def gradient(self, adjoint: Adjoint) -> Gradient:
        rows, columns = self._codes(adjoint.a), self._codes(adjoint.b)
        weights = np.ascontiguousarray(adjoint.weights.value)
        return self.chain(compiled.sum_by_codes(rows, columns, weights, len(self.root)))

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        values = rng.choice([-1.0, 1.0], (tails.shape[1], self.root.shape[1])) @ self.root.T
        # Indexing would lay the result out by columns, which makes a product with it slow.
        return lambda points: values.take(self._codes(points), axis=1)

    def _codes(self, points: Array) -> Indices:
        return points[self.axis].astype(np.intp)


@dataclass
class White(Covariance):
    """1 between points with the same whole number on one `axis`. A negative one has no variance."""

    axis: int

    def between(self, a: Array, b: Array) -> Array:
        return (np.where(a[self.axis] < 0, np.nan, a[self.axis])[:, None] == b[self.axis]) * 1.0

    def diagonal(self, points: Array) -> Array:
        return (points[self.axis] >= 0) * 1.0

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        return Derivatives(self.between(a, b))

    def gradient(self, adjoint: Adjoint) -> Gradient:
        return {}

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        features = FourierFeatures.unit(rng.uniform(0, 2 * np.pi, (tails.shape[1], 1)), rng)
        return lambda points: features.apart(points[[self.axis]]) * self.diagonal(points)


def exponents(d: int, degree: int) -> Indices:
    """A row for each monomial in d variables up to this degree, the constant first."""
    choices = combinations_with_replacement(range(d + 1), degree)
    return np.array([np.bincount(np.array(c, dtype=int), minlength=d + 1)[1:] for c in choices])


def monomials(points: Array, powers: Indices) -> Array:
    values = np.ones((len(powers), points.shape[1]))
    for row, axis in zip(*np.nonzero(powers), strict=True):
        values[row] *= points[axis] ** powers[row, axis]
    return values
