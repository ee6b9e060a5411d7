"""Generated tables survive being saved and read; junk gives a table or a ValueError."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import table_forms as forms
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayeskrig import read_table
from bayeskrig._io.tables import write_csv

# Generated numbers include -9999 and 1e300, which rightly draw a warning.
pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.KrigingWarning")
quick = settings(
    max_examples=30,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

NAMES = ["x", "y", "Höhe", "zinc, ppm", "land use", "a;b", "深さ", "-dz", "flow rate (m3/s)"]
LABELS = ["clay", "wet meadow", "sand, fine", 'the "old" bed', "Zürich", "a;b", "@home", "B2"]
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**7), 10**7).map(float)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@st.composite
def frames(draw):
    first, *others = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    size = draw(st.integers(1, 6))
    columns = {first: draw(st.lists(NUMBERS, min_size=size, max_size=size))}
    for name in others:
        cells = draw(st.sampled_from([NUMBERS, st.sampled_from(LABELS)]))
        rest = st.lists(cells | st.just(np.nan), min_size=size - 1, max_size=size - 1)
        columns[name] = [draw(cells), *draw(rest)]
    return pd.DataFrame(columns)


def assert_same(frame, expected):
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), expected, check_exact=True)


@quick
@given(frames())
def test_written_tables_read_back(path, frame):
    write_csv(frame, path)
    assert_same(read_table(path), frame)


@quick
@given(
    frame=frames(),
    delimiter=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "# exported 2024-05-01, by lab 3\n", "\n\n"]),
)
def test_saved_tables_read_back(path, frame, delimiter, mark, end, encoding, title):
    def spell(cell):
        return cell if isinstance(cell, str) else repr(cell).replace(".", mark)

    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=end)
    writer.writerows(map(spell, row) for row in [frame.columns, *frame.to_numpy(object).tolist()])
    path.write_bytes((title + stream.getvalue()).encode(encoding))
    assert_same(read_table(path, decimal=mark), frame)


def assert_table_or_value_error(path, content):
    path.write_bytes(content)
    try:
        frame = read_table(path)
    except ValueError as error:
        assert type(error) is ValueError
        assert str(error).startswith("table: ")
    else:
        assert frame.size > 0


PIECES = [*b',;\t |"#.-e\n\n\n\r\x00\xff\xa0', *b"0123xy"]


@settings(quick, max_examples=100)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map(bytes))
def test_junk(path, content):
    assert_table_or_value_error(path, content)


@pytest.mark.parametrize("name", ["workbook.xlsx", "meuse.parquet", "utf16.txt"])
def test_damaged_files(path, name):
    whole = np.frombuffer(forms.READABLE[name](), np.uint8)
    rng = np.random.default_rng(0)
    for _ in range(6):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=3)] = rng.integers(256, size=3)
        assert_table_or_value_error(path, damaged.tobytes())
