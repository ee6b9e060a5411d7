"""The variance and the nugget: as parameters, and as what they make of the kernel.

Everything is in units of σ². With several outputs that is the first one's variance.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._kernels.algebra import Added, Multiplied
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._kernels.cross_correlation import NUGGET_SDS, SDS, CrossCorrelation
from bayeskrig._kernels.features import White
from bayeskrig._kernels.kernel import ParameterNames, ParametricCovariance, Values
from bayeskrig._kernels.kernel_inputs import SAMPLE

if TYPE_CHECKING:
    from bayeskrig._model.observations import Observations


@dataclass(frozen=True)
class Scaled:
    """`sigma2` is 1 if σ² is factored out. `nugget_ratio` is that of a new value of the response,
    and `noise` is what each of the solver's rows adds to the `kernel`.
    """

    kernel: Covariance
    sigma2: float
    nugget_ratio: float
    noise: Array


class Variances:
    """`plan` is the kernel's, with the correlation of the nuggets if there are several."""

    def __init__(self, observed: "Observations"):
        data, model = observed.data, observed.model
        self.plan: ParametricCovariance = observed.space.plan
        self._known = observed.known_noise[observed.system_rows]
        self._takes_nugget = observed.system.are_values * (not data.outputs)
        self._focus = data.outputs.index(data.response) if data.outputs else None
        self._nuggets = None
        if data.outputs and not model._interpolates:
            samples = np.concatenate([part.samples for part in data.parts])
            # Only outputs that were measured on the same sample can tell.
            is_hidden = model.nugget_correlation is None and np.unique(samples).size == samples.size
            setting = 0.0 if is_hidden else model.nugget_correlation
            self._nuggets = CrossCorrelation(
                "nugget_correlation", ParameterNames(), setting, data.outputs
            )
            self.plan = self._nuggets.added_to(self.plan)

    def at(self, values: Values) -> Scaled:
        sigma2 = float(values["variance"][0]) if "variance" in values else 1.0
        if self._focus is None:
            ratio = (
                values["nugget"][0] / sigma2 if "nugget" in values else values["nugget_ratio"][0]
            )
            noise = self._known / sigma2 + ratio * self._takes_nugget
            return Scaled(self.plan.bind(values), sigma2, float(ratio), noise)
        fields = relative(values)
        nuggets = (
            values["nugget"] / sigma2 if "nugget" in values else values["nugget_ratio"] * fields
        )
        kernel = self.plan.bind({**values, SDS: np.sqrt(fields)})
        if self._nuggets:
            table = self._nuggets.covariance({**values, NUGGET_SDS: np.sqrt(nuggets)}, NUGGET_SDS)
            kernel = Added([kernel, Multiplied(table, White(SAMPLE))])
        return Scaled(kernel, sigma2, float(nuggets[self._focus]), self._known / sigma2)

    def reported(self, values: Values, sigma2: Array | None) -> dict[str, Array]:
        """The parameters as users read them, given σ² if that is not among the `values`."""
        found = dict(values)
        for report in self.plan.reports:
            found |= report(found)
        if sigma2 is not None:
            found["variance"] = sigma2[..., None] * relative(values)
        if "nugget" in found:
            return found | {"nugget_ratio": found["nugget"] / found["variance"]}
        return found | {"nugget": found["nugget_ratio"] * found["variance"]}


def relative(values: Values) -> Array:
    """Each output's variance over the first's."""
    if "variance_ratio" in values:
        return np.insert(values["variance_ratio"], 0, 1.0, axis=-1)
    return values["variance"] / values["variance"][..., :1] if "variance" in values else np.ones(1)
