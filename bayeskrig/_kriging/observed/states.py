"""The discrete unknowns, such as ν. NUTS cannot sample them, so the likelihood sums over them."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import listing
from bayeskrig._model.parameters import Unknown
from bayeskrig._priors.prior import Choice

# Each state costs a likelihood at every step of the sampler.
_MOST_STATES = 256


@dataclass(frozen=True, eq=False)
class States:
    """Each has a row of `values` for some `places` of θ, and a prior probability."""

    places: Indices
    values: Array
    log_weights: Array

    @classmethod
    def of(cls, unknowns: list[Unknown]) -> Self:
        """Of those unknowns that are a `Choice`. With none, there is one state."""
        found = [(one, one.prior) for one in unknowns if isinstance(one.prior, Choice)]
        if (count := math.prod(len(prior.values) for _, prior in found)) > _MOST_STATES:
            raise ValueError(
                f"The choices of {listing(one.name for one, _ in found)} make {count:,} cases, and "
                f"a PyMC model can sum over {_MOST_STATES}. Fix some, or give continuous priors."
            )
        weights = np.array(list(product(*(prior.weights for _, prior in found))))
        return cls(
            places=np.array([one.place.start for one, _ in found], dtype=int),
            values=np.array(list(product(*(prior.values for _, prior in found)))),
            log_weights=np.log(weights).sum(axis=1),
        )

    def __len__(self) -> int:
        return len(self.log_weights)

    def thetas(self, theta: Array) -> Array:
        """θ in every state, on a new first axis."""
        found = np.repeat(theta[None], len(self), axis=0)
        for one, values in zip(found, self.values, strict=True):
            one[..., self.places] = values
        return found

    def draw(self, log_likelihoods: Array, rng: np.random.Generator) -> Indices:
        """From their posterior. The states are on the last axis."""
        noise = rng.gumbel(size=log_likelihoods.shape)
        return np.argmax(log_likelihoods + self.log_weights + noise, axis=-1)
