"""A cheap look at one candidate: the peaks of its posterior, and Laplace's approximation there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._emulator.fit import Fit
from bayeskrig._fit import stacking
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._inference import peaks
from bayeskrig._inference.peaks import Peak
from bayeskrig._inference.target import Target
from bayeskrig._kernels.kernel import Values
from bayeskrig._kriging.auto.candidate import Aspect, Candidate
from bayeskrig._kriging.auto.probes import probes
from bayeskrig._model.problem import Problem
from bayeskrig._observations.data import Data
from bayeskrig._priors import kinds
from bayeskrig._results.cross_validation import CrossValidation

_TOLERANCE = 0.2
# A flat prior counts as one whose width, for each term, is so many sds of the response.
_TREND_WIDTH = 2.0
# Each unknown slows the sampler, and so must earn this much evidence.
_PRICE = 0.4


@dataclass(frozen=True, eq=False)
class Trial:
    """`peaks` come highest first."""

    candidate: Candidate
    target: Target
    peaks: Sequence[Peak]
    # The trial that it has one more feature than, or another in the place of one.
    parent: "Trial | None" = None

    @classmethod
    def first(cls, candidate: Candidate, data: Data, rng: np.random.Generator) -> Self:
        """By the search that a fit makes."""
        target = Target(candidate.problem(data))
        found = peaks.find_peaks(target, peaks.starts_for(target), _TOLERANCE, rng, Progress())
        return cls(candidate, target, peaks.with_crossings(target, found, _TOLERANCE, Progress()))

    def then(self, candidate: Candidate, most_unknowns: int) -> Self | None:
        """That of a candidate like this one. None if it is impossible, or too costly to sample."""
        try:
            target = Target(candidate.problem(self.problem.data))
        except ValueError:  # As when the sites cannot tell a trend's terms apart.
            return None
        if target.dimension > most_unknowns:
            return None
        position, state = target.located(self.values)
        origins = [(position, state)]
        # A better model often leaves a smoother field, with ranges of its own.
        smoother = self.values | {name: np.array([math.inf]) for name in ("nu", "k1_nu")}
        if not self.problem.noise.interpolates:
            smoother = self.values
        origins.append((np.zeros(target.dimension), target.located(smoother)[1]))
        found = peaks.climbs(target, origins, _TOLERANCE, Progress())
        if not (found := [peak for peak in found if np.isfinite(peak.height)]):
            return None
        return type(self)(candidate, target, sorted(found, key=lambda peak: -peak.height), self)

    @property
    def problem(self) -> Problem:
        return self.target.problem

    @cached_property
    def theta(self) -> Array:
        return self._theta_at(self.peaks[0])

    @property
    def values(self) -> dict[str, Array]:
        return self.problem.parameters.split(self.theta)

    @property
    def starts(self) -> list[Values]:
        """Where a sampler should look."""
        found = peaks.high_enough(list(self.peaks))
        return [self.problem.parameters.split(self._theta_at(peak)) for peak in found]

    @cached_property
    def evidence(self) -> float:
        """The logarithm of the marginal likelihood of y, times the candidate's prior odds."""
        peak, problem = self.peaks[0], self.problem
        volume = np.linalg.slogdet(2 * np.pi * peaks.covariance_at(self.target, peak))[1] / 2
        found = peak.height + volume - self.candidate.cost - _PRICE * self.target.dimension
        # Improper priors get a plausible width, since some candidates have more of them.
        if problem.variance_prior:
            found -= math.log(kinds.VARIANCE_SD * math.sqrt(2 * math.pi))
        if terms := problem.trend_prior.flat_terms:
            basis, sd = problem.sites.basis, problem.transformed.at(self.values).values.std()
            found += np.linalg.slogdet(basis @ basis.T / basis.shape[1])[1] / 2
            found -= terms * math.log(_TREND_WIDTH * (sd or 1.0))
        return float(found)

    @cached_property
    def gains(self) -> dict[Aspect, float]:
        """The evidence that each aspect's feature has added."""
        if (parent := self.parent) is None:
            return {}
        (new,) = self.candidate.key - parent.candidate.key
        gain = parent.gains.get(new.aspect, 0.0) + self.evidence - parent.evidence
        return parent.gains | {new.aspect: gain}

    @cached_property
    def at_peak(self) -> PlugIn:
        return PlugIn(self.problem, self.theta, starts=1, seed=0, warnings=[])

    def held_out(self, folds: Sequence[Indices]) -> CrossValidation:
        return self.at_peak._held_out(folds, refit=False, progress=False)

    @cached_property
    def error(self) -> float:
        """The CRPS of each row given the other sites, at the peak. It is infinite if an sd is.

        That of a count or an amount is slow, so there the log score stands in for its logarithm.
        """
        if self.problem.model._family._link:
            return math.exp(-np.nanmean(self.scores))
        held = self.held_out(self.candidate.layout.sites(self.problem.data))
        if self.candidate.setting("transform") == "log" and np.isinf(held._moments).any():
            return math.inf
        scores = held._in_chunks(type(held._law).crps, held.observed, held._censoring)
        return max(float(scores.mean()), 1e-300)

    @cached_property
    def spread(self) -> float:
        return self.spread_of(self.at_peak)

    def spread_of(self, fit: Fit) -> float:
        """The field's mean sd at new points, by a fit of this candidate. It shows a heavy tail.

        It is 0 where it would show nothing: on a map, whose sill bounds it, and if the plain model
        has a transform or a link too.
        """
        plain = self.candidate.plain
        if self.candidate.layout.axes or plain._transform._name or plain._family._link:
            return 0.0
        try:
            variances = fit._emulator.predict(probes(self.problem.data))._moments[1]
        except ValueError:  # A term of the user's trend has no value at some probe.
            return 0.0
        return float(np.sqrt(variances).mean())

    @cached_property
    def scores(self) -> Array:
        """The log density of each row given the other sites, at the peak."""
        data = self.problem.data
        return stacking.held_out_scores([self.at_peak], data, self.candidate.layout.sites(data))[0]

    def _theta_at(self, peak: Peak) -> Array:
        return self.target.decode(peak.position[None], peak.state[None])[0][0]
