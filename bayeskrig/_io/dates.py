"""The one parser of dates: typed, or as text in the usual spellings.

pandas guesses a format from a column's first cell, and so reads 03/04/2022 as March without a word.
Here the whole column settles the order of day and month, or the user is asked.
"""

import calendar
import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

# Month names are English whatever the locale, so `calendar.month_name` will not do.
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTHS, 1) for spelling in (name, name[:3])
} | {"sept": 9}

_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d{2})"
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d{1,2}):(?P<minute>\d{2})(?::(?P<second>\d{2}(?:[.,]\d+)?))?"
    r" *(?P<half>am|pm)? *(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d{2}(?::?\d{2})?)?)?"
)
# `first` and `middle` are the day and the month, in an order that is still to be settled.
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<year>[12]\d{{3}})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?){_CLOCK}",
        rf"(?P<first>\d\d?)/(?P<middle>\d\d?)(?P<mark>/){_YEAR}{_CLOCK}",
        rf"(?P<first>\d\d?)(?P<mark>[-.]) ?(?P<middle>\d\d?)(?P=mark) ?"
        rf"(?P<year>[12]\d{{3}}){_CLOCK}",
        # With a short year the other two must be padded, since 1.2.10 is a version number.
        rf"(?P<first>\d\d)(?P<mark>[-.])(?P<middle>\d\d)(?P=mark)(?P<year>\d\d){_CLOCK}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}{_CLOCK}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_CLOCK}",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)"
        r"(?P<second>\d\d)?(?P<zone>z|[-+]\d\d(?:\d\d)?)?",
        r"(?P<year>(?:1[89]|2[01])\d\d)-(?P<month>\d\d)",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
    )
]
# A time of day, a count of days, or a year beside two short numbers.
_TIME_LIKE = re.compile(
    r"\d:[0-5]\d(?!\d)|\d days?\b|^[12]\d{3}\D\d\d?\D\d\d?(?!\d)|^\d\d?\D+\d\d?\D+[12]\d{3}(?!\d)"
)
_DATE_TYPES = (dt.date, np.datetime64, pd.Period)
# Two-digit years from this one on are in the 1900s, as in POSIX.
_PIVOT = 69
# The most cells that are looked at to tell dates from labels.
_SAMPLE = 200

_Fields = dict[str, str]


class AmbiguousDatesError(ValueError):
    """A column's dates could be read day first or month first."""


class Dates(NamedTuple):
    """A column as `datetime64`, and the order of day and month if its text needed one."""

    values: pd.Series
    day_first: bool | None


def is_typed(column: pd.Series) -> bool:
    """Whether the column's own type says that it holds dates."""
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


def is_date(value: object) -> bool:
    """Whether one value is a date, or text that is spelt as one."""
    if isinstance(value, str):
        fields = _fields(value)
        return fields is not None and _is_possible(fields)
    return isinstance(value, _DATE_TYPES)


def resembles_time(text: str) -> bool:
    """Whether text may tell time, in a spelling that need not be one of those read here."""
    return _TIME_LIKE.search(text) is not None


def holds_dates(column: pd.Series) -> bool:
    """Whether a column is of dates, with perhaps a bad cell, rather than of numbers or labels."""
    if is_typed(column):
        return True
    if column.dtype.kind in "biufcm":
        return False
    present = column.dropna()
    sample = present.iloc[:: len(present) // _SAMPLE + 1]
    cells = [cell for cell in sample if not _is_blank(cell)]
    spelt = [fields for cell in cells if isinstance(cell, str) and (fields := _fields(cell))]
    if spelt and all(_is_numbered_month(fields) for fields in spelt):
        # 2022-07 may also be the seventh sample of a year, and 2010-11 a season.
        are_seasons = all(int(one["month"]) == (int(one["year"]) + 1) % 100 for one in spelt)
        if are_seasons or not all(map(_is_possible, spelt)):
            return False
    return sum(map(is_date, cells)) > len(cells) / 2


def parse(column: pd.Series, *, day_first: bool | None = None, what: str | None = None) -> Dates:
    """The dates in a column, to the microsecond. Missing and blank cells are NaT.

    `day_first` is the order of text such as 03/04/2022; by default the column must settle it.
    Times with several offsets from UTC come back in UTC. `what` names the column in messages.
    """
    what = what or f"Column {column.name!r}"
    if is_typed(column):
        return Dates(_from_typed(column), None)
    codes, cells = pd.factorize(column.astype(object))
    fields = [_fields(cell) if isinstance(cell, str) else None for cell in cells]
    unsettled = {
        cell: one for cell, one in zip(cells, fields, strict=True) if one and "first" in one
    }
    if not unsettled:
        day_first = None
    elif day_first is None:
        day_first = _settled_order(unsettled, what)

    def place(code: int) -> str:
        noun = "line" if column.index.name == "line" else "row"
        return f"{cells[code]!r} in {noun} {column.index[np.argmax(codes == code)]}"

    moments: list[dt.datetime | None] = []
    for code, (cell, one) in enumerate(zip(cells, fields, strict=True)):
        try:
            moments.append(_from_fields(one, day_first) if one else _from_object(cell))
        except ValueError:
            order = ""
            if one and "first" in one:
                order = " with the day first" if day_first else " with the month first"
            raise ValueError(
                f"{what} must hold dates, but has {place(code)}, which is not a date{order}. "
                "Write it as 2022-03-14, or 2022-03-14 09:30."
            ) from None
    zoned = {moment.tzinfo is not None: code for code, moment in enumerate(moments) if moment}
    if len(zoned) > 1:
        raise ValueError(
            f"{what} has {place(zoned[True])} with a time zone, and {place(zoned[False])} without "
            "one. Give a zone to all or to none."
        )
    values = _as_index(moments).take(codes, allow_fill=True, fill_value=pd.NaT)
    return Dates(pd.Series(values, column.index, name=column.name), day_first)


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _fields(text: str) -> _Fields | None:
    text = text.strip().lower()
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return {name: part for name, part in match.groupdict().items() if part}
    return None


def _is_numbered_month(fields: _Fields) -> bool:
    return fields.keys() == {"year", "month"} and fields["month"].isdigit()


def _is_possible(fields: _Fields) -> bool:
    return _can_be(fields, day_first=True) or _can_be(fields, day_first=False)


def _can_be(fields: _Fields, *, day_first: bool) -> bool:
    year, month, day = _calendar_date(fields, day_first)
    return year > 0 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]


