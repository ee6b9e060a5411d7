"""Learning a proposal: start at the peaks, then refit on weighted pilot samples."""

import numpy as np

from bayeskrig._arrays import Array, effective_count, normalised, spread_over
from bayeskrig._inference.proposal import Component, Proposal, log_sum
from bayeskrig._inference.search import FEW_STATES, Peak, covariance_at, find_peaks
from bayeskrig._inference.target import Batch, Target
from bayeskrig._progress import Progress

_STARTS = 12
# Peaks lower than the highest by more than this, in log density, hold no mass worth a component.
_NEGLIGIBLE = 12.0
_MOST_PEAKS = 8
_MOST_ROUNDS = 10
# The shares of defensive draws: at first the peaks say little about ridges and plateaus.
_EXPLORING, _SETTLED = 0.25, 0.07


class Learner:
    """The current proposal, and the rounds of points that it was fitted to."""

    def __init__(self, target: Target, rng: np.random.Generator, progress: Progress):
        self.target, self._rng, self._progress = target, rng, progress
        peaks = find_peaks(target, _STARTS, 0.05, rng, progress)
        spread = target.guesses(200, rng)
        self.proposal = Proposal(
            _at_peaks(target, peaks), 3 * spread.T @ spread / len(spread), _EXPLORING
        )
        self._rounds: list[tuple[Proposal, Batch]] = []
        size, last = (3 + target.dimension) * (30 if target.problem.is_large else 100), 0.0
        for round_ in range(_MOST_ROUNDS):
            self.propose(size, "Tuning")
            self.efficiency = effective_count(normalised(self.pooled(1)[1])) / size
            is_done = round_ > 0 and self.efficiency > 0.45
            is_done |= round_ > 2 and 0.15 < self.efficiency < 1.2 * last
            self.refit(_SETTLED if round_ else _EXPLORING)
            if is_done:
                break
            last = self.efficiency

    def propose(self, count: int, label: str) -> None:
        """Evaluate one more round of draws from the current proposal."""
        self._progress.start(label, count)
        batch = self.target.evaluate(*self.proposal.draw(count, self._rng), self._progress)
        self._rounds.append((self.proposal, batch))

    def pooled(self, rounds: int) -> tuple[Batch, Array]:
        """The points of the last rounds, and their log importance weights.

        Together they are a sample from the mixture of the rounds' proposals. Weights against that
        mixture are steady even where an early proposal was thin.
        """
        chosen = self._rounds[-rounds:]
        points = Batch.joined([batch for _, batch in chosen])
        terms = [
            np.log(len(batch) / len(points)) + proposal.log_density(points.positions, points.states)
            for proposal, batch in chosen
        ]
        return points, points.log_density - log_sum(np.array(terms))

    def refit(self, defence: float = _SETTLED) -> None:
        self._seen, log_weights = self.pooled(4)
        self._weights = weights = _tamed(log_weights, 30 + 8 * self.target.dimension)
        self.proposal = self.proposal.refitted(
            self._seen.positions, self._seen.states, weights, defence
        )

    def typical(self, count: int) -> Batch:
        """Independent points from about the posterior, at which chains need no burn-in."""
        return self._seen[
            spread_over(self._weights, 100 * count)[self._rng.integers(100 * count, size=count)]
        ]


def _tamed(log_weights: Array, least: float) -> Array:
    """The weights, flattened until they are worth `least` points: a few would collapse a fit."""
    for power in 0.9 ** np.arange(60):
        if effective_count(weights := normalised(power * log_weights)) >= least:
            break
    return weights


def _at_peaks(target: Target, peaks: list[Peak]) -> list[Component]:
    found: list[tuple[Peak, Array]] = []
    for peak in peaks:
        if peak.height < peaks[0].height - _NEGLIGIBLE or len(found) == _MOST_PEAKS:
            break
        if not any(_is_within(peak, *known) for known in found):
            found.append((peak, covariance_at(target, peak)))
    masses = normalised(np.array([peak.height + np.linalg.slogdet(c)[1] / 2 for peak, c in found]))
    k = target.dimension
    # With many states the peaks say little about which are likely.
    doubt = 0.02 if target.state_count <= FEW_STATES else 0.7
    return [
        Component(
            np.sqrt(mass) + 0.02,
            peak.position,
            1.3 * covariance,
            np.zeros(k),
            tuple(
                (1 - doubt) * (np.arange(size) == index) + doubt / size
                for size, index in zip(target.state_sizes, peak.state, strict=True)
            ),
        )
        for (peak, covariance), mass in zip(found, masses, strict=True)
    ]


def _is_within(peak: Peak, known: Peak, covariance: Array) -> bool:
    offset = peak.position - known.position
    return bool(
        np.array_equal(peak.state, known.state) and offset @ np.linalg.solve(covariance, offset) < 1
    )
