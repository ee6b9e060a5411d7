"""A kernel on inputs that are each stretched at one end, by as much as the data say."""

from dataclasses import dataclass, replace

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.additive import Additive
from bayeskrig._kernels.adjoint import Adjoint, differences
from bayeskrig._kernels.algebra import Mapped
from bayeskrig._kernels.covariance import Covariance, Gradient
from bayeskrig._kernels.kernel import (
    Kernel,
    Leaf,
    ParameterNames,
    ParametricCovariance,
    Values,
    parameter,
)
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.stationary import Matern, check_has_axes, check_plain
from bayeskrig._numerics import shifted_log
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector

_STEP = 1e-4
# Beyond the data a range shrinks to no less than this share, or extrapolation would run wild.
_NEAR = 0.5


@dataclass(frozen=True, repr=False)
class Stretched(Leaf):
    """A kernel that sees each input through a logarithm, whose origin is unknown.

    It suits a response that changes faster at one end of an input, as a power law does.

    Parameters
    ----------
    kernel
        A stationary kernel, or `Additive`.
    stretch
        For each input, the logarithm of how many times shorter the range is at the lowest value in
        the data than at the highest. At 0 the input stays as it is.

    Examples
    --------
    >>> Stretched(Matern(2.5))
    Stretched(Matern(nu=2.5))
    """

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    stretch: Vector = parameter(kinds.STRETCH, vector=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.kernel, Additive):
            check_plain(self, self.kernel)

    @property
    def _has_unknown_form(self) -> bool:
        return self.kernel._has_unknown_form

    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        check_has_axes(self, inputs)
        inner, name = self.kernel._build(inputs, names), names("stretch")

        def bind(values: Values) -> Covariance:
            return _OnStretchedAxes(inner.bind(values), values[name], name, inputs.spans)

        return replace(inner, bind=bind, slots={**inner.slots, **self._sized(inputs, names, {})})


class _OnStretchedAxes(Mapped):
    """Points are counted from the middle of the data. `name` is that of the `stretches`."""

    def __init__(self, inner: Covariance, stretches: Array, name: str, spans: Array):
        self._stretches, self._name = stretches, name
        super().__init__(inner, lambda points: _stretched(points, stretches, spans), spans)

    def diagonal(self, points: Array) -> Array:
        return self.inner.diagonal(points)

    def gradient(self, adjoint: Adjoint) -> Gradient:
        mapped = adjoint.mapped(self.function, self.function, self.spans)
        gradient, name = self.inner.gradient(mapped), self._name
        if not adjoint.wants(name):
            return gradient
        if not adjoint.is_symmetric:

            def contracted(values: Values) -> float:
                return adjoint.dot(_OnStretchedAxes(self.inner, values[name], name, self.spans))

            return gradient | differences(contracted, {name: self._stretches}, [name])
        ahead, behind = (
            _stretched(adjoint.a, self._stretches + side * _STEP, self.spans) for side in (1, -1)
        )
        moves = (ahead - behind) / (2 * _STEP)
        return gradient | {name: np.vecdot(self.inner.point_gradient(mapped), moves)}


def _stretched(points: Array, stretches: Array, spans: Array) -> Array:
    spans = spans[:, None]
    return spans * shifted_log.forward(points / spans, stretches[:, None], _NEAR)
