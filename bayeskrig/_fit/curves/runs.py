"""The runs that a model of curves is fitted to, checked once."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import plural
from bayeskrig._emulator.curves.emulator import CurveRuns
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._emulator.curves.reading import CurveTable, read_curves
from bayeskrig._fit.curves.model import CurveModel, check_settings
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._observations.channels import Remarks

# Unless it is told, Auto takes so many outputs for a curve if they move together, and always more.
_FEWEST_COLUMNS, _MANY_COLUMNS = 5, 30
_FEWEST_RUNS = 10
# They move together if half of their principal components hold this share of the variance.
_MOST_VARIANCE = 0.99


@dataclass(frozen=True, eq=False)
class CurveTask:
    model: CurveModel
    runs: CurveRuns


def curves_in(
    model: CurveModel | None, X: TableLike, y: object, remarks: Remarks, drop_missing: bool
) -> CurveTask | None:
    """None if the arguments of this fit do not ask for curves."""
    if model is None:
        return None
    if not model.is_optional:
        return _task(model, _required(X, y), remarks, drop_missing)
    try:
        _refuse(remarks)
        check_settings(model.plain)
        table = read_curves(X, y)
    except ValueError:  # Fitting each output by itself either works, or says why not.
        return None
    if table is None or not _looks_like_curves(table):
        return None
    return _task(model, table, remarks, drop_missing)


def more_runs(
    runs: CurveRuns, X: TableLike, y: object, remarks: Remarks, drop_missing: bool
) -> CurveRuns:
    """The same runs, and these."""
    _refuse(remarks)
    table, layout = _required(X, y).laid_out_as(runs.layout), runs.layout
    outputs = {runs.data.response: _row_numbers(table, layout, drop_missing)}
    (new,) = runs.data.observe(table.X, outputs, Remarks(), drop_missing)
    values = table.values[new.y.astype(int)][:, layout.places]
    return CurveRuns(runs.data.extended([new]), np.vstack([runs.values, values]), layout)


def _required(X: TableLike, y: object) -> CurveTable:
    if (table := read_curves(X, y)) is None:
        raise ValueError(
            "Functional needs a curve for each run: give y as an array or a table with a row for "
            "each run and two or more columns, as an xarray array, or as a list of X's columns."
        )
    return table


def _task(model: CurveModel, table: CurveTable, remarks: Remarks, drop_missing: bool) -> CurveTask:
    _refuse(remarks)
    limits.CURVE_VALUES.check("values in y", table.values.size)
    cells, is_kept = table.layout.cells, ~np.isnan(table.values).all(axis=0)
    layout = replace(table.layout, cells=cells.copy(data=is_kept.reshape(cells.shape)))
    if not is_kept.any():
        raise ValueError("y has no values: it is NaN throughout.")
    numbers = _row_numbers(table, layout, drop_missing)
    (data,) = model.anchor._prepared(table.X, numbers, Remarks(), drop_missing)
    values = table.values[data.y.astype(int)]
    return CurveTask(model, CurveRuns(data, values[:, is_kept], layout))


def _row_numbers(table: CurveTable, layout: CurveLayout, drop_missing: bool) -> pd.Series | Array:
    """As a response, these show which of the rows survive the checks of X."""
    count, rows = len(table.values), frames.as_frame(frames.to_pandas(table.X)).index
    if count != len(rows) and not (count == 1 and np.ndim(table.X) == 1):  # type: ignore[arg-type]
        is_turned = table.values.shape[1] == len(rows)
        raise ValueError(
            f"y must have a {layout.noun} for each of the {plural(len(rows), 'row')} of X; it has "
            f"{count:,}.{' If each run is a column, give y.T.' if is_turned else ''}"
        )
    gaps = ~np.isfinite(table.values[:, layout.places])
    if gaps.any() and not drop_missing:
        raise _gap_error(gaps, layout, rows[:count])
    numbers = np.where(gaps.any(axis=1), np.nan, np.arange(count))
    return numbers if table.index is None else pd.Series(numbers, table.index, name=layout.name)


def _gap_error(gaps: Mask, layout: CurveLayout, index: pd.Index) -> ValueError:
    rows = np.asarray(gaps.any(axis=1))
    first = layout.names[gaps[rows][0].argmax()]
    return ValueError(
        f"y is missing or infinite in {frames.rows_where(rows, index)}, first at "
        f"{first!r}. Functional needs whole {layout.noun}s: fill the gaps in, or pass "
        "drop_missing=True to leave those runs out. Coregional takes a few outputs with gaps."
    )


def _refuse(remarks: Remarks) -> None:
    for name, given in vars(remarks).items():
        if given is not None:
            raise ValueError(f"{name} does not go with Functional. Fit each output by itself.")


def _looks_like_curves(table: CurveTable) -> bool:
    values = table.values[:, ~np.isnan(table.values).all(axis=0)]
    if values.shape[1] > _MANY_COLUMNS:
        return True
    if not np.isfinite(values).all():
        return False
    values = values[:, np.ptp(values, axis=0) > 0]
    if values.shape[1] < _FEWEST_COLUMNS or len(values) < _FEWEST_RUNS:
        return False
    variances = np.linalg.eigvalsh(np.corrcoef(values.T))[::-1]
    half = (min(values.shape[1], len(values) - 1) + 1) // 2
    return bool(variances[:half].sum() >= _MOST_VARIANCE * variances.sum())
