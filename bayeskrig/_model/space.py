"""From a table of points to the arrays that a solver takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._io.frames import check_levels, is_text
from bayeskrig._kernels.covariance import STEP
from bayeskrig._kernels.kernel import Kernel, ParametricCovariance
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._model.trend import Trend, TrendSetting, middle
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.structures import Structure
from bayeskrig._solvers.functionals import Points


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The kernel's axes: each input less its `centre`, or the index of its label among the
    `levels`, and then those that the `structure` adds.
    """

    structure: Structure
    extent: Extent
    levels: Mapping[str, Sequence[str]]
    centre: Array

    @classmethod
    def of(cls, structure: Structure, kernel: Kernel) -> Self:
        data = structure.data
        extent, frame = Extent.of(data, kernel), data.all_rows()
        levels = {n: sorted(frame[n].unique()) for n in data.inputs if n not in extent.bounds}
        centre = [0.0 if n in levels else middle(np.array(extent.bounds[n])) for n in data.inputs]
        return cls(structure, extent, levels, np.array(centre))

    def __call__(
        self, frame: pd.DataFrame, output: str | None = None, samples: Indices | None = None
    ) -> Array:
        """With a row per axis and a column per point."""
        frame, inputs = self.extent.numeric(frame), self.structure.data.inputs
        rows = np.empty((len(inputs), len(frame)))
        for row, name in zip(rows, inputs, strict=True):
            if levels := self.levels.get(name):
                check_levels(frame[name], levels)
                row[:] = pd.Index(levels).get_indexer(frame[name])
            else:
                row[:] = frame[name].to_numpy()
        rows -= self.centre[:, None]
        return np.vstack([rows, self.structure.coordinates(len(frame), output, samples)])


@dataclass(frozen=True, eq=False)
class Space:
    """The `kernel` and the `trend`, laid over the data."""

    coordinates: Coordinates
    inputs: Inputs
    kernel: ParametricCovariance
    trend: Trend

    @classmethod
    def of(cls, structure: Structure, kernel: Kernel, trend: TrendSetting) -> Self:
        data, coordinates = structure.data, Coordinates.of(structure, kernel)
        frame = coordinates.extent.numeric(data.all_rows())
        sites = coordinates(frame)
        centre = np.pad(coordinates.centre, (0, len(sites) - len(data.inputs)))
        inputs = Inputs(data.inputs, sites, centre, coordinates.levels, data.outputs, is_whole=True)
        parametric = kernel._build(inputs, kernel._names)
        if unseen := [name for name in data.inputs if name not in parametric.seen]:
            raise ValueError(
                f"No part of the kernel sees {listing(unseen)}. Leave that out of inputs, or add a "
                f"kernel for it with on({unseen[0]!r})."
            )
        return cls(
            coordinates,
            inputs,
            kernel=structure.parametric(parametric),
            trend=Trend(trend, frame, inputs.numeric, parametric.drift),
        )

    @property
    def structure(self) -> Structure:
        return self.coordinates.structure

    @property
    def extent(self) -> Extent:
        return self.coordinates.extent

    @cached_property
    def terms(self) -> list[str]:
        return self.structure.terms(self.trend.names)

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
        frame = self.extent.numeric(frame)
        coordinates = self.coordinates(frame, output, samples)
        if along is None:
            return Points(coordinates, self.structure.basis(self.trend(frame), output))
        check_option("input to differentiate along", along, self.inputs.numeric)
        axis, directions = self.inputs.names.index(along), np.zeros(coordinates.shape)
        directions[axis] = 1.0
        basis = self.trend.slopes(frame, along, STEP * self.inputs.spans[axis])
        return Points(coordinates, self.structure.basis(basis, output), directions)

    def probes(self, count: int) -> Points:
        """Points spread like the data, column by column, but not at the sites."""
        frame = self.extent.numeric(self.structure.data.frame)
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
        return Points(self.coordinates(probes), self.structure.basis(basis, None))
