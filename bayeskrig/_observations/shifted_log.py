"""A transform for a skewed response of any sign, whose bend differs from draw to draw."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._kernels.kernel import Values
from bayeskrig._numerics import shifted_log
from bayeskrig._observations.data import Data
from bayeskrig._observations.transformed import (
    ComponentTransform,
    GaussianValues,
    TransformedResponse,
)
from bayeskrig._observations.transforms import Transform
from bayeskrig._priors import kinds
from bayeskrig._priors.slots import Slot

_STEP = 1e-4


@dataclass(frozen=True)
class ShiftedLog(Transform, is_named=True):
    """The logarithm of the distance from an unknown floor, or from an unknown ceiling."""

    _name, _title = "shiftedlog", "shifted log"

    @property
    def _keeps_units(self) -> bool:
        return True

    def _slots(self) -> dict[str, Slot]:
        return {"bend": Slot(kinds.BEND, None)}

    def _response(self, data: Data) -> TransformedResponse:
        if len(data.parts) > 1:
            raise ValueError(
                'transform="shiftedlog" does not combine with gradients or Coregional. Use "log".'
            )
        low, high = float(data.y.min()), float(data.y.max())
        unit = _InSpans(low / 2 + high / 2, high - low or 1.0)
        return _BentResponse(
            transform=unit,
            shared=unit._forward(data.y),
            typical=GaussianValues(data.y, data.noise, 0.0),
            obstacle="a shifted log of unknown bend",
            is_measured=data.censoring == 0,
        )


@dataclass(frozen=True)
class _InSpans(ShiftedLog):
    """What all the draws share: the map of the data to between -1/2 and 1/2."""

    middle: float
    span: float

    def _forward(self, y: Array) -> Array:
        return (y - self.middle) / self.span

    def _backward(self, z: Array) -> Array:
        return self.middle + self.span * z

    def _log_slope(self, z: Array) -> Array:
        return np.full_like(z, -np.log(self.span))


@dataclass(frozen=True)
class _Bends(ComponentTransform):
    """From u to middle + unit·(its shifted logarithm)."""

    bend: Array
    middle: Array
    unit: Array

    is_identity = False

    def mirrored(self, side: Array) -> Self:
        return replace(self, bend=side * self.bend, middle=side * self.middle)

    def forward(self, u: Array) -> Array:
        return self.middle + self.unit * shifted_log.forward(u, self.bend)

    def backward(self, z: Array) -> Array:
        return shifted_log.backward((z - self.middle) / self.unit, self.bend)

    def log_slope(self, u: Array) -> Array:
        return np.log(self.unit) + shifted_log.log_slope(u, self.bend)

    def curvature(self, u: Array) -> Array:
        return shifted_log.curvature(u, self.bend)


@dataclass(frozen=True, eq=False, kw_only=True)
class _BentResponse(TransformedResponse):
    """The slopes at the data have a geometric mean of 1. So the Gaussian values keep the units of
    y, and the Jacobian is 1 for every bend.
    """

    transform: _InSpans
    is_measured: Mask

    def at(self, values: Values) -> GaussianValues:
        found = self.component_transform(values).forward(self.shared)
        return GaussianValues(found, self.typical.noise, 0.0)

    def component_transform(self, values: Values) -> _Bends:
        bend = values["bend"]
        slopes = shifted_log.log_slope(self.shared[self.is_measured], bend)
        mean = slopes.sum(axis=-1, keepdims=True) / max(slopes.shape[-1], 1)
        middle = np.full(bend.shape, self.transform.middle)
        return _Bends(bend, middle, self.transform.span * np.exp(-mean))

    def gradient(self, values: Values, by_values: Array, by_noise: Array) -> dict[str, Array]:
        bends = values["bend"] + _STEP * np.array([[1.0], [-1.0]])
        own = replace(self.component_transform({"bend": bends}), middle=np.zeros(1))
        ahead, behind = own.forward(self.shared)
        return {"bend": np.array([by_values @ (ahead - behind) / (2 * _STEP)])}
