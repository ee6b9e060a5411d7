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
    """A kriging model for scikit-learn's pipelines, cross-validation and grid searches.

    Import it from ``bayeskrig.sklearn``, which needs the extra ``sklearn``.

    Parameters
    ----------
    model : Kriging, Auto, Ensemble or Regimes, optional
        The model to fit; by default ``Kriging()``. It knows the columns by a DataFrame's names,
        or else as ``x1``, ``x2`` and so on.
    method : {"bayes", "reml", "ml", "cv", "map", "pml"}, default "bayes"
        ``"bayes"`` samples the posterior. The others are the estimates of `Kriging.plug_in`, and
        need a `Kriging`.
    random_state : int or numpy.random.RandomState, optional
        The seed. Give one to get the same fit each time.

    Attributes
    ----------
    fit_ : Fit
        The model's own fit, for intervals, plots and analyses. The regressor can be pickled, but
        only ``fit_.save`` writes a file that later releases will open.

    See Also
    --------
    bayeskrig.compare : Scores kriging beside any other regressor, intervals included.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> from bayeskrig.sklearn import KrigingRegressor
    >>> from sklearn.model_selection import KFold, cross_val_score
    >>> topo, folds = bk.datasets.topo(), KFold(3, shuffle=True, random_state=0)
    >>> regressor = KrigingRegressor(method="reml", random_state=0)
    >>> scores = cross_val_score(regressor, topo[["x", "y"]], topo["z"], cv=folds)
    >>> print(f"R2 = {scores.mean():.1f}")
    R2 = 0.8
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
        """Fit the model, and keep the result as `fit_`.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n, d)
            The inputs and any covariates. They must be numbers or dates, so encode categories
            earlier in the pipeline.
        y : array_like of shape (n,)
            The response.

        Returns
        -------
        KrigingRegressor
            The regressor itself.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from bayeskrig.sklearn import KrigingRegressor
        >>> topo = bk.datasets.topo()
        >>> regressor = KrigingRegressor(method="reml").fit(topo[["x", "y"]], topo["z"])
        >>> list(regressor.fit_.inputs)
        ['x', 'y']
        """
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
        """Predict a new observation at each row.

        Under a transform, even that of one member of an average, the mean and the standard
        deviation may be infinite. The median and half the width of the central 68% interval then
        take their place. For a normal law these are the same numbers.

        Parameters
        ----------
        X : DataFrame or array_like of shape (m, d)
            The points, with the columns that were fitted.
        return_std : bool, default False
            Whether to return the standard deviations too.

        Returns
        -------
        mean : ndarray of shape (m,)
            The mean of a new observation.
        std : ndarray of shape (m,)
            Its standard deviation, if `return_std` is True.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> from bayeskrig.sklearn import KrigingRegressor
        >>> topo = bk.datasets.topo()
        >>> regressor = KrigingRegressor(method="reml").fit(topo[["x", "y"]], topo["z"])
        >>> mean, std = regressor.predict({"x": [3.0], "y": [3.0]}, return_std=True)
        >>> print(f"{mean[0]:.0f} ± {std[0]:.0f}")  # may vary
        815 ± 19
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
