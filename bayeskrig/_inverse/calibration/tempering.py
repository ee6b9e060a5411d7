"""Sampling a posterior that may be narrow, curved or have several modes, without gradients.

A mixture proposal starts as the prior, and follows the posterior as the power of the likelihood
rises to 1. No mode has to be found by climbing, and each keeps its share of the mass. Independence
Metropolis chains then pick among its draws, whose mean weight is the evidence.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from bayeskrig._arrays import Array, effective_count, normalised
from bayeskrig._inference.diagnostics import LEAST_ESS, Diagnostics, examine
from bayeskrig._inference.independence import walk
from bayeskrig._inference.proposal import Component, Proposal, log_sum
from bayeskrig._inference.sampling import Options
from bayeskrig._progress import Progress

# From positions to their log prior and log likelihood.
Density: TypeAlias = Callable[[Array], tuple[Array, Array]]

_MOST_STAGES, _MOST_POLISHES = 60, 8
# Each rise of the power keeps this share of the effective sample.
_KEPT = 0.4
_DEFENCE = 0.08
# Proposals per kept draw in each round, until the chains converge.
_ROUNDS = 1, 1, 2, 3, 4, 6, 8


@dataclass(frozen=True)
class Sample:
    """Arrays start with (chain, draw). `worth` is the effective count behind the evidence."""

    positions: Array
    log_prior: Array
    log_likelihood: Array
    diagnostics: Diagnostics
    log_evidence: float
    evidence_error: float
    worth: float


class _Rounds:
    """The proposal, and the points that it and its forerunners drew."""

    def __init__(self, density: Density, covariance: Array, rng: np.random.Generator):
        self._density, self._rng, zeros = density, rng, np.zeros(len(covariance))
        self._proposal = Proposal(
            [Component(1, zeros, covariance, zeros, ())], covariance, _DEFENCE
        )
        self._rounds: list[tuple[Proposal, Array, Array, Array]] = []

    def propose(self, count: int) -> None:
        positions, _ = self._proposal.draw(count, self._rng)
        self._rounds.append((self._proposal, positions, *self._density(positions)))

    def pooled(self, rounds: int) -> tuple[Array, Array, Array, Array]:
        """Positions, log prior, log likelihood and log proposal density, of the last rounds."""
        proposals, *parts = zip(*self._rounds[-rounds:], strict=True)
        positions, log_prior, log_likelihood = map(np.concatenate, parts)
        terms = [
            np.log(len(own) / len(positions)) + proposal.log_density(positions, _none(positions))
            for proposal, own in zip(proposals, parts[0], strict=True)
        ]
        return positions, log_prior, log_likelihood, log_sum(np.array(terms))

    def efficiency(self) -> float:
        _, log_prior, log_likelihood, log_proposal = self.pooled(1)
        weights = normalised(log_prior + log_likelihood - log_proposal)
        return effective_count(weights) / weights.size

    def refit(self, power: float) -> float:
        """To the posterior with as high a power as the points can bear, which is returned."""
        positions, log_prior, log_likelihood, log_proposal = self.pooled(4)

        def weights(at: float) -> Array:
            return normalised(log_prior + at * log_likelihood - log_proposal)

        least = max(_KEPT * effective_count(weights(power)), 60 + 15 * positions.shape[1])
        rises = power + (1 - power) * 0.6 ** np.arange(80)
        power = next((at for at in rises if effective_count(weights(at)) >= least), power)
        for _ in range(2):
            self._proposal = self._proposal.refitted(
                positions, _none(positions), weights(power), _DEFENCE
            )
        return power


def sample(
    density: Density,
    covariance: Array,
    names: list[str],
    options: Options,
    rng: np.random.Generator,
    progress: Progress,
) -> Sample:
    """`covariance` is about that of the prior, whose mean is about 0."""
    rounds, shape = _Rounds(density, covariance, rng), (options.chains, options.draws)
    _tune(rounds, 500 + 150 * len(names), progress)
    progress.start("Sampling", len(_ROUNDS))
    for number, size in enumerate(_ROUNDS, 1):
        if number > 1:
            rounds.refit(1.0)
        rounds.propose(size * math.prod(shape))
        progress.advance()
        positions, log_prior, log_likelihood, log_proposal = rounds.pooled(min(number, 4))
        log_weights = log_prior + log_likelihood - log_proposal
        kept, _ = walk(log_weights, *shape, rng)
        diagnostics = examine(dict(zip(names, np.moveaxis(positions[kept], -1, 0), strict=True)))
        # So few draws cannot pass the diagnostics, however good the sampler.
        if not diagnostics.faults or math.prod(shape) < 2.5 * LEAST_ESS:
            break
    worth = effective_count(normalised(log_weights))
    return Sample(
        *(positions[kept], log_prior[kept], log_likelihood[kept], diagnostics),
        log_evidence=float(logsumexp(log_weights)) - math.log(log_weights.size),
        evidence_error=math.sqrt(max(1 / worth - 1 / log_weights.size, 0)),
        worth=worth,
    )


def _tune(rounds: _Rounds, size: int, progress: Progress) -> None:
    power = last = 0.0
    progress.start("Tuning", 20)
    for _ in range(_MOST_STAGES):
        rounds.propose(size)
        progress.advance()
        if (power := rounds.refit(power)) >= 1:
            break
    for _ in range(_MOST_POLISHES):
        rounds.propose(size)
        efficiency = rounds.efficiency()
        rounds.refit(1.0)
        if efficiency > 0.5 or 0.15 < efficiency < 1.1 * last:
            break
        last = efficiency


def _none(positions: Array) -> Array:
    """The proposal's discrete states, of which there are none here."""
    return np.zeros((len(positions), 0), int)
