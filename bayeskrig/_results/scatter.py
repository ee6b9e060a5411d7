"""How a new observation scatters about its latent value, in a family that is not Gaussian."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._observations.families import Family, Given
from bayeskrig._results.laws import MixtureLaw
from bayeskrig._results.mixture import Mixture, side_by_side


@dataclass(frozen=True)
class Scatter:
    """The `family`, and what it is `given`: arrays with the axes (component, point)."""

    family: Family
    given: Given

    @classmethod
    def of(cls, family: Family, given: Given, mixture: Mixture) -> Self:
        return cls(family, {k: np.broadcast_to(v, mixture.loc.shape) for k, v in given.items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = parts[0].given
        return cls(parts[0].family, {k: side_by_side([p.given[k] for p in parts]) for k in names})

    def __getitem__(self, points: slice | Indices) -> Self:
        return replace(self, given={k: values[:, points] for k, values in self.given.items()})


@dataclass(frozen=True)
class ScatteredLaw(MixtureLaw):
    """The mixture is the law of the latent value."""

    scatter: Scatter = field(kw_only=True)

    def __getitem__(self, points: slice | Indices) -> Self:
        return replace(super().__getitem__(points), scatter=self.scatter[points])

    @property
    def family(self) -> Family:
        return self.scatter.family

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        mixture, chosen = self.mixture, self.mixture.choose(count, rng)
        latent = mixture.loc[chosen] + mixture.scale[chosen] * rng.standard_normal(chosen[0].shape)
        given = {name: values[chosen] for name, values in self.scatter.given.items()}
        return self._in_units(self.scatter.family._draw(latent, given, rng), chosen)

    def forgetting(self, y: Array) -> Self:
        terms = [self._component(index).logpdf(y) for index in range(len(self.mixture.loc))]
        return replace(self, mixture=self.mixture.forgetting(np.array(terms)))

    def _component(self, index: int) -> Self:
        given = {name: values[index : index + 1] for name, values in self.scatter.given.items()}
        scatter = replace(self.scatter, given=given)
        return replace(self, mixture=self.mixture.component(index), scatter=scatter)

    @abstractmethod
    def _in_units(self, drawn: Array, chosen: tuple[Indices, Indices]) -> Array:
        """What the family drew from the `chosen` components, in the units of y."""
