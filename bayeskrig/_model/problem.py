"""A model bound to data: what is fixed, what integrates out, and what is left to find."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._kernels.kernel import Values
from bayeskrig._model import latent_rows, marginalisation
from bayeskrig._model.centring import Centring, LeastSquares
from bayeskrig._model.conjugate import VariancePrior
from bayeskrig._model.data_covariance import BoundCovariance, DataCovariance
from bayeskrig._model.latent_rows import LatentRows
from bayeskrig._model.marginalisation import TrendPrior
from bayeskrig._model.methods import BAYES, Method
from bayeskrig._model.noise_pattern import noise_pattern
from bayeskrig._model.parameters import Parameters
from bayeskrig._model.space import Space
from bayeskrig._model.specification import BY_OUTPUT, Specification
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Given
from bayeskrig._observations.noise import Noise
from bayeskrig._observations.structures import Structure, structure_of
from bayeskrig._observations.transformed import ComponentTransform, TransformedResponse
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Choice, Prior, Vector
from bayeskrig._priors.slots import Axis, Slot
from bayeskrig._solvers.functionals import Points
from bayeskrig._solvers.replicates import Replicates, Rows
from bayeskrig._solvers.setups import SolverRequest, SolverSetup, set_up


@dataclass(frozen=True, eq=False)
class Overrides:
    """What a problem takes from elsewhere than its model and its data.

    `held` replaces the settings of some parameters, and `defaults` some default priors, as a saved
    fit recorded them. `metric` is the solver's, once it has been estimated.
    """

    held: Mapping[str, Vector] = field(default_factory=dict)
    defaults: Mapping[str, Prior | Choice] = field(default_factory=dict)
    metric: Array | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """The parts of a model that has met its data, in the order in which `bind` builds them.

    `sites` has a point for each observation, and `rows` folds replicates into one for the solver.
    `variance_prior` is None if σ² is in θ. `least_sum_of_squares` is a floor under the data's.
    `latent` is None if every row's Gaussian value was observed.
    """

    model: Specification
    method: Method
    overrides: Overrides
    space: Space
    sites: Points
    transformed: TransformedResponse
    rows: Rows
    solver: SolverSetup
    centring: Centring
    least_squares: LeastSquares
    trend_prior: TrendPrior
    covariance: DataCovariance
    variance_prior: VariancePrior | None
    parameters: Parameters
    least_sum_of_squares: float
    latent: LatentRows | None

    def __reduce__(self) -> tuple[Callable[[], "Problem"], tuple[()]]:
        # Process pools pickle fits, and the closures of kernels and trends are cheap to rebuild.
        return partial(bind, self.model, self.data, self.method, self.overrides), ()

    @property
    def structure(self) -> Structure:
        return self.space.structure

    @property
    def data(self) -> Data:
        return self.structure.data

    @property
    def noise(self) -> Noise:
        return self.covariance.noise

    @property
    def warnings(self) -> list[str]:
        found = [*self.data.warnings, *self.solver.warnings()]
        if self.latent:
            found += self.latent.warnings
        if self.least_sum_of_squares:
            found.append(
                f"The trend alone reproduces {self.data.response!r} exactly. Intervals will have "
                "almost no width, and the ranges mean nothing."
            )
        return found

    @property
    def residual_count(self) -> int:
        """The observations, less the coefficients that they must determine."""
        return len(self.sites) - self.trend_prior.flat_terms

    @property
    def integrated_terms(self) -> int:
        """How many coefficients the solver finds, as they are not in θ."""
        return 0 if "coefficients" in self.parameters.places else len(self.sites.basis)

    @property
    def df(self) -> float:
        """The Student processes' degrees of freedom; infinite if they are Gaussian."""
        if self.variance_prior and self.method == BAYES:
            return self.residual_count + self.variance_prior.df
        return np.inf

    def on(self, data: Data, method: Method | None = None) -> "Problem":
        """The same model on other data, whose default priors follow those data."""
        return bind(self.model, data, method or self.method, replace(self.overrides, defaults={}))

    def with_metric(self, metric: Array | None) -> "Problem":
        return bind(self.model, self.data, self.method, replace(self.overrides, metric=metric))

    def thinned(self, terms: int) -> "Problem":
        """With a rough likelihood of about so many terms, if the solver has one."""
        return replace(self, solver=self.solver.thinned(terms))

    def covariance_at(self, theta: Array) -> BoundCovariance:
        values = self.parameters.split(theta)
        return self.covariance.at(values, self.transformed.at(values).noise)

    def component_transform(self, theta: Array) -> ComponentTransform:
        """With a row for each row of θ."""
        return self.transformed.component_transform(self.parameters.split(theta))

    def require_observed(self, what: str) -> None:
        """Refuse something that needs every row's Gaussian value."""
        if self.latent:
            raise ValueError(
                f"{what} does not go with {latent_rows.kind_of(self.latent.family)}. The "
                "posterior of fit() allows for every parameter."
            )

    def given(self, values: Values, sizes: Array) -> Given:
        """What the family's law of y depends on, besides the latent values."""
        assert self.latent
        return self.latent.given({**values, **self.noise.reported(values)}, sizes)

    def backward(self, z: Array, theta: Array) -> Array:
        """Gaussian values in the units of y."""
        return self.transformed.backward(z, self.parameters.split(theta))

    def reported(self, theta: Array, sigma2: Array | float | None = None) -> dict[str, Array]:
        """The parameters as users read them. Only those with an axis keep a last dimension."""
        integrated = np.asarray(sigma2) if self.variance_prior else None
        found = self.covariance.reported(self.parameters.split(theta), integrated)
        return {k: v if k in self.parameters.axes else v[..., 0] for k, v in found.items()}

    def exact_matches(self, targets: Points) -> tuple[Indices, Indices]:
        """The targets at which the field was observed without noise, and the rows that did so."""
        none = np.zeros(0, int), np.zeros(0, int)
        if not self.noise.interpolates or targets.directions is not None:
            return none
        sites, noise = self.sites[: len(self.data)], self.transformed.typical.noise
        if not (near := np.isin(targets.coordinates[0], sites.coordinates[0])).any():
            return none
        is_exact = (noise[: len(sites)] == 0) & (self.data.censoring == 0)
        known = {key: row for row, key in enumerate(sites.tuples()) if is_exact[row]}
        rows = np.array([known.get(key, -1) for key in targets[near].tuples()])
        return np.flatnonzero(near)[rows >= 0], rows[rows >= 0]


