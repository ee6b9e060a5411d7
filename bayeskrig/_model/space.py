"""From a table of points to the arrays that a solver takes."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.stats import qmc

from bayeskrig._arrays import Array, Indices, Mask
from bayeskrig._frames import check_levels, in_days, is_text, spell
from bayeskrig._kernels.covariance import STEP
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._messages import check_option, listing, plural
from bayeskrig._model.data import Data
from bayeskrig._model.globe import Globe
from bayeskrig._model.trend import Setting, Trend, middle
from bayeskrig._solvers.functionals import Points

# How far beyond the data, as a share of their span, a point may lie and not be called outside.
MARGIN = 0.2


class Space:
    """With several outputs each has the trend's terms to itself, one block after the other."""

    def __init__(self, data: Data, kernel: Kernel, trend: Setting):
        self._data = data
        frame = pd.concat([part.frame for part in data.parts]) if data.others else data.frame
        self._globe = Globe(kernel, frame := in_days(frame))
        frame = self._numeric(frame)
        self._extents = {
            str(name): (column.min(), column.max())
            for name, column in frame.items()
            if not is_text(column)
        }
        self._levels = {
            name: sorted(frame[name].unique()) for name in data.inputs if name not in self._extents
        }
        centres = [0 if n in self._levels else middle(frame[n].to_numpy()) for n in data.inputs]
        self._centre = np.array([*centres, 0, 0] if data.outputs else centres, dtype=float)
        self.inputs = Inputs(
            data.inputs,
            self.coordinates(frame),
            self._centre,
            self._levels,
            data.outputs,
            is_whole=True,
        )
        self.plan = kernel._build(self.inputs, kernel._names)
        if unseen := [name for name in data.inputs if name not in self.plan.seen]:
            raise ValueError(
                f"No part of the kernel sees {listing(unseen)}. Leave that out of inputs, or add a "
                f"kernel for it with on({unseen[0]!r})."
            )
        self.trend = Trend(trend, frame, self.inputs.numeric, self.plan.drift)
        names = self.trend.names
        self.terms = [f"{output}: {name}" for output in data.outputs for name in names] or names
        self.to_centred = block_diag(*[self.trend.to_centred] * (len(data.outputs) or 1))

    def wrapped(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With longitudes that run on across the date line, if the data lie on both sides."""
        return self._globe.wrapped(frame)

    def encode(
        self,
        frame: pd.DataFrame,
        along: str | None = None,
        output: str | None = None,
        samples: Indices | None = None,
    ) -> Points:
        """The field's values at these rows, or its derivatives `along` an input.

        In cokriging they are of an `output`, and have the nugget of their `samples` if given.
        """
        frame = self._numeric(frame)
        coordinates = self.coordinates(frame, output, samples)
        if along is None:
            return Points(coordinates, self._spread(self.trend(frame), output))
        check_option("input to differentiate along", along, self.inputs.numeric)
        axis, directions = self.inputs.names.index(along), np.zeros(coordinates.shape)
        directions[axis] = 1.0
        basis = self.trend.slopes(frame, along, STEP * self.inputs.spans[axis])
        return Points(coordinates, self._spread(basis, output), directions)

    def coordinates(
        self, frame: pd.DataFrame, output: str | None = None, samples: Indices | None = None
    ) -> Array:
        frame, data = self._numeric(frame), self._data
        rows = np.empty((self._centre.size, len(frame)))
        for row, name in zip(rows, data.inputs, strict=False):
            if levels := self._levels.get(name):
                check_levels(frame[name], levels)
                row[:] = pd.Index(levels).get_indexer(frame[name])
            else:
                row[:] = frame[name].to_numpy()
        if data.outputs:
            rows[-2] = data.outputs.index(output or data.response)
            rows[-1] = -1 if samples is None else samples
        rows -= self._centre[:, None]
        return rows

    def extrapolation(self, frame: pd.DataFrame) -> tuple[Mask, tuple[str, ...]]:
        """Which points lie well beyond the data, and a warning if any does."""
        frame = self._numeric(frame)
        outside, places = np.zeros(len(frame), dtype=bool), []
        for name, (low, high) in self._extents.items():
            margin = (high - low) * max(MARGIN, 2 / len(self._data)) + 1e-12 * abs(low)
            values = frame[name].to_numpy()
            if (beyond := (values < low - margin) | (values > high + margin)).any():
                outside |= beyond
                time = self._data.times.get(name)
                first, last = map(spell, time.from_days([low, high]) if time else (low, high))
                places.append(f"{name!r}, which the data cover from {first} to {last}")
        message = (
            f"Extrapolation at {outside.sum():,} of {plural(len(frame), 'point')}, well outside "
            f"the data in {'; '.join(places[:5])}. Results there rest on the model alone."
        )
        return outside, (message,) if places else ()

    def probes(self, count: int) -> Points:
        """Points spread like the data, column by column, but not at the sites."""
        frame = self._numeric(self._data.frame)
        # The seed only fixes a quadrature rule; nothing random is asked of it.
        levels = qmc.Sobol(frame.shape[1], rng=0).random(count)
        probes = pd.DataFrame(
            {
                name: np.sort(column.to_numpy())[(level * len(frame)).astype(int)]
                if is_text(column)
                else np.quantile(np.unique(column), level)
                for (name, column), level in zip(frame.items(), levels.T, strict=True)
            }
        )
        basis = np.nan_to_num(self.trend.unchecked(probes), posinf=0, neginf=0)
        return Points(self.coordinates(probes), self._spread(basis, None))

    def _numeric(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Kernels and trends see time in days."""
        return self.wrapped(in_days(frame) if self._data.times else frame)

    def _spread(self, basis: Array, output: str | None) -> Array:
        """One output's basis, among the zeros of the others'."""
        if not (outputs := self._data.outputs):
            return basis
        return np.vstack([basis * (name == (output or self._data.response)) for name in outputs])
