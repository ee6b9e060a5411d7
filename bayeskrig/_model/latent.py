"""A model with latent values, at one value of θ."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.kernel import Values
from bayeskrig._model.approximations import (
    Approximation,
    ExpectationPropagation,
    Laplace,
    LatentPrior,
    WithSites,
)
from bayeskrig._model.methods import BAYES
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process, central_differences
from bayeskrig._numerics.particles import Particles, Twisted, sample_particles
from bayeskrig._observations.likelihoods import LinkLikelihood, RowLikelihood, RowNormals
from bayeskrig._observations.noise import NoiseScale
from bayeskrig._observations.transformed import GaussianValues
from bayeskrig._solvers.functionals import Points

# The sites' tolerance: to guide a sampler's exact draws, to predict, and to find an estimate.
_ROUGH, _CLOSE, _FINE = 0.2, 0.01, 1e-4
# A search takes sites that stay further off than this for impossible.
_UNSETTLED = 0.5
# An error in the log likelihood is gross beyond this, plus so much for each row.
_GROSS, _GROSS_BY_ROW = 2.0, 0.01
# The latent values get this share of a row's own noise, which keeps their precision matrix finite.
_FLOOR = 1e-6
# The parameters that a row's likelihood may depend on, besides its family's and its transform's.
_OF_THE_NOISE = "variance", "nugget", "nugget_ratio"


class LatentLaw:
    """The law of the latent values, given θ and the data.

    `base` is the process that would follow if they had been observed, at the `prior`'s base. The
    approximation `is_rough` if it only has to guide a sampler.
    """

    def __init__(self, problem: Problem, theta: Array, *, is_rough: bool = False):
        assert problem.latent
        self._tolerance = _ROUGH if is_rough else _CLOSE
        self.problem, self.theta, self.rows = problem, theta, problem.latent.rows
        self._start = problem.latent.start
        values = problem.parameters.split(theta)
        self.likelihood = likelihood_at(problem, values)
        typical = problem.transformed.typical.values
        spread = np.full(self.rows.size, np.var(typical) or 1.0)
        self._rough = self.likelihood.rough(RowNormals(typical[self.rows], spread))
        observed = problem.transformed.at(values)
        if self.rows.size == typical.size:
            base = problem.centring.baseline
        else:
            # About a value that suits the measured rows, the log density keeps its digits.
            rough = Process(problem, theta, observed=self._with(observed, self._rough))
            base = self._rough.mean - rough.rows.weights[self.rows] * rough.rows.noise[self.rows]
        floor = np.full(base.size, _FLOOR * self.likelihood.least_noise)
        self.base = Process(problem, theta, observed=self._with(observed, RowNormals(base, floor)))

    @cached_property
    def prior(self) -> LatentPrior:
        base, rows = self.base, self.rows
        precision = base.rows.precision()
        if rows.size < len(precision):
            precision = precision[np.ix_(rows, rows)]
        precision /= base.scale
        pull = base.rows.weights[rows] / base.scale
        return LatentPrior(base.observed.values[rows], base.log_likelihood, pull, precision)

    @cached_property
    def approximation(self) -> Approximation:
        """Laplace's for an estimate, if the likelihood is smooth, since other packages use it."""
        is_estimate = self.problem.method != BAYES
        if is_estimate and isinstance(self.likelihood, LinkLikelihood):
            return Laplace(self.likelihood, WithSites.of(self.prior, self._rough))
        tolerance = _FINE if is_estimate else self._tolerance
        found = []
        for sites in filter(None, [self._start, self._rough]):
            found.append(
                ExpectationPropagation(self.likelihood, WithSites.of(self.prior, sites), tolerance)
            )
            if found[-1].error <= tolerance:
                break
        return min(found, key=lambda one: one.error)

    @cached_property
    def propagation(self) -> Approximation:
        """Expectation propagation, which is the closer of the two."""
        if not isinstance(self.approximation, Laplace):
            return self.approximation
        return ExpectationPropagation(self.likelihood, self.approximation.normal, _CLOSE)

    def overstatement(self) -> float:
        """By how much Laplace's approximation is too high in log likelihood, where that is gross.

        With 0s and 1s it has false peaks, at huge variances and short ranges.
        """
        excess = self.approximation.log_likelihood - self.propagation.log_likelihood
        return excess if excess > _GROSS + _GROSS_BY_ROW * self.rows.size else 0.0

    def sample(self, count: int, rng: np.random.Generator) -> Particles:
        """Weighted draws from the exact law, and an unbiased estimate of the likelihood of θ."""
        normal = self.approximation.normal
        low, high = self.likelihood.bounds

        def within(offsets: Array) -> Array:
            """The latent values, which rounding must not take past a limit."""
            return np.clip(normal.mean + offsets, low, high)

        twisted = Twisted(
            root=normal.root,
            sds=np.sqrt(normal.marginals.variance),
            slopes=normal.slopes_at_mean,
            precisions=normal.precisions,
            log_factor=lambda offsets: self.likelihood.log(within(offsets)),
            bounds=np.array([low - normal.mean, high - normal.mean]),
        )
        offsets, weights, log_mass = sample_particles(twisted, count, rng)
        return Particles(within(offsets), weights, normal.log_mass + log_mass)

    def observing(self, sites: RowNormals) -> GaussianValues:
        """The data, with these Gaussian observations in the latent rows."""
        return self._with(self.base.observed, sites)

    def offsets(self, latents: Array) -> Array:
        """How far each row of latent values puts every observation from the base."""
        found = np.zeros((len(latents), self.base.response.size))
        found[:, self.rows] = latents - self.base.observed.values[self.rows]
        return found

    def trend_shifts(self, latents: Array) -> Array:
        """How far each row of latent values moves the mean of the centred coefficients."""
        if not self.problem.integrated_terms:
            return np.zeros((len(latents), len(self.problem.space.terms)))
        solver = self.base.solver
        return self.offsets(latents) @ solver.trend_weights.T @ solver.trend_root.T

    def _with(self, observed: GaussianValues, sites: RowNormals) -> GaussianValues:
        values, noise = observed.values.copy(), observed.noise.copy()
        values[self.rows] = sites.mean
        noise[self.rows] += sites.variance
        return replace(observed, values=values, noise=noise)


