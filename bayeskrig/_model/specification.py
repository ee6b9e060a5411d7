"""A kriging model's settings, checked and frozen. `Kriging` documents them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, Self

from bayeskrig._base.messages import check_count, check_names, check_option, unknown
from bayeskrig._kernels import cross_correlation
from bayeskrig._kernels.composite import check_outermost
from bayeskrig._kernels.joint import Joint, joint_part
from bayeskrig._kernels.kernel import Kernel, check_kernel
from bayeskrig._kernels.multi_fidelity import MultiFidelity
from bayeskrig._kernels.stationary import Matern
from bayeskrig._model.trend import DEGREES, TrendSetting
from bayeskrig._observations.families import Family, family_of
from bayeskrig._observations.noise import Noise, NoiseScale
from bayeskrig._observations.transforms import Transform
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import ByName, Prior, Vector
from bayeskrig._priors.slots import Axis, Kind, per_entry
from bayeskrig._priors.varying import Varying, typical
from bayeskrig._solvers.setups import solver_names

BY_OUTPUT = "variance", "nugget", "nugget_ratio"


@dataclass(frozen=True, repr=False)
class Savable:
    """The description of a model, which a file keeps as its class's name and its fields."""


@dataclass(frozen=True, repr=False)
class Specification(Savable):
    kernel: Kernel = Matern()  # noqa: RUF009  Kernels are immutable.
    _: KW_ONLY
    inputs: Sequence[str] | None = None
    trend: TrendSetting = "constant"
    coefficients: Vector = None
    variance: Vector = None
    nugget: Vector = None
    nugget_ratio: Vector = None
    transform: Literal["log", "sqrt", "boxcox", "shiftedlog", "logit"] | Transform | None = None
    nugget_correlation: cross_correlation.Setting = None
    solver: Literal["auto", "dense", "vecchia"] = "auto"
    neighbours: int = 20
    family: str | Family = "gaussian"

    def __post_init__(self) -> None:
        check_kernel("kernel", self.kernel)
        check_outermost(self.kernel)
        vars(self)["family"] = family = family_of(self.family)
        family._transform(self.transform)
        check_option("solver", self.solver, solver_names())
        check_count("neighbours", self.neighbours)
        if self.nugget is not None and self.nugget_ratio is not None:
            raise ValueError("Give nugget (a variance) or nugget_ratio (its share), not both.")
        if self.nugget_correlation is not None and not self._joint:
            raise ValueError("nugget_correlation belongs to cokriging, with a Coregional kernel.")
        if isinstance(self.trend, str) and self.trend not in DEGREES:
            raise ValueError(
                f"{unknown('trend', self.trend, DEGREES)} Terms go in a list: [{self.trend!r}]."
            )
        checked = {
            name: _checked(name, kind, getattr(self, name))
            for name, kind in kinds.OF_THE_MODEL.items()
        }
        checked["nugget_correlation"] = cross_correlation.check(
            "nugget_correlation", self.nugget_correlation
        )
        if not isinstance(self.trend, str):
            checked["trend"] = check_names("trend", self.trend, least=0)
        if self.inputs is not None:
            checked["inputs"] = check_names("inputs", self.inputs)
        if self.trend == "zero" and self.coefficients is not None:
            raise ValueError('trend="zero" has no coefficients. Use "constant" for a known mean.')
        vars(self).update(checked, neighbours=int(self.neighbours))
        noise = self._noise
        if self._varying and self._joint:
            raise ValueError("Varying does not go with cokriging. Fit each output by itself.")
        if "nugget" in self._varying and noise.interpolates:
            raise ValueError("A nugget of 0 cannot vary. Leave typical out of Varying.")
        if "nugget" in self._varying and isinstance(noise, NoiseScale):
            raise ValueError(
                "Student noise has one scale, which cannot vary. Give the family or Varying, or "
                "average over the two with an Ensemble."
            )

    @property
    def _joint(self) -> Joint | None:
        """The part of the kernel that ties several outputs together, if there is one."""
        return joint_part(self.kernel)

    @property
    def _has_fidelities(self) -> bool:
        """Whether the outputs are levels of one simulator."""
        return isinstance(self.kernel, MultiFidelity)

    @property
    def _varying(self) -> dict[str, Varying]:
        """The parameters that change over the domain. The nugget may be given in either form."""
        nugget = self.nugget if self.nugget_ratio is None else self.nugget_ratio
        own = {"variance": self.variance, "nugget": nugget}
        found = {name: setting for name, setting in own.items() if isinstance(setting, Varying)}
        return found | self.kernel._all_varying()

    @property
    def _variance(self) -> Vector:
        return typical(self.variance)

    @property
    def _nuggets(self) -> tuple[Vector, Vector]:
        """The settings of the typical nugget and of its ratio, with the family's defaults."""
        nugget, ratio = self._family._nuggets(self.nugget, self.nugget_ratio)
        return typical(nugget), typical(ratio)

    @property
    def _family(self) -> Family:
        assert isinstance(self.family, Family)
        return self.family

    @property
    def _transform(self) -> Transform:
        """The transform, or the family's link."""
        return self._family._transform(self.transform)

    @property
    def _noise(self) -> Noise:
        return self._family._noise(*self._nuggets)

    @property
    def _averaged_forms(self) -> list[str]:
        """Simulators often have the product form; a map, whose axes are arbitrary, should not."""
        return self.kernel._unknown_forms if self._noise.interpolates else []

    @property
    def _scales_with_variance(self) -> bool:
        prior = self.coefficients
        is_normal = isinstance(prior, Prior) and prior.distribution in ("Normal", "MvNormal")
        scales = self._noise.scales_with_variance and self._family._is_gaussian
        return scales and not (is_normal and not prior.times_variance)

    def _of_all(self, outputs: Sequence[str]) -> Self:
        """For cokriging: a dict that sets every output's nugget to 0 is the list that does."""
        for name in "nugget", "nugget_ratio":
            setting = getattr(self, name)
            if isinstance(setting, ByName) and dict(setting.items) == dict.fromkeys(outputs, 0):
                return replace(self, **{name: [0] * len(outputs)})  # type: ignore[arg-type]
        return self

    def _of_one(self, output: str, outputs: Sequence[str]) -> Self:
        """The model of one among independent outputs."""
        own = {
            name: per_entry(name, setting, Axis("output", outputs))[outputs.index(output)]
            for name in BY_OUTPUT
            if isinstance(setting := getattr(self, name), tuple | ByName)
        }
        return replace(self, **own) if own else self  # type: ignore[arg-type]


def _checked(name: str, kind: Kind, setting: Vector) -> Vector:
    if isinstance(setting, Varying) and name in BY_OUTPUT:
        return setting._checked(name, kind, vector=False)
    return kind.check(name, setting, vector=True)
