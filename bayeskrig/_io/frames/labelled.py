"""xarray's labelled arrays as tables."""

import math
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._io.frames.nodata import Decoder

_MOST_CELLS = 50_000_000


def to_pandas(
    given: xr.Dataset | xr.DataArray, wanted: Collection[str]
) -> pd.DataFrame | pd.Series | Array:
    """A table, or a bare array if nothing names the values. A coordinate gives a named index."""
    if isinstance(given, xr.Dataset):
        return _from_dataset(given, wanted)
    if given.ndim > 1 and (dim := _dimension_of_names(given, wanted)) is not None:
        if not given.indexes[dim].is_unique:
            raise ValueError(f"The array has the same name more than once along {dim!r}.")
        columns = given.to_dataset(dim=dim)
        return _from_dataset(columns, ())[list(map(str, columns.data_vars))]
    if set(wanted) & set(given.coords):
        return _from_dataset(given.to_dataset(name=_own_name(given)), wanted)
    # A lone array is often one that its owner has unpacked, and arithmetic keeps the attributes.
    name, given = _own_name(given), given.compute()
    decoder = Decoder.of(given.to_dataset(name=name), name).without_unpacking()
    values = _decoded(given.data, decoder)
    index = given.indexes.get(given.dims[0]) if given.ndim == 1 else None
    if given.ndim != 1 or (index is None and given.name is None):
        return np.asarray(values)
    return pd.Series(values, index, name=given.name)


def _decoded(values: object, decoder: Decoder) -> object:
    if not isinstance(values, np.ndarray):
        return values  # One of pandas' own arrays, which marks its gaps itself.
    return decoder(values.ravel()).reshape(values.shape)


def _own_name(array: xr.DataArray) -> Hashable:
    return "values" if array.name is None or array.name in array.coords else array.name


def _dimension_of_names(array: xr.DataArray, wanted: Collection[str]) -> Hashable | None:
    """The dimension whose labels are the names of the columns."""
    labels = {dim: array.indexes[dim] for dim in array.dims if dim in array.indexes}
    named = [dim for dim, index in labels.items() if index.inferred_type == "string"]
    for dim in named:
        if dim == "variable" or labels[dim].isin(wanted).any():
            return dim
    if array.dims[-1] in named:
        return array.dims[-1]
    # Text along a longer first dimension names the rows, such as sites.
    return next((dim for dim in named if array.sizes[dim] <= array.shape[-1]), None)


def _from_dataset(dataset: xr.Dataset, wanted: Collection[str]) -> pd.DataFrame:
    """A row for each cell, with the last dimension changing fastest."""
    sizes = _sizes(dataset, wanted)
    if (count := math.prod(sizes.values())) > _MOST_CELLS:
        raise ValueError(
            f"The Dataset has {count:,} cells, and a table may have {_MOST_CELLS:,} rows. Give it "
            "to predict_grid(), which works a chunk at a time."
        )
    index = dataset.indexes.get(next(iter(sizes))) if len(sizes) == 1 else None
    columns = {}
    for name in [*dataset.coords, *dataset.data_vars]:
        variable = dataset.variables[name]
        # A lone number among the coordinates is a note, such as the map's projection.
        is_note = variable.ndim == 0 and bool(sizes)
        is_index = index is not None and name in sizes and _only_counts(index)
        if set(variable.dims) <= set(sizes) and (name in wanted or not (is_note or is_index)):
            columns[str(name)] = _decoded(_flat(variable, sizes), Decoder.of(dataset, name))
    if isinstance(index, pd.MultiIndex):
        index = None
    return pd.DataFrame(columns, index)


def _sizes(dataset: xr.Dataset, wanted: Collection[str]) -> dict[Hashable, int]:
    """The dimensions that the table runs over. Others, as of cells' bounds, would repeat rows."""
    variables = sorted(dataset.data_vars.values(), key=lambda one: -one.size)
    if wanted and set(wanted) <= set(dataset.variables):
        used = {dim for name in wanted for dim in dataset[name].dims}
        if variables and used <= set(variables[0].dims):
            used = set(variables[0].dims)  # It may be the response.
    else:
        used = set(variables[0].dims if variables else dataset.dims)
    leading = variables[0].dims if variables else ()
    order = dict.fromkeys([*leading, *dataset.dims])
    return {dim: dataset.sizes[dim] for dim in order if dim in used}


def _flat(variable: xr.Variable, sizes: dict[Hashable, int]) -> object:
    if variable.dims == tuple(sizes) and variable.ndim == 1 and variable.chunks is None:
        return variable.data  # It may be one of pandas' own arrays, which keeps its type.
    if isinstance(variable.dtype, np.dtype):
        return variable.set_dims(sizes).to_numpy().ravel()
    places = xr.Variable(variable.dims, np.arange(variable.size)).set_dims(sizes)
    return variable.data.take(places.to_numpy().ravel())


def _only_counts(index: pd.Index) -> bool:
    """Whether a coordinate merely names or numbers the rows, and so is no input by default."""
    if index.name == "index" or index.dtype.kind == "O":
        return True
    is_whole = index.dtype.kind in "iu" and len(index) > 0
    return is_whole and index.min() in (0, 1) and index.max() - index.min() == len(index) - 1
