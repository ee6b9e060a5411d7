"""From a table of points to the arrays that a solver takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._io.frames import check_levels, is_text
from bayeskrig._kernels.covariance import STEP
from bayeskrig._kernels.kernel import ParametricCovariance
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.nonstationary import Scaled
from bayeskrig._model.specification import Specification
from bayeskrig._model.trend import Trend, middle, slopes_along
from bayeskrig._model.variation import VaryingAxes
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.given_mean import MEAN_DRAW
from bayeskrig._observations.structures import Structure
from bayeskrig._priors import kinds
from bayeskrig._priors.slots import Slot
from bayeskrig._priors.varying import Varying, change_of
from bayeskrig._solvers.functionals import Points


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The kernel's axes: each input less its `centre`, or the index of its label among the
    `levels`, and then those that the `structure` adds, or the terms of parameters that are
    `varying`.
    """

    structure: Structure
    extent: Extent
    levels: Mapping[str, Sequence[str]]
    centre: Array
    varying: VaryingAxes

    @classmethod
    def of(cls, structure: Structure, model: Specification) -> Self:
        data = structure.data
        extent, frame = Extent.of(data, model.kernel), data.all_rows()
        levels = {n: sorted(frame[n].unique()) for n in data.inputs if n not in extent.bounds}
        centre = [0.0 if n in levels else middle(np.array(extent.bounds[n])) for n in data.inputs]
        numeric = [name for name in data.inputs if name not in levels]
        varying = VaryingAxes.of(model._varying.values(), extent.numeric(frame), numeric)
        return cls(structure, extent, levels, np.array(centre), varying)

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
        added = self.structure.coordinates(len(frame), output, samples)
        return np.vstack([rows, added, self.varying(frame)])


@dataclass(frozen=True, eq=False)
class Space:
    """The `kernel` and the `trend`, laid over the data."""

    coordinates: Coordinates
    inputs: Inputs
    kernel: ParametricCovariance
    trend: Trend

    @classmethod
    def of(cls, structure: Structure, model: Specification) -> Self:
        data, coordinates = structure.data, Coordinates.of(structure, model)
        if data.has_slopes and model.kernel._all_varying():
            raise ValueError(
                "gradients do not go with a range that varies. Use Stretched or variance=Varying()."
            )
        frame = coordinates.extent.numeric(data.all_rows())
        sites = coordinates(frame)
        centre = np.pad(coordinates.centre, (0, len(sites) - len(data.inputs)))
        inputs = Inputs(
            names=data.inputs,
            sites=sites,
            centre=centre,
            levels=coordinates.levels,
            outputs=data.outputs,
            is_whole=True,
            variations=coordinates.varying.variations,
        )
        parametric = model.kernel._build(inputs, model.kernel._names)
        if variance := model._varying.get("variance"):
            parametric = _with_variance(parametric, variance, inputs)
        if data.mean:
            slots = {**parametric.slots, MEAN_DRAW: Slot(kinds.REAL, 0.0)}
            parametric = replace(parametric, slots=slots)
        if unseen := [name for name in data.inputs if name not in parametric.seen]:
            raise ValueError(
                f"No part of the kernel sees {listing(unseen)}. Leave that out of inputs, or add a "
                f"kernel for it with on({unseen[0]!r})."
            )
        return cls(
            coordinates,
            inputs,
            kernel=structure.parametric(parametric),
            trend=Trend(model.trend, frame, inputs.numeric, parametric.drift),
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

    @cached_property
    def mean_of_rows(self) -> Array:
        """Each draw of the given mean, at the data."""
        data = self.structure.data
        assert data.mean
        return data.mean.of_rows(data.samples)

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
        mean = partial(self._given_mean, frame, along) if self.structure.data.mean else None
        frame = self.extent.numeric(frame)
        coordinates = self.coordinates(frame, output, samples)
        if along is None:
            return Points(coordinates, self.structure.basis(self.trend(frame), output), mean=mean)
        check_option("input to differentiate along", along, self.inputs.numeric)
        axis, directions = self.inputs.names.index(along), np.zeros(coordinates.shape)
        directions[axis] = 1.0
        step = STEP * self.inputs.spans[axis]
        if varying := self.coordinates.varying:
            directions[-len(varying) :] = slopes_along(varying, frame, along, step)
        basis = slopes_along(self.trend, frame, along, step)
        return Points(coordinates, self.structure.basis(basis, output), directions, mean)

    def _given_mean(self, frame: pd.DataFrame, along: str | None, draw: int) -> Array:
        data = self.structure.data
        assert data.mean
        mean = partial(data.mean.at, draw=draw)
        if along is None:
            return mean(frame)
        if along in data.times:
            raise ValueError(f"A given mean has no derivative along the time {along!r}.")
        step = STEP * self.inputs.spans[self.inputs.names.index(along)]
        return slopes_along(mean, frame, along, step)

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


def _with_variance(
    kernel: ParametricCovariance, setting: Varying, inputs: Inputs
) -> ParametricCovariance:
    if kernel.drift:
        raise ValueError("An intrinsic kernel has no variance to vary. Use one with a sill.")
    variation, name = inputs.variations[setting.terms], change_of("variance")
    return replace(
        kernel,
        bind=lambda values: Scaled(
            kernel.bind(values), variation, values[name], name, inputs.spans
        ),
        slots={**kernel.slots, **variation.slots("variance", setting)},
    )
