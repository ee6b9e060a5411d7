"""A fit or a cheap function, as the map from inputs to outputs that is to be run backwards."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._analyses.integrals.response import Simulator
from bayeskrig._analyses.sequential.accuracy import IMSE
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import check_option, listing
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit, doubts_about, emulator_of
from bayeskrig._emulator.interface import MeanSurface, Processes
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import as_array, as_frame, has_names, to_pandas

Model: TypeAlias = Fit | Outputs | Simulator

# Posterior draws that stand for the emulator, where it is asked about very many points.
FEW_DRAWS = 8
# Gauss's rule of three nodes, which carries moments through a transform.
_NODES, _MASSES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
_STRAY = 0.05


def fits_of(model: Model) -> Mapping[str, Fit]:
    """By output. A function has none."""
    if isinstance(model, Fit):
        return {emulator_of(model).data.response: model}
    if isinstance(model, Outputs):
        return model
    if not callable(model):
        raise TypeError(
            "fit must be what Kriging.fit or Kriging.plug_in returned, or a function of an array "
            f"with a row per point; got {type(model).__name__}."
        )
    return {}


class Forward:
    """Takes tables with the columns `inputs`. Values are in the units of the `outputs`.

    `draws` of the posterior stand for it; None means those that `Fit.predict` uses.
    """

    def __init__(
        self,
        model: Model,
        inputs: Sequence[str],
        outputs: Sequence[str],
        draws: int | None = FEW_DRAWS,
    ):
        self.inputs, self.outputs, self.fits = list(inputs), list(outputs), []
        self._model: Any = model
        self._draws, self.is_joint = draws, False
        if fits := fits_of(model):
            for name in outputs:
                check_option("output", name, fits)
            self.fits = [fits[name] for name in outputs]
            self._data = emulator_of(self.fits[0]).data
            is_cokriged = isinstance(model, Outputs) and bool(self._data.outputs)
            self.is_joint = is_cokriged or isinstance(model, Curves)
            matched = self._data.matching(self.inputs, "The problem", "bounds, a law or values")
            self._columns = list(matched.values())

    def seen(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table as the fit knows it."""
        frame = table if self._columns == self.inputs else table.set_axis(self._columns, axis=1)
        return self._data.conformed(frame)

    def centre(self, table: pd.DataFrame) -> Array:
        """(point, output): the function, or one kriging mean, which is far cheaper than moments."""
        if not self.fits:
            return self._run(table)
        frame = self.seen(table)
        return np.column_stack([centre(frame) for centre in self._centres])

    def moments(self, table: pd.DataFrame, size: int = 1) -> tuple[Array, Array]:
        """The mean and covariance of each block of `size` rows, in the order (row, output)."""
        count, p = len(table) // size, len(self.outputs)
        if not self.fits:
            zeros = np.broadcast_to(0.0, (count, size * p, size * p))
            return self._run(table).reshape(count, -1), zeros
        frame = self.seen(table)
        if self.is_joint or p == 1:
            return self._moments(0, frame, size)
        mean, covariance = np.empty((count, size * p)), np.zeros((count, size * p, size * p))
        for k in range(p):
            mean[:, k::p], covariance[:, k::p, k::p] = self._moments(k, frame, size)
        return mean, covariance

    def criterion(self, table: pd.DataFrame) -> IMSE:
        """The one that makes the emulator surer at these points."""
        if not self.fits:
            raise ValueError("The result is of a function, so there is no emulator to improve.")
        return IMSE(over=table, output=None if self.outputs[1:] else self.outputs[0])

    def doubts(self) -> list[str]:
        """The warnings of its fits that a result must repeat."""
        return doubts_about(*self.fits)

    def extrapolation(self, table: pd.DataFrame) -> tuple[Mask, tuple[str, ...]]:
        if not self.fits:
            return np.zeros(len(table), bool), ()
        return emulator_of(self.fits[0]).extent.extrapolation(self.seen(table))

    def strays(self, table: pd.DataFrame, what: str) -> list[str]:
        """A warning if many of these points lie well outside the runs."""
        outside, notes = self.extrapolation(table)
        return [f"Among {what}: {note}" for note in notes if outside.mean() > _STRAY]

    @cached_property
    def _processes(self) -> list[Processes]:
        """Those of each output. Cokriged outputs share the first one's."""
        if self.is_joint:
            return [emulator_of(self.fits[0]).processes(self._draws)] * len(self.fits)
        return [emulator_of(fit).processes(self._draws) for fit in self.fits]

    @cached_property
    def _centres(self) -> list[MeanSurface]:
        return [
            own.mean_surface(name) for own, name in zip(self._processes, self.outputs, strict=True)
        ]

    def _moments(self, output: int, frame: pd.DataFrame, size: int) -> tuple[Array, Array]:
        """Of one output, with all the others if they are cokriged."""
        processes, outputs = self._processes[output], self.outputs if self.is_joint else []
        means, covariances = processes.at(frame, outputs).blocks(size * max(len(outputs), 1))
        # With two degrees of freedom or fewer there is no variance: take that of three.
        covariances /= 1 - 2 / max(processes.df, 3)
        if not processes.are_of_y:
            sd = np.sqrt(np.maximum(np.einsum("...ii->...i", covariances), 1e-300))
            values = np.clip(
                [processes.from_gaussian(means + z * sd) for z in _NODES], -1e100, 1e100
            )
            means = np.tensordot(_MASSES, values, 1)
            slope = np.sqrt(np.tensordot(_MASSES, np.square(values - means), 1)) / sd
            covariances *= slope[..., None] * slope[..., None, :]
        weights = processes.weights
        mean, within = np.tensordot(weights, means, 1), np.tensordot(weights, covariances, 1)
        offsets = np.moveaxis(means - mean, 0, -1)
        return mean, within + (offsets * weights) @ offsets.mT

    def _in_order(self, result: object) -> object:
        """A function's outputs by name, if it names them and the measurements did too."""
        if not (isinstance(result, Mapping | pd.DataFrame) and has_names(result)):
            return result
        table = as_frame(result)
        if set(self.outputs) <= set(table.columns):
            return table[self.outputs]
        if self.outputs[1:] and self.outputs != [f"y{k + 1}" for k in range(len(self.outputs))]:
            raise ValueError(
                f"The function must return {listing(self.outputs)}; it gave "
                f"{listing(table.columns)}."
            )
        return table

    def _run(self, table: pd.DataFrame) -> Array:
        result = to_pandas(self._model(as_array(table)), self.outputs)
        values = np.asarray(self._in_order(result), dtype=float)
        shape = len(table), len(self.outputs)
        if values.shape != shape and (*values.shape, 1) != shape:
            raise ValueError(
                f"The function must map an array with the columns {listing(self.inputs, 30)} to a "
                f"row for each point and a column for {listing(self.outputs)}, here of shape "
                f"{shape}; it returned the shape {values.shape}."
            )
        if (bad := ~np.isfinite(values := values.reshape(shape))).any():
            raise ValueError(
                f"The function returned {values[bad][0]} at "
                f"{table[bad.any(axis=1)].iloc[0].to_dict()}. Bound the inputs to where it is "
                "defined."
            )
        return values
