"""A long file's middle is split by pandas, which must agree with the general reader."""

import warnings

import pytest

from bayeskrig._io.tables import delimited, open_table

LINES = ["Survey", "x,y,soil", *(f"{n},{n / 8},clay" for n in range(600))]


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = open_table(path).echo().to_csv()
        except ValueError as error:
            result = str(error)
    return result, [str(warning.message) for warning in caught]


@pytest.fixture
def blocks(monkeypatch):
    """The blocks that the short cut has produced."""
    made, split_block = [], delimited.split_block

    def spy(*arguments):
        made.append(split_block(*arguments))
        return made[-1]

    monkeypatch.setattr(delimited, "split_block", spy)
    return made


@pytest.mark.parametrize(
    ("delimiter", "line", "is_ordinary"),
    [
        (",", '0.5, 1,"sand, fine"', True),
        (";", "0.5,1,", True),
        (" ", '  0.5,,1,"fine, sand"', True),
        (" ", "0.5,1", False),
        ("\t", "0.5,1", False),
        (",", "0.5,1,sand,2", False),
        (",", '0.5,1,"sand', False),
        (",", "x,y,soil", False),
        (",", "# a,b,c", False),
        (",", ",,", False),
        (",", "", False),
    ],
)
def test_short_cut_changes_nothing(delimiter, line, is_ordinary, blocks, tmp_path, monkeypatch):
    path = tmp_path / "long.txt"
    path.write_text("\n".join([*LINES[:450], line, *LINES[450:]]).replace(",", delimiter))
    expected = outcome(path)
    monkeypatch.setattr(delimited, "_LONG", 10)
    assert outcome(path) == expected
    assert any(blocks) == is_ordinary
