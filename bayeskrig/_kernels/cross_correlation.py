"""The correlations between outputs.

Any partial correlations in (-1, 1) make a valid matrix, so those are the parameters: each is that
of a pair given the outputs before both. With two outputs it is simply their correlation.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._kernels.kernel import ParameterNames, ParametricCovariance, Values
from bayeskrig._messages import listing
from bayeskrig._priors import Axis, Slot, check_setting


def check(name: str, given: Any) -> Any:
    """A setting, or a matrix as nested tuples."""
    if np.ndim(given) < 2:
        return check_setting(name, given, kind="correlation")
    rows = np.asarray(given).tolist()
    return tuple(check_setting(name, row, vector=True, kind="correlation") for row in rows)


class CrossCorrelation:
    def __init__(self, name: str, names: ParameterNames, setting: Any, outputs: Sequence[str]):
        self._size = m = len(outputs)
        self._pairs = rows, columns = np.tril_indices(m, -1)
        labels = [
            f"{outputs[j]}, {outputs[i]}"
            for i, j in zip(rows.tolist(), columns.tolist(), strict=True)
        ]
        self._plain, self._name = names(name), names(name if m == 2 else f"partial_{name}")
        if isinstance(setting, float) and m > 2:
            setting = setting + (1 - setting) * np.eye(m)
        if np.ndim(setting):
            setting = self._partials(name, np.array(setting, dtype=float), outputs)
        self._slot = Slot("correlation", setting, Axis("pair", labels))

    def added_to(self, parametric: ParametricCovariance) -> ParametricCovariance:
        assert self._slot.axis
        return replace(
            parametric,
            slots={**parametric.slots, self._name: self._slot},
            reports=(*parametric.reports, self._report),
            axes={**parametric.axes, self._plain: self._slot.axis},
        )

    def root(self, values: Values) -> Array:
        """The Cholesky factor of the correlation matrix, on the last two axes."""
        partials = values[self._name]
        table = np.zeros((*partials.shape[:-1], self._size, self._size)) + np.eye(self._size)
        table[..., *self._pairs] = partials
        table[..., 1:] *= np.cumprod(np.sqrt(1 - table[..., :-1] ** 2), axis=-1)
        return table

    def _report(self, values: Values) -> Values:
        root = self.root(values)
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
