"""How the observations relate to the Gaussian field, and how predictions go back to y."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._io.frames import rows_where
from bayeskrig._kernels.kernel import Values
from bayeskrig._observations.data import Data

if TYPE_CHECKING:
    from bayeskrig._observations.transforms import Transform

# The logarithm of a number that stands for infinity. Its negative stands for 0.
FAR = 700.0


@dataclass(frozen=True)
class GaussianValues:
    """What the solver is given for each observation: a value, and a known variance of its error.

    `log_jacobian` turns their log density into that of the observations themselves. A censored
    row has a probability, which needs none.
    """

    values: Array
    noise: Array
    log_jacobian: float


@dataclass(frozen=True)
class ComponentTransform:
    """The increasing map from the scale that all draws share to each draw's own Gaussian scale.

    This one is the identity. The fields of a subclass are arrays with a row per draw.
    """

    is_identity: ClassVar[bool] = True
    # Whether Gaussian values beyond some limit all stand for one value of y.
    has_ends: ClassVar[bool] = False

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """With this function applied to each of its arrays."""
        return replace(self, **{f.name: function(getattr(self, f.name)) for f in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence[Self], join: Callable[[list[Array]], Array]) -> Self:
        return cls(**{f.name: join([getattr(one, f.name) for one in parts]) for f in fields(cls)})

    def mirrored(self, side: Array) -> Self:
        """The map from side·u to side·z, for sides of 1 and -1."""
        return self

    def forward(self, u: Array) -> Array:
        return u

    def backward(self, z: Array) -> Array:
        return z

    def log_slope(self, u: Array) -> Array | float:
        return 0.0

    def curvature(self, u: Array) -> Array | float:
        """The derivative of `log_slope`."""
        return 0.0

    @property
    def keeps_y_finite(self) -> Mask | bool:
        """At each point, whether every Gaussian value stands for a finite y."""
        return True


SHARED_SCALE = ComponentTransform()


@dataclass(frozen=True, eq=False)
class TransformedResponse:
    """Observations that are Gaussian after a known `transform`, which makes them `shared`.

    In a subclass the Gaussian values depend on the parameters that `Transform._slots` declares.
    The `typical` ones then serve to scale the priors and to find replicates. If the Gaussian scale
    differs from draw to draw, `obstacle` says why, for the tools that need it to be the same.
    """

    transform: "Transform"
    shared: Array
    typical: GaussianValues
    obstacle: str = ""

    @classmethod
    def of(cls, transform: "Transform", data: Data) -> Self:
        parts = data.parts
        for part in parts:
            if not part.along:
                transform._check(part.y, part.response, part.frame.index)
        beside = [_value_beside(transform, part, data) for part in parts]
        shared = np.concatenate(
            [
                _slopes(transform, part, z) if part.along else z
                for part, z in zip(parts, beside, strict=True)
            ]
        )
        # At the floor the slope is infinite, so those values count on the Gaussian scale.
        counted = np.concatenate(beside)[np.concatenate([p.censoring for p in parts]) == 0]
        log_jacobian = float(transform._log_slope(counted[counted > transform._floor]).sum())
        noise = np.concatenate([part.noise for part in parts])
        return cls(transform, shared, GaussianValues(shared, noise, log_jacobian))

    def at(self, values: Values) -> GaussianValues:
        return self.typical

    def gradient(self, values: Values, by_values: Array, by_noise: Array) -> dict[str, Array]:
        """Of the log likelihood in the transform's own parameters, with the Jacobian's share."""
        return {}

    def component_transform(self, values: Values) -> ComponentTransform:
        """With a row for each row of the values."""
        return SHARED_SCALE

    def backward(self, z: Array, values: Values) -> Array:
        """Gaussian values in the units of y."""
        return self.transform._backward(self.component_transform(values).backward(z))


def _value_beside(transform: "Transform", part: Data, data: Data) -> Array:
    """The transformed response in each of a part's rows, if the transform needs it."""
    if not (part.along and transform._name):
        return transform._forward(part.y)
    if (alone := ~np.isin(part.samples, data.samples)).any():
        raise ValueError(
            f"Under a transform a derivative needs the value beside it, and {data.response!r} "
            f"is missing in {rows_where(alone, part.frame.index)}."
        )
    order = np.argsort(data.samples)
    rows = order[np.searchsorted(data.samples, part.samples, sorter=order)]
    return transform._forward(data.y[rows])


def _slopes(transform: "Transform", part: Data, beside: Array) -> Array:
    """Derivatives of y, as those of the transformed response."""
    log_slopes = transform._log_slope(beside)
    if (steep := np.isinf(log_slopes)).any():
        raise ValueError(
            f"transform={transform._name!r} has no derivative where {part.response!r} is 0. Give "
            f"NaN as the gradient in {rows_where(steep, part.frame.index)}."
        )
    return part.y * np.exp(log_slopes)
