"""NUTS, for posteriors that no simple proposal matches.

It moves in a *frame* for each discrete state: coordinates in which the posterior, given that
state, is about standard normal. It can neither change the state nor cross between modes, so
Metropolis moves that can are made between its transitions.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import parallel_map
from bayeskrig._inference.adaptation import PosteriorAdapter
from bayeskrig._inference.target import Batch, Target
from bayeskrig._numerics.no_u_turn import Point, StepTuner, Transition, transition
from bayeskrig._numerics.skew_map import SkewMap
from bayeskrig._numerics.student_mixture import StudentMixture, merged

# Transitions per chain in each window of the warm-up. The frames are refitted between them.
_WINDOWS = 20, 35, 60, 25
_FIRST_STEP, _ACCEPTANCE = 0.3, 0.8
_STEPS_PER_LEAP = 3


class _Visit(NamedTuple):
    position: Array
    state: Indices
    transition: Transition


class Nuts:
    """Chains that are warmed up when they are made, and then run for as long as it takes."""

    def __init__(
        self, adapter: PosteriorAdapter, chains: int, rng: np.random.Generator, progress: Progress
    ):
        self._target, self._progress = adapter.target, progress
        starts = adapter.typical(chains)
        self._chains = [
            _Chain(adapter.target, adapter.proposal, position, state, child)
            for position, state, child in zip(
                starts.positions, starts.states, rng.spawn(chains), strict=True
            )
        ]
        self._visits: list[list[_Visit]] = [[] for _ in self._chains]
        progress.start("Warming up NUTS", chains * sum(_WINDOWS))
        seen: list[_Visit] = []
        for steps in _WINDOWS:
            self._frames = _Frames(adapter.proposal, seen)
            seen = seen + [visit for walk in self._walk(steps, is_tuning=True) for visit in walk]

    def sample(self, length: int, draws: int) -> tuple[Batch, dict[str, Array]]:
        """Run the chains on to `length` transitions each, and keep `draws` evenly spaced ones.

        The points come chain after chain, and their statistics have the shape (chain, draw).
        """
        steps = length - len(self._visits[0])
        self._progress.start("Sampling with NUTS", len(self._chains) * steps)
        for visits, walk in zip(self._visits, self._walk(steps, is_tuning=False), strict=True):
            visits += walk
        kept = np.arange(1, draws + 1) * length // draws - 1
        statistics = {
            name: np.array([[visit.transition[k] for visit in chain] for chain in self._visits])
            for k, name in enumerate(Transition._fields)
        }
        # A divergence counts even if its own transition is not kept.
        has_diverged = np.diff(statistics["diverging"].cumsum(axis=1)[:, kept], prepend=0) > 0
        statistics = {name: values[:, kept] for name, values in statistics.items()}
        positions, states, _ = zip(*(chain[k] for chain in self._visits for k in kept), strict=True)
        points = self._target.evaluate(np.array(positions), np.array(states))
        return points, statistics | {"diverging": has_diverged}

    def _walk(self, steps: int, *, is_tuning: bool) -> list[list[_Visit]]:
        def walk(chain: _Chain) -> list[_Visit]:
            return chain.walk(self._frames, steps, self._progress, is_tuning=is_tuning)

        return parallel_map(walk, self._chains, cost=self._target.problem.solver.cost)


class _Frames:
    """Each state's frame: that of the proposal, moved towards the visits made in that state."""

    def __init__(self, proposal: StudentMixture, visits: list[_Visit]):
        self._parts, self._visits = proposal.components, visits
        self._known: dict[bytes, SkewMap] = {}

    def __getitem__(self, state: Indices) -> SkewMap:
        if (key := state.tobytes()) not in self._known:
            self._known[key] = self._fitted(state)
        return self._known[key]

    def _fitted(self, state: Indices) -> SkewMap:
        odds = [part.weight * np.exp(part.log_odds(state[None])[0]) for part in self._parts]
        whole = merged(self._parts, odds)
        if own := [one.position for one in self._visits if np.array_equal(one.state, state)]:
            states, weights = np.tile(state, (len(own), 1)), np.ones(len(own))
            whole = whole.refitted(np.array(own), states, weights).denoised(len(own))
        return whole.frame


class _Chain:
    """`_point` is where it is, in the frame of its `_state`."""

    _frames: _Frames
    _point: Point

    def __init__(
        self,
        target: Target,
        proposal: StudentMixture,
        position: Array,
        state: Indices,
        rng: np.random.Generator,
    ):
        self._target, self._proposal, self._rng = target, proposal, rng
        self._position, self._state = position, state
        self._tuner = StepTuner(_FIRST_STEP, _ACCEPTANCE)

    def walk(
        self, frames: _Frames, steps: int, progress: Progress, *, is_tuning: bool
    ) -> list[_Visit]:
        self._frames = frames
        self._move_to(self._position, self._state)
        leaps = self._target.evaluate(*self._proposal.draw(steps // _STEPS_PER_LEAP + 1, self._rng))
        log_weights = leaps.log_density - self._proposal.log_density(leaps.positions, leaps.states)
        visits = []
        for step in range(steps):
            leap, remainder = divmod(step, _STEPS_PER_LEAP)
            if not remainder and log_weights[leap] + self._rng.exponential() > self._log_weight():
                self._move_to(leaps.positions[leap], leaps.states[leap])
            for axis, size in enumerate(self._target.state_sizes):
                self._switch(axis, size)
            density = partial(self._log_density, self._state)
            self._point, record = transition(density, self._point, self._tuner.step, self._rng)
            self._position = frames[self._state].forward(self._point.position)
            if is_tuning:
                self._tuner.update(record.acceptance_rate)
            visits.append(_Visit(self._position, self._state, record))
            progress.advance()
        return visits

    def _switch(self, axis: int, size: int) -> None:
        """A move to the same place in the frame of another state."""
        state, standard = self._state.copy(), self._point.position
        state[axis] = (state[axis] + self._rng.integers(1, max(size, 2))) % size
        point = Point(standard, *self._log_density(state, standard))
        if point.log_density + self._rng.exponential() > self._point.log_density:
            self._point, self._state = point, state

    def _log_weight(self) -> float:
        """The posterior's density here over the proposal's, which a leap has to beat."""
        position, state = self._position[None], self._state[None]
        log_volume = self._frames[self._state].backward(position)[1]
        log_proposal = self._proposal.log_density(position, state)
        return float(self._point.log_density - log_volume[0] - log_proposal[0])

    def _move_to(self, position: Array, state: Indices) -> None:
        standard = self._frames[state].backward(position[None])[0][0]
        self._point, self._state = Point(standard, *self._log_density(state, standard)), state

    def _log_density(self, state: Indices, standard: Array) -> tuple[float, Array]:
        frame = self._frames[state]
        return frame.pull_back(standard, *self._target.objective(frame.forward(standard), state))
