"""The covariance of levels of fidelity, each of which is a multiple of the last plus a field."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.algebra import Added, Multiplied
from bayeskrig._kernels.covariance import Covariance, Function, Gradient
from bayeskrig._kernels.cross_correlation import SDS
from bayeskrig._kernels.features import LookupTable
from bayeskrig._kernels.kernel_inputs import OUTPUT

SCALE, TILT = "scale", "tilt"


class Autoregressive(Added):
    """The levels' own `fields` are independent, and have these `sds`.

    A scale counts only where the level before it `helps`.
    """

    def __init__(self, fields: Sequence[Covariance], sds: Array, scales: Array, helps: Array):
        self.fields, self._sds, self._helps = fields, sds, helps
        self._loadings = _loadings(scales * helps)
        self._roots = self._loadings * sds
        tables = [
            LookupTable(self._roots[:, [level]], OUTPUT, partial(self._chain, level))
            for level in range(len(fields))
        ]
        super().__init__(list(map(Multiplied, fields, tables)))

    def draw(self, count: int, rng: np.random.Generator) -> Function:
        paths = [field.draw(count, rng) for field in self.fields]

        def path(points: Array) -> Array:
            weights = self._roots[points[OUTPUT].astype(int)].T
            return np.sum([w * own(points) for w, own in zip(weights, paths, strict=True)], axis=0)

        return path

    def _chain(self, level: int, by_table: Array) -> Gradient:
        """From the derivatives in one field's table of the levels to those in what makes it."""
        root, by_sds = self._roots[:, level], np.zeros(self._sds.size)
        by_root = (by_table + by_table.T) @ root
        by_sds[level] = by_root @ self._loadings[:, level]
        # A scale multiplies the level before it, and the later levels pass the change on.
        return {SDS: by_sds, SCALE: (by_root @ self._loadings)[1:] * root[:-1] * self._helps}


class WithPlane(Added):
    """field + tilt·plane, where the tilt is that of one `step` among the `tilts`."""

    def __init__(self, field: Covariance, plane: Covariance, tilts: Array, step: int):
        self._plane, self._is_own = plane, np.arange(tilts.size) == step
        super().__init__([field, plane], [1.0, tilts[step]])

    def gradient(self, adjoint: Adjoint) -> Gradient:
        gradient = super().gradient(adjoint)
        if adjoint.wants(TILT):
            gradient[TILT] = adjoint.dot(self._plane) * self._is_own
        return gradient

    def draw(self, count: int, rng: np.random.Generator) -> Function:
        terms = [(weight**0.5, part.draw(count, rng)) for weight, part in self._terms]
        return lambda points: np.sum([sd * path(points) for sd, path in terms], axis=0)


def _loadings(scales: Array) -> Array:
    """The factor by which each level's own field (column) enters each level (row)."""
    found = np.eye(scales.size + 1)
    for level, scale in enumerate(scales, 1):
        found[level] += scale * found[level - 1]
    return found
