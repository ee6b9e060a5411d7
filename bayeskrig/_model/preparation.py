"""From the arguments of a fit to its data: which column plays which part."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._io import dates, frames
from bayeskrig._io.frames import TableLike, Time, geometry
from bayeskrig._io.terms import quoted
from bayeskrig._kernels.composite import Product, Sum
from bayeskrig._kernels.joint import Joint, joint_part
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.maps import Geographic
from bayeskrig._kernels.special import Categorical
from bayeskrig._kernels.stationary import Matern, Stationary
from bayeskrig._model.map_inputs import inputs_beside
from bayeskrig._model.specification import Specification
from bayeskrig._model.trend import written_terms
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data, joined

# That of a second structure. With a smoothness of its own, a model would have too many states.
SECOND_NU = 1.5
# A few rows are remote if they lie this many spans of the others away from them.
_REMOTE = 20
# With fewer rows than this, a label for each may be meant.
_FEW_ROWS = 10


def prepare(
    model: Specification, X: TableLike, y: object, remarks: Remarks, drop_missing: bool
) -> list[Data]:
    """The data of each separate fit: several only for outputs that are independent."""
    inputs, gradients, size = model.inputs, remarks.gradients, model._family._size
    given, y = frames.to_pandas(X, inputs or ()), frames.measured(y)
    table, has_names = frames.as_frame(given), frames.has_names(given)
    renames = inputs and len(inputs) == table.shape[1] and not set(inputs) <= set(table.columns)
    if renames and not has_names:
        table = table.set_axis(inputs, axis="columns")
    is_named = has_names or "x1" not in table.columns
    response = y if isinstance(y, str) else getattr(y, "name", None)
    outputs = channels.outputs_of(y) or {response if isinstance(response, str) else "y": y}
    if (joint := model._joint) and len(outputs) < 2:
        raise ValueError(
            f"{type(joint).__name__} is for two or more outputs, as in y={joint._example}."
        )
    if gradients is not None and channels.outputs_of(y):
        raise ValueError("gradients go with one output. Fit each output by a call of its own.")

    named = channels.outputs_of(y) or [response]
    for name, setting in model._varying.items():
        terms = written_terms(setting.terms or (), list(table.columns))
        if any(column in named for term in terms for column in term.columns):
            raise ValueError(
                f"The {name} cannot vary with the response, which is what the model explains. If "
                'the scatter grows with the response, use transform="log" or "shiftedlog".'
            )

    taken = channels.columns_in(table, outputs, size, *vars(remarks).values())
    frame, inputs, times = _columns(model, table, taken)
    are_named = bool(model.inputs or model.kernel._columns(list(table.columns)))
    georeference = geometry.among_inputs(table, inputs, are_named=are_named)
    blank = replace(
        Data.blank(frame, inputs, times),
        named=is_named,
        outputs=tuple(outputs) if joint else (),
        size=size,
        georeference=georeference,
    )
    parts = blank.observe(given, outputs, remarks, drop_missing, table)
    parts = [part if part.along else part.check_filled() for part in parts]
    fits = [joined(parts)] if joint or gradients is not None else parts
    return [
        data.noting(*_warnings(data, table), *_unmeant_categories(model, data, table))
        for data in fits
    ]


def narrowed(model: Specification, data: Data) -> Data:
    """A model's own columns, of data that were prepared for several models."""
    # Labels such as "1" must not be read again, as numbers.
    text = {name: "category" for name, column in data.frame.items() if frames.is_text(column)}
    frame, inputs, _ = _columns(model, data.frame.astype(text), set())
    return data.narrowed(list(frame.columns), inputs)


def completed(model: Specification, data: Data) -> Specification:
    """With true distances for a geometry in degrees, and a kernel for any text inputs."""

    def complete(kernel: Kernel) -> Kernel:
        if isinstance(kernel, Joint):
            return kernel._with_parts(complete)
        if isinstance(kernel, Sum) and joint_part(kernel):
            return replace(kernel, first=complete(kernel.first), second=complete(kernel.second))
        if is_in_degrees and placed and _suits_globe(kernel):
            kernel = Geographic(kernel, *placed.axes)
            if others := [name for name in data.numeric_inputs if name not in placed.axes]:
                kernel *= Matern(SECOND_NU).on(*map(quoted, others))
        return kernel * Categorical() if lacks_categories else kernel

    if isinstance(model.kernel, Joint):
        model = replace(model, kernel=model.kernel._for_outputs(data.outputs))
    placed = data.georeference
    is_in_degrees = placed and placed.is_in_degrees and not placed.is_incidental
    has_text = any(frames.is_text(data.frame[name]) for name in data.inputs)
    lacks_categories = has_text and not model.kernel._has(Categorical)
    if not (lacks_categories or is_in_degrees):
        return model
    return replace(model, kernel=complete(model.kernel))


def _suits_globe(kernel: Kernel) -> bool:
    """Whether it depends on distance alone, and says nothing of any one input."""
    return all(
        isinstance(node, Sum | Product) or (isinstance(node, Stationary) and node._suits_sphere)
        for node, _ in kernel._walk()
    )


