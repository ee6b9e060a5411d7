"""A short cut through the middle of a long text file.

Titles, units and notes lie at the two ends of a file. If every line between is an ordinary row,
pandas splits them several times faster than the general reader, and to the same cells.
"""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.header import Row


class NumericBlock(NamedTuple):
    first: int  # the line of its first row; the others follow without a gap
    cells: np.ndarray


def split_block(
    lines: list[str], first: int, delimiter: str, above: list[Row]
) -> NumericBlock | None:
    """The cells of `lines`, or None unless they are all laid out like the rows `above`."""
    lengths = {len(row.cells) for row in above}
    text = "\n".join(lines)
    if len(lengths) != 1 or "#" in text or not delimiter.isascii():
        return None
    (width,) = lengths
    file_limits.check_size(cells=len(lines) * width)
    # pandas pads every row to the length of the first, so a freak there could exhaust memory.
    if len(lines) * (len(lines[0]) + 1) > 10 * len(text):
        return None
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
        ).to_numpy()
    except ValueError:
        return None

    if cells.shape != (len(lines), width) or not all(map(str.strip, cells[:, 0])):
        return None
    # pandas pads a short row, so an empty last cell must be vouched for by the delimiters.
    counted = delimiter != " " and '"' not in text
    if not all(cells[:, -1]) and not (counted and text.count(delimiter) == cells.size - len(cells)):
        return None
    if any(cells[:, max(row.extent for row in above) :].flat):
        return None
    return NumericBlock(first, cells)
