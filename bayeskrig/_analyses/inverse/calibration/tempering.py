"""Sampling a posterior that may be narrow, curved or have several modes, without gradients.

A mixture proposal starts as the prior, and follows the posterior as the power of the likelihood
rises to 1. No mode has to be found by a search, and each keeps its share of the mass. Chains then
pick among its draws, whose mean weight is the evidence.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array, Indices, effective_count, normalised
from bayeskrig._base.progress import Progress
from bayeskrig._numerics.chains import Chains, independence_chains
from bayeskrig._numerics.diagnostics import Diagnostics, examine
from bayeskrig._numerics.importance import Evaluations, ProposalAdapter, StoppingRule, temper
from bayeskrig._numerics.student_mixture import Component, StudentMixture

# From positions to their log prior and log likelihood.
Density: TypeAlias = Callable[[Array], tuple[Array, Array]]

_MOST_STAGES = 60
_TUNING = StoppingRule(most_rounds=8, good=0.5, growth=1.1)
# Each rise of the power keeps this share of the effective sample.
_KEPT = 0.4
_DEFENCE = 0.08
# Proposals per kept draw in each round, until the chains converge.
_ROUNDS = 1, 1, 2, 3, 4, 6, 8


@dataclass(frozen=True)
class TemperedDraws:
    """Arrays start with (chain, draw). `effective_size` is that behind the evidence."""

    positions: Array
    log_prior: Array
    log_likelihood: Array
    diagnostics: Diagnostics
    log_evidence: float
    evidence_error: float
    effective_size: float


@dataclass(frozen=True)
class _Densities(Evaluations):
    log_prior: Array
    log_likelihood: Array


class _TemperingAdapter(ProposalAdapter[StudentMixture, _Densities]):
    """Its proposal is for the posterior with the likelihood raised to `power`."""

    def __init__(self, density: Density, covariance: Array, rng: np.random.Generator):
        zeros = np.zeros(len(covariance))
        prior = Component(
            weight=1, mean=zeros, covariance=covariance, skewness=zeros, state_odds=()
        )
        super().__init__(StudentMixture([prior], covariance, _DEFENCE), rng)
        self._density, self.power = density, 0.0

    def evaluate(self, positions: Array, states: Indices) -> _Densities:
        log_prior, log_likelihood = self._density(positions)
        return _Densities(positions, states, log_prior + log_likelihood, log_prior, log_likelihood)

    def refit(self) -> None:
        """To as high a power as the points can bear."""
        pooled = self.pooled()
        points = pooled.points

        def log_weights(power: float) -> Array:
            return points.log_prior + power * points.log_likelihood - pooled.log_proposal

        worth = effective_count(normalised(log_weights(self.power)))
        self.power, weights = temper(
            log_weights,
            powers=np.unique(self.power + (1 - self.power) * np.r_[0.6 ** np.arange(80), 0])[::-1],
            least=max(_KEPT * worth, 60 + 15 * points.positions.shape[1]),
        )
        for _ in range(2):
            self.proposal = self.proposal.refitted(
                points.positions, points.states, weights, _DEFENCE
            )

    def anneal(self, count: int, progress: Progress) -> None:
        """Raise the power to 1, in rounds of `count` points."""
        progress.start("Tuning", 20)
        for _ in range(_MOST_STAGES):
            self.propose(count)
            progress.advance()
            self.refit()
            if self.power >= 1:
                break
        self.power = 1.0


def sample(
    density: Density,
    covariance: Array,
    names: list[str],
    options: Chains,
    rng: np.random.Generator,
    progress: Progress,
) -> TemperedDraws:
    """`covariance` is about that of the prior, whose mean is about 0."""
    adapter, shape = _TemperingAdapter(density, covariance, rng), (options.chains, options.draws)
    pilot = 500 + 150 * len(names)
    adapter.anneal(pilot, progress)
    adapter.tune(pilot, _TUNING)
    progress.start("Sampling", len(_ROUNDS))
    for weighted in adapter.samples(size * math.prod(shape) for size in _ROUNDS):
        progress.advance()
        rows, _ = independence_chains(normalised(weighted.log_weights), options, rng)
        kept = weighted.points[rows]
        diagnostics = examine(dict(zip(names, np.moveaxis(kept.positions, -1, 0), strict=True)))
        if options.is_glance or not diagnostics.faults:
            break
    log_evidence, evidence_error = weighted.log_integral()
    return TemperedDraws(
        positions=kept.positions,
        log_prior=kept.log_prior,
        log_likelihood=kept.log_likelihood,
        diagnostics=diagnostics,
        log_evidence=log_evidence,
        evidence_error=evidence_error,
        effective_size=weighted.effective_size,
    )
