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
    r"""A variogram that grows as a power of the distance, and has no sill.

    This is an intrinsic kernel. `LinearVariogram` says what that means for a model.

    Parameters
    ----------
    power : float, Prior or Choice, optional
        Above 0 and below 2. The greater the power, the smoother the field. The default prior is
        uniform from 0.1 to 1.9.
    range : float, Prior, Choice, list or dict, optional
        The unit of distance. If the power is a number, the range is 1 by default, so that the
        model's `variance` is the factor in front of the power. If the power is unknown, the range
        is by default the span of the data. With an `azimuth` it must be given.
    isotropic : bool, optional
        Whether the inputs share one range. By default they do, unless `range` is a list or a dict,
        or there is an `azimuth`.
    product : bool, default False
        Must be false, because a product of intrinsic kernels is not valid.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, and σ² as the model's `variance`, the
    semivariogram and the kernel are

    .. math:: \gamma = \sigma^2 u^{\mathrm{power}}, \qquad k = -u^{\mathrm{power}}.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.PowerVariogram(), nugget=0).plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['power']:.1f}")
    1.3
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
    r"""A variogram that grows in proportion to the distance, and has no sill.

    This is an *intrinsic* kernel: it gives a variance only to differences between values. So the
    trend's coefficients must stay unknown, and `Kriging.plug_in` needs the method ``"reml"``,
    ``"map"`` or ``"cv"``. An intrinsic kernel can be added to others, but not multiplied.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The unit of distance. It is 1 by default, so that the model's `variance` is the slope of the
        variogram. With an `azimuth` it must be given.
    isotropic : bool, optional
        Whether the inputs share one range. By default they do, unless `range` is a list or a dict,
        or there is an `azimuth`.
    product : bool, default False
        Must be false, because a product of intrinsic kernels is not valid.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    See Also
    --------
    PowerVariogram : Any power of the distance below 2.

    Notes
    -----
    With u as the distance divided by the range, and σ² as the model's `variance`, the
    semivariogram and the kernel are

    .. math:: \gamma = \sigma^2 u, \qquad k = -u.

    The kernel has no unknown parameter by default, and so no prior of its own.

    Examples
    --------
    In one input and without a nugget, it joins the data by straight lines.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.LinearVariogram(), nugget=0).plug_in([0, 1, 3, 4], [10, 14, 12, 15])
    >>> print(fit.predict([0.5, 2]).mean().round(2))
    [12. 13.]
    """

    range: Vector = None

    @property
    def _known_power(self) -> float:
        return 1.0


@dataclass(frozen=True, repr=False)
class Polyharmonic(Homogeneous):
    r"""The kernel of a polyharmonic spline, such as the cubic spline.

    This is an intrinsic kernel. `LinearVariogram` says what that means for a model. The trend
    gets every monomial of the inputs up to the degree ``order // 2``.

    Parameters
    ----------
    order : {1, 2, 3, 4, 5}, default 3
        The power of the distance. Order 1 is `LinearVariogram` and order 2 is `ThinPlate`. In one
        input, order 3 gives the natural cubic spline.
    range : float, Prior, Choice, list or dict, optional
        The unit of distance, which is 1 by default. With an `azimuth` it must be given.
    isotropic : bool, optional
        Whether the inputs share one range. By default they do, unless `range` is a list or a dict,
        or there is an `azimuth`.
    product : bool, default False
        Must be false, because a product of intrinsic kernels is not valid.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the kernels of orders 1 to 5 are [1]_

    .. math:: -u, \qquad u^2 \log u, \qquad u^3, \qquad -u^4 \log u, \qquad -u^5.

    The kernel has no unknown parameter by default, and so no prior of its own.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009, section 1.3.1. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk
    >>> from scipy.interpolate import CubicSpline
    >>> x, y = [0, 1, 2, 4, 5], [0, 2, 3, 2, 0]
    >>> fit = bk.Kriging(bk.Polyharmonic(3), nugget=0).plug_in(x, y)
    >>> print(fit.predict([3]).mean().round(3), CubicSpline(x, y, bc_type="natural")([3]).round(3))
    [3.023] [3.023]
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
    r"""The kernel of the thin-plate spline, which in two inputs is the surface that bends least.

    With ``nugget=0`` the spline passes through the data. Otherwise it smooths them, and the nugget
    ratio is its smoothing parameter. The trend is at least linear. This is an intrinsic kernel,
    and `LinearVariogram` says what that means for a model.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The unit of distance, which is 1 by default. With an `azimuth` it must be given.
    isotropic : bool, optional
        Whether the inputs share one range. By default they do, unless `range` is a list or a dict,
        or there is an `azimuth`.
    product : bool, default False
        Must be false, because a product of intrinsic kernels is not valid.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the kernel is [1]_

    .. math:: k = u^2 \log u.

    The kernel has no unknown parameter by default, and so no prior of its own.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009, section 1.3.1. https://theses.hal.science/tel-00460162

    Examples
    --------
    Estimate how much to smooth.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.ThinPlate()).plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['nugget_ratio']:.2f}")
    0.08
    """

    range: Vector = None

    @property
    def _known_power(self) -> float:
        return 2.0

    @property
    def _degree(self) -> int:
        return 1


@dataclass(frozen=True, repr=False)
class Multiquadric(Intrinsic):
    r"""Hardy's multiquadric kernel, which is a linear variogram with a smooth start.

    This is an intrinsic kernel. `LinearVariogram` says what that means for a model.

    Parameters
    ----------
    range : float, Prior, Choice, list or dict, optional
        The distance over which the field is smooth. It is inferred by default.
    isotropic : bool, optional
        Whether the inputs share one range. By default they do, unless `range` is a list or a dict,
        or there is an `azimuth`.
    product : bool, default False
        Must be false, because a product of intrinsic kernels is not valid.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    Notes
    -----
    With u as the distance divided by the range, the kernel is [1]_

    .. math:: k = -\sqrt{1 + u^2}.

    By default, log(range/span) has a normal prior about 1.5 + log(d)/2, for d inputs. This is the
    prior that `Matern` has where the inputs are not a map.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009, section 1.3.1. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Multiquadric()).plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['range']:.1f}")
    0.6
    """

    range: Vector = None

    def _magnitude(self, shape: Shape) -> float:
        return 1 + float(shape[_EXTENT])

    def _profile(self, shape: Shape) -> RadialProfile:
        return MultiquadricProfile()
