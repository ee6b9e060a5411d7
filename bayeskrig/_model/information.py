"""How a process changes with its unknown covariance parameters, and what the data tell of them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayeskrig._base.arrays import Array, chunks
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points

# A five-point difference, good to about twelve digits.
_STEP = 1e-3
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
# With less information than this a parameter has run off to 0 or ∞, where it has no effect.
_LEAST_INFORMATION = 1e-6


class Information:
    """Derivatives in the logarithm of each continuous unknown that is a scale or a power, and in
    the others themselves.

    `entries` are their places in θ. If σ² is factored out and unknown, it comes first, before them.
    """

    def __init__(self, problem: Problem, theta: Array):
        problem.require_observed("Fisher's information, which the reference prior needs too,")
        problem.solver.require(
            "Fisher's information, nor the profiles, corrections and prior that need it"
        )
        self._problem, self._theta = problem, theta
        self._process = Process(problem, theta, sparing=True)
        self._kinds = {
            entry: unknown.slot.kind
            for unknown in problem.parameters.continuous
            if unknown.slot.kind.is_of_covariance
            for entry in range(unknown.place.start, unknown.place.stop)
        }
        self.entries = list(self._kinds)

    @property
    def names(self) -> list[str]:
        labels = self._problem.parameters.labels
        names = [labels[entry] for entry in self.entries]
        return ["variance", *names] if self._problem.variance_prior else names

    @cached_property
    def matrix(self) -> Array:
        """Fisher's: ½·tr(P·∂K·P·∂K), with K⁻¹ for P if the likelihood is not restricted."""
        precision = self._precision
        products = np.array([precision @ slope for slope in self._slopes(None)])
        size = len(self.names)
        products = products.reshape(size, *precision.shape)
        flat = products.reshape(size, precision.size)
        return flat @ products.transpose(0, 2, 1).reshape(flat.shape).T / 2

    @property
    def rounding(self) -> float:
        """About what rounding in the differences adds to the information's diagonal."""
        return len(self._precision) * np.square(1e-16 / _STEP * self._precision).sum()

    @cached_property
    def root(self) -> Array:
        """A root of the estimates' covariance, with rows of 0 for those that the data ignore."""
        diagonal = self.matrix.diagonal()
        units = np.ones(diagonal.size)
        units[diagonal.size - len(self.entries) :] = self._problem.parameters.units[self.entries]
        is_informed = diagonal * units**2 > _LEAST_INFORMATION
        scale = np.where(is_informed, np.maximum(diagonal, 1e-300) ** -0.5, 0)
        values, vectors = np.linalg.eigh(self.matrix * np.outer(scale, scale))
        return scale[:, None] * vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])

    def estimation_variance(self, targets: Points) -> Array:
        """Kackar and Harville's term: the variance that estimated weights add to the prediction.

        The kriging weights c move by P·v with v = ∂r - ∂K·c, which adds σ²·v'Pv.
        """
        process, total = self._process, np.zeros(len(targets))
        precision, slopes = process.rows.precision(), list(self._slopes(None))
        for rows in chunks(len(targets), len(precision) * len(slopes)) if slopes else ():
            weights = process.kriging_weights(targets[rows])
            pulls = [
                dr - weights @ dk
                for dr, dk in zip(self._slopes(targets[rows]), slopes, strict=True)
            ]
            moves = np.tensordot(self.root.T, pulls, axes=1)
            total[rows] = np.einsum("kmn,kmn->m", moves @ precision, moves)
        return process.scale * np.maximum(total, 0)

    @cached_property
    def _precision(self) -> Array:
        return self._process.rows.precision(restricted=self._problem.method.restricted)

    def _slopes(self, targets: Points | None) -> Iterator[Array]:
        """Of the covariance with the data, over σ²: of the targets, or of the data themselves."""
        if self._problem.variance_prior:
            yield self._covariance(self._theta, targets)
        units = self._problem.parameters.large_steps(self._theta)
        for entry in self.entries:
            terms, theta, value = [], self._theta.copy(), self._theta[entry]
            is_log = self._kinds[entry].is_scale
            size = _STEP * (1.0 if is_log else units[entry])
            for steps, weight in _STENCIL.items():
                theta[entry] = value * np.exp(steps * size) if is_log else value + steps * size
                terms.append(weight / size * self._covariance(theta, targets))
            yield np.sum(terms, axis=0)

    def _covariance(self, theta: Array, targets: Points | None) -> Array:
        sites, bound = self._problem.sites, self._problem.covariance_at(theta)
        matrix = (sites if targets is None else targets).cross(bound.kernel, sites)
        if targets is None:
            matrix += np.diag(bound.noise)
        return matrix * bound.variances.sigma2 / self._process.values.get("variance", [1.0])[0]
