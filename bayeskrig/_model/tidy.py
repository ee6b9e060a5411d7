"""Whatever the user passed, as tables and vectors of float64 or text."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, Mask
from bayeskrig._messages import listing, plural


def rows_where(mask: Mask, index: pd.Index) -> str:
    """`rows 3 and 7`, by the labels that the user knows them by."""
    noun = "line" if index.name == "line" else "row"
    return f"{noun}{'s' * int(mask.sum() > 1)} {listing(index[mask])}"


def is_text(column: pd.Series) -> bool:
    return column.dtype != np.float64


def has_names(X: Any) -> bool:
    if isinstance(X, pd.Series):
        return isinstance(X.name, str)
    if isinstance(X, pd.DataFrame):
        return not isinstance(X.columns, pd.RangeIndex)
    return isinstance(X, dict)


def as_frame(X: Any, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A table with a row per point. Columns without names get `names`, or x1, x2 and so on."""
    if hasattr(X, "data_vars"):
        raise TypeError(
            "X is an xarray Dataset. Give it to predict_grid(), or make a table of it with "
            ".to_dataframe().reset_index().dropna()."
        )
    if isinstance(X, pd.Series) and names and set(names) <= set(X.index):
        return pd.DataFrame([X])  # One row of a table.
    if has_names(X):
        is_one_point = isinstance(X, dict) and all(np.ndim(value) == 0 for value in X.values())
        return pd.DataFrame([X] if is_one_point else X).rename(columns=str)
    index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
    try:
        array = np.atleast_1d(_unmasked(X))
    except ValueError:
        raise ValueError("The rows of X must all have the same length.") from None
    if array.ndim == 1:
        one_point = names is not None and len(names) > 1 and index is None
        array = array[None, :] if one_point else array[:, None]
    if array.ndim != 2 or (names is not None and array.shape[1] != len(names)):
        wanted = f" and {plural(len(names), 'column')} ({listing(names)})" if names else ""
        raise ValueError(f"X must have a row per point{wanted}; got the shape {np.shape(X)}.")
    names = names or [f"x{k + 1}" for k in range(array.shape[1])]
    return pd.DataFrame(array, index=index, columns=list(names))


def select(frame: pd.DataFrame, columns: Sequence[str], text: Collection[str]) -> pd.DataFrame:
    """A copy of these columns: text for those in `text`, float64 for the rest."""
    if absent := [name for name in columns if name not in frame.columns]:
        raise ValueError(f"X has no column {listing(absent)}. It has {listing(frame.columns, 20)}.")
    if twice := set(frame.columns[frame.columns.duplicated()]) & set(columns):
        raise ValueError(f"X has more than one column named {listing(sorted(twice))}.")
    chosen = {
        name: _labels(frame[name]) if name in text else numbers(frame[name], f"Column {name!r}")
        for name in columns
    }
    return pd.DataFrame(chosen, index=frame.index)


def holds_text(column: pd.Series) -> bool:
    """Whether a column is of categories, rather than of numbers with perhaps a bad cell."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind in "mM":
        return False
    present = column.dropna()
    return not pd.to_numeric(present, errors="coerce").notna().sum() > len(present) / 2


def numbers(column: pd.Series, what: str) -> Array:
    if column.dtype.kind in "mMc":
        raise ValueError(f"{what} holds {column.dtype} values. Convert them to plain numbers.")
    if not pd.api.types.is_numeric_dtype(column):
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        if (bad := (converted.isna() & column.notna()).to_numpy()).any():
            raise ValueError(
                f"{what} must hold numbers, but has {listing(column[bad].unique(), 3)} in "
                f"{rows_where(bad, column.index)}."
            )
        column = converted
    return column.to_numpy(dtype=float, na_value=np.nan, copy=True)


def per_row(values: Any, what: str, frame: pd.DataFrame, *, labelled: bool) -> Array:
    """A number for each row of `frame`, from a vector or from the name of a column."""
    if isinstance(values, str):
        return select(frame, [values], ())[values].to_numpy()
    index = getattr(values, "index", None)
    if labelled and isinstance(index, pd.Index) and _is_shuffled(index, frame.index):
        raise ValueError(
            f"{what} has the rows of X in another order. Match them by label with "
            f"{what}.loc[X.index], or by position with {what}.to_numpy()."
        )
    array = np.atleast_1d(_unmasked(values))
    if array.shape not in [(len(frame),), (len(frame), 1)]:
        raise ValueError(
            f"{what} must have one number for each of the {plural(len(frame), 'row')} of X; "
            f"got the shape {np.shape(values)}."
        )
    return numbers(pd.Series(array.ravel(), index=frame.index), what)


def unusable(frame: pd.DataFrame) -> dict[str, Mask]:
    """For each column that has any, the rows whose value is missing or infinite."""
    masks = {
        name: column.isna().to_numpy() if is_text(column) else ~np.isfinite(column.to_numpy())
        for name, column in frame.items()
    }
    return {str(name): mask for name, mask in masks.items() if mask.any()}


def check_levels(column: pd.Series, levels: Sequence[str]) -> None:
    if (new := ~column.isin(levels).to_numpy()).any():
        raise ValueError(
            f"Column {column.name!r} has {listing(column[new].unique())} in "
            f"{rows_where(new, column.index)}, but the fitted data had only {listing(levels)}."
        )


def describe_unusable(masks: dict[str, Mask], index: pd.Index) -> str:
    places = [f"{name!r} in {rows_where(mask, index)}" for name, mask in masks.items()]
    return f"Values are missing or infinite: {'; '.join(places)}."


def _unmasked(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def _is_shuffled(index: pd.Index, other: pd.Index) -> bool:
    return len(index) == len(other) and not index.equals(other) and set(index) == set(other)


def _labels(column: pd.Series) -> Any:
    def label(value: Any) -> str:
        # A code is the same category whether it was read as 1 or as 1.0.
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return column.astype(object).map(label, na_action="ignore").astype(object).array
