"""Conditionally positive definite kernels: variograms without a sill, and splines.

They give only contrasts a variance, so the trend gets the polynomial that those leave free.
"""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.adjoint import differences
from bayeskrig._kernels.covariance import Covariance
from bayeskrig._kernels.features import exponents, monomials
from bayeskrig._kernels.generalised import Anchored, HomogeneousProfile, MultiquadricProfile
from bayeskrig._kernels.kernel import ParameterNames, ParametricCovariance, Values, parameter
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.radial_profiles import RadialProfile
from bayeskrig._kernels.stationary import Shape, Stationary
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Choice, Scalar, Vector
from bayeskrig._priors.slots import Slot, per_entry

_MOST_ORDER = 5
# Not a parameter: the size of the data in ranges, which `bind` adds to the values.
_EXTENT = "extent"


@dataclass(frozen=True, repr=False)
class Intrinsic(Stationary):
    """It has one range unless that is a list or a dict, or there is an azimuth."""

    isotropic: bool | None = field(default=None, kw_only=True)  # type: ignore[assignment]

    _has_sill = False

    def __post_init__(self) -> None:
        if self.product:
            raise ValueError(f"{type(self).__name__} has no product form: it would not be valid.")
        if self.isotropic is None:
            is_one = not self._angles and not hasattr(vars(self)["range"], "__len__")
            vars(self)["isotropic"] = is_one
        super().__post_init__()

    def __repr__(self) -> str:
        return super().__repr__().replace(", isotropic=True", "").replace("isotropic=True", "")

    @property
    def _degree(self) -> int:
        return 0

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        if self._degree and not inputs.are_columns:
            raise ValueError(
                f"{type(self).__name__} needs a polynomial trend in its inputs, so it cannot take "
                "warped or geographic ones. Add the warped values to X as columns."
            )
        if inputs.are_isotropic and not self.isotropic:
            return self._on_a_sphere()._build_leaf(inputs, names)
        parametric, spans = super()._build_leaf(inputs, names), self._spans(inputs)
        powers = exponents(spans.size, self._degree)
        # The exponents, read as points, are a lattice on which interpolation is unique.
        lattice = powers.T / max(self._degree, 1) - 0.5 * bool(self._degree)
        solve = np.linalg.inv(monomials(lattice, powers))
        anchors = np.ascontiguousarray(inputs.spans[:, None] * lattice)

        def lagrange(points: Array) -> Array:
            return solve @ monomials(points / inputs.spans[:, None], powers)

        def with_extent(values: Values) -> Values:
            extent = np.sqrt(np.mean((spans / values[names("range")]) ** 2, keepdims=True))
            return {**values, names(_EXTENT): extent}

        def slack(values: Values) -> float:
            return self._magnitude(self._shape(values, names, 0))

        def bind(values: Values) -> Covariance:
            values = with_extent(values)
            slopes = partial(differences, lambda moved: slack(with_extent(moved)), values)
            raw = parametric.bind(values)
            return Anchored(raw, anchors, lagrange, inputs.spans, slack(values), slopes)

        drift = tuple(tuple(np.repeat(inputs.names, row).tolist()) for row in powers)
        return self._scaled(replace(parametric, bind=bind, drift=drift), names, spans)

    def _shape(self, values: Values, names: ParameterNames, axis: int) -> dict[str, float]:
        return super()._shape(values, names, axis) | {_EXTENT: values[names(_EXTENT)][0]}

    def _scaled(
        self, parametric: ParametricCovariance, names: ParameterNames, spans: Array
    ) -> ParametricCovariance:
        return parametric

    @abstractmethod
    def _magnitude(self, shape: Shape) -> float: ...


