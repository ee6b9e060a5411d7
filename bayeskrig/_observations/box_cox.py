"""Box and Cox's transform, whose power may differ from draw to draw."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._kernels.kernel import Values
from bayeskrig._observations.data import Data
from bayeskrig._observations.transformed import (
    FAR,
    ComponentTransform,
    GaussianValues,
    TransformedResponse,
)
from bayeskrig._observations.transforms import Log, Root, Transform
from bayeskrig._priors.kinds import uniform
from bayeskrig._priors.prior import Scalar, Support, show
from bayeskrig._priors.slots import PROFILE_STEPS, Kind, Scales, Slot


class _Power(Kind):
    is_of_covariance = False
    is_always_profiled = True

    def profile_values(self, estimate: float, error: float, scales: Scales) -> Array:
        return estimate + PROFILE_STEPS


_POWER = _Power(Support(-5, 5, closed=True), uniform(-1, 2))


# All the draws share the logarithm. The step from there to each one's power is `_Powers`.
@dataclass(frozen=True, repr=False)
class BoxCox(Log, is_named=True):
    r"""The Box-Cox transform of a positive response, with a power that is given or inferred.

    Pass it to `Kriging` as the `transform`. ``transform="boxcox"`` means ``BoxCox()``. Predictions
    come back in the units of y. It does not go with gradients or cokriging, unless the power is a
    number above 0.

    Parameters
    ----------
    power : float, Prior or Choice, optional
        Between -5 and 5. A power of 1 keeps the shape of y, 0.5 acts like the square root, and 0
        is the logarithm. With a number above 0, y may also be 0. The default prior is uniform from
        -1 to 2. A fit reports the power as ``boxcox``.

    Notes
    -----
    With λ as the power, the model describes

    .. math:: \frac{y^\lambda - 1}{\lambda},

    which is log y at λ = 0. Gaussian values beyond -1/λ stand for a y of 0, or of infinity if λ is
    negative.

    If the power is unknown, y is first divided by its geometric mean, so that its unit does not
    matter. The variance and the nugget then refer to that scale. The likelihood includes the
    Jacobian, and each draw of the posterior predicts with its own power.

    Examples
    --------
    For zinc, the best power is a little below that of the logarithm.

    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Exponential(range=1000), inputs=["x", "y"], transform=bk.BoxCox())
    >>> fit = model.plug_in(bk.datasets.meuse(), "zinc")
    >>> print(f"{fit.parameters['boxcox']:.1f}")
    -0.3
    """

    power: Scalar = None
    _name, _title = "boxcox", "Box-Cox"

    def __post_init__(self) -> None:
        vars(self)["power"] = _POWER.check("power", self.power)

    def __repr__(self) -> str:
        return f"BoxCox({'' if self.power is None else show(self.power)})"

    def _resolved(self) -> Transform:
        return _BoxCoxRoot(self.power) if isinstance(self.power, float) and self.power > 0 else self

    def _slots(self) -> dict[str, Slot]:
        return {"boxcox": Slot(_POWER, self.power)}

    def _holding(self, name: str, value: float) -> Transform:
        return BoxCox(value)

    def _response(self, data: Data) -> TransformedResponse:
        if len(data.parts) > 1:
            raise ValueError(
                'Box-Cox does not combine with gradients or Coregional. Use transform="log".'
            )
        logs = TransformedResponse.of(self, data)
        if isinstance(self.power, float):
            powers = _Powers(np.array([self.power]), np.zeros(1))
            obstacle = ""
        else:
            # About the geometric mean the Jacobian is the same for every power.
            powers = _Powers(np.zeros(1), np.sort(logs.shared).mean(keepdims=True))
            obstacle = "an unknown Box-Cox power"
        return _BoxCoxResponse(
            transform=self,
            shared=logs.shared,
            typical=powers.applied(logs.typical, data.censoring == 0),
            obstacle=obstacle,
            logs=logs.typical,
            centre=powers.centre,
            is_measured=data.censoring == 0,
        )


@dataclass(frozen=True)
class _BoxCoxRoot(Root):
    """`BoxCox` with a given power above 0."""

    power: float
    _name, _title = "boxcox", "Box-Cox"

    def _slots(self) -> dict[str, Slot]:
        return BoxCox(self.power)._slots()

    def _holding(self, name: str, value: float) -> Transform:
        return BoxCox(value)

    def _forward(self, y: Array) -> Array:
        return np.where(y < 0, -np.inf, special.boxcox(np.abs(y), self.power))

    def _backward(self, z: Array) -> Array:
        return np.where(z <= self._floor, 0.0, special.inv_boxcox(z, self.power))

    def _log_slope(self, z: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                z <= self._floor, np.inf, (1 - 1 / self.power) * np.log1p(self.power * z)
            )


@dataclass(frozen=True)
class _Powers(ComponentTransform):
    """From u = log y to (exp(power·(u - centre)) - 1)/power.

    Its values end at -1/power. A Gaussian value beyond that is a y of 0, or of infinity.
    """

    power: Array
    centre: Array
    is_identity, has_ends = False, True

    def mirrored(self, side: Array) -> Self:
        return self.mapped(lambda array: side * array)

    def forward(self, u: Array) -> Array:
        offset = np.clip(u, -FAR, FAR) - self.centre
        values = offset * special.exprel(np.minimum(self.power * offset, FAR / 4))
        return np.where(np.isinf(u), u, values)

    def backward(self, z: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            u = np.log1p(np.maximum(self.power * z, -1)) / self.power
        return self.centre + np.where(self.power == 0, z, u)

    def log_slope(self, u: Array) -> Array:
        return self.power * (np.clip(u, -FAR, FAR) - self.centre)

    def curvature(self, u: Array) -> Array:
        return self.power

    @property
    def keeps_y_finite(self) -> Mask:
        return np.all(self.power >= 0, axis=0)

    def applied(self, logs: GaussianValues, is_measured: Mask) -> GaussianValues:
        log_jacobian = logs.log_jacobian + float(self.log_slope(logs.values[is_measured]).sum())
        return replace(logs, values=self.forward(logs.values), log_jacobian=log_jacobian)


@dataclass(frozen=True, eq=False, kw_only=True)
class _BoxCoxResponse(TransformedResponse):
    logs: GaussianValues
    centre: Array
    is_measured: Mask

    def at(self, values: Values) -> GaussianValues:
        return self.component_transform(values).applied(self.logs, self.is_measured)

    def component_transform(self, values: Values) -> _Powers:
        return _Powers(values["boxcox"], np.broadcast_to(self.centre, values["boxcox"].shape))

    def gradient(self, values: Values, by_values: Array, by_noise: Array) -> dict[str, Array]:
        offsets = self.shared - self.centre
        # The derivative of (exp(x) - 1)/x is Kummer's function M(2, 3, x)/2.
        slopes = offsets**2 * special.hyp1f1(2, 3, np.minimum(values["boxcox"] * offsets, FAR / 4))
        return {"boxcox": np.array([by_values @ slopes / 2 + offsets[self.is_measured].sum()])}
