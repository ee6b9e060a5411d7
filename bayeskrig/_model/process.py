"""A kriging model at one value of θ: a Student or Gaussian process in closed form."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._model.problem import Problem
from bayeskrig._observations.given_mean import MEAN_DRAW
from bayeskrig._observations.transformed import GaussianValues
from bayeskrig._solvers.functionals import Blocks, Functionals, Points
from bayeskrig._solvers.solution import Sensitivity, Solution
from bayeskrig._solvers.solver import FAINT, JITTER, Kriged, Solver, System

F = TypeVar("F", bound=Points | Blocks)

# Wide enough that rounding in a nearly singular likelihood does not drown the difference.
_STEP = 3e-4


class Process:
    """`sparing` uses as little jitter as the matrix and the data allow, as predictions should.

    `solver` has replicates folded into one row, and `rows` speaks of each observation. With latent
    values, `observed` says what stands for them.
    """

    solver: Solver
    rows: Solution

    def __init__(
        self,
        problem: Problem,
        theta: Array,
        *,
        sparing: bool = False,
        observed: GaussianValues | None = None,
    ):
        self.problem, self.theta = problem, theta
        self.values = values = problem.parameters.split(theta)
        self.observed = observed = observed or problem.transformed.at(values)
        self._log_jacobian = observed.log_jacobian
        self.response = observed.values - known_mean(problem, theta)
        self._bound = bound = problem.covariance.at(values, observed.noise)
        self._sigma2, self.nugget_ratio = bound.variances.sigma2, bound.nugget_ratio

        self._known_trend = None
        if "coefficients" in values:
            self._known_trend = problem.centring.centred(values["coefficients"])
        prior, self._prior_log_det = None, 0.0
        if normal := problem.trend_prior.normal:
            factor = 1.0 if normal.times_variance else self._sigma2
            prior = normal.rows * math.sqrt(factor)
            self._prior_log_det = normal.log_det + len(prior) * math.log(factor)

        # The number of dimensions that the likelihood is a density in.
        self._rank = self.response.size - (len(problem.rows.sites) - problem.solver.terms)
        if problem.method.restricted:
            self._rank -= problem.trend_prior.flat_terms
        self._count = self._rank + (problem.variance_prior.df if problem.variance_prior else 0.0)

        system = System(bound.kernel, problem.rows.sites, self.response, bound.noise, prior)
        self._solve(system, sparing=sparing)
        if sparing and self.solver.jitter < JITTER and (self.solver.jitter or self._is_faint):
            # The fit may have leant on the full jitter to absorb noise in y. If so, keep it.
            likelihood, sharp = self.log_likelihood, (self.solver, self.rows)
            self._solve(system, sparing=False)
            if likelihood > self.log_likelihood:
                self.solver, self.rows = sharp

    def _solve(self, system: System, *, sparing: bool) -> None:
        self.solver, self.rows = self.problem.rows.solve(
            self.problem.solver, system, self._known_trend, sparing=sparing
        )

    @property
    def _is_faint(self) -> bool:
        return 0 < self.nugget_ratio < FAINT * self.problem.space.kernel.magnitude

    @property
    def jitter_noise(self) -> float:
        """The jitter that stands in for noise, over σ²: all of it beside a nugget, and without
        one only if the data need the likelihood's full jitter.
        """
        if not self.nugget_ratio and self.solver.jitter < JITTER:
            return 0.0
        added = (self.solver.padding - self.solver.noise)[: len(self.problem.data)]
        return float(added.mean())

    def nugget_at(self, targets: Points) -> Array | float:
        """In units of `scale`."""
        return self.nugget_ratio * self.problem.covariance.pattern.factors(self.values, targets)

    def noise_at(self, targets: Points) -> Array | float:
        """The variance of the noise in a new row there, with a typical known noise."""
        return self.scale * self.nugget_at(targets) + float(self.problem.data.noise.mean())

    def residual(self, coefficients: Array) -> Array:
        """The solver's rows of the response, less this trend."""
        rows = self.problem.rows
        return rows.means(self.response) - coefficients @ rows.sites.basis

    @property
    def sum_of_squares(self) -> float:
        prior = self.problem.variance_prior
        own = self.rows.sum_of_squares + self.problem.least_sum_of_squares
        return own + prior.sum_of_squares if prior else own

    @cached_property
    def scale(self) -> float:
        """σ², or what takes its place in a Student process."""
        if self.problem.variance_prior and self.problem.method.name == "cv":
            errors = np.mean(self.rows.weights**2 / self.rows.precision_diagonal())
            return float(errors) + self.problem.least_sum_of_squares / self._count
        return self._likeliest_scale

    @property
    def _likeliest_scale(self) -> float:
        return self.sum_of_squares / self._count if self.problem.variance_prior else self._sigma2

    @property
    def coefficients(self) -> Array:
        """The posterior mean of the coefficients of the centred basis."""
        return self.solver.coefficients if self._known_trend is None else self._known_trend

    @property
    def log_likelihood(self) -> float:
        """The log density of y, with trend and variance integrated out or at their best."""
        problem, solver, rank = self.problem, self.solver, self._rank
        log_det = self.rows.log_det
        if problem.method.restricted:
            log_det += solver.log_det_trend - self._prior_log_det
        if problem.variance_prior and problem.method.is_posterior:
            half = self._count / 2
            fit = math.lgamma(half) - half * math.log(self.sum_of_squares)
            fit += problem.variance_prior.log_constant - rank / 2 * math.log(math.pi)
        else:
            scale = self._likeliest_scale
            fit = -(rank * math.log(2 * math.pi * scale) + self.sum_of_squares / scale) / 2
        return fit - log_det / 2 + self._log_jacobian

    def gradient(self) -> Array:
        """The gradient of `log_likelihood` in θ."""
        if not self.problem.solver.is_exact:
            return self._differences(lambda process: process.log_likelihood)
        return self._gradient(None)

    def _gradient(self, move: Array | None) -> Array:
        """Given a `move` of the values, the likelihood's slope along it is differentiated too."""
        problem = self.problem
        scale, normal = self._likeliest_scale, problem.trend_prior.normal
        # All these are derivatives of -2 times the log likelihood.
        sensitivity = self.rows.deviance_sensitivity(scale, restricted=problem.method.restricted)
        by_sigma2 = (self._rank - self.sum_of_squares / scale) / scale
        shift = np.zeros(problem.integrated_terms)
        if move is not None:
            solver = self.solver
            pull = solver.trend_weights @ move
            moved = solver.solve(move) - pull @ solver.trend_weights
            shift = solver.trend_root @ pull
            mixed = np.outer(moved / scale, solver.weights)
            matrix = sensitivity.covariance - mixed - mixed.T
            sensitivity = Sensitivity(
                matrix, matrix.diagonal(), sensitivity.values + 2 * moved / scale
            )
            by_sigma2 -= 2 * (move @ solver.weights) / scale**2
        if normal and not normal.times_variance:
            # The prior's covariance over σ² is one more part of K that shrinks as σ² grows.
            misfit = normal.rows[:, :-1] @ self.solver.coefficients - normal.rows[:, -1]
            spread = np.square(normal.rows[:, :-1] @ self.solver.trend_root).sum()
            squares = misfit @ (misfit + 2 * normal.rows[:, :-1] @ shift)
            by_sigma2 += spread - (len(misfit) - squares) / scale
        by_values = -0.5 * sensitivity.values
        if problem.latent:
            by_values[problem.latent.rows] = 0.0  # These stand-ins are not the transformed y.
        by_transform = problem.transformed.gradient(
            self.values, by_values, -0.5 / self._sigma2 * sensitivity.noise
        )
        gradient = -0.5 * self._chain(sensitivity, by_sigma2)
        return gradient + problem.parameters.join(by_transform) if by_transform else gradient

    def cross_validated(self) -> tuple[float, Array]:
        """-n/2·log(mean squared leave-one-out error), and its gradient in θ."""
        if not self.problem.solver.is_exact:
            return self._cross_validated(), self._differences(Process._cross_validated)
        errors, sensitivity = self.rows.error_sensitivity()
        n, total = errors.size, errors @ errors + self.problem.least_sum_of_squares
        return -n / 2 * math.log(total / n), -n / total * self._chain(sensitivity, by_sigma2=0.0)

    def _cross_validated(self) -> float:
        errors = self.rows.weights / self.rows.precision_diagonal()
        total = errors @ errors + self.problem.least_sum_of_squares
        return -errors.size / 2 * math.log(total / errors.size)

    def krige(self, targets: Functionals) -> Kriged:
        """The field's mean, on the Gaussian scale, and its variance in units of `scale`."""
        kriged, known = self.solver.predict(self._open(targets)), self.problem.centring.offsets
        if self._known_trend is not None:
            known = known + self._known_trend
        kriged.mean[:] += known @ targets.basis
        if self.problem.data.mean:
            kriged.mean[:] += targets.given_mean(mean_draw(self.problem, self.theta))
        return kriged

    def reinterpolate(self, targets: Functionals) -> Kriged:
        """As `krige`, but with the variance of an interpolator of the smoothed values."""
        solver, share = self._interpolator
        exact = solver.predict(self._open(targets))
        return Kriged(self.krige(targets).mean, share * exact.interpolation, share * exact.trend)

    @cached_property
    def _interpolator(self) -> tuple[Solver, float]:
        """The solver without noise, and its variance a'Ra/n as a share of `scale`."""
        own, setup = self.solver, self.problem.solver
        setup.require('target="reinterpolated"')
        system = System(own.kernel, own.sites, own.response, 0 * own.noise, own.prior)
        exact = setup.factorise(system, sparing=True)
        variance = own.weights @ own.sites.covariance(own.kernel) @ own.weights / own.weights.size
        return exact, max(float(variance), 0.0) / self.scale

    def covariance(
        self, targets: Functionals, others: Points | None = None, *, reinterpolated: bool = False
    ) -> Array:
        """The field's joint covariance, or that with `others`, in units of `scale`."""
        solver, share = self._interpolator if reinterpolated else (self.solver, 1.0)
        return share * solver.covariance(
            self._open(targets), None if others is None else self._open(others)
        )

    def kriging_weights(self, targets: Points) -> Array:
        return self.rows.kriging_weights(self._open(targets))

    def draw_globals(self, rng: np.random.Generator) -> tuple[float, Array]:
        """A draw of σ and of the coefficients of the centred basis."""
        df = self.problem.df
        inflation = 1.0 if df == math.inf else df / rng.chisquare(df)
        sigma = math.sqrt(self.scale * inflation)
        if self._known_trend is not None:
            return sigma, self._known_trend
        root = self.solver.trend_root
        return sigma, self.coefficients + sigma * root @ rng.standard_normal(len(root))

    def _open(self, points: F) -> F:
        """The points with only those terms whose coefficients the solver has to find."""
        return points if self._known_trend is None else points.without_trend()  # type: ignore[return-value]

    def _differences(self, function: Callable[["Process"], float]) -> Array:
        """The gradient in θ, for a solver that has no formula for it."""
        problem = self.problem
        return central_differences(problem, self.theta, lambda at: function(Process(problem, at)))

    def _chain(self, sensitivity: Sensitivity, by_sigma2: float) -> Array:
        """Carry derivatives in K, in σ² at a fixed K, and in the response back to θ."""
        problem = self.problem
        wanted = [unknown.parameter for unknown in problem.parameters.continuous]
        found = problem.covariance.gradient(
            self.values, self._bound, self.solver, sensitivity, by_sigma2=by_sigma2, wanted=wanted
        )
        if self._known_trend is not None:
            by_trend = -problem.sites.basis @ sensitivity.values
            found["coefficients"] = by_trend @ problem.centring.to_centred
        return problem.parameters.join(found)


def mean_draw(problem: Problem, theta: Array) -> int:
    """Which draw of the given mean goes with this θ."""
    return int(theta[problem.parameters.places[MEAN_DRAW].start])


def known_mean(problem: Problem, theta: Array) -> Array:
    """What the solver takes from each observation: the baseline, and any given mean."""
    if problem.data.mean:
        return problem.centring.baseline + problem.space.mean_of_rows[mean_draw(problem, theta)]
    return problem.centring.baseline


def central_differences(
    problem: Problem,
    theta: Array,
    function: Callable[[Array], float],
    names: Collection[str] | None = None,
) -> Array:
    """The gradient of a function of θ, in all continuous unknowns or those of these `names`."""
    parameters, gradient = problem.parameters, np.zeros(theta.size)
    steps = np.diag(_STEP * parameters.large_steps(theta))
    for unknown in parameters.continuous:
        if names is None or unknown.parameter in names:
            for k in range(unknown.place.start, unknown.place.stop):
                ahead, behind = function(theta + steps[k]), function(theta - steps[k])
                gradient[k] = (ahead - behind) / (2 * steps[k, k])
    return gradient
