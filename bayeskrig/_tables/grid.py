"""What every reader produces."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Grid:
    """Named columns of cells, not yet taken as numbers or text."""

    names: list[str]
    columns: list[np.ndarray]  # of cells, or of floats where the file declares them so
    index: pd.Index  # where the user finds each row; its name is "line" or "row"
    doubts: tuple[str, ...] = ()  # warnings about the layout
    delimiter: str | None = None
    guessed_encoding: str | None = None
