"""The shapes that a boundary may have, and how well each explains the regimes of the runs.

The boundary is where a latent Gaussian function changes sign. That function is a plane plus a
smooth part, in some of the axes. The smooth part is a sum of Matérn kernels at fixed centres.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Mask, normalised
from bayeskrig._numerics import cones


class Curvature(NamedTuple):
    """The smooth part's sd over that of the plane, its range in two axes, and its prior weight."""

    height: float
    range: float
    weight: float


# Saved files refer to these by their places.
CURVATURES = (
    Curvature(0.0, 1.0, 0.4),
    Curvature(2.0, 1.5, 0.25),
    Curvature(3.0, 0.6, 0.25),
    Curvature(3.0, 0.2, 0.1),
)
_OFFSET_SD = 1.2
# The curvature that can follow most boundaries.
_SUPPLE = 2
# Axes stop being added once the evidence has fallen so far.
_PATIENCE = 6.0
# A direction of the smooth part with less variance than this share of the largest is left out.
_FAINT = 1e-9


@dataclass(frozen=True, eq=False)
class BoundaryShape:
    """The `axes` that the latent function depends on, and the place of its `curvature`."""

    axes: Mask
    curvature: int
    centres: Array

    @property
    def log_prior(self) -> float:
        """Any number of axes is as likely as any other."""
        sets = self.axes.size * math.comb(self.axes.size, int(self.axes.sum()))
        return math.log(CURVATURES[self.curvature].weight) - math.log(sets)

    def basis(self, points: Array) -> Array:
        """(point, function): a constant, the axes, and a kernel at each centre if it is curved."""
        own = points[:, self.axes]
        plane = np.c_[np.full(len(own), _OFFSET_SD), own * math.sqrt(12 / own.shape[1])]
        return np.c_[plane, self._kernel(own)] if self.curvature else plane

    @cached_property
    def root(self) -> Array:
        """From standard normal values to the prior's coefficients of the `basis`."""
        linear = 1 + int(self.axes.sum())
        if not self.curvature:
            return np.eye(linear)
        values, vectors = np.linalg.eigh(self._kernel(self.centres[:, self.axes]))
        kept = values > _FAINT * values[-1]
        root = np.zeros((linear + values.size, linear + kept.sum()))
        root[:linear, :linear] = np.eye(linear)
        root[linear:, linear:] = vectors[:, kept] / np.sqrt(values[kept])
        root[linear:] *= CURVATURES[self.curvature].height
        return root

    def walls(self, points: Array, labels: Mask) -> Array:
        """Those of the cone of standard normal values that give the points these labels."""
        return np.where(labels, 1.0, -1.0)[:, None] * (self.basis(points) @ self.root)

    def _kernel(self, own: Array) -> Array:
        length = CURVATURES[self.curvature].range * math.sqrt(own.shape[1] / 2)
        u = cdist(own, self.centres[:, self.axes]) * (math.sqrt(5) / length)
        return (1 + u + u**2 / 3) * np.exp(-u)


@dataclass(frozen=True, eq=False)
class ShapeEvidence:
    """The `shapes` that can give the labels, each with the log of its prior times its evidence.

    `chances` are (shape, run): the probability of a run's own label, given the others.
    """

    shapes: Sequence[BoundaryShape]
    logs: Array
    chances: Array

    @property
    def total(self) -> float:
        """The log probability of the labels, whichever regime is called the first."""
        return float(np.logaddexp.reduce(self.logs, initial=-np.inf)) + math.log(2)

    @property
    def weights(self) -> Array:
        return normalised(self.logs)

    @property
    def held_out(self) -> Array:
        """The probability of each run's label, with the shapes' weights found without it too."""
        return np.minimum(1 / (self.weights @ (1 / np.maximum(self.chances, 1e-12))), 1.0)

    @property
    def axes(self) -> Mask:
        """Those that the boundary more likely depends on than not."""
        shares = self.weights @ np.array([shape.axes for shape in self.shapes])
        return shares >= min(0.5, shares.max())


