"""Weights for models, by how well their average predicts rows that they have not seen.

This is the stacking of Yao, Vehtari, Simpson and Gelman (2018). Its Dirichlet prior keeps a few
rows from giving all the weight to one model.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._emulator.fit import Fit
from bayeskrig._io.frames import rows_where
from bayeskrig._observations.data import Data
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.pooled_law import comparable_logpdf
from bayeskrig._results.prediction import Prediction

# Each model starts with the weight of so many rows that no other could predict.
PRIOR_ROWS = 0.5
# With fewer, the other rows cannot tell the mean and the variance.
_FEWEST_ROWS = 3
_MOST_STEPS, _TOLERANCE = 2000, 1e-9
# With more folds than this, folds share the weights that leave all of them out.
_MOST_STACKS = 200


def stacked(scores: Array, prior: Array | float = PRIOR_ROWS) -> Array:
    """The weights, from log densities with the axes (model, row). Rows with NaN do not count.

    `prior` is the rows that each model starts with.
    """
    return _maximised(scores, np.ones((1, scores.shape[1]), bool), prior)[0]


def stacked_without(
    scores: Array, folds: Sequence[Indices], prior: Array | float = PRIOR_ROWS
) -> Array:
    """For each row, as (model, row), the weights that the rows outside its fold give."""
    count, labels = min(len(folds), _MOST_STACKS), np.zeros(scores.shape[1], int)
    for number, fold in enumerate(folds):
        labels[fold] = number % count
    return _maximised(scores, labels != np.arange(count)[:, None], prior)[labels].T


def rows_won(scores: Array, weights: Array) -> Array:
    """How many of the rows each model accounts for, under these weights."""
    scores = scores[:, np.isfinite(scores.max(axis=0))]
    shares = weights[:, None] * np.exp(scores - scores.max(axis=0))
    return (shares / shares.sum(axis=0)).sum(axis=1)


def _maximised(scores: Array, counts: Mask, prior: Array | float) -> Array:
    """By expectation maximisation, for each set of rows that `counts`: (set, model)."""
    is_scored = np.isfinite(scores.max(axis=0))
    scores, counts = scores[:, is_scored], counts[:, is_scored]
    densities = np.exp(scores - scores.max(axis=0))
    weights = np.full((len(counts), len(scores)), 1 / len(scores))
    for _ in range(_MOST_STEPS):
        rows = weights * ((counts / (weights @ densities)) @ densities.T) + prior
        before, weights = weights, rows / rows.sum(axis=1, keepdims=True)
        if np.abs(weights - before).max() < _TOLERANCE:
            break
    return weights


def rows_in_use(fits: Sequence[Fit], data: Data) -> Data:
    """Without the exact repeats that every fit has dropped."""
    used = np.concatenate([fit._emulator.data.samples for fit in fits])
    return data if (is_used := np.isin(data.samples, used)).all() else data.take(is_used)


def held_out_laws(
    fits: Sequence[Fit], data: Data, folds: Sequence[Indices]
) -> tuple[list[PredictiveLaw], Indices, list[str]]:
    """Each fit's laws of the rows of `data` that they can all hold out, those rows, and warnings.

    A fit that interpolates has dropped any exact repeats, so rows are matched by their samples.
    """
    labels = np.empty(data.samples.max() + 1, int)
    for number, fold in enumerate(folds):
        labels[data.samples[fold]] = number
    results, samples = [], []
    for fit in fits:
        own = fit._emulator.data.samples
        order = np.argsort(labels[own], kind="stable")
        own_folds = np.split(order, np.flatnonzero(np.diff(labels[own][order])) + 1)
        results.append(fit._held_out(own_folds, refit=False, progress=False))
        samples.append(own[results[-1]._rows])
    rows = np.flatnonzero(np.all([np.isin(data.samples, own) for own in samples], axis=0))
    laws = [
        result._law[pd.Index(own).get_indexer(data.samples[rows])]
        for result, own in zip(results, samples, strict=True)
    ]
    notes = list(dict.fromkeys(text for one in results for text in one.warnings))
    are_kept = np.all([np.isin(data.samples, fit._emulator.data.samples) for fit in fits], axis=0)
    if not are_kept.all():
        notes.append(
            f"Cross-validation skips {rows_where(~are_kept, data.frame.index)}: a model with "
            "nugget=0 has left out the exact repeats."
        )
    return laws, rows, notes


def held_out_scores(fits: Sequence[Fit], data: Data, folds: Sequence[Indices]) -> Array:
    """The log density of each row given the other folds, in the units of y: (fit, row).

    Where one fit gives a probability, they all do: of the unit about a count, or of 0 and less.
    """
    if len(data) < _FEWEST_ROWS:
        return np.full((len(fits), len(data)), np.nan)
    laws, rows, _ = held_out_laws(fits, data, folds)
    y, sides = data.y[rows], data.censoring[rows]

    def score(law: PredictiveLaw, y: Array, sides: Array) -> Array:
        found = comparable_logpdf(law.forgetting(y), y, laws)
        if not sides.any():
            return found
        # A limit has no density by which to reweight the draws.
        return np.where(sides, Prediction._plain(law)._log_likelihood(y, sides), found)

    scores = np.full((len(fits), len(data)), np.nan)
    for own, law in zip(scores, laws, strict=True):
        own[rows] = Prediction._plain(law)._in_chunks(score, y, sides)
    return scores
