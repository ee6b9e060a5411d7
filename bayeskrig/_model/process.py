"""A kriging model at one value of θ: a Student or Gaussian process in closed form."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._model.problem import Problem
from bayeskrig._priors import Choice
from bayeskrig._solvers.dense import Dense
from bayeskrig._solvers.functionals import Functionals, Points
from bayeskrig._solvers.replicates import Unfolded
from bayeskrig._solvers.solver import JITTER, Kriged, Solver
from bayeskrig._solvers.vecchia import Vecchia, refuse

# Wide enough that rounding in a nearly singular likelihood does not drown the difference.
_STEP = 3e-4
# Beside a nugget ratio under this, the likelihood's jitter is a part of the noise worth keeping.
_FAINT = 100 * JITTER


class Process:
    """`sparing` uses as little jitter as the matrix and the data allow, as predictions should.

    `solver` has replicates folded into one row, and `rows` speaks of each observation.
    """

    solver: Solver
    rows: Solver | Unfolded

    def __init__(self, problem: Problem, theta: Array, *, sparing: bool = False):
        self.problem, self.theta = problem, theta
        self.values = values = problem.parameters.split(theta)
        self._scaled = scaled = problem.variances.at(values)
        self._sigma2, self.nugget_ratio = scaled.sigma2, scaled.nugget_ratio

        self.response, self._folded = problem.response, problem.folded
        if problem.has_unknown_power:
            self.response = problem.bend(theta).forward(problem.transformed)
            self._folded = problem.replicates and problem.replicates.fold(self.response)
        self._known_trend = None
        if "coefficients" in values:
            self._known_trend = problem.centred(values["coefficients"])
        self._prior, self._prior_log_det = None, 0.0
        if problem.trend_prior:
            factor = 1.0 if problem.trend_prior.times_variance else self._sigma2
            self._prior = problem.prior_rows * math.sqrt(factor)
            self._prior_log_det = problem.prior_log_det + len(self._prior) * math.log(factor)

        # The number of dimensions that the likelihood is a density in.
        self._rank = self.response.size - problem.flat_terms * problem.method.restricted
        self._rank -= problem.graph.skipped if problem.graph else 0
        self._count = self._rank + (problem.variance_prior.df if problem.variance_prior else 0.0)
        self._solve(sparing)
        is_faint = 0 < self.nugget_ratio < _FAINT * problem.scales.magnitude
        if sparing and self.solver.jitter < JITTER and (self.solver.jitter or is_faint):
            # The fit may have leant on the full jitter to absorb noise in y. If so, keep it.
            likelihood, sharp = self.log_likelihood, (self.solver, self.rows)
            self._solve(False)
            if likelihood > self.log_likelihood:
                self.solver, self.rows = sharp

    def _solve(self, sparing: bool) -> None:
        replicates, kernel, noise = self.problem.replicates, self._scaled.kernel, self._scaled.noise
        sites = self._open(self.problem.system)
        response = self.residual(self._known_trend)
        shared = noise / replicates.counts if replicates else noise
        kind = partial(Vecchia, graph=graph) if (graph := self.problem.graph) else Dense
        folded, drifts, self._more = self._folded, None, self._prior
        if replicates and folded and replicates.drifts is not None:
            if self._known_trend is None:
                drifts = replicates.drifts
                within = replicates.contrasts(np.vstack([drifts, folded.deviations]), noise).T
                self._more = within if self._prior is None else np.vstack([self._prior, within])
            else:
                folded = replicates.fold(folded.deviations - self._known_trend @ replicates.drifts)
        self.rows = self.solver = kind(kernel, sites, response, shared, self._more, sparing=sparing)
        if replicates and folded:
            self.rows = Unfolded(self.solver, replicates, folded, noise, drifts)

    @property
    def jitter_noise(self) -> float:
        """The jitter that stands in for noise, over σ²: all of it beside a nugget, and without
        one only if the data need the likelihood's full jitter.
        """
        if not self.nugget_ratio and self.solver.jitter < JITTER:
            return 0.0
        added = (self.solver.padding - self.solver.noise)[: len(self.problem.data)]
        return float(added.mean())

    def residual(self, coefficients: Array | None) -> Array:
        """The solver's rows of the response, less this trend."""
        response = self._folded.means if self._folded else self.response
        return (
            response
            if coefficients is None
            else response - coefficients @ self.problem.system.basis
        )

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
        return fit - log_det / 2 + problem.log_jacobian

    def gradient(self) -> Array:
        """The gradient of `log_likelihood` in θ, from ∂ℓ/∂K = (aa'/σ² - P)/2."""
        if not self.problem.has_gradient:
            return self._differences(lambda process: process.log_likelihood)
        solver, scale = self.solver, self._likeliest_scale
        sensitivity = np.outer(solver.weights, solver.weights / scale)
        sensitivity -= solver.precision(restricted=self.problem.method.restricted)
        by_variance = (self.sum_of_squares / scale - self._rank) / scale
        if self.problem.trend_prior and not self.problem.trend_prior.times_variance:
            # The prior's covariance over σ² is one more part of K that shrinks as σ² grows.
            rows = self.problem.prior_rows
            misfit = rows[:, :-1] @ solver.coefficients - rows[:, -1]
            spread = np.square(rows[:, :-1] @ solver.trend_root).sum()
            by_variance += (len(rows) - misfit @ misfit) / scale - spread
        return self._chain(sensitivity, by_variance, 2 * solver.weights / scale) / 2

    def cross_validated(self) -> tuple[float, Array]:
        """-n/2·log(mean squared leave-one-out error), and its gradient in θ."""
        if not self.problem.has_gradient:
            return self._cross_validated(), self._differences(Process._cross_validated)
        precision, weights = self.solver.precision(), self.solver.weights
        errors = weights / precision.diagonal()
        total = errors @ errors + self.problem.least_sum_of_squares
        pulled = errors / precision.diagonal()
        by_response = precision @ pulled
        mixed = np.outer(by_response, weights)
        sensitivity = (mixed + mixed.T) / 2 - (precision * (pulled * errors)) @ precision
        n = errors.size
        return -n / 2 * math.log(total / n), n / total * self._chain(sensitivity, 0, by_response)

    def _cross_validated(self) -> float:
        errors = self.rows.weights / self.rows.precision_diagonal()
        total = errors @ errors + self.problem.least_sum_of_squares
        return -errors.size / 2 * math.log(total / errors.size)

    def krige(self, targets: Functionals) -> Kriged:
        """The field's mean, on the Gaussian scale, and its variance in units of `scale`."""
        kriged, known = self.solver.predict(self._open(targets)), self.problem.offsets
        kriged.mean[:] += (known if self._known_trend is None else known + self._known_trend) @ (
            targets.basis
        )
        return kriged

    def reinterpolate(self, targets: Functionals) -> Kriged:
        """As `krige`, but with the variance of an interpolator of the smoothed values."""
        solver, share = self._interpolator
        exact = solver.predict(self._open(targets))
        return Kriged(self.krige(targets).mean, share * exact.interpolation, share * exact.trend)

    @cached_property
    def _interpolator(self) -> tuple[Dense, float]:
        """The solver without noise, and its variance a'Ra/n as a share of `scale`."""
        if not isinstance(own := self.solver, Dense):
            refuse('target="reinterpolated"')
        exact = Dense(own.kernel, own.sites, own.response, 0 * own.noise, self._more, sparing=True)
        variance = own.weights @ own.sites.covariance(own.kernel) @ own.weights / own.weights.size
        return exact, max(float(variance), 0.0) / self.scale

    def covariance(
        self, targets: Functionals, others: Points | None = None, *, reinterpolated: bool = False
    ) -> Array:
        """The field's joint covariance, or that with `others`, in units of `scale`."""
        solver, share = self._interpolator if reinterpolated else (self.solver, 1.0)
        return share * solver.covariance(self._open(targets), others and self._open(others))

    def kriging_weights(self, targets: Points) -> Array:
        return self.rows.kriging_weights(self._open(targets))

    def draw_globals(self, rng: np.random.Generator) -> tuple[float, Array]:
        """A draw of σ and of the coefficients of the centred basis."""
        inflation = (
            1.0 if self.problem.df == math.inf else self.problem.df / rng.chisquare(self.problem.df)
        )
        sigma = math.sqrt(self.scale * inflation)
        if self._known_trend is not None:
            return sigma, self._known_trend
        root = self.solver.trend_root
        return sigma, self.coefficients + sigma * root @ rng.standard_normal(len(root))

    def _open(self, points: Any) -> Any:
        """The points with only those terms whose coefficients the solver has to find."""
        return points if self._known_trend is None else points.without_trend()

    def _differences(self, function: Callable[["Process"], float]) -> Array:
        """The gradient in θ, for the models that have no formula for it."""
        parameters, gradient = self.problem.parameters, np.zeros(self.theta.size)
        steps = np.diag(_STEP * parameters.units(self.theta))
        for k in parameters.continuous:
            ahead, behind = (
                function(Process(self.problem, self.theta + s * steps[k])) for s in (1, -1)
            )
            gradient[k] = (ahead - behind) / (2 * steps[k, k])
        return gradient

    def _chain(self, sensitivity: Array, by_variance: float, by_trend: Array) -> Array:
        """Carry derivatives in K, in σ² at fixed K, and in the trend's values back to θ."""
        problem, sigma2 = self.problem, self._sigma2
        assert isinstance(self.solver, Dense)
        unknowns = problem.parameters.unknowns
        wanted = {one.parameter for one in unknowns if not isinstance(one.prior, Choice)}
        by_kernel, by_noise = self.solver.contract(sensitivity, wanted)
        absolute = self.solver.noise if "nugget" in self.values else problem.data.noise / sigma2
        others = {
            "nugget_ratio": by_noise.sum(),
            "nugget": by_noise.sum() / sigma2,
            "variance": by_variance - by_noise @ absolute / sigma2,
            "coefficients": problem.sites.basis @ by_trend @ problem.space.to_centred,
        }
        return problem.parameters.join(by_kernel | others)
