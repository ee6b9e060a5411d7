"""One transition of the No-U-Turn sampler, and the tuning of its step.

The sampler is that of Hoffman and Gelman (2014), with the multinomial choice and the test for a
turn of Betancourt (2017). The mass matrix is the identity, so the axes should be of order one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array

# From a point to its log density, which is -inf if the point is impossible, and the gradient.
LogDensity: TypeAlias = Callable[[Array], tuple[float, Array]]

_DEEPEST = 8
# An error in the energy beyond this is a divergence.
_MOST_ERROR = 1000.0


class Point(NamedTuple):
    position: Array
    log_density: float
    gradient: Array


class Transition(NamedTuple):
    """What happened on the way to a point, under ArviZ's names."""

    diverging: bool
    energy: float
    tree_depth: int
    step_size: float
    acceptance_rate: float


class _Phase(NamedTuple):
    point: Point
    momentum: Array

    @property
    def energy(self) -> float:
        return float(self.momentum @ self.momentum) / 2 - self.point.log_density


class _Tree(NamedTuple):
    """A stretch of the trajectory, from the end where it began to the end that it has reached."""

    first: _Phase
    last: _Phase
    chosen: _Phase
    log_weight: float
    momentum: Array

    def reversed(self) -> "_Tree":
        return self._replace(first=self.last, last=self.first)


def transition(
    density: LogDensity, start: Point, step: float, rng: np.random.Generator
) -> tuple[Point, Transition]:
    """The next point of a chain that is at `start`."""
    phase = _Phase(start, rng.standard_normal(start.position.size))
    trajectory = _Trajectory(density, phase.energy, rng)
    tree, direction, depth = _Tree(phase, phase, phase, 0.0, phase.momentum), 1, 0
    while depth < _DEEPEST:
        depth += 1
        if rng.random() < 0.5:
            tree, direction = tree.reversed(), -direction
        if not (more := trajectory.grown(tree.last, direction * step, depth - 1)):
            break
        has_turned = _has_turned(tree, more)
        # The newer half is favoured, because it lies farther from the start.
        is_taken = more.log_weight + rng.exponential() > tree.log_weight
        tree = _joined(tree, more, more.chosen if is_taken else tree.chosen)
        if has_turned:
            break
    record = Transition(
        diverging=trajectory.has_diverged,
        energy=tree.chosen.energy,
        tree_depth=depth,
        step_size=step,
        acceptance_rate=sum(trajectory.chances) / len(trajectory.chances),
    )
    return tree.chosen.point, record


class _Trajectory:
    def __init__(self, density: LogDensity, energy: float, rng: np.random.Generator):
        self._density, self._energy, self._rng = density, energy, rng
        self.chances: list[float] = []
        self.has_diverged = False

    def grown(self, start: _Phase, step: float, depth: int) -> _Tree | None:
        """The 2**depth leapfrog steps after `start`, or None if they diverge or turn back."""
        if depth == 0:
            return self._leapfrog(start, step)
        if not (near := self.grown(start, step, depth - 1)):
            return None
        if not (far := self.grown(near.last, step, depth - 1)) or _has_turned(near, far):
            return None
        is_taken = far.log_weight - near.log_weight > self._rng.logistic()
        return _joined(near, far, far.chosen if is_taken else near.chosen)

    def _leapfrog(self, start: _Phase, step: float) -> _Tree | None:
        midway = start.momentum + step / 2 * start.point.gradient
        position = start.point.position + step * midway
        point = Point(position, *self._density(position))
        phase = _Phase(point, midway + step / 2 * point.gradient)
        if not (error := phase.energy - self._energy) < _MOST_ERROR:
            self.chances.append(0.0)
            self.has_diverged = True
            return None
        self.chances.append(math.exp(min(-error, 0.0)))
        return _Tree(phase, phase, phase, -error, phase.momentum)


def _joined(near: _Tree, far: _Tree, chosen: _Phase) -> _Tree:
    log_weight = float(np.logaddexp(near.log_weight, far.log_weight))
    return _Tree(near.first, far.last, chosen, log_weight, near.momentum + far.momentum)


def _has_turned(near: _Tree, far: _Tree) -> bool:
    """Whether the whole turns back, or either half does with the next point of the other."""
    stretches = (
        (near.first, far.last, near.momentum + far.momentum),
        (near.first, far.first, near.momentum + far.first.momentum),
        (near.last, far.last, near.last.momentum + far.momentum),
    )
    return any(a.momentum @ total <= 0 or b.momentum @ total <= 0 for a, b, total in stretches)


@dataclass
class StepTuner:
    """Stochastic approximation of the step at which the mean acceptance rate is `wanted`."""

    step: float
    wanted: float
    _updates: int = 0

    def update(self, acceptance_rate: float) -> None:
        self._updates += 1
        self.step *= math.exp((acceptance_rate - self.wanted) * 3 / (self._updates + 4) ** 0.75)
