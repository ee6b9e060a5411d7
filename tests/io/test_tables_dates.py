"""Dates on their way from a file, and back to one."""

import io

import pandas as pd
import pytest

from bayeskrig import read_table
from bayeskrig._io.tables import open_table, write_csv

pytestmark = pytest.mark.floors


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.mark.parametrize(
    ("day_first", "expected"),
    [(True, ["2022-02-01", "NaT", "2022-04-03"]), (False, ["2022-01-02", "NaT", "2022-03-04"])],
)
def test_day_first_settles_the_order(path, day_first, expected):
    path.write_text("day,iso,use\n01/02/2022,2022-02-01,a\nNA,2022-02-02,b\n03/04/2022,,c\n")
    assert read_table(path)["day"].dropna().tolist() == ["01/02/2022", "03/04/2022"]
    frame = read_table(path, day_first=day_first)
    assert frame["day"].dtype.kind == frame["iso"].dtype.kind == "M"
    assert frame["day"].tolist() == list(map(pd.Timestamp, expected))
    assert frame.loc[2, ["iso", "use"]].tolist() == [pd.Timestamp(2022, 2, 1), "a"]
    assert read_table(path, day_first=day_first, text="day").loc[2, "day"] == "01/02/2022"


def test_a_date_that_contradicts_the_option_is_refused(path):
    path.write_text("day,x\n01/02/2022,1\n14/03/2022,2\n")
    with pytest.raises(ValueError, match=r"'14/03/2022' in line 3, .* with the month first"):
        read_table(path, day_first=False)
    with pytest.raises(ValueError, match="day_first must be True, False or None"):
        read_table(path, day_first="yes")


@pytest.mark.parametrize(
    "day", ["14.03.2022", "1.3.2022", "14.03.22", "2022.03.14", "14. 03. 2022", "14 Mar2022"]
)
@pytest.mark.parametrize("decimal", [None, ","])
def test_dates_are_never_numbers(path, day, decimal):
    path.write_text(f"day;x\n{day};1,5\n{day};2,5\n")
    assert read_table(path, columns="day", decimal=decimal)["day"].tolist() == [day, day]
    assert open_table(path, decimal=decimal).echo()["day"].tolist() == [day, day]


def test_dates_are_written_year_first():
    frame = pd.DataFrame(
        {
            "day": pd.to_datetime(["2022-02-01", None]),
            "moment": pd.to_datetime(["2022-02-01 00:00", "2022-02-01 09:30"]),
        }
    )
    write_csv(frame, stream := io.StringIO())
    assert stream.getvalue().splitlines()[1:] == [
        "2022-02-01,2022-02-01 00:00:00",
        ",2022-02-01 09:30:00",
    ]
    assert frame["day"].dtype.kind == "M"
