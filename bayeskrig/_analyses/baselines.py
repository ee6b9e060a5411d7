"""scikit-learn's regressors, as rivals to kriging."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._io.frames import in_days
from bayeskrig._observations.data import Data
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import Prediction, law_of


class Regressor(Protocol):
    """One of scikit-learn's, which is an optional dependency."""

    def get_params(self) -> Mapping[str, object]: ...


def predict_at(regressor: Regressor, data: Data, points: pd.DataFrame) -> Prediction | Array:
    """From a copy that is trained on the data. One that gives no sd has only its guesses."""
    table, n = _numeric(pd.concat([data.frame, points])), len(data)
    return _as_prediction(_moments(regressor, table.iloc[:n], data.y, table.iloc[n:]))


def predict_folds(regressor: Regressor, data: Data, folds: Sequence[Indices]) -> Prediction | Array:
    """The rows of the folds, in rising order, each from a copy that is trained without its fold."""
    table, moments = _numeric(data.frame), np.empty((2, len(data)))
    for fold in folds:
        rest = np.delete(np.arange(len(data)), fold)
        moments[:, fold] = _moments(regressor, table.iloc[rest], data.y[rest], table.iloc[fold])
    return _as_prediction(moments[:, np.sort(np.concatenate(folds))])


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.get_dummies(in_days(frame), dtype=float)


def _moments(regressor: Regressor, X: pd.DataFrame, y: Array, points: pd.DataFrame) -> Array:
    """Rows of the mean and of the sd, which is 0 if the regressor gives none."""
    from sklearn.base import clone

    trained = clone(regressor).fit(X, y)
    last = trained.steps[-1][1] if hasattr(trained, "steps") else trained
    if "return_std" in inspect.signature(last.predict).parameters:
        return np.reshape(trained.predict(points, return_std=True), (2, -1))
    return np.array([np.ravel(trained.predict(points)), np.zeros(len(points))])


def _as_prediction(moments: Array) -> Prediction | Array:
    if not moments[1].any():
        return moments[0]
    return Prediction._plain(law_of(Mixture.of(np.ones(1), moments[:1], moments[1:], np.inf)))
