"""Predictions over labelled arrays, which may be far larger than the memory."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._arrays import Array
from bayeskrig._cluster import alone, optional
from bayeskrig._messages import listing, unheard, warn
from bayeskrig._model import tidy

if TYPE_CHECKING:
    from bayeskrig._fit.fit import Fit

# The mixture at a point is many times the size of its summary, so only this many exist at once.
CELLS = 20_000


@dataclass(frozen=True)
class Summary:
    """What is wanted of each cell."""

    target: str
    level: float
    above: Sequence[float]
    below: Sequence[float]

    def of(self, fit: "Fit", frame: pd.DataFrame) -> pd.DataFrame:
        law = fit._predict(frame, self.target)
        return law.to_frame(self.level).assign(
            **chances(law, self.above, self.below), extrapolated=law.extrapolated
        )


def chances(law: Any, above: Sequence[float], below: Sequence[float]) -> dict[str, Array]:
    found = {f"p_above_{y:.15g}": law.sf(y) for y in above}
    return found | {f"p_below_{y:.15g}": law.cdf(y) for y in below}


def predict_grid(fit: "Fit", grid: Any, summary: Summary, chunks: Any) -> xr.Dataset:
    columns = list(fit._problem.data.frame.columns)
    dataset = _as_dataset(grid, columns)
    if absent := [name for name in columns if name not in dataset.variables]:
        raise ValueError(
            f"The grid has no coordinate or variable {listing(absent)}. It has "
            f"{listing(dataset.variables, 20)}."
        )
    # One site says what the variables are, and raises the warnings that every cell would.
    names = list(summary.of(fit, fit._problem.data.frame[:1]).columns)
    warn(*_reach(fit, dataset))
    plain = xr.Dataset(
        {f"column {k}": dataset[n].variable.to_base_variable() for k, n in enumerate(columns)}
    )
    dims = [dim for dim in dataset.dims if dim in plain.dims]
    job = _Job(fit, summary, len(names))
    if chunks is None and not any(one.chunks for one in plain.values()):
        values = job(*(one.transpose(*dims).to_numpy() for one in xr.broadcast(*plain.values())))
    else:
        values = _lazily(job, plain, dims, chunks)
    coords = {name: one for name, one in dataset.coords.items() if set(one.dims) <= set(dims)}
    variables: dict[str, Any] = {name: (dims, values[k]) for k, name in enumerate(names)}
    variables["extrapolated"] = dims, values[-1] > 0
    # A GIS finds the coordinate system by this name.
    for name in _grid_mappings(dataset)[:1]:
        coords[name] = dataset[name].variable
        variables = {key: (*one, {"grid_mapping": name}) for key, one in variables.items()}
    attrs = {"response": str(fit.y.name), "target": summary.target, "level": summary.level}
    return xr.Dataset(variables, coords, attrs)


class _Job:
    """From an array per column to the summaries, stacked on a new first axis."""

    def __init__(self, fit: "Fit", summary: Summary, count: int):
        self._fit, self._summary, self.count = fit, summary, count

    def __call__(self, *arrays: Array) -> Array:
        data, shape = self._fit._problem.data, arrays[0].shape
        values = np.full((self.count, arrays[0].size), np.nan)
        for start in range(0, arrays[0].size, CELLS):
            rows = np.arange(start, min(start + CELLS, arrays[0].size))
            cells = (array.flat[start : start + CELLS] for array in arrays)
            frame = data._select(pd.DataFrame(dict(zip(data.frame, cells, strict=True)), rows))
            # A cell without a value, such as one outside a mask, gets none.
            frame = frame[~np.logical_or.reduce([rows < 0, *tidy.unusable(frame).values()])]
            if len(frame):
                with unheard():
                    values[:, frame.index] = self._summary.of(self._fit, frame).to_numpy(float).T
        return values.reshape(self.count, *shape)


def _lazily(job: _Job, plain: xr.Dataset, dims: list[Any], chunks: Any) -> Any:
    dask, array = optional("dask"), optional("dask.array")
    if chunks is None:
        known = {dim: sizes for one in plain.values() for dim, sizes in one.chunksizes.items()}
        chunks = dict.fromkeys(dims, -1) | known
    elif not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(dims, chunks)
    # Dask cannot size the chunks of text by itself, and sizes by memory, not by the work.
    side = round((3 * CELLS) ** (1 / max(len(dims), 1)))
    chunks = {dim: side if size == "auto" else size for dim, size in chunks.items()}
    plain = plain.chunk(dict.fromkeys(dims, -1) | dict(chunks))
    shape, whole = (tuple(sizes[dim] for dim in dims) for sizes in (plain.chunksizes, plain.sizes))
    blocks = [
        array.broadcast_to(array.asarray(one.variable.set_dims(dims).data), whole, shape)
        for one in plain.values()
    ]
    # As one node of the graph, the fit travels to each worker once, and keeps its factorisations.
    token = uuid.uuid4().hex
    shared = dask.delayed(job, name=f"fit-{token}", traverse=False)
    return array.map_blocks(
        *(alone, shared, *blocks),
        name=f"predict-{token}",
        new_axis=0,
        chunks=((job.count,), *shape),
        meta=np.empty((0,) * (len(dims) + 1)),
    )


def _as_dataset(grid: Any, columns: list[str]) -> xr.Dataset:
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
    if hasattr(grid, "to_dask_array"):
        present = [name for name in columns if name in grid.columns]
        lengths = tuple(grid.map_partitions(len).compute())
        return xr.Dataset({n: ("point", grid[n].to_dask_array(lengths)) for n in present})
    if hasattr(grid, "dask") and grid.shape[1:] == (len(columns),):
        return xr.Dataset({name: ("point", grid[:, k]) for k, name in enumerate(columns)})
    raise TypeError(
        "grid must be an xarray Dataset, a dict of axes, a Dask DataFrame, or a Dask array with "
        f"the columns {listing(columns)}; got {type(grid).__name__}. For a table use predict()."
    )


def _grid_mappings(dataset: xr.Dataset) -> list[Any]:
    named = [(one.encoding | one.attrs).get("grid_mapping") for one in dataset.values()]
    return [name for name in named if name in dataset.variables]


def _reach(fit: "Fit", dataset: xr.Dataset) -> list[str]:
    """A warning if the columns that are in memory reach well outside the data."""
    frame = fit._problem.data.frame
    ends = {
        name: [float(dataset[name].min()), float(dataset[name].max())]
        for name, column in frame.items()
        if not (tidy.is_text(column) or dataset[name].chunks) and dataset[name].size
    }
    if not fit._problem.space.extrapolation(frame.iloc[[0, 0]].assign(**ends))[0].any():  # type: ignore[arg-type]
        return []
    return ["Part of the grid lies well outside the data. The variable extrapolated marks it."]
