"""From the arguments of a fit to its data: which column plays which part."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, Mask
from bayeskrig._kernels.composite import Coregional
from bayeskrig._kernels.special import Categorical
from bayeskrig._messages import listing
from bayeskrig._model import channels, tidy
from bayeskrig._model.data import Data, joined
from bayeskrig._model.trend import written_terms

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging

# A few rows are remote if they lie this many spans of the others away from them.
_REMOTE = 20


def prepare(
    model: "Kriging", X: Any, y: Any, noise_variance: Any, gradients: Any, drop_missing: bool
) -> list[Data]:
    """The data of each separate fit: several only for outputs that are independent."""
    table, inputs = tidy.as_frame(X), model.inputs
    renames = inputs and len(inputs) == table.shape[1] and not set(inputs) <= set(table.columns)
    if renames and not tidy.has_names(X):
        table = table.set_axis(inputs, axis="columns")
    is_named = tidy.has_names(X) or "x1" not in table.columns
    response = y if isinstance(y, str) else getattr(y, "name", None)
    outputs = channels.outputs_of(y) or {response if isinstance(response, str) else "y": y}
    is_joint = model.kernel._has(Coregional)
    if is_joint and len(outputs) < 2:
        raise ValueError('Coregional is for two or more outputs, as in y=["zinc", "lead"].')
    if gradients is not None and channels.outputs_of(y):
        raise ValueError("gradients go with one output. Fit each output by a call of its own.")

    taken = channels.columns_in(table, outputs, noise_variance, gradients)
    frame, inputs = _columns(model, table, taken)
    none = np.zeros(0, int)
    blank = Data(frame, none, none, none, inputs, "", is_named, outputs=tuple(outputs) * is_joint)
    parts = blank.observe(X, outputs, noise_variance, gradients, drop_missing, table)
    parts = [part if part.along else part.check_filled() for part in parts]
    fits = [joined(parts)] if is_joint or gradients is not None else parts
    return [data.noting(*_doubts(data, table)) for data in fits]


def with_categories(model: "Kriging", data: Data) -> "Kriging":
    """The model, times a kernel for its text inputs if it has none."""

    def complete(kernel: Any) -> Any:
        if not kernel._has(Coregional):
            return kernel * Categorical()
        parts = {name: complete(part) for name, part in vars(kernel).items() if hasattr(part, "on")}
        return replace(kernel, **parts)

    has_text = any(tidy.is_text(data.frame[name]) for name in data.inputs)
    is_complete = model.kernel._has(Categorical) or not has_text
    return model if is_complete else replace(model, kernel=complete(model.kernel))


def _columns(
    model: "Kriging", table: pd.DataFrame, taken: set[str]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """An empty table of the columns in use, and the inputs among them."""
    terms = written_terms(model.trend, list(table.columns))
    covariates = [name for term in terms for name in term.columns]
    text = {term.columns[0] for term in terms if term.is_factor}
    text |= {str(name) for name, column in table.items() if tidy.holds_text(column)}
    named = model.kernel._columns(list(table.columns))
    for node, _ in model.kernel._walk():
        # Codes that are given to Categorical by name are categories, even if they are numbers.
        if node._parts and all(isinstance(part, Categorical) for part in node._parts):
            text |= set(node._columns(list(table.columns)) or ())
    if not (inputs := model.inputs or named):
        inputs = [name for name in table.columns if name not in taken | (text & set(covariates))]
        if (words := [name for name in inputs if name in text]) and not model.kernel._has(
            Categorical
        ):
            raise ValueError(
                f"{listing(words)} {'hold' if words[1:] else 'holds'} text or categories. Name the "
                "inputs with inputs=[...], with or without that; a text column can also be a "
                "term of the trend."
            )
    if not inputs:
        raise ValueError("X has no column left to serve as an input.")
    used = {*inputs, *covariates}
    columns = dict.fromkeys([*(name for name in table.columns if name in used), *inputs])
    return tidy.select(table.iloc[:0], list(columns), text), tuple(inputs)


def _doubts(data: Data, table: pd.DataFrame) -> list[str]:
    doubts = [text for _, own in data.frame.items() for text in _twin_labels(own)]
    for name in data.inputs:
        if tidy.is_text(data.frame[name]):
            continue
        values = data.frame[name].to_numpy()
        if np.array_equal(values, data.y) and name == data.response:
            doubts.append(f"{name!r} is both an input and the response.")
        if (remote := _remote(values)).any():
            doubts.append(
                f"Input {name!r} is {listing(values[remote], 3)} in "
                f"{tidy.rows_where(remote, data.frame.index)}, very far from all the other rows. "
                "If that is a slip, it spoils the default priors and the plots."
            )
        if np.ptp(values) == 0 and len(data) > 1:
            doubts.append(
                f"Input {name!r} is always {values[0]:g}, so the data say nothing about its effect."
            )
        elif table[name].dtype == np.float32:
            step = np.spacing(np.float32(np.abs(values).max()))
            if step > 1e-5 * np.ptp(values) > 0:
                doubts.append(
                    f"Input {name!r} came as float32, which moves in steps of {step:g} at this "
                    "size. Nearby sites may have been rounded together: read it as float64."
                )
    return doubts


def _remote(values: Array) -> Mask:
    few = 1 + values.size // 50
    if values.size < 20:
        return np.zeros(values.size, bool)
    low, high = np.sort(values)[[few, -1 - few]]
    return (np.abs(values - values.clip(low, high)) > _REMOTE * (high - low)) & (low < high)


def _twin_labels(column: pd.Series) -> list[str]:
    levels = pd.Series(column.unique() if tidy.is_text(column) else [], dtype=object)
    twins = levels[levels.str.casefold().str.strip().duplicated(keep=False)]
    return [
        f"{column.name!r} has the labels {listing(twins)}, which count as different though they "
        "differ only in case or spaces."
    ] * bool(len(twins))
