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
    r"""Score several models on the same rows, by cross-validation or on a hold-out set.

    Parameters
    ----------
    fits : dict
        From a name to a `Fit`. There must be at least one. Two other kinds of entry may stand
        beside the fits. A scikit-learn regressor serves as a baseline: copies of it are trained
        on the first fit's data, anew for every fold. A `Prediction` at the hold-out set, such as
        a corrected plug-in one, is scored as it is.
    X : DataFrame, dict or array_like, optional
        The points of a hold-out set. Without one, the fits are cross-validated, and they must
        then have been fitted to the same rows.
    y : str or array_like, optional
        The true values at `X`, or the name of the column that holds them.
    folds : int, "sites", "blocks" or array_like, optional
        The folds, as in `Fit.cross_validate`. The sites and blocks are those of the first fit. The
        default is leave-one-out, or ten folds with ``refit=True``.
    refit : bool, default False
        Whether to estimate the covariance parameters anew without each fold.
    level : float, default 0.95
        The level of the equal-tailed intervals whose coverage and width are given.
    noise_variance : float, array_like or str, optional
        The known error variances of the hold-out rows, as in `Kriging.fit`.
    left_censored, right_censored : array_like of bool or str, optional
        The hold-out rows whose y is only a limit, as in `Kriging.fit`. Such a row is scored on
        what is known of it.
    rng : int or numpy.random.Generator, default 0
        The seed of random folds.
    progress : bool, optional
        Whether to show a progress bar while refitting. By default it shows in terminals and
        notebooks.

    Returns
    -------
    DataFrame
        A row for each model, with these columns. All are computed in the units of y.

        - ``rmse``: the root mean squared error of the mean, or of the median under a transform.
        - ``q2``: the share of the variance of y that is predicted. 1 is perfect, and 0 is no
          better than the average of y.
        - ``crps``: the mean of `Prediction.crps`. Lower is better.
        - ``log_score``: the mean of minus the log density. Lower is better.
        - ``coverage``: the share of the values inside their intervals. It should be near `level`.
        - ``width``: the mean width of those intervals.
        - ``refitted``: whether the parameters were estimated without the rows that were scored.

    See Also
    --------
    Fit.cross_validate : The held-out predictions of one fit.
    bayes_factor : Weigh two models by their evidence.

    Notes
    -----
    With :math:`\hat y_i` the prediction of :math:`y_i`, and :math:`\bar y` the average of the
    scored values,

    .. math:: Q^2 = 1 - \frac{\sum_i (y_i - \hat y_i)^2}{\sum_i (y_i - \bar y)^2}.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> runs, y = bk.testfunctions.branin.runs(20, rng=0)
    >>> rough = bk.Kriging(bk.Matern(0.5), nugget=0).plug_in(runs, y)
    >>> smooth = bk.Kriging(bk.Matern(2.5), nugget=0).plug_in(runs, y)
    >>> bk.compare({"rough": rough, "smooth": smooth}).round(2)  # may vary
             rmse    q2   crps  log_score  coverage   width  refitted
    model
    rough   31.50  0.58  16.02       4.75      0.95  125.13     False
    smooth   7.31  0.98   3.53       3.10      1.00   31.39     False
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
