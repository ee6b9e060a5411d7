"""Working out some figures in every cell of a grid: at once, or lazily with Dask."""

import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.cluster import optional
from bayeskrig._base.messages import listing, unheard
from bayeskrig._base.threads import alone
from bayeskrig._grids import chunking
from bayeskrig._grids.cells import CELLS, CellReader, GridCells
from bayeskrig._grids.chunking import Chunks, Sizes
from bayeskrig._io import frames, systems
from bayeskrig._observations.extent import Extent

# From a table of cells to a row for each figure, and whether each cell is extrapolated.
Figures: TypeAlias = Callable[[pd.DataFrame], tuple[Array, Mask]]

# A lazy result should come at once, so no larger variable is read just to warn of extrapolation.
_MOST_SCANNED = 10**7


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`values` have the figures on their first axis. Both arrays may be lazy."""

    values: Array
    extrapolated: Mask
    coords: dict[Hashable, xr.Variable]
    is_outside: bool


def evaluate(
    cells: GridCells, extent: Extent, figures: Figures, count: int, chunks: Chunks
) -> Evaluation:
    job = _Job(cells.reader, figures, count)
    if chunks is None and not any(one.chunks for one in cells.stored):
        return _at_once(job, cells)
    present = {dim: own for one in cells.stored for dim, own in one.chunksizes.items()}
    steps = chunking.chunk_sizes(chunks, present, cells.sizes, count + 1)
    values = _lazily(job, cells.stored, cells.sizes, steps)
    coords = {
        name: _chunked(one, steps) if one.chunks else one for name, one in cells.coords.items()
    }
    is_outside = _reaches_outside(cells, extent) or _has_remote_cells(cells, extent)
    return Evaluation(values[:-1], values[-1] > 0, coords, is_outside)


def check_counts(cells: GridCells, *, predicted: int, extrapolated: int) -> None:
    """Refuse a map that its rasters leave empty, or that seems to be in the wrong place."""
    if (placement := cells.reader.placement) is None or not placement.rasters:
        return
    rasters, sites = placement.rasters.values(), placement.plane
    if not predicted:
        covered = "; ".join(f"{raster.source} covers {raster.describe()}" for raster in rasters)
        raise ValueError(
            f"No cell{' in the mask' if placement.mask else ''} has a value in every raster: "
            f"{covered}. Check the coordinate system of each."
        )
    missing = [one for one in rasters if (one.cells_at(*sites.sites, sites.wkt)[0] < 0).all()]
    if missing and extrapolated == predicted:
        there = systems.convert(*sites.sites, sites.wkt, missing[0].wkt)
        raise ValueError(
            f"{listing(one.source for one in missing)} misses every site, and no cell is near one. "
            f"It covers {missing[0].describe()}, where the sites have "
            f"{systems.describe_extent(*there)}. Check the coordinate system of each."
        )


class _Job:
    """From an array per stored variable to the figures, and then the flag, on a new first axis."""

    def __init__(self, reader: CellReader, figures: Figures, count: int):
        self._reader, self._figures, self.count = reader, figures, count

    def __call__(self, *arrays: Array) -> Array:
        values = np.full((self.count + 1, arrays[0].size), np.nan)
        for frame in self._reader.tables(arrays):
            with unheard():
                values[:-1, frame.index], values[-1, frame.index] = self._figures(frame)
        return values.reshape(self.count + 1, *arrays[0].shape)


def _at_once(job: _Job, cells: GridCells) -> Evaluation:
    chunking.check_fits_in_memory(cells.sizes, job.count + 1)
    shape, predicted = tuple(cells.sizes.values()), 0
    values, extrapolated = np.empty((job.count, *shape)), np.empty(shape, bool)
    for window in cells.windows():
        found, box = job(*cells.arrays(window)), tuple(window.values())
        values[(slice(None), *box)], extrapolated[box] = found[:-1], found[-1] > 0
        predicted += int(np.sum(~np.isnan(found[-1])))
    check_counts(cells, predicted=predicted, extrapolated=int(extrapolated.sum()))
    return Evaluation(values, extrapolated, dict(cells.coords), bool(extrapolated.any()))


def _reaches_outside(cells: GridCells, extent: Extent) -> bool:
    """Whether a column that is at hand has values well outside the data."""
    data, placement = extent.data, cells.reader.placement
    if placement and (placement.mask or placement.rasters):
        return False  # Those cells may be left out.
    ends = data.frame.iloc[[0, 0]].reset_index(drop=True)
    for (name, decode), variable in zip(cells.reader.decoders.items(), cells.stored, strict=True):
        is_converted = placement and name in placement.axes
        if name not in ends or is_converted or frames.is_text(ends[name]):
            continue
        if not variable.chunks and variable.size <= _MOST_SCANNED:
            column = pd.Series(decode(variable.to_numpy().ravel())).dropna()
            if len(column := column[~column.isin([np.inf, -np.inf])]):
                ends[name] = [column.min(), column.max()]
    return bool(extent.beyond_box(data._select(ends))[0].any())


def _has_remote_cells(cells: GridCells, extent: Extent) -> bool:
    """Whether a sample of the cells has any far from the sites.

    A column that is not at hand may be empty just there, so then it cannot be told.
    """
    rasters = cells.reader.placement.rasters.values() if cells.reader.placement else ()
    variables = [*cells.stored, *(raster.values.variable for raster in rasters)]
    if not cells.sizes or any(one.chunks or not 0 < one.size <= _MOST_SCANNED for one in variables):
        return False
    rng = np.random.default_rng(0)
    some = {dim: xr.Variable("cell", rng.integers(n, size=CELLS)) for dim, n in cells.sizes.items()}
    return bool(len(sample := cells.picked(some)) and extent.extrapolation(sample)[0].any())


def _lazily(job: _Job, inputs: Sequence[xr.Variable], sizes: Sizes, steps: Sizes) -> Array:
    dask, array = optional("dask"), optional("dask.array")
    shape = tuple(sizes.values())
    chunks = array.core.normalize_chunks(tuple(steps.values()), shape)
    blocks = [
        array.broadcast_to(
            array.asarray(_chunked(one, steps).set_dims(list(sizes)).data), shape, chunks
        )
        for one in inputs
    ]
    # As one node of the graph, the fit travels to each worker once, and keeps its factorisations.
    token = uuid.uuid4().hex
    shared = dask.delayed(job, name=f"fit-{token}", traverse=False)
    return array.map_blocks(
        alone,
        shared,
        *blocks,
        name=f"predict-{token}",
        new_axis=0,
        chunks=((job.count + 1,), *chunks),
        meta=np.empty((0,) * (len(sizes) + 1)),
    )


def _chunked(variable: xr.Variable, steps: Sizes) -> xr.Variable:
    chunked = variable.chunk({dim: steps[dim] for dim in variable.dims})
    # Zarr would refuse to write new chunks while the encoding names those of the source.
    chunked.encoding = {
        key: value for key, value in variable.encoding.items() if key not in ("chunks", "shards")
    }
    return chunked
