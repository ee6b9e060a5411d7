"""The covariance of the data at some parameters: kernel, variances and noise together.

Everything is in units of σ². With several outputs that is the first one's variance.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._kernels.kernel import ParametricCovariance, Values
from bayeskrig._model.noise_pattern import NoisePattern
from bayeskrig._observations.noise import Noise, Variances
from bayeskrig._observations.structures import Structure
from bayeskrig._solvers.solution import Sensitivity
from bayeskrig._solvers.solver import Solver


class BoundCovariance(NamedTuple):
    """`noise` is what each observation adds to the `kernel`, of which `known` is the known part.

    `nuggets` has each output's, and `nugget_ratio` is that of a typical value of the response.
    """

    kernel: Covariance
    variances: Variances
    nuggets: Array
    nugget_ratio: float
    known: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class DataCovariance:
    kernel: ParametricCovariance
    structure: Structure
    noise: Noise
    pattern: NoisePattern

    def at(self, values: Values, known_noise: Array) -> BoundCovariance:
        sigma2, known = 1.0, known_noise
        if "variance" in values:
            sigma2 = float(values["variance"][0])
            known = known_noise / sigma2
        variances = Variances(sigma2, _relative(values))
        nuggets = self.noise.at(values, variances)
        kernel, added = self.structure.bind(self.kernel, values, variances.fields, nuggets)
        added = added * self.pattern.factors(values, self.pattern.sites)
        own = float(nuggets[self.structure.focus])
        return BoundCovariance(kernel, variances, nuggets, own, known, noise=known + added)

    def gradient(
        self,
        values: Values,
        bound: BoundCovariance,
        solver: Solver,
        sensitivity: Sensitivity,
        *,
        by_sigma2: float,
        wanted: Collection[str],
    ) -> dict[str, Array]:
        """Carry derivatives in K, and in σ² at a fixed K, back to the parameters."""
        sigma2, fields = bound.variances.sigma2, bound.variances.fields
        by_kernel = solver.contract(sensitivity.covariance, {*wanted, *self.structure.internal})
        by_kernel |= self.pattern.gradient(sensitivity.noise * (bound.noise - bound.known))
        by_typical = sensitivity.noise * self.pattern.factors(values, self.pattern.sites)
        by_fields, by_nuggets = self.structure.gradient(
            fields, bound.nuggets, by_kernel, by_typical
        )
        by_noise, through_noise = self.noise.gradient(values, bound.variances, by_nuggets)
        if "variance" not in values and "variance_ratio" not in values:
            return by_kernel | by_noise
        by_ratios = (by_fields + through_noise.fields)[1:]
        by_sigma2 += through_noise.sigma2
        by_sigma2 -= (sensitivity.noise @ bound.known + by_ratios @ fields[1:]) / sigma2
        by_variance = np.concatenate([[by_sigma2], by_ratios / sigma2])
        return {**by_kernel, **by_noise, "variance": by_variance, "variance_ratio": by_ratios}

    def reported(self, values: Values, sigma2: Array | None) -> dict[str, Array]:
        """The parameters as users read them, given σ² if that is not among the `values`."""
        found = dict(values)
        for report in self.kernel.reports:
            found |= report(found)
        if sigma2 is not None:
            found["variance"] = sigma2[..., None] * _relative(values)
        return found | self.noise.reported(found)


_ONE = np.ones(1)


def _relative(values: Values) -> Array:
    """Each output's variance over the first's."""
    if "variance_ratio" in values:
        return np.insert(values["variance_ratio"], 0, 1.0, axis=-1)
    return values["variance"] / values["variance"][..., :1] if "variance" in values else _ONE
