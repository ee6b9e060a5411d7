"""A candidate model: a plain one, with some features that each change one aspect of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeAlias

from bayeskrig._io.terms import quoted
from bayeskrig._kernels.additive import Additive, Anova
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.maps import Geographic
from bayeskrig._kernels.stationary import Exponential, Matern
from bayeskrig._kernels.stretched import Stretched
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._model.preparation import SECOND_NU, completed
from bayeskrig._model.problem import Problem, bind
from bayeskrig._observations.data import Data
from bayeskrig._priors.prior import Vector

# The first five are settings of `Kriging`. The rest shape its kernel.
Aspect: TypeAlias = Literal[
    "family",
    "transform",
    "trend",
    "nugget",
    "variance",
    "range",
    "stretch",
    "form",
    "azimuth",
    "scales",
    "apart",
]
_SETTINGS = "family", "transform", "trend", "nugget", "variance"


@dataclass(frozen=True)
class Feature:
    """A `setting` for one `aspect`. `name` labels a member, and `phrase` goes into the finding.

    `cost` is the logarithm of the prior odds against it.
    """

    aspect: Aspect
    setting: Vector
    name: str
    phrase: str
    cost: float = 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """The `plain` model has the settings that were given, and the `layout` decides its kernel.

    If the values themselves have decided a setting of the plain model, `basis` names it.
    """

    plain: Kriging
    layout: Layout
    features: Mapping[Aspect, Feature] = field(default_factory=dict)
    basis: str = ""

    def having(self, feature: Feature) -> Self:
        return replace(self, features={**self.features, feature.aspect: feature})

    @property
    def name(self) -> str:
        return " + ".join(feature.name for feature in self.features.values()) or "plain"

    @property
    def key(self) -> frozenset[Feature]:
        return frozenset(self.features.values())

    @property
    def cost(self) -> float:
        return sum(feature.cost for feature in self.features.values())

    @property
    def model(self) -> Kriging:
        settings = {k: one.setting for k, one in self.features.items() if k in _SETTINGS}
        kernel = self._map_kernel() if self.layout.axes else self._simulator_kernel()
        return replace(self.plain, kernel=kernel, **settings)  # type: ignore[misc]

    def problem(self, data: Data) -> Problem:
        model = completed(self.model, data)
        problem = bind(model, data)
        if problem.solver.is_exact:
            return problem
        # The warning that this solver was chosen would name a setting that `Auto` lacks.
        return bind(replace(model, solver="vecchia"), data)

    def setting(self, aspect: Aspect) -> Vector:
        return self.features[aspect].setting if aspect in self.features else None

    def _simulator_kernel(self) -> Kernel:
        kernel: Kernel = Matern(range=self.setting("range"))
        layout = self.layout
        if (form := self.setting("form")) == "product":
            kernel = Matern(product=True)
        elif form == "anova":
            kernel = Anova()
        elif form is not None:
            terms = [list(map(layout.term, group)) for group in form]
            kernel = Additive(groups=terms if layout.logs else form)
        kernel = Stretched(kernel) if self.setting("stretch") else kernel
        return kernel.on(*map(layout.term, layout.others)) if layout.logs else kernel

    def _map_kernel(self) -> Kernel:
        azimuth, layout = self.setting("azimuth"), self.layout
        kernel: Kernel = Matern(range=self.setting("range"), isotropic=not azimuth, azimuth=azimuth)
        if self.setting("scales"):
            kernel += Exponential(isotropic=True)
        if layout.is_in_degrees:
            kernel = Geographic(kernel, *layout.axes)
        elif layout.axes != self.plain.inputs:
            kernel = kernel.on(*map(quoted, layout.axes))
        if not layout.others:
            return kernel
        apart = Matern(SECOND_NU).on(*map(layout.term, layout.others))
        if self.setting("apart") == "added":
            return kernel + apart
        return kernel * apart + apart if self.setting("apart") == "both" else kernel * apart
