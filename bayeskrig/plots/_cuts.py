"""Cuts through a fit's inputs: some columns vary, and the others are held."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from bayeskrig._base.messages import check_option, warn
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import by_name, days, is_text, is_time, numbers, spell
from bayeskrig._numerics.lattice import full_grid
from bayeskrig._results import drawing
from bayeskrig._results.base import number
from bayeskrig._results.prediction import Prediction

At = Mapping[str, object] | None
Span = tuple[object, object] | None

_MOST_NAMED = 3


def varying(fit: Fit) -> list[str]:
    """The columns that a plot can run along: the inputs, then the numeric covariates."""
    X = fit.X
    names = dict.fromkeys([*fit.inputs, *X.columns])
    return [name for name in names if not is_text(X[name]) and X[name].nunique() > 1]


def held(fit: Fit, free: Sequence[str], at: At) -> dict[str, object]:
    """The other columns' values: as given, or else the median or the commonest category."""
    X, given = fit.X, {} if at is None else by_name(at)
    if given is None:
        raise TypeError(f"at must be a dict from a column's name to its value; got {at!r}.")
    for name, value in given.items():
        check_option("column in at", name, X.columns)
        if time := emulator_of(fit).data.times.get(name):
            given[name] = time.read(pd.Series([value]), f"at[{name!r}]").iloc[0]
    typical = {str(name): _typical(column) for name, column in X.items()}
    return {name: value for name, value in (typical | given).items() if name not in free}


def cut(fit: Fit, free: Sequence[str], at: At, count: int, span: Span = None) -> pd.DataFrame:
    """A grid with `count` values of each free column, over the data or else over `span`."""
    X, axes = emulator_of(fit).extent.as_mapped(fit.X), {}
    times = emulator_of(fit).data.times
    for name in free:
        check_option("column to plot along", name, varying(fit))
        ends = pd.Series([X[name].min(), X[name].max()] if span is None else span)
        low, high = days(times[name].read(ends, "span")) if name in times else numbers(ends, "span")
        if not -np.inf < low < high < np.inf:
            raise ValueError(f"span must be (low, high), finite and in order; got {span!r}.")
        axes[name] = np.linspace(low, high, count)
    grid = full_grid(axes)
    for name in times.keys() & axes.keys():
        grid[name] = times[name].from_days(grid[name])
    return grid.join(pd.DataFrame(held(fit, free, at), index=grid.index))


def describe_held(values: Mapping[str, object]) -> str:
    """`at a = 1, b = 2` for a title, which has room for only a few."""
    parts = [f"{name} = {_shown(value)}" for name, value in values.items()]
    shown = ", ".join([*parts[:_MOST_NAMED], "…"] if len(parts) > _MOST_NAMED else parts)
    return f"at {drawing.plain(shown)}" if parts else ""


def _typical(column: pd.Series) -> object:
    if is_text(column):
        return column.mode().iloc[0]
    # Halfway between two dates would be an odd time of day.
    return column.sort_values().iloc[len(column) // 2] if is_time(column) else column.median()


def _shown(value: object) -> str:
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return spell(value)
    return number(float(value)) if isinstance(value, Real) else str(value)


def predict_on_cut(fit: Fit, points: pd.DataFrame, target: str) -> Prediction:
    """A cut crosses the gaps between the data unasked, so those draw no warning."""
    emulator = emulator_of(fit)
    frame = emulator.data.points(points)
    warn(*emulator.extent.beyond_box(frame)[1])
    return emulator.predict(frame, emulator.shown(target))
