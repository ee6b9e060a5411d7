"""What the observations are of: one output, its derivatives too, or several outputs together.

All of them become values of one field, so the solver has no case for any.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._kernels.algebra import Added, Multiplied
from bayeskrig._kernels.covariance import Covariance, Gradient
from bayeskrig._kernels.cross_correlation import NUGGET_SDS, SDS, CrossCorrelation, Setting
from bayeskrig._kernels.features import White
from bayeskrig._kernels.joint import Joint
from bayeskrig._kernels.kernel import ParameterNames, ParametricCovariance, Values
from bayeskrig._kernels.kernel_inputs import SAMPLE
from bayeskrig._kernels.multi_fidelity import MultiFidelity
from bayeskrig._observations.data import Data, joined
from bayeskrig._observations.noise import Noise
from bayeskrig._priors.slots import Axis, Kind, Slot


@dataclass(frozen=True, eq=False)
class Structure:
    """The values of one output. The observations are the rows of the data's parts in turn."""

    data: Data

    # What there is besides the response's own values, for the tools that cannot handle more.
    obstacle: ClassVar[str] = ""
    # What `bind` adds to the parameters, and `gradient` needs the kernel's derivatives in.
    internal: ClassVar[frozenset[str]] = frozenset()

    @property
    def axis(self) -> Axis | None:
        """The dimension of a parameter that each output has for itself."""
        return None

    @property
    def focus(self) -> int:
        """The response's place among the outputs."""
        return 0

    @cached_property
    def output_rows(self) -> dict[str, slice]:
        """The rows of each output's values, in the order of the model's outputs."""
        return {self.data.response: slice(len(self.data))}

    def with_companions(self, fold: Indices) -> Indices:
        """Some of the response's rows, and then those that must be left out with them."""
        return fold

    def without(self, fold: Indices) -> Data:
        """The data that are left once those are."""
        return self.data.take(np.delete(np.arange(len(self.data)), fold))

    def coordinates(self, count: int, output: str | None, samples: Indices | None) -> Array:
        """The axes that points have beyond the inputs."""
        return np.zeros((0, count))

    def terms(self, names: list[str]) -> list[str]:
        """The model's trend terms, given those of one output."""
        return names

    def basis(self, basis: Array, output: str | None) -> Array:
        """The model's trend basis, given that of this output."""
        return basis

    def parametric(self, kernel: ParametricCovariance) -> ParametricCovariance:
        """The kernel, with any parameters that the structure adds."""
        return kernel

    def steps(self, values: Array, points: Array) -> Array:
        """For levels of fidelity, the sd of each over that of the one before it."""
        return np.ones(0)

    def ratio_slots(self, spreads: Array) -> dict[str, Slot]:
        """What sets the other outputs' variances, when the first is factored out."""
        return {}

    def bind(
        self, kernel: ParametricCovariance, values: Values, fields: Array, nuggets: Array
    ) -> tuple[Covariance, Array | float]:
        """The covariance over σ², and the nugget that each observation adds to its diagonal."""
        return kernel.bind(values), nuggets[0]

    def gradient(
        self, fields: Array, nuggets: Array, by_kernel: Gradient, by_noise: Array
    ) -> tuple[Array, Array]:
        """Derivatives in what `bind` returns, carried back to `fields` and to `nuggets`."""
        return np.zeros(1), by_noise[: len(self.data)].sum(keepdims=True)


class WithDerivatives(Structure):
    """Derivatives have no nugget, and a run that is left out takes its own with it."""

    obstacle = "gradients"

    def with_companions(self, fold: Indices) -> Indices:
        return np.array([*fold, *(row for own in fold for row in self._slope_rows.get(own, ()))])

    def bind(
        self, kernel: ParametricCovariance, values: Values, fields: Array, nuggets: Array
    ) -> tuple[Covariance, Array]:
        noise = np.zeros(self._count)
        noise[: len(self.data)] = nuggets[0]
        return kernel.bind(values), noise

    @cached_property
    def _count(self) -> int:
        return sum(map(len, self.data.parts))

    @cached_property
    def _slope_rows(self) -> dict[int, list[int]]:
        """For each of the response's rows that has derivatives, the rows of those."""
        found: dict[int, list[int]] = {}
        own = {sample: row for row, sample in enumerate(self.data.samples.tolist())}
        slopes = [sample for part in self.data.parts[1:] for sample in part.samples]
        for row, sample in enumerate(slopes, len(self.data)):
            if sample in own:
                found.setdefault(own[sample], []).append(row)
        return found


