"""Predicting held-out rows in closed form, from one factorisation."""

from collections.abc import Sequence

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process


def predictable(problem: Problem, folds: Sequence[Indices]) -> list[Indices]:
    """The folds without which the other rows still determine the trend and the variance."""
    if not problem.trend_prior.flat_terms:
        return list(folds)
    basis = np.linalg.qr(problem.sites.basis.T).Q
    spare = problem.residual_count - bool(problem.variance_prior)
    leverages = np.square(basis).sum(axis=1)

    def is_spare(rows: Indices) -> bool:
        is_light = leverages[rows].sum() < 0.9 or np.linalg.norm(basis[rows], 2) < 1 - 1e-9
        return rows.size <= spare and bool(is_light)

    return [fold for fold in folds if is_spare(problem.structure.with_companions(fold))]


def errors(process: Process, folds: Sequence[Indices]) -> Array:
    """For each fold's rows, given all other rows: the error and its variance over σ², and the
    fold's share of the sum of squares and its size.
    """
    structure, rows = process.problem.structure, np.concatenate(folds)
    whole = [structure.with_companions(fold) for fold in folds]
    if sum(map(len, whole)) == len(folds):
        weights, variances = process.rows.weights[rows], 1 / process.rows.precision_diagonal()[rows]
        return np.array(
            [weights * variances, variances, weights * (weights * variances), np.ones(rows.size)]
        )
    parts = []
    for fold, found in zip(folds, process.rows.held_out(whole), strict=True):
        columns = np.broadcast_arrays(*found, len(found[0]))
        parts.append(np.array(columns)[:, : fold.size])
    return np.hstack(parts)


def hold_out(process: Process, folds: Sequence[Indices]) -> Array:
    """Location, scale and degrees of freedom of each fold's rows, given all the other rows.

    The trend, and the variance if it is integrated out, are learnt without the fold.
    """
    problem, (error, variances, explained, sizes) = process.problem, errors(process, folds)
    df, scale = problem.df - sizes, process.scale
    if problem.df < np.inf:
        scale = np.maximum(process.sum_of_squares - explained, 1e-16 * process.sum_of_squares) / df
    rows, variances = np.concatenate(folds), scale * variances
    # What is wanted is a latent value itself, without the noise of the site that stands for it.
    added = (process.observed.noise - problem.transformed.typical.noise)[rows]
    variances = np.maximum(variances - added, 1e-14 * variances)
    return np.array([process.observed.values[rows] - error, np.sqrt(variances), df])
