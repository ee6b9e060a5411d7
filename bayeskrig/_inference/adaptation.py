"""A proposal for the posterior: start at the peaks, then refit on weighted pilot samples."""

import numpy as np

from bayeskrig._base.arrays import Array, Indices, normalised, spread_over
from bayeskrig._base.progress import Progress
from bayeskrig._inference.peaks import FEW_STATES, Peak, covariance_at, find_peaks
from bayeskrig._inference.target import Batch, Target
from bayeskrig._numerics.importance import ProposalAdapter, StoppingRule, temper
from bayeskrig._numerics.student_mixture import Component, StudentMixture

_STARTS = 12
# Peaks lower than the highest by more than this, in log density, hold no mass worth a component.
_NEGLIGIBLE = 12.0
_MOST_PEAKS = 8
_TUNING = StoppingRule(most_rounds=10, good=0.45, growth=1.2, least_rounds=2, patience=3)
# The shares of defensive draws: at first the peaks say little about ridges and plateaus.
_EXPLORING, _SETTLED = 0.25, 0.07


class PosteriorAdapter(ProposalAdapter[StudentMixture, Batch]):
    """It is tuned when it is made. `stage` is what the progress bar calls the next rounds."""

    def __init__(self, target: Target, rng: np.random.Generator, progress: Progress):
        self.target, self._progress = target, progress
        peaks = find_peaks(target, _STARTS, 0.05, rng, progress)
        spread = target.guesses(200, rng)
        reach = 3 * spread.T @ spread / len(spread)
        super().__init__(StudentMixture(_at_peaks(target, peaks), reach, _EXPLORING), rng)
        self.stage = "Tuning"
        self.tune((3 + target.dimension) * (30 if target.problem.solver.is_large else 100), _TUNING)
        self.stage = "Sampling"

    def evaluate(self, positions: Array, states: Indices) -> Batch:
        self._progress.start(self.stage, len(positions))
        return self.target.evaluate(positions, states, self._progress)

    def refit(self) -> None:
        sample = self.pooled()
        self._seen = sample.points
        _, self._weights = temper(
            lambda power: power * sample.log_weights,
            powers=0.9 ** np.arange(60),
            least=30 + 8 * self.target.dimension,
        )
        defence = _EXPLORING if len(self._rounds) == 1 else _SETTLED
        self.proposal = self.proposal.refitted(
            self._seen.positions, self._seen.states, self._weights, defence
        )

    def typical(self, count: int) -> Batch:
        """Independent points from about the posterior, at which chains need no burn-in."""
        rows = spread_over(self._weights, 100 * count)
        return self._seen[rows[self._rng.integers(rows.size, size=count)]]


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
    evenness = 0.02 if target.state_count <= FEW_STATES else 0.7
    return [
        Component(
            np.sqrt(mass) + 0.02,
            peak.position,
            1.3 * covariance,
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
