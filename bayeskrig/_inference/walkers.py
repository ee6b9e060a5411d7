"""Markov chains that take local steps, for posteriors that no simple proposal matches.

In each *sweep* every walker tries a leap to a draw from the proposal, which can cross between
modes, and a switch of each discrete state. Then it makes a `Move` within its state's frame.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._inference.adaptation import GatheringAdapter
from bayeskrig._inference.frames import Frames
from bayeskrig._inference.target import Batch
from bayeskrig._numerics.chains import Chains


class Move(ABC):
    """A way to move the walkers' positions that leaves the posterior as it is."""

    # What `Posterior.sampler` calls it, and what the progress bar does.
    name: ClassVar[str]
    title: ClassVar[str]
    # A chain is the walks of this many walkers, end to end.
    walkers_per_chain: ClassVar[int]
    # The sweeps in each window of the warm-up. The frames are refitted between windows.
    windows: ClassVar[tuple[int, ...]]
    # The sweeps per kept draw at which the diagnostics are read, until they pass.
    lengths: ClassVar[tuple[float, ...]]

    @abstractmethod
    def apply(self, walkers: "WalkerEnsemble", *, is_tuning: bool) -> dict[str, Array]:
        """Move them, and return statistics with an entry for each."""

    @abstractmethod
    def cost(self, dimension: int, size: Chains) -> float:
        """The likelihoods that chains of this size usually take."""


class WalkerEnsemble:
    """They are warmed up when they are made, and then walk for as long as it takes."""

    def __init__(
        self,
        adapter: GatheringAdapter,
        move: Move,
        size: Chains,
        rng: np.random.Generator,
        progress: Progress,
    ):
        self.target, self.rng = adapter.target, rng
        self.points = adapter.typical(size.chains * move.walkers_per_chain)
        self._proposal, self._move, self._size = adapter.proposal, move, size
        self._progress = progress
        self._sweeps: list[tuple[Batch, dict[str, Array]]] = []

        progress.start(f"Warming up {move.title}", sum(move.windows))
        seen = self.points[:0]
        for sweeps in move.windows:
            self._learn_from(seen)
            seen = Batch.joined([seen, *(self._sweep(is_tuning=True)[0] for _ in range(sweeps))])

    def sample(self, length: float) -> tuple[Batch, dict[str, Array]]:
        """Walk on to `length` sweeps per draw, and keep evenly spaced ones.

        The points come chain after chain, and their statistics have the shape (chain, draw).
        """
        if self._sweeps:
            # They fell short, but are enough to fit the proposal better than its own draws could.
            seen = Batch.joined([points for points, _ in self._sweeps])
            weights = np.full(len(seen), 1 / len(seen))
            self._proposal = self._proposal.refitted(seen.positions, seen.states, weights)
            self._learn_from(seen)
        each = math.ceil(self._size.draws / self._move.walkers_per_chain)
        total = math.ceil(length * each)
        self._progress.start(f"Sampling with {self._move.title}", total - len(self._sweeps))
        while len(self._sweeps) < total:
            self._sweeps.append(self._sweep(is_tuning=False))
        points, records = zip(*self._sweeps, strict=True)
        kept = np.arange(1, each + 1) * total // each - 1

        def in_chains(by_sweep: Array) -> Array:
            return by_sweep.T.reshape(self._size.chains, -1)[:, : self._size.draws]

        statistics = {}
        for name in records[0]:
            values = np.array([record[name] for record in records])
            if name == "diverging":
                # A divergence counts even if its own sweep is not kept.
                statistics[name] = in_chains(
                    np.logical_or.reduceat(values, np.r_[0, kept[:-1] + 1])
                )
            else:
                statistics[name] = in_chains(values[kept])
        rows = in_chains(np.arange(each * len(self.points)).reshape(each, -1))
        return Batch.joined([points[sweep] for sweep in kept])[rows.ravel()], statistics

    def offer(self, standard: Array, states: Indices, log_bias: Array | float) -> Array:
        """Metropolis's choice of these places in the frames. Returns which walkers took theirs.

        `log_bias` is the log of the chance to propose the way there over that of the way back.
        """
        offered = self.target.evaluate(self.frames.forward(standard, states), states)
        gain = self.frames.backward(offered)[1] - self.frames.backward(self.points)[1]
        return self._decide(offered, gain - log_bias)

    def _learn_from(self, seen: Batch) -> None:
        self.frames = Frames(self._proposal, seen)
        # A value that no walker has had is still tried now and then.
        self._state_odds = [
            0.1 / size + (np.bincount(values, minlength=size) + 1) / (len(seen) + size)
            for size, values in zip(self.target.state_sizes, seen.states.T, strict=True)
        ]

    def _sweep(self, *, is_tuning: bool) -> tuple[Batch, dict[str, Array]]:
        self._leap()
        for axis, odds in enumerate(self._state_odds):
            if odds.size > 1:
                self._switch(axis, odds)
        statistics = self._move.apply(self, is_tuning=is_tuning)
        self._progress.advance()
        return self.points, statistics

    def _leap(self) -> None:
        offered = self.target.evaluate(*self._proposal.draw(len(self.points), self.rng))
        both = Batch.joined([offered, self.points])
        log_weights = both.log_density - self._proposal.log_density(both.positions, both.states)
        self._decide(offered, np.subtract(*log_weights.reshape(2, -1)))

    def _switch(self, axis: int, odds: Array) -> None:
        """To the same place in the frame of another state."""
        states = self.points.states.copy()
        old = self.points.states[:, axis]
        others = odds * (np.arange(odds.size) != old[:, None])
        states[:, axis] = new = (others / self.rng.exponential(size=others.shape)).argmax(axis=1)
        bias = odds[new] * (odds.sum() - odds[new]) / (odds[old] * (odds.sum() - odds[old]))
        self.offer(self.frames.backward(self.points)[0], states, np.log(bias))

    def _decide(self, offered: Batch, gain: Array) -> Array:
        count = len(offered)
        is_taken = gain + self.rng.exponential(size=count) > 0
        self.points = Batch.joined([self.points, offered])[np.arange(count) + count * is_taken]
        return is_taken
