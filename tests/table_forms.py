"""Meuse, saved in the ways that people save tables.

`save(name, folder)` writes one form and returns its path. Each of `READABLE` gives the clean table
with no option and no warning. Each of `TROUBLED` raises an error that matches its `cause`, and
gives the clean table with its `options`, if there are any that can settle it.
"""

import csv
import io
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import NamedTuple

import openpyxl
import pandas as pd

MEUSE = Path(__file__).parents[1] / "bayeskrig" / "datasets" / "meuse.csv"
NAMES, *ROWS = csv.reader(MEUSE.read_text().splitlines())
TITLE = "Métaux lourds de la Meuse – relevé, 1990"


def clean():
    """The table with every number as Python's correctly rounded float."""
    return pd.DataFrame(cells(float, missing=float("nan"))[1:], columns=NAMES)


def cells(number=str, *, missing="", name=str, label=str):
    """The header and rows, with each kind of cell spelt by the given function."""

    def spell(column, cell):
        if not cell:
            return missing
        return label(cell) if column == "landuse" else number(cell)

    return [list(map(name, NAMES)), *(list(map(spell, NAMES, row)) for row in ROWS)]


def text(rows=None, delimiter=",", *, end="\n", above="", below="", encoding="utf-8"):
    lines = "".join(delimiter.join(row) + end for row in rows or cells())
    return (above + lines + below).encode(encoding)


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def comma(number):
    return number.replace(".", ",")


def grouped(thousands, mark):
    return lambda number: f"{Decimal(number):,f}".translate({44: thousands, 46: mark})


def fortran(number):
    return f"{Decimal(number):.8E}".replace("E", "D")


def quoted(cell):
    return f'"{cell}"'


@cache
def plain_workbook():
    return workbook(Data=typed())


def typed():
    return cells(float, missing=None)


def with_row_names(corner):
    header, *rows = cells(missing="NA", name=quoted, label=quoted)
    return [[*corner, *header], *([quoted(2 * n + 1), *row] for n, row in enumerate(rows))]


def with_units():
    header, *rows = cells()
    units = ["m", "m", *["mg/kg"] * 4, "m", "-", "%", "", "", "", "", "m"]
    return [header, units, *rows]


def with_cell(line, column, cell, rows=None):
    rows = rows or cells()
    rows[line - 1][NAMES.index(column)] = cell
    return rows


def aligned(rows):
    return [[cell.rjust(16) for cell in row] for row in rows]


