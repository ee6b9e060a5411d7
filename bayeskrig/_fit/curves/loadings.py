"""How the errors of a curve's parts go together, as left-out runs show it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._emulator.curves.basis import ReducedBasis
from bayeskrig._emulator.curves.emulator import held_out_moments
from bayeskrig._emulator.curves.law import ErrorLoadings
from bayeskrig._emulator.fit import Fit
from bayeskrig._fit.curves.remainder import KrigedRemainder

# With more folds than this, folds share a basis that leaves them all out.
_MOST_BASES = 30
# Of the largest, in sds. A smaller error is rounding.
_RESOLVED = 1e-7


def error_loadings(
    basis: ReducedBasis,
    anchors: Sequence[Fit],
    remainder: KrigedRemainder | None,
    folds: Sequence[Indices],
) -> ErrorLoadings:
    """Each anchor keeps the variance of its own fit, and takes only its correlations from here."""
    fits, size = [*anchors, remainder.fit] if remainder else anchors, basis.size
    means, variances, rows = held_out_moments(fits, folds)
    sds = np.sqrt(np.maximum(variances.sum(axis=0), 1e-280))
    typical = _root_mean_square(sds)

    scores = (basis.values[rows] - means[:, :size]) / sds[:, :size]
    independent, root = _whitened(scores)
    of_anchors = (root * typical[:size]) @ basis.cardinal
    if remainder is None:
        return ErrorLoadings(of_anchors / typical[:, None], size)

    kept = [fold for fold in folds if np.isin(fold, rows).all()]
    scores = _errors_outside(basis, remainder, kept)[rows] / sds[:, size:]
    shared = independent.T @ scores / len(rows)
    _, sizes, directions = np.linalg.svd(scores - independent @ shared, full_matrices=False)
    count = max(np.count_nonzero(sizes > _RESOLVED * sizes[0]), 1)
    own = sizes[:count, None] * directions[:count] / np.sqrt(len(rows))
    of_anchors += typical[size] * shared
    return ErrorLoadings(np.vstack([of_anchors / typical[:size, None], own]), size + 1)


def _whitened(scores: Array) -> tuple[Array, Array]:
    """Uncorrelated scores, and the symmetric root of the correlations, which leads back."""
    sizes = _root_mean_square(scores)
    unit = scores / np.where(sizes > 0, sizes, 1.0) / np.sqrt(len(scores))
    left, roots, right = np.linalg.svd(unit, full_matrices=False)
    root = (right.T * roots) @ right + np.diag(sizes == 0)
    return np.sqrt(len(scores)) * (left * (roots > _RESOLVED)) @ right, root


def _errors_outside(
    basis: ReducedBasis, remainder: KrigedRemainder, folds: Sequence[Indices]
) -> Array:
    """(run, direction): the part of each run's error outside a basis that was made without it.

    A basis fits its own runs better than it fits a new one, so their remainders would flatter it.
    """
    runs = basis.span.runs
    errors = runs - replace(remainder, values=runs).held_out(folds)
    for first in range(count := min(len(folds), _MOST_BASES)):
        rows = np.concatenate(folds[first::count])
        others = np.delete(runs, rows, axis=0)
        others = others - others.mean(axis=0)
        directions = np.linalg.svd(others, full_matrices=False).Vh[: basis.size]
        errors[rows] -= errors[rows] @ directions.T @ directions
    return errors


def _root_mean_square(values: Array) -> Array:
    return np.sqrt(np.square(values).mean(axis=0))
