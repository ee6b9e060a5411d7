"""What is observed or wanted of a field: values, derivatives and averages. All are linear in it.

Each kind knows its own covariances, so the solver needs no case for any of them.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from bayeskrig._base.arrays import Array, Indices, Mask, chunks
from bayeskrig._kernels import compiled
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.covariance import (
    Covariance,
    Derivatives,
    Function,
    Gradient,
    diagonal_of,
    slope,
)

_NODES_AT_ONCE = 128


@dataclass(frozen=True)
class Points:
    """Values at points or, where a direction is not 0, derivatives along it.

    All the arrays have a column per point. `basis` holds the same functionals of the trend's terms.
    If the model has a given mean, `mean` takes a draw's number to the same functionals of that.
    Solvers have no use for it, so a part of the points does not keep it.
    """

    coordinates: Array
    basis: Array
    directions: Array | None = None
    mean: Callable[[int], Array] | None = None

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        has_slopes = any(part.directions is not None for part in parts)
        return cls(
            np.hstack([part.coordinates for part in parts]),
            np.hstack([part.basis for part in parts]),
            np.hstack([part._directions for part in parts]) if has_slopes else None,
        )

    def __len__(self) -> int:
        return self.coordinates.shape[1]

    def __getitem__(self, rows: slice | Mask | Indices) -> "Points":
        directions = None if self.directions is None else self.directions[:, rows]
        coordinates = np.ascontiguousarray(self.coordinates[:, rows])
        return Points(coordinates, self.basis[:, rows], directions)

    def tuples(self) -> list[tuple[float, ...]]:
        return list(zip(*self.coordinates.tolist(), *self.basis.tolist(), strict=True))

    def without_trend(self) -> Self:
        return replace(self, basis=self.basis[:0])

    def given_mean(self, draw: int) -> Array:
        assert self.mean
        return self.mean(draw)

    @property
    def are_values(self) -> Mask:
        return np.count_nonzero(self._directions, axis=0) == 0

    def cross(self, kernel: Covariance, other: "Points") -> Array:
        """A new matrix of covariances, with a row for each of these."""
        if self.directions is None and other.directions is None:
            return kernel.between(self.coordinates, other.coordinates)
        derivatives = kernel.derivatives(
            self.coordinates, self._directions, other.coordinates, other._directions
        )
        here, there = self.are_values[:, None], other.are_values
        matrix = (
            here * (there * derivatives.value + derivatives.right)
            + there * derivatives.left
            + derivatives.both
        )
        return np.ascontiguousarray(matrix)

    def covariance(self, kernel: Covariance) -> Array:
        return self.cross(kernel, self)

    def variances(self, kernel: Covariance) -> Array:
        if self.directions is None:
            return kernel.diagonal(self.coordinates)
        return diagonal_of(lambda part: self[part].covariance(kernel), len(self))

    def packed(self, kernel: Covariance) -> tuple[Array, Array]:
        """The covariance of each pair, and the variances."""
        if self.directions is None:
            return kernel.within(self.coordinates), kernel.diagonal(self.coordinates)
        matrix, packed = self.covariance(kernel), np.empty(math.comb(len(self), 2))
        compiled.pack(matrix, 1.0, packed)
        return packed, matrix.diagonal().copy()

    def contract(
        self, kernel: Covariance, sensitivity: Array, wanted: Collection[str] | None = None
    ) -> Gradient:
        """The gradient of f in the kernel's parameters, given its derivatives in `covariance`."""
        points, directions = self.coordinates, self.directions
        if directions is None:
            adjoint = Adjoint(
                points, points, Derivatives(sensitivity), is_symmetric=True, wanted=wanted
            )
            return kernel.gradient(adjoint)
        here, there = self.are_values[:, None], self.are_values
        left, right = there * sensitivity, here * sensitivity
        weights = Derivatives(value=here * left, left=left, right=right, both=sensitivity)
        return kernel.gradient(
            Adjoint(points, points, weights, (directions, directions), wanted=wanted)
        )

    def of(self, function: Function, spans: Array) -> Array:
        """These functionals of a function, which varies over about these spans."""
        if self.directions is None:
            return function(self.coordinates)
        slopes = slope(function, self.coordinates, self.directions, spans)
        return self.are_values * function(self.coordinates) + slopes

    @property
    def _directions(self) -> Array:
        return np.zeros(self.coordinates.shape) if self.directions is None else self.directions


@dataclass(frozen=True)
class Blocks:
    """Weighted sums of `nodes`. Those of block k run from `edges[k]` to `edges[k + 1]`."""

    nodes: Points
    weights: Array
    edges: Indices

    def __len__(self) -> int:
        return self.edges.size - 1

    def __getitem__(self, blocks: slice) -> "Blocks":
        start, stop, _ = blocks.indices(len(self))
        own = slice(self.edges[start], self.edges[stop])
        return Blocks(self.nodes[own], self.weights[own], self.edges[start : stop + 1] - own.start)

    def without_trend(self) -> Self:
        return replace(self, nodes=self.nodes.without_trend())

    def given_mean(self, draw: int) -> Array:
        return self.matrix @ self.nodes.given_mean(draw)

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """From the nodes to the blocks."""
        blocks = np.repeat(np.arange(len(self)), np.diff(self.edges))
        return sparse.csc_array((self.weights, (blocks, np.arange(blocks.size))))

    @cached_property
    def basis(self) -> Array:
        return np.add.reduceat(self.nodes.basis * self.weights, self.edges[:-1], axis=1)

    def cross(self, kernel: Covariance, other: Points) -> Array:
        total = np.zeros((len(self), len(other)))
        for part in chunks(len(self.nodes), len(other)):
            total += self.matrix[:, part] @ self.nodes[part].cross(kernel, other)
        return total

    def covariance(self, kernel: Covariance) -> Array:
        total = np.zeros((len(self), len(self)))
        for part in chunks(len(self.nodes), len(self.nodes)):
            total += self.matrix[:, part] @ self.cross(kernel, self.nodes[part]).T
        return total

    def variances(self, kernel: Covariance) -> Array:
        return np.concatenate([group._block_variances(kernel) for group in self._groups()])

    def _groups(self) -> Iterator["Blocks"]:
        step = max(_NODES_AT_ONCE // np.diff(self.edges).max(), 1)
        return (self[start : start + step] for start in range(0, len(self), step))

    def _block_variances(self, kernel: Covariance) -> Array:
        """Each block's variance, without the cost of sparse matrices."""
        starts, sums = self.edges[:-1], np.empty(len(self.nodes))
        blocks = np.repeat(np.arange(len(self)), np.diff(self.edges))
        for part in chunks(len(self.nodes), len(self.nodes)):
            pairs = self.nodes[part].cross(kernel, self.nodes) * self.weights
            sums[part] = np.add.reduceat(pairs, starts, axis=1)[np.arange(len(pairs)), blocks[part]]
        return np.add.reduceat(sums * self.weights, starts)


Functionals: TypeAlias = Points | Blocks