class _ShapeSearch:
    def __init__(self, points: Array, labels: Mask, centres: Array):
        self._points, self._labels, self._centres = points, labels, centres
        self._logs: dict[tuple[bytes, int], float] = {}
        self._found: list[tuple[BoundaryShape, float, Array]] = []
        self.latest: cones.ConeApproximation | None = None

    def weigh(self, axes: Iterable[int], curvature: int) -> float:
        mask = np.zeros(self._points.shape[1], bool)
        mask[list(axes)] = True
        if (key := (mask.tobytes(), curvature)) not in self._logs:
            shape, self._logs[key] = BoundaryShape(mask, curvature, self._centres), -np.inf
            if cones.axis_of(walls := shape.walls(self._points, self._labels)) is not None:
                self.latest = law = cones.approximate(walls)
                # Rounding can ruin the approximation of a very thin cone.
                if law.log_mass < 0:
                    self._logs[key] = law.log_mass + shape.log_prior
                    self._found.append((shape, self._logs[key], law.held_out))
        return self._logs[key]

    def weigh_nested(self, order: Sequence[int], curvature: int) -> None:
        """The first axis, the first two, and so on."""
        best = -np.inf
        for count in range(1, len(order) + 1):
            best = max(best, log := self.weigh(order[:count], curvature))
            if log < best - _PATIENCE:
                break

    def evidence(self) -> ShapeEvidence:
        shapes, logs, chances = ([one[k] for one in self._found] for k in range(3))
        return ShapeEvidence(shapes, np.array(logs), np.array(chances))  # type: ignore[arg-type]


def weigh_shapes(points: Array, labels: Mask, centres: Array, *, thorough: bool) -> ShapeEvidence:
    """Of the sets of axes that matter most. Unless `thorough`, few curved shapes are tried."""
    search, every = _ShapeSearch(points, labels, centres), list(range(points.shape[1]))
    if search.weigh(every, 0) > -np.inf and (law := search.latest):
        # The least useful slope goes first, for as long as a plane still divides the runs.
        left = every
        while left[1:] and law:
            scores = law.mean[1:] ** 2 / np.abs(law.covariance.diagonal()[1:])
            left = [axis for axis in left if axis != left[scores.argmin()]]
            law = search.latest if search.weigh(left, 0) > -np.inf else None
    if not thorough:
        search.weigh(every, _SUPPLE)
        if len(every) > 2:
            search.weigh(_by_contrast(points, labels)[: 2 + len(every) // 6], _SUPPLE)
        return search.evidence()
    order = every
    if every[1:]:
        without = [search.weigh(every[:k] + every[k + 1 :], _SUPPLE) for k in every]
        order = np.argsort(without, kind="stable").tolist()
    for curvature in range(len(CURVATURES)):
        search.weigh_nested(order, curvature)
        search.weigh_nested(_by_contrast(points, labels), curvature)
    return search.evidence()


def _by_contrast(points: Array, labels: Mask) -> list[int]:
    """The axes, from the one on which the two regimes differ most in their middle or spread."""
    centred = points - points.mean(axis=0)
    squares = centred**2 - np.mean(centred**2, axis=0)
    signs, scores = labels - labels.mean(), np.zeros(points.shape[1])
    for feature in centred, squares:
        scores += (signs @ feature) ** 2 / (np.sum(feature**2, axis=0) + 1e-12)
    return np.argsort(-scores, kind="stable").tolist()


def chances_without(
    shapes: Sequence[BoundaryShape], points: Array, labels: Mask, is_held: Mask
) -> Array:
    """The probability of each held-out point's label, given the labels of the rest."""
    logs, chances = [], []
    for shape in shapes:
        walls = shape.walls(points, labels)
        law, held = cones.approximate(walls[~is_held]), walls[is_held]
        variances = np.maximum(np.sum(held @ law.covariance * held, axis=1), 1e-300)
        logs.append(law.log_mass + shape.log_prior)
        chances.append(special.ndtr(held @ law.mean / np.sqrt(variances)))
    return normalised(np.array(logs)) @ np.array(chances)
