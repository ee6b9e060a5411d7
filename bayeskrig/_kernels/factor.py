"""One factor of a stationary kernel: a profile of the scaled distance over some of the axes.

Points and directions here are already turned to the kernel's principal axes.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._kernels import compiled, pairs
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.covariance import Derivatives, Function, Gradient
from bayeskrig._kernels.radial_profiles import RadialProfile


@dataclass
class Factor:
    """ρ(u²), where u² = Σ weights·Δ² over these `axes`. The weights are 1/range²."""

    profile: RadialProfile
    axes: slice
    weights: Array

    def squared_within(self, points: Array) -> Array:
        own = points[self.axes]
        return pairs.squared_distances(own, own, True, self.weights)

    def squared_between(self, a: Array, b: Array) -> Array:
        return pairs.squared_distances(a[self.axes], b[self.axes], False, self.weights)

    def squared_among(self, groups: Array) -> Array:
        out = np.empty((math.comb(groups.shape[1], 2), groups.shape[2]))
        compiled.distances_among(groups[self.axes], self.weights, out)
        return out.ravel()

    def derivatives(
        self, a: Array, b: Array, directions: tuple[Array, Array] | None
    ) -> Derivatives:
        shape, squared = (a.shape[1], b.shape[1]), self.squared_between(a, b)
        value = self.profile.correlate(squared.copy()).reshape(shape)
        if directions is None or not self._is_crossed(directions):
            return Derivatives(value)
        left, right, both = self._half_slopes(a, b, directions, squared)
        np.maximum(squared, compiled.LEAST_SQUARE, out=squared)
        curvature = 4 * self.profile.curvature(squared).reshape(shape)
        slope = 2 * self.profile.slope(squared).reshape(shape)
        both = curvature * left * right + slope * both
        return Derivatives(value, slope * left, slope * right, both)

    def squared_derivatives(
        self, a: Array, along_a: Array, b: Array, along_b: Array
    ) -> Derivatives:
        """Those of u² itself."""
        squared = self.squared_between(a, b)
        halves = self._half_slopes(a, b, (along_a, along_b), squared)
        return Derivatives(squared.reshape(a.shape[1], b.shape[1]), *(2 * one for one in halves))

    def gradient_within(
        self,
        points: Array,
        packed: Array,
        shapes: Collection[str],
        turns: Mapping[str, Array],
        *,
        holds_factor: bool,
    ) -> Gradient:
        """`gradient` for symmetric weights, at half the cost.

        With `holds_factor` the `packed` weights have been multiplied by this factor too.
        """
        gradient = {name: np.zeros(1) for name in shapes}
        # A cacheful at a time, each u² gives way to the derivative of f in it.
        by_squared = self.squared_within(points)
        for part in chunks(packed.size, 1):
            squared, weights = by_squared[part], packed[part]
            if holds_factor:
                weights = self._divided(weights, squared)
            by_value = compiled.apart_only(weights, squared)
            for name in shapes:
                gradient[name] += by_value @ self.profile.shape_slope(name, squared, 0)
            np.multiply(by_value, self.profile.slope(squared), out=squared)

        def by_weights(project: Function) -> Array:
            projected = project(points)
            return pairs.weighted_squares(projected, projected, True, by_squared)

        return gradient | self.by_metric(by_weights, len(points), turns)

    def point_gradient(self, points: Array, packed: Array, *, holds_factor: bool) -> Array:
        """The gradient in the points' coordinates on these axes, as `gradient_within` has it."""
        squared = self.squared_within(points)
        weights = self._divided(packed, squared) if holds_factor else packed
        by_squared = compiled.apart_only(weights, squared) * self.profile.slope(squared)
        return 2 * self.weights[:, None] * pairs.pulls(points[self.axes], by_squared)

    def gradient(
        self, adjoint: Adjoint, shapes: Collection[str], turns: Mapping[str, Array]
    ) -> Gradient:
        """The gradient in the ranges, in these `shapes`, and in the angles that have `turns`."""
        a, b, directions, w = adjoint.a, adjoint.b, adjoint.directions, adjoint.weights
        squared, shape = self.squared_between(a, b), w.value.shape
        by_slopes = []
        if directions is not None and self._is_crossed(directions):
            left, right, both = self._half_slopes(a, b, directions, squared)
            by_slope = 2 * (w.left * left + w.right * right + w.both * both)
            by_slopes = [by_slope.ravel(), (4 * w.both * left * right).ravel()]
        apart = squared > 0
        # The derivatives of f in ρ, ρ' and ρ''. A change of u² moves each by the next.
        by_orders = [compiled.apart_only(w.value.ravel(), squared), *by_slopes]
        rates = [self.profile.derivative(squared, k + 1) for k in range(len(by_orders))]
        by_squared = apart * sum(map(np.multiply, by_orders, rates))

        def by_weights(project: Function) -> Array:
            return pairs.weighted_squares(project(a), project(b), False, by_squared)

        gradient = self._by_shapes(squared, by_orders, shapes)
        if directions is None or not by_slopes:
            return gradient | self.by_metric(by_weights, len(a), turns)
        slope, curvature = 2 * rates[0].reshape(shape), 4 * rates[1].reshape(shape)
        by_left = slope * w.left + curvature * right * w.both
        by_right = slope * w.right + curvature * left * w.both
        by_both = slope * w.both

        def with_directions(project: Function) -> Array:
            x, y, u, v = map(project, (a, b, *directions))
            at_a = u * (x * by_left.sum(axis=1) - y @ by_left.T - v @ by_both.T)
            at_b = v * (y * by_right.sum(axis=0) - x @ by_right)
            return by_weights(project) + at_a.sum(axis=1) + at_b.sum(axis=1)

        return gradient | self.by_metric(with_directions, len(a), turns)

    def _divided(self, weights: Array, squared: Array) -> Array:
        own = self.profile.correlate(squared.copy())
        return weights / np.where(np.abs(own) > 1e-200, own, 1e-200)

    def _is_crossed(self, directions: tuple[Array, Array]) -> bool:
        return any(along[self.axes].any() for along in directions)

    def _half_slopes(
        self, a: Array, b: Array, directions: tuple[Array, Array], squared: Array
    ) -> tuple[Array, Array, Array]:
        """Half the derivatives of u² along the directions at a, at b, and at both."""
        a, b, along_a, along_b = (one[self.axes] for one in (a, b, *directions))
        u, v = self.weights[:, None] * along_a, self.weights[:, None] * along_b
        # Where points meet these are 0, not rounding.
        apart = squared.reshape(a.shape[1], b.shape[1]) > 0
        left = ((u * a).sum(axis=0)[:, None] - u.T @ b) * apart
        right = ((v * b).sum(axis=0) - a.T @ v) * apart
        return left, right, -u.T @ along_b

    def _by_shapes(
        self, squared: Array, by_orders: Sequence[Array], shapes: Collection[str]
    ) -> Gradient:
        gradient = {name: np.zeros(1) for name in shapes}
        for name in shapes:
            for order, weights in enumerate(by_orders):
                gradient[name] += weights @ self.profile.shape_slope(name, squared, order)
        return gradient

    def by_metric(
        self, by_weights: Callable[[Function], Array], d: int, turns: Mapping[str, Array]
    ) -> Gradient:
        """`by_weights` takes a linear map to some axes, and gives ∂f/∂weight for each of them."""
        by_own = by_weights(lambda points: points[self.axes])
        gradient = {"range": -2 * self.weights**1.5 * by_own}
        for name, turn in turns.items():
            own = np.eye(d)[self.axes]
            moves = own[:, : len(turn)] @ turn @ np.eye(len(turn), d)
            rows = moves.any(axis=1)
            # It is quadratic in each row, so this difference is exact.
            ahead, behind = (
                by_weights(partial(np.matmul, own[rows] + side * moves[rows])) for side in (1, -1)
            )
            gradient[name] = np.radians([self.weights[rows] @ (ahead - behind) / 2])
        return gradient
