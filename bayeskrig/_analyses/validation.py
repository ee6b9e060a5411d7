"""Scoring several models on the same held-out rows."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._analyses.baselines import Regressor, predict_at, predict_folds
from bayeskrig._base.arrays import Array, Seed
from bayeskrig._base.messages import check_level, warn
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.folding import Folding
from bayeskrig._io.frames import TableLike, as_frame
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._results.cross_validation import point_scores, scores
from bayeskrig._results.prediction import Prediction

COLUMNS = ["rmse", "q2", "crps", "log_score", "coverage", "width"]

Rival: TypeAlias = Fit | Prediction | Regressor


def compare(
    fits: Mapping[str, Rival],
    X: TableLike | None = None,
    y: object = None,
    *,
    folds: int | Literal["sites", "blocks"] | ArrayLike | None = None,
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

    `folds` is a number of random folds, a label per row, "sites" or "blocks", as in
    `Fit.cross_validate`. The sites and blocks are those of the first fit. The default is
    leave-one-out, or ten folds with `refit=True`. The `refitted` column says whether a model's
    parameters were estimated without the rows that it was scored on.

    A scikit-learn regressor may stand among the fits as a baseline. Copies of it are trained on
    the first fit's data, anew for every fold. So may a prediction at the hold-out set, such as a
    corrected plug-in one.
    """
    check_level(level)
    first = check_rivals(fits, X)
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
        folding = Folding.of(emulator_of(first), folds, np.random.default_rng(rng))
        check_same_rows(fits, first)
        rows = [_on_folds(fit, first, folding, refit, level, progress) for fit in fits.values()]
        scheme = "leave-one-out" if len(folding.folds) == n else f"{len(folding.folds)}-fold"
        if folding.unit and len(folding.folds) < n:
            scheme = f"by {folding.unit}"
    table = pd.DataFrame(rows, pd.Index(fits, name="model"), [*COLUMNS, "refitted"])
    table.attrs = {"scheme": scheme, "level": level}
    return table


def check_rivals(fits: Mapping[str, Rival], X: TableLike | None) -> Fit:
    """Returns the first kriging fit among them. `X` is the hold-out set, if there is one."""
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
    return first


def check_same_rows(fits: Mapping[str, Rival], first: Fit) -> None:
    for name, fit in fits.items():
        if isinstance(fit, Fit) and not np.array_equal(fit.y, first.y):
            raise ValueError(
                f"{name!r} was fitted to other rows, or to the same in another order. "
                "Cross-validated scores compare only on the same data; or give a hold-out set."
            )


def scored(
    prediction: Prediction | Array, data: Data, level: float, crps: Array | None = None
) -> dict[str, float]:
    """The scores of a prediction of the data, or of bare guesses."""
    if isinstance(prediction, Prediction):
        return scores(prediction, data.y, level, data.censoring, crps)
    return point_scores(prediction, data.y, data.censoring)


def _on_hold_out(
    fit: Rival, first: Fit, X: TableLike, y: object, remarks: Remarks, level: float
) -> dict[str, float]:
    fitted = emulator_of(fit if isinstance(fit, Fit) else first).data
    data = fitted.like(X, y, remarks)
    prediction: Prediction | Array
    if isinstance(fit, Prediction):
        prediction = fit
    elif isinstance(fit, Fit):
        prediction = emulator_of(fit).predict(
            data.frame, "observation", noise=data.noise, sizes=data.sizes
        )
        warn(*prediction.warnings)
    else:
        prediction = predict_at(fit, fitted, data.frame)
    return scored(prediction, data, level) | {"refitted": True}


def _on_folds(
    fit: Rival, first: Fit, folding: Folding, refit: bool, level: float, progress: bool | None
) -> dict[str, float]:
    if isinstance(fit, Fit):
        held_out = fit.cross_validate(folding.labels, refit=refit, progress=progress)
        return scores(held_out, held_out.observed, level, held_out._censoring) | {"refitted": refit}
    assert not isinstance(fit, Prediction)
    data = emulator_of(first).data
    return scored(predict_folds(fit, data, folding.folds), data, level) | {"refitted": True}
