"""The kriging model of both regimes at once, which sees the regime as one more column."""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Mask
from bayeskrig._io.terms import quoted
from bayeskrig._kernels.intrinsic import Intrinsic
from bayeskrig._kernels.special import Categorical
from bayeskrig._model.preparation import completed
from bayeskrig._model.specification import Specification
from bayeskrig._model.trend import DEGREES
from bayeskrig._observations.data import Data

S = TypeVar("S", bound=Specification)

# The second regime is the higher one at the boundary.
LEVELS = np.array(["lower", "upper"], dtype=object)


def column_for(data: Data) -> str:
    name = "regime"
    while name in data.frame.columns or name == data.response:
        name += "_"
    return name


def with_column(frame: pd.DataFrame, column: str, labels: Mask) -> pd.DataFrame:
    levels = pd.Series(LEVELS[labels.astype(int)], frame.index, dtype=object)
    return frame.assign(**{column: levels})


def labelled(data: Data, labels: Mask) -> Data:
    column = column_for(data)
    frame = with_column(data.frame, column, labels)
    return replace(data, frame=frame, inputs=(*data.inputs, column))


def joint_model(model: S, data: Data) -> S:
    """With the size of the jump in its trend. The regimes share as much of the field as fits."""
    column, kernel = column_for(data), completed(model, data).kernel
    if kernel._has(Categorical):
        # Its own categories must not include the regime.
        kernel = kernel.on(*data.inputs) * Categorical().on(column)
    else:
        kernel = kernel * Categorical()
    trend = [*_terms(model, data), column]
    return replace(model, kernel=kernel, inputs=(*data.inputs, column), trend=trend)


def _terms(model: Specification, data: Data) -> list[str]:
    if not isinstance(model.trend, str):
        return list(model.trend)
    varying = [name for name in data.numeric_inputs if data.frame[name].nunique() > 1]
    if DEGREES[model.trend] < 2:
        return varying if DEGREES[model.trend] == 1 else []
    pairs = combinations_with_replacement(map(quoted, varying), 2)
    return varying + [f"{a}^2" if a == b else f"{a}*{b}" for a, b in pairs]


def obstacle_in_model(model: Specification) -> str:
    """What keeps a model from having regimes, if anything does, and what would work."""
    if not model._family._is_gaussian:
        return f"the family {model._family!r}. Leave family out, or fit Kriging by itself"
    if model.trend == "zero" or model.coefficients is not None:
        return (
            'coefficients or trend="zero", because the size of the jump is one more unknown '
            "coefficient. Leave that setting out"
        )
    if any(isinstance(node, Intrinsic) for node, _ in model.kernel._walk()):
        return f"the kernel {model.kernel!r}, which has no sill. Use one such as Matern()"
    if model.solver == "vecchia":
        return 'solver="vecchia". Leave solver out'
    return ""


def obstacle_in_data(data: Data) -> str:
    if data.others:
        return "gradients. Leave them out, or fit Kriging by itself"
    if data.is_censored:
        return "censored values. Fit Kriging by itself"
    return ""
