"""What was observed at each row of a table: one response or several, and perhaps derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array
from bayeskrig._messages import check_names, check_option, listing, plural
from bayeskrig._model import tidy


@dataclass(frozen=True)
class Channel:
    """The values of a response, or of its derivative `along` an input. NaN is not observed."""

    response: str
    along: str | None
    values: Array
    noise: Array


def outputs_of(y: Any) -> dict[str, Any] | None:
    """Each output's values or column by name, if `y` is of the kind that can hold several."""
    if isinstance(y, list | tuple) and y and all(isinstance(name, str) for name in y):
        return {name: name for name in check_names("y", y)}
    if isinstance(y, Mapping):
        return {str(name): values for name, values in y.items()}
    if isinstance(y, pd.DataFrame) and y.shape[1] > 1 and tidy.has_names(y):
        return dict(
            zip(check_names("y", map(str, y.columns)), (c for _, c in y.items()), strict=True)
        )
    if isinstance(y, np.ndarray | pd.DataFrame) and y.ndim == 2 and min(y.shape) > 1:
        return {f"y{k + 1}": column for k, column in enumerate(np.asanyarray(y).T)}
    return None


def slopes_of(gradients: Any, inputs: Sequence[str]) -> dict[str, Any]:
    """Each derivative's values or column, by the input that it is along."""
    if gradients is None:
        return {}
    if isinstance(gradients, Mapping) or (
        isinstance(gradients, pd.DataFrame) and tidy.has_names(gradients)
    ):
        for name in gradients:
            check_option("input in gradients", name, inputs)
        return {name: gradients[name] for name in inputs if name in gradients}
    array = np.asanyarray(gradients)
    if array.dtype.kind == "U" and array.size == len(inputs):
        return dict(zip(inputs, array.ravel().tolist(), strict=True))
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] != len(inputs):
        raise ValueError(
            f"gradients must have a row per point and {plural(len(inputs), 'column')} "
            f"({listing(inputs)}), or be a dict by input; got the shape {np.shape(gradients)}."
        )
    return dict(zip(inputs, array.T, strict=True))


def columns_in(table: pd.DataFrame, *arguments: Any) -> set[str]:
    """The columns of X that the arguments are or name, which must not become inputs by default."""
    found: set[str] = set()
    for given in arguments:
        if isinstance(given, str):
            found.add(given)
        elif isinstance(given, Mapping | pd.DataFrame):
            found |= columns_in(table, *(values for _, values in given.items()))
        elif isinstance(given, list | tuple) and given and isinstance(given[0], str):
            found |= set(given)
        elif (name := getattr(given, "name", None)) in table.columns and table[name].equals(given):
            found.add(str(name))
    return found


def read(
    table: pd.DataFrame,
    outputs: Mapping[str, Any],
    slopes: Mapping[str, Any],
    noise: Any,
    *,
    labelled: bool,
) -> list[Channel]:
    """`noise` is for every response, or is a dict by response and by a derivative's input."""
    if isinstance(noise, Mapping):
        for name in noise:
            check_option("name in noise_variance", name, [*outputs, *slopes])
    elif len(outputs) > 1 and noise is not None:
        raise ValueError(f"noise_variance must be a dict by output, among {listing(outputs)}.")
    else:
        noise = dict.fromkeys(outputs, noise)

    def channel(response: str, along: str | None, given: Any, what: str) -> Channel:
        errors = noise.get(along or response)
        if errors is None or (not isinstance(errors, str) and np.ndim(errors) == 0):
            errors = np.full(len(table), 0.0 if errors is None else errors)
        values = tidy.per_row(given, what, table, labelled=labelled)
        errors = tidy.per_row(errors, "noise_variance", table, labelled=labelled)
        return Channel(response, along, values, errors)

    first = next(iter(outputs))
    return [channel(name, None, given, "y") for name, given in outputs.items()] + [
        channel(first, name, given, f"gradients[{name!r}]") for name, given in slopes.items()
    ]
