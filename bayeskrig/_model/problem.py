"""A model bound to data: what is fixed, what integrates out, and what is left to find."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._messages import listing, plural
from bayeskrig._model import conjugate, solver_choice
from bayeskrig._model.data import Data
from bayeskrig._model.defaults import Scales, smoothness
from bayeskrig._model.named_priors import joint_prior
from bayeskrig._model.observations import Observations
from bayeskrig._model.parameters import Parameters
from bayeskrig._model.transforms import BoxCox, BoxCoxRoot, Straight
from bayeskrig._model.variances import Variances
from bayeskrig._priors import Axis, ByName, Choice, Prior, Slot
from bayeskrig._solvers import local
from bayeskrig._solvers.neighbours import Graph

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging


@dataclass(frozen=True)
class Method:
    """`restricted` integrates the trend out of the likelihood; `penalised` adds the log prior.

    An estimate ignores some priors, and keeps them only for the parameters in `bounded`.
    """

    name: str
    title: str
    restricted: bool
    penalised: bool
    bounded: frozenset[str] = frozenset()

    @property
    def is_posterior(self) -> bool:
        return self.restricted and self.penalised


_VARIANCES = "variance", "nugget", "nugget_ratio"
BAYES = Method("bayes", "Bayesian kriging", True, True)
PLUG_IN_METHODS = {
    method.name: method
    for method in (
        Method("reml", "restricted maximum likelihood", True, False),
        Method("ml", "maximum likelihood", False, False),
        Method("cv", "leave-one-out cross-validation", True, False),
        Method("map", "the posterior mode", True, True),
        Method("pml", "penalised maximum likelihood", False, True),
    )
}


class Problem(Observations):
    """`variance_prior` is None if σ² is in θ. The coefficients are in θ unless their prior is flat
    or is the `trend_prior`. `held` replaces the settings of some parameters.

    Vecchia's solver finds neighbours by the `metric`: by default, in shares of the inputs' spans.
    """

    def __init__(
        self,
        model: "Kriging",
        data: Data,
        method: Method = BAYES,
        held: Mapping[str, Any] | None = None,
        metric: Array | None = None,
    ):
        super().__init__(model, data)
        self.method, self._held = method, dict(held or {})
        self.warnings = list(self.data.warnings)
        self.metric = metric
        self.is_vecchia = solver_choice.wants_vecchia(self) or metric is not None
        self.is_large = self.is_vecchia and len(self.system) > solver_choice.LARGE
        if self.is_vecchia and model.solver == "auto":
            self.warnings.append(solver_choice.notice(self))
        self.warnings += solver_choice.crowding(self) if self.is_vecchia else []
        self.variances = Variances(self)
        self.scales, self.residual, spreads = self._least_squares()

        plan, outputs = self.variances.plan, self.data.outputs
        slots = dict(plan.slots)
        if model._averages_forms and len(data.inputs) > 1:
            slots["product"] = Slot("product", None)
        if isinstance(self.transform, BoxCox | BoxCoxRoot):
            slots["boxcox"] = Slot("boxcox", self.transform.power)
        slots |= self._trend_slots() | self._variance_slots(spreads / spreads[0])
        slots |= {name: replace(slots[name], setting=given) for name, given in self._held.items()}
        axes = {**plan.axes, "coefficients": Axis("term", self.terms)}
        axes |= dict.fromkeys(_VARIANCES if outputs else (), Axis("output", outputs))
        self.parameters = Parameters(slots, axes, self.scales)

        self.has_gradient = not (
            self.data.others or self.replicates or self.is_vecchia or self.has_unknown_power
        )
        self.folded = self.replicates and self.replicates.fold(self.response)
        self.least_sum_of_squares = self._check_information()
        self.joint_prior = joint_prior(self)

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools pickle fits, and the trend's closures are cheap to build again.
        return Problem, (self.model, self.data, self.method, self._held, self.metric)

    @property
    def df(self) -> float:
        """The Student processes' degrees of freedom; infinite if they are Gaussian."""
        if self.variance_prior and self.method == BAYES:
            return len(self.sites) - self.flat_terms + self.variance_prior.df
        return np.inf

    @property
    def cost(self) -> float:
        """The rough operation count of one likelihood."""
        n = len(self.system)
        return local.cost(*self.graph.members.shape) if self.graph else n**3 / 3 + 20 * n**2

    @property
    def cost_per_target(self) -> float:
        n = len(self.system)
        return local.cost(1, self.graph.width) if self.graph else n * (n + 30)

    @property
    def footprint(self) -> int:
        """The bytes of one factorisation."""
        return 8 * (self.graph.members.size if self.graph else len(self.system) ** 2)

    @cached_property
    def graph(self) -> Graph | None:
        if not self.is_vecchia:
            return None
        metric = np.diag(1 / self.space.inputs.spans) if self.metric is None else self.metric
        return Graph(self.system, metric, self.model.neighbours)

    def on(self, data: Data) -> "Problem":
        return Problem(self.model, data, self.method, self._held, self.metric)

    def bounding(self, names: frozenset[str]) -> "Problem":
        method = replace(self.method, bounded=names)
        return Problem(self.model, self.data, method, self._held, self.metric)

    def measured(self, metric: Array) -> "Problem":
        return Problem(self.model, self.data, self.method, self._held, metric)

    def thinned(self, count: int) -> "Problem":
        """With about `count` of the terms in Vecchia's likelihood."""
        assert self.graph
        other = object.__new__(Problem)
        vars(other).update(vars(self), graph=self.graph.thinned(count))
        return other

    def bend(self, theta: Array) -> Straight:
        """Box and Cox's, with a row for each row of θ."""
        place = self.parameters.places.get("boxcox") if isinstance(self.transform, BoxCox) else None
        return self.bend_at(theta[..., place] if place else None)

    def backward(self, z: Array, theta: Array) -> Array:
        """Gaussian values in the units of y."""
        return self.transform._backward(self.bend(theta).backward(z))

    def reported(self, theta: Array, sigma2: Any = None) -> dict[str, Array]:
        """The parameters as users read them. Only those with an axis keep a last dimension."""
        sigma2 = np.asarray(sigma2) if self.variance_prior else None
        found = self.variances.reported(self.parameters.split(theta), sigma2)
        return {k: v if k in self.parameters.axes else v[..., 0] for k, v in found.items()}

    def _least_squares(self) -> tuple[Scales, Array, Array]:
        """The scales of the default priors, the residuals, and each output's variance."""
        basis, values = self.sites.basis, self.sites.are_values
        lengths = np.where(basis.any(axis=1), np.linalg.norm(basis, axis=1), 1.0)
        coefficients = (
            np.linalg.lstsq(basis.T[values] / lengths, self.response[values])[0] / lengths
        )
        spreads = np.array(
            [
                float(
                    np.var(self.response[rows]) if self.terms else np.mean(self.response[rows] ** 2)
                )
                or float(self.known_noise[rows].mean())
                or 1.0
                for rows in self.output_rows.values()
            ]
        )
        by_term = np.repeat(spreads, len(self.space.trend.names))
        steps = np.diag(np.sqrt(0.1 * by_term * len(self.sites)) / lengths)
        magnitude = self.space.plan.magnitude
        scales = Scales(
            smoothness(interpolates=self.model._interpolates, has_slopes=self.data.has_slopes),
            *(spreads[0] / magnitude, magnitude, self.uncentred(coefficients)),
            np.linalg.solve(self.space.to_centred, steps),
        )
        return scales, self.response - coefficients @ basis, spreads

    def _trend_slots(self) -> dict[str, Slot]:
        setting = self.model.coefficients
        if self.space.plan.drift:
            self._check_intrinsic()
        is_bounded = "coefficients" in self.method.bounded
        if not (self.method.is_posterior or is_bounded or _has_numbers(setting)):
            setting = None  # Least squares estimates them, whatever their prior.
        self.trend_prior = conjugate.normal_prior(setting, len(self.terms))
        self.flat_terms = len(self.terms) if conjugate.is_flat(setting) else 0
        if self.flat_terms:
            blocks = np.split(self.sites.basis, len(self.output_rows))
            for (name, rows), basis in zip(self.output_rows.items(), blocks, strict=True):
                own = (basis[:, rows], f"the sites of {name!r}") if blocks[1:] else (basis,)
                self.space.trend.check_determined(*own)
        if isinstance(setting, float) and setting and len(self.terms) > 1:
            raise ValueError(f"coefficients needs a list, for the terms {listing(self.terms, 20)}.")
        if self.trend_prior:
            root = np.linalg.solve(self.space.to_centred.T, self.trend_prior.root.T).T
            self.prior_rows = np.c_[root, root @ self.centred(self.trend_prior.mean)]
            self.prior_log_det = 2 * np.log(self.trend_prior.root.diagonal()).sum()
        if self.trend_prior or conjugate.is_flat(setting):
            return {}
        return {"coefficients": Slot("coefficients", setting, Axis("term", self.terms))}

    def _check_intrinsic(self) -> None:
        why = f"{self.model.kernel!r} is intrinsic: it describes only differences between values"
        if not self.terms or not conjugate.is_flat(self.model.coefficients):
            raise ValueError(f"{why}, so it needs a trend whose coefficients are left unknown.")
        if not self.method.restricted:
            raise ValueError(f'{why}, so it has no plain likelihood. Use method="reml" or "map".')

    def _variance_slots(self, ratios: Array) -> dict[str, Slot]:
        model, setting, outputs = self.model, self.model.variance, self.data.outputs
        absolute = model.nugget is not None and not model._interpolates
        nugget = {"nugget": model.nugget} if absolute else {"nugget_ratio": model.nugget_ratio}
        if model._interpolates:
            nugget = {"nugget_ratio": 0.0}
        kept = _VARIANCES if self.method.penalised else self.method.bounded
        if "variance" not in kept and isinstance(setting, Prior):
            setting = None
        if "nugget" not in kept and isinstance(model.nugget, Prior):
            nugget, absolute = {"nugget_ratio": None}, False
        # σ² factors out only if every other variance is a multiple of it.
        in_own_units = self.trend_prior is not None and not self.trend_prior.times_variance
        factors_out = not (absolute or self.has_known_noise or in_own_units)
        has_closed_form = setting is None or (self.method.is_posterior and not outputs)
        self.variance_prior = (
            conjugate.variance_prior(setting) if factors_out and has_closed_form else None
        )
        axis = Axis("output", outputs) if outputs else None
        settings = nugget if self.variance_prior else {"variance": setting} | nugget
        slots = {name: Slot(name, given, axis, ratios) for name, given in settings.items()}
        if self.variance_prior and outputs:
            later = Axis("later_output", outputs[1:])
            slots["variance_ratio"] = Slot("variance_ratio", None, later, ratios[1:])
        return slots

    def _check_information(self) -> float:
        """Refuse data that cannot tell the variance. Returns a floor for the sum of squares."""
        data, n = self.data, len(self.sites)
        proper = self.method.penalised and self.model.variance is not None
        if proper or _has_numbers(self.model.variance):
            return 0.0
        if n <= max(self.flat_terms, 1):
            raise ValueError(
                f"{plural(n, 'row')} cannot tell the variance beside a trend of "
                f"{plural(len(self.terms), 'coefficient')}. Add rows, simplify the trend, or give "
                "variance a value."
            )
        is_level = not any(part.y.any() for part in data.others if part.along)
        for part in data.parts:
            if (
                is_level
                and not part.along
                and np.ptp(part.y) <= 4 * np.spacing(np.abs(part.y).max())
            ):
                raise ValueError(
                    f"{part.response!r} is constant (always {part.y[0]:g}), so there is no "
                    "variation to model, and Sobol indices would be undefined."
                )
        floor = 1e-20 * n * self.scales.variance
        if self.residual @ self.residual > floor * self.scales.magnitude or not self.flat_terms:
            return 0.0
        self.warnings.append(
            f"The trend alone reproduces {data.response!r} exactly. Intervals will have almost "
            "no width, and the ranges mean nothing."
        )
        return 1e4 * floor


def _has_numbers(setting: Any) -> bool:
    """Whether some entry is fixed, or is to be picked from a list."""
    if isinstance(setting, ByName):
        setting = tuple(dict(setting.items).values())
    if isinstance(setting, tuple):
        return any(map(_has_numbers, setting))
    return isinstance(setting, float | Choice)
