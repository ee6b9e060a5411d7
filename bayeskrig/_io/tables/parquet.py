"""Parquet files."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.cells import as_text, stored_cell
from bayeskrig._io.tables.grid import CellGrid

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq


def read_parquet(data: bytes) -> CellGrid:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise ImportError(
            "Reading Parquet needs pyarrow: pip install 'bayeskrig[parquet]'"
        ) from error

    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        _check_metadata(metadata)
        # As dictionaries, long strings that recur are held once.
        strings = [
            column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"
        ]
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=strings).read()
        # pandas stores a nameless index under a name of this form.
        kept = [at for at, name in enumerate(table.column_names) if "__index_level_" not in name]
        declared = pq.ParquetFile(pa.BufferReader(data)).schema_arrow.types
        columns = [_column(table.column(at).combine_chunks()) for at in kept]
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise ValueError("The Parquet file is damaged or cut short.") from error
    if not table.num_rows or not kept:
        raise ValueError("The table is empty.")
    names = [" ".join(as_text(table.column_names[at]).split()) for at in kept]
    return CellGrid(
        names,
        columns,
        index=pd.Index(np.arange(1, table.num_rows + 1), name="row"),
        labels=frozenset(place for place, at in enumerate(kept) if _is_labels(declared[at])),
    )


def _check_metadata(metadata: "pq.FileMetaData") -> None:
    file_limits.check_size(rows=metadata.num_rows, columns=metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    file_limits.check_size(cells=sum(chunk.num_values for chunk in chunks))
    file_limits.check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks), "unpacks to")


def _is_labels(kind: "pa.DataType") -> bool:
    """Plain text is judged by its cells, as in any file. Every other type speaks for itself."""
    from pyarrow import types

    is_text = str(kind) in ("string", "large_string", "string_view")
    return not (is_text or _is_number(kind) or types.is_null(kind))


def _is_number(kind: "pa.DataType") -> bool:
    from pyarrow import types

    return types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind)


def _column(array: "pa.Array") -> np.ndarray:
    from pyarrow import types

    if types.is_dictionary(array.type):
        if _is_number(array.type.value_type):
            return _column(array.dictionary_decode())
        labels = np.array([*map(_text, array.dictionary.to_pylist()), ""], dtype=object)
        return labels[array.indices.cast("int64").fill_null(-1).to_numpy()]
    if types.is_floating(array.type):
        return array.to_numpy(zero_copy_only=False)
    if _is_number(array.type):
        # A decimal goes through Python's float, which rounds correctly.
        numbers = array.to_numpy(zero_copy_only=False).astype(float)
        is_whole = types.is_integer(array.type) or array.type.scale == 0
        # Beyond 2**53, a float would round an id.
        if not (is_whole and (np.abs(numbers) >= 2**53).any()):
            return numbers
    return np.array([_text(value) for value in array.to_pylist()], dtype=object)


def _text(value: object) -> str:
    cell = stored_cell(value)
    return cell if isinstance(cell, str) else as_text(cell)
