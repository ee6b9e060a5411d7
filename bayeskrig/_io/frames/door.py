"""The one way in for a user's table. Whatever has names keeps them."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr
from narwhals.stable.v2.typing import IntoFrame, IntoSeries
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._io.frames import geometry, labelled

# A data frame of any library, a dict of columns, a list of rows, or a bare array.
TableLike: TypeAlias = (
    pd.DataFrame
    | pd.Series
    | xr.Dataset
    | xr.DataArray
    | IntoFrame
    | IntoSeries
    | Mapping[str, object]
    | Sequence[object]
    | ArrayLike
)

_Given = TypeVar("_Given")

# In `attrs`, marks a table whose index was made up here, and so says nothing of the rows' order.
_UNLABELLED = "bayeskrig: no row labels"
# Where Arrow keeps the index of a table that came from pandas.
_ARROW_INDEX = "__index_level_0__"


def as_frame(X: object, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A table with a row per point. Columns without names get `names`, or x1, x2 and so on."""
    X = to_pandas(X, names or ())
    if isinstance(X, pd.Series) and names and set(names) <= set(X.index):
        return pd.DataFrame([X])  # One row of a table.
    if isinstance(X, Mapping):
        return _from_mapping(X)
    if isinstance(X, pd.Series | pd.DataFrame) and has_names(X):
        return _with_plain_names(X.to_frame() if isinstance(X, pd.Series) else X)
    index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
    try:
        array = np.atleast_1d(unmasked(X))
    except ValueError:
        raise ValueError("The rows of X must all have the same length.") from None
    shape = array.shape
    if array.ndim == 1:
        one_point = names is not None and len(names) > 1 and index is None
        array = array[None, :] if one_point else array[:, None]
    if array.ndim != 2 or (names is not None and array.shape[1] != len(names)):
        wanted = f" and {plural(len(names), 'column')} ({listing(names)})" if names else ""
        raise ValueError(f"X must have a row per point{wanted}; got the shape {shape}.")
    names = names or [f"x{k + 1}" for k in range(array.shape[1])]
    return pd.DataFrame(array, index=index, columns=list(names))


def to_pandas(given: _Given, wanted: Collection[str] = ()) -> _Given | pd.DataFrame | pd.Series:
    """Any library's table or column as that of pandas. Anything else comes back as it is.

    A lazy table is computed, so convert it once. `wanted` names columns that the caller will ask
    for, which tells what the axes of a labelled array mean.
    """
    return _converted(given, list(wanted))  # type: ignore[return-value]


def _converted(given: object, wanted: Collection[str]) -> object:
    if isinstance(given, pd.DataFrame | pd.Series):
        return geometry.with_coordinates(given, wanted)
    if isinstance(given, xr.Dataset | xr.DataArray):
        found = labelled.to_pandas(given, wanted)
        is_indexed = isinstance(found, pd.DataFrame | pd.Series) and found.index.name is not None
        return found if is_indexed else _unlabelled(found)
    if isinstance(given, np.ndarray | np.void) and given.dtype.names:
        records = np.atleast_1d(given).ravel()
        columns = {name: unmasked(records[name]) for name in given.dtype.names}
        return _unlabelled(pd.DataFrame(columns))
    if isinstance(given, list | tuple):
        return _from_records(given)
    if given is None or isinstance(given, np.ndarray | Mapping | pd.Index) or np.isscalar(given):
        return given
    return _through_narwhals(given)


def measured(given: _Given) -> _Given | pd.DataFrame | pd.Series:
    """As `to_pandas`, for what was observed at some points. Coordinates are no part of that."""
    table = to_pandas(given)
    if isinstance(given, xr.Dataset) and isinstance(table, pd.DataFrame):
        return table.drop(columns=list(map(str, given.coords)), errors="ignore")
    return table


def has_names(X: object) -> bool:
    """Whether the columns of `X`, which `to_pandas` has seen, have names."""
    if isinstance(X, pd.Series):
        return isinstance(X.name, str)
    if isinstance(X, pd.DataFrame):
        return not isinstance(X.columns, pd.RangeIndex)
    return isinstance(X, Mapping)


