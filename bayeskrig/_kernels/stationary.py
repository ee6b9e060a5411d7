"""Kernels that are a function of the scaled distance between two points."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import plural
from bayeskrig._kernels import radial_profiles
from bayeskrig._kernels.correlation import Correlation
from bayeskrig._kernels.kernel import (
    Kernel,
    Leaf,
    ParameterNames,
    ParametricCovariance,
    Values,
    parameter,
)
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.nonstationary import LocalRanges
from bayeskrig._kernels.rotation import canonical
from bayeskrig._priors import kinds
from bayeskrig._priors.kinds import ANGLES
from bayeskrig._priors.prior import ByName, Prior, Scalar, Vector
from bayeskrig._priors.slots import Slot, is_joint
from bayeskrig._priors.varying import Varying, change_of, typical

Angle: TypeAlias = Scalar | Literal["unknown"]
# The value of each parameter of a profile, by its field's name.
Shape: TypeAlias = Mapping[str, float]


@dataclass(frozen=True, repr=False)
class Stationary(Leaf):
    """A correlation ρ(u) of the scaled distance u = h/range.

    `range` is one setting for every input, or a list or dict with one for each. `isotropic` makes
    the inputs share one range. `product` multiplies one-dimensional kernels instead of taking ρ of
    the scaled Euclidean distance. `range=Varying()` lets the ranges change over the domain.

    `azimuth` turns the first two inputs, east and north: it is the direction of the first range,
    in degrees clockwise from north. With a third input, up, `dip` raises that direction above the
    horizontal and `roll` turns the other two about it. An angle that is "unknown" is inferred.
    """

    _: KW_ONLY
    isotropic: bool = False
    product: bool | None = False
    azimuth: Angle = None
    dip: Angle = None
    roll: Angle = None

    # In more dimensions than this, only the product form is positive definite.
    _most_inputs: ClassVar[float] = np.inf
    # A range can vary only if the profile is a mixture of Gaussian ones.
    _range_can_vary: ClassVar[bool] = False
    _has_sill: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ANGLES:
            if isinstance(angle := getattr(self, name), str) and angle != "unknown":
                raise ValueError(f'{name} takes degrees, a prior or "unknown"; got {angle!r}.')
        super().__post_init__()
        if self._angles != tuple(ANGLES)[: len(self._angles)]:
            raise ValueError("dip needs an azimuth, and roll needs a dip. Either may be 0.")
        if self.isotropic and not self.product and self._angles:
            raise ValueError("azimuth means nothing with isotropic=True; leave one of them out.")
        if self._varying and (self.product or not self._range_can_vary):
            raise ValueError(
                "Only Matern, Exponential and Gaussian take a range that varies, and not with "
                f"product=True; got {self!r}."
            )

    @property
    def _varying(self) -> dict[str, Varying]:
        setting = vars(self)["range"]
        return {"range": setting} if isinstance(setting, Varying) else {}

    @property
    def _angles(self) -> tuple[str, ...]:
        return tuple(name for name in ANGLES if getattr(self, name) is not None)

    @cached_property
    def _shapes(self) -> dict[str, bool]:
        """The parameters of the profile, and whether each has an entry per input."""
        return {name: self._is_vector(name) for name in super()._own_slots()}

    def __getstate__(self) -> dict[str, object]:
        # scikit-learn compares pickles, and would take the cache for a changed parameter.
        return {name: value for name, value in vars(self).items() if name != "_shapes"}

    def _own_slots(self) -> dict[str, Slot]:
        slots = {"range": Slot(kinds.RANGE, typical(vars(self)["range"])), **super()._own_slots()}
        for name in self._angles:
            angle = getattr(self, name)
            slots[name] = Slot(ANGLES[name], None if angle == "unknown" else angle)
        return slots

    def _is_vector(self, name: str) -> bool:
        if name == "range":
            return not self.isotropic
        return bool(self.product) and super()._is_vector(name)

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        if inputs.are_isotropic and (self.product or not self.isotropic):
            return self._on_a_sphere()._build_leaf(inputs, names)
        d, angles = len(inputs.names), [names(angle) for angle in self._angles]
        self._check_dimension(d)
        slots = self._sized(inputs, names, {"range": self._spans(inputs)})
        if self._has_sill and (d == 2 or (d == 3 and self.isotropic)):
            slots[names("range")] = replace(slots[names("range")], kind=kinds.RANGE_ON_A_MAP)
        if self.azimuth == "unknown" and self.dip not in (None, "unknown"):
            whole_circle = Prior("Uniform", lower=0, upper=360)
            slots[angles[0]] = replace(slots[angles[0]], default=whole_circle)

        full = {name: names(name) for name in self._own_slots()}
        vectors = [name for name in full if self._is_vector(name)]

        def bind(values: Values) -> Correlation:
            ranges = values[full["range"]]
            product = values["product"][0] if "product" in values else self.product
            if any(self._shapes.values()):
                profiles = [self._profile(self._shape(values, names, axis)) for axis in range(d)]
            else:
                profiles = [self._profile(self._shape(values, names, 0))]
                if product:
                    profiles *= d
            return Correlation(
                profiles,
                np.full(d, ranges[0]) if self.isotropic else ranges,
                [values[angle][0] for angle in angles],
                names=full,
                vectors=vectors,
            )

        parametric = ParametricCovariance(
            bind, slots, seen=frozenset(inputs.names), reports=self._reports(names)
        )
        if not (setting := self._varying.get("range")):
            return parametric
        variation, change = inputs.variations[setting.terms], change_of(full["range"])
        return replace(
            parametric,
            bind=lambda values: LocalRanges(
                bind(values), variation, values[change], change, inputs.sites
            ),
            slots=slots | variation.slots(full["range"], setting),
        )

    def _shape(self, values: Values, names: ParameterNames, axis: int) -> dict[str, float]:
        return {
            name: float(values[names(name)][axis if is_vector else 0])
            for name, is_vector in self._shapes.items()
        }

    def _spans(self, inputs: Inputs) -> Array:
        """Axes that share a range, or that turn, share one span."""
        spans = inputs.spans[: len(inputs.names)].copy()
        if pooled := spans.size if self.isotropic else self._turned:
            spans[:pooled] = self._shared_span(inputs, pooled)
        return spans

    def _shared_span(self, inputs: Inputs, count: int) -> float:
        """That of evenly spread sites with the same variance, which no turn of the axes changes.

        The joint priors and the intrinsic kernels are defined by the spans along the axes instead.
        """
        square = 12 * np.unique(inputs.sites[:count], axis=1).var(axis=1).mean()
        if not (square and self._has_sill) or is_joint(typical(vars(self)["range"])):
            square = np.mean(inputs.spans[:count] ** 2)
        return float(np.sqrt(square))

    @property
    def _turned(self) -> int:
        return (0, 2, 3, 3)[len(self._angles)]

    def _reports(self, names: ParameterNames) -> tuple[Callable[[Values], Values], ...]:
        if not self._angles or any(getattr(self, name) != "unknown" for name in self._angles):
            return ()
        ranges, angles = names("range"), [names(angle) for angle in self._angles]
        are_alike = not isinstance(self._own_slots()["range"].setting, tuple | ByName)
        reorder = are_alike and len(angles) != 2 and not (self.isotropic or self.product)

        def report(values: Values) -> Values:
            lengths, turned = canonical(
                values[ranges], [values[angle][..., 0] for angle in angles], reorder=reorder
            )
            pairs = zip(angles, turned, strict=False)
            return {ranges: lengths} | {name: np.asarray(angle)[..., None] for name, angle in pairs}

        return (report,)

    @property
    def _suits_sphere(self) -> bool:
        """Whether it can go inside `Geographic`, which with an azimuth shows it a flat map."""
        is_by_input = isinstance(self._own_slots()["range"].setting, tuple | ByName)
        return (
            not self.product
            and self._most_inputs >= 3
            and (self._angles == ("azimuth",) or not (self._angles or is_by_input))
        )

    def _on_a_sphere(self) -> "Stationary":
        if (
            self.product
            or self._angles
            or isinstance(self._own_slots()["range"].setting, tuple | ByName)
        ):
            raise ValueError(
                f"Inside Geographic a kernel has one range, in km, and no product form; got "
                f"{self!r}. For anisotropy, give it an azimuth."
            )
        return replace(self, isotropic=True)

    def _check_dimension(self, d: int) -> None:
        if d < self._turned:
            raise ValueError(
                "azimuth needs two inputs, east and then north, and dip a third, up; there "
                f"{'is only one' if d == 1 else 'are only two'}."
            )
        if d > self._most_inputs and not self.product:
            name = type(self).__name__
            raise ValueError(
                f"{name} is a valid kernel in up to {plural(int(self._most_inputs), 'input')}, "
                f"and there are {d}. Use {name}(product=True), or Matern()."
            )

    @abstractmethod
    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        """ρ at these values of the fields that were declared with `parameter`."""


def check_plain(outer: Kernel, inner: Kernel) -> None:
    """Refuse anything but a stationary kernel with a sill, as a part of the `outer` one."""
    if not (isinstance(inner, Stationary) and inner._has_sill) or inner._varying:
        name = type(outer).__name__
        raise ValueError(
            f"{name} takes a stationary kernel, such as Matern(), whose range does not vary; got "
            f"{inner!r}. To choose the columns, write {name}(...).on(...)."
        )


def check_has_axes(kernel: Kernel, inputs: Inputs) -> None:
    """Refuse a kernel that treats each axis apart, where the axes are arbitrary."""
    if inputs.are_isotropic:
        raise ValueError(
            f"{type(kernel).__name__} treats each input apart, which means nothing on a globe. "
            "Use it without Geographic, or give Geographic a kernel such as Matern()."
        )


@dataclass(frozen=True, repr=False)
class Matern(Stationary):
    """ρ = 2^(1-ν)/Γ(ν)·t^ν·K_ν(t), with t = √(2ν)·h/range.

    `nu` is the smoothness: a number up to 100, `math.inf` for the Gaussian limit, or a prior.
    By default it is unknown among 1/2, 3/2, 5/2 and ∞, which are also the quickest to compute.
    A bare `Matern()` in a model with `nugget=0` leaves `product` unknown too.
    """

    nu: Scalar = parameter(kinds.NU)
    range: Vector = None
    product: bool | None = field(default=None, kw_only=True)

    _range_can_vary = True

    @property
    def _has_unknown_form(self) -> bool:
        return self == Matern()

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.matern(shape["nu"])


@dataclass(frozen=True, repr=False)
class Exponential(Stationary):
    """ρ = exp(-h/range). It falls to 0.05 at about three ranges, the *practical range*."""

    range: Vector = None

    _range_can_vary = True

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.matern(0.5)


@dataclass(frozen=True, repr=False)
class Gaussian(Stationary):
    """ρ = exp(-u²/2), with u = h/range."""

    range: Vector = None

    _range_can_vary = True

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.GaussianProfile()


@dataclass(frozen=True, repr=False)
class Spherical(Stationary):
    """ρ = 1 - 3u/2 + u³/2 up to u = h/range = 1, and 0 beyond. Valid in up to three dimensions."""

    range: Vector = None
    _most_inputs = 3

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.SphericalProfile()


@dataclass(frozen=True, repr=False)
class PowerExponential(Stationary):
    """ρ = exp(-u^power), with u = h/range and 0 < power ≤ 2.

    With `product=True` each input has a power of its own.
    """

    power: Vector = parameter(kinds.POWER, vector=True)
    range: Vector = None

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.PowerProfile(shape["power"])


@dataclass(frozen=True, repr=False)
class Cubic(Stationary):
    """ρ = 1 - 6u² + 6u³ up to u = 1/2, 2(1 - u)³ up to 1, and 0 beyond: a product over inputs."""

    range: Vector = None
    product: bool | None = field(default=True, kw_only=True)
    _most_inputs = 1

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.CubicProfile()


@dataclass(frozen=True, repr=False)
class RationalQuadratic(Stationary):
    """ρ = (1 + u²/(2·alpha))^-alpha, with u = h/range: Gaussian kernels of many ranges."""

    alpha: Scalar = parameter(kinds.POSITIVE)
    range: Vector = None

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.RationalProfile(shape["alpha"])


@dataclass(frozen=True, repr=False)
class InverseMultiquadric(Stationary):
    """ρ = 1/√(1 + u²), with u = h/range."""

    range: Vector = None

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.RationalProfile(0.5)


@dataclass(frozen=True, repr=False)
class Cosine(Stationary):
    """ρ = cos(h/range): one wave, of period 2π·range. Valid in one dimension, or as a product."""

    range: Vector = None
    _most_inputs = 1

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.ShellProfile(1)


@dataclass(frozen=True, repr=False)
class Sinc(Stationary):
    """ρ = sin(u)/u, with u = h/range: the hole effect. Valid in up to three dimensions."""

    range: Vector = None
    _most_inputs = 3

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.ShellProfile(3)
