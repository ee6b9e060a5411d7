"""The nugget: noise whose variance is a parameter. Known noise comes with the data instead.

Variances here are over σ², which is the field's variance: with several outputs, the first one's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.kernel import Values
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Prior, Vector
from bayeskrig._priors.slots import Axis, Slot


class Variances(NamedTuple):
    """σ², which is 1 if it is factored out, and each output's field variance over it.

    The same record holds derivatives with respect to the two.
    """

    sigma2: float
    fields: Array


@dataclass(frozen=True)
class Noise(ABC):
    """The parameter `name`, with its `setting`."""

    setting: Vector

    name: ClassVar[str]
    # σ² factors out of the likelihood only if the noise is a multiple of it.
    scales_with_variance: ClassVar[bool] = True
    interpolates: ClassVar[bool] = False

    def slots(self, axis: Axis | None, spreads: Array) -> dict[str, Slot]:
        """`spreads` are the variances of the outputs' data, over the first one's."""
        return {self.name: Slot(kinds.OF_THE_MODEL[self.name], self.setting, axis, spreads)}

    def without_prior(self) -> "Noise":
        """The noise that an estimate may take instead, if it has no use for a prior."""
        return self

    @abstractmethod
    def at(self, values: Values, variances: Variances) -> Array:
        """Each output's nugget."""

    @abstractmethod
    def gradient(
        self, values: Values, variances: Variances, by_nuggets: Array
    ) -> tuple[dict[str, Array], Variances]:
        """Derivatives in what `at` returns, carried back to the parameter and to the variances."""

    @abstractmethod
    def reported(self, values: Values) -> dict[str, Array]:
        """The other form of the nugget, given values that include the variance."""


class NuggetRatio(Noise):
    """A share of each output's own variance."""

    name = "nugget_ratio"

    def at(self, values: Values, variances: Variances) -> Array:
        return values[self.name] * variances.fields

    def gradient(
        self, values: Values, variances: Variances, by_nuggets: Array
    ) -> tuple[dict[str, Array], Variances]:
        own = {self.name: by_nuggets * variances.fields}
        return own, Variances(0.0, by_nuggets * values[self.name])

    def reported(self, values: Values) -> dict[str, Array]:
        return {"nugget": values[self.name] * values["variance"]}


class NoNugget(NuggetRatio):
    """The field passes through every value that has no known noise."""

    interpolates = True


class Nugget(Noise):
    """A variance in the units of the response."""

    name = "nugget"
    scales_with_variance = False

    def without_prior(self) -> Noise:
        # As a ratio it lets σ² factor out.
        return NuggetRatio(None) if isinstance(self.setting, Prior) else self

    def at(self, values: Values, variances: Variances) -> Array:
        return values[self.name] / variances.sigma2

    def gradient(
        self, values: Values, variances: Variances, by_nuggets: Array
    ) -> tuple[dict[str, Array], Variances]:
        own = by_nuggets / variances.sigma2
        by_sigma2 = -float(own @ self.at(values, variances))
        return {self.name: own}, Variances(by_sigma2, np.zeros(own.size))

    def reported(self, values: Values) -> dict[str, Array]:
        return {"nugget_ratio": values[self.name] / values["variance"]}


@dataclass(frozen=True)
class NoiseScale(Noise):
    """A nugget, in either `form`, that scales a family's own noise and adds none to the field."""

    form: Noise

    scales_with_variance = False

    def slots(self, axis: Axis | None, spreads: Array) -> dict[str, Slot]:
        return self.form.slots(axis, spreads)

    def without_prior(self) -> Noise:
        form = self.form.without_prior()
        return NoiseScale(form.setting, form)

    def at(self, values: Values, variances: Variances) -> Array:
        return np.zeros(1)

    def gradient(
        self, values: Values, variances: Variances, by_nuggets: Array
    ) -> tuple[dict[str, Array], Variances]:
        return {}, Variances(0.0, np.zeros(1))

    def reported(self, values: Values) -> dict[str, Array]:
        return self.form.reported(values)


def noise_of(nugget: Vector, nugget_ratio: Vector) -> Noise:
    for setting in nugget, nugget_ratio:
        if setting == 0 or (isinstance(setting, tuple) and all(one == 0 for one in setting)):
            return NoNugget(0.0)
    return NuggetRatio(nugget_ratio) if nugget is None else Nugget(nugget)
