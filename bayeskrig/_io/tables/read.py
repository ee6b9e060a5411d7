"""The way in: recognising a file's format and handing it to the right reader."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayeskrig._base.messages import check_count, check_option, warn
from bayeskrig._io import layers
from bayeskrig._io.tables import attributes, file_limits, foreign, packed
from bayeskrig._io.tables.delimited import read_text
from bayeskrig._io.tables.grid import CellGrid
from bayeskrig._io.tables.parquet import read_parquet
from bayeskrig._io.tables.table import Codes, Names, Table, missing_marks, naming
from bayeskrig._io.tables.workbooks.sheets import Workbook, read_sheet

# Office's container, or the first record of a workbook that was saved without one.
_XLS = re.compile(rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00..[\x05\x10]\x00")


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Names | None = None,
    text: Names = (),
    missing: Codes = (),
    drop_missing: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    r"""Read a text table, a workbook, a Parquet file or a layer of a GIS.

    Text may be CSV, TSV, whitespace-separated or GeoEAS (GSLIB). A workbook may be xlsx, xls or
    ods. The file may be compressed. The format, encoding, delimiter, decimal mark and header are
    found from the content. If one of them is in doubt, an error or a warning names the option
    that settles it.

    A GeoPackage, shapefile, GeoJSON or FlatGeobuf file gives a GeoDataFrame, with its coordinate
    system. That needs the extra ``gis``.

    Parameters
    ----------
    path : str or path-like
        A local file. To choose one of a GeoPackage's layers, write ``"FILE:LAYER"``.
    columns : str or list of str, optional
        The columns to return, in this order and spelling; by default all. Case, spaces and
        underscores are ignored in matching. In GeoEAS, a name's first words are enough. Cells of
        other columns raise no error or warning, and drop no row.
    text : str or list of str, optional
        Columns to keep as text although they look like numbers, such as class codes.
    missing : float, str or list of them, optional
        Numbers or words that mark a missing value, besides empty cells, ``NA`` and their like.
        Numbers match by value, and words regardless of case.
    drop_missing : bool, default False
        Whether to leave out the rows that have a missing value, with a warning that counts them.
        Otherwise a missing value is NaN.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    delimiter : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    header_row : int, optional
        The line or row with the column names, counted from 1. With 0 there are no names, and the
        columns are called ``column1``, ``column2`` and so on.
    sheet : str, optional
        The name of a workbook's sheet. It is needed if several sheets hold data.
    day_first : bool, optional
        Whether 01/02/2022 is the first of February (True) or the second of January (False). If
        this is given, all columns of dates come back as ``datetime64``. By default they are text.

    Returns
    -------
    DataFrame or geopandas.GeoDataFrame
        Columns of floats (with any limits), text or dates. The index holds each row's place in the
        file, counted from 1. It is named ``line`` for a text file, and ``row`` otherwise.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or too large, or a column of numbers holds something else.

    Warns
    -----
    KrigingWarning
        If something in the file may be misread, such as a -999 that is not listed in `missing`.

    Notes
    -----
    Among numbers, a cell such as ``<0,05`` or ``>100`` is a limit. Its column has the dtype
    ``object``, with floats for the measured rows and text such as ``"<0.05"`` for the censored
    rows. A fit takes such a column as a censored response, and refuses it as an input.

    Examples
    --------
    This file has a title, semicolons, decimal commas, a detection limit and a missing value:

    >>> import bayeskrig as bk
    >>> from pathlib import Path
    >>> lines = ["Spring survey", "X;Y;Lead", "1,5;2;31,5", "2,5;4;<0,5", "3,5;6;-9999"]
    >>> _ = Path("survey.csv").write_text("\n".join(lines))
    >>> bk.read_table("survey.csv", missing=-9999)
            X    Y  Lead
    line
    3     1.5  2.0  31.5
    4     2.5  4.0  <0.5
    5     3.5  6.0   NaN
    """
    table = open_table(
        path,
        missing=missing,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        sheet=sheet,
        day_first=day_first,
    )
    frame = table.select(columns, text=text, drop_missing=drop_missing)
    if table.geometry is None:
        return frame
    return frame.set_geometry(table.geometry.loc[frame.index])  # type: ignore[operator]


def open_table(
    path: str | os.PathLike[str],
    *,
    missing: Codes = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
) -> Table:
    """The first half of `read_table`, for callers that need the names, or every column's text."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file; got a {type(path).__name__}.")
    if decimal is not None:
        check_option("decimal mark", decimal, [".", ","])
    if header_row is not None:
        check_count("header_row", header_row, least=0)
    for option, value in {"encoding": encoding, "delimiter": delimiter, "sheet": sheet}.items():
        if value is not None and not isinstance(value, str):
            raise ValueError(f"{option} must be a string; got {value!r}.")
    if not isinstance(day_first, bool | np.bool_ | None):
        raise ValueError(f"day_first must be True, False or None; got {day_first!r}.")

    marks = missing_marks(missing)
    file, layer = layers.split_layer(path)
    with naming(file.name):
        if layers.is_layer(file):
            options = {"encoding": encoding, "delimiter": delimiter, "header_row": header_row}
            _refuse_options("a layer of a GIS", **options, sheet=sheet)
            grid = attributes.cells_of(layers.read_layer(file, layer, "Point"))
        else:
            data = packed.unpack(_read_bytes(Path(path).expanduser()))
            grid = _read_grid(data, encoding, delimiter, header_row, sheet, marks)
    warn(*(f"{file.name}: {warning}" for warning in grid.warnings))
    return Table(file.name, grid, decimal=decimal, missing=marks, day_first=day_first)


