"""A proposal whose axes fall into independent blocks, each with a mixture of its own."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._numerics.student_mixture import Component, StudentMixture


class Block(NamedTuple):
    """The `mixture` of some `axes` of the positions, and of some of the states."""

    mixture: StudentMixture
    axes: Indices
    state_axes: Indices

    def part(self, positions: Array, states: Indices) -> tuple[Array, Indices]:
        return positions[:, self.axes], states[:, self.state_axes]


class BlockMixture:
    """One mixture would need a component for each combination of the blocks' own."""

    def __init__(self, blocks: Sequence[Block]):
        self._blocks = blocks
        # From the blocks' axes, laid end to end, to the order of the whole.
        self._order = np.argsort(np.concatenate([block.axes for block in blocks]))
        self._state_order = np.argsort(np.concatenate([block.state_axes for block in blocks]))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        draws = [block.mixture.draw(count, rng) for block in self._blocks]
        positions = np.hstack([own for own, _ in draws])
        states = np.hstack([own for _, own in draws])
        return positions[:, self._order], states[:, self._state_order]

    def log_density(self, positions: Array, states: Indices) -> Array:
        terms = [one.mixture.log_density(*one.part(positions, states)) for one in self._blocks]
        return np.sum(terms, axis=0)

    def given(self, state: Indices) -> Component:
        """One component with the moments that the proposal has in this state."""
        parts = [one.mixture.given(state[one.state_axes]) for one in self._blocks]
        covariance = np.zeros((self._order.size, self._order.size))
        for block, part in zip(self._blocks, parts, strict=True):
            covariance[np.ix_(block.axes, block.axes)] = part.covariance
        mean = np.concatenate([part.mean for part in parts])[self._order]
        odds = [own for part in parts for own in part.state_odds]
        return Component(1.0, mean, covariance, 0 * mean, tuple(odds[k] for k in self._state_order))

    def refitted(
        self, positions: Array, states: Indices, weights: Array, defence: float | None = None
    ) -> Self:
        def refit(block: Block) -> Block:
            mixture = block.mixture.refitted(*block.part(positions, states), weights, defence)
            return block._replace(mixture=mixture)

        return type(self)(list(map(refit, self._blocks)))
