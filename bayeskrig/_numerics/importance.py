"""Adaptive importance sampling: draw from a proposal, weigh the draws, and refit it to them.

A point has a continuous *position* and a discrete *state*, either of which may have no axes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from scipy.special import logsumexp

from bayeskrig._base.arrays import Array, Indices, effective_count, normalised

# Older rounds than these came from proposals too poor to be worth their cost in a pool.
POOLED_ROUNDS = 4
# A proposal that is less efficient than this is still far off, even if it has stopped improving.
_POOR = 0.15


class Proposal(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        """Positions and states, with a row per point."""

    def log_density(self, positions: Array, states: Indices) -> Array: ...


@dataclass(frozen=True)
class Evaluations:
    """Points and the target's log density, up to a constant. Subclasses add arrays of their own."""

    positions: Array
    states: Indices
    log_density: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Indices | list[int] | slice) -> Self:
        return type(self)(**{one.name: getattr(self, one.name)[rows] for one in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = [one.name for one in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


P = TypeVar("P", bound=Proposal)
E = TypeVar("E", bound=Evaluations)


@dataclass(frozen=True)
class WeightedSample(Generic[E]):
    """Points, with the log density of the law that they were drawn from."""

    points: E
    log_proposal: Array

    @property
    def log_weights(self) -> Array:
        return self.points.log_density - self.log_proposal

    @property
    def effective_size(self) -> float:
        return effective_count(normalised(self.log_weights))

    def log_integral(self) -> tuple[float, float]:
        """The logarithm of the target's total mass, and its standard error."""
        count = len(self.points)
        error = math.sqrt(max(1 / self.effective_size - 1 / count, 0))
        return float(logsumexp(self.log_weights)) - math.log(count), error


@dataclass(frozen=True)
class StoppingRule:
    """Tuning ends once the efficiency is `good`, or has grown by less than the factor `growth`.

    The efficiency is a round's effective size over its size.
    """

    most_rounds: int
    good: float
    growth: float
    least_rounds: int = 1
    # The rounds that pass before slow growth counts.
    patience: int = 0

    def is_met(self, rounds: int, efficiency: float, before: float) -> bool:
        has_stalled = rounds > self.patience and _POOR < efficiency < self.growth * before
        return rounds >= self.least_rounds and (efficiency > self.good or has_stalled)


class ProposalAdapter(ABC, Generic[P, E]):
    """The current proposal, and the rounds of points that it and its forerunners drew.

    A subclass says how its target is evaluated, and how the proposal is moved towards it.
    """

    def __init__(self, proposal: P, rng: np.random.Generator):
        self.proposal, self._rng = proposal, rng
        self._rounds: list[tuple[P, E]] = []
        self._densities: dict[tuple[int, int], Array] = {}

    @abstractmethod
    def evaluate(self, positions: Array, states: Indices) -> E: ...

    @abstractmethod
    def refit(self) -> None:
        """Replace the proposal with one that suits the latest rounds better."""

    def propose(self, count: int) -> None:
        """Evaluate one more round of draws from the current proposal."""
        self._rounds.append((self.proposal, self.evaluate(*self.proposal.draw(count, self._rng))))

    def pooled(self, rounds: int = POOLED_ROUNDS) -> WeightedSample[E]:
        """The last rounds, as one sample from the mixture of their proposals.

        Weights against that mixture are steady even where an early proposal was thin.
        """
        chosen = range(len(self._rounds))[-rounds:]
        parts = [self._rounds[index][1] for index in chosen]
        points = type(parts[0]).joined(parts)
        densities = np.block([[self._log_proposal(by, of) for of in chosen] for by in chosen])
        shares = np.array([len(part) / len(points) for part in parts])
        return WeightedSample(points, log_sum(np.log(shares)[:, None] + densities))

    def _log_proposal(self, by: int, of: int) -> Array:
        """The log density, by one round's proposal, of another round's points."""
        if (by, of) not in self._densities:
            proposal, points = self._rounds[by][0], self._rounds[of][1]
            self._densities[by, of] = proposal.log_density(points.positions, points.states)
        return self._densities[by, of]

    def tune(self, count: int, rule: StoppingRule) -> None:
        """Draw rounds of `count` points, and refit after each."""
        before = 0.0
        for rounds in range(1, rule.most_rounds + 1):
            self.propose(count)
            efficiency = self.pooled(1).effective_size / count
            self.refit()
            if rule.is_met(rounds, efficiency, before):
                break
            before = efficiency

    def samples(self, counts: Iterable[int]) -> Iterator[WeightedSample[E]]:
        """Ever better samples, each with one more round. None holds a point of the tuning."""
        for rounds, count in enumerate(counts, 1):
            if rounds > 1:
                self.refit()
            self.propose(count)
            yield self.pooled(min(rounds, POOLED_ROUNDS))


def temper(
    log_weights: Callable[[float], Array], powers: Iterable[float], least: float
) -> tuple[float, Array]:
    """The first of `powers` whose weights are worth `least` points, or the last; and its weights.

    A proposal that was fitted to a few heavy points would collapse onto them.
    """
    for power in powers:
        if effective_count(weights := normalised(log_weights(power))) >= least:
            break
    return power, weights


def log_sum(terms: Array) -> Array:
    """log Σ exp(terms) over the first axis, without the cost of SciPy's checks."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))
