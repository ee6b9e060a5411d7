"""Kernels for a response whose inputs interact little: sums over groups, and the ANOVA product."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_names, check_option, listing
from bayeskrig._kernels import radial_profiles
from bayeskrig._kernels.adjoint import Adjoint
from bayeskrig._kernels.algebra import Added
from bayeskrig._kernels.covariance import Covariance, Function, Gradient
from bayeskrig._kernels.kernel import (
    Kernel,
    Leaf,
    ParameterNames,
    ParametricCovariance,
    Values,
    parameter,
)
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.radial_profiles import RadialProfile
from bayeskrig._kernels.stationary import Matern, Shape, Stationary, check_has_axes, check_plain
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Scalar, Vector
from bayeskrig._priors.slots import Axis

# However small a group, its path gets this share of the Fourier features.
_LEAST_FEATURES = 0.25
# A path has each input's waves with odds of this power of the true ones, and weights them back.
_TEMPERING = 0.3


@dataclass(frozen=True, repr=False)
class Additive(Leaf):
    r"""A sum of independent fields, each of which depends on one group of the inputs.

    If the response really is such a sum, this kernel needs far fewer runs than one that lets all
    the inputs interact.

    Parameters
    ----------
    kernel : kernel, default Matern()
        A stationary kernel with a sill, and with a range along each input. The groups share its
        smoothness. An input has one range, even if it is in several groups.
    groups : list of list of str, optional
        The inputs that act together, such as ``[["a", "b"], ["c"]]``. Groups may overlap. An input
        that is in no group acts alone, so by default all of them do.
    group_share : float, Prior, Choice, list or dict, optional
        Each group's variance, on any scale. A fit reports these as shares that add up to 1. By
        default each logarithm has its own normal prior, with a mean of 0 and an sd of 2.5.

    See Also
    --------
    Anova : Infers how strongly each input interacts, without groups.

    Notes
    -----
    Let :math:`s_g` be the `group_share` of group g, and :math:`\rho_g` the correlation of `kernel`
    on that group's inputs alone. Then

    .. math:: \rho = \frac{\sum_g s_g \, \rho_g}{\sum_g s_g}.

    Examples
    --------
    In Ishigami's function, only the first and third inputs interact.

    >>> import bayeskrig as bk
    >>> X, y = bk.testfunctions.ishigami.runs(60, rng=0)
    >>> kernel = bk.Additive(bk.Matern(2.5), groups=[["x1", "x3"]])
    >>> fit = bk.Kriging(kernel, nugget=0).plug_in(X, y)
    >>> fit.summary().filter(like="share", axis="index").round(1)  # may vary
                          value
    group_share[x1 & x3]    0.9
    group_share[x2]         0.1
    """

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    groups: Sequence[Sequence[str]] = ()
    group_share: Vector = parameter(kinds.GROUP_SHARE, vector=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plain(self, self.kernel)
        assert isinstance(self.kernel, Stationary)
        if self.kernel.isotropic or self.kernel._angles:
            raise ValueError(f"Additive needs a range along each input; got {self.kernel!r}.")
        if isinstance(self.groups, str) or any(isinstance(one, str) for one in self.groups):
            raise TypeError(
                f'groups must be a list of lists, such as [["a", "b"], ["c"]]; got {self.groups!r}.'
            )
        vars(self)["groups"] = tuple(check_names("Each group", one) for one in self.groups)
        if len({frozenset(one) for one in self.groups}) < len(self.groups):
            raise ValueError(f"groups must differ; got {listing(map(list, self.groups))}.")

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        check_has_axes(self, inputs)
        for column in (grouped := {column for group in self.groups for column in group}):
            check_option("input in the groups of Additive", column, inputs.names)
        groups = [*self.groups, *([column] for column in inputs.names if column not in grouped)]
        are_seen = np.array([np.isin(inputs.names, group) for group in groups])
        inner, name, ranges = (
            self.kernel._build(inputs, names),
            names("group_share"),
            names("range"),
        )

        def bind(values: Values) -> Covariance:
            # A field does not depend on an input whose range is infinite.
            by_group = np.where(are_seen, values[ranges], np.inf)
            parts = [inner.bind({**values, ranges: own}) for own in by_group]
            return _OverGroups(parts, values[name], name, are_seen.mean(axis=1))

        def report(values: Values) -> Values:
            return {name: values[name] / values[name].sum(axis=-1, keepdims=True)}

        axis = Axis(names("group"), [" & ".join(group) for group in groups])
        slots = {**inner.slots, name: replace(self._own_slots()["group_share"], axis=axis)}
        return replace(inner, bind=bind, slots=slots, reports=(*inner.reports, report))


class _OverGroups(Added):
    """`name` is that of the `variances`, and `sizes` are the groups' shares of the inputs."""

    has_fixed_variance = True

    def __init__(self, parts: Sequence[Covariance], variances: Array, name: str, sizes: Array):
        self._parts, self._name, self._sizes = parts, name, sizes
        self._sum, self._shares = variances.sum(), variances / variances.sum()
        super().__init__(parts, self._shares.tolist())

    def diagonal(self, points: Array) -> Array:
        return self._parts[0].diagonal(points)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        gradient = super().gradient(adjoint)
        if adjoint.wants(self._name):
            slopes = np.array([adjoint.dot(part) for part in self._parts])
            gradient[self._name] = (slopes - self._shares @ slopes) / self._sum
        return gradient

    def point_gradient(self, adjoint: Adjoint) -> Array:
        return self._total(lambda part: part.point_gradient(adjoint))

    def draw(self, count: int, rng: np.random.Generator) -> Function:
        counts = np.ceil(count * np.maximum(self._sizes, _LEAST_FEATURES)).astype(int)
        paths = [part.draw(own, rng) for part, own in zip(self._parts, counts, strict=True)]
        terms = list(zip(np.sqrt(self._shares), paths, strict=True))
        return lambda points: np.sum([sd * path(points) for sd, path in terms], axis=0)


