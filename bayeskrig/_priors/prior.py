"""Priors as plain, printable data."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# Priors from the kriging literature.
JOINT = "JointlyRobust", "Reference"
PENALISED = "PenalisedComplexity"

Argument: TypeAlias = "float | Prior | tuple[Argument, ...]"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    r"""A prior for a parameter: any continuous PyMC distribution, given by its name.

    The prior is in the units of your data, or on the transformed scale if the model has a
    transform. A prior that reaches beyond a parameter's valid values is truncated to them. The name
    and the arguments are checked when the model is fitted.

    Parameters
    ----------
    distribution : str
        PyMC's name for the distribution, such as ``"Gamma"``, or one of the names under Notes.
    times_variance : bool, default False
        Whether to multiply the covariance of a ``"Normal"`` or ``"MvNormal"`` prior on the trend's
        coefficients by the variance σ². That gives the conjugate prior.
    **arguments : float, array_like or Prior
        PyMC's arguments for the distribution. An array has an entry for each input or coefficient.
        Where PyMC takes a distribution, as ``"Truncated"`` and ``"Mixture"`` do, give a `Prior`.

    See Also
    --------
    Choice : A prior on a few separate values.

    Notes
    -----
    These names are known besides PyMC's. The manual's page on models defines the first three.

    - ``"JointlyRobust"``, with `a` and `b`, is one prior for all the ranges and the nugget ratio.
    - ``"Reference"`` is another such prior, and has no arguments.
    - ``"PenalisedComplexity"`` takes `below` and `probability` for a range, or `sd_above` and
      `probability` for the variance.
    - ``"MvLogNormal"`` takes `mu` and `cov`, which describe the logarithms.
    - ``"Frechet"`` takes the shape `alpha` and the scale `beta`.

    Angles are in degrees. So on an azimuth, a dip or a roll, ``"VonMises"`` takes `mu` in degrees.
    Within 180° of `mu`, its density is in proportion to

    .. math:: \exp(\kappa \cos(\text{angle} - \mu)).

    Examples
    --------
    Say that the range is probably between 1 and 4.

    >>> import bayeskrig as bk
    >>> prior = bk.Prior("LogNormal", mu=0.7, sigma=0.35)
    >>> model = bk.Kriging(bk.Matern(1.5, range=prior, isotropic=True))
    >>> fit = model.fit(bk.datasets.topo(), "z", rng=0)
    >>> print(fit.summary().loc["range", ["lower", "upper"]].to_numpy().round(1))  # may vary
    [1.5 3.5]
    """

    distribution: str
    times_variance: bool
    _arguments: tuple[tuple[str, Argument], ...]

    def __init__(self, distribution: str, *, times_variance: bool = False, **arguments: object):
        if not isinstance(distribution, str):
            raise TypeError(
                'Prior takes the name of a PyMC distribution, as in Prior("Gamma", alpha=2, '
                f"beta=1); got {distribution!r}."
            )
        # PyMC takes None for an argument that is left out, such as a bound.
        given = {name: value for name, value in arguments.items() if value is not None}
        frozen = tuple((name, _freeze(name, value)) for name, value in sorted(given.items()))
        vars(self).update(
            distribution=distribution, times_variance=bool(times_variance), _arguments=frozen
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """The distribution's arguments, as a dict by name. Arrays are given as tuples."""
        return dict(self._arguments)

    def __repr__(self) -> str:
        parts = [f"{name}={show(value)}" for name, value in self._arguments]
        if self.times_variance:
            parts.append("times_variance=True")
        return f"Prior({', '.join([repr(self.distribution), *parts])})"


@dataclass(frozen=True, init=False, repr=False)
class Choice:
    """A discrete prior, under which a parameter takes one of a few values.

    If every unknown covariance parameter is a `Choice`, `Kriging.fit` computes the posterior of
    each combination exactly, and needs no sampler.

    Parameters
    ----------
    values : array_like
        The possible values, which must be distinct numbers.
    weights : array_like, optional
        A positive weight for each value. They are scaled to add up to 1, and are equal by default.

    See Also
    --------
    Prior : A continuous prior.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.Choice([0.5, 1.5, 2.5], weights=[2, 1, 1]).weights
    (0.5, 0.25, 0.25)
    >>> kernel = bk.Matern(bk.Choice([0.5, 1.5]), range=bk.Choice([1, 2, 4]), isotropic=True)
    >>> bk.Kriging(kernel, nugget=0).fit(bk.datasets.topo(), "z", rng=0).sampler
    'exact'
    """

    values: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None):
        points = _freeze("values", values)
        if not _is_flat(points) or len(set(points)) < len(points):
            raise ValueError(f"Choice needs a list of distinct numbers; got values={values!r}.")
        masses = (1.0,) * len(points) if weights is None else _freeze("weights", weights)
        if not (_is_flat(masses) and len(masses) == len(points)) or not all(
            0 < mass < math.inf for mass in masses
        ):
            raise ValueError(
                f"Choice needs a positive weight for each of its {len(points)} values; "
                f"got weights={weights!r}."
            )
        total = math.fsum(masses)
        if abs(total - 1) > 1e-12:
            masses = tuple(mass / total for mass in masses)
        vars(self).update(values=points, weights=masses)

    def __repr__(self) -> str:
        weights = "" if len(set(self.weights)) == 1 else f", weights={show(self.weights)}"
        return f"Choice({show(self.values)}{weights})"


# What a parameter may be given as. None asks for the default prior.
Scalar: TypeAlias = float | Prior | Choice | None
Vector: TypeAlias = Any  # A Scalar for all entries, or a list or dict with one for each.


@dataclass(frozen=True)
class Support:
    """The valid values of a parameter: above `low`, or at it if `closed`, and up to `high`.

    With `infinite`, so is infinity itself. With `degrees`, the parameter is an angle.
    """

    low: float = -math.inf
    high: float = math.inf
    closed: bool = False
    infinite: bool = False
    degrees: bool = False

    def holds(self, value: Any) -> Any:
        above = value >= self.low if self.closed else value > self.low
        return above & (value <= self.high) & np.isfinite(value) | self.infinite & (value == np.inf)

    def __str__(self) -> str:
        if self.low == -math.inf:
            return "finite"
        lower = f"{self.low:g} or more" if self.closed else f"above {self.low:g}"
        text = lower if self.high == math.inf else f"{lower} and at most {self.high:g}"
        return f"{text}, or math.inf" if self.infinite else text


@dataclass(frozen=True)
class ByName:
    """A frozen dict from input, trend term or output to its setting."""

    items: tuple[tuple[str, Scalar], ...]

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name!r}: {show(value)}" for name, value in self.items) + "}"


def show(value: object) -> str:
    """A setting as it would be typed, with numbers cut to six digits."""
    if isinstance(value, tuple):
        shown = [show(one) for one in value]
        return f"[{', '.join(shown if len(shown) <= 12 else [*shown[:3], '...', shown[-1]])}]"
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _freeze(name: str, value: Any) -> Any:
    if isinstance(value, Prior):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_freeze(name, one) for one in value)
    if isinstance(value, Real) and not math.isnan(value):
        return float(value)
    raise TypeError(f"{name} must be a number or an array of numbers; got {value!r}.")


def _is_flat(values: object) -> bool:
    return isinstance(values, tuple) and {type(value) for value in values} == {float}
