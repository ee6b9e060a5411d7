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
    r"""A kernel that sees each input through a logarithm, whose origin is unknown.

    It suits a response that changes faster at one end of an input, as a power law does.

    Parameters
    ----------
    kernel : kernel, default Matern()
        A stationary kernel with a sill, whose range does not vary, or an `Additive`.
    stretch : float, Prior, Choice, list or dict, optional
        For each input, the logarithm of how many times shorter the range is at the lowest value in
        the data than at the highest. At 0 the input stays as it is. A negative stretch makes the
        range shorter at the highest value. The default prior is a multivariate Student's law about
        0, with 6 degrees of freedom and a scale of 1.

    Notes
    -----
    Let m be the middle of an input's values in the data, and s their span. In place of the input
    x, `kernel` sees

    .. math::

        \frac{s}{c} \log\left(1 + c \, \frac{x - m}{s}\right), \qquad
        c = 2 \tanh(\mathrm{stretch} / 2).

    Outside the data this map continues as a straight line after some distance, so it is defined
    for every x.

    Examples
    --------
    This response oscillates faster at low x, so the stretch is positive.

    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> x = np.linspace(1, 20, 12)
    >>> fit = bk.Kriging(bk.Stretched(bk.Matern(2.5)), nugget=0).plug_in(x, np.sin(3 * np.log(x)))
    >>> print(fit.parameters["stretch"].round(1))  # may vary
    [4.5]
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
