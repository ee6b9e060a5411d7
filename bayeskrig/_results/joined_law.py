"""Laws at different points, as one. Folds that were each fitted anew have laws of many kinds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._observations.families import Family
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.pooled_law import shared_transform


@dataclass(frozen=True, eq=False)
class JoinedLaw(PredictiveLaw):
    """Each point is the one at its place in the law of its owner."""

    laws: Sequence[PredictiveLaw]
    owners: Indices
    places: Indices

    @classmethod
    def of(cls, laws: Sequence[PredictiveLaw]) -> Self:
        """With the points of one law after those of another."""
        sizes = [len(law) for law in laws]
        owners = np.repeat(np.arange(len(laws)), sizes)
        return cls(laws, owners, np.concatenate([np.arange(size) for size in sizes]))

    def __len__(self) -> int:
        return self.owners.size

    def __getitem__(self, points: slice | Indices) -> Self:
        return replace(self, owners=self.owners[points], places=self.places[points])

    @cached_property
    def transform(self) -> Transform:  # type: ignore[override]
        return shared_transform([law.transform for law in self.laws])

    @property
    def width(self) -> int:
        return max(law.width for law in self.laws)

    @property
    def family(self) -> Family:
        return self.laws[0].family

    @property
    def can_be_zero(self) -> bool:
        return any(law.can_be_zero for law in self.laws)

    def ppf(self, q: Array) -> Array:
        return self._gathered(lambda law, own: law.ppf(q[own]))

    def cdf(self, y: Array) -> Array:
        return self._gathered(lambda law, own: law.cdf(y[own]))

    def sf(self, y: Array) -> Array:
        return self._gathered(lambda law, own: law.sf(y[own]))

    def logpdf(self, y: Array) -> Array:
        return self._gathered(lambda law, own: law.logpdf(y[own]))

    def atoms(self, y: Array) -> Array:
        return self._gathered(lambda law, own: law.atoms(y[own]))

    def crps(self, y: Array, sides: Array) -> Array:
        return self._gathered(lambda law, own: law.crps(y[own], sides[own]))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._gathered(lambda law, _: law.sample(count, rng), count)

    def moments(self) -> Array:
        return self._gathered(lambda law, _: law.moments(), 2)

    def best_guess(self) -> Array:
        return self._gathered(lambda law, _: law.best_guess())

    def why_infinite(self, **asked: Array) -> list[str]:
        faulty = (law for law, _ in self._pieces() if not np.isfinite(law.moments()).all())
        return next((law.why_infinite(**asked) for law in faulty), [])

    def transformed(self) -> PredictiveLaw:
        if self.transform == IDENTITY:
            return self
        return replace(self, laws=[law.transformed() for law in self.laws])

    def variance_parts(self) -> dict[str, Array]:
        raise ValueError("The variance splits only for predictions made by predict().")

    def _pieces(self) -> Iterator[tuple[PredictiveLaw, Mask]]:
        for owner in np.unique(self.owners):
            is_own = self.owners == owner
            yield self.laws[owner][self.places[is_own]], is_own

    def _gathered(self, function: Callable[[PredictiveLaw, Mask], Array], *rows: int) -> Array:
        found = np.empty((*rows, len(self)))
        for law, is_own in self._pieces():
            found[..., is_own] = function(law, is_own)
        return found
