"""A proposal for the posterior: start at the peaks, then refit on weighted pilot samples."""

import numpy as np

from bayeskrig._base.arrays import Array, Indices, normalised, spread_over
from bayeskrig._base.progress import Progress
from bayeskrig._inference.peaks import FEW_STATES, Peak, covariance_at, find_peaks, normal_near
from bayeskrig._inference.target import Batch, Target
from bayeskrig._numerics.importance import ProposalAdapter, WeightedSample, temper
from bayeskrig._numerics.student_mixture import Component, StudentMixture

STARTS = 12
# Peaks lower than the highest by more than this, in log density, hold no mass worth a component.
_NEGLIGIBLE = 12.0
_MOST_PEAKS = 8
# The shares of defensive draws: at first the peaks say little about ridges and plateaus.
_EXPLORING, _SETTLED = 0.15, 0.07
# A round adds this share to the points so far, and the last so many rounds make the sample.
_GROWTH, _POOLED = 0.45, 8


class PosteriorAdapter(ProposalAdapter[StudentMixture, Batch]):
    """`worths` has each round's effective size, under the proposal that drew it."""

    def __init__(self, target: Target, rng: np.random.Generator, progress: Progress):
        self.target, self._progress = target, progress
        peaks = find_peaks(target, STARTS, 0.05, rng, progress)
        spread = target.guesses(200, rng)
        reach = 3 * spread.T @ spread / len(spread)
        super().__init__(StudentMixture(_at_peaks(target, peaks, rng), reach, _EXPLORING), rng)
        self._worths: list[float] = []
        self._spent = 0

    def evaluate(self, positions: Array, states: Indices) -> Batch:
        return self.target.evaluate(positions, states, self._progress)

    def refit(self) -> None:
        sample = self.pooled(_POOLED)
        self.proposal = self.proposal.refitted(
            sample.points.positions, sample.points.states, self._tempered(sample), _SETTLED
        )

    def gather(self, worth: float, patience: float) -> bool:
        """Draw and refit until the sample is `worth` so many independent points.

        It gives up, and returns False, if each would cost more than `patience` proposals.
        """
        while (lacking := worth - self.worth) > 0:
            budget = patience * worth
            is_hopeless = self._spent > budget / 3 and self._spent > 2 * patience * self.worth
            if is_hopeless or self._spent > budget:
                return False
            count = max(30 * (3 + self.target.dimension), _GROWTH * self._spent)
            if self._rounds:
                self.refit()
                efficiency = self._worths[-1] / len(self._rounds[-1][1])
                count = min(count, 50 + 1.05 * lacking / efficiency)
            self._progress.start("Sampling", int(count))
            self.propose(int(count))
            self._worths.append(self.pooled(1).effective_size)
            self._spent += int(count)
        return True

    @property
    def sample(self) -> WeightedSample[Batch]:
        return self.pooled(_POOLED)

    @property
    def worth(self) -> float:
        if not self._rounds:
            return 0.0
        return min(sum(self._worths[-_POOLED:]) * _H[0], self.sample.effective_size)

    def typical(self, count: int) -> Batch:
        """Independent points from about the posterior, at which chains need little burn-in."""
        sample = self.sample
        rows = spread_over(self._tempered(sample), 100 * count)
        return sample.points[rows[self._rng.integers(rows.size, size=count)]]

    def _tempered(self, sample: WeightedSample[Batch]) -> Array:
        return temper(
            lambda power: power * sample.log_weights,
            powers=0.9 ** np.arange(60),
            least=max(30 + 8 * self.target.dimension, _H[1] * len(sample.points)),
        )[1]


_H = [1.0, 0.1]


def _at_peaks(target: Target, peaks: list[Peak], rng: np.random.Generator) -> list[Component]:
    found: list[tuple[Peak, Array]] = []
    for peak in peaks:
        if peak.height < peaks[0].height - _NEGLIGIBLE or len(found) == _MOST_PEAKS:
            break
        if not any(_is_within(peak, *known) for known in found):
            found.append((peak, covariance_at(target, peak)))
    masses = normalised(np.array([peak.height + np.linalg.slogdet(c)[1] / 2 for peak, c in found]))
    k = target.dimension
    # With many states the peaks say little about which are likely.
    evenness = 0.02 if target.state_count <= FEW_STATES else 0.7
    return [
        Component(
            np.sqrt(mass) + 0.02,
            *normal_near(target, peak, covariance, rng),
            np.zeros(k),
            tuple(
                (1 - evenness) * (np.arange(size) == index) + evenness / size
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
