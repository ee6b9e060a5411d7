"""A proposal that learns the posterior: a mixture of skewed Student laws.

Skewness matters because the range of an input with little effect has a wall on one side and only
the prior on the other. Each component also has its own probabilities for the discrete states.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from bayeskrig._arrays import Array, Indices, effective_count

# A share of the draws comes from widened components, to reach what the fit has missed.
_DEFENCE, _WIDENING = 0.06, 2.5
_MOST_COMPONENTS = 12


def _bend_table() -> Array:
    """Rows of γ, and the mean, sd and skewness of z + γ√(1 + z²) for a standard normal z."""
    z, weights = special.roots_hermitenorm(60)
    weights /= weights.sum()
    bends = np.linspace(-0.75, 0.75, 61)
    bent = z + bends[:, None] * np.hypot(1, z)
    mean = bent @ weights
    sd = np.sqrt((bent - mean[:, None]) ** 2 @ weights)
    return np.array([bends, mean, sd, ((bent - mean[:, None]) / sd[:, None]) ** 3 @ weights])


_BENDS = _bend_table()


@dataclass(frozen=True)
class Component:
    """A Student law with each axis bent, so as to have about these moments."""

    weight: float
    mean: Array
    covariance: Array
    skewness: Array
    state_odds: tuple[Array, ...]
    df: float

    @cached_property
    def _shape(self) -> tuple[Array, Array, Array, Array]:
        bend, shift, stretch = (np.interp(self.skewness, _BENDS[3], row) for row in _BENDS[:3])
        sd = np.sqrt(self.covariance.diagonal())
        correlation = self.covariance / np.outer(sd, sd) + 1e-12 * np.eye(sd.size)
        return self.mean - shift * sd / stretch, sd / stretch, bend, np.linalg.cholesky(correlation)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        centre, scale, bend, root = self._shape
        z = rng.standard_normal((count, centre.size)) @ root.T
        z /= np.sqrt(special.chdtri(self.df, rng.random((count, 1))) / self.df)
        states = [rng.choice(odds.size, count, p=odds) for odds in self.state_odds]
        return centre + scale * (z + bend * np.hypot(1, z)), np.array(states, int).reshape(
            len(states), count
        ).T

    def log_density(self, positions: Array, states: Indices) -> Array:
        centre, scale, bend, root = self._shape
        k, df = centre.size, self.df
        w = (positions - centre) / scale
        z = (w - bend * np.sqrt(w**2 + 1 - bend**2)) / (1 - bend**2)
        distance = np.square(z @ np.linalg.inv(root).T).sum(axis=1)
        constant = (
            special.gammaln((df + k) / 2) - special.gammaln(df / 2) - k / 2 * np.log(df * np.pi)
        )
        constant += np.log(self.weight) - np.log(scale * root.diagonal()).sum()
        student = constant - (df + k) / 2 * np.log1p(distance / df)
        return student - np.log1p(bend * z / np.sqrt(1 + z**2)).sum(axis=1) + self.log_odds(states)

    def log_odds(self, states: Indices) -> Array:
        terms = (np.log(odds)[state] for odds, state in zip(self.state_odds, states.T, strict=True))
        return sum(terms, np.zeros(len(states)))

    def widened(self) -> Self:
        return replace(
            self,
            weight=self.weight * _DEFENCE / (1 - _DEFENCE),
            covariance=self.covariance * _WIDENING ** (2 / max(self.mean.size / 3, 1) ** 0.5),
            state_odds=tuple(0.7 * odds + 0.3 / odds.size for odds in self.state_odds),
            df=3.0,
        )

    def refitted(self, positions: Array, states: Indices, weights: Array) -> Self:
        """Moved towards the weighted sample, by as much as the sample is worth."""
        total = weights.sum()
        if total < 1e-8:
            return replace(self, weight=1e-8)
        count, weights = effective_count(weights), weights / total
        trust = count / (count + 2 + self.mean.size)
        mean = self.mean + count / (count + 2) * (weights @ positions - self.mean)
        offsets = positions - mean
        covariance = trust * (offsets.T * weights) @ offsets + (1 - trust) * self.covariance
        skewness = weights @ (offsets**2 * offsets) / covariance.diagonal() ** 1.5
        state_odds = tuple(
            0.999 * (trust * np.bincount(state, weights, odds.size) + (1 - trust) * odds)
            + 0.001 / odds.size
            for odds, state in zip(self.state_odds, states.T, strict=True)
        )
        return type(self)(
            total, mean, covariance, skewness * count / (count + 30), state_odds, self.df
        )

    def halves(self) -> list[Self]:
        values, vectors = linalg.eigh(self.covariance)
        step = 0.6 * np.sqrt(values[-1]) * vectors[:, -1]
        step *= np.sign(step[np.abs(step).argmax()])
        half = replace(
            self, weight=self.weight / 2, covariance=self.covariance - np.outer(step, step)
        )
        return [replace(half, mean=self.mean + side * step) for side in (-1, 1)]


class Proposal:
    def __init__(self, components: list[Component]):
        total = sum(component.weight for component in components) / (1 - _DEFENCE)
        self.components = [replace(one, weight=one.weight / total) for one in components]

    @cached_property
    def _defended(self) -> list[Component]:
        return self.components + [component.widened() for component in self.components]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        edges = np.cumsum([component.weight for component in self._defended])
        owners = np.searchsorted(edges[:-1], rng.random(count))
        # Each component has its own stream, so that a tiny change of weights moves few draws.
        parts = [
            component.draw(count, child)
            for component, child in zip(self._defended, rng.spawn(len(edges)), strict=True)
        ]
        rows = np.arange(count)
        positions, states = (np.array(part)[owners, rows] for part in zip(*parts, strict=True))
        return positions, states

    def log_density(self, positions: Array, states: Indices) -> Array:
        return _log_sum(np.array([one.log_density(positions, states) for one in self._defended]))

    def refitted(self, positions: Array, states: Indices, weights: Array) -> "Proposal":
        """A few steps of weighted EM, after splitting the components that hold enough points."""
        k, count = positions.shape[1], effective_count(weights)
        components: list[Component] = []
        room = _MOST_COMPONENTS - len(self.components)
        for one in sorted(self.components, key=lambda one: -one.weight):
            split = k > 0 and room > 0 and one.weight * count > 50 + 6 * k**2
            components += one.halves() if split else [one]
            room -= split
        kept = weights > 1e-3 / count
        positions, states, weights = positions[kept], states[kept], weights[kept]
        for _ in range(4):
            log_parts = np.array([one.log_density(positions, states) for one in components])
            shares = weights * np.exp(log_parts - _log_sum(log_parts))
            components = [
                one.refitted(positions, states, share)
                for one, share in zip(components, shares, strict=True)
            ]
        # Light components get more than their due: visiting a minor mode too rarely costs most.
        return Proposal([replace(one, weight=one.weight + 0.004) for one in components])


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))
