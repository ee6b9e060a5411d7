"""From a user's array or table of curves to a matrix, with a row for each run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.curves.layout import RESERVED, CurveLayout
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike, door

# What the dimension of the runs is often called.
_RUNS = "run", "runs", "sample", "member", "realization", "simulation", "case", "index"


@dataclass(frozen=True, eq=False)
class CurveTable:
    """`X` has no column of the curves. `values` is (run, cell), and `index` labels y's own rows.

    If y `is_bare`, it had no labels, and its layout only numbers the cells.
    """

    X: TableLike
    values: Array
    layout: CurveLayout
    index: pd.Index | None = None
    is_bare: bool = False

    def laid_out_as(self, layout: CurveLayout) -> "CurveTable":
        """With its cells in the order of an earlier layout, which they must match."""
        cells, wanted = self.layout.cells, layout.cells
        if self.layout.labels and set(self.layout.labels) == set(layout.labels or ()):
            order = pd.Index(self.layout.labels).get_indexer(layout.labels)
            return replace(self, values=self.values[:, order], layout=layout)
        if set(cells.dims) == set(wanted.dims):
            places = cells.copy(data=np.arange(cells.size).reshape(cells.shape))
            places = places.transpose(*wanted.dims)
            if all(places.get_index(dim).equals(wanted.get_index(dim)) for dim in wanted.dims):
                return replace(self, values=self.values[:, places.data.ravel()], layout=layout)
        if self.is_bare and cells.shape == wanted.shape:
            return replace(self, layout=layout)
        raise ValueError(
            f"y must have the same columns as the fit's {layout.noun}s: {_extent(layout)}. It has "
            f"{_extent(self.layout)}."
        )


def read_curves(X: TableLike, y: object) -> CurveTable | None:
    """None if `y` is one value for each run."""
    if isinstance(X, xr.Dataset) and isinstance(y, str) and y in X and X[y].ndim > 1:
        X, y = _inputs_beside(X, y), X[y]
    if isinstance(y, xr.Dataset) and len(y.data_vars) == 1:
        y = next(iter(y.data_vars.values()))
    if isinstance(y, xr.DataArray):
        return _of_labelled(X, y) if y.ndim > 1 else None
    if isinstance(y, list | tuple) and y and all(isinstance(name, str) for name in y):
        if frames.holds_limits(y):
            return None
        table = frames.as_frame(X := frames.to_pandas(X, y))
        if missing := [name for name in y if name not in table.columns]:
            raise ValueError(f"X has no column {listing(missing)}; it has {listing(table)}.")
        y = table[list(y)]
    y = frames.measured(y)
    if isinstance(y, Mapping):
        y = frames.as_frame(y)
    if isinstance(y, pd.DataFrame) and frames.has_names(y):
        return _of_table(X, y) if y.shape[1] > 1 else None
    if isinstance(y, str | pd.Series) or y is None:
        return None
    try:
        array = door.unmasked(y)
    except ValueError:
        raise ValueError(
            "The curves in y must all have the same length. Interpolate them to common steps."
        ) from None
    return _of_array(X, array) if array.ndim > 1 and array[:1].size > 1 else None


def _of_table(X: TableLike, y: pd.DataFrame) -> CurveTable:
    layout, X = CurveLayout.of_columns(y.columns), frames.to_pandas(X)
    if isinstance(X, Mapping | pd.DataFrame) and frames.has_names(X):
        table = frames.as_frame(X)
        X = table.drop(columns=table.columns.intersection(list(layout.labels or ())))
    if all(dtype.kind in "fiub" for dtype in y.dtypes):
        values = y.to_numpy(float, na_value=np.nan)
    else:
        values = np.column_stack([frames.numbers(own, f"Column {k!r}") for k, own in y.items()])
    return CurveTable(X, values, layout, y.index if frames.has_labels(y) else None)


def _of_array(X: TableLike, array: Array) -> CurveTable:
    shape, labels = array.shape[1:], None
    if len(shape) == 1:
        coords = {"step": np.arange(1, shape[0] + 1)}
        labels = tuple(f"y{step}" for step in coords["step"])
    else:
        dims = ["row", "column"] if len(shape) == 2 else [f"axis{k}" for k in range(len(shape))]
        coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
    cells = xr.DataArray(np.ones(shape, bool), coords, list(coords), "y")
    return CurveTable(X, _numbers(array), CurveLayout(cells, labels), is_bare=True)


def _of_labelled(X: TableLike, y: xr.DataArray) -> CurveTable:
    X = frames.to_pandas(X)
    runs = _run_dimension(y, len(frames.as_frame(X)))
    y = y.transpose(runs, ...)
    if taken := [dim for dim in y.dims[1:] if dim in RESERVED]:
        raise ValueError(f"Results need the name {listing(taken)}. Rename that dimension of y.")
    first = y.isel({runs: 0}, drop=True)
    first = first.drop_vars([name for name in first.coords if runs in y[name].dims])
    for dim in first.dims:
        if first.get_index(dim).has_duplicates:
            raise ValueError(f"y has the same value more than once along {dim!r}.")
    attrs = {name: y.attrs[name] for name in ("units", "long_name") if name in y.attrs}
    name = "y" if y.name is None else y.name
    if name in first.coords or name in first.dims:
        name = "response"
    cells = xr.DataArray(np.ones(first.shape, bool), first.coords, first.dims, name, attrs)
    return CurveTable(X, _numbers(y.to_numpy()), CurveLayout(cells), y.indexes.get(runs))


def _run_dimension(y: xr.DataArray, count: int) -> str:
    matching = [str(dim) for dim, size in y.sizes.items() if size == count]
    if not matching:
        raise ValueError(
            f"y must have a dimension with an entry for each of the {plural(count, 'row')} of X; "
            f"it has {dict(y.sizes)}."
        )
    return next((dim for dim in matching if dim.lower() in _RUNS), matching[0])


def _inputs_beside(dataset: xr.Dataset, response: str) -> xr.Dataset:
    """Its variables that have one value for each run."""
    dims = {one.dims[0] for one in dataset.data_vars.values() if one.ndim == 1}
    dims &= set(dataset[response].dims)
    if len(dims) > 1:
        dims = {dim for dim in dims if str(dim).lower() in _RUNS}
    if len(dims) != 1:
        raise ValueError(
            f"It is not clear which dimension of {response!r} is that of the runs. Give the inputs "
            f"as a table X, and y=dataset[{response!r}]."
        )
    return dataset.drop_dims(set(dataset.dims) - dims).drop_vars(response, errors="ignore")


def _numbers(array: Array) -> Array:
    if array.dtype.kind not in "fiub":
        raise ValueError(f"y must hold real numbers; it has the type {array.dtype}.")
    return array.reshape(len(array), -1).astype(float)


def _extent(layout: CurveLayout) -> str:
    ends = ((dim, layout.along(dim)) for dim in layout.dims)
    return ", by ".join(
        f"{len(own):,} along {dim!r}, from {own[0]} to {own[-1]}" for dim, own in ends
    )
