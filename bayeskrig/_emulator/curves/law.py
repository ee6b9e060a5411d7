"""The joint law of whole curves, at each of some points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.laws import SOURCES, MixtureLaw, PredictiveLaw
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import law_of


@dataclass(frozen=True, eq=False)
class ErrorLoadings:
    """The error of a curve's coordinates is `errors @ matrix`, for errors that are independent.

    Each error is like that of one *part*: the fit of an anchor, or that of the remainder. The first
    errors are the anchors' own, in order, and all those after them are like the remainder's.
    """

    matrix: Array
    parts: int

    @cached_property
    def owners(self) -> Indices:
        """The part that each error is like."""
        return np.minimum(np.arange(len(self.matrix)), self.parts - 1)

    def by_part(self, values: Array) -> Array:
        """Sums over each part's errors, which are the first axis."""
        return np.add.reduceat(values, np.arange(self.parts))


@dataclass(frozen=True, eq=False)
class CurveLaw:
    """`coordinates` is their mean, as (point, direction), which follows from the `part_means`.
    `variances` is (source, point, part), with the sources of `Prediction.variance_parts`.

    Any linear function of a curve has a Student law with `df` degrees of freedom.
    """

    coordinates: Array
    part_means: Array
    variances: Array
    loadings: ErrorLoadings
    df: float

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, points: slice | Indices) -> Self:
        return replace(
            self,
            coordinates=self.coordinates[points],
            part_means=self.part_means[points],
            variances=self.variances[:, points],
        )

    @property
    def sds(self) -> Array:
        """(point, error)."""
        return np.sqrt(self.variances.sum(axis=0))[:, self.loadings.owners]

    def variances_of(self, weights: Array) -> Array:
        """(source, point, function): the variances of the functions with these `weights`."""
        return self.variances @ self.loadings.by_part(np.square(self.loadings.matrix @ weights))

    def of_linear(
        self, offsets: Array, weights: Array, transform: Transform, noise: Array | float = 0.0
    ) -> MixtureLaw:
        """That of `offsets + coordinates @ weights`, with the functions in turn within each point.

        `noise` is a known variance to add at each point.
        """
        squares = self.variances_of(weights) * (1 - 2 / self.df)
        squares[SOURCES.index("noise")] += np.reshape(noise, (-1, 1))
        loc, parts = offsets + self.coordinates @ weights, squares.reshape(len(SOURCES), -1)
        scale = np.sqrt(parts.sum(axis=0))
        mixture = Mixture.of(np.ones(1), loc.reshape(1, -1), scale[None], self.df)
        # The last of the parts is a variance, and the others are squared scales.
        parts[-1] /= 1 - 2 / self.df
        return law_of(mixture, transform, parts=parts)


def moments_of(laws: Sequence[PredictiveLaw]) -> tuple[Array, Array]:
    """The means of some parts as (point, part), and their variances as (source, point, part)."""
    variances = np.zeros((len(SOURCES), len(laws[0]), len(laws)))
    for part, law in enumerate(laws):
        for source, own in law.variance_parts().items():
            # The disagreement between models counts with that between parameters.
            variances[SOURCES.index(source) if source in SOURCES else -1, :, part] += own
    return np.column_stack([law.moments()[0] for law in laws]), variances
