"""How the nugget differs from place to place."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.covariance import Gradient
from bayeskrig._kernels.kernel import Values
from bayeskrig._kernels.kernel_inputs import Variation
from bayeskrig._model.space import Space
from bayeskrig._priors.slots import Slot
from bayeskrig._priors.varying import Varying, change_of
from bayeskrig._solvers.functionals import Points

_CHANGE = change_of("nugget")


@dataclass(frozen=True, eq=False)
class NoisePattern:
    """The same nugget everywhere. `sites` are those of the observations."""

    sites: Points
    slots: Mapping[str, Slot]

    def factors(self, values: Values, points: Points) -> Array | float:
        """The nugget at each point, over its typical value."""
        return 1.0

    def gradient(self, by_logs: Array) -> Gradient:
        """From derivatives in the logarithm of each observation's nugget."""
        return {}


@dataclass(frozen=True, eq=False)
class _VaryingNoise(NoisePattern):
    variation: Variation

    def factors(self, values: Values, points: Points) -> Array:
        return np.exp(self.variation.logs(values[_CHANGE], points.coordinates))

    def gradient(self, by_logs: Array) -> Gradient:
        return {_CHANGE: self.variation.terms(self.sites.coordinates) @ by_logs}


def noise_pattern(setting: Varying | None, space: Space, sites: Points) -> NoisePattern:
    if setting is None:
        return NoisePattern(sites, {})
    variation = space.inputs.variations[setting.terms]
    return _VaryingNoise(sites, variation.slots("nugget", setting), variation)
