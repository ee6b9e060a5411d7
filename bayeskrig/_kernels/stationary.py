"""The kernels that users write down: a shape, and a setting for each of its parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._kernels import profiles
from bayeskrig._kernels.correlation import Correlation
from bayeskrig._priors import SUPPORTS, Choice, Prior, Scalar, Vector, check_setting, show

# Beyond this a Matérn kernel cannot be told from the Gaussian, and is slow to compute.
_LARGEST_NU = 100


@dataclass(frozen=True, repr=False)
class Kernel(ABC):
    """A correlation ρ(u) of the scaled distance u = h/range.

    `range` is one setting for every input, or a list or dict with one for each. `isotropic` makes
    the inputs share one range. `product` multiplies one-dimensional kernels instead of taking ρ of
    the scaled Euclidean distance. `azimuth` turns the first two inputs: it is the direction of the
    first range, in degrees clockwise from the second input's axis (north).
    """

    _: KW_ONLY
    isotropic: bool = False
    product: bool | None = False
    azimuth: Scalar = None

    def __post_init__(self) -> None:
        for name, setting in self._settings().items():
            vars(self)[name] = check_setting(name, setting, vector=self._is_per_input(name))
        if self.isotropic and not self.product and self.azimuth is not None:
            raise ValueError("azimuth means nothing with isotropic=True; leave one of them out.")

    def __repr__(self) -> str:
        given = [
            f"{one.name}={show(getattr(self, one.name))}"
            for one in sorted(fields(self), key=lambda one: one.kw_only is True)
            if getattr(self, one.name) is not one.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def _settings(self) -> dict[str, Vector]:
        """What was given for each parameter. Only a missing azimuth means that there is none."""
        names = {one.name for one in fields(self)} - {"product"}
        if self.azimuth is None:
            names.remove("azimuth")
        return {name: getattr(self, name) for name in SUPPORTS if name in names}

    def _is_per_input(self, name: str) -> bool:
        return name == "range" and not self.isotropic

    def _check_dimension(self, d: int) -> None:
        if self.azimuth is not None and d < 2:
            raise ValueError("azimuth needs two inputs, east and then north; there is only one.")

    def _bind(self, values: Mapping[str, Array], d: int) -> Correlation:
        ranges = np.full(d, values["range"][0]) if self.isotropic else values["range"]
        azimuth = None if self.azimuth is None else values["azimuth"][0]
        product = values["product"][0] if "product" in values else self.product
        shapes = [self._profile(values, axis) for axis in range(d if product else 1)]
        return Correlation(shapes, ranges, azimuth)

    @abstractmethod
    def _profile(self, values: Mapping[str, Array], axis: int) -> profiles.Profile: ...


@dataclass(frozen=True, repr=False)
class Matern(Kernel):
    """ρ = 2^(1-ν)/Γ(ν)·t^ν·K_ν(t), with t = √(2ν)·h/range.

    `nu` is the smoothness: any positive number, `math.inf` for the Gaussian limit, or a `Choice`.
    By default it is unknown among 1/2, 3/2, 5/2 and ∞, which are also the quickest to compute.
    A bare `Matern()` in a model with `nugget=0` leaves `product` unknown too.
    """

    nu: Scalar = None
    range: Vector = None
    product: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.nu, Prior):
            raise ValueError(
                "nu takes a number or a Choice, such as Choice([0.5, 1.5, 2.5]), not a Prior."
            )
        for nu in self.nu.values if isinstance(self.nu, Choice) else [self.nu or 0]:
            if _LARGEST_NU < nu < math.inf:
                raise ValueError(f"nu must be at most {_LARGEST_NU}, or math.inf; got {nu:g}.")

    def _profile(self, values: Mapping[str, Array], axis: int) -> profiles.Profile:
        return profiles.matern(float(values["nu"][0]))


@dataclass(frozen=True, repr=False)
class Exponential(Kernel):
    """ρ = exp(-h/range). It falls to 0.05 at about three ranges, the *practical range*."""

    range: Vector = None

    def _profile(self, values: Mapping[str, Array], axis: int) -> profiles.Profile:
        return profiles.matern(0.5)


@dataclass(frozen=True, repr=False)
class Gaussian(Kernel):
    """ρ = exp(-u²/2), with u = h/range."""

    range: Vector = None

    def _profile(self, values: Mapping[str, Array], axis: int) -> profiles.Profile:
        return profiles.GaussianProfile()


@dataclass(frozen=True, repr=False)
class Spherical(Kernel):
    """ρ = 1 - 3u/2 + u³/2 up to u = h/range = 1, and 0 beyond. Valid in up to three dimensions."""

    range: Vector = None

    def _check_dimension(self, d: int) -> None:
        super()._check_dimension(d)
        if d > 3 and not self.product:
            raise ValueError(
                f"Spherical is a valid kernel in up to 3 inputs, and there are {d}. "
                "Use Spherical(product=True) or Exponential()."
            )

    def _profile(self, values: Mapping[str, Array], axis: int) -> profiles.Profile:
        return profiles.SphericalProfile()


@dataclass(frozen=True, repr=False)
class PowerExponential(Kernel):
    """ρ = exp(-u^power), with u = h/range and 0 < power ≤ 2.

    With `product=True` each input has a power of its own.
    """

    power: Vector = None
    range: Vector = None

    def _is_per_input(self, name: str) -> bool:
        return bool(self.product) if name == "power" else super()._is_per_input(name)

    def _profile(self, values: Mapping[str, Array], axis: int) -> profiles.Profile:
        return profiles.PowerProfile(float(values["power"][axis]))
