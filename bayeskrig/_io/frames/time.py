"""Dates and durations, which tables hold as such and models see as days since 1970 began."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array
from bayeskrig._io import dates

_DAY = 86_400_000_000  # In microseconds.


@dataclass(frozen=True)
class Time:
    """How a column tells time: as durations, or as dates in a zone and with an order of text."""

    is_duration: bool = False
    zone: str | None = None
    day_first: bool | None = None

    @classmethod
    def of(cls, column: pd.Series, what: str | None = None) -> Self | None:
        """That of a column of dates or durations, and None for any other."""
        if _holds_durations(column):
            return cls(is_duration=True)
        if not dates.holds_dates(column):
            return None
        values, day_first = dates.parse(column, what=what)
        if dates.is_typed(column):
            day_first = column.attrs.get("day_first")  # As `read_table` was told.
        return cls(zone=_name_of(values.dt.tz), day_first=day_first)

    def read(self, column: pd.Series, what: str) -> pd.Series:
        """A user's values as this kind of time. Those without a zone are taken to be in its own."""
        present = column.dropna()
        if present.empty:
            return pd.Series(self.from_days(np.full(len(column), np.nan)), column.index)
        if self.is_duration:
            return _durations(column, what)
        if column.dtype.kind in "biuf":
            raise ValueError(
                f"{what} must hold dates, such as '2022-03-14', but has plain numbers, such as "
                f"{present.iloc[0]}."
            )
        values = dates.parse(column, day_first=self.day_first, what=what).values
        if values.dt.tz is None:
            return self._localised(values, what)
        if self.zone is None:
            raise ValueError(
                f"{what} has a time zone, and the earlier dates had none. Convert it to their "
                "local time, and drop the zone with .dt.tz_localize(None)."
            )
        return values.dt.tz_convert(self.zone)

    def from_days(self, values: ArrayLike) -> pd.Index:
        """The inverse of `days`, to the microsecond."""
        values = np.asarray(values, dtype=float)
        # Whole days go apart, since their microseconds would use up all of a float's digits.
        whole, part = np.divmod(np.nan_to_num(values), 1)
        ticks = whole.astype(np.int64) * _DAY + np.rint(part * _DAY).astype(np.int64)
        elapsed = np.where(np.isnan(values), np.timedelta64("NaT", "us"), ticks.astype("m8[us]"))
        if self.is_duration:
            return pd.TimedeltaIndex(elapsed)
        index = pd.DatetimeIndex(np.datetime64(0, "us") + elapsed)
        return index.tz_localize("UTC").tz_convert(self.zone) if self.zone else index

    def on_grid(self, centres: ArrayLike) -> pd.Index:
        """As `from_days`, to the millisecond: a grid's centres have been rounded in days."""
        return self.from_days(np.rint(np.multiply(centres, _DAY / 1000)) / (_DAY / 1000))

    def _localised(self, values: pd.Series, what: str) -> pd.Series:
        local = values.dt.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        if len(lost := values[local.isna() & values.notna()]):
            raise ValueError(
                f"{what} has {lost.iloc[0]} in row {lost.index[0]}, when the clocks changed in "
                f"{self.zone}. Give it with its offset from UTC."
            )
        return local


def is_time(column: pd.Series) -> bool:
    """Whether a column of a tidy table holds dates or durations."""
    return column.dtype.kind in "mM"


def days(column: pd.Series) -> Array:
    """A tidy column of time in days. One of numbers stays as it is."""
    if not is_time(column):
        return column.to_numpy(dtype=float)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    whole, part = np.divmod(column.dt.as_unit("us").to_numpy().view(np.int64), _DAY)
    return np.where(column.isna(), np.nan, whole + part / _DAY)


def in_days(frame: pd.DataFrame) -> pd.DataFrame:
    """A tidy table with numbers in place of its dates and durations."""
    times = [name for name, dtype in frame.dtypes.items() if dtype.kind in "mM"]
    if not times:
        return frame
    frame = frame.copy()
    for name in times:
        frame[name] = days(frame[name])
    return frame


def spell(value: pd.Timestamp | pd.Timedelta | float) -> str:
    """A date as ISO 8601 has it, with no time of day if that is midnight. Or a short number."""
    if isinstance(value, pd.Timestamp):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, pd.Timedelta):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:g}"


def spelt(frame: pd.DataFrame) -> pd.DataFrame:
    """A tidy table with its time as text, which reads back as it was."""
    times = {str(name): own.map(spell) for name, own in frame.items() if is_time(own)}
    return frame.assign(**times)


def _holds_durations(column: pd.Series) -> bool:
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("timedelta", "timedelta64")
    return column.dtype.kind == "m"


def _durations(column: pd.Series, what: str) -> pd.Series:
    cells = column if column.dtype.kind == "m" else column.astype(object)
    is_numeric = column.dtype.kind != "m" and pd.to_numeric(cells, errors="coerce").notna().any()
    if _holds_durations(column) or not (is_numeric or column.dtype.kind == "M"):
        if isinstance(cells.dtype, pd.ArrowDtype):
            cells = cells.astype("timedelta64[us]")
        values = pd.to_timedelta(cells, errors="coerce")
        if values.isna().equals(column.isna()):
            return values.dt.as_unit("us")
    raise ValueError(
        f"{what} must hold durations, such as '36 hours' or those of pd.to_timedelta(..., "
        f'unit="D"); its first value is {column.dropna().iloc[0]}.'
    )


def _name_of(zone: dt.tzinfo | None) -> str | None:
    """A name that can be saved. A zone that has none gives way to its offset, or to UTC."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or str(dt.timezone(zone.utcoffset(None) or dt.timedelta(0)))
