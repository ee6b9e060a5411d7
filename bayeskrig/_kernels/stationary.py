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
    r"""The Matérn kernel, whose smoothness can be given or inferred. It is the default kernel.

    Each parameter takes a number, which fixes it, or a `Prior` or a `Choice`. A parameter that
    is left out is inferred under its default prior.

    Parameters
    ----------
    nu : float, Prior or Choice, optional
        The smoothness ν: a number above 0 and up to 100, or ``math.inf`` for the Gaussian limit.
        The field has k derivatives if ν > k. By default ν is unknown among 1/2, 3/2, 5/2 and ∞,
        which are also the quickest values to compute.
    range : float, Prior, Choice, list, dict or Varying, optional
        The length scale, in the units of the inputs. Give one setting for all the inputs, or a
        list or a dict with a setting for each. An input that a dict leaves out has the default
        prior. `Varying` lets the ranges change over the domain.
    isotropic : bool, default False
        Whether the inputs share one range. Otherwise each input has its own.
    product : bool, optional
        Whether to multiply one-dimensional kernels, one for each input. Otherwise the kernel is a
        function of the scaled distance. That is the default, except that a bare ``Matern()`` in a
        model with ``nugget=0`` lets the data choose between the two forms.
    azimuth : float, Prior, Choice or "unknown", optional
        The direction of the first range, in degrees clockwise from north. The first two inputs
        must be east and north. ``"unknown"`` infers the angle. By default the ranges lie along
        the inputs.
    dip : float, Prior, Choice or "unknown", optional
        The angle in degrees by which the first range points above the horizontal. It needs an
        `azimuth` and a third input, which points up.
    roll : float, Prior, Choice or "unknown", optional
        The angle in degrees by which the other two ranges turn about the first. A positive roll
        raises the second range's direction. It needs a `dip`.

    See Also
    --------
    Exponential : The case ν = 1/2.
    Gaussian : The limit ν = ∞.

    Notes
    -----
    For two points a and b, the *scaled distance* u and the correlation ρ are

    .. math::

        u = \sqrt{\sum_i \left(\frac{a_i - b_i}{\mathrm{range}_i}\right)^2}, \qquad
        \rho = \frac{2^{1-\nu}}{\Gamma(\nu)} \, t^\nu K_\nu(t), \qquad t = \sqrt{2\nu} \, u,

    where :math:`K_\nu` is the modified Bessel function of the second kind. The closed forms for
    ν = 1/2, 3/2 and 5/2 are in [1]_.

    The default priors follow. The *span* of an input is its largest value less its smallest, d is
    the number of inputs, and N(m, s²) is a normal law.

    - On a map with noise, log(range/span) is -1.2, plus an N(0, 1) term that the inputs share, plus
      an N(0, 0.7²) term for each input. A map has two inputs, or three with one range.
    - Otherwise, log(range/span) is 1.5 + log(d)/2, plus a shared N(0, 2.5²) term, plus an
      N(0, min(d/2, 2.5)²) term for each input.
    - ν is 1/2, 3/2, 5/2 or ∞ at odds of 8:4:2:1, or of 6:6:6:1 with ``nugget=0``. If the data
      include gradients, 1/2 is left out.
    - An unknown angle is uniform, and an unknown product form has even odds.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 3.1.
       https://hal.science/hal-04509167v1

    Examples
    --------
    Fix the smoothness, and estimate a range along each input.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> print(fit.parameters["range"].round(1))
    [2.2 2.6]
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
    r"""The exponential kernel, for a field that is continuous but rough.

    It is `Matern` with ν = 1/2, and a common choice for soil, rock and other field data.

    Parameters
    ----------
    range : float, Prior, Choice, list, dict or Varying, optional
        The distance at which the correlation is 1/e, or 0.37. The correlation falls to 0.05 at
        about three ranges, which is called the *practical range*. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is [1]_

    .. math:: \rho = e^{-u}.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 3.1.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> kernel = bk.Exponential(isotropic=True)
    >>> model = bk.Kriging(kernel, inputs=["x", "y"], trend=["sqrt(dist)"], transform="log")
    >>> fit = model.plug_in(bk.datasets.meuse(), "zinc")
    >>> print(f"{fit.parameters['range']:.0f} m")  # may vary
    193 m
    """

    range: Vector = None

    _range_can_vary = True

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.matern(0.5)


@dataclass(frozen=True, repr=False)
class Gaussian(Stationary):
    r"""The Gaussian or squared-exponential kernel, for a field that is infinitely smooth.

    It is `Matern` with ν = ∞. On a few runs it tends to give intervals that are too narrow, so
    prefer ``Matern()``, which includes it as one possibility.

    Parameters
    ----------
    range : float, Prior, Choice, list, dict or Varying, optional
        The distance at which the correlation is 0.61. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is [1]_

    .. math:: \rho = e^{-u^2/2}.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 3.1.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Gaussian(isotropic=True)).plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['range']:.1f}")
    1.2
    """

    range: Vector = None

    _range_can_vary = True

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.GaussianProfile()


@dataclass(frozen=True, repr=False)
class Spherical(Stationary):
    r"""The spherical kernel of geostatistics, whose correlation is 0 beyond the range.

    It is valid in up to three inputs, or in any number with ``product=True``.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The distance at which the correlation reaches 0. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is [1]_

    .. math:: \rho = 1 - \tfrac{3}{2} u + \tfrac{1}{2} u^3

    up to u = 1, and 0 beyond.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009, section 2.3.2. https://theses.hal.science/tel-00460162

    Examples
    --------
    Ordinary kriging, with a variogram that is given in full.

    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Spherical(range=4), variance=3000, nugget=50)
    >>> fit = model.plug_in(bk.datasets.topo(), "z")
    >>> print(fit.predict({"x": 3, "y": 3}).mean().round(1))
    [817.5]
    """

    range: Vector = None
    _most_inputs = 3

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.SphericalProfile()


@dataclass(frozen=True, repr=False)
class PowerExponential(Stationary):
    r"""The power-exponential kernel, whose power sets how rough the field is.

    Parameters
    ----------
    power : float, Prior, Choice, list or dict, optional
        Above 0 and at most 2. A power of 1 gives `Exponential`, and only a power of 2 gives a field
        with derivatives. With ``product=True`` each input has a power of its own, and a list or a
        dict can set them. The default prior is uniform from 0.5 to 2.
    range : float, Prior, Choice, list or dict, optional
        The distance at which the correlation is 1/e, or 0.37. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is [1]_

    .. math:: \rho = \exp(-u^{\mathrm{power}}).

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 3.1.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.PowerExponential(range=3.5)).plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['power']:.1f}")
    1.5
    """

    power: Vector = parameter(kinds.POWER, vector=True)
    range: Vector = None

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.PowerProfile(shape["power"])


@dataclass(frozen=True, repr=False)
class Cubic(Stationary):
    r"""A smooth kernel made of cubic pieces, whose correlation is 0 beyond the range.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The distance at which the correlation reaches 0. The settings are as for `Matern`.
    isotropic : bool, default False
        As for `Matern`.
    product : bool, default True
        Whether to multiply one-dimensional kernels. With several inputs, only that form is valid.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance along one input divided by its range, the correlation is [1]_

    .. math::

        \rho = \begin{cases}
            1 - 6u^2 + 6u^3 & u \le 1/2, \\
            2(1 - u)^3 & 1/2 < u \le 1, \\
            0 & u > 1.
        \end{cases}

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] P. Barbillon, *Méthodes d'interpolation à noyaux pour l'approximation de fonctions type
       boîte noire coûteuses*, PhD thesis, Université Paris-Sud 11, 2010, section 2.2.2.
       https://tel.archives-ouvertes.fr/tel-00559502

    Examples
    --------
    More than one range away from the data, the prediction is the trend alone.

    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Cubic(range=2), coefficients=10, variance=1, nugget=0)
    >>> fit = model.plug_in([0, 1, 6], [12, 11, 9])
    >>> print(fit.predict([0.5, 3.5]).mean().round(2))
    [11.72 10.  ]
    """

    range: Vector = None
    product: bool | None = field(default=True, kw_only=True)
    _most_inputs = 1

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.CubicProfile()


@dataclass(frozen=True, repr=False)
class RationalQuadratic(Stationary):
    r"""The rational quadratic kernel, for a smooth field that varies on many scales.

    It is a mixture of Gaussian kernels with different ranges.

    Parameters
    ----------
    alpha : float, Prior or Choice, optional
        A positive number α. A small α mixes very different ranges, and a large α comes close to
        `Gaussian`. By default log α has a normal prior with a mean of 0.5 and an sd of 1.5.
    range : float, Prior, Choice, list or dict, optional
        The length scale. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is

    .. math:: \rho = \left(1 + \frac{u^2}{2\alpha}\right)^{-\alpha}.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> kernel = bk.RationalQuadratic(alpha=1, isotropic=True)
    >>> fit = bk.Kriging(kernel).plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['range']:.1f}")
    1.5
    """

    alpha: Scalar = parameter(kinds.POSITIVE)
    range: Vector = None

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.RationalProfile(shape["alpha"])


@dataclass(frozen=True, repr=False)
class InverseMultiquadric(Stationary):
    r"""The inverse multiquadric kernel, for a smooth field whose correlation falls slowly.

    It is `RationalQuadratic` with α = 1/2.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The distance at which the correlation is 0.71. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is

    .. math:: \rho = \frac{1}{\sqrt{1 + u^2}}.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> kernel = bk.InverseMultiquadric(isotropic=True)
    >>> fit = bk.Kriging(kernel).plug_in(bk.datasets.topo(), "z")
    >>> print(fit.predict({"x": 3, "y": 3}).mean().round())
    [816.]
    """

    range: Vector = None

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.RationalProfile(0.5)


@dataclass(frozen=True, repr=False)
class Cosine(Stationary):
    r"""The cosine kernel, for a single wave of unknown amplitude and phase.

    It is valid in one input, or in any number with ``product=True``.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The period of the wave, divided by 2π. The settings are as for `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    See Also
    --------
    Periodic : A field that repeats, but may have any shape within a period.

    Notes
    -----
    With u as the distance divided by the range, the correlation is [1]_

    .. math:: \rho = \cos u.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 3.1.
       https://hal.science/hal-04509167v1

    Examples
    --------
    Fill a gap in a tide whose period is 12 hours.

    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> hours = np.array([0, 1, 2, 4, 5, 19, 20, 22])
    >>> model = bk.Kriging(bk.Cosine(range=12 / (2 * np.pi)), nugget=1e-4)
    >>> fit = model.plug_in(hours, 5 + 2 * np.sin(2 * np.pi * hours / 12))
    >>> print(fit.predict([9, 15]).mean().round(1))
    [3. 7.]
    """

    range: Vector = None
    _most_inputs = 1

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.ShellProfile(1)


@dataclass(frozen=True, repr=False)
class Sinc(Stationary):
    r"""The sinc kernel, for a field whose highs and lows alternate.

    Its correlation is negative at some distances, which geostatistics calls the *hole effect*.
    It is valid in up to three inputs, or in any number with ``product=True``.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The length scale. The correlation first reaches 0 at π ranges. The settings are as for
        `Matern`.
    isotropic, product : bool, default False
        As for `Matern`.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the correlation is [1]_

    .. math:: \rho = \frac{\sin u}{u}.

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024, section 3.1.
       https://hal.science/hal-04509167v1

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Sinc(range=1.2)).plug_in(bk.datasets.topo(), "z")
    >>> print(fit.predict({"x": 3, "y": 3}).mean().round())
    [814.]
    """

    range: Vector = None
    _most_inputs = 3

    def _profile(self, shape: Shape) -> radial_profiles.RadialProfile:
        return radial_profiles.ShellProfile(3)
