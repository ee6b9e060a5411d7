"""The moves that walkers make within a frame."""

import math

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.threads import parallel_map
from bayeskrig._inference.duration import GRADIENT
from bayeskrig._inference.walkers import Move, WalkerEnsemble
from bayeskrig._numerics.chains import Chains
from bayeskrig._numerics.no_u_turn import Point, StepTuner, Transition, transition


class BlockMetropolis(Move):
    """Draws a few axes afresh at a time, from a Student law, until each has had its turn.

    With many inputs the ranges are nearly independent, but each has a law of an awkward shape. A
    proposal's misfits multiply over the axes, so only a few can be changed at once.
    """

    name, title = "metropolis", "Metropolis steps"
    # Many walkers share the overhead of a step, and can be spread over threads.
    walkers_per_chain = 8
    windows = 8, 12, 20, 1
    lengths = 1, 1.4, 1.8, 2.3, 3, 4, 5, 6.5, 8, 10, 13, 17

    _DF, _BLOCK = 4, 3

    def apply(self, walkers: WalkerEnsemble, *, is_tuning: bool) -> dict[str, Array]:
        count, k = walkers.points.positions.shape
        blocks, taken = math.ceil(k / self._BLOCK), []
        turns = walkers.rng.permuted(np.tile(np.arange(k) % blocks, (count, 1)), axis=1)
        for turn in range(blocks):
            old = walkers.frames.backward(walkers.points)[0]
            new = np.where(turns == turn, walkers.rng.standard_t(self._DF, old.shape), old)
            log_bias = self._log_student(new) - self._log_student(old)
            taken.append(walkers.offer(new, walkers.points.states, log_bias))
        return {"acceptance_rate": np.mean(taken, axis=0)}

    def cost(self, dimension: int, size: Chains) -> float:
        return 3 * size.chains * size.draws * (2 + dimension / self._BLOCK)

    def _log_student(self, standard: Array) -> Array:
        return -(self._DF + 1) / 2 * np.log1p(standard**2 / self._DF).sum(axis=1)


class Nuts(Move):
    """One transition of the No-U-Turn sampler, which follows thin and curved ridges."""

    name, title = "nuts", "NUTS"
    walkers_per_chain = 1
    windows = 20, 30, 50, 30
    lengths = 1, 1.5, 2

    def __init__(self) -> None:
        self._tuner = StepTuner(step=0.3, wanted=0.88)

    def apply(self, walkers: WalkerEnsemble, *, is_tuning: bool) -> dict[str, Array]:
        target, states = walkers.target, walkers.points.states

        def move(walker: tuple[Array, Indices, np.random.Generator]) -> tuple[Point, Transition]:
            start, state, rng = walker
            frame = walkers.frames.of(state)

            def density(standard: Array) -> tuple[float, Array]:
                return frame.pull_back(standard, *target.objective(frame.forward(standard), state))

            return transition(density, Point(start, *density(start)), self._tuner.step, rng)

        starts = walkers.frames.backward(walkers.points)[0]
        each = list(zip(starts, states, walkers.rng.spawn(len(starts)), strict=True))
        ends, records = zip(*parallel_map(move, each, cost=target.problem.solver.cost), strict=True)
        positions = walkers.frames.forward(np.array([end.position for end in ends]), states)
        walkers.points = target.evaluate(positions, states)
        columns = map(np.array, zip(*records, strict=True))
        statistics = dict(zip(Transition._fields, columns, strict=True))
        if is_tuning:
            self._tuner.update(statistics["acceptance_rate"].mean())
        return statistics

    def cost(self, dimension: int, size: Chains) -> float:
        leapfrogs = 4 * math.sqrt(dimension)
        return size.chains * (size.draws + sum(self.windows)) * leapfrogs * GRADIENT
