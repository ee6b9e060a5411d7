"""The kernel that asks for a curve or a field as the response."""

from dataclasses import dataclass

from bayeskrig._base.messages import check_count
from bayeskrig._kernels.kernel import Kernel, ParameterNames, ParametricCovariance
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._kernels.stationary import Matern


@dataclass(frozen=True, repr=False)
class Functional(Kernel):
    """The kernel for a response that is a curve or a field, with a column for each time or cell.

    The fit is `Curves`. Its cost hardly depends on the number of columns. Its errors are joint
    over the columns, so the intervals of a sum or of a peak are right too. It needs six runs or
    more, and it must be the outermost kernel.

    Parameters
    ----------
    kernel : Kernel, default Matern()
        The correlation between runs. Each component of the curves has its own parameters.
    components : int, optional
        The size of the reduced basis. By default the basis grows until what it leaves out is
        noise, or has 2% of the squared error on left-out runs. It stops at 8 components.

    See Also
    --------
    Curves : The fit, and what it can do.
    Coregional : Cokriging, for a few outputs that need not be known at the same points.

    Notes
    -----
    The basis spans the leading principal components of the runs. Its coefficients are the values
    at a few *anchors*: the columns from which the others follow best. Each anchor gets an ordinary
    fit. What the basis leaves out is kriged too, with one kernel for all of it. Left-out runs give
    the correlations between all these errors, and the size of those outside the basis.

    Examples
    --------
    >>> import bayeskrig as bk, numpy as np
    >>> rate, time = np.linspace(1, 3, 12), np.linspace(0, 2, 200)
    >>> model = bk.Kriging(bk.Functional(), nugget=0)
    >>> fits = model.fit(rate, np.exp(-np.outer(rate, time)), rng=0)
    >>> fits.predict_curves([2.0])["mean"].shape
    (1, 200)
    """

    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    components: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components is not None:
            vars(self)["components"] = check_count("components", self.components)

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        raise ValueError(
            "Functional must be the outermost kernel of a Kriging, as in "
            "Kriging(Functional(a * b)), and goes with fit() or plug_in() only. To average over "
            "models of a curve, use Auto(outputs=Functional())."
        )
