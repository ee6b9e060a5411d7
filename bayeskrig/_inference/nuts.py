"""PyMC's No-U-Turn sampler, for posteriors that no simple proposal matches.

NUTS can neither change a discrete state nor cross between modes, so Metropolis moves that can are
made between its steps. Chains run one after another in this process.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pymc as pm

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference.adaptation import PosteriorAdapter
from bayeskrig._inference.target import Batch
from bayeskrig._numerics.pytensor_op import LogDensity
from bayeskrig._numerics.student_mixture import merged
from bayeskrig._priors.distributions.variables import PYTHON

# Only the step size is left to tune, since the adapter has found the scales.
_TUNING = 100
_STEPS_PER_LEAP = 3
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "tree_depth": "depth",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


def run(
    adapter: PosteriorAdapter, chains: int, draws: int, rng: np.random.Generator, progress: Progress
) -> tuple[Batch, dict[str, Array]]:
    """The kept points, chain after chain, and statistics of shape (chain, draw)."""
    progress.start("Sampling with NUTS", chains * (_TUNING + draws))
    starts, kept, records = adapter.typical(chains), [], []
    with serial_blas():
        for index, child in enumerate(rng.spawn(chains)):
            chain = _NutsChain(adapter, starts[index : index + 1], _TUNING + draws, child)
            for step in range(-_TUNING, draws):
                record = chain.advance(step)
                if step >= 0:
                    kept.append(chain.point)
                    records.append(record)
                progress.advance()
    return Batch.joined(kept), {
        name: np.reshape([record[key] for record in records], (chains, draws))
        for name, key in _STATISTICS.items()
    }


@dataclass(frozen=True)
class _Frame:
    """Coordinates in which the posterior, given one state, is about standard normal."""

    mean: Array
    root: Array

    def standard(self, position: Array) -> Array:
        return np.linalg.solve(self.root, position - self.mean)

    def position(self, standard: Array) -> Array:
        return self.mean + self.root @ standard

    @property
    def log_volume(self) -> float:
        return float(np.log(self.root.diagonal()).sum())


class _NutsChain:
    def __init__(
        self, adapter: PosteriorAdapter, start: Batch, steps: int, rng: np.random.Generator
    ):
        self._target, self._proposal, self._rng = adapter.target, adapter.proposal, rng
        self.point = start
        self._leaps = self._target.evaluate(*self._proposal.draw(steps // _STEPS_PER_LEAP + 1, rng))
        self._unused = iter(range(len(self._leaps)))
        self._leap_densities = self._proposal.log_density(self._leaps.positions, self._leaps.states)
        self._frame = cache(self._frame_of)
        with pm.Model(model=None):
            standard = pm.Flat("standard", shape=self._target.dimension)
            pm.Potential("posterior", LogDensity(self._log_density)(standard)[0])
            self._nuts = pm.NUTS(
                scaling=np.ones(self._target.dimension),
                target_accept=0.85,
                max_treedepth=8,
                rng=rng.spawn(1)[0],
                initial_point={"standard": np.zeros(self._target.dimension)},
                compile_kwargs={"mode": PYTHON},
            )

    def advance(self, step: int) -> dict[str, float]:
        """Steps below 0 tune."""
        if step == 0:
            self._nuts.stop_tuning()
        if step % _STEPS_PER_LEAP == 0:
            self._leap()
        for axis, size in enumerate(self._target.state_sizes):
            self._switch(axis, size)
        frame = self._frame(tuple(self.point.states[0]))
        moved, (record,) = self._nuts.step({"standard": frame.standard(self.point.positions[0])})
        self.point = self._at(frame.position(moved["standard"]), self.point.states[0])
        return record

    def _leap(self) -> None:
        """An independence move."""
        index = next(self._unused)
        back = self._proposal.log_density(self.point.positions, self.point.states)[0]
        self._decide(self._leaps[[index]], back - self._leap_densities[index])

    def _switch(self, axis: int, size: int) -> None:
        """A move to the matching place in another state."""
        state = self.point.states[0].copy()
        state[axis] = (state[axis] + self._rng.integers(1, max(size, 2))) % size
        here, there = self._frame(tuple(self.point.states[0])), self._frame(tuple(state))
        new = self._at(there.position(here.standard(self.point.positions[0])), state)
        self._decide(new, there.log_volume - here.log_volume)

    def _decide(self, new: Batch, correction: float) -> None:
        gain = new.log_density[0] - self.point.log_density[0] + correction
        if gain + self._rng.exponential() > 0:
            self.point = new

    def _at(self, position: Array, state: Indices) -> Batch:
        return self._target.evaluate(position[None], state[None])

    def _frame_of(self, state: tuple[int, ...]) -> _Frame:
        parts, states = self._proposal.components, np.array([state], dtype=int)
        whole = merged(parts, [part.weight * np.exp(part.log_odds(states)[0]) for part in parts])
        return _Frame(whole.mean, np.linalg.cholesky(whole.covariance))

    def _log_density(self, standard: Array) -> tuple[float, Array]:
        state = self.point.states[0]
        frame = self._frame(tuple(state))
        value, gradient = self._target.objective(frame.position(standard), state)
        return value, gradient @ frame.root
