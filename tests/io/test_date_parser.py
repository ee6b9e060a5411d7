import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeskrig._io import dates

DAY = pd.Timestamp("2022-03-14")


def parsed(*cells, **options):
    return dates.parse(pd.Series(cells, name="day"), **options).values


@pytest.mark.parametrize(
    "cell",
    [
        *("2022-03-14", "2022/03/14", "2022.3.14", "14.03.2022", "14. 3. 2022", "14/03/2022"),
        *("03/14/2022", "3/14/22", "14-03-2022", "14.03.22", "14-Mar-2022", "14-Mar-22"),
        *("14MAR2022", "March 14, 2022", "Mon, 14 Mar 2022", "14th March 2022", " 2022-Mar-14 "),
        *(dt.date(2022, 3, 14), np.datetime64("2022-03-14"), pd.Period("2022-03-14"), DAY),
    ],
)
def test_spellings_of_one_day(cell):
    assert dates.holds_dates(pd.Series([cell, None]))
    values = parsed(cell, None)
    assert values[0] == DAY
    assert values.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("2022-03-14T09:30:15.25", "2022-03-14 09:30:15.25"),
        ("3/14/2022 12:05 AM", "2022-03-14 00:05"),
        ("3/14/2022 1:05 PM", "2022-03-14 13:05"),
        ("14.03.2022 24:00", "2022-03-15"),
        ("20220314T0930Z", "2022-03-14 09:30+00:00"),
        ("2022-03-14 09:30:00-03:30", "2022-03-14 13:00+00:00"),
        ("2022-03", "2022-03-01"),
        ("Mar 2022", "2022-03-01"),
        ("14/03/85", "1985-03-14"),
    ],
)
def test_times_months_and_short_years(cell, moment):
    assert parsed(cell)[0] == pd.Timestamp(moment)


@pytest.mark.parametrize(
    "dtype", ["datetime64[s]", "datetime64[ns]", "date32[pyarrow]", "timestamp[ms][pyarrow]"]
)
def test_typed_columns(dtype):
    column = pd.Series([DAY, None], index=[7, 9]).astype(dtype)
    assert dates.holds_dates(column)
    expected = pd.Series([DAY, None], index=[7, 9], dtype="datetime64[us]")
    pd.testing.assert_series_equal(dates.parse(column).values, expected)


def test_several_offsets_come_back_in_utc():
    values = parsed("2022-03-26T12:00+01:00", "2022-03-27T12:00+02:00")
    assert values[1] - values[0] == pd.Timedelta(hours=23)
    assert str(values.dt.tz) == "UTC"
    with pytest.raises(ValueError, match=r"row 0 with a time zone.*row 1 without"):
        parsed("2022-03-26T12:00Z", "2022-03-27T12:00")


@pytest.mark.parametrize(
    "labels",
    [
        ["1-2", "3-4"],
        ["A-12", "B-13"],
        ["May", "June"],
        ["1.2.3", "1.2.10", "3.11.12"],
        ["2009-10", "2010-11"],
        ["2022-11", "2022-12", "2022-13"],
        ["20220314", "12.5"],
        ["45-67-89", "33-44-55"],
        [None, None],
    ],
)
def test_labels_are_not_dates(labels):
    assert not dates.holds_dates(pd.Series(labels))


def test_the_column_or_the_user_settles_the_order():
    assert parsed("03/04/2022", "14/04/2022")[0].month == 4
    assert parsed("03/04/2022", "04/14/2022")[0].month == 3
    assert parsed("03/04/2022", day_first=True)[0].month == 4
    assert parsed("03/04/2022", day_first=False)[0].month == 3
    assert parsed("04/04/2022")[0].month == 4
    with pytest.raises(dates.AmbiguousDatesError, match=r"'day'.*'03/04/2022'.*day_first=True"):
        parsed("03/04/2022", "05/04/2022")
    with pytest.raises(dates.AmbiguousDatesError, match="or the year"):
        parsed("22-03-14", "22-03-15")


@pytest.mark.parametrize("bad", ["soon", "31/02/2022", "03/14/2022", "14/03/2022 25:00", 44634])
def test_a_bad_cell_is_named_by_row(bad):
    cells = ["14/03/2022", "15/03/2022", bad]
    assert dates.holds_dates(pd.Series(cells))
    with pytest.raises(ValueError, match=rf"'day' must hold dates, but has '?{bad}'? in row 2"):
        parsed(*cells)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.lists(st.dates(dt.date(1969, 1, 1), dt.date(2068, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%Y", "%B %d, %Y"]),
)
def test_what_strftime_writes_is_read_back(days, spelling):
    cells = [day.strftime(spelling) for day in days]
    assert parsed(*cells, day_first=spelling.startswith("%d")).dt.date.tolist() == days
