"""A setting for a parameter that changes over the domain."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

from bayeskrig._base.messages import check_names
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector, show
from bayeskrig._priors.slots import Kind, Slot


@dataclass(frozen=True, repr=False)
class Varying:
    r"""A nugget, a variance or a range that changes over the domain.

    Give it as the `nugget`, `nugget_ratio` or `variance` of a `Kriging`, or as the `range` of a
    `Matern`, `Exponential` or `Gaussian` kernel. Under the default prior, the parameter stays
    nearly constant unless the data show otherwise.

    Parameters
    ----------
    terms : list of str, optional
        What the parameter depends on, written as in a trend: ``["elev", "sqrt(dist)", "soil"]``.
        The columns need not be inputs. By default the parameter is a smooth function of the numeric
        inputs, which returns to a usual value far from the data.
    typical : float, Prior, Choice, list or dict, optional
        The parameter's geometric mean over the rows. By default it has the prior that the parameter
        would have if it were constant. Only a range takes a list or a dict.
    coefficients : float, Prior, Choice, list or dict, optional
        The change in the parameter's logarithm for one unit of each term.

    Notes
    -----
    With :math:`t_j` as the terms, :math:`\bar t_j` as their means over the rows and :math:`c_j` as
    the coefficients, the parameter θ at a point x is given by

    .. math:: \log \theta(x) = \log(\text{typical}) + \sum_j c_j \, (t_j(x) - \bar t_j).

    A fit reports the typical value under the parameter's own name, and the coefficients as
    ``nugget_change``, ``variance_change`` or ``range_change``.

    The default prior of the coefficients is a multivariate Student's law about 0, with 8 degrees of
    freedom. Its scale lets all the terms together change the logarithm by about 0.6 over the rows.

    A range that varies gives the kernel of Paciorek and Schervish, in which all the ranges change
    by the same factor.

    Examples
    --------
    The scatter of these data grows with x, and so does the fitted noise.

    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> x = np.linspace(0, 3, 60)
    >>> y = np.sin(2 * x) + np.random.default_rng(0).normal(0, 0.02 * np.exp(x))
    >>> fit = bk.Kriging(bk.Matern(2.5), nugget=bk.Varying(["x"])).plug_in({"x": x}, y)
    >>> print(fit.predict({"x": [0.5, 2.5]}).std().round(2))  # may vary
    [0.02 0.22]
    """

    terms: Sequence[str] | None = None
    _: KW_ONLY
    typical: Vector = None
    coefficients: Vector = None

    def __post_init__(self) -> None:
        if self.terms is not None:
            vars(self)["terms"] = check_names("The terms of Varying", self.terms)
        checked = kinds.CHANGE.check("coefficients", self.coefficients, vector=True)
        vars(self)["coefficients"] = checked

    def __repr__(self) -> str:
        given = [] if self.terms is None else [repr(list(self.terms))]
        for name in "typical", "coefficients":
            if (value := getattr(self, name)) is not None:
                given.append(f"{name}={show(value)}")
        return f"Varying({', '.join(given)})"

    def _checked(self, name: str, kind: Kind, *, vector: bool) -> Self:
        """As the setting of the parameter `name`."""
        return replace(self, typical=kind.check(name, self.typical, vector=vector))

    @property
    def _slot(self) -> Slot:
        """That of the coefficients, as far as it is known without data."""
        return Slot(kinds.CHANGE, self.coefficients)


def typical(setting: Vector) -> Vector:
    """The setting of a parameter's typical value, whether or not it varies."""
    return setting.typical if isinstance(setting, Varying) else setting


def change_of(name: str) -> str:
    """The name of the coefficients by which a parameter varies."""
    return f"{name}_change"
