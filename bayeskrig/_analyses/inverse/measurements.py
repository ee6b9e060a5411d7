"""What was measured of the real system, and under which known conditions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.inverse.forward import Forward, Model, fits_of
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_option, listing
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike, Time
from bayeskrig._observations import channels


class Measurements:
    """`values` is (row, output), with NaN where there is none. `sought` inputs come first."""

    def __init__(
        self, model: Model, X: TableLike | None, y: object, sought: Sequence[str], noise_sd: object
    ):
        given, named = _by_output(model, frames.measured(y)), self._named(model, sought)
        X = frames.to_pandas(X, named or ())
        self._sought, self.outputs, has_names = list(sought), list(given), frames.has_names(X)
        self._labelled = has_names and (frames.has_labels(X) or isinstance(X, Mapping))
        self.noise_sd = self.each_output(noise_sd, "noise_sd")
        if X is None:
            _check_unconditional(named or (), *(y for y in given.values() if isinstance(y, str)))
            table = pd.DataFrame(index=range(np.size(next(iter(given.values())))))
        else:
            table = frames.as_frame(X, None if has_names or named is None else list(named))
        if named is None:
            table = table if has_names else table.add_prefix("condition ")
            columns = [one for one in (*given.values(), *self.noise_sd) if isinstance(one, str)]
            others = table.drop(columns=[*sought, *given, *columns], errors="ignore")
            named = {str(name): frames.holds_text(column) for name, column in others.items()}
        self.known, self._text = list(named), [name for name in named if named[name]]
        self._times = _times_of(model, table.loc[:, table.columns.isin(self.known)], self._text)
        self._table, self.conditions = table, self.conditions_in(table)
        labels = [f"y[{name!r}]" for name in given] if len(given) > 1 else ["y"]
        self.values = np.column_stack([*map(self._per_row, given.values(), labels)])
        self.is_seen = ~np.isnan(self.values)
        self._check_values()
        self._columns = pd.Index([*sought, *self.known])
        self.forward = self._forward(model)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def spreads(self) -> Array:
        """The standard deviation of each output's measurements."""
        return np.nanstd(self.values, axis=0)

    def conditions_in(self, X: TableLike | None) -> pd.DataFrame:
        if X is None:
            _check_unconditional(self.known)
        table = pd.DataFrame(index=[0]) if X is None else frames.as_frame(X, self.known)
        table = frames.select(table, self.known, self._text, self._times)
        if masks := frames.unusable(table):
            raise ValueError(f"In X: {frames.describe_unusable(masks, table.index)}")
        return table

    def table(self, sought: Array, conditions: pd.DataFrame | None = None) -> pd.DataFrame:
        """The model's inputs, from an array (copy, row, sought) whose rows may broadcast."""
        conditions = self.conditions if conditions is None else conditions
        shape = len(sought), len(conditions), len(self._sought)
        columns = np.broadcast_to(sought, shape).reshape(-1, shape[2]).T
        if self._text or self._times:
            rows = conditions.take(np.tile(np.arange(shape[1]), shape[0])).reset_index(drop=True)
            return pd.concat([pd.DataFrame(columns.T, columns=self._sought), rows], axis="columns")
        known = np.tile(conditions.to_numpy().T, shape[0])
        return pd.DataFrame(np.vstack([columns, known]).T, columns=self._columns, copy=False)

    def dataset(self) -> xr.Dataset:
        """The measurements, as a group for ArviZ."""
        coords = {"row": np.arange(len(self)), "output": self.outputs}
        return xr.Dataset({"y": (tuple(coords), self.values.copy())}, coords)

    def each_output(self, setting: Any, what: str) -> list[Any]:
        """From one setting for all, or a dict with one for each."""
        named = frames.by_name(setting, among=self.outputs)
        is_column = not isinstance(setting, Mapping) and len(named or ()) == len(self.outputs) == 1
        if named is None or (is_column and self.outputs[0] not in named):
            return [setting] * len(self.outputs)
        for name in named:
            check_option(f"output in {what}", name, self.outputs)
        return [named.get(name) for name in self.outputs]

    def known_sd(self, output: int) -> Array:
        """The noise of each row, from a number, a vector or the name of a column."""
        given = self.noise_sd[output]
        is_one = np.ndim(given) == 0 and not isinstance(given, str)
        sd = self._per_row(np.full(len(self), given) if is_one else given, "noise_sd")
        if (bad := self.is_seen[:, output] & ~(np.isfinite(sd) & (sd > 0))).any():
            place = "" if is_one else f" in {frames.rows_where(bad, self.conditions.index)}"
            raise ValueError(
                f"noise_sd must be finite and above 0; it is {sd[bad][0]:g}{place}. For exact "
                "measurements, give their rounding."
            )
        return np.where(self.is_seen[:, output], sd, 1.0)

    def _named(self, model: Model, sought: Sequence[str]) -> dict[str, bool] | None:
        return _conditions_of(model, sought)

    def _forward(self, model: Model) -> Forward:
        return Forward(model, list(self._columns), self.outputs)

    def _per_row(self, values: Any, what: str) -> Array:
        return frames.per_row(values, what, self._table, labelled=self._labelled)

    def _check_values(self) -> None:
        if (bad := np.isinf(self.values).any(axis=1) | ~self.is_seen.any(axis=1)).any():
            raise ValueError(
                f"y is missing or infinite in {frames.rows_where(bad, self.conditions.index)}. "
                "Leave those out."
            )
        if not len(self):
            raise ValueError("y is empty.")
        if unseen := np.array(self.outputs)[~self.is_seen.any(axis=0)].tolist():
            raise ValueError(f"y has no measurement of {listing(unseen)}.")


def _check_unconditional(known: Iterable[str], *others: str) -> None:
    if columns := [*known, *others]:
        raise ValueError(f"X is None, but must be a table with {listing(columns)}.")


def _conditions_of(model: Model, sought: Sequence[str]) -> dict[str, bool] | None:
    """Whether each of a fit's other columns is text. None if the inputs go by their order."""
    if not (fits := fits_of(model)):
        return None
    data = emulator_of(next(iter(fits.values()))).data
    if not data.named and set(sought).isdisjoint(data.frame.columns):
        return None
    for name in sought:
        check_option("input of the fit", name, data.frame.columns)
    return {str(k): frames.is_text(one) for k, one in data.frame.drop(columns=[*sought]).items()}


def _times_of(model: Model, known: pd.DataFrame, text: Sequence[str]) -> Mapping[str, Time]:
    """How the conditions tell time: as they do in a fit that names them, or else by themselves."""
    for fit in fits_of(model).values():
        if set(known.columns) <= set(emulator_of(fit).data.frame.columns):
            return emulator_of(fit).data.times
    return frames.times_in(known, text)


def _by_output(model: Model, y: Any) -> dict[str, Any]:
    """Each measured output's values or column, under the fit's name for it."""
    names, given = list(fits_of(model)), channels.outputs_of(y)
    if isinstance(model, Outputs):
        if isinstance(y, str):
            return {y: y}
        if given and isinstance(y, np.ndarray) and len(given) == len(names):
            return dict(zip(names, given.values(), strict=True))
        if not given:
            raise ValueError(f"y must be a list of column names or a dict, among {listing(names)}.")
    own = y if isinstance(y, str) else getattr(y, "name", None)
    return given or {names[0] if names else own if isinstance(own, str) else "y": y}
