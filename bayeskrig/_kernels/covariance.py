"""What a solver needs of a kernel whose parameters are known.

Points are stored by axis, shape (d, n), and so are the directions of derivatives at them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._kernels import compiled
from bayeskrig._kernels.fourier import tail_levels

if TYPE_CHECKING:
    from bayeskrig._kernels.adjoint import Adjoint

# From points to values, with the points on the last axis.
Function: TypeAlias = Callable[[Array], Array]
# From a parameter's full name to a derivative for each of its entries.
Gradient: TypeAlias = dict[str, Array]

# As a share of the span. Truncation and rounding then both cost about the tenth digit.
STEP = 1e-5
_DIAGONAL_BLOCK = 64


class RoughError(ValueError):
    """The field has no derivative."""

    def __init__(self, kernel: str):
        super().__init__(
            f"A field with {kernel} has no derivative to observe or predict. Use a smooth kernel, "
            "such as Matern(2.5)."
        )


@dataclass(frozen=True)
class Derivatives:
    """k(a, b), and its derivatives along the directions at a, at b, and at both."""

    value: Array
    left: Array | float = 0.0
    right: Array | float = 0.0
    both: Array | float = 0.0

    def __add__(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(
            self.value + other.value,
            self.left + other.left,
            self.right + other.right,
            self.both + other.both,
        )

    def __mul__(self, other: "Derivatives") -> "Derivatives":
        mixed = self.left * other.right + self.right * other.left
        return Derivatives(
            self.value * other.value,
            self.left * other.value + self.value * other.left,
            self.right * other.value + self.value * other.right,
            self.both * other.value + mixed + self.value * other.both,
        )


class Covariance(ABC):
    # How many spectral laws a feature draws from.
    spectra = 0
    # Whether k(x, x) is known to be the same at all values of the parameters.
    has_fixed_variance = False

    @abstractmethod
    def between(self, a: Array, b: Array) -> Array:
        """A new matrix, with a row for each point of `a` and a column for each of `b`."""

    @abstractmethod
    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives: ...

    @abstractmethod
    def gradient(self, adjoint: "Adjoint") -> Gradient:
        """The gradient of f in the wanted parameters, and in any others that cost nothing more."""

    @abstractmethod
    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        """Random functions φ of mean 0 with E φ(a)φ(b) = k(a, b), one per column of `tails`.

        `tails` has at least `spectra` rows. If they are not uniform, the caller weights them back.
        """

    def point_gradient(self, adjoint: "Adjoint") -> Array:
        """The gradient of f in the coordinates of a symmetric adjoint's points.

        Only the covariances that `Stretched` takes need it.
        """
        raise NotImplementedError

    def within(self, points: Array) -> Array:
        """The covariance of each pair of points, packed."""
        packed = np.empty(math.comb(points.shape[1], 2))
        compiled.pack(self.between(points, points), 1.0, packed)
        return packed

    def paired(self, a: Array, b: Array) -> Array:
        """The diagonal of `between`."""
        return diagonal_of(
            lambda part: self.between(*(np.ascontiguousarray(x[:, part]) for x in (a, b))),
            a.shape[1],
        )

    def among(self, groups: Array) -> Array:
        """From (axis, member, group) to (pair, group), for the pairs (i, j < i) row after row."""
        d, size, count = groups.shape
        a, b = (groups[:, members].reshape(d, -1) for members in np.tril_indices(size, -1))
        return self.paired(a, b).reshape(-1, count)

    def diagonal(self, points: Array) -> Array:
        return self.paired(points, points)

    def draw(self, count: int, rng: np.random.Generator) -> Function:
        """A path of the unconditioned field, as a sum of `count` features."""
        tails, variances = tail_levels(count, max(self.spectra, 1), rng)
        features = self.random_features(tails, rng)
        amplitudes = rng.normal(scale=np.sqrt(variances))

        def path(points: Array) -> Array:
            values = np.empty(points.shape[1])
            for part in chunks(values.size, count):
                values[part] = amplitudes @ features(np.ascontiguousarray(points[:, part]))
            return values

        return path


def diagonal_of(block: Callable[[slice], Array], size: int) -> Array:
    """The diagonal of a matrix, from a function that gives square blocks on it."""
    out = np.empty(size)
    for start in range(0, size, _DIAGONAL_BLOCK):
        part = slice(start, start + _DIAGONAL_BLOCK)
        out[part] = block(part).diagonal()
    return out


def slope(function: Function, points: Array, directions: Array, spans: Array) -> Array:
    """The derivative of a function along the direction at each point, by central differences."""
    lengths = np.linalg.norm(directions / spans[:, None], axis=0)
    steps = STEP / np.where(lengths > 0, lengths, 1.0)
    ahead, behind = (function(points + side * steps * directions) for side in (1, -1))
    return (ahead - behind) / (2 * steps)