READABLE: dict[str, Callable[[], bytes]] = {
    "clean.csv": text,
    "utf8_bom.csv": lambda: text(encoding="utf-8-sig"),
    "utf16.txt": lambda: text(delimiter="\t", end="\r\n", encoding="utf-16"),
    "utf16_no_bom.csv": lambda: text(encoding="utf-16-be"),
    "utf32.csv": lambda: text(encoding="utf-32"),
    "cp1252.csv": lambda: text(cells(comma), ";", above=TITLE + "\n", encoding="cp1252"),
    "cp1251.csv": lambda: text(above="Тяжёлые металлы в пойме\n", encoding="cp1251"),
    "crlf.csv": lambda: text(end="\r\n"),
    "cr.csv": lambda: text(end="\r"),
    "cr_crlf.csv": lambda: text(end="\r\r\n"),
    "no_last_line_end.csv": lambda: text().rstrip(),
    "tabs.tsv": lambda: text(delimiter="\t"),
    "tabs_decimal_comma.tsv": lambda: text(cells(comma), "\t"),
    "tabs_aligning.txt": lambda: text(cells(lambda n: n + "\t" * (len(n) < 4), missing="NA"), "\t"),
    "pipes.txt": lambda: text(delimiter="|"),
    "spaces.dat": lambda: text(aligned(cells(missing="NA")), ""),
    "spaces_decimal_comma.dat": lambda: text(cells(comma, missing="NA"), " "),
    "numpy_header.dat": lambda: text(cells(missing="nan"), " ", above="# "),
    "fortran.dat": lambda: text(aligned(cells(fortran, missing="NaN")), " "),
    "semicolons.csv": lambda: text(cells(comma), ";"),
    "semicolons_decimal_point.csv": lambda: text(delimiter=";"),
    "quoted_decimal_comma.csv": lambda: text(cells(lambda n: quoted(comma(n)))),
    "thousands_points.csv": lambda: text(cells(grouped(".", ",")), ";"),
    "thousands_commas.csv": lambda: text(cells(lambda n: quoted(grouped(",", ".")(n)))),
    "thousands_spaces.csv": lambda: text(cells(grouped("\xa0", ",")), ";", encoding="cp1252"),
    "thousands_apostrophes.csv": lambda: text(cells(grouped("’", ".")), ";"),
    "unicode_minus.csv": lambda: text(cells(lambda n: f"{Decimal(n):e}".replace("-", "−"))),
    "title.csv": lambda: text(above=f"{TITLE}\nSamples:,155\n\n"),
    "title_padded.csv": lambda: text(cells(comma), ";", above=f"{TITLE}{';' * 13}\n{';' * 13}\n"),
    "comments.csv": lambda: text(above="# Meuse; topsoil\n# x, y: m\n", below="# end\n"),
    "units.csv": lambda: text(with_units()),
    "sep_line.csv": lambda: text(cells(comma), ";", above="sep=;\r\n", end="\r\n"),
    "blank_rows.csv": lambda: text(end="\n\n", above="\n \n", below=",,,\n"),
    "trailing_separators.csv": lambda: text(end=",,\n"),
    "trailing_separators_in_data.csv": lambda: text([NAMES, *([*row, ""] for row in ROWS)]),
    "padded_cells.csv": lambda: text(delimiter=" , "),
    "names_in_capitals.csv": lambda: text(cells(name=lambda name: f" {name.upper()} ")),
    "all_quoted.csv": lambda: text(cells(quoted, name=quoted, label=quoted, missing='""')),
    "missing_excel.csv": lambda: text(cells(missing="#N/A")),
    "missing_dash.csv": lambda: text(cells(missing="-")),
    "missing_sas.csv": lambda: text(cells(missing=".")),
    "missing_sql.csv": lambda: text(cells(missing="NULL")),
    "r_write_csv.csv": lambda: text(with_row_names(['""'])),
    "r_write_table.txt": lambda: text(with_row_names([]), " "),
    "pandas_index.csv": lambda: clean().to_csv().encode(),
    "workbook.xlsx": plain_workbook,
    "workbook_dressed.xlsx": lambda: workbook(
        Notes=[["Sampled in", 1990]], Data=[[TITLE], [], *([None, *row] for row in typed())]
    ),
    "workbook_of_text.xlsx": lambda: workbook(Data=cells(comma)),
    "workbook_misnamed.csv": plain_workbook,
    "text_misnamed.xls": lambda: text(delimiter="\t"),
    "meuse.parquet": lambda: clean().to_parquet(),
}


class Trouble(NamedTuple):
    content: Callable[[], bytes]
    cause: str
    options: dict | None = None


TROUBLED = {
    "censored_without_limit.csv": Trouble(
        lambda: text(with_cell(8, "zinc", "<LOD", cells(comma)), ";"),
        "'<LOD' in column 'zinc', line 8",
    ),
    "mixed_marks.csv": Trouble(
        lambda: text(with_cell(5, "dist", "0,19"), ";"), "'0,19' in column 'dist', line 5"
    ),
    "unquoted_decimal_comma.csv": Trouble(lambda: text(cells(comma)), "Line 2 has 18 cells"),
    "spaces_with_gaps.dat": Trouble(lambda: text(delimiter=" "), "Line 21 has 13 cells"),
    "open_quote.csv": Trouble(lambda: text(with_cell(9, "landuse", '"Ab')), "Line 9 .* quote"),
    "no_header.csv": Trouble(lambda: text(ROWS), "header_row=0"),
    "two_headers.csv": Trouble(
        lambda: text([[f"Group {name}" for name in NAMES], *cells()]),
        "header_row=1 or header_row=2",
        {"header_row": 2},
    ),
    "two_sheets.xlsx": Trouble(
        lambda: workbook(Topsoil=typed(), Subsoil=typed()[:9]),
        "sheet='Topsoil'",
        {"sheet": "topsoil"},
    ),
    "cut_short.xlsx": Trouble(lambda: plain_workbook()[:3000], "damaged"),
    "cut_short.parquet": Trouble(lambda: clean().to_parquet()[:3000], "damaged"),
}


def save(name, folder):
    path = Path(folder) / name
    path.write_bytes(READABLE[name]() if name in READABLE else TROUBLED[name].content())
    return path
