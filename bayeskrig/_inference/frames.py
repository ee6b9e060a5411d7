"""Coordinates in which the posterior, given a discrete state, is about standard normal."""

from collections.abc import Iterator

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._numerics.block_mixture import BlockMixture
from bayeskrig._numerics.importance import Evaluations
from bayeskrig._numerics.skew_map import SkewMap
from bayeskrig._numerics.student_mixture import StudentMixture

# Successive points of a walker are alike, so each is worth about this much of an independent one.
_WORTH = 0.2


class Frames:
    """Each state's frame: that of the proposal, moved towards the points `seen` in that state."""

    def __init__(self, proposal: StudentMixture | BlockMixture, seen: Evaluations):
        self._proposal, self._seen = proposal, seen
        self._known: dict[tuple[int, ...], SkewMap] = {}

    def of(self, state: Indices) -> SkewMap:
        if (key := tuple(state)) not in self._known:
            self._known[key] = self._fitted(state)
        return self._known[key]

    def forward(self, standard: Array, states: Indices) -> Array:
        """The position of each standard point."""
        positions = np.empty_like(standard)
        for rows, frame in self._groups(states):
            positions[rows] = frame.forward(standard[rows])
        return positions

    def backward(self, points: Evaluations) -> tuple[Array, Array]:
        """The standard points, and the posterior's log density in those coordinates."""
        standard, log_volume = np.empty_like(points.positions), np.empty(len(points))
        for rows, frame in self._groups(points.states):
            standard[rows], log_volume[rows] = frame.backward(points.positions[rows])
        return standard, points.log_density + log_volume

    def _groups(self, states: Indices) -> Iterator[tuple[Mask, SkewMap]]:
        for state in np.array(list({*map(tuple, states.tolist())}), dtype=int):
            yield (states == state).all(axis=1), self.of(state)

    def _fitted(self, state: Indices) -> SkewMap:
        whole = self._proposal.given(state)
        own = self._seen[np.flatnonzero((self._seen.states == state).all(axis=1))]
        if len(own):
            whole = whole.refitted(own.positions, own.states, np.ones(len(own)))
            whole = whole.denoised(_WORTH * len(own))
        return whole.frame
