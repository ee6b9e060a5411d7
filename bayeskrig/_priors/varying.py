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
    """A nugget, a variance or a range that changes over the domain.

    Its logarithm is that of a typical value, plus a sum of terms with unknown coefficients. The
    terms average 0 over the rows. The default prior of the coefficients peaks at 0 and has heavy
    tails, so the parameter stays nearly constant unless the data show otherwise.

    Parameters
    ----------
    terms
        Written as in a trend, such as `["elev", "sqrt(dist)", "soil"]`. They need not be inputs.
        By default the parameter is a smooth function of the numeric inputs.
    typical
        The parameter's geometric mean over the rows: a number, a prior, or None for its default.
    coefficients
        The change in the logarithm for each unit of each term: numbers, a prior, or None.

    Notes
    -----
    A fit reports the coefficients as `nugget_change`, `variance_change` or `range_change`. A range
    that varies gives the kernel of Paciorek and Schervish, and all its ranges change alike.

    Examples
    --------
    >>> Varying(["elev"])
    Varying(['elev'])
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
