"""The estimators of Sobol indices."""

from typing import TYPE_CHECKING

import numpy as np

from bayeskrig._analyses.integrals.response import Surface
from bayeskrig._analyses.sensitivity.shares import (
    centred,
)
from bayeskrig._base.arrays import Array, Mask
from bayeskrig._design.laws.joint import Laws

if TYPE_CHECKING:
    pass


class PickFreeze:
    """With H the point that takes a group from A and the rest from B, f(A)·(f(H) - f(B)) has the
    group's own variance as its mean (Saltelli), and (f(H) - f(B))²/2 its total one (Jansen).
    """

    extras = 1

    def __init__(self, laws: Laws, members: Mask, second_order: bool):
        self._laws, self._members = laws, members
        self._left, self._right = np.triu_indices(len(members) if second_order else 0, 1)
        self._sets = np.vstack([members, members[self._left] | members[self._right]])
        self.places = 2 + len(self._sets)

    def forms(self, f: Surface, base: Array, *others: Array) -> Array:
        at_a, at_b, hybrids = self._values(f, self._sets, base, *others)
        first, second = self._orders(hybrids - at_b)
        at_a, at_b = centred(at_a), centred(at_b)
        return np.concatenate(
            [at_a * first, first**2 / 2, at_a * second, [(at_a**2 + at_b**2) / 2]]
        )

    def matrices(self, f: Surface, base: Array, other: Array) -> Array:
        """For an f with components on a last axis: the mean of `forms` for each pair of them.

        The result is (quantity, draw, replicate, component, component).
        """
        at_a, at_b, hybrids = self._values(f, self._sets, base, other)
        first, second = self._orders(hybrids - at_b)
        at_a, at_b = centred(at_a), centred(at_b)
        variance = (at_a.mT @ at_a + at_b.mT @ at_b) / 2
        sums = [at_a.mT @ first, first.mT @ first / 2, at_a.mT @ second, [variance]]
        return np.concatenate(sums) / base.shape[1]

    def projections(self, f: Surface, base: Array, *others: Array) -> Array:
        sets = np.vstack([self._sets, ~self._members])
        at_a, at_b, hybrids = self._values(f, sets, base, *others)
        first, second = self._orders(hybrids[: len(self._sets)] - at_b)
        return np.concatenate([first, at_a - hybrids[len(self._sets) :], second, [centred(at_a)]])

    def _values(self, f: Surface, sets: Mask, *normals: Array) -> tuple[Array, Array, Array]:
        a, b = self._laws._points(np.array(normals))
        values = f(np.concatenate([[a, b], np.where(sets[:, None, None], a, b)])).swapaxes(0, 1)
        return values[0], values[1], values[2:]

    def _orders(self, changes: Array) -> tuple[Array, Array]:
        first, pairs = np.split(changes, [len(self._members)])
        return first, pairs - first[self._left] - first[self._right]
