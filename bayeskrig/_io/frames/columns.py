"""A table's columns, checked: numbers as float64, labels as text, and time as time."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing, plural
from bayeskrig._io import dates
from bayeskrig._io.frames import door, geometry
from bayeskrig._io.frames.time import Time, is_time, spell
from bayeskrig._io.tables.cells import MISSING, as_text
from bayeskrig._io.tables.censored import are_measurements, is_limit


def rows_where(mask: Mask, index: pd.Index) -> str:
    """`rows 3 and 7`, by the labels that the user knows them by."""
    noun = "line" if index.name == "line" else "row"
    return f"{noun}{'s' if mask.sum() > 1 else ''} {listing(index[mask])}"


def is_text(column: pd.Series) -> bool:
    """Whether a column of a tidy table holds labels."""
    return column.dtype.kind not in "fiumM"


def select(
    frame: pd.DataFrame,
    columns: Sequence[str],
    text: Collection[str],
    times: Mapping[str, Time] | None = None,
) -> pd.DataFrame:
    """A copy of these columns: text for those in `text`, time for `times`, float64 for the rest."""
    _check_columns(frame, columns)

    def tidy(name: str) -> object:
        if name in text:
            return _labels(frame[name])
        if times and name in times:
            return times[name].read(frame[name], f"Column {name!r}").array
        return numbers(frame[name], f"Column {name!r}")

    return pd.DataFrame({name: tidy(name) for name in columns}, index=frame.index)


def holds_text(column: pd.Series) -> bool:
    """Whether a column is of categories, rather than of numbers or time with perhaps a bad cell."""
    if is_categorical(column):
        return True
    if pd.api.types.is_numeric_dtype(column) or is_time(column) or geometry.is_geometry(column):
        return False
    present = column.dropna().astype(object)
    if dates.holds_dates(column) or pd.api.types.infer_dtype(present).startswith("timedelta"):
        return False
    is_number = pd.to_numeric(present, errors="coerce").notna()
    if is_number.sum() > len(present) / 2:
        return False
    numeric = present[is_number].astype(str)
    return not are_measurements(_distinct_texts(present) | set(numeric))


def times_in(frame: pd.DataFrame, text: Collection[str] = ()) -> dict[str, Time]:
    """The columns that hold dates or durations, other than those wanted as `text`."""
    found = {str(name): Time.of(column) for name, column in frame.items() if name not in text}
    return {name: time for name, time in found.items() if time}


def numbers(column: pd.Series, what: str) -> Array:
    if column.dtype.kind == "c":
        raise ValueError(f"{what} holds {column.dtype} values. Convert them to plain numbers.")
    if pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "O":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if geometry.is_geometry(column):
        raise ValueError(f"{what} {geometry.NOT_POINTS}")
    if is_time(column) or dates.holds_dates(column):
        kind = "durations" if column.dtype.kind == "m" else "dates"
        raise ValueError(f"{what} holds {kind}, but must hold plain numbers.")
    converted = pd.to_numeric(column.astype(object), errors="coerce")
    if (bad := converted.isna().to_numpy() & column.notna().to_numpy()).any():
        message = (
            f"{what} must hold numbers, but has {listing(column[bad].unique(), 3)} in "
            f"{rows_where(bad, column.index)}."
        )
        if any(map(is_limit, _distinct_texts(column[bad]))):
            message += " Only the response of a fit can be censored."
        raise ValueError(message)
    return converted.to_numpy(dtype=float, na_value=np.nan, copy=True)


def per_row(values: object, what: str, frame: pd.DataFrame, *, labelled: bool) -> Array:
    """A number for each row of `frame`, from a vector or from the name of a column."""
    return numbers(*cells_per_row(values, what, frame, labelled=labelled))


def cells_per_row(
    values: object, what: str, frame: pd.DataFrame, *, labelled: bool, each: str = "number"
) -> tuple[pd.Series, str]:
    """A cell for each row of `frame`, not yet judged, and what a message should call them."""
    if isinstance(values, str):
        _check_columns(frame, [values])
        return frame[values], f"Column {values!r}"
    values = door.measured(values)
    index = values.index if isinstance(values, pd.DataFrame | pd.Series) else frame.index
    if labelled and door.has_labels(values) and _is_shuffled(index, frame.index):
        raise ValueError(
            f"{what} has the rows of X in another order. Match them by label with "
            f"{what}.loc[X.index], or by position with {what}.to_numpy()."
        )
    array = door.unmasked(values)
    if array.dtype.kind == "U" and isinstance(values, list | tuple):
        array = np.array(values, object)  # The numbers among text must stay numbers.
    if np.atleast_1d(array).shape not in [(len(frame),), (len(frame), 1)]:
        raise ValueError(
            f"{what} must have one {each} for each of the {plural(len(frame), 'row')} of X; "
            f"got the shape {array.shape}."
        )
    return pd.Series(array.ravel(), index=frame.index), what


def as_array(frame: pd.DataFrame) -> Array:
    """A tidy table as a user's function gets it: floats, or objects if it has text or time."""
    if all(dtype.kind in "fiu" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float, copy=True)
    return frame.astype(object).to_numpy(copy=True)


def beside(table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """A user's table with results for its rows, under names that it does not use."""
    while {str(name).casefold() for name in table.columns} & set(results.columns):
        results = results.add_prefix("predicted_")
    return table.assign(**{name: own.to_numpy() for name, own in results.items()})


def unusable(frame: pd.DataFrame) -> dict[str, Mask]:
    """For each column that has any, the rows whose value is missing or infinite."""
    masks = {
        name: ~np.isfinite(column.to_numpy()) if column.dtype == float else column.isna().to_numpy()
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


def is_categorical(column: pd.Series) -> bool:
    is_dictionary = isinstance(column.dtype, pd.ArrowDtype) and "dictionary<" in str(column.dtype)
    return is_dictionary or isinstance(column.dtype, pd.CategoricalDtype)


def _check_columns(frame: pd.DataFrame, columns: Sequence[str]) -> None:
    if absent := [name for name in columns if name not in frame.columns]:
        message = f"X has no column {listing(absent)}. It has {listing(frame.columns, 20)}."
        if any(geometry.is_geometry(column) for _, column in frame.items()):
            message += f" Its geometry {geometry.NOT_POINTS}"
        if set(absent) & set(frame.index.names):
            message += " To use its index as a column, call .reset_index()."
        raise ValueError(message)
    if twice := set(frame.columns[frame.columns.duplicated()]) & set(columns):
        raise ValueError(f"X has more than one column named {listing(sorted(twice))}.")


def _distinct_texts(column: pd.Series) -> set[str]:
    cells = {cell for cell in column.dropna() if isinstance(cell, str)}
    return {text for text in map(as_text, cells) if text.casefold() not in MISSING}


def _is_shuffled(index: pd.Index, other: pd.Index) -> bool:
    return len(index) == len(other) and not index.equals(other) and set(index) == set(other)


def _labels(column: pd.Series) -> object:
    return column.astype(object).map(_label, na_action="ignore").astype(object).array


def _label(value: object) -> str:
    """A category is the same whichever library read it, and whether as 1 or as 1.0."""
    if isinstance(value, float | Decimal):
        return str(int(value) if float(value).is_integer() else float(value))
    if isinstance(value, dt.date):
        return spell(pd.Timestamp(value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
