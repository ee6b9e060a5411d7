"""What every reader produces."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import geopandas


@dataclass(frozen=True)
class Fields:
    """How the columns lie in a line of text, among fields that were left out."""

    count: int
    positions: tuple[int, ...]  # of each column
    row_numbers: int | None  # the position of a nameless index
    next_row_number: int


@dataclass(frozen=True)
class CellGrid:
    """Named columns of cells, not yet taken as numbers or text."""

    names: list[str]
    columns: list[np.ndarray]  # of cells, or of floats where the file declares them so
    index: pd.Index  # where the user finds each row; its name is "line" or "row"
    warnings: tuple[str, ...] = ()  # warnings about the layout
    delimiter: str | None = None
    guessed_encoding: str | None = None
    labels: frozenset[int] = frozenset()  # the columns whose declared type is not a number
    described: bool = False  # whether a name may go on with a unit or a description
    fields: Fields | None = None
    geometry: "geopandas.GeoSeries | None" = None  # the shape of each row of a layer
