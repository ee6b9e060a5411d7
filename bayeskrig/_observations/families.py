"""The law of an observation, given the field at its site."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig import _observations
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import unknown
from bayeskrig._base.modules import import_modules
from bayeskrig._observations.data import Data, Size
from bayeskrig._observations.likelihoods import CensoredLikelihood, RowLikelihood
from bayeskrig._observations.noise import Noise, noise_of
from bayeskrig._observations.transformed import TransformedResponse
from bayeskrig._observations.transforms import Transform, transform_of
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Vector, show
from bayeskrig._priors.slots import Kind, Slot

# A family's parameters by name, with the `nugget`, and each row's exposure or trials as `size`.
Given: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True, repr=False)
class Family:
    """Declare each parameter with `parameter`, and it takes a number, a prior or None."""

    _name: ClassVar[str]
    # How the report says that y depends on the field.
    _title: ClassVar[str]
    # Whether y is the Gaussian value itself, unless it is censored.
    _is_gaussian: ClassVar[bool] = False
    _is_discrete: ClassVar[bool] = False
    # From the mean of y to the latent value, unless y is that value plus noise.
    _link: ClassVar[Transform | None] = None
    # What the field is, in the units of y.
    _mean_name: ClassVar[str] = "field"
    _variance_kind: ClassVar[Kind] = kinds.VARIANCE
    # Those that users can name, which are also all that a saved file can ask for.
    _CLASSES: ClassVar[list[type["Family"]]] = []

    def __init_subclass__(cls) -> None:
        if "_name" in vars(cls):
            cls._CLASSES.append(cls)

    def __post_init__(self) -> None:
        for name, slot in self._slots().items():
            vars(self)[name] = slot.kind.check(name, slot.setting)

    def __repr__(self) -> str:
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        shown = [f"{name}={show(value)}" for name, value in given.items() if value is not None]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def _size(self) -> Size:
        """The exposure or the trials."""
        return None

    def _slots(self) -> dict[str, Slot]:
        declared = [one for one in fields(self) if "slot" in one.metadata]
        return {
            one.name: Slot(one.metadata["slot"].kind, getattr(self, one.name)) for one in declared
        }

    def _labels(self, taken: Collection[str]) -> dict[str, str]:
        """Each parameter's name in a model. A kernel may have a power too."""
        return {name: f"{self._name}_{name}" if name in taken else name for name in self._slots()}

    def _nuggets(self, nugget: Vector, nugget_ratio: Vector) -> tuple[Vector, Vector]:
        """The model's two settings, with the family's own default if it has one."""
        return nugget, nugget_ratio

    def _noise(self, nugget: Vector, nugget_ratio: Vector) -> Noise:
        """For the settings that `_nuggets` returns."""
        return noise_of(nugget, nugget_ratio)

    def _transform(self, setting: str | Transform | None) -> Transform:
        """From the units of y to the scale of the field."""
        return transform_of(setting)

    def _response(self, transform: Transform, data: Data) -> TransformedResponse:
        """It refuses values that the family cannot take."""
        return transform._response(data)

    def _placeholder(self, transform: Transform, count: int) -> Array:
        """Valid values of y, for a model that has no response yet."""
        low, high = transform._bounds
        if self._link:
            return np.arange(count) % 2.0 if self._is_discrete else np.ones(count)
        return np.full(count, 1.0 if high == np.inf else (low + high) / 2)

    def _atoms(self, y: Array) -> int:
        """How many of these values have a probability, rather than a density."""
        if self._is_discrete:
            return y.size
        return int(np.sum(y == 0)) if self._link else 0

    def _check_sizes(self, sizes: Array, index: pd.Index) -> None:
        return

    def _open_sides(self, data: Data) -> Array:
        """-1 for a row that no latent value is too low for, 1 if none is too high, and else 0."""
        return data.censoring

    def _one_sided(self, side: int) -> str:
        """What rows with that open side are, as in "all the rows are ..."."""
        return "left-censored" if side < 0 else "right-censored"

    def _likelihood(self, data: Data, transformed: Array, given: Given) -> RowLikelihood:
        """Of the rows in `data`, whose values on the field's scale are `transformed`."""
        raise NotImplementedError

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        """Observations at these latent values. Without a link they are still transformed."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Gaussian(Family):
    r"""Normal noise, whose variance is the nugget. This is the default family.

    It goes with any transform, and with censored rows.

    See Also
    --------
    Student : Noise with heavy tails, for data with a few wild values.

    Notes
    -----
    With g as the model's transform, if it has one, and τ² as the nugget,

    .. math::

        g(y) = \text{trend} + \text{field} + \varepsilon, \qquad \varepsilon \sim N(0, \tau^2).

    The family has no parameter of its own. By default log(nugget/variance) has a normal prior,
    with a mean of -5 and an sd of 4.

    Examples
    --------
    Estimate the sd of the noise in surveyed heights.

    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Matern(1.5), family=bk.families.Gaussian())
    >>> fit = model.plug_in(bk.datasets.topo(), "z")
    >>> print(f"{fit.parameters['nugget'] ** 0.5:.0f} feet")
    8 feet
    """

    _name, _title = "gaussian", "Gaussian"
    _is_gaussian = True

    def _likelihood(self, data: Data, transformed: Array, given: Given) -> RowLikelihood:
        return CensoredLikelihood(transformed, data.censoring)

    def _draw(self, latent: Array, given: Given, rng: np.random.Generator) -> Array:
        return latent


GAUSSIAN = Gaussian()


def family_classes() -> list[type[Family]]:
    """Those in any file of this package, and those that the program has defined."""
    import_modules(_observations)
    return list(Family._CLASSES)


def family_of(setting: str | Family | None) -> Family:
    if setting is None:
        return GAUSSIAN
    if isinstance(setting, Family):
        return setting
    if isinstance(setting, type) and issubclass(setting, Family):
        raise TypeError(f"family takes {setting.__name__}(), with its brackets.")
    if not isinstance(setting, str):
        raise TypeError(
            f'family takes a name such as "poisson", or one of bayeskrig.families; got {setting!r}.'
        )
    for kind in family_classes():
        if _letters(setting) == _letters(kind._name):
            return kind()
    raise ValueError(unknown("family", setting, sorted(kind._name for kind in family_classes())))


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))