@dataclass(frozen=True, repr=False)
class Homogeneous(Intrinsic):
    """A power of u = h/range. The variance does all that a range could, so that is 1 by default."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._angles and vars(self)["range"] is None:
            raise ValueError(
                f"With an azimuth, {type(self).__name__} needs its ranges, such as "
                'range=[1, Prior("LogNormal", mu=0, sigma=1)].'
            )

    @property
    @abstractmethod
    def _known_power(self) -> float | None: ...

    def _own_slots(self) -> dict[str, Slot]:
        own = super()._own_slots()
        if own["range"].setting is None and self._known_power:
            own["range"] = Slot(kinds.RANGE, 1.0)
        return own

    def _scaled(
        self, parametric: ParametricCovariance, names: ParameterNames, spans: Array
    ) -> ParametricCovariance:
        slot, extent = parametric.slots[names("range")], 1.0
        if slot.setting is None:
            # In a unit of 1, the variance's own unit would change with the power.
            slot = replace(slot, setting=tuple(spans.tolist()) if slot.axis else float(spans[0]))
        given = per_entry(names("range"), slot.setting, slot.axis)
        if numbers := [value for value in given if isinstance(value, float)]:
            extent = float(spans.mean() / np.mean(numbers))
        slots = {**parametric.slots, names("range"): slot}
        return replace(parametric, slots=slots, magnitude=extent ** (self._known_power or 1.0))

    def _power(self, shape: Shape) -> float:
        return shape.get("power", self._known_power or 1.0)

    def _magnitude(self, shape: Shape) -> float:
        return float(shape[_EXTENT] ** self._power(shape))

    def _profile(self, shape: Shape) -> RadialProfile:
        return HomogeneousProfile(self._power(shape), shape[_EXTENT])


@dataclass(frozen=True, repr=False)
class PowerVariogram(Homogeneous):
    """The semivariogram variance·(h/range)^power, with 0 < power < 2.

    `range` is 1 by default, which makes `variance` the slope. If the power is unknown it is the
    span of the data instead.
    """

    power: Scalar = parameter(kinds.VARIOGRAM_POWER)
    range: Vector = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if 2 in (self.power.values if isinstance(self.power, Choice) else [self.power]):
            raise ValueError('The power must be below 2. At 2 the field is trend="linear".')

    @property
    def _known_power(self) -> float | None:
        return self.power if isinstance(self.power, int | float) else None


@dataclass(frozen=True, repr=False)
class LinearVariogram(Homogeneous):
    """The semivariogram variance·h/range. `range` is 1 by default."""

    range: Vector = None

    @property
    def _known_power(self) -> float:
        return 1.0


@dataclass(frozen=True, repr=False)
class Polyharmonic(Homogeneous):
    """The spline kernel ±u^order, times log u if the order is even, with u = h/range.

    The trend gets every monomial up to degree order // 2. Order 3 in 1-D is the cubic spline.
    """

    order: int = 3
    range: Vector = None

    def __post_init__(self) -> None:
        if isinstance(self.order, bool) or self.order not in range(1, _MOST_ORDER + 1):
            raise ValueError(f"order must be 1, 2, 3, 4 or 5; got {self.order!r}.")
        vars(self)["order"] = int(self.order)
        super().__post_init__()

    @property
    def _known_power(self) -> float:
        return float(self.order)

    @property
    def _degree(self) -> int:
        return self.order // 2


@dataclass(frozen=True, repr=False)
class ThinPlate(Homogeneous):
    """The thin-plate spline's kernel u²·log u, with u = h/range. The trend is at least linear."""

    range: Vector = None

    @property
    def _known_power(self) -> float:
        return 2.0

    @property
    def _degree(self) -> int:
        return 1


@dataclass(frozen=True, repr=False)
class Multiquadric(Intrinsic):
    """Hardy's kernel -√(1 + u²), with u = h/range: a linear variogram with a smooth start."""

    range: Vector = None

    def _magnitude(self, shape: Shape) -> float:
        return 1 + float(shape[_EXTENT])

    def _profile(self, shape: Shape) -> RadialProfile:
        return MultiquadricProfile()
