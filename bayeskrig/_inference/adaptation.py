"""Learning a proposal: start at the peaks, then refit on weighted pilot samples."""

import numpy as np
from scipy.special import logsumexp

from bayeskrig._arrays import Array, effective_count, normalised
from bayeskrig._inference.proposal import Component, Proposal
from bayeskrig._inference.search import FEW_STATES, Peak, covariance_at, find_peaks
from bayeskrig._inference.target import Batch, Target
from bayeskrig._progress import Progress

_STARTS = 12
# Peaks lower than the highest by more than this, in log density, hold no mass worth a component.
_NEGLIGIBLE = 12.0
_MOST_PEAKS = 8
_MOST_ROUNDS = 8


class Learner:
    """The current proposal, and every point evaluated so far, which all go into each refit."""

    def __init__(self, target: Target, rng: np.random.Generator, progress: Progress):
        self.target, self._rng, self._progress = target, rng, progress
        self.proposal = _at_peaks(target, find_peaks(target, _STARTS, 0.03, rng, progress))
        self._rounds: list[tuple[Proposal, Batch]] = []
        size = 300 + 100 * target.dimension
        last = 0.0
        for round_ in range(_MOST_ROUNDS):
            _, log_weights = self.propose(size, "Tuning")
            self.refit()
            self.efficiency = effective_count(normalised(log_weights)) / size
            if round_ and (
                self.efficiency > 0.5 or (round_ > 2 and 0.15 < self.efficiency < 1.2 * last)
            ):
                break
            last = self.efficiency

    def propose(self, count: int, label: str) -> tuple[Batch, Array]:
        """Evaluated draws from the current proposal, and their log importance weights."""
        self._progress.start(label, count)
        batch = self.target.evaluate(*self.proposal.draw(count, self._rng), self._progress)
        self._rounds.append((self.proposal, batch))
        return batch, batch.log_density - self.proposal.log_density(batch.positions, batch.states)

    def refit(self) -> None:
        rounds = self._rounds[-3:]
        self._seen = seen = Batch.joined([batch for _, batch in rounds])
        # Weighting by the mixture of the rounds' proposals is steadier than by each point's own.
        log_proposal = logsumexp(
            [
                np.log(len(batch)) + proposal.log_density(seen.positions, seen.states)
                for proposal, batch in rounds
            ],
            axis=0,
        )
        weights = normalised(seen.log_density - log_proposal)
        # A few huge weights would collapse the fit onto their points.
        cap = np.sort(weights)[-min(5 + self.target.dimension, int((weights > 0).sum()))]
        self._weights = np.minimum(weights, cap) / np.minimum(weights, cap).sum()
        self.proposal = self.proposal.refitted(seen.positions, seen.states, self._weights)

    def typical(self, count: int) -> Batch:
        """Independent points from about the posterior, at which chains need no burn-in."""
        return self._seen[self._rng.choice(len(self._seen), count, p=self._weights)]


def _at_peaks(target: Target, peaks: list[Peak]) -> Proposal:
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
    return Proposal(
        [
            Component(
                np.sqrt(mass) + 0.02,
                peak.position,
                1.3 * covariance,
                np.zeros(k),
                tuple(
                    (1 - doubt) * (np.arange(size) == index) + doubt / size
                    for size, index in zip(target.state_sizes, peak.state, strict=True)
                ),
                df=10.0 + 2 * k,
            )
            for (peak, covariance), mass in zip(found, masses, strict=True)
        ]
    )


def _is_within(peak: Peak, known: Peak, covariance: Array) -> bool:
    offset = peak.position - known.position
    return bool(
        np.array_equal(peak.state, known.state) and offset @ np.linalg.solve(covariance, offset) < 1
    )
