"""Gradients in reverse mode: from ∂f/∂K, for some number f, back to a kernel's parameters.

A covariance contracts ∂f/∂K into its own parameters, and hands each of its parts the derivative
of f in that part's matrix. So no ∂K is ever formed for a parameter.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels import compiled
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function, Gradient, slope

# Relative to a parameter. Wide, because a nearly singular K magnifies rounding.
PARAMETER_STEP = 1e-4


@dataclass(frozen=True)
class Adjoint:
    """The derivatives of f in a covariance's values between the points `a` and `b`.

    With `directions` at both sets of points, `weights` also holds the derivatives of f in the
    covariance's own derivatives. `is_symmetric` promises that `b` is `a`, that there are no
    directions, and that the weights are symmetric. `wanted` is None for every parameter.
    """

    a: Array
    b: Array
    weights: Derivatives
    directions: tuple[Array, Array] | None = None
    is_symmetric: bool = False
    wanted: Collection[str] | None = None

    def wants(self, name: str) -> bool:
        return self.wanted is None or name in self.wanted

    @cached_property
    def packed(self) -> Array:
        """Symmetric weights, with one for each pair of points."""
        packed = np.empty(math.comb(self.a.shape[1], 2))
        compiled.pack(self.weights.value, 2.0, packed)
        return packed

    def evaluate(self, covariance: Covariance) -> Derivatives:
        if self.directions is None:
            return Derivatives(covariance.between(self.a, self.b))
        along_a, along_b = self.directions
        return covariance.derivatives(self.a, along_a, self.b, along_b)

    def dot(self, covariance: Covariance) -> float:
        """The change in f as this covariance is added to K."""
        if self.is_symmetric:
            variances = self.weights.value.diagonal() @ covariance.diagonal(self.a)
            return float(self.packed @ covariance.within(self.a) + variances)
        return float(self.times(self.evaluate(covariance)).weights.value.sum())

    def times(self, factor: Derivatives) -> Self:
        """The adjoint of one factor of a product, given the other `factor`."""
        w, k = self.weights, factor
        if self.directions is None:
            return replace(self, weights=Derivatives(w.value * k.value))
        weights = Derivatives(
            value=w.value * k.value + w.left * k.left + w.right * k.right + w.both * k.both,
            left=w.left * k.value + w.both * k.right,
            right=w.right * k.value + w.both * k.left,
            both=w.both * k.value,
        )
        return replace(self, weights=weights)

    def of_factors(self, factors: Sequence[Derivatives]) -> Iterator["Adjoint"]:
        """The adjoint of each factor of a product. Halving the list shares most of the work."""
        if len(factors) == 1:
            yield self
            return
        first, second = factors[: len(factors) // 2], factors[len(factors) // 2 :]
        yield from reduce(Adjoint.times, second, self).of_factors(first)
        yield from reduce(Adjoint.times, first, self).of_factors(second)

    def mapped(self, at_a: Function, at_b: Function, spans: Array) -> Self:
        """The adjoint of k, if K is k(at_a(a), at_b(b))."""
        a = at_a(self.a)
        if self.is_symmetric and at_a is at_b:
            return replace(self, a=a, b=a)
        directions = None
        if self.directions is not None:
            along_a, along_b = self.directions
            directions = slope(at_a, self.a, along_a, spans), slope(at_b, self.b, along_b, spans)
        return replace(self, a=a, b=at_b(self.b), directions=directions, is_symmetric=False)

    def transposed(self) -> Self:
        w = self.weights
        weights = Derivatives(w.value.T, *map(np.transpose, (w.right, w.left, w.both)))
        directions = self.directions and (self.directions[1], self.directions[0])
        return replace(self, a=self.b, b=self.a, weights=weights, directions=directions)

    def projected(self, function: Function, spans: Array, anchors: Array) -> Self:
        """The adjoint of k, if K is function(a)'·k(anchors, b)."""
        w, values = self.weights, function(self.a)
        if self.directions is None:
            weights = Derivatives(values @ w.value)
            return replace(self, a=anchors, weights=weights, is_symmetric=False)
        along_a, along_b = self.directions
        slopes = slope(function, self.a, along_a, spans)
        value = values @ w.value + slopes @ w.left
        right, zeros = values @ w.right + slopes @ w.both, np.zeros(value.shape)
        return replace(
            self,
            a=anchors,
            weights=Derivatives(value, left=zeros, right=right, both=zeros),
            directions=(np.zeros(anchors.shape), along_b),
        )

    def of_matrix(self, function: Function, spans: Array) -> Array:
        """∂f/∂M, if K is function(a)'·M·function(b)."""
        nowhere = self.a[:, :0]
        half = self.transposed().projected(function, spans, nowhere)
        return half.transposed().projected(function, spans, nowhere).weights.value


def total(gradients: Iterable[Gradient]) -> Gradient:
    found: Gradient = {}
    for gradient in gradients:
        for name, values in gradient.items():
            found[name] = found.get(name, 0.0) + values
    return found


def scaled(gradient: Gradient, factor: float) -> Gradient:
    return {name: factor * values for name, values in gradient.items()}


def differences(
    function: Callable[[Mapping[str, Array]], float],
    values: Mapping[str, Array],
    names: Iterable[str],
) -> Gradient:
    """The gradient of a function in some of its `values`, by central differences."""
    gradient = {name: np.empty(values[name].size) for name in names}
    for name, slopes in gradient.items():
        point = values[name]
        steps = PARAMETER_STEP * np.where(point == 0, 1.0, np.abs(point))
        for k, step in enumerate(np.diag(steps)):
            ahead, behind = (function({**values, name: point + side * step}) for side in (1, -1))
            slopes[k] = (ahead - behind) / (2 * steps[k])
    return gradient
