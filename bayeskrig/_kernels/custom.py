"""The covariance of a user's own kernel, which is known only by its values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular
from scipy.stats import qmc

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.adjoint import Adjoint, differences
from bayeskrig._kernels.covariance import Covariance, Derivatives, Function, Gradient, RoughError
from bayeskrig._kernels.features import Features
from bayeskrig._kernels.fourier import FourierFeatures
from bayeskrig._kernels.kernel import ParameterNames, Values
from bayeskrig._kernels.kernel_inputs import Inputs

_ANCHORS = 256


@dataclass
class CustomCovariance(Covariance):
    """`function` takes two sets of points, and the `parameters` as keywords."""

    name: str
    function: Callable[..., ArrayLike]
    parameters: Values
    names: ParameterNames
    inputs: Inputs

    def between(self, a: Array, b: Array) -> Array:
        given = {name: one if name == "range" else one[0] for name, one in self.parameters.items()}
        returned = self.function(self.inputs.raw(a).T, self.inputs.raw(b).T, **given)
        values = np.array(returned, float, order="C")
        if values.shape != (wanted := (a.shape[1], b.shape[1])) or not np.isfinite(values).all():
            raise ValueError(
                f"{self.name}.covariance must return finite numbers in the shape {wanted}; it "
                f"returned {values.shape}, with {np.sum(~np.isfinite(values))} not finite."
            )
        return values

    def derivatives(self, a: Array, along_a: Array, b: Array, along_b: Array) -> Derivatives:
        if along_a.any() or along_b.any():
            raise RoughError(f"{self.name}, which is known only by its values,")
        return Derivatives(self.between(a, b))

    def gradient(self, adjoint: Adjoint) -> Gradient:
        def contracted(parameters: Values) -> float:
            kernel = replace(self, parameters=parameters)
            return float(np.vdot(adjoint.weights.value, kernel.between(adjoint.a, adjoint.b)))

        wanted = [name for name in self.parameters if adjoint.wants(self.names(name))]
        gradient = differences(contracted, self.parameters, wanted)
        return {self.names(name): slopes for name, slopes in gradient.items()}

    def check(self) -> None:
        """A nugget would hide a slightly indefinite kernel from the solver."""
        matrix = self.between(self._grid, self._grid)
        least, *_, most = np.linalg.eigvalsh(matrix)
        if least < -1e-9 * most or not np.allclose(matrix, matrix.T, atol=1e-9 * most):
            raise ValueError(
                f"{self.name} is not a valid kernel in {len(self._grid)} dimensions: its matrices "
                "must be symmetric and have no negative eigenvalue."
            )

    def random_features(self, tails: Array, rng: np.random.Generator) -> Function:
        """Exact at the anchors. Between them, short ripples supply the variance that is left."""
        anchors, root = self._anchors
        spans, count = self.inputs.spans, tails.shape[1]

        def explained(points: Array) -> Array:
            return solve_triangular(root, self.between(anchors, points), lower=True)

        smooth = Features(explained, spans).random_features(tails, rng)
        scales = np.pi * _ANCHORS ** (1 / spans.size) / spans
        ripples = FourierFeatures.unit(rng.normal(0, scales, (count, spans.size)), rng)

        def features(points: Array) -> Array:
            left = self.diagonal(points) - np.square(explained(points)).sum(axis=0)
            return smooth(points) + np.sqrt(np.maximum(left, 0)) * ripples.apart(points)

        return features

    @cached_property
    def _grid(self) -> Array:
        # The seed only fixes a quadrature rule.
        unit = qmc.Sobol(len(self.inputs.names), rng=0).random(_ANCHORS).T
        return self.inputs.low[:, None] + self.inputs.spans[:, None] * unit

    @cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """Those of the sites and grid points that add to the rank, and their Cholesky factor."""
        points = np.hstack([self.inputs.sites, self._grid])
        matrix = self.between(points, points)
        factor, pivots, rank, _ = lapack.dpstrf(matrix, 1e-13 * matrix.max(), lower=1)
        return points[:, pivots[:rank] - 1], factor[:rank, :rank]
