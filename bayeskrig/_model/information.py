"""How a process changes with its unknown covariance parameters, and what the data tell of them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayeskrig._arrays import Array, chunks
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._priors import Choice
from bayeskrig._solvers.dense import Points

# A five-point difference, good to about twelve digits.
_STEP = 1e-3
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
# With less information than this a parameter has run off to 0 or ∞, where it has no effect.
_LEAST_INFORMATION = 1e-6


class Sensitivity:
    """Derivatives in the logarithm of each continuous unknown (in the azimuth itself).

    `entries` are their places in θ. If σ² is factored out and unknown, it comes first, before them.
    """

    def __init__(self, problem: Problem, theta: Array):
        self._problem, self._theta = problem, theta
        self._process = Process(problem, theta, sparing=True)
        self.entries = [
            entry
            for unknown in problem.parameters.unknowns
            if not isinstance(unknown.prior, Choice) and unknown.parameter != "coefficients"
            for entry in range(unknown.place.start, unknown.place.stop)
        ]

    @property
    def names(self) -> list[str]:
        labels = self._problem.parameters.labels
        return ["variance"] * bool(self._problem.variance_prior) + [labels[k] for k in self.entries]

    @cached_property
    def information(self) -> Array:
        """Fisher's: ½·tr(P·∂K·P·∂K), with K⁻¹ for P if the likelihood is not restricted."""
        precision = self._process.solver.precision(restricted=self._problem.method.restricted)
        products = np.array([precision @ slope for slope in self._slopes(None)])
        size = len(self.names)
        products = products.reshape(size, *precision.shape)
        flat = products.reshape(size, precision.size)
        return flat @ products.transpose(0, 2, 1).reshape(flat.shape).T / 2

    @cached_property
    def root(self) -> Array:
        """A root of the estimates' covariance, with rows of 0 for those that the data ignore."""
        diagonal = self.information.diagonal()
        scale = np.where(diagonal > _LEAST_INFORMATION, np.maximum(diagonal, 1e-300) ** -0.5, 0)
        values, vectors = np.linalg.eigh(self.information * np.outer(scale, scale))
        return scale[:, None] * vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])

    def estimation_variance(self, targets: Points) -> Array:
        """Kackar and Harville's term: the variance that estimated weights add to the prediction.

        The kriging weights c move by P·v with v = ∂r - ∂K·c, which adds σ²·v'Pv.
        """
        process, total = self._process, np.zeros(len(targets))
        precision, slopes = process.solver.precision(), list(self._slopes(None))
        for rows in chunks(len(targets), len(precision) * len(slopes)) if slopes else ():
            weights = process.kriging_weights(targets[rows])
            pulls = [
                dr - weights @ dk
                for dr, dk in zip(self._slopes(targets[rows]), slopes, strict=True)
            ]
            moves = np.tensordot(self.root.T, pulls, axes=1)
            total[rows] = np.einsum("kmn,kmn->m", moves @ precision, moves)
        return process.scale * np.maximum(total, 0)

    def _slopes(self, targets: Points | None) -> Iterator[Array]:
        """Of the covariance with the data, over σ²: of the targets, or of the data themselves."""
        if self._problem.variance_prior:
            yield self._covariance(self._theta, targets)
        azimuth = self._problem.parameters.places.get("azimuth")
        for entry in self.entries:
            terms, theta = [], self._theta.copy()
            for steps, weight in _STENCIL.items():
                value, step = self._theta[entry], steps * _STEP
                theta[entry] = (
                    value + step if azimuth and entry == azimuth.start else value * np.exp(step)
                )
                terms.append(weight / _STEP * self._covariance(theta, targets))
            yield np.sum(terms, axis=0)

    def _covariance(self, theta: Array, targets: Points | None) -> Array:
        problem, sites = self._problem, self._problem.sites.coordinates
        variance, _, noise = problem.variances(values := problem.parameters.split(theta))
        correlation = problem.model.kernel._bind(values, len(sites))
        matrix = correlation.between(sites if targets is None else targets.coordinates, sites)
        if targets is None:
            matrix += np.diag(noise)
        return matrix * variance / problem.variances(self._process.values)[0]