@dataclass(frozen=True, eq=False)
class Cokriging(Structure):
    """One field with two more axes: the output, and the table's row, on which nuggets correlate.

    Each output has the trend's terms to itself, one block after the other. Without noise there is
    no `nugget_correlation`. `ratio` is the kind of a later output's variance over the first's.
    """

    nugget_correlation: CrossCorrelation | None
    ratio: Kind

    obstacle = "cokriging"
    internal = frozenset([SDS, NUGGET_SDS])

    @property
    def axis(self) -> Axis:
        return Axis("output", self.data.outputs)

    @property
    def focus(self) -> int:
        return self.data.outputs.index(self.data.response)

    @cached_property
    def output_rows(self) -> dict[str, slice]:
        rows, start = {}, 0
        for part in self.data.parts:
            rows[part.response] = slice(start, start + len(part))
            start += len(part)
        return {name: rows[name] for name in self.data.outputs}

    def coordinates(self, count: int, output: str | None, samples: Indices | None) -> Array:
        rows = np.full((2, count), -1.0)
        rows[0] = self.data.outputs.index(output or self.data.response)
        if samples is not None:
            rows[1] = samples
        return rows

    def terms(self, names: list[str]) -> list[str]:
        return [f"{output}: {name}" for output in self.data.outputs for name in names]

    def basis(self, basis: Array, output: str | None) -> Array:
        own, zeros = output or self.data.response, np.zeros(basis.shape)
        return np.vstack([basis if name == own else zeros for name in self.data.outputs])

    def parametric(self, kernel: ParametricCovariance) -> ParametricCovariance:
        return self.nugget_correlation.added_to(kernel) if self.nugget_correlation else kernel

    def ratio_slots(self, spreads: Array) -> dict[str, Slot]:
        later = Axis("later_output", self.data.outputs[1:])
        return {"variance_ratio": Slot(self.ratio, None, later, spreads[1:])}

    def bind(
        self, kernel: ParametricCovariance, values: Values, fields: Array, nuggets: Array
    ) -> tuple[Covariance, float]:
        values = {**values, SDS: np.sqrt(fields), NUGGET_SDS: np.sqrt(nuggets)}
        if not self.nugget_correlation:
            return kernel.bind(values), 0.0
        noise = Multiplied(self.nugget_correlation.covariance(values, NUGGET_SDS), White(SAMPLE))
        return Added([kernel.bind(values), noise]), 0.0

    def gradient(
        self, fields: Array, nuggets: Array, by_kernel: Gradient, by_noise: Array
    ) -> tuple[Array, Array]:
        sds = np.sqrt(np.where(nuggets > 0, nuggets, np.inf))
        return by_kernel[SDS] / (2 * np.sqrt(fields)), by_kernel.get(NUGGET_SDS, 0.0) / (2 * sds)


class Fidelities(Cokriging):
    """A point is left out with the runs of every level there, as a new point would have none."""

    def with_companions(self, fold: Indices) -> Indices:
        others = np.flatnonzero(np.isin(self._points, self._points[fold]))
        return np.concatenate([fold, others[others >= len(self.data)]])

    def without(self, fold: Indices) -> Data:
        is_kept = ~np.isin(np.arange(self._points.size), self.with_companions(fold))
        parts = self.data.parts
        return joined([part.take(is_kept[self.output_rows[part.response]]) for part in parts])

    def steps(self, values: Array, points: Array) -> Array:
        # A few fine runs may lie where the response varies little, so like is compared with like.
        places, found = points[: len(self.data.inputs)].T, []
        for before, own in pairwise(self.output_rows.values()):
            nearest = values[before][KDTree(places[before]).query(places[own])[1]]
            is_varied = np.ptp(nearest) > 1e-9 * np.ptp(values[before])
            cheaper = np.std(nearest if is_varied else values[before])
            found.append((np.std(values[own]) or 1.0) / (cheaper or 1.0))
        return np.array(found)

    @cached_property
    def _points(self) -> Indices:
        """A label for each observation, which those at the same inputs share."""
        return self.data.all_rows().groupby(list(self.data.inputs)).ngroup().to_numpy()


def structure_of(
    data: Data, noise: Noise, joint: Joint | None, nugget_correlation: Setting
) -> Structure:
    if not (joint and data.outputs):
        return WithDerivatives(data) if data.has_slopes else Structure(data)
    kind = Fidelities if isinstance(joint, MultiFidelity) else Cokriging
    if noise.interpolates:
        return kind(data, None, joint._variance_ratio)
    samples = np.concatenate([part.samples for part in data.parts])
    # Only outputs that were measured on the same sample can tell.
    if nugget_correlation is None and np.unique(samples).size == samples.size:
        nugget_correlation = 0.0
    name = "nugget_correlation"
    between = CrossCorrelation(name, ParameterNames(), nugget_correlation, data.outputs)
    return kind(data, between, joint._variance_ratio)
