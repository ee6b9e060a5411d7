"""What was observed at each row of a table: one response or several, and perhaps derivatives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_names, check_option, listing, plural
from bayeskrig._io import frames


@dataclass(frozen=True)
class Remarks:
    """The arguments of a fit that say more of each row, as the user gave them."""

    noise_variance: object = None
    gradients: object = None
    left_censored: object = None
    right_censored: object = None


@dataclass(frozen=True)
class Channel:
    """The values of a response, or of its derivative `along` an input. NaN is not observed."""

    response: str
    along: str | None
    values: Array
    noise: Array
    censoring: Array


def outputs_of(y: object) -> dict[str, object] | None:
    """Each output's values or column by name, if `y` is of the kind that can hold several."""
    if isinstance(y, list | tuple) and y and all(isinstance(name, str) for name in y):
        return None if frames.holds_limits(y) else {name: name for name in check_names("y", y)}
    y = frames.measured(y)
    if isinstance(y, Mapping):
        return {str(name): values for name, values in y.items()}
    if isinstance(y, pd.DataFrame) and y.shape[1] > 1 and frames.has_names(y):
        names = check_names("y", list(map(str, y.columns)))
        return dict(zip(names, (column for _, column in y.items()), strict=True))
    if isinstance(y, np.ndarray | pd.DataFrame) and y.ndim == 2 and min(y.shape) > 1:
        return {f"y{k + 1}": column for k, column in enumerate(np.asanyarray(y).T)}
    return None


def slopes_of(gradients: object, inputs: Sequence[str]) -> dict[str, object]:
    """Each derivative's values or column, by the input that it is along."""
    if gradients is None:
        return {}
    gradients = frames.measured(gradients)
    if (named := frames.by_name(gradients, among=inputs)) is not None:
        for name in named:
            check_option("input in gradients", name, inputs)
        return {name: named[name] for name in inputs if name in named}
    array = np.asanyarray(gradients)
    if array.dtype.kind == "U" and array.size == len(inputs):
        return dict(zip(inputs, array.ravel().tolist(), strict=True))
    shape, array = array.shape, array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] != len(inputs):
        raise ValueError(
            f"gradients must have a row per point and {plural(len(inputs), 'column')} "
            f"({listing(inputs)}), or be a dict by input; got the shape {shape}."
        )
    return dict(zip(inputs, array.T, strict=True))


def columns_in(table: pd.DataFrame, *arguments: object) -> set[str]:
    """The columns of X that the arguments are or name, which must not become inputs by default."""
    found: set[str] = set()
    for given in map(frames.measured, arguments):
        if isinstance(given, str):
            found.add(given)
        elif isinstance(given, Mapping | pd.DataFrame):
            found |= columns_in(table, *(values for _, values in given.items()))
        elif isinstance(given, list | tuple) and given and isinstance(given[0], str):
            found |= set(given)
        elif isinstance(given, pd.Series) and _is_column(given, table):
            found.add(str(given.name))
    return found


def read(
    table: pd.DataFrame,
    outputs: Mapping[str, object],
    slopes: Mapping[str, object],
    remarks: Remarks,
    *,
    labelled: bool,
) -> list[Channel]:
    """The noise is for every response, or is a dict by response and by a derivative's input."""
    noises = noise_by_name(remarks.noise_variance, outputs, slopes)

    def channel(response: str, along: str | None, given: object, what: str) -> Channel:
        errors = noises.get(along or response)
        if errors is None or (not isinstance(errors, str) and np.ndim(errors) == 0):  # type: ignore[arg-type]
            errors = np.full(len(table), 0.0 if errors is None else errors)
        named = frames.by_name(given, among=[response]) or {}
        given = named.get(response, given)
        if along:
            values = frames.per_row(given, what, table, labelled=labelled)
            sides = np.zeros(len(table), int)
        else:
            values, sides = frames.censored_per_row(given, what, table, labelled=labelled)
            sides = _with_flags(sides, remarks, response, outputs, table, labelled=labelled)
        errors = frames.per_row(errors, "noise_variance", table, labelled=labelled)
        return Channel(response, along, values, errors, sides)

    first = next(iter(outputs))
    return [channel(name, None, given, "y") for name, given in outputs.items()] + [
        channel(first, name, given, f"gradients[{name!r}]") for name, given in slopes.items()
    ]


def _with_flags(
    sides: Array,
    remarks: Remarks,
    response: str,
    outputs: Collection[str],
    table: pd.DataFrame,
    *,
    labelled: bool,
) -> Array:
    """The sides that the cells' own marks gave, with those of the rows that are flagged."""
    for what, side in ("left_censored", -1), ("right_censored", 1):
        flags = getattr(remarks, what)
        if isinstance(flags, Mapping):
            for name in flags:
                check_option(f"name in {what}", name, outputs)
            flags = flags.get(response)
        elif flags is not None and len(outputs) > 1:
            raise ValueError(f"{what} must be a dict by output, among {listing(outputs)}.")
        if flags is None:
            continue
        flagged = frames.flags_per_row(flags, what, table, labelled=labelled)
        if (both := flagged & (sides == -side)).any():
            raise ValueError(
                f"{response!r} is censored both on the left and on the right in "
                f"{frames.rows_where(both, table.index)}. A row has one limit, and one side."
            )
        sides = np.where(flagged, side, sides)
    return sides


def noise_by_name(
    noise: object, outputs: Collection[str], slopes: Collection[str]
) -> dict[str, object]:
    names = [*outputs, *slopes]
    noise = frames.measured(noise)
    named = frames.by_name(noise, among=names)
    # A table of one column is that column, unless its name says whose noise it is.
    is_column = isinstance(noise, pd.DataFrame) and noise.shape[1] == 1
    if named is None or (is_column and named.keys().isdisjoint(names)):
        if len(outputs) > 1 and noise is not None:
            raise ValueError(f"noise_variance must be a dict by output, among {listing(outputs)}.")
        return dict.fromkeys(outputs, noise)
    for name in named:
        check_option("name in noise_variance", name, names)
    return {name: frames.to_pandas(values) for name, values in named.items()}


def _is_column(given: pd.Series, table: pd.DataFrame) -> bool:
    """By its name and values, since the two may have come from different libraries."""
    if list(table.columns).count(given.name) != 1:
        return False
    own, other = (one.to_numpy(object, na_value=None) for one in (table[given.name], given))
    return np.array_equal(own, other)
