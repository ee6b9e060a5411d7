"""Predictions over labelled arrays, which may be far larger than the memory."""

import uuid
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.cluster import optional
from bayeskrig._base.messages import listing, unheard, warn
from bayeskrig._base.threads import alone
from bayeskrig._emulator import chunking
from bayeskrig._emulator.chunking import Chunks
from bayeskrig._emulator.interface import Emulator
from bayeskrig._io import frames
from bayeskrig._io.frames.nodata import Decoder

if TYPE_CHECKING:
    import dask.array
    import dask.dataframe

Grid: TypeAlias = (
    "xr.Dataset | xr.DataArray | Mapping[str, object] | dask.dataframe.DataFrame | dask.array.Array"
)

# The mixture at a point is many times the size of its summary, so only this many exist at once.
CELLS = 20_000
# A lazy result should come at once, so no larger variable is read just to warn of extrapolation.
_MOST_SCANNED = 10**7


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

    def columns(self, emulator: Emulator) -> list[str]:
        """Those that the grid must have."""
        columns, size = list(emulator.data.frame.columns), emulator.data.size
        is_needed = self.target == "observation" and size not in columns
        return [*columns, size] if is_needed and isinstance(size, str) else columns

    def of(self, emulator: Emulator, frame: pd.DataFrame) -> pd.DataFrame:
        law = emulator.predict(frame, self.target)
        return law.to_frame(self.level).assign(
            **chances(law, self.above, self.below), extrapolated=law.extrapolated
        )


def chances(law: Law, above: Sequence[float], below: Sequence[float]) -> dict[str, Array]:
    found = {f"p_above_{y:.15g}": law.sf(y) for y in above}
    return found | {f"p_below_{y:.15g}": law.cdf(y) for y in below}


def predict_grid(emulator: Emulator, grid: Grid, summary: Summary, chunks: Chunks) -> xr.Dataset:
    data, columns = emulator.data, summary.columns(emulator)
    dataset = _as_dataset(grid, columns)
    if summary.target == "observation":
        data.check_has_size(list(map(str, dataset.variables)))
    if absent := [name for name in columns if name not in dataset.variables]:
        raise ValueError(
            f"The grid has no coordinate or variable {listing(absent)}. It has "
            f"{listing(dataset.variables, 20)}."
        )
    # One site says what the variables are, and raises the warnings that every cell would.
    site = data.frame[:1].assign(**dict.fromkeys(columns[data.frame.shape[1] :], data.sizes[0]))
    names = list(summary.of(emulator, site).columns)
    inputs = [dataset.variables[name].to_base_variable() for name in columns]
    sizes = {dim: dataset.sizes[dim] for dim in _dimensions(dataset, columns)}
    coords = {
        name: one.variable for name, one in dataset.coords.items() if set(one.dims) <= set(sizes)
    }
    job = _Job(emulator, summary, [Decoder.of(dataset, name) for name in columns], len(names))
    if chunks is None and not any(one.chunks for one in inputs):
        chunking.check_fits_in_memory(sizes, len(names))
        values = job(*(one.set_dims(sizes).to_numpy() for one in inputs))
        is_outside = bool((values[-1] > 0).any())
    else:
        present = {dim: own for one in inputs for dim, own in one.chunksizes.items()}
        steps = chunking.chunk_sizes(chunks, present, sizes, len(names))
        values = _lazily(job, inputs, sizes, steps)
        coords = {name: _chunked(one, steps) if one.chunks else one for name, one in coords.items()}
        is_outside = job.reaches_outside(inputs) or job.has_remote_cells(inputs, sizes)
    if is_outside:
        warn("Part of the grid lies well outside the data. The variable extrapolated marks it.")
    variables = {name: xr.Variable(sizes, values[k]) for k, name in enumerate(names)}
    variables["extrapolated"] = xr.Variable(sizes, values[-1] > 0)
    # A GIS finds the coordinate system by this name.
    if mapping := _grid_mapping(dataset):
        coords[mapping] = dataset.variables[mapping]
        for variable in variables.values():
            variable.attrs["grid_mapping"] = mapping
    attrs = {"response": emulator.data.response, "target": summary.target, "level": summary.level}
    return xr.Dataset(variables, coords, attrs)


