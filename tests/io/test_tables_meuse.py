"""However Meuse is saved, it gives the clean table or a message that names the cause."""

import pandas as pd
import pytest
import table_forms as forms

from bayeskrig import KrigingWarning, read_table


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), forms.clean(), check_exact=True)


@pytest.mark.parametrize("name", forms.READABLE)
def test_form_gives_the_clean_table(name, tmp_path):
    assert_clean(read_table(forms.save(name, tmp_path)).rename(columns=str.lower))


@pytest.mark.parametrize("name", forms.TROUBLED)
def test_troubled_form_names_its_cause(name, tmp_path):
    path, trouble = forms.save(name, tmp_path), forms.TROUBLED[name]
    with pytest.raises(ValueError, match=f"^{name}: .*{trouble.cause}"):
        read_table(path)
    if trouble.options:
        assert_clean(read_table(path, **trouble.options))


def test_rows_are_dropped_for_the_chosen_columns_only():
    assert len(read_table(forms.MEUSE, columns=["x", "y", "zinc"], drop_missing=True)) == 155
    with pytest.warns(KrigingWarning, match="Dropped 2 of 155 rows .* 'om': lines 43 and 44"):
        frame = read_table(forms.MEUSE, columns=["x", "om"], drop_missing=True)
    assert set(range(2, 157)) - set(frame.index) == {43, 44}


@pytest.mark.parametrize(
    ("name", "place", "first"),
    [("title.csv", "line", 5), ("workbook_dressed.xlsx", "row", 4), ("meuse.parquet", "row", 1)],
)
def test_index_is_the_place_in_the_file(name, place, first, tmp_path):
    index = read_table(forms.save(name, tmp_path)).index
    assert (index.name, index.tolist()) == (place, list(range(first, first + 155)))
