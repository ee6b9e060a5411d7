"""The response and the trend about their middles, and the sizes that least squares finds there."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from bayeskrig._base.arrays import Array
from bayeskrig._model.space import Space
from bayeskrig._model.trend import middle
from bayeskrig._observations.noise import Noise
from bayeskrig._observations.transformed import GaussianValues
from bayeskrig._priors import kinds
from bayeskrig._priors.slots import Scales
from bayeskrig._solvers.functionals import Points


@dataclass(frozen=True, eq=False)
class Centring:
    """The solver sees the response less a `baseline`: the trend with the coefficients `offsets`.

    The user's terms are the centred basis times `to_centred`.
    """

    to_centred: Array
    offsets: Array
    baseline: Array

    @classmethod
    def of(cls, space: Space, sites: Points, values: Array) -> Self:
        outputs, offsets = space.structure.output_rows.values(), np.zeros(len(space.terms))
        if space.terms:
            offsets[:: len(space.trend.names)] = [middle(values[rows]) for rows in outputs]
        to_centred = block_diag(*[space.trend.to_centred] * len(outputs))
        return cls(to_centred, offsets, offsets @ sites.basis)

    def centred(self, coefficients: Array) -> Array:
        """The user's coefficients as those of the centred basis and response."""
        return coefficients @ self.to_centred.T - self.offsets

    def uncentred(self, coefficients: Array) -> Array:
        return np.linalg.solve(self.to_centred, (coefficients + self.offsets).T).T


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The `scales` of the default priors, and the `residuals` about the trend."""

    scales: Scales
    residuals: Array

    @classmethod
    def of(
        cls, space: Space, sites: Points, observed: GaussianValues, centring: Centring, noise: Noise
    ) -> Self:
        response, basis, are_values = (
            observed.values - centring.baseline,
            sites.basis,
            sites.are_values,
        )
        lengths = np.where(basis.any(axis=1), np.linalg.norm(basis, axis=1), 1.0)
        scaled = np.linalg.lstsq(basis.T[are_values] / lengths, response[are_values])[0]
        coefficients = scaled / lengths

        def spread(rows: slice) -> float:
            about_the_trend = (
                np.var(response[rows]) if space.terms else np.mean(response[rows] ** 2)
            )
            return float(about_the_trend) or float(observed.noise[rows].mean()) or 1.0

        spreads = np.array([spread(rows) for rows in space.structure.output_rows.values()])
        by_term = np.repeat(spreads, len(space.trend.names))
        steps = np.diag(np.sqrt(0.1 * by_term * len(sites)) / lengths)
        scales = Scales(
            nu=kinds.smoothness(
                interpolates=noise.interpolates, has_slopes=space.structure.data.has_slopes
            ),
            has_noise=not noise.interpolates,
            variance=spreads[0] / space.kernel.magnitude,
            magnitude=space.kernel.magnitude,
            coefficients=centring.uncentred(coefficients),
            coefficient_root=np.linalg.solve(centring.to_centred, steps),
            spreads=spreads / spreads[0],
            steps=space.structure.steps(response, sites.coordinates / space.inputs.spans[:, None]),
        )
        return cls(scales, response - coefficients @ basis)
