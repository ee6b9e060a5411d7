"""Normal laws that are close to that of the latent values, given θ and the data.

Each replaces every row's likelihood with a *site*: a Gaussian observation of its latent value.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._observations.likelihoods import LinkLikelihood, RowLikelihood, RowNormals, Tilted
from bayeskrig._solvers import lapack

_MOST_NEWTON_STEPS = 100
# In one sweep, a site's precision may grow by this many times that of its latent value.
_MOST_TIGHTENING = 30
# A sweep that multiplies the error by more than this is taken back.
_MOST_GROWTH = 4
_HOPELESS = 1e100
# For each row, true sites add far less than this to the log likelihood at their mean.
_MOST_GAIN = 10
# A log likelihood that is the difference of terms beyond this is all rounding.
_LARGEST_TERM = 1e15
# A site keeps at least this share of its cavity's precision, and a cavity its square.
_LEAST_SHARE = 1e-7


@dataclass(frozen=True)
class LatentPrior:
    """The latent values' law, given the other rows. It may be flat along the trend's terms.

    Its log density is `height` - `pull`·x - x'·`precision`·x/2, at x from the `base`.
    """

    base: Array
    height: float
    pull: Array
    precision: Array


class WithSites:
    """The prior times sites of these `precisions`, whose log densities have these `slopes` at the
    prior's base. `root` is the upper Cholesky factor of its precision matrix.
    """

    def __init__(self, prior: LatentPrior, precisions: Array, slopes: Array):
        self.prior, self.precisions, self.slopes = prior, precisions, slopes
        self.root = _factorise(prior.precision, precisions)
        self.offsets = self.solve(slopes - prior.pull)
        self.mean = prior.base + self.offsets
        self.slopes_at_mean = slopes - precisions * self.offsets

    @classmethod
    def of(cls, prior: LatentPrior, sites: RowNormals) -> "WithSites":
        return cls(prior, 1 / sites.variance, (sites.mean - prior.base) / sites.variance)

    def solve(self, vector: Array) -> Array:
        """The covariance matrix times a vector."""
        solution = vector.copy()
        lapack.solve_rows(self.root, solution)
        lapack.solve_rows(self.root, solution, back=True)
        return solution

    @property
    def sites(self) -> RowNormals:
        return RowNormals(self.prior.base + self.slopes / self.precisions, 1 / self.precisions)

    @cached_property
    def marginals(self) -> RowNormals:
        return RowNormals(self.mean, lapack.inverse_diagonal(self.root))

    @cached_property
    def cavities(self) -> RowNormals:
        """The law of each latent value without its own site."""
        total = 1 / self.marginals.variance
        # Rounding aside, it is no narrower than if all the other values were known.
        own = np.minimum(total - self.precisions, self.prior.precision.diagonal())
        variance = 1 / np.maximum(own, _LEAST_SHARE**2 * total)
        return RowNormals(self.mean - variance * self.slopes_at_mean, variance)

    @property
    def log_mass(self) -> float:
        """The integral of the prior times the sites, each scaled to be 1 at the mean."""
        prior = self.prior
        if not self.precisions @ self.offsets**2 < _LARGEST_TERM:
            raise np.linalg.LinAlgError("The data are too far from what these parameters allow.")
        height = prior.height - self.offsets @ (prior.pull + self.slopes_at_mean) / 2
        log_det = np.log(self.root.diagonal()).sum()
        return float(height - log_det + self.offsets.size * math.log(2 * math.pi) / 2)


def _factorise(precision: Array, added: Array) -> Array:
    """A smooth kernel's precision is huge, and its rounding may outweigh what weak sites add."""
    for inflation in 0.0, 1e-15, 1e-14, 1e-13:
        root = precision.copy()
        root.flat[:: added.size + 1] += added + inflation * precision.diagonal()
        if lapack.cholesky(root):
            return root
    raise np.linalg.LinAlgError("The latent values have no proper law.")


class Approximation(ABC):
    """The `normal` law that it settled on, and its estimate of the log marginal likelihood."""

    title: ClassVar[str]
    normal: WithSites
    log_likelihood: float
    # How far the sites still are from settled, in sds.
    error: float = 0.0

    @abstractmethod
    def share(self, likelihood: RowLikelihood) -> float:
        """A number that changes as `log_likelihood` does, when the rows' likelihood changes."""

    @property
    def drift(self) -> Array | None:
        """How `log_likelihood` changes with the mean, beyond what the sites account for."""
        return None