def _read_bytes(file: Path) -> bytes:
    try:
        file_limits.check_bytes(file.stat().st_size)
        data = bytearray()
        with file.open("rb") as stream:
            while chunk := stream.read(1 << 24):  # a pipe has no size to check beforehand
                data += chunk
                file_limits.check_bytes(len(data))
    except FileNotFoundError:
        raise FileNotFoundError(f"There is no file {str(file)!r}.") from None
    except OSError as error:
        raise ValueError(f"The file cannot be read: {error.strerror}.") from None
    return bytes(data)


def _read_grid(
    data: bytes,
    encoding: str | None,
    delimiter: str | None,
    header_row: int | None,
    sheet: str | None,
    missing: frozenset[str],
) -> CellGrid:
    if (book := _open_workbook(data)) is not None:
        _refuse_options("a workbook", encoding=encoding, delimiter=delimiter)
        return read_sheet(book, sheet, header_row)
    # PAR1 may also be the name of a first column, but then no control byte follows it.
    if data.startswith((b"PAR1\x15", b"PAR1\x00")) or data[:4] == data[-4:] == b"PAR1":
        _refuse_options(
            "Parquet", encoding=encoding, delimiter=delimiter, header_row=header_row, sheet=sheet
        )
        return read_parquet(data)
    foreign.refuse_binary(data)
    _refuse_options("text", sheet=sheet)
    return read_text(data, encoding, delimiter, header_row, missing)


def _open_workbook(data: bytes) -> Workbook | None:
    """The readers are imported only when they are needed, since they are slow to load."""
    if _XLS.match(data):
        from bayeskrig._io.tables.workbooks.xls import Xls

        return Xls(data)
    if not (members := packed.members(data)):
        return None
    if any(name.startswith("xl/") and name.endswith("workbook.xml") for name in members):
        from bayeskrig._io.tables.workbooks.xlsx import Xlsx

        return Xlsx(data)
    if {"content.xml", "encrypted-package"} & set(members):
        from bayeskrig._io.tables.workbooks.ods import Ods

        return Ods(data)
    raise ValueError(foreign.describe_archive(members))


def _refuse_options(kind: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise ValueError(f"The file is {kind}, to which {option}={value!r} does not apply.")
