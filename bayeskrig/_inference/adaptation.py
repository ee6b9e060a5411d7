"""A proposal for the posterior: start at the peaks, then refit on weighted pilot samples."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array, Indices, normalised, spread_over
from bayeskrig._base.progress import Progress
from bayeskrig._inference.peaks import (
    FEW_STATES,
    Peak,
    covariance_at,
    find_peaks,
    high_enough,
    normal_near,
    peak_from,
    peaks_near,
    starts_for,
    with_crossings,
)
from bayeskrig._inference.target import Batch, Target
from bayeskrig._kernels.kernel import Values
from bayeskrig._numerics.block_mixture import BlockMixture
from bayeskrig._numerics.importance import ProposalAdapter, WeightedSample, temper
from bayeskrig._numerics.student_mixture import Component, StudentMixture

_MOST_PEAKS = 8
# A draw this far above the highest peak shows that the search missed one, or stopped short.
_HIGHER, _MOST_RESTARTS = 3.0, 3
_TOLERANCE = 0.2
# The shares of defensive draws: at first the peaks say little about ridges and plateaus.
_EXPLORING, _SETTLED = 0.15, 0.06
# A round adds this share to the points so far, and the last so many rounds guide the next.
_GROWTH, _POOLED = 0.45, 8
_TRIAL_ROUNDS = 4

AnyMixture: TypeAlias = StudentMixture | BlockMixture


class GatheringAdapter(ProposalAdapter[AnyMixture, Batch]):
    """Every round that it draws adds to its `sample`."""

    def __init__(
        self, target: Target, proposal: AnyMixture, rng: np.random.Generator, progress: Progress
    ):
        super().__init__(proposal, rng)
        self.target, self._progress = target, progress
        self._drawn: list[WeightedSample[Batch]] = []

    @property
    def worth(self) -> float:
        """The number of independent draws that the sample is worth."""
        return sum(one.effective_size for one in self._drawn)

    def sample(self) -> tuple[Batch, Array]:
        """Every point so far, and its weight. Each round counts for as much as it is worth.

        A point is weighed against the proposal that drew it. Later ones were fitted to it, and
        would make the weights look more even than they are.
        """
        weights = [normalised(one.log_weights) * one.effective_size for one in self._drawn]
        return Batch.joined([one.points for one in self._drawn]), np.concatenate(weights)

    def gather(self, worth: float, patience: float) -> bool:
        """Draw and refit until the sample is `worth` so many independent draws.

        It gives up, and returns False, if each would cost more than `patience` proposals.
        """
        while (lacking := worth - self.worth) > 0:
            spent, budget = sum(len(one.points) for one in self._drawn), patience * worth
            is_hopeless = spent > budget / 3 and spent > 2 * patience * self.worth
            if is_hopeless or spent > budget:
                return False
            count = max(30 * (3 + self.target.dimension), _GROWTH * spent)
            if self._drawn:
                count = min(count, 50 + lacking / self._efficiency)
                # A refit would cost more than it could save on a last few points.
                if count > spent / 5:
                    self.refit()
            self._draw_round(int(count))
        return True

    def is_promising(self, efficiency: float) -> bool:
        """Draw a few rounds, and say whether the last of them had this share of effective draws."""
        while len(self._drawn) < _TRIAL_ROUNDS:
            self._draw_round(30 * (3 + self.target.dimension))
            if self._drawn and self._efficiency >= efficiency:
                return True
            if self._drawn:
                self.refit()
        return False

    def _draw_round(self, count: int) -> None:
        self._progress.start("Sampling", count)
        self.propose(count)
        self._drawn.append(self.pooled(1))

    def evaluate(self, positions: Array, states: Indices) -> Batch:
        return self.target.evaluate(positions, states, self._progress)

    def refit(self) -> None:
        # A proposal that is too wide only wastes draws, but one that is too narrow misses mass
        # unseen. So it is fitted to a flatter posterior: the more so, the worse it has done.
        flatness = 1 - (1 - self._efficiency) / np.sqrt(self.target.dimension + 2)
        points, weights = self._guides(flatness)
        self.proposal = self.proposal.refitted(points.positions, points.states, weights, _SETTLED)

    def typical(self, count: int) -> Batch:
        """Independent points from about the posterior, at which chains need little burn-in."""
        points, weights = self._guides(flatness=1.0)
        rows = spread_over(weights, 100 * count)
        return points[rows[self._rng.integers(rows.size, size=count)]]

    @property
    def _efficiency(self) -> float:
        return self._drawn[-1].effective_size / len(self._drawn[-1].points)

    def _guides(self, flatness: float) -> tuple[Batch, Array]:
        """The latest points, with tempered weights for this power of the posterior."""
        pooled = self.pooled(_POOLED)
        log_weights = flatness * pooled.points.log_density - pooled.log_proposal
        _, weights = temper(
            lambda power: power * log_weights,
            powers=0.9 ** np.arange(60),
            least=max(30 + 8 * self.target.dimension, len(log_weights) / 10),
        )
        return pooled.points, weights


class PosteriorAdapter(GatheringAdapter):
    """It starts at the peaks."""

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        progress: Progress,
        starts: Sequence[Values] = (),
    ):
        """`starts` are the peaks of an earlier search, which then need not be made again."""
        self._progress = progress
        if is_known := bool(starts) and target.problem.solver.is_exact:
            peaks = peaks_near(target, starts, _TOLERANCE, progress)
        else:
            peaks = find_peaks(target, starts_for(target), _TOLERANCE, rng, progress)
        self.target = target = target.near(peaks[0].position, peaks[0].state)
        self._peaks = peaks if is_known else with_crossings(target, peaks, _TOLERANCE, progress)
        self._restarts = 0
        spread = target.guesses(200, rng)
        self._reach = 3 * spread.T @ spread / len(spread)
        self._start(rng)

    def _start(self, rng: np.random.Generator) -> None:
        components = _at_peaks(self.target, self._peaks, rng)
        proposal = StudentMixture(components, self._reach, _EXPLORING)
        super().__init__(self.target, proposal, rng, self._progress)

    def _draw_round(self, count: int) -> None:
        super()._draw_round(count)
        self._restart_if_higher(self._drawn[-1].points)

    def _restart_if_higher(self, points: Batch) -> None:
        """Climb from a point above every peak, and forget the rounds that did not know of it."""
        best, bar = points.log_density.argmax(), self._peaks[0].height + _HIGHER
        if points.log_density[best] <= bar or self._restarts == _MOST_RESTARTS:
            return
        peak = peak_from(self.target, points.positions[best], points.states[best], _TOLERANCE)
        if peak.height > bar:
            self._peaks.insert(0, peak)
            self._restarts += 1
            self._start(self._rng)


def _at_peaks(target: Target, peaks: list[Peak], rng: np.random.Generator) -> list[Component]:
    found: list[tuple[Peak, Array]] = []
    for peak in high_enough(peaks):
        if not any(_is_within(peak, *known) for known in found):
            found.append((peak, covariance_at(target, peak)))
    masses = normalised(np.array([peak.height + np.linalg.slogdet(c)[1] / 2 for peak, c in found]))
    # Mass decides and not height: with many unknowns, a low peak may be wide enough to lead.
    kept = np.argsort(-masses)[:_MOST_PEAKS]
    found, masses = [found[index] for index in kept], masses[kept]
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
    """Whether it is well inside the known peak's draws, whose squared distance is about k."""
    offset = peak.position - known.position
    is_near = offset @ np.linalg.solve(covariance, offset) < max(1, offset.size / 2)
    return bool(is_near and np.array_equal(peak.state, known.state))
