"""What PyMC asks of the data's law, on plain arrays: its density, leave-one-out terms and draws.

Each is a function of one *point*: θ, then any given mean, then the scores of any latent values.
"""

import zlib
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.threads import serial_blas
from bayeskrig._fit import folds
from bayeskrig._fit.latent_idata import pointwise_terms
from bayeskrig._inference.draws import Draws
from bayeskrig._inference.latent_draws import with_coefficients
from bayeskrig._inference.prior_predictive import draw_integrated, draw_observations
from bayeskrig._inference.whitened import Whitened, sites_at_peak
from bayeskrig._kriging.observed.states import States
from bayeskrig._model.centring import LeastSquares
from bayeskrig._model.given import given_in, without_given
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._observations.likelihoods import RowNormals
from bayeskrig._results import student

# The model at one point and in one state.
Solved = TypeVar("Solved", Process, Whitened)
# A state with less than this share of the likelihood adds only rounding to the gradient.
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class KrigingLikelihood(ABC, Generic[Solved]):
    """The entries of θ that the `states` set are ignored, and summed over."""

    problem: Problem
    states: States
    has_mean: bool

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density, and its gradient."""
        if self._is_valid(point):
            with serial_blas(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                solved, logs = self._in_every_state(point)
                total = np.logaddexp.reduce(logs := logs + self.states.log_weights)
                pairs = zip(np.exp(logs - total), solved, strict=True)
                parts = [share * self._gradient(one) for share, one in pairs if share > _NEGLIGIBLE]
                if np.isfinite(total):
                    return float(total), np.sum(parts, axis=0)
        return -np.inf, np.zeros(point.size)

    def left_out(self, point: Array) -> Array:
        """Each observation's log density, given all the others. NaN if the trend needs it."""
        terms = np.full(len(self.problem.sites), np.nan)
        if self._spare_rows.size:
            with serial_blas():
                terms[self._spare_rows] = self._left_out(point)
        return terms

    def replicate(self, point: Array, rng: np.random.Generator, *, is_posterior: bool) -> Array:
        """New observations of a new field. What is integrated or summed out is drawn first."""
        theta, mean, _ = self._split(point)
        if not self.problem.parameters.computable(theta).all():
            return np.full(len(self.problem.sites), np.nan)
        if is_posterior:
            with serial_blas():
                solved, logs = self._in_every_state(point)
                state = self.states.draw(logs, rng)
                integrated = self._draw_integrated(solved[state], rng)
            chosen = self.states.thetas(theta)[[state]]
        else:
            chosen = self.states.thetas(theta)[[self.states.draw(np.zeros(len(self.states)), rng)]]
            held = {name: value[None] for name, value in stand_ins(self.problem, mean).items()}
            integrated = draw_integrated(self.problem, chosen, rng, held)
        return draw_observations(self.problem, chosen, integrated, rng, mean)[0]

    def _split(self, point: Array) -> tuple[Array, Array | float, Array]:
        size = self.problem.parameters.fixed.size
        stop = size + len(self.problem.sites) if self.has_mean else size
        return point[:size], point[size:stop] if self.has_mean else 0.0, point[stop:]

    def _is_valid(self, point: Array) -> bool:
        theta, mean, scores = self._split(point)
        is_finite = np.isfinite(mean).all() and np.isfinite(scores).all()
        return bool(is_finite and self.problem.parameters.computable(theta).all())

    def _in_every_state(self, point: Array) -> tuple[list[Solved], Array]:
        (theta, mean, scores), problem = self._split(point), self.problem
        if self.has_mean:
            centring = replace(problem.centring, baseline=problem.centring.baseline + mean)
            problem = replace(problem, centring=centring)
        pairs = [self._solve(problem, one, scores) for one in self.states.thetas(theta)]
        return [solved for solved, _ in pairs], np.array([log for _, log in pairs])

    @cached_property
    def _spare_rows(self) -> Indices:
        singles = list(np.arange(len(self.problem.sites))[:, None])
        return np.array(folds.predictable(self.problem, singles), dtype=int).ravel()

    @abstractmethod
    def _solve(self, problem: Problem, theta: Array, scores: Array) -> tuple[Solved, float]:
        """With its log density."""

    @abstractmethod
    def _gradient(self, solved: Solved) -> Array: ...

    @abstractmethod
    def _left_out(self, point: Array) -> Array:
        """The terms of the spare rows."""

    @abstractmethod
    def _draw_integrated(self, solved: Solved, rng: np.random.Generator) -> dict[str, Array]:
        """One draw, given the data, of the trend and the variance that are not in θ."""


