"""The joint posterior of θ and the latent values, in coordinates that suit PyMC's samplers."""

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
from bayeskrig._observations.links import softplus
from bayeskrig._solvers import lapack


class WhitenedPosterior:
    """A function of θ followed by *scores*, which are about standard normal whatever θ is.

    Fixed sites, those of the posterior's peak, give the map from the scores to the latent values.
    """

    def __init__(self, problem: Problem):
        target = Target(problem)
        with serial_blas():
            # The seed only fixes the coordinates.
            peak = find_peaks(target, 2, 0.2, np.random.default_rng(0), Progress())[0]
            theta = target.decode(peak.position[None], peak.state[None])[0][0]
            self._sites = LatentLaw(problem, theta).approximation.normal.sites
        self._problem, self._size = problem, theta.size

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density of the scores and the data given θ, and its gradient."""
        theta, scores = np.split(point, [self._size])
        if not self._problem.parameters.computable(theta).all():
            return -np.inf, np.zeros(point.size)
        try:
            with serial_blas(), np.errstate(all="ignore"):
                value, by_scores, _ = self._at(theta, scores)
                by_theta = central_differences(
                    self._problem, theta, lambda moved: self._at(moved, scores)[0]
                )
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(point.size)
        return value, np.r_[by_theta, by_scores]

    def latent(self, point: Array) -> Array:
        with serial_blas():
            return self._at(*np.split(point, [self._size]))[2]

    def _at(self, theta: Array, scores: Array) -> tuple[float, Array, Array]:
        """The log density, its gradient in the scores, and the latent values."""
        law = LatentLaw(self._problem, theta)
        prior, normal = law.prior, WithSites.of(law.prior, self._sites)
        free = scores.copy()
        lapack.solve_rows(normal.root, free, back=True)
        sds = (prior.precision.diagonal() + normal.precisions) ** -0.5
        latent, slopes, log_slopes, bends = _within(normal.mean + free, law.likelihood.bounds, sds)

        offsets = latent - prior.base
        pulled = prior.pull + prior.precision @ offsets
        value = prior.height - offsets @ (prior.pull + pulled) / 2
        value += np.sum(law.likelihood.log(latent) + log_slopes - np.log(normal.root.diagonal()))
        steps = 1e-4 * np.array([sds, -sds])
        ahead, behind = law.likelihood.log(np.clip(latent + steps, *law.likelihood.bounds))
        gradient = ((ahead - behind) / (2 * steps[0]) - pulled) * slopes + bends
        lapack.solve_rows(normal.root, gradient)
        return float(value), gradient, latent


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
