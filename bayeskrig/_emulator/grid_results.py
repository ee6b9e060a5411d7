"""What `Fit.predict_grid` and `Paths.on_grid` return."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import warn
from bayeskrig._emulator.interface import Emulator, PathSet
from bayeskrig._grids.cells import GridCells
from bayeskrig._grids.chunking import Chunks
from bayeskrig._grids.evaluation import evaluate
from bayeskrig._observations.extent import Extent


class Law(Protocol):
    def cdf(self, y: float, /) -> Array: ...

    def sf(self, y: float, /) -> Array: ...


@dataclass(frozen=True)
class Summary:
    """What is wanted of each cell."""

    target: str
    level: float
    above: Sequence[float]
    below: Sequence[float]

    def of(self, emulator: Emulator, frame: pd.DataFrame) -> tuple[pd.DataFrame, Mask]:
        law = emulator.predict(frame, self.target)
        table = law.to_frame(self.level).assign(**chances(law, self.above, self.below))
        return table, law.extrapolated


def chances(law: Law, above: Sequence[float], below: Sequence[float]) -> dict[str, Array]:
    found = {f"p_above_{y:.15g}": law.sf(y) for y in above}
    return found | {f"p_below_{y:.15g}": law.cdf(y) for y in below}


def summarised(
    emulator: Emulator, cells: GridCells, summary: Summary, chunks: Chunks
) -> xr.Dataset:
    data, columns = emulator.data, cells.reader.columns
    # One site says what the variables are, and raises the warnings that every cell would.
    site = data.frame[:1].assign(**dict.fromkeys(columns[data.frame.shape[1] :], data.sizes[0]))
    names = list(summary.of(emulator, site)[0].columns)
    figures = partial(_summaries, emulator, summary)
    found = evaluate(cells, emulator.extent, figures, len(names), chunks)
    if found.is_outside:
        warn("Part of the grid lies well outside the data. The variable extrapolated marks it.")
    variables = {name: _variable(cells, found.values[k]) for k, name in enumerate(names)}
    variables["extrapolated"] = _variable(cells, found.extrapolated)
    attrs = {"response": data.response, "target": summary.target, "level": summary.level}
    return xr.Dataset(variables, found.coords, attrs)


def simulated(emulator: Emulator, cells: GridCells, paths: PathSet, chunks: Chunks) -> xr.DataArray:
    figures = partial(_paths, paths, emulator.extent)
    found = evaluate(cells, emulator.extent, figures, len(paths), chunks)
    if found.is_outside:
        warn("Part of the grid lies well outside the data. Paths there rest on the model alone.")
    variable = _variable(cells, found.values, "path")
    coords = {"path": np.arange(len(paths))} | found.coords
    name = "values" if emulator.data.response in coords else emulator.data.response
    return xr.Dataset({name: variable}, coords)[name]


def _summaries(emulator: Emulator, summary: Summary, frame: pd.DataFrame) -> tuple[Array, Mask]:
    table, extrapolated = summary.of(emulator, frame)
    return table.to_numpy(float).T, extrapolated


def _paths(paths: PathSet, extent: Extent, frame: pd.DataFrame) -> tuple[Array, Mask]:
    return paths.at(frame), extent.extrapolation(frame)[0]


def _variable(cells: GridCells, values: Array, *first: str) -> xr.Variable:
    variable = xr.Variable([*first, *cells.sizes], values)
    if cells.mapping:
        variable.attrs["grid_mapping"] = cells.mapping
        if values.dtype.kind == "f":
            variable.encoding["_FillValue"] = np.nan
        with suppress(ImportError):
            import_module("rioxarray")  # It gives the result its accessor, rio.
    return variable
