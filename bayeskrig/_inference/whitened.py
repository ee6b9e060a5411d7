"""The joint posterior of θ and the latent values, in coordinates that suit PyMC's samplers."""

from functools import cached_property

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference.peaks import find_peaks
from bayeskrig._inference.target import Target
from bayeskrig._model.approximations import WithSites
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import central_differences
from bayeskrig._observations.likelihoods import RowNormals
from bayeskrig._observations.links import softplus
from bayeskrig._solvers import lapack


def sites_at_peak(problem: Problem) -> RowNormals:
    target = Target(problem)
    with serial_blas():
        # The seed only fixes the coordinates.
        peak = find_peaks(target, 2, 0.2, np.random.default_rng(0), Progress())[0]
        theta = target.decode(peak.position[None], peak.state[None])[0][0]
        return LatentLaw(problem, theta).approximation.normal.sites


class Whitened:
    """The `latent` values that some *scores* stand for, and the `log_density` of scores and data.

    Fixed `sites`, those of the posterior's peak, give the map. So the scores are about standard
    normal whatever θ is.
    """

    def __init__(self, problem: Problem, theta: Array, sites: RowNormals, scores: Array):
        self.law = law = LatentLaw(problem, theta)
        self._sites, self._scores = sites, scores
        self._normal = normal = WithSites.of(law.prior, sites)
        free = scores.copy()
        lapack.solve_rows(normal.root, free, back=True)
        self._sds = (law.prior.precision.diagonal() + normal.precisions) ** -0.5
        self.latent, self._slopes, log_slopes, self._bends = _within(
            normal.mean + free, law.likelihood.bounds, self._sds
        )
        log_jacobian = np.sum(log_slopes - np.log(normal.root.diagonal()))
        self.log_density = joint_log_density(law, self.latent) + float(log_jacobian)

    def by_theta(self) -> Array:
        problem = self.law.problem

        def at(theta: Array) -> float:
            return Whitened(problem, theta, self._sites, self._scores).log_density

        return central_differences(problem, self.law.theta, at)

    def by_scores(self) -> Array:
        gradient = self._by_free.copy()
        lapack.solve_rows(self._normal.root, gradient)
        return gradient

    def by_mean(self) -> Array:
        """In each row's prior mean, which also moves the latent values that the scores give."""
        base, moves = self.law.base, self.law.offsets(self.latent[None])[0]
        moves[self.law.rows] += self._normal.solve(self._by_free)
        return (base.rows.weights + base.rows.precision() @ moves) / base.scale

    @cached_property
    def _by_free(self) -> Array:
        """The gradient in the latent values, before they are bent."""
        prior, likelihood = self.law.prior, self.law.likelihood
        pulled = prior.pull + prior.precision @ (self.latent - prior.base)
        steps = 1e-4 * np.array([self._sds, -self._sds])
        ahead, behind = likelihood.log(np.clip(self.latent + steps, *likelihood.bounds))
        return ((ahead - behind) / (2 * steps[0]) - pulled) * self._slopes + self._bends


def joint_log_density(law: LatentLaw, latent: Array) -> float:
    """Of these latent values and the data."""
    prior = law.prior
    offsets = latent - prior.base
    of_latent = prior.height - offsets @ (prior.pull + prior.precision @ offsets / 2)
    return float(of_latent + law.likelihood.log(latent).sum())


def _within(
    free: Array, bounds: tuple[Array | float, Array | float], widths: Array
) -> tuple[Array, Array, Array, Array]:
    """Values bent to stay inside a bound, the slopes of that map, their logarithms, and the slopes
    of those.
    """
    low, high = bounds
    sides = np.isfinite(low) * 1.0 - np.isfinite(high)
    limits = np.where(sides > 0, low, np.where(sides < 0, high, 0.0))
    room = np.where(sides, sides * (free - limits) / widths, np.inf)
    bent = np.where(sides, limits + sides * widths * softplus(np.where(sides, room, 0.0)), free)
    return bent, special.expit(room), special.log_expit(room), sides * special.expit(-room) / widths
