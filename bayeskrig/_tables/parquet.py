"""Parquet files."""

from typing import Any

import numpy as np
import pandas as pd

from . import limits
from .cells import as_text
from .grid import Grid


def read_parquet(data: bytes) -> Grid:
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
        columns = [_column(table.column(at).combine_chunks()) for at in kept]
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise ValueError("The Parquet file is damaged or cut short.") from error
    if not table.num_rows or not kept:
        raise ValueError("The table is empty.")
    names = [" ".join(as_text(table.column_names[at]).split()) for at in kept]
    return Grid(names, columns, pd.Index(np.arange(1, table.num_rows + 1), name="row"))


def _check_metadata(metadata: Any) -> None:
    limits.check_size(rows=metadata.num_rows, columns=metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    limits.check_size(cells=sum(chunk.num_values for chunk in chunks))
    limits.check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks), "unpacks to")


def _column(array: Any) -> np.ndarray:
    from pyarrow import types

    if types.is_dictionary(array.type):
        labels = np.array([*map(_text, array.dictionary.to_pylist()), ""], dtype=object)
        return labels[array.indices.cast("int64").fill_null(-1).to_numpy()]
    if types.is_floating(array.type):
        return array.to_numpy(zero_copy_only=False)
    if types.is_integer(array.type):
        numbers = array.to_numpy(zero_copy_only=False).astype(float)
        if not (np.abs(numbers) >= 2**53).any():  # beyond this, a float would round an id
            return numbers
    return np.array([_text(value) for value in array.to_pylist()], dtype=object)


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case bytes():
            return value.hex()
    return str(value)
