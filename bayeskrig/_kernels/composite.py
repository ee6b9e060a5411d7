"""Sums and products of kernels, and kernels of several outputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig._kernels import cross_correlation
from bayeskrig._kernels.adjoint import Adjoint, total
from bayeskrig._kernels.algebra import Added, Multiplied
from bayeskrig._kernels.covariance import Covariance, Gradient
from bayeskrig._kernels.cross_correlation import SDS
from bayeskrig._kernels.joint import Joint, joint_part
from bayeskrig._kernels.kernel import (
    Kernel,
    ParameterNames,
    ParametricCovariance,
    Values,
    check_kernel,
)
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Prior, Vector
from bayeskrig._priors.slots import Axis, Slot


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    r"""The sum of two independent fields, which geostatistics calls nested structures.

    ``first + second`` makes a `Sum` whose share is unknown. Call `Sum` itself to fix the share or
    to give it a prior.

    Parameters
    ----------
    first, second : kernel
        The two parts. Either both are `Coregional` or neither is.
    share : float, Prior, Choice, list or dict, optional
        The share of the variance that `second` has, from 0 to 1. `first` has the rest. In a sum
        of `Coregional` kernels each output has its own share, and a list or a dict can set them.

    Notes
    -----
    With s as the share, the kernel is

    .. math:: k = (1 - s) \, k_1 + s \, k_2.

    A fit numbers the parts from the left, and names their parameters ``k1_range``, ``k2_range``,
    ``k2_share`` and so on.

    The default prior is uniform over all the ways to share the variance among the terms of the sum.
    If one part's values are over five times the other's, as a spline's may be, logit(s) is normal
    instead. It then has an sd of 2, and is centred where the two parts contribute equally.

    Examples
    --------
    How much of the variance is on a scale of 800 m, and not of 200 m?

    >>> import bayeskrig as bk
    >>> kernel = bk.Exponential(range=200) + bk.Gaussian(range=800)
    >>> model = bk.Kriging(kernel, inputs=["x", "y"], transform="log")
    >>> fit = model.plug_in(bk.datasets.meuse(), "zinc")
    >>> print(f"{fit.parameters['k2_share']:.1f}")
    0.9
    """

    first: Kernel
    second: Kernel
    share: Vector = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.first._has(Coregional) != self.second._has(Coregional):
            raise ValueError(
                "Either every term of a sum is Coregional or none is. For a structure that the "
                "outputs do not share, use Coregional(kernel, correlation=0)."
            )

    def __repr__(self) -> str:
        if self.share is not None or isinstance(self.second, Sum):
            return super().__repr__()
        return f"{self.first!r} + {self.second!r}"

    def _own_slots(self) -> dict[str, Slot]:
        # Together these spread the variance uniformly over all the ways to share it.
        default = Prior("Beta", alpha=_terms(self.second), beta=_terms(self.first))
        return {"share": Slot(kinds.SHARE, self.share, default=default)}

    def _is_vector(self, name: str) -> bool:
        return self._has(Coregional)

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        later = names.after(self.first)
        a, b = self.first._build(inputs, names), self.second._build(inputs, later)
        name, slot = later("share"), self._own_slots()["share"]
        if not 0.2 < (odds := a.magnitude / b.magnitude) < 5:
            slot = replace(slot, default=Prior("LogitNormal", mu=np.log(odds), sigma=2))
        if inputs.outputs:
            slot = replace(slot, axis=Axis("output", inputs.outputs))

        def bind(values: Values) -> Covariance:
            if inputs.outputs:
                return NestedByOutput(a, b, values, name)
            return Nested(a.bind(values), b.bind(values), values[name][0], name)

        parametric = _joined(a, b, bind, 2 / (1 / a.magnitude + 1 / b.magnitude))
        return replace(parametric, slots={**parametric.slots, name: slot})


class Nested(Added):
    """(1 - share)·first + share·second, where `name` is that of the share."""

    def __init__(self, first: Covariance, second: Covariance, share: float, name: str):
        super().__init__([first, second], [1 - share, share])
        self._first, self._second, self._name = first, second, name

    def gradient(self, adjoint: Adjoint) -> Gradient:
        gradient = super().gradient(adjoint)
        if adjoint.wants(self._name):
            gradient[self._name] = np.array([adjoint.dot(self._second) - adjoint.dot(self._first)])
        return gradient


class NestedByOutput(Added):
    """A sum in which each output has its own share, which scales its sd in the two parts."""

    def __init__(
        self, first: ParametricCovariance, second: ParametricCovariance, values: Values, name: str
    ):
        self._sds, self._name = values[SDS], name
        self._roots = np.sqrt([1 - values[name], values[name]])
        self._parts = [
            part.bind({**values, SDS: self._sds * root})
            for part, root in zip((first, second), self._roots, strict=True)
        ]
        super().__init__(self._parts)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        gradients = [part.gradient(adjoint) for part in self._parts]
        by_sds = np.array([gradient.pop(SDS) for gradient in gradients])
        # A share of 0 or 1 has no finite slope, but is always fixed.
        first, second = by_sds * self._sds / (2 * np.maximum(self._roots, 1e-100))
        own = {SDS: (by_sds * self._roots).sum(axis=0), self._name: second - first}
        return total([*gradients, own])


def _terms(kernel: Kernel) -> int:
    return _terms(kernel.first) + _terms(kernel.second) if isinstance(kernel, Sum) else 1


@dataclass(frozen=True, repr=False)
class Product(Kernel):
    """What `first * second` makes."""

    first: Kernel
    second: Kernel

    def __repr__(self) -> str:
        return f"{bracketed(self.first, Sum)} * {bracketed(self.second, Sum, Product)}"

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        a = self.first._build(inputs, names)
        b = self.second._build(inputs, names.after(self.first))
        if a.drift or b.drift:
            raise ValueError(
                f"{self!r} is not a valid kernel: an intrinsic one, such as a variogram without a "
                "sill or a spline, can be added to others but not multiplied."
            )
        return _joined(
            a,
            b,
            lambda values: Multiplied(a.bind(values), b.bind(values)),
            a.magnitude * b.magnitude,
        )


def bracketed(kernel: Kernel, *kinds: type[Kernel]) -> str:
    return f"({kernel!r})" if isinstance(kernel, kinds) else repr(kernel)


def _joined(
    a: ParametricCovariance,
    b: ParametricCovariance,
    bind: Callable[[Values], Covariance],
    magnitude: float,
) -> ParametricCovariance:
    return ParametricCovariance(
        bind,
        slots={**a.slots, **b.slots},
        seen=a.seen | b.seen,
        drift=tuple(dict.fromkeys(a.drift + b.drift)),
        magnitude=magnitude,
        reports=a.reports + b.reports,
        axes={**a.axes, **b.axes},
    )


@dataclass(frozen=True, repr=False)
class Coregional(Joint):
    r"""A kernel for cokriging, in which several outputs are correlated with each other.

    An output that was measured at few sites can then borrow from one that was measured at many.
    Fit it to a list of responses, with NaN where one was not observed. A sum of these kernels is
    the *linear model of coregionalisation*.

    Parameters
    ----------
    kernel : kernel, default Matern()
        The correlation over the inputs, which all the outputs share.
    correlation : float, array_like, Prior or Choice, optional
        The correlation between the outputs: one number for every pair, a matrix, or a prior. With
        more than two outputs, a prior applies to each partial correlation. The default prior is
        uniform from -1 to 1.

    See Also
    --------
    MultiFidelity : For a coarse and a fine version of one simulator.

    Notes
    -----
    Let :math:`\sigma_i^2` be the variance of output i, :math:`r_{ij}` the correlation of outputs i
    and j, and k the `kernel`. The covariance of output i at a with output j at b is

    .. math:: \sigma_i \sigma_j \, r_{ij} \, k(a, b).

    By default, the logarithm of a later output's variance over the first one's has a normal prior.
    It is centred on the same ratio in the data, and has an sd of 2.

    `Coregional` must be the outermost kernel, or a term of the outermost sum.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> kernel = bk.Coregional(bk.Exponential(range=500))
    >>> model = bk.Kriging(kernel, inputs=["x", "y"], nugget=0, transform="log")
    >>> fit = model.plug_in(bk.datasets.meuse()[::3], ["zinc", "copper"])
    >>> fit.summary().filter(like="correlation", axis="index").round(1)
                               value
    correlation[zinc, copper]    0.9
    """

    correlation: cross_correlation.Setting = None

    def __post_init__(self) -> None:
        check_kernel("kernel", self.kernel)
        vars(self)["correlation"] = cross_correlation.check("correlation", self.correlation)

    def _own_slots(self) -> dict[str, Slot]:
        return {"correlation": Slot(kinds.CORRELATION, self.correlation)}

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        parametric = self._of_inputs(self.kernel, inputs, names)
        between = cross_correlation.CrossCorrelation(
            "correlation", names, self.correlation, inputs.outputs
        )

        def bind(values: Values) -> Covariance:
            return Multiplied(parametric.bind(values), between.covariance(values, SDS))

        return between.added_to(replace(parametric, bind=bind))


def check_outermost(kernel: Kernel) -> None:
    for node, _ in kernel._walk():
        for inner in filter(None, map(joint_part, node._parts)):
            if not isinstance(inner, Coregional):
                name = type(inner).__name__
                raise ValueError(
                    f"{name} must be the outermost kernel, as in {name}(a + b.on('x')); got "
                    f"{kernel!r}."
                )
            if not isinstance(node, Sum):
                raise ValueError(
                    "Coregional must be the outermost kernel, or a term of the outermost sum, as "
                    f"in Coregional(a * b) + Coregional(c.on('x')); got {kernel!r}."
                )