def _settled_order(cells: dict[str, _Fields], what: str) -> bool | None:
    """Whether the day comes first. None if it makes no difference."""
    options = (
        "Say which with read_table(..., day_first=True) or day_first=False (--day-first or "
        "--month-first on the command line), or convert the column with "
        "pd.to_datetime(..., dayfirst=True)."
    )
    if _may_start_with_year(list(cells.values())):
        raise AmbiguousDatesError(
            f"{what} has dates such as {next(iter(cells))!r}, which may start with the day, the "
            f'month or the year. For the year, use pd.to_datetime(..., format="%y-%m-%d") with '
            f"the column's own separator. Otherwise it is the day or the month. {options}"
        )
    for_day = sum(int(one["first"]) > 12 >= int(one["middle"]) for one in cells.values())
    for_month = sum(int(one["middle"]) > 12 >= int(one["first"]) for one in cells.values())
    if for_day or for_month:
        # If some cells disagree, the fewer are named as bad ones.
        return for_day >= for_month
    for cell, one in cells.items():
        if int(one["first"]) != int(one["middle"]) and _is_possible(one):
            raise AmbiguousDatesError(
                f"{what} has dates such as {cell!r}, and none shows whether the day or the month "
                f"comes first. {options}"
            )
    return None


def _may_start_with_year(dates: list[_Fields]) -> bool:
    """As 22-03-14, 22-03-15 and 22-03-16 do, whose last number changes more than their first."""
    if not all(len(one["year"]) == len(one["first"]) == 2 and one["mark"] != "." for one in dates):
        return False
    is_valid = all(int(one["middle"]) <= 12 and 1 <= int(one["year"]) <= 31 for one in dates)
    return is_valid and len({one["year"] for one in dates}) > len({one["first"] for one in dates})


def _calendar_date(fields: _Fields, day_first: bool | None) -> tuple[int, int, int]:
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 1900 if year >= _PIVOT else 2000
    if "first" in fields:
        first, middle = int(fields["first"]), int(fields["middle"])
        return (year, middle, first) if day_first else (year, first, middle)
    month = _MONTH_NUMBERS.get(fields["month"]) or int(fields["month"])
    return year, month, int(fields.get("day", 1))


def _from_fields(fields: _Fields, day_first: bool | None) -> dt.datetime:
    year, month, day = _calendar_date(fields, day_first)
    if "hour" not in fields:
        return dt.datetime(year, month, day)
    hour, minute = int(fields["hour"]), int(fields["minute"])
    seconds = float(fields.get("second", "0").replace(",", "."))
    if "half" in fields and hour <= 12:
        hour = hour % 12 + (12 if fields["half"] == "pm" else 0)
    # Loggers write the end of a day as 24:00, and a leap second as 60.
    if minute > 59 or seconds >= 61 or (hour, minute, seconds) > (24, 0, 0):
        raise ValueError("not a time of day")
    midnight = dt.datetime(year, month, day, tzinfo=_zone(fields.get("zone")))
    return midnight + dt.timedelta(hours=hour, minutes=minute, seconds=seconds)


def _zone(text: str | None) -> dt.timezone | None:
    if text is None:
        return None
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    offset = dt.timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return dt.timezone(-offset if "-" in text else offset)


def _from_object(cell: object) -> dt.datetime | None:
    if _is_blank(cell):
        return None
    if not isinstance(cell, _DATE_TYPES):
        raise ValueError("not a date")
    stamp = cell.start_time if isinstance(cell, pd.Period) else pd.Timestamp(cell)
    return stamp.to_pydatetime(warn=False)


def _from_typed(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.ArrowDtype):
        values = column.array.__arrow_array__().to_pandas(date_as_object=False)
        column = values.set_axis(column.index).rename(column.name)
    return column.dt.as_unit("us")


def _as_index(moments: list[dt.datetime | None]) -> pd.DatetimeIndex:
    zones = {moment.tzinfo for moment in moments if moment and moment.tzinfo}
    if not zones:
        return pd.DatetimeIndex(np.array(moments, dtype="datetime64[us]"))
    in_utc = [moment and moment.astimezone(dt.UTC).replace(tzinfo=None) for moment in moments]
    index = pd.DatetimeIndex(np.array(in_utc, dtype="datetime64[us]")).tz_localize("UTC")
    return index.tz_convert(zones.pop()) if len(zones) == 1 else index