class LatentProcess(Process):
    """The Gaussian process that the approximation gives: the prior, conditioned on the sites."""

    def __init__(self, problem: Problem, theta: Array, *, sparing: bool = False):
        self.law = law = LatentLaw(problem, theta, is_rough=not sparing)
        self._approximation = law.approximation
        # A search would be drawn to where unsettled sites happen to overstate the likelihood.
        if not sparing and self._approximation.error > _UNSETTLED:
            raise np.linalg.LinAlgError("The sites have not settled.")
        self.sites = self._approximation.normal.sites
        super().__init__(problem, theta, sparing=sparing, observed=law.observing(self.sites))

    @property
    def log_likelihood(self) -> float:
        return self._approximation.log_likelihood

    @property
    def jitter_noise(self) -> float:
        return 0.0

    def noise_at(self, targets: Points) -> Array | float:
        if self.problem.model._family._is_gaussian:
            return super().noise_at(targets)
        return super().noise_at(targets) + 1 / float(np.mean(1 / self.sites.variance))

    def gradient(self) -> Array:
        # The mean is the sites' values plus their variances times the likelihood's slope in them.
        drift = self._approximation.drift
        move = None if drift is None else drift * self.sites.variance
        return self._gradient(move) + self._gradient_through_rows()

    def _gradient_through_rows(self) -> Array:
        """For the parameters of the rows' likelihood. These differences need no factorisation."""
        problem = self.problem
        assert problem.latent
        names = {*problem.latent.slots, *problem.transformed.transform._slots()}
        if isinstance(problem.noise, NoiseScale):
            names |= set(_OF_THE_NOISE)

        def share(theta: Array) -> float:
            likelihood = likelihood_at(problem, problem.parameters.split(theta))
            return self._approximation.share(likelihood)

        return central_differences(problem, self.theta, share, names)


def process_at(problem: Problem, theta: Array, *, sparing: bool = False) -> Process:
    """The process at θ, which with latent values is only close to the true law."""
    if problem.latent:
        return LatentProcess(problem, theta, sparing=sparing)
    return Process(problem, theta, sparing=sparing)


def likelihood_at(problem: Problem, values: Values) -> RowLikelihood:
    latent = problem.latent
    assert latent
    transformed = problem.transformed.at(values).values[latent.rows]
    given = problem.given(values, latent.data.sizes)
    return latent.family._likelihood(latent.data, transformed, given)
