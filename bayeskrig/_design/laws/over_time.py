"""Dates and durations among the bounds, levels and laws of inputs."""

import datetime as dt
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeskrig._io.frames import Time, days, to_pandas

_Setting = TypeVar("_Setting")

_ONE_VALUE = (str, dt.date, dt.timedelta, np.datetime64, np.timedelta64, pd.Period)


def in_days(name: str, given: object) -> tuple[object, Time | None]:
    """The same bounds, values or shares with days in place of time, and which time that was."""
    values, what = _values(given), f"Input {name!r}"
    is_category = values is not None and isinstance(values.dtype, pd.CategoricalDtype)
    if values is None or is_category or not (time := Time.of(values, what)):
        return given, None
    return _like(given, days(time.read(values, what)).tolist()), time


def read_like(settings: Mapping[str, _Setting], times: Mapping[str, Time]) -> dict[str, _Setting]:
    """With the dates of each input read as a fit reads them: in its time zone and order."""
    found = dict(settings)
    for name in times.keys() & found.keys():
        if (values := _values(found[name])) is not None:
            dates = times[name].read(values, f"Input {name!r}")
            found[name] = _like(found[name], dates.tolist())  # type: ignore[assignment]
    return found


def _values(given: object) -> pd.Series | None:
    if isinstance(given, _ONE_VALUE):
        return pd.Series([given])
    given = to_pandas(given)
    if isinstance(given, pd.Series | pd.Index | pd.Categorical):
        return pd.Series(given)
    if isinstance(given, np.ndarray):
        return pd.Series(given) if given.ndim == 1 else None
    return pd.Series(list(given)) if isinstance(given, tuple | list | set | Mapping) else None


def _like(given: object, values: list[object]) -> object:
    """Other values, in the form that says what the given ones meant."""
    if isinstance(given, _ONE_VALUE):
        return values[0]
    if isinstance(given, Mapping):
        return dict(zip(values, given.values(), strict=True))
    if isinstance(given, tuple):
        return tuple(values)
    if isinstance(given, list | np.ndarray) or len(values) != 2:
        return values
    # Two in a list would be the ends of an interval.
    return dict.fromkeys(values, 1.0)
