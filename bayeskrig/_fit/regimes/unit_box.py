"""Coordinates that do not depend on the units or the offsets of the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._io.frames import check_levels
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import Extent


@dataclass(frozen=True, eq=False)
class UnitBox:
    """The runs span -1/2 to 1/2 on each axis: one for each `numeric` input that varies, and one
    for each of the `levels` of a text input.
    """

    extent: Extent
    numeric: Sequence[str]
    levels: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, data: Data, kernel: Kernel) -> Self:
        extent = Extent.of(data, kernel)
        numeric = [name for name in data.numeric_inputs if np.ptp(extent.bounds[name])]
        text = [name for name in data.inputs if name not in extent.bounds]
        return cls(extent, numeric, {name: sorted(data.frame[name].unique()) for name in text})

    def __call__(self, frame: pd.DataFrame) -> Array:
        """(point, axis)."""
        frame, columns = self.extent.numeric(frame), []
        for name in self.numeric:
            low, high = self.extent.bounds[name]
            columns.append((frame[name].to_numpy() - low) / (high - low))
        for name, levels in self.levels.items():
            check_levels(frame[name], levels)
            columns += [(frame[name] == level).to_numpy(dtype=float) for level in levels]
        return np.reshape(columns, (len(columns), len(frame))).T - 0.5

    def inputs_on(self, axes: Mask) -> list[str]:
        names = [*self.numeric, *(name for name, own in self.levels.items() for _ in own)]
        return list(dict.fromkeys(name for name, is_on in zip(names, axes, strict=True) if is_on))
