"""Kriging as a scikit-learn regressor. It needs the optional extra `sklearn`."""

from collections.abc import Mapping as _Mapping
from typing import Any as _Any
from typing import Self as _Self
from typing import TypeGuard as _TypeGuard

import numpy as _np
import pandas as _pd
from scipy import sparse as _sparse

from bayeskrig._base.arrays import Array as _Array
from bayeskrig._base.messages import check_option as _check_option
from bayeskrig._emulator.composites import fits_within as _fits_within
from bayeskrig._emulator.fit import emulator_of as _emulator_of
from bayeskrig._io import frames as _frames
from bayeskrig._kriging.composite_model import AnyModel as _AnyModel
from bayeskrig._kriging.kriging import Kriging as _Kriging
from bayeskrig._model.methods import PLUG_IN_METHODS as _PLUG_IN_METHODS

try:
    from sklearn import base as _base
    from sklearn.utils import validation as _validation
except ImportError as error:
    raise ImportError(
        "bayeskrig.sklearn needs scikit-learn: pip install 'scikit-learn>=1.6'."
    ) from error

__all__ = ["KrigingRegressor"]


class KrigingRegressor(_base.RegressorMixin, _base.BaseEstimator):
    """A kriging model for pipelines, cross-validation and grid searches.

    Parameters
    ----------
    model
        A `Kriging`, `Auto`, `Ensemble` or `Regimes`; by default `Kriging()`. Columns keep a
        DataFrame's names, or are called x1, x2 and so on.
    method
        "bayes" samples the posterior. The others are those of `Kriging.plug_in`, such as "reml",
        and need a `Kriging`.
    random_state
        A seed, a `RandomState` or None.

    Attributes
    ----------
    fit_
        The model's fit, for intervals, plots and analyses.
    """

    def __init__(
        self,
        model: _AnyModel | None = None,
        *,
        method: str = "bayes",
        random_state: int | _np.random.RandomState | None = None,
    ):
        self.model = model
        self.method = method
        self.random_state = random_state

    def fit(self, X: _frames.TableLike, y: _frames.TableLike) -> _Self:
        _check_option("method", self.method, ["bayes", *_PLUG_IN_METHODS])
        model = _Kriging() if self.model is None else self.model
        if not isinstance(model, _AnyModel):
            raise TypeError(
                f"model must be a Kriging, Auto, Ensemble or Regimes, or None; got {model!r}."
            )
        if self.method != "bayes" and not isinstance(model, _Kriging):
            raise ValueError(
                f'{type(model).__name__} has no plug-in estimate, so method must be "bayes"; got '
                f"{self.method!r}."
            )
        table, name = _table(X), getattr(y, "name", None)
        self._times = _frames.times_in(table) if _is_named(table) else {}
        X, y = _validation.validate_data(
            self, self._in_days(table), y, dtype=float, y_numeric=True, ensure_min_samples=2
        )
        data, seed = (self._named(X), _pd.Series(y, name=name)), self.random_state
        if isinstance(seed, _np.random.RandomState):
            seed = seed.randint(2**31 - 1)
        method: _Any = self.method
        self.fit_ = (
            model.plug_in(*data, method, rng=seed, progress=False)
            if method != "bayes" and isinstance(model, _Kriging)
            else model.fit(*data, rng=seed, progress=False)
        )
        return self

    def predict(
        self, X: _frames.TableLike, return_std: bool = False
    ) -> _Array | tuple[_Array, _Array]:
        """The mean of a new observation, and its sd if asked.

        Under a transform, even that of one member of an average, they may be infinite. The median
        and half the width of the central 68% interval take their place, which for a normal law are
        the same numbers.
        """
        _validation.check_is_fitted(self)
        table, names = _table(X), list(getattr(self, "feature_names_in_", ()))
        if isinstance(table, _pd.DataFrame) and names and set(names) == set(table.columns):
            table = table[names]
        X = _validation.validate_data(self, self._in_days(table), dtype=float, reset=False)
        prediction = self.fit_.predict(self._named(X))
        if not return_std:
            return prediction._best_guess()
        emulators = map(_emulator_of, _fits_within(self.fit_))
        if not any(one.transform._name and not one.family._link for one in emulators):
            return prediction.mean(), prediction.std()
        lower, upper = prediction.interval(0.6826894921370859)
        return prediction.median(), (upper - lower) / 2

    def _named(self, X: _Array) -> _pd.DataFrame:
        table = _pd.DataFrame(X, columns=getattr(self, "feature_names_in_", None))
        return table.assign(**{n: time.from_days(table[n]) for n, time in self._times.items()})

    def _in_days(self, X: _frames.TableLike) -> _frames.TableLike:
        """scikit-learn checks numbers only, so dates pass through it as days."""
        if not self._times:
            return X
        table = _frames.as_frame(X)
        dates = _frames.select(table, list(self._times), (), self._times)
        return table.assign(**{name: _frames.days(dates[name]) for name in self._times})


def _is_named(X: object) -> _TypeGuard[_pd.DataFrame]:
    return isinstance(X, _pd.DataFrame) and all(isinstance(name, str) for name in X.columns)


def _table(X: _frames.TableLike) -> _frames.TableLike:
    """Whatever has names as a pandas table, which scikit-learn takes them from."""
    X = _frames.to_pandas(X)
    # A sparse matrix may be a dict, and scikit-learn has its own message for those.
    is_columns = isinstance(X, _Mapping) and not _sparse.issparse(X)
    return _frames.as_frame(X) if is_columns else X
