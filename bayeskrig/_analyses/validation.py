"""Scoring several models on the same held-out rows."""

import inspect
from collections.abc import Mapping
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array, Indices, Seed
from bayeskrig._base.messages import check_level, warn
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import TableLike, as_frame, in_days
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._results.cross_validation import point_scores, scores, split
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import Prediction, law_of

_COLUMNS = ["rmse", "q2", "crps", "log_score", "coverage", "width"]


class Regressor(Protocol):
    """One of scikit-learn's, which is an optional dependency."""

    def get_params(self) -> Mapping[str, object]: ...


Rival: TypeAlias = Fit | Prediction | Regressor


def compare(
    fits: Mapping[str, Rival],
    X: TableLike | None = None,
    y: object = None,
    *,
    folds: int | ArrayLike | None = None,
    refit: bool = False,
    level: float = 0.95,
    noise_variance: object = None,
    left_censored: object = None,
    right_censored: object = None,
    rng: Seed = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Score each fit on the hold-out set `X`, `y`, or else by cross-validation.

    The scores are in the units of y: `rmse` and `q2` of the mean (of the median under a
    transform), `crps`, `log_score` (the negative log density), and the `coverage` and mean `width`
    of the equal-tailed intervals at `level`. Lower is better for all but `q2` and `coverage`.
    A censored row is scored on what is known of it. `noise_variance`, `left_censored` and
    `right_censored` describe the hold-out rows, as in `Kriging.fit`.

    `folds` is a number of random folds or a label per row. The default is leave-one-out, or ten
    folds with `refit=True`. The `refitted` column says whether a model's parameters were estimated
    without the rows that it was scored on.

    A scikit-learn regressor may stand among the fits as a baseline. Copies of it are trained on
    the first fit's data, anew for every fold. So may a prediction at the hold-out set, such as a
    corrected plug-in one.
    """
    check_level(level)
    if not isinstance(fits, Mapping):
        raise TypeError('fits must be a dict from name to fit, such as {"bayes": post}.')
    for name, fit in fits.items():
        if isinstance(fit, Prediction):
            if X is None or len(fit) != len(as_frame(X)):
                raise ValueError(f"{name!r} is a prediction, so it must be at the hold-out set X.")
        elif not isinstance(fit, Fit) and not hasattr(fit, "get_params"):
            raise TypeError(
                f"{name!r} must be the result of fit() or plug_in(), or a scikit-learn regressor; "
                f"got {type(fit).__name__}."
            )
    first = next((fit for fit in fits.values() if isinstance(fit, Fit)), None)
    if first is None:
        raise ValueError("fits must hold at least one kriging fit.")
    remarks = Remarks(noise_variance, left_censored=left_censored, right_censored=right_censored)
    has_remarks = any(given is not None for given in vars(remarks).values())
    if (X is None) != (y is None) or (X is None and has_remarks):
        raise ValueError("A hold-out set needs both X and y. Give neither to cross-validate.")

    if X is not None:
        if folds is not None or refit:
            raise ValueError("folds and refit belong to cross-validation, not to a hold-out set.")
        rows = [_on_hold_out(fit, first, X, y, remarks, level) for fit in fits.values()]
        scheme = "hold-out"
    else:
        n = len(first.y)
        if folds is None:
            folds = min(10, n) if refit else n
        labels = np.empty(n, dtype=int)
        for label, fold in enumerate(split(folds, n, np.random.default_rng(rng))):
            labels[fold] = label
        for name, fit in fits.items():
            if isinstance(fit, Fit) and not np.array_equal(fit.y, first.y):
                raise ValueError(
                    f"{name!r} was fitted to other rows, or to the same in another order. "
                    "Cross-validated scores compare only on the same data; or give a hold-out set."
                )
        rows = [_on_folds(fit, first, labels, refit, level, progress) for fit in fits.values()]
        scheme = "leave-one-out" if labels.max() == n - 1 else f"{labels.max() + 1}-fold"
    table = pd.DataFrame(rows, pd.Index(fits, name="model"), [*_COLUMNS, "refitted"])
    table.attrs = {"scheme": scheme, "level": level}
    return table


def _on_hold_out(
    fit: Rival, first: Fit, X: TableLike, y: object, remarks: Remarks, level: float
) -> dict[str, float]:
    data = emulator_of(fit if isinstance(fit, Fit) else first).data.like(X, y, remarks)
    if isinstance(fit, Prediction):
        return scores(fit, data.y, level, data.censoring) | {"refitted": True}
    if isinstance(fit, Fit):
        prediction = emulator_of(fit).predict(
            data.frame, "observation", noise=data.noise, sizes=data.sizes
        )
        warn(*prediction.warnings)
        return scores(prediction, data.y, level, data.censoring) | {"refitted": True}
    table, n = _numeric(pd.concat([first.X, data.frame])), len(first.y)
    guess = _baseline(fit, table.iloc[:n], first.y.to_numpy(), table.iloc[n:])
    return _baseline_scores(guess, data, level)


def _on_folds(
    fit: Rival, first: Fit, labels: Indices, refit: bool, level: float, progress: bool | None
) -> dict[str, float]:
    if isinstance(fit, Fit):
        held_out = fit.cross_validate(labels, refit=refit, progress=progress)
        return scores(held_out, held_out.observed, level, held_out._censoring) | {"refitted": refit}
    table, y, guess = _numeric(first.X), first.y.to_numpy(), np.empty((2, labels.size))
    for label in np.unique(labels):
        fold = labels == label
        guess[:, fold] = _baseline(fit, table[~fold], y[~fold], table[fold])
    return _baseline_scores(guess, emulator_of(first).data, level)


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.get_dummies(in_days(frame), dtype=float)


def _baseline(regressor: Rival, X: pd.DataFrame, y: Array, points: pd.DataFrame) -> Array:
    """Rows of the mean and of the sd, which is 0 if the regressor gives none."""
    from sklearn.base import clone

    trained = clone(regressor).fit(X, y)
    last = trained.steps[-1][1] if hasattr(trained, "steps") else trained
    if "return_std" in inspect.signature(last.predict).parameters:
        return np.reshape(trained.predict(points, return_std=True), (2, -1))
    return np.array([np.ravel(trained.predict(points)), np.zeros(len(points))])


def _baseline_scores(guess: Array, data: Data, level: float) -> dict[str, float]:
    y, sides = data.y, data.censoring
    if not guess[1].any():
        return point_scores(guess[0], y, sides) | {"refitted": True}
    normal = Mixture.of(np.ones(1), guess[:1], guess[1:], np.inf)
    prediction = Prediction._plain(law_of(normal))
    return scores(prediction, y, level, sides) | {"refitted": True}
