"""The correlations between outputs.

Any partial correlations in (-1, 1) make a valid matrix, so those are the parameters: each is that
of a pair given the outputs before both. With two outputs it is simply their correlation.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._kernels.covariance import Gradient
from bayeskrig._kernels.features import LookupTable
from bayeskrig._kernels.kernel import ParameterNames, ParametricCovariance, Values
from bayeskrig._kernels.kernel_inputs import OUTPUT
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Scalar
from bayeskrig._priors.slots import Axis, Slot

# Not parameters, but values that the model adds: each output's sd in the kernel and in the nugget,
# over the first output's sd in the kernel.
SDS, NUGGET_SDS = "sds", "nugget_sds"

# One setting for every pair of outputs, or a matrix.
Setting: TypeAlias = Scalar | ArrayLike


def check(name: str, given: Setting) -> Setting:
    """A setting, or a matrix as nested tuples."""
    if np.asarray(given).ndim < 2:
        return kinds.CORRELATION.check(name, given)
    rows = np.asarray(given).tolist()
    return tuple(kinds.CORRELATION.check(name, row, vector=True) for row in rows)


class CrossCorrelation:
    def __init__(self, name: str, names: ParameterNames, setting: Setting, outputs: Sequence[str]):
        self._size = m = len(outputs)
        self._pairs = rows, columns = np.tril_indices(m, -1)
        labels = [
            f"{outputs[j]}, {outputs[i]}"
            for i, j in zip(rows.tolist(), columns.tolist(), strict=True)
        ]
        self._plain, self._name = names(name), names(name if m == 2 else f"partial_{name}")
        if isinstance(setting, float) and m > 2:
            setting = setting + (1 - setting) * np.eye(m)
        if np.asarray(setting).ndim:
            setting = self._partials(name, np.array(setting, dtype=float), outputs)
        self._slot = Slot(kinds.CORRELATION, setting, Axis("pair", labels))

    def added_to(self, parametric: ParametricCovariance) -> ParametricCovariance:
        assert self._slot.axis
        return replace(
            parametric,
            slots={**parametric.slots, self._name: self._slot},
            reports=(*parametric.reports, self._report),
            axes={**parametric.axes, self._plain: self._slot.axis},
        )

    def covariance(self, values: Values, sds_name: str) -> LookupTable:
        """That of the outputs, whose sds are `values[sds_name]`. Its gradient covers those too."""
        root = values[sds_name][:, None] * self._root(values)
        return LookupTable(root, OUTPUT, chain=partial(self._gradient, values, sds_name))

    def _root(self, values: Values) -> Array:
        """The Cholesky factor of the correlation matrix, on the last two axes."""
        partials, remaining = self._triangles(values)
        return partials * remaining

    def _triangles(self, values: Values) -> tuple[Array, Array]:
        """The partial correlations, and the share of sd that those before each one leave."""
        given = values[self._name]
        partials = np.zeros((*given.shape[:-1], self._size, self._size)) + np.eye(self._size)
        partials[..., *self._pairs] = given
        remaining = np.ones(partials.shape)
        remaining[..., 1:] = np.cumprod(np.sqrt(1 - partials[..., :-1] ** 2), axis=-1)
        return partials, remaining

    def _gradient(self, values: Values, sds_name: str, by_matrix: Array) -> Gradient:
        sds, (partials, remaining) = values[sds_name], self._triangles(values)
        root, doubled = partials * remaining, by_matrix + by_matrix.T
        by_sds = (doubled * (root @ root.T)) @ sds
        np.fill_diagonal(doubled, 0.0)  # No partial correlation changes a variance.
        by_root = (doubled * np.outer(sds, sds)) @ root
        # Each partial correlation also shrinks the later entries of its row.
        terms = by_root * root
        later = terms @ np.tri(self._size, k=-1)
        by_partials = by_root * remaining - later * partials / np.maximum(1 - partials**2, 1e-100)
        return {sds_name: by_sds, self._name: by_partials[self._pairs]}

    def _report(self, values: Values) -> Values:
        root = self._root(values)
        return {self._plain: (root @ np.swapaxes(root, -1, -2))[..., *self._pairs]}

    def _partials(self, name: str, matrix: Array, outputs: Sequence[str]) -> tuple[float, ...]:
        is_valid = matrix.shape == (self._size,) * 2 and np.allclose(matrix, matrix.T)
        if not (
            is_valid
            and np.allclose(matrix.diagonal(), 1)
            and min(np.linalg.eigvalsh(matrix)) > 1e-12
        ):
            raise ValueError(
                f"{name} must make a positive definite matrix with ones on its diagonal, and a "
                f"row and a column for each of {listing(outputs)}."
            )
        root = np.linalg.cholesky(matrix)
        left = 1 - np.cumsum(root**2, axis=1) + root**2
        return tuple((root[self._pairs] / np.sqrt(left[self._pairs])).tolist())
