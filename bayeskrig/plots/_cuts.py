"""Cuts through a fit's inputs: some columns vary, and the others are held."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig import _drawing
from bayeskrig._fit.fit import Fit
from bayeskrig._lattice import full_grid
from bayeskrig._messages import check_option
from bayeskrig._model.tidy import is_text
from bayeskrig._result import number

At = Mapping[str, Any] | None

_MOST_NAMED = 3


def varying(fit: Fit) -> list[str]:
    """The columns that a plot can run along: the inputs, then the numeric covariates."""
    X = fit.X
    names = dict.fromkeys([*fit.inputs, *X.columns])
    return [name for name in names if not is_text(X[name]) and X[name].nunique() > 1]


def held(fit: Fit, free: Sequence[str], at: At) -> dict[str, Any]:
    """The other columns' values: as given, or else the median or the commonest category."""
    X = fit.X
    for name in at or {}:
        check_option("column in at", name, X.columns)
    typical = {
        str(name): column.mode().iloc[0] if is_text(column) else column.median()
        for name, column in X.items()
    }
    return {name: value for name, value in (typical | dict(at or {})).items() if name not in free}


def cut(
    fit: Fit, free: Sequence[str], at: At, count: int, span: tuple[float, float] | None = None
) -> pd.DataFrame:
    """A grid with `count` values of each free column, over the data or else over `span`."""
    X, axes = fit._problem.space.wrapped(fit.X), {}
    for name in free:
        check_option("column to plot along", name, varying(fit))
        low, high = (X[name].min(), X[name].max()) if span is None else span
        if not -np.inf < low < high < np.inf:
            raise ValueError(f"span must be (low, high), finite and in order; got {span!r}.")
        axes[name] = np.linspace(low, high, count)
    grid = full_grid(axes)
    return grid.join(pd.DataFrame(held(fit, free, at), index=grid.index))


def describe_held(values: Mapping[str, Any]) -> str:
    """`at a = 1, b = 2` for a title, which has room for only a few."""
    parts = [
        f"{name} = {value if isinstance(value, str) else number(value)}"
        for name, value in values.items()
    ]
    shown = ", ".join(parts[:_MOST_NAMED] + ["…"] * (len(parts) > _MOST_NAMED))
    return f"at {_drawing.plain(shown)}" if parts else ""
