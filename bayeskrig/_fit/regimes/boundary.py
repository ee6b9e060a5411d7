"""Posterior draws of the boundary between two regimes, given the regime of each run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from bayeskrig._base.arrays import Array, Indices, Mask, chunks, spread_over
from bayeskrig._fit.regimes.shapes import BoundaryShape, ShapeEvidence, chances_without
from bayeskrig._fit.regimes.unit_box import UnitBox
from bayeskrig._numerics import cones

_DRAWS, _MOST_SHAPES, _PROBES = 256, 8, 1000
# Kernels sit at so many runs at most, and at so many other points, which fill the gaps.
_MOST_CENTRES, _FILLERS = 200, 40
# A probability blurs each draw by this share of the draws' sd, so that it has tails beyond them.
_BLUR = 0.12
# About how fast a latent function of unit size changes along a unit axis.
_SLOPE = 3.0


def centres_for(points: Array, labels: Mask, rng: np.random.Generator) -> Array:
    """The runs that are nearest to the other regime, and some random points."""
    gaps = np.empty(len(points))
    for side in labels, ~labels:
        gaps[side] = KDTree(points[~side]).query(points[side])[0]
    nearest = np.argsort(gaps, kind="stable")[:_MOST_CENTRES]
    count = min(_FILLERS, 10 * points.shape[1])
    return np.vstack([points[nearest], rng.uniform(-0.6, 0.6, (count, points.shape[1]))])


@dataclass(frozen=True, eq=False)
class Boundary:
    """The runs lie at `points` of the `box`, and their `labels` are True in the second regime.

    Each draw has one of the `shapes` as its owner, and a row of `coefficients` that is padded with
    zeros. The first draw is the most typical. `held_out` is the probability of each run's label,
    given the others. Without shapes, every point is in the first regime.
    """

    box: UnitBox
    points: Array
    labels: Mask
    shapes: Sequence[BoundaryShape]
    owners: Indices
    coefficients: Array
    held_out: Array

    @classmethod
    def absent(cls, box: UnitBox, points: Array) -> Self:
        labels, held_out = np.zeros(len(points), bool), np.ones(len(points))
        return cls(box, points, labels, (), np.zeros(1, int), np.zeros((1, 1)), held_out)

    @classmethod
    def drawn(
        cls,
        box: UnitBox,
        points: Array,
        labels: Mask,
        evidence: ShapeEvidence,
        rng: np.random.Generator,
    ) -> Self:
        best = np.argsort(-evidence.logs, kind="stable")[:_MOST_SHAPES]
        shapes = [evidence.shapes[k] for k in best]
        owners = rng.permutation(spread_over(evidence.weights[best], _DRAWS))
        coefficients = np.zeros((_DRAWS, max(len(shape.root) for shape in shapes)))
        for owner, count in zip(*np.unique(owners, return_counts=True), strict=True):
            shape = shapes[owner]
            own = cones.draw_within(shape.walls(points, labels), count, rng) @ shape.root.T
            # Only the sign counts, and draws of one size can be compared.
            sizes = np.sqrt(np.mean(np.square(own @ shape.basis(points).T), axis=1))
            coefficients[owners == owner, : own.shape[1]] = own / sizes[:, None]
        unsorted = cls(box, points, labels, shapes, owners, coefficients, evidence.held_out)
        sides = unsorted._latent(rng.uniform(-0.5, 0.5, (_PROBES, points.shape[1]))) > 0
        typical = np.abs(sides - sides.mean(axis=0)).sum(axis=1).argmin()
        order = np.roll(np.arange(_DRAWS), -typical)
        return cls(
            box, points, labels, shapes, owners[order], coefficients[order], unsorted.held_out
        )

    @classmethod
    def restored(cls, box: UnitBox, points: Array, arrays: Mapping[str, Array]) -> Self:
        pairs = zip(arrays.get("axes", ()), arrays.get("curvatures", ()), strict=True)
        return cls(
            box=box,
            points=points,
            labels=arrays["labels"] > 0,
            shapes=[BoundaryShape(axes > 0, int(k), arrays["centres"]) for axes, k in pairs],
            owners=arrays["owners"],
            coefficients=arrays["coefficients"],
            held_out=arrays["held_out"],
        )

    def arrays(self) -> dict[str, Array]:
        """What `restored` takes."""
        found = {
            "labels": self.labels.astype(int),
            "owners": self.owners,
            "coefficients": self.coefficients,
            "held_out": self.held_out,
        }
        if self.shapes:
            found["axes"] = np.array([shape.axes for shape in self.shapes], dtype=int)
            found["curvatures"] = np.array([shape.curvature for shape in self.shapes])
            found["centres"] = self.shapes[0].centres
        return found

    def __len__(self) -> int:
        return self.owners.size

    def sides(self, frame: pd.DataFrame, draws: Indices) -> Mask:
        """(draw, point): whether each of these draws puts a point in the second regime."""
        points, found = self.box(frame), np.empty((draws.size, len(frame)), bool)
        for part in chunks(len(points), self.coefficients.shape[1]):
            found[:, part] = self._latent(points[part], draws) > 0
        return found

    def probability(self, frame: pd.DataFrame) -> Array:
        """That of the second regime, at each point."""
        points, found = self.box(frame), np.empty(len(frame))
        for part in chunks(len(points), len(self)):
            found[part] = self.blurred_sides(points[part]).mean(axis=0)
        return found

    def blurred_sides(self, points: Array) -> Array:
        """(draw, point): the probability of the second regime, which is 0 or 1 at a run."""
        latent = self._latent(points)
        widths = _BLUR * np.minimum(latent.std(axis=0), _SLOPE * self._runs.query(points)[0])
        return special.expit(latent / np.maximum(widths, 1e-100))

    def chances(self, places: Indices, folds: Sequence[Indices]) -> Array:
        """For rows at these `places` among the points: the probability of each one's label, given
        the rows outside its fold.
        """
        found, counts = np.ones(places.size), np.bincount(places)
        for fold in folds:
            # A replicate in another fold tells the label.
            is_held = np.bincount(places[fold], minlength=counts.size) == counts
            chances = np.where(is_held, self.held_out, 1.0)
            if is_held.sum() > 1:
                chances[is_held] = chances_without(self.shapes, self.points, self.labels, is_held)
            found[fold] = chances[places[fold]]
        return found

    @cached_property
    def _runs(self) -> KDTree:
        return KDTree(self.points)

    def _latent(self, points: Array, draws: Indices | slice = slice(None)) -> Array:
        owners, coefficients = self.owners[draws], self.coefficients[draws]
        found = np.full((owners.size, len(points)), -1.0)
        for owner, shape in enumerate(self.shapes):
            if (is_own := owners == owner).any():
                basis = shape.basis(points)
                found[is_own] = coefficients[is_own, : basis.shape[1]] @ basis.T
        return found