def _columns(
    model: Specification, table: pd.DataFrame, taken: set[str]
) -> tuple[pd.DataFrame, tuple[str, ...], dict[str, Time]]:
    """An empty table of the columns in use, the inputs among them, and those that tell time."""
    terms = written_terms(model.trend, list(table.columns))
    for setting in model._varying.values():
        terms += written_terms(setting.terms or (), list(table.columns))
    covariates = [name for term in terms for name in term.columns]
    text = {term.columns[0] for term in terms if term.is_factor}
    text |= {str(name) for name, column in table.items() if frames.holds_text(column)}
    named = model.kernel._columns(list(table.columns))
    for node, _ in model.kernel._walk():
        # Codes that are given to Categorical by name are categories, even if they are numbers.
        if node._parts and all(isinstance(part, Categorical) for part in node._parts):
            text |= set(node._columns(list(table.columns)) or ())
    offered = model.inputs or named or [n for n in table.columns if n not in {*taken, *covariates}]
    if model.kernel._has(Categorical) and text.isdisjoint(offered):
        # Categorical has nothing else to see, so it was meant for the dates.
        text |= {str(n) for n, own in table.items() if n in offered and dates.holds_dates(own)}
    inputs = model.inputs or named
    if not inputs and (placed := geometry.georeference_of(table)):
        # A layer's attributes are mostly names and other measurements, which no map could have.
        inputs = inputs_beside(placed.axes, table, taken | (text & set(covariates)))
        if model.kernel._has(Categorical):
            inputs = *inputs, *(name for name in offered if name in text and name not in inputs)
    if not inputs and any(geometry.is_geometry(column) for _, column in table.items()):
        raise ValueError(f"The geometry {geometry.NOT_POINTS}")
    if not inputs:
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
    times = frames.times_in(table.loc[:, table.columns.isin(used)], text)
    return frames.select(table.iloc[:0], list(columns), text, times), tuple(inputs), times


def _warnings(data: Data, table: pd.DataFrame) -> list[str]:
    warnings = [text for _, own in data.frame.items() for text in _twin_labels(own)]
    if data.georeference and not data.georeference.wkt:
        warnings.append(
            "The points have no coordinate system, so nothing can be converted to theirs, and a "
            "map of them cannot be placed. Give them one, with set_crs() or a .prj file."
        )
    for name in data.inputs:
        if frames.is_text(data.frame[name]):
            continue
        column, is_time = data.frame[name], name in data.times
        values = frames.days(column)
        if np.array_equal(values, data.y) and name == data.response:
            warnings.append(f"{name!r} is both an input and the response.")
        if (remote := _remote(values)).any():
            shown = map(frames.spell, column[remote]) if is_time else values[remote]
            warnings.append(
                f"Input {name!r} is {listing(shown, 3)} in "
                f"{frames.rows_where(remote, data.frame.index)}, very far from all the other "
                "rows. If that is a slip, it spoils the default priors and the plots."
            )
        if np.ptp(values) == 0 and len(data) > 1:
            only = frames.spell(column.iloc[0])
            warnings.append(
                f"Input {name!r} is always {only}, so the data say nothing about its effect."
            )
        elif getattr(table[name].dtype, "numpy_dtype", table[name].dtype) == np.float32:
            step = np.spacing(np.float32(np.abs(values).max()))
            if step > 1e-5 * np.ptp(values) > 0:
                warnings.append(
                    f"Input {name!r} came as float32, which moves in steps of {step:g} at this "
                    "size. Nearby sites may have been rounded together: read it as float64."
                )
    return warnings


def _unmeant_categories(model: Specification, data: Data, table: pd.DataFrame) -> list[str]:
    """Text inputs that nobody called categories, and that seem to be something else."""
    if model.kernel._has(Categorical):
        return []
    rows, warnings = data.all_rows(), []
    for name in data.inputs:
        if not frames.is_text(rows[name]) or frames.is_categorical(table[name]):
            continue
        labels = rows[name].unique()
        if 2 * sum(map(dates.resembles_time, labels)) > len(labels):
            warnings.append(
                f"Input {name!r} counts as categories, which have no order, though "
                f"{labels[0]!r} looks like a date or a time. If it is one, convert the column with "
                "pd.to_datetime or pd.to_timedelta. If not, give it a categorical type."
            )
        elif len(labels) == len(rows) >= _FEW_ROWS:
            warnings.append(
                f"Input {name!r} has another label in every row, such as {labels[0]!r}, so as "
                "categories it acts only as noise. Convert it to numbers, or leave it out."
            )
    return warnings


def _remote(values: Array) -> Mask:
    few = 1 + values.size // 50
    if values.size < 20:
        return np.zeros(values.size, bool)
    low, high = np.sort(values)[[few, -1 - few]]
    return (np.abs(values - values.clip(low, high)) > _REMOTE * (high - low)) & (low < high)


def _twin_labels(column: pd.Series) -> list[str]:
    if not frames.is_text(column):
        return []
    levels = pd.Series(column.unique(), dtype=object)
    twins = levels[levels.str.casefold().str.strip().duplicated(keep=False)]
    if twins.empty:
        return []
    return [
        f"{column.name!r} has the labels {listing(twins)}, which count as different though they "
        "differ only in case or spaces."
    ]
