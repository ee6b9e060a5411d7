"""A proposal that can take the shape of a posterior: a mixture of skewed Student laws.

Skewness matters because the range of an input with little effect has a wall on one side and only
the prior on the other. Each component also has its own probabilities for the discrete states.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices, effective_count
from bayeskrig._numerics.importance import log_sum
from bayeskrig._numerics.skew_map import SkewMap

_MOST_COMPONENTS = 14
# The defensive copy of a component has this heavy a tail, and a larger covariance.
_DEFENSIVE_DF = 3.0
# A mixture that is made from a sample is refitted to it so often, and has this defence.
_FIRST_REFITS, _FIRST_DEFENCE = 3, 0.08


@dataclass(frozen=True)
class Component:
    """A Student law with each axis skewed, so as to have about these moments."""

    weight: float
    mean: Array
    covariance: Array
    skewness: Array
    state_odds: tuple[Array, ...]

    @cached_property
    def frame(self) -> SkewMap:
        """From spherical draws to positions."""
        return SkewMap(self.mean, self.covariance, self.skewness)

    def place(self, standard: Array, chances: Array) -> tuple[Array, Indices]:
        """Positions from spherical draws, and states from uniform ones."""
        states = np.empty(chances.shape, dtype=int)
        for axis, odds in enumerate(self.state_odds):
            states[:, axis] = np.searchsorted(np.cumsum(odds)[:-1], chances[:, axis])
        return self.frame.forward(standard), states

    def measure(self, positions: Array, states: Indices) -> tuple[Array, Array]:
        """The squared length of the spherical draw, and the rest of the log density."""
        standard, log_volume = self.frame.backward(positions)
        rest = np.log(self.weight) + self.log_odds(states) - log_volume
        return np.einsum("ij,ij->i", standard, standard), rest

    def log_odds(self, states: Indices) -> Array:
        terms = (np.log(odds)[state] for odds, state in zip(self.state_odds, states.T, strict=True))
        return sum(terms, np.zeros(len(states)))

    def refitted(self, positions: Array, states: Indices, weights: Array) -> Self:
        """Moved towards the weighted sample, by as much as the sample is worth."""
        total = weights.sum()
        if total < 1e-8:
            return replace(self, weight=1e-8)
        count, weights, k = effective_count(weights), weights / total, self.mean.size
        trust = count / (count + 2 + k)
        step = trust * (weights @ positions - self.mean)
        offsets = positions - self.mean - step
        covariance = trust * (offsets.T * weights) @ offsets + (1 - trust) * self.covariance
        skewness = weights @ (offsets**2 * offsets) / covariance.diagonal() ** 1.5
        state_odds = tuple(
            0.99 * (trust * np.bincount(state, weights, odds.size) + (1 - trust) * odds)
            + 0.01 / odds.size
            for odds, state in zip(self.state_odds, states.T, strict=True)
        )
        skewness *= count / (count + 30)
        return type(self)(total, self.mean + step, covariance, skewness, state_odds)

    def denoised(self, count: float) -> Self:
        """Without those correlations that `count` points would show by chance.

        In many dimensions they outnumber the true ones, and each costs the proposal efficiency.
        """
        k = self.mean.size
        if k < 2:
            return self
        # In units of each axis's sd given the others, a few eigenvalues stand out from the rest.
        own = np.linalg.inv(self.covariance).diagonal() ** -0.5
        values, vectors = np.linalg.eigh(self.covariance / np.outer(own, own))
        gaps = np.log(values / np.median(values))
        noise = k / (count + k)
        cleaned = vectors * np.exp(gaps - noise * gaps / np.maximum(gaps**2, noise)) @ vectors.T
        sd = np.sqrt(self.covariance.diagonal() / cleaned.diagonal())
        return replace(self, covariance=cleaned * np.outer(sd, sd))

    def halves(self) -> list[Self]:
        values, vectors = np.linalg.eigh(self.covariance)
        step = 0.6 * np.sqrt(values[-1]) * vectors[:, -1]
        step *= np.sign(step.sum())
        covariance = self.covariance - np.outer(step, step)
        half = replace(self, weight=self.weight / 2, covariance=covariance)
        return [replace(half, mean=self.mean + side * step) for side in (-1, 1)]


def merged(components: list[Component], weights: list[float]) -> Component:
    """One unskewed component with the moments of them all."""

    def average(values: list[Array]) -> Array:
        return np.tensordot(weights, values, axes=1) / sum(weights)

    mean = average([one.mean for one in components])
    seconds = [one.covariance + np.outer(one.mean - mean, one.mean - mean) for one in components]
    odds = [
        average(list(each)) for each in zip(*(one.state_odds for one in components), strict=True)
    ]
    return Component(1.0, mean, average(seconds), 0 * mean, tuple(odds))


class StudentMixture:
    """The fitted `components`, and two defences against what they miss, each of share `defence`.

    One is a widened copy of every component. The other is a scout, as broad as `reach` in every
    direction: it finds the ridges and plateaus on which only the prior holds a parameter in.
    """

    def __init__(self, components: list[Component], reach: Array, defence: float):
        total = sum(component.weight for component in components) / (1 - defence)
        self.components = [replace(one, weight=one.weight / total) for one in components]
        whole = merged(self.components, [one.weight for one in components])
        scout = replace(whole, weight=defence, covariance=whole.covariance + reach)
        self._parts, self._reach = [*self.components, scout], reach
        self._k = k = components[0].mean.size
        self._defence = defence
        self._df = 10.0 + 2 * k
        self._widening = 1 + 2.5 / np.sqrt(max(k, 1))

    @classmethod
    def like(
        cls, positions: Array, states: Indices, *, state_sizes: Sequence[int], reach: Array
    ) -> "StudentMixture":
        """One that is fitted to an equally weighted sample."""
        odds = tuple(np.full(size, 1 / size) for size in state_sizes)
        mean, weights = positions.mean(axis=0), np.full(len(positions), 1 / len(positions))
        # The scout's share keeps it regular, however few of the points are distinct.
        covariance = (positions - mean).T @ (positions - mean) / len(positions) + 1e-3 * reach
        mixture = cls([Component(1.0, mean, covariance, 0 * mean, odds)], reach, _FIRST_DEFENCE)
        for _ in range(_FIRST_REFITS):
            mixture = mixture.refitted(positions, states, weights)
        return mixture

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        # Every row uses the same random numbers whatever its component, so that a rounding error
        # in the weights changes at most that row.
        columns = 3 + self._k + len(self.components[0].state_odds)
        # A Latin hypercube gives each component and state its due, which steadies their shares.
        strata = rng.permuted(np.tile(np.arange(count)[:, None], columns), axis=0)
        uniform = (strata + rng.random(strata.shape)) / count
        owner, defending, radius = uniform[:, :3].T
        standard, chances = special.ndtri(uniform[:, 3 : 3 + self._k]), uniform[:, 3 + self._k :]
        wide = defending < self._defence
        df = np.where(wide, _DEFENSIVE_DF, self._df)
        stretch = np.where(wide, self._widening, 1) * np.sqrt(df / special.chdtri(df, radius))
        standard *= stretch[:, None]
        owners = np.searchsorted(np.cumsum([one.weight for one in self._parts])[:-1], owner)
        positions, states = np.empty_like(standard), np.empty(chances.shape, dtype=int)
        for index, component in enumerate(self._parts):
            rows = owners == index
            positions[rows], states[rows] = component.place(standard[rows], chances[rows])
        return positions, states

    def log_density(self, positions: Array, states: Indices) -> Array:
        squares, rest = np.stack([one.measure(positions, states) for one in self._parts], axis=1)
        core = np.log1p(-self._defence) + self._student(squares, self._df, 1.0)
        wide = np.log(self._defence) + self._student(squares, _DEFENSIVE_DF, self._widening)
        return log_sum(np.vstack([rest + core, rest + wide]))

    def given(self, state: Indices) -> Component:
        """One component with the moments that the mixture has in this state."""
        odds = [one.weight * np.exp(one.log_odds(state[None])[0]) for one in self.components]
        return merged(self.components, odds)

    def refitted(
        self, positions: Array, states: Indices, weights: Array, defence: float | None = None
    ) -> "StudentMixture":
        """A few steps of weighted EM, after splitting the components that hold enough points."""
        k, count = self._k, effective_count(weights)
        components: list[Component] = []
        room = _MOST_COMPONENTS - len(self.components)
        for one in sorted(self.components, key=lambda one: -one.weight):
            if k > 0 and room > 0 and one.weight * count > 40 + 2 * k**2:
                components += one.halves()
                room -= 1
            else:
                components.append(one)
        kept = weights > 3e-3 / count
        positions, states, weights = positions[kept], states[kept], weights[kept]
        for _ in range(3):
            squares, rest = np.stack([one.measure(positions, states) for one in components], axis=1)
            log_parts = rest + self._student(squares, self._df, 1.0)
            shares = weights * np.exp(log_parts - log_sum(log_parts))
            components = [
                one.refitted(positions, states, share)
                for one, share in zip(components, shares, strict=True)
            ]
        components = [
            one.denoised(effective_count(share + 1e-100))
            for one, share in zip(components, shares, strict=True)
        ]
        # Light components get more than their due: visiting a minor mode too rarely costs most.
        return StudentMixture(
            [replace(one, weight=one.weight**0.75 + 0.004) for one in components],
            self._reach,
            self._defence if defence is None else defence,
        )

    def _student(self, squares: Array, df: float, scale: float) -> Array:
        k = self._k
        constant = special.gammaln((df + k) / 2) - special.gammaln(df / 2)
        constant -= k / 2 * np.log(df * np.pi * scale**2)
        return constant - (df + k) / 2 * np.log1p(squares / (df * scale**2))