def has_labels(X: object) -> bool:
    """Whether the rows of `X`, which `to_pandas` has seen, have labels of the user's own."""
    return isinstance(X, pd.DataFrame | pd.Series) and _UNLABELLED not in X.attrs


def by_name(given: object, among: Collection[str] | None = None) -> dict[str, object] | None:
    """The entries of a dict, a labelled vector or a table, or None if they have no names.

    A table of one row gives its values, and a longer one its columns. Where a vector might instead
    be labelled by row, `among` has the names that tell the two apart.
    """
    given = measured(given)
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, pd.DataFrame) and has_names(given):
        return {str(name): own.iloc[0] if len(own) == 1 else own for name, own in given.items()}
    if isinstance(given, pd.Series) and given.index.inferred_type == "string":
        is_by_name = among is None or given.index.isin(among).any()
        return {str(name): value for name, value in given.items()} if is_by_name else None
    return None


def unmasked(values: object) -> Array:
    if not isinstance(values, np.ma.MaskedArray):
        return np.asarray(values)
    if values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    cells = pd.Series(values.data.ravel()).mask(np.ma.getmaskarray(values).ravel())
    return cells.to_numpy().reshape(values.shape)


def _with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    """Names of several levels, as `groupby().agg()` makes, are joined into one."""
    if not isinstance(table.columns, pd.MultiIndex):
        return table.rename(columns=str)
    names = ["_".join(filter(None, map(str, levels))) for levels in table.columns]
    return table.set_axis(names, axis="columns")


def _unlabelled(table: object) -> object:
    if isinstance(table, pd.DataFrame | pd.Series):
        table.attrs = {_UNLABELLED: True}
    return table


def _from_mapping(given: Mapping[str, object]) -> pd.DataFrame:
    columns = {str(name): _column(values) for name, values in given.items()}
    is_one_point = all(np.ndim(values) == 0 for values in columns.values())  # type: ignore[arg-type]
    return pd.DataFrame([columns] if is_one_point else columns)


def _column(values: object) -> object:
    if isinstance(values, pd.Series):
        return values
    values = to_pandas(values)
    return values.array if isinstance(values, pd.Series) and not has_labels(values) else values


def _from_records(rows: Sequence[object]) -> object:
    """From a named tuple, or from a list of rows that each have names."""
    if hasattr(rows, "_asdict"):
        return rows._asdict()
    if not rows or (np.isscalar(rows[0]) and not isinstance(rows[0], np.void)):
        return rows
    if by_name(rows[0]) is None:
        return rows
    records = [by_name(row) for row in rows]
    if any(record is None for record in records):
        raise ValueError("Some rows of the table have names for their values, and others do not.")
    return _unlabelled(pd.DataFrame(records))


def _through_narwhals(given: object) -> object:
    if hasattr(given, "to_dask_array") and hasattr(given, "compute"):
        return to_pandas(given.compute())  # narwhals no longer reads Dask's frames by itself.
    found = nw.from_native(given, pass_through=True, allow_series=True)
    if found is given and hasattr(given, "schema") and hasattr(given, "__arrow_c_stream__"):
        found = nw.from_arrow(given, backend="pyarrow")  # A record batch, or a reader of them.
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.Series):
        return _unlabelled(_series(found))
    if not isinstance(found, nw.DataFrame):
        return given
    if found.implementation.is_pandas_like():
        return to_pandas(found.to_pandas())
    # Column by column, since polars needs pyarrow to convert a whole table.
    table = pd.DataFrame({name: _series(found[name]) for name in found.columns})
    if _ARROW_INDEX in table.columns:
        return table.set_index(_ARROW_INDEX).rename_axis(None)
    return _unlabelled(table)


def _series(column: "nw.Series[IntoSeries]") -> pd.Series:
    dtype, name = column.dtype, column.name or None
    if dtype == nw.Decimal:
        # Python rounds a decimal to the nearest float, which a cast does not promise.
        return pd.Series([np.nan if v is None else float(v) for v in column.to_list()], name=name)
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(in_utc, name=name).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype.is_numeric() or dtype in (nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(column.to_numpy(), name=name)
    is_category = dtype in (nw.Categorical, nw.Enum)
    return pd.Series(column.to_list(), name=name, dtype="category" if is_category else None)