class _Job:
    """From an array per column to the summaries, stacked on a new first axis."""

    def __init__(self, emulator: Emulator, summary: Summary, decoders: list[Decoder], count: int):
        self._emulator, self._summary, self._decoders, self.count = (
            emulator,
            summary,
            decoders,
            count,
        )

    def __call__(self, *arrays: Array) -> Array:
        values = np.full((self.count, arrays[0].size), np.nan)
        for frame in self._tables(arrays):
            with unheard():
                values[:, frame.index] = self._summary.of(self._emulator, frame).to_numpy(float).T
        return values.reshape(self.count, *arrays[0].shape)

    def reaches_outside(self, inputs: Sequence[xr.Variable]) -> bool:
        """Whether a column that is at hand has values well outside the data."""
        data = self._emulator.data
        ends = data.frame.iloc[[0, 0]].reset_index(drop=True)
        for name, variable, decode in zip(data.frame, inputs, self._decoders, strict=False):
            if frames.is_text(data.frame[name]) or variable.chunks or variable.size > _MOST_SCANNED:
                continue
            column = pd.Series(decode(variable.to_numpy().ravel())).dropna()
            if len(column := column[~column.isin([np.inf, -np.inf])]):
                ends[name] = [column.min(), column.max()]
        return bool(self._emulator.extent.beyond_box(data._select(ends))[0].any())

    def has_remote_cells(self, inputs: Sequence[xr.Variable], sizes: chunking.Sizes) -> bool:
        """Whether a sample of the cells has any far from the sites.

        A column that is not at hand may be empty just there, so then it cannot be told.
        """
        if any(one.chunks or not 0 < one.size <= _MOST_SCANNED for one in inputs):
            return False
        rng = np.random.default_rng(0)
        cells = {dim: xr.Variable("cell", rng.integers(n, size=CELLS)) for dim, n in sizes.items()}
        sample = [one.isel(cells, missing_dims="ignore").to_numpy() for one in inputs]
        tables = self._tables([np.broadcast_to(values, CELLS) for values in sample])
        return any(self._emulator.extent.extrapolation(frame)[0].any() for frame in tables)

    def _tables(self, arrays: Sequence[Array]) -> Iterator[pd.DataFrame]:
        """The cells that have a value in every column, labelled by their places."""
        data, size = self._emulator.data, arrays[0].size
        columns = self._summary.columns(self._emulator)
        for start in range(0, size, CELLS):
            cells = {
                name: decode(array.flat[start : start + CELLS])
                for name, array, decode in zip(columns, arrays, self._decoders, strict=True)
            }
            table = pd.DataFrame(cells, np.arange(start, min(start + CELLS, size)))
            frame = data._select(table)
            for name in columns[frame.shape[1] :]:
                frame[name] = data.sizes_in(table)
            if unusable := frames.unusable(frame):
                frame = frame[~np.logical_or.reduce(list(unusable.values()))]
            if len(frame):
                yield frame


def _lazily(
    job: _Job, inputs: Sequence[xr.Variable], sizes: chunking.Sizes, steps: chunking.Sizes
) -> Array:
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
        chunks=((job.count,), *chunks),
        meta=np.empty((0,) * (len(sizes) + 1)),
    )


def _chunked(variable: xr.Variable, steps: chunking.Sizes) -> xr.Variable:
    chunked = variable.chunk({dim: steps[dim] for dim in variable.dims})
    # Zarr would refuse to write new chunks while the encoding names those of the source.
    chunked.encoding = {
        key: value for key, value in variable.encoding.items() if key not in ("chunks", "shards")
    }
    return chunked


def _dimensions(dataset: xr.Dataset, columns: Sequence[str]) -> list[Hashable]:
    """The dimensions of the columns, in the order that the grid's own arrays have them."""
    used = {dim for name in columns for dim in dataset.variables[name].dims}
    dims = [dim for dim in dataset.dims if dim in used]
    orders = {
        name: [dim for dim in variable.dims if dim in used]
        for name, variable in reversed(list(dataset.variables.items()))
    }
    # Where arrays disagree, the last word goes to the one with most dimensions, then to a column.
    for name in sorted(orders, key=lambda name: (len(orders[name]), name in columns)):
        places = sorted(dims.index(dim) for dim in orders[name])
        for place, dim in zip(places, orders[name], strict=True):
            dims[place] = dim
    return dims


def _as_dataset(grid: Grid, columns: list[str]) -> xr.Dataset:
    if isinstance(grid, xr.Dataset):
        return grid
    if isinstance(grid, xr.DataArray):
        return grid.to_dataset(name=grid.name or "values")
    if isinstance(grid, Mapping):
        for name, own in grid.items():
            if isinstance(own, np.ndarray) and own.ndim > 1:
                raise ValueError(
                    f'In grid, {name!r} needs the names of its axes, as in (("y", "x"), values).'
                )
        return xr.Dataset(coords=grid)
    if _is_dask_frame(grid):
        present = [name for name in columns if name in grid.columns]
        lengths = tuple(grid.map_partitions(len).compute())
        return xr.Dataset({n: ("point", grid[n].to_dask_array(lengths)) for n in present})
    if hasattr(grid, "dask") and grid.shape[1:] == (len(columns),):
        # An array made from a Dask frame, or by a filter, does not know its own length.
        rows = grid.copy().compute_chunk_sizes() if np.isnan(grid.shape[0]) else grid
        return xr.Dataset({name: ("point", rows[:, k]) for k, name in enumerate(columns)})
    raise TypeError(
        "grid must be an xarray Dataset, a dict of axes, a Dask DataFrame, or a Dask array with "
        f"the columns {listing(columns)}; got {type(grid).__name__}. For a table use predict()."
    )


def _is_dask_frame(grid: object) -> "TypeGuard[dask.dataframe.DataFrame]":
    return hasattr(grid, "to_dask_array") and hasattr(grid, "columns")


def _grid_mapping(dataset: xr.Dataset) -> str | None:
    named = ((one.encoding | one.attrs).get("grid_mapping") for one in dataset.variables.values())
    return next((name for name in named if name in dataset.variables), None)


def refuse_as_table(X: object, columns: Iterable[str]) -> None:
    """A prediction has a value per row, in which the cells of a grid would lose their labels."""
    if not isinstance(X, xr.Dataset):
        return
    dims = {dim for name in columns if name in X.variables for dim in X[name].dims}
    if len(dims) > 1:
        raise TypeError(
            f"X is an xarray Dataset with {len(dims)} dimensions. Give it to predict_grid(), or "
            "make a table of it with .to_dataframe().reset_index().dropna()."
        )