class MeasuredLikelihood(KrigingLikelihood[Process]):
    """Every row's Gaussian value was observed."""

    def _solve(self, problem: Problem, theta: Array, scores: Array) -> tuple[Process, float]:
        process = Process(problem, theta)
        return process, process.log_likelihood

    def _gradient(self, solved: Process) -> Array:
        if not self.has_mean:
            return solved.gradient()
        return np.concatenate([solved.gradient(), solved.rows.weights / solved.scale])

    def _left_out(self, point: Array) -> Array:
        solved, logs = self._in_every_state(point)
        shares = special.log_softmax(logs + self.states.log_weights)
        terms = np.array([self._terms(process) for process in solved])
        # The states' shares have seen the row too, and the harmonic mean takes it out of them.
        return -np.logaddexp.reduce(shares[:, None] - terms, axis=0)

    def _terms(self, process: Process) -> Array:
        problem, rows = self.problem, self._spare_rows
        weights, precisions = process.rows.weights[rows], process.rows.precision_diagonal()[rows]
        df, variance = problem.df - 1, process.scale
        if problem.variance_prior:
            total = process.sum_of_squares
            variance = np.maximum(total - weights**2 / precisions, 1e-16 * total) / df
        scale = np.sqrt(variance / precisions)
        z = weights / precisions / scale
        transform, u = problem.transformed.transform, problem.transformed.shared[rows]
        slopes = transform._log_slope(u) + problem.component_transform(process.theta).log_slope(u)
        # At a transform's floor the slope is infinite, and the likelihood counts none.
        slopes = np.where(u > transform._floor, slopes, 0.0)
        return student.log_density(np.full(rows.size, df), z) - np.log(scale) + slopes

    def _draw_integrated(self, solved: Process, rng: np.random.Generator) -> dict[str, Array]:
        sigma, centred = solved.draw_globals(rng)
        coefficients = self.problem.centring.uncentred(centred[None])
        return {"variance": np.array([sigma**2]), "coefficients": coefficients}


@dataclass(frozen=True, eq=False)
class LatentLikelihood(KrigingLikelihood[Whitened]):
    """Its density is that of the data and the scores together."""

    sites: RowNormals

    def latent(self, point: Array) -> Array:
        """The latent values, or NaN if there are no scores, as in a draw from the prior."""
        if not self._is_valid(point):
            return np.full(self.sites.mean.size, np.nan)
        with serial_blas():
            return self._in_one_state(point).latent

    def _in_one_state(self, point: Array) -> Whitened:
        solved, logs = self._in_every_state(point)
        # Seeded by the point, so that the same draw always gives the same state.
        return solved[self.states.draw(logs, np.random.default_rng(zlib.crc32(point.tobytes())))]

    def _solve(self, problem: Problem, theta: Array, scores: Array) -> tuple[Whitened, float]:
        whitened = Whitened(problem, theta, self.sites, scores)
        return whitened, whitened.log_density

    def _gradient(self, solved: Whitened) -> Array:
        by_mean = solved.by_mean() if self.has_mean else np.zeros(0)
        return np.concatenate([solved.by_theta(), by_mean, solved.by_scores()])

    def _left_out(self, point: Array) -> Array:
        solved = self._in_one_state(point)
        law, theta = solved.law, solved.law.theta[None]
        draws = Draws("external", theta[None], {}, theta, np.ones(1), {}, solved.latent[None, None])
        # The generator serves only the replicates that come with the terms.
        rng = np.random.default_rng(0)
        return pointwise_terms(law.problem, draws, self._spare_rows, rng)[0].ravel()

    def _draw_integrated(self, solved: Whitened, rng: np.random.Generator) -> dict[str, Array]:
        coefficients = with_coefficients(solved.law, solved.latent[None], rng)
        coefficients = coefficients[:, solved.latent.size :]
        return {"coefficients": coefficients} if coefficients.size else {}


def likelihood_of(
    problem: Problem, states: States, *, has_mean: bool = False
) -> MeasuredLikelihood | LatentLikelihood:
    if not problem.latent:
        return MeasuredLikelihood(problem, states, has_mean)
    return LatentLikelihood(problem, states, has_mean, sites_at_peak(_searchable(problem)))


def stand_ins(problem: Problem, mean: Array | float = 0.0) -> dict[str, Array]:
    """Values for a trend and a variance whose priors are improper: those of least squares."""
    observed = replace(
        problem.transformed.typical, values=problem.transformed.typical.values - mean
    )
    fit = LeastSquares.of(problem.space, problem.sites, observed, problem.centring, problem.noise)
    found = {}
    if problem.trend_prior.flat_terms:
        found["coefficients"] = fit.scales.coefficients
    if problem.variance_prior and not problem.variance_prior.df:
        first = next(iter(problem.structure.output_rows.values()))
        variance = np.mean(fit.residuals[first] ** 2) / fit.scales.magnitude
        found["variance"] = np.array(variance or fit.scales.variance)
    return found


def _searchable(problem: Problem) -> Problem:
    """With priors of its own. They only guide the choice of coordinates."""
    if not (given := given_in(problem)):
        return problem
    try:
        return without_given(problem)
    except ValueError:
        if "coefficients" not in given:
            raise
        # A flat prior cannot do without the user's, as when every count is 0.
        return without_given(problem, {"coefficients": 0.0})
