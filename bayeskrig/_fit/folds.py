"""Predicting held-out rows in closed form, from one factorisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, Indices
from bayeskrig._messages import check_count
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._solvers.vecchia import Vecchia

# Vecchia's solver kriges a larger fold from its neighbours outside it instead.
_MOST_INVERTED = 200


def split(folds: Any, n: int, rng: np.random.Generator) -> list[Indices]:
    """The rows of each fold, from a number of random folds or from a label per row."""
    if isinstance(folds, str):
        raise ValueError(f"folds must be a number, or a label for each row, as in X[{folds!r}].")
    if np.ndim(folds) == 0:
        check_count("folds", folds, least=2)
        if folds > n:
            raise ValueError(f"folds must be at most the number of rows, {n}; got {folds}.")
        labels = np.arange(n) if folds == n else rng.permutation(n) % folds
    else:
        labels = pd.factorize(np.asarray(folds).ravel())[0]
        if labels.size != n or labels.min() < 0 or labels.max() < 1:
            raise ValueError(
                f"folds must be a number, or a label for each of the {n} fitted rows with at "
                f"least two different labels and none missing; got {labels.size} labels."
            )
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def predictable(problem: Problem, folds: Sequence[Indices]) -> list[Indices]:
    """The folds without which the other rows still determine the trend and the variance."""
    if not problem.flat_terms:
        return list(folds)
    basis = np.linalg.qr(problem.sites.basis.T).Q
    spare = len(problem.sites) - problem.flat_terms - bool(problem.variance_prior)
    leverages = np.square(basis).sum(axis=1)

    def is_spare(rows: Indices) -> bool:
        is_light = leverages[rows].sum() < 0.9 or np.linalg.norm(basis[rows], 2) < 1 - 1e-9
        return rows.size <= spare and bool(is_light)

    return [fold for fold in folds if is_spare(_with_slopes(problem, fold))]


def _with_slopes(problem: Problem, fold: Indices) -> Indices:
    """A run that is left out takes its derivatives with it."""
    if not (slopes := problem.slope_rows):
        return fold
    return np.array([*fold, *(row for own in fold for row in slopes.get(own, ()))])


def errors(process: Process, folds: Sequence[Indices]) -> Array:
    """For each fold's rows, given all other rows: the error and its variance over σ², and the
    fold's share of the sum of squares and its size.

    With a = Py, a fold's errors are P_II⁻¹a_I and their covariance is σ²P_II⁻¹.
    """
    rows, weights = np.concatenate(folds), process.rows.weights
    if rows.size == len(folds) and not process.problem.slope_rows:
        variances = 1 / process.rows.precision_diagonal()[rows]
        error = weights[rows] * variances
        return np.array([error, variances, weights[rows] * error, np.ones(rows.size)])
    if isinstance(solver := process.rows, Vecchia) and max(map(len, folds)) > _MOST_INVERTED:
        return np.hstack([_independent(*solver.held_out(fold)) for fold in folds])
    whole, parts = [_with_slopes(process.problem, fold) for fold in folds], []
    for fold, rows, block in zip(folds, whole, process.rows.precision_blocks(whole), strict=True):
        covariance = np.linalg.inv(block)
        error = covariance @ weights[rows]
        totals = weights[rows] @ error, rows.size
        parts.append(
            np.array(np.broadcast_arrays(error, covariance.diagonal(), *totals))[:, : fold.size]
        )
    return np.hstack(parts)


def _independent(error: Array, variances: Array) -> Array:
    return np.array(np.broadcast_arrays(error, variances, error @ (error / variances), error.size))


def hold_out(process: Process, folds: Sequence[Indices]) -> Array:
    """Location, scale and degrees of freedom of each fold's rows, given all the other rows.

    The trend, and the variance if it is integrated out, are learnt without the fold.
    """
    problem, (error, variances, explained, sizes) = process.problem, errors(process, folds)
    df, scale = problem.df - sizes, process.scale
    if problem.df < np.inf:
        scale = np.maximum(process.sum_of_squares - explained, 1e-16 * process.sum_of_squares) / df
    observed = problem.bend(process.theta).forward(problem.transformed[np.concatenate(folds)])
    return np.array([observed - error, np.sqrt(scale * variances), df])
