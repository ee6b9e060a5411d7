"""A fit or a cheap function, as the map from inputs to outputs that is to be run backwards."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, Mask
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.outputs import Outputs
from bayeskrig._fit.paths import Centre
from bayeskrig._frames import as_array, as_frame, has_names, to_pandas
from bayeskrig._laws.response import Simulator
from bayeskrig._messages import check_option, listing
from bayeskrig._model.process import Process
from bayeskrig._solvers.functionals import Points

Model: TypeAlias = Fit | Outputs | Simulator

# Posterior draws that stand for the emulator, where it is asked about very many points.
FEW_DRAWS = 8
# Covariances are wanted within blocks only, but one call for several blocks costs less.
_POINTS_AT_ONCE = 96
# Gauss's rule of three nodes, which carries moments through a transform.
_NODES, _MASSES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
_STRAY = 0.05


def fits_of(model: Model) -> dict[str, Fit]:
    """By output. A function has none."""
    if isinstance(model, Fit):
        return {model._problem.data.response: model}
    if isinstance(model, Outputs):
        return dict(model)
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
        self._draws, self.is_joint = draws, isinstance(model, Outputs) and model._is_joint
        if fits := fits_of(model):
            for name in outputs:
                check_option("output", name, fits)
            self.fits = [fits[name] for name in outputs]
            self._data = self.fits[0]._problem.data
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
            return _moments(self.fits, *self._mixtures[0], frame, size)
        mean, covariance = np.empty((count, size * p)), np.zeros((count, size * p, size * p))
        for k, (fit, mixture) in enumerate(zip(self.fits, self._mixtures, strict=True)):
            mean[:, k::p], covariance[:, k::p, k::p] = _moments([fit], *mixture, frame, size)
        return mean, covariance

    def extrapolation(self, table: pd.DataFrame) -> tuple[Mask, tuple[str, ...]]:
        if not self.fits:
            return np.zeros(len(table), bool), ()
        return self.fits[0]._problem.space.extrapolation(self.seen(table))

    def strays(self, table: pd.DataFrame, what: str) -> list[str]:
        """A warning if many of these points lie well outside the runs."""
        outside, notes = self.extrapolation(table)
        return [f"Among {what}: {note}" for note in notes if outside.mean() > _STRAY]

    @cached_property
    def _mixtures(self) -> list[tuple[list[Process], Array]]:
        """For each output, some processes and their weights. Cokriged outputs share them."""
        found = []
        for fit in self.fits[:1] if self.is_joint else self.fits:
            indices, weights = fit._select(self._draws)
            found.append((fit._map(lambda _, process: process, indices), weights))
        if self.is_joint:
            processes, weights = found[0]
            found += [
                ([Process(fit._problem, one.theta, sparing=True) for one in processes], weights)
                for fit in self.fits[1:]
            ]
        return found

    @cached_property
    def _centres(self) -> list[Centre]:
        return [Centre(processes[weights.argmax()]) for processes, weights in self._mixtures]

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


def _moments(
    fits: list[Fit], processes: list[Process], weights: Array, frame: pd.DataFrame, size: int
) -> tuple[Array, Array]:
    """Of outputs that share their processes."""
    problem, width = fits[0]._problem, size * len(fits)
    points = Points.joined([fit._problem.space.encode(frame) for fit in fits])
    points = points[np.arange(len(points)).reshape(len(fits), -1).T.ravel()]
    # With two degrees of freedom or fewer there is no variance: take that of three.
    inflation = 1 / (1 - 2 / max(problem.df, 3))
    means, total = [], np.zeros((len(points) // width, width, width))
    for process, weight in zip(processes, weights, strict=True):
        mean, covariance = _blocks(process, points, width)
        covariance *= inflation * process.scale
        if problem.transform._name:
            sd = np.sqrt(np.maximum(np.einsum("bii->bi", covariance), 1e-300))
            values = problem.backward(mean + _NODES[:, None, None] * sd, process.theta)
            mean = np.tensordot(_MASSES, values := np.clip(values, -1e100, 1e100), 1)
            slope = np.sqrt(np.tensordot(_MASSES, np.square(values - mean), 1)) / sd
            covariance *= slope[:, :, None] * slope[:, None]
        means.append(mean)
        total += weight * covariance
    mean = np.tensordot(weights, means, 1)
    offsets = np.moveaxis(np.array(means) - mean, 0, -1)
    return mean, total + (offsets * weights) @ offsets.mT


def _blocks(process: Process, points: Points, width: int) -> tuple[Array, Array]:
    """The mean and covariance of each `width` points in a row."""
    if width == 1:
        kriged = process.krige(points)
        return kriged.mean[:, None], (kriged.interpolation + kriged.trend)[:, None, None]
    step, blocks = max(_POINTS_AT_ONCE // width, 1) * width, []
    for start in range(0, len(points), step):
        matrix = process.covariance(points[start : start + step])
        blocks.append(np.einsum("aiaj->aij", matrix.reshape(2 * (len(matrix) // width, width))))
    return Centre(process)._mean(points).reshape(-1, width), np.concatenate(blocks)