def bind(
    model: Specification, data: Data, method: Method = BAYES, overrides: Overrides | None = None
) -> Problem:
    overrides = overrides or Overrides()
    noise = marginalisation.noise_for(model, method)
    space = _space(model, data, noise)
    structure, data = space.structure, space.structure.data
    sites = Points.joined([_encoded(space, part, noise) for part in data.parts])
    transformed = model._family._response(model._transform, data)
    latent_kind = latent_rows.checked_kind(model, method, structure)
    rows = Rows(sites[:]) if latent_kind else _rows(structure, sites, transformed.typical.noise)
    solver = _solver(model, space, rows, overrides.metric, latent_kind or structure.obstacle)

    centring = Centring.of(space, sites, transformed.typical.values)
    least_squares = LeastSquares.of(space, sites, transformed.typical, centring, noise)
    trend_prior = TrendPrior.of(model, method, space, sites, centring, is_latent=bool(latent_kind))
    # σ² factors out only if every other variance is a multiple of it.
    factors_out = (
        noise.scales_with_variance
        and trend_prior.scales_with_variance
        and not transformed.typical.noise.any()
        and not latent_kind
    )
    variance_prior, variance_slots = marginalisation.variance_slots(
        model, method, structure, noise, least_squares, factors_out=factors_out
    )

    slots = dict(space.kernel.slots)
    if len(data.inputs) > 1:
        slots |= dict.fromkeys(model._averaged_forms, Slot(kinds.PRODUCT, None))
    pattern = noise_pattern(model._varying.get("nugget"), space, sites)
    slots |= pattern.slots
    slots |= transformed.transform._slots() | trend_prior.slots | variance_slots
    latent = None
    if latent_kind:
        is_flat = trend_prior.flat_terms > 0 or trend_prior.is_searched
        latent = LatentRows.of(model._family, space, sites, taken=slots, is_flat=is_flat)
        slots |= latent.slots
    slots |= {name: replace(slots[name], setting=given) for name, given in overrides.held.items()}
    axes = {**space.kernel.axes, "coefficients": Axis("term", space.terms)}
    if structure.axis:
        axes |= dict.fromkeys(BY_OUTPUT, structure.axis)

    return Problem(
        model=model,
        method=method,
        overrides=overrides,
        space=space,
        sites=sites,
        transformed=transformed,
        rows=rows,
        solver=solver,
        centring=centring,
        least_squares=least_squares,
        trend_prior=trend_prior,
        covariance=DataCovariance(space.kernel, structure, noise, pattern),
        variance_prior=variance_prior,
        parameters=Parameters.of(slots, axes, least_squares.scales, overrides.defaults),
        least_sum_of_squares=marginalisation.least_sum_of_squares(
            model, method, space, trend_prior, least_squares
        ),
        latent=latent,
    )


def _space(model: Specification, data: Data, noise: Noise) -> Space:
    def over(rows: Data) -> Space:
        structure = structure_of(rows, noise, model._joint, model.nugget_correlation)
        return Space.of(structure, model)

    space = over(data)
    distinct = data.without_repeats(space.coordinates) if noise.interpolates else data
    return space if distinct is data else over(distinct)


def _encoded(space: Space, part: Data, noise: Noise) -> Points:
    samples = None if noise.interpolates else part.samples
    return space.encode(part.frame, part.along, part.response, samples)


def _rows(structure: Structure, sites: Points, known_noise: Array) -> Rows:
    replicates = None if structure.obstacle else Replicates.find(sites, known_noise)
    return replicates or Rows(sites[:])


def _solver(
    model: Specification, space: Space, rows: Rows, metric: Array | None, obstacle: str
) -> SolverSetup:
    if space.kernel.drift and not obstacle:
        obstacle = "intrinsic kernels"
    if space.inputs.levels and not obstacle:
        obstacle = "text inputs (a text term of the trend is fine)"
    spans = space.inputs.spans[: len(space.inputs.spans) - len(space.coordinates.varying)]
    return set_up(
        SolverRequest(model.solver, rows.sites, spans, model.neighbours, obstacle, metric)
    )
