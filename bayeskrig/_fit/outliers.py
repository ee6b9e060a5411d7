"""The rows that Student noise discounted."""

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._io.frames import rows_where
from bayeskrig._model.latent import likelihood_at
from bayeskrig._model.problem import Problem
from bayeskrig._observations.student_noise import StudentLikelihood

# A row that counts for less than this share of a typical one is an outlier.
_LEAST_WEIGHT = 0.2


def find_outliers(problem: Problem, theta: Array, latents: Array) -> pd.DataFrame:
    """From equally weighted draws of θ and of the latent values, with a row for each draw."""
    weights = np.zeros(latents.shape[1])
    for row, latent in zip(theta, latents, strict=True):
        likelihood = likelihood_at(problem, problem.parameters.split(row))
        assert isinstance(likelihood, StudentLikelihood)
        weights += likelihood.weights(latent) / len(latents)
    field = np.median(problem.backward(latents, theta), axis=0)
    columns = {"observed": problem.data.y, "field": field, "weight": weights}
    return pd.DataFrame(columns, problem.data.frame.index)[weights < _LEAST_WEIGHT]


def describe_outliers(outliers: pd.DataFrame) -> str:
    if outliers.empty:
        return "No row was taken for an outlier."
    rows = rows_where(np.ones(len(outliers), bool), outliers.index)
    return f"The noise takes {rows} for {'outliers' if len(outliers) > 1 else 'an outlier'}."
