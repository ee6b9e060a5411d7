"""The attributes of a layer of points or polygons, as cells."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeskrig._io.tables import file_limits
from bayeskrig._io.tables.cells import as_text, stored_cell
from bayeskrig._io.tables.grid import CellGrid

if TYPE_CHECKING:
    import geopandas


def cells_of(layer: "geopandas.GeoDataFrame") -> CellGrid:
    file_limits.check_size(rows=len(layer), columns=layer.shape[1])
    index = pd.Index(np.arange(1, len(layer) + 1), name="row")
    table = pd.DataFrame(layer).drop(columns=layer.active_geometry_name)
    return CellGrid(
        names=[" ".join(as_text(str(name)).split()) for name in table.columns],
        columns=[_cells(column) for _, column in table.items()],
        index=index,
        labels=frozenset(at for at, dtype in enumerate(table.dtypes) if dtype.kind in "bM"),
        geometry=layer.geometry.set_axis(index),
    )


def _cells(column: pd.Series) -> np.ndarray:
    # Beyond 2**53, a float would round an id.
    if column.dtype.kind == "f" or (column.dtype.kind in "iu" and column.abs().max() < 2**53):
        return column.to_numpy(float if column.dtype.kind != "f" else None, copy=True)
    cells = (
        "" if is_missing else stored_cell(cell)
        for cell, is_missing in zip(column, column.isna(), strict=True)
    )
    return np.array([cell if isinstance(cell, str) else as_text(cell) for cell in cells], object)
