"""Curves as a mean curve plus a few coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from bayeskrig._base.arrays import Array, Indices

# A direction that varies less than this share of the first is rounding.
_RESOLVED = 1e-12


@dataclass(frozen=True, eq=False)
class CurveSpan:
    """A curve is `mean + coordinates @ directions`. `runs` has the coordinates of each run.

    The directions are orthonormal, and span all the runs.
    """

    mean: Array
    directions: Array
    runs: Array

    @classmethod
    def principal(cls, curves: Array) -> Self:
        """In the order of their variance."""
        mean, centred = _centred(curves)
        left, sizes, directions = np.linalg.svd(centred, full_matrices=False)
        rank = min(np.count_nonzero(sizes > _RESOLVED * sizes[0]), len(curves) - 1)
        # A column that never changes must stay exactly so.
        directions = directions[:rank] * centred.any(axis=0)
        return cls(mean, directions, left[:, :rank] * sizes[:rank])

    @classmethod
    def of_columns(cls, curves: Array) -> Self:
        """With a direction for each column that changes, so that their units do not matter."""
        mean, centred = _centred(curves)
        changes = centred.any(axis=0)
        return cls(mean, np.eye(mean.size)[changes], centred[:, changes])

    @property
    def rank(self) -> int:
        return len(self.directions)

    def anchors(self, count: int) -> Indices:
        """The columns that pin the first `count` directions best, by a pivoted QR factorisation.

        This is the rule of Drmač and Gugercin (2016) for empirical interpolation.
        """
        return np.sort(linalg.qr(self.directions[:count], mode="r", pivoting=True)[1][:count])


@dataclass(frozen=True, eq=False)
class ReducedBasis:
    """The first directions of a `span`, as many as there are `anchors`. The rest are the remainder.

    The coefficients are the reduced curve's values at the anchors. Each is about as simple a
    function of the inputs as one output is, whereas the later principal components are differences
    between outputs, and are harder to learn.
    """

    span: CurveSpan
    anchors: Indices

    @property
    def size(self) -> int:
        return self.anchors.size

    @property
    def values(self) -> Array:
        """(run, anchor)."""
        return self.span.runs[:, : self.size] @ self._at_anchors + self.span.mean[self.anchors]

    @property
    def remainder(self) -> Array:
        """(run, direction): the coordinates beyond the basis."""
        return self.span.runs[:, self.size :]

    @cached_property
    def cardinal(self) -> Array:
        """(anchor, direction): the curve that is 1 at each anchor and 0 at the others."""
        found = np.zeros((self.size, self.span.rank))
        found[:, : self.size] = np.linalg.inv(self._at_anchors)
        return found

    def coordinates(self, values: Array, remainder: Array) -> Array:
        """From values at the anchors and a remainder, each on the last axis."""
        found = (values - self.span.mean[self.anchors]) @ self.cardinal
        found[..., self.size :] += remainder
        return found

    @property
    def _at_anchors(self) -> Array:
        return self.span.directions[: self.size, self.anchors]


def _centred(curves: Array) -> tuple[Array, Array]:
    mean = np.where(np.ptp(curves, axis=0) > 0, curves.mean(axis=0), curves[0])
    return mean, curves - mean
