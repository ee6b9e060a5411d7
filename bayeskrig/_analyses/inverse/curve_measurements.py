"""Measured curves, as a row for each measured value."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.inverse.curve_forward import CurveForward
from bayeskrig._analyses.inverse.forward import Model
from bayeskrig._analyses.inverse.measurements import Measurements
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._emulator.curves.reading import CurveTable, read_curves
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._observations.data import Data


class CurveMeasurements(Measurements):
    """The conditions are the simulator's other inputs, and then the dimensions of the curve."""

    forward: CurveForward

    def __init__(
        self, fits: Curves, X: TableLike | None, y: object, sought: Sequence[str], noise_sd: object
    ):
        curves = curve_emulator_of(fits)
        self._fits, self._layout, data = fits, curves.layout, curves.data
        if clash := [dim for dim in self._layout.dims if dim in (*sought, *data.frame.columns)]:
            raise ValueError(
                f"{listing(clash)} names both an input and a dimension of the curves. Rename the "
                "dimension, and fit again."
            )
        measured = _read(X, y, self._layout)
        rows = _other_inputs(data, X, sought, len(measured.values))
        if len(rows) != len(measured.values):
            raise ValueError(
                f"y must have a {self._layout.noun} for each of the {plural(len(rows), 'row')} of "
                f"X; it has {len(measured.values):,}."
            )
        run, cell = np.nonzero(~np.isnan(measured.values))
        parts = rows.iloc[run], _places(measured, self._layout).iloc[cell]
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis="columns")
        if np.ndim(noise_sd) and not isinstance(noise_sd, tuple):  # type: ignore[arg-type]
            noise_sd = _like(noise_sd, measured)[run, cell]
        values = {self._layout.name: measured.values[run, cell]}
        super().__init__(fits[next(iter(fits.anchors))], table, values, sought, noise_sd)
        self.weights = self.forward.weights_at(self.conditions)

    @property
    def inputs(self) -> list[str]:
        """Those conditions that the simulator takes."""
        return [name for name in self.known if name not in self._layout.dims]

    def _named(self, model: Model, sought: Sequence[str]) -> dict[str, bool] | None:
        if (named := super()._named(model, sought)) is None:
            return None
        return named | {dim: self._layout.positions(dim) is None for dim in self._layout.dims}

    def _forward(self, model: Model) -> CurveForward:
        return CurveForward(self._fits, [*self._sought, *self.inputs])


def _other_inputs(
    data: Data, X: TableLike | None, sought: Sequence[str], count: int
) -> pd.DataFrame:
    """Those of each measured curve. If the fit's columns have no names, they go by their order."""
    names = list(data.frame.columns)
    is_by_order = not data.named and set(sought).isdisjoint(names)
    known = names[len(sought) :] if is_by_order else [name for name in names if name not in sought]
    if X is None:
        if known:
            raise ValueError(f"X is None, but must be a table with {listing(known)}.")
        return pd.DataFrame(index=range(count))
    table = frames.as_frame(X := frames.to_pandas(X, known), known)
    if not is_by_order:
        return table.loc[:, table.columns.isin(known)]
    return table if frames.has_names(X) else table.add_prefix("condition ")


def _read(X: TableLike | None, y: object, layout: CurveLayout) -> CurveTable:
    """One curve by itself becomes a table of one row."""
    y = y if isinstance(y, xr.DataArray) else frames.measured(y)
    if isinstance(y, xr.DataArray):
        rows = [dim for dim in y.dims if dim not in layout.dims][: y.ndim - len(layout.dims)]
        y = y.rename({rows[0]: "run"}) if rows else y.expand_dims("run")
        return _required(np.zeros(y.sizes["run"]), y)
    if isinstance(y, pd.Series) and isinstance(y.index, pd.RangeIndex):
        y = y.to_numpy()  # Its index only counts the rows of some file.
    if isinstance(y, pd.Series):
        y = y.to_frame().T
    elif isinstance(y, np.ndarray | list | tuple) and np.ndim(y) == len(layout.dims):
        y = y if isinstance(y[0], str) else np.asanyarray(y)[None]
    elif isinstance(y, Mapping):
        y = frames.as_frame(y)
    return _required({} if X is None else X, y)


def _required(X: TableLike, y: object) -> CurveTable:
    if (found := read_curves(X, y)) is None:
        raise ValueError(
            "y must be a measured curve of two values or more, or one for each row of X. To "
            "calibrate against a single number, give the fit of that column or quantity."
        )
    return found


def _places(measured: CurveTable, layout: CurveLayout) -> pd.DataFrame:
    """Where each measured cell lies, in the dimensions of the fit."""
    own = measured.layout
    if measured.is_bare:
        if own.cells.shape != layout.cells.shape:
            raise ValueError(
                f"y has the shape {own.cells.shape}, and the fit's {layout.noun}s have "
                f"{layout.cells.shape}. To measure at other places, give y with its coordinates: "
                f"as an xarray array over {listing(layout.dims)}, or as a Series."
            )
        return layout.table()
    if own.labels and set(own.labels) <= set(layout.names):
        return layout.table().iloc[layout.places[list(map(layout.column, own.labels))]]
    if len(own.dims) == len(layout.dims) == 1:
        return own.table().set_axis(layout.dims, axis="columns")
    if set(own.dims) != set(layout.dims):
        raise ValueError(f"y must lie over {listing(layout.dims)}; it has {listing(own.dims)}.")
    return own.table()[layout.dims]


def _like(noise_sd: object, measured: CurveTable) -> Array:
    """(run, cell)."""
    sds, shape = np.asarray(noise_sd, float), (len(measured.values), *measured.layout.cells.shape)
    if sds.shape not in (shape, shape[1:]):
        raise ValueError(
            f"noise_sd must be one number, a prior, or have the shape of y, {shape[1:]}; got the "
            f"shape {sds.shape}."
        )
    return np.broadcast_to(sds, shape).reshape(measured.values.shape)
