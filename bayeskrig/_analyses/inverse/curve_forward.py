"""A fit of curves as a model of one output, with the place along the curve as one more input."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._analyses.inverse.forward import Forward
from bayeskrig._analyses.sequential.accuracy import IMSE
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of, doubts_about_curves
from bayeskrig._emulator.curves.processes import CurveMoments

# Of the remainder's errors, so many are enough for a likelihood. The rest are far smaller.
_MOST_REMAINDER_ERRORS = 24


class CurveForward(Forward):
    """Tables have the simulator's `inputs`, and then a column for each dimension of the curve."""

    def __init__(self, fits: Curves, inputs: Sequence[str]):
        self._fits, self._curves = fits, curve_emulator_of(fits)
        super().__init__(fits, inputs, [next(iter(fits.anchors))])
        self.outputs, self.runs = [self._curves.layout.name], len(self._curves.data)

    def seen(self, table: pd.DataFrame) -> pd.DataFrame:
        return super().seen(table[self.inputs])

    def moments(self, table: pd.DataFrame, size: int = 1) -> tuple[Array, Array]:
        """Each block must have the same places, and differ from the next only in its inputs."""
        first = table.iloc[:size]
        runs, owners = distinct_runs(first[self.inputs])
        rows = (np.arange(0, len(table), size)[:, None] + runs).ravel()
        mean, factor = self.factors(table.iloc[rows], owners, self.weights_at(first))
        return mean, factor @ factor.mT

    def weights_at(self, places: pd.DataFrame) -> tuple[Array, Array]:
        """On the Gaussian scale, the curve there is the first plus its coordinates @ the second."""
        span, matrix = self._curves.basis.span, self._curves.layout.interpolation(places)
        return matrix @ span.mean, (matrix @ span.directions.T).T

    def factors(
        self, runs: pd.DataFrame, owners: Indices, weights: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """For each block of `runs`: the mean at each place, and F, where FF' is their covariance.

        `owners` says to which run of a block each place belongs.
        """
        curves, (offsets, directions), size = self._curves, weights, owners.max() + 1
        law, parts = self._moments_of_parts.law(self.seen(runs))
        coordinates = law.coordinates.reshape(-1, size, len(directions))
        field = offsets + (coordinates @ directions)[:, owners, np.arange(owners.size)]

        values, vectors = np.linalg.eigh(np.stack([part.blocks(size) for part in parts], axis=1))
        roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        kept = slice(curves.basis.size + _MOST_REMAINDER_ERRORS)
        loadings = curves.loadings.matrix[kept] @ directions
        factor = roots[:, curves.loadings.owners[kept]][:, :, owners] * loadings[..., None]
        factor = factor.swapaxes(1, 2).reshape(*field.shape, -1)
        slopes = np.exp(-curves.transform._log_slope(field))
        return curves.transform._backward(field), factor * slopes[..., None]

    def typical_factor(self, weights: tuple[Array, Array]) -> Array:
        """As F, for the error of a left-out run about the mean curve."""
        curves, (offsets, directions) = self._curves, weights
        sds = np.median(curves.left_out[0].sds, axis=0)
        slopes = np.exp(-curves.transform._log_slope(offsets))
        return (sds[:, None] * curves.loadings.matrix @ directions * slopes).T

    def criterion(self, table: pd.DataFrame) -> IMSE:
        return IMSE(over=table[self.inputs].drop_duplicates())

    def doubts(self) -> list[str]:
        return doubts_about_curves(self._fits)

    @cached_property
    def _moments_of_parts(self) -> CurveMoments:
        return CurveMoments.of(self._curves)


def distinct_runs(inputs: pd.DataFrame) -> tuple[Indices, Indices]:
    """The first row of each distinct set of inputs, and the number of each row's own."""
    if inputs.columns.empty:
        return np.zeros(1, int), np.zeros(len(inputs), int)
    owners = inputs.groupby(list(inputs.columns), sort=False, observed=True).ngroup().to_numpy()
    return np.unique(owners, return_index=True)[1], owners