@dataclass(frozen=True, repr=False)
class Anova(Stationary):
    r"""A product kernel that infers how strongly each input interacts with the others.

    Multiplied out, it has a term for each input and for each interaction. With small weights the
    inputs hardly interact, and with weights of 1 it is ``Matern(product=True)``.

    Parameters
    ----------
    nu : float, Prior or Choice, optional
        The smoothness, with the same settings and default prior as for `Matern`.
    range : float, Prior, Choice, list or dict, optional
        The length scale of each input. The settings are as for `Matern`.
    weight : float, Prior, Choice, list or dict, optional
        For each input, a number between 0 and 1. The default prior is Beta(0.3, 0.3), because most
        inputs either interact freely or hardly at all.
    isotropic : bool, default False
        As for `Matern`.
    product : bool, default True
        Must be true.
    azimuth, dip, roll : float, Prior, Choice or "unknown", optional
        As for `Matern`.

    See Also
    --------
    Additive : A sum over groups of inputs that you name.

    Notes
    -----
    With :math:`w_i` as the weight of input i, and :math:`k_i` as the Matérn correlation along it,

    .. math:: \rho = \prod_i (1 - w_i + w_i k_i).

    By default, log(range/span) has a normal prior about -1.2 on a map with noise, and about
    1.5 + log(d)/2 otherwise, for d inputs. `Matern` gives this prior in full.

    Examples
    --------
    The second input of Ishigami's function acts alone, and gets the smallest weight.

    >>> import bayeskrig as bk
    >>> X, y = bk.testfunctions.ishigami.runs(60, rng=0)
    >>> fit = bk.Kriging(bk.Anova(2.5), nugget=0).plug_in(X, y)
    >>> print(fit.parameters["weight"].round(2))  # may vary
    [0.75 0.02 0.33]
    """

    nu: Scalar = parameter(kinds.NU)
    range: Vector = None
    weight: Vector = parameter(kinds.ANOVA_WEIGHT, vector=True)
    product: bool | None = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.product:
            raise ValueError("Anova is always a product over the inputs; leave product out.")

    def _profile(self, shape: Shape) -> RadialProfile:
        return _WithConstant(shape["nu"], shape["weight"])


@dataclass(frozen=True)
class _WithConstant(RadialProfile):
    nu: float
    weight: float

    @cached_property
    def _matern(self) -> RadialProfile:
        return radial_profiles.matern(self.nu)

    def correlate(self, squared: Array) -> Array:
        values = self._matern.correlate(squared)
        values *= self.weight
        values += 1 - self.weight
        return values

    def slope(self, squared: Array) -> Array:
        return self.weight * self._matern.slope(squared)

    def curvature(self, squared: Array) -> Array:
        return self.weight * self._matern.curvature(squared)

    def shape_slope(self, name: str, squared: Array, order: int) -> Array:
        if name != "weight":
            return super().shape_slope(name, squared, order)
        slopes = self._matern.derivative(squared, order)
        return slopes if order else slopes - 1

    def spectrum(self, tail: Array, d: int, rng: np.random.Generator) -> tuple[Array, Array]:
        # Terms of little variance are all that the data leave in doubt, so they must be drawn too.
        masses = np.array([1 - self.weight, self.weight])
        chances = masses**_TEMPERING / np.sum(masses**_TEMPERING)
        is_wave = rng.random(tail.size) < chances[1]
        frequencies, sds = self._matern.spectrum(tail, d, rng)
        which = is_wave.astype(int)
        return frequencies * is_wave[:, None], sds * np.sqrt(masses[which] / chances[which])