class _Update(NamedTuple):
    """What each row asks of its site, as new `precisions` and a change of the `slopes`.

    `error` is the most that a mean is off, in sds, or that an sd is, in logarithms. `is_held`
    says that some site asked to tighten by more than one step allows.
    """

    normal: WithSites
    tilted: Tilted
    precisions: Array
    slopes: Array
    error: float
    is_held: bool

    # Far from the data the numbers may overflow. The error is then not finite, which is enough.
    @classmethod
    @np.errstate(all="ignore")
    def of(cls, likelihood: RowLikelihood, normal: WithSites) -> "_Update":
        mean, variance = normal.marginals
        tilted = likelihood.tilted(normal.cavities, normal.marginals)
        cavity = 1 / normal.cavities.variance
        # A site cannot be wider than flat, so a row that asks for that has only its mean matched.
        wanted = np.maximum(1 / tilted.variance - cavity, _LEAST_SHARE * cavity)
        # Sites that tighten by steps let an outlier show before the field is bent to meet it.
        is_held = wanted > (most := normal.precisions + _MOST_TIGHTENING / variance)
        wanted = np.where(is_held, most, wanted)
        shift, change = tilted.mean - mean, wanted - normal.precisions
        pulls = shift * (wanted + cavity)
        # Rows that are tied add up their pulls, so a mean may be far more off than its own shift.
        errors = normal.solve(pulls) / np.sqrt(variance), np.log((wanted + cavity) * variance) / 2
        slopes = pulls + change * normal.offsets
        error = float(np.abs(errors).max())
        if math.isnan(error):
            error = math.inf
        return cls(normal, tilted, wanted, slopes, error, bool(is_held.any()))

    def applied(self, share: float) -> WithSites:
        normal = self.normal
        return WithSites(
            normal.prior,
            (1 - share) * normal.precisions + share * self.precisions,
            normal.slopes + share * self.slopes,
        )


class ExpectationPropagation(Approximation):
    """Each site is chosen to give its latent value the mean and variance that its true likelihood
    would. All move at once, until no mean or sd changes by `tolerance` sds.
    """

    title = "expectation propagation"

    def __init__(self, likelihood: RowLikelihood, start: WithSites, tolerance: float):
        best = latest = _Update.of(likelihood, start)
        damping = 1.0
        for _ in range(round(15 - 5 * math.log(tolerance))):
            if not tolerance < latest.error < np.inf:
                break
            following = _Update.of(likelihood, latest.applied(damping))
            if latest.is_held and following.error < np.inf:
                best = latest = following
                continue
            if not following.error < 0.8 * latest.error:
                damping = max(0.7 * damping, 0.25)
            # Sites that move together can overshoot, where their values are closely tied.
            if following.error < _MOST_GROWTH * latest.error:
                latest = following
            else:
                damping /= 2
            best = latest if latest.error < best.error else best
        if not best.error < _HOPELESS:
            raise np.linalg.LinAlgError("No normal law is close to that of the latent values.")
        self.normal, self.error = best.normal, best.error
        log_mass, ratios = self.normal.log_mass, self._log_ratios(best.tilted)
        self.log_likelihood = log_mass + ratios
        # Sites can also stall far from the data, where their huge slopes cancel. The estimate is
        # then far too high, and would draw a search.
        with np.errstate(all="ignore"):
            at_mean = likelihood.log(self.normal.mean)
        if ratios - at_mean[np.isfinite(at_mean)].sum() > _MOST_GAIN * (at_mean.size + 5):
            self.error = max(self.error, 1.0)

    def share(self, likelihood: RowLikelihood) -> float:
        return self._log_ratios(likelihood.tilted(self.normal.cavities, self.normal.marginals))

    def _log_ratios(self, tilted: Tilted) -> float:
        """Of each row's mass under its cavity: with its likelihood, over that with its site."""
        normal, cavity = self.normal, self.normal.cavities.variance
        sites = np.log(normal.marginals.variance / cavity) - cavity * normal.slopes_at_mean**2
        return float(np.sum(tilted.log_mass - sites / 2))


class Laplace(Approximation):
    """The normal law with the mode and the curvature of the true one, by Newton's method."""

    title = "Laplace's approximation"

    def __init__(self, likelihood: LinkLikelihood, start: WithSites):
        prior, offsets, pulled = start.prior, start.offsets, start.slopes_at_mean

        def log_density(offsets: Array, pulled: Array) -> float:
            return likelihood.log(prior.base + offsets).sum() - offsets @ (prior.pull + pulled) / 2

        is_settled = False
        for _ in range(_MOST_NEWTON_STEPS):
            _, first, second, self._third = likelihood.derivatives(prior.base + offsets)
            precisions = np.maximum(-second, 1e-10)
            self.normal = normal = WithSites(prior, precisions, first + precisions * offsets)
            step, change = normal.offsets - offsets, normal.slopes_at_mean - pulled
            if is_settled or np.abs(step).max() < 1e-8:
                break
            # Convergence is quadratic, so one more step from here reaches the rounding.
            is_settled = np.abs(step).max() < 1e-4
            share, height = 1.0, log_density(offsets, pulled)
            while share * np.abs(step).max() > 0.1 and not (
                log_density(offsets + share * step, pulled + share * change) > height
            ):
                share /= 2
            offsets, pulled = offsets + share * step, pulled + share * change
        self.log_likelihood = normal.log_mass + float(likelihood.log(normal.mean).sum())

    @cached_property
    def drift(self) -> Array:
        # The curvature, and so the determinant, changes with the mode.
        return self.normal.marginals.variance * self._third / 2

    def share(self, likelihood: RowLikelihood) -> float:
        assert isinstance(likelihood, LinkLikelihood)
        normal = self.normal
        value, first, second, _ = likelihood.derivatives(normal.mean)
        return (
            value.sum() + normal.solve(self.drift) @ first + normal.marginals.variance @ second / 2
        )
