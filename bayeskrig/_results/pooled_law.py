"""A weighted average of laws of y, each of which may have a transform and a family of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._numerics.quantiles import find_quantiles, quantiles_between
from bayeskrig._observations.families import Family
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results.laws import SOURCES, PredictiveLaw

# The CRPS is integrated between these quantiles of every law, by Gauss's rule on each piece.
_TAILS = np.array([1e-7, 1e-5, 1e-3, 0.02, 0.2])
_KNOTS = np.r_[_TAILS, 0.5, 1 - _TAILS]
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(4)
# A piece of whole numbers is cut into at most so many runs.
_RUNS = 6


def shared_transform(transforms: Sequence[Transform]) -> Transform:
    """The one that they all are, or else none."""
    return transforms[0] if all(one == transforms[0] for one in transforms) else IDENTITY


def comparable_logpdf(law: PredictiveLaw, y: Array, among: Sequence[PredictiveLaw]) -> Array:
    """A density cannot be weighed against a probability. So where one of the laws gives that, they
    all do: of the unit about a count, or of 0 and less.
    """
    found = law.logpdf(y)
    if law.family._is_discrete:
        return found
    if any(other.family._is_discrete for other in among):
        points, half = np.flatnonzero((y >= 0) & (y == np.floor(y))), 0.5
    elif any(other.can_be_zero for other in among):
        points, half = np.flatnonzero(y == 0), 0.0
    else:
        return found
    if points.size:
        own, low, high = law[points], y[points] - half, y[points] + half
        # The nearer tail keeps the digits.
        below, is_first = own.cdf(high), low <= 0
        masses = np.where(below < 0.5, below - own.cdf(low), own.sf(low) - own.sf(high))
        with np.errstate(divide="ignore"):
            found[points] = np.log(np.where(is_first, below, np.maximum(masses, 0)))
    return found


@dataclass(frozen=True, eq=False)
class PooledLaw(PredictiveLaw):
    """`weights` have the axes (law, point), and add up to 1 at each point."""

    laws: Sequence[PredictiveLaw]
    weights: Array

    @classmethod
    def of(cls, laws: Sequence[PredictiveLaw], weights: Array) -> Self:
        """With the same weights at every point."""
        return cls(laws, np.broadcast_to(weights[:, None], (len(laws), len(laws[0]))))

    def __len__(self) -> int:
        return self.weights.shape[1]

    def __getitem__(self, points: slice | Indices) -> Self:
        return type(self)([law[points] for law in self.laws], self.weights[:, points])

    @cached_property
    def transform(self) -> Transform:  # type: ignore[override]
        return shared_transform([law.transform for law in self.laws])

    @property
    def width(self) -> int:
        return max(law.width for law in self.laws)

    @property
    def family(self) -> Family:
        """One whose values have probabilities of their own, if there is such a one."""
        families = [law.family for law in self.laws]
        return max(families, key=lambda one: (one._is_discrete, bool(one._link)))

    @property
    def can_be_zero(self) -> bool:
        return any(law.can_be_zero for law in self.laws)

    def cdf(self, y: Array) -> Array:
        return np.minimum(self._average(lambda law: law.cdf(y)), 1.0)

    def sf(self, y: Array) -> Array:
        return np.minimum(self._average(lambda law: law.sf(y)), 1.0)

    def atoms(self, y: Array) -> Array:
        return self._average(lambda law: law.atoms(y))

    def logpdf(self, y: Array) -> Array:
        own = [comparable_logpdf(law, y, self.laws) for law in self.laws]
        terms = np.where(self.weights > 0, own, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.logaddexp.reduce(terms + np.log(self.weights))

    def ppf(self, q: Array) -> Array:
        own = np.array([law.ppf(q) for law in self.laws])
        guesses = own[self.weights.argmax(axis=0), np.arange(len(self))]
        own = np.where(self.weights > 0, own, guesses)
        low, high = own.min(axis=0), own.max(axis=0)
        if self._is_discrete:
            return find_quantiles(
                lambda points, y: self[points].cdf(y),
                q,
                guesses=np.minimum(guesses, 1e300),
                spreads=np.ones(q.size),
                largest=high,
                is_discrete=True,
            )
        return quantiles_between(self._tail_and_density, q, low, high, guesses)

    def crps(self, y: Array, sides: Array) -> Array:
        knots = np.array([law.ppf(np.full(y.size, level)) for law in self.laws for level in _KNOTS])
        # A tail may end in a point mass at infinity, so the integral stops short of it.
        knots = np.where(np.isfinite(knots), knots, np.nanmedian(knots, axis=0))
        inside = np.clip(y, knots.min(axis=0), knots.max(axis=0))
        total = np.where(np.sign(inside - y) * sides > 0, 0.0, np.abs(y - inside))
        edges = np.sort([*knots, inside], axis=0)
        for start, stop in pairwise(edges):
            for t, length in self._nodes(start, stop):
                miss = self.cdf(t) - (t >= inside)
                total += np.where(sides * (t - inside) > 0, 0.0, length * miss**2)
        return total

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        chance = rng.random((count, len(self)))
        found, edge = self.laws[0].sample(count, rng), self.weights[0]
        for law, weights in zip(self.laws[1:], self.weights[1:], strict=True):
            found = np.where(chance >= edge, law.sample(count, rng), found)
            edge = edge + weights
        return found

    def moments(self) -> Array:
        means, variances = np.stack([law.moments() for law in self.laws], axis=1)
        with np.errstate(invalid="ignore"):
            variance = self._weighted(variances) + self._disagreement(means)
        return np.array([self._weighted(means), np.where(np.isnan(variance), np.inf, variance)])

    def best_guess(self) -> Array:
        if any(law.transform._name and not law.family._link for law in self.laws):
            return self.ppf(np.full(len(self), 0.5))
        return self._average(lambda law: law.best_guess())

    def why_infinite(self, **asked: Array) -> list[str]:
        if all(np.isfinite(values).all() for values in asked.values()):
            return []
        faulty = (law for law in self.laws if not np.isfinite(law.moments()).all())
        return next(faulty, self.laws[0]).why_infinite(**asked)

    def transformed(self) -> PredictiveLaw:
        if self.transform == IDENTITY:
            return self
        return replace(self, laws=[law.transformed() for law in self.laws])

    def variance_parts(self) -> dict[str, Array]:
        if self.transform == IDENTITY:
            return self.variance_parts_of_y()
        means = [law.transformed().moments()[0] for law in self.laws]
        return self._split([law.variance_parts() for law in self.laws], means)

    def variance_parts_of_y(self) -> dict[str, Array]:
        means = [law.moments()[0] for law in self.laws]
        return self._split([law.variance_parts_of_y() for law in self.laws], means)

    def forgetting(self, y: Array) -> Self:
        return replace(self, laws=[law.forgetting(y) for law in self.laws])

    @property
    def _is_discrete(self) -> bool:
        return all(law.family._is_discrete for law in self.laws)

    def _average(self, function: Callable[[PredictiveLaw], Array]) -> Array:
        return self._weighted(np.array([function(law) for law in self.laws]))

    def _weighted(self, values: Array) -> Array:
        """A law of no weight must not pass on an infinite value."""
        return np.sum(self.weights * np.where(self.weights > 0, values, 0.0), axis=0)

    def _disagreement(self, means: Array) -> Array:
        return self._weighted(np.square(means - self._weighted(means)))

    def _split(self, own: Sequence[dict[str, Array]], means: Sequence[Array]) -> dict[str, Array]:
        none = np.zeros(len(self))
        found = {
            name: self._weighted(np.array([parts.get(name, none) for parts in own]))
            for name in (*SOURCES, "models")
        }
        with np.errstate(invalid="ignore"):
            between = self._disagreement(np.array(means))
        found["models"] += np.where(np.isnan(between), np.inf, between)
        return found

    def _tail_and_density(self, points: Indices, y: Array, is_upper: Mask) -> tuple[Array, Array]:
        law, tail = self[points], np.empty(y.size)
        if (upper := np.flatnonzero(is_upper)).size:
            tail[upper] = law[upper].sf(y[upper])
        if (lower := np.flatnonzero(~is_upper)).size:
            tail[lower] = law[lower].cdf(y[lower])
        return tail, law.logpdf(y)

    def _nodes(self, start: Array, stop: Array) -> list[tuple[Array, Array]]:
        """Places between the ends of a piece, each with the length that it stands for."""
        if not self._is_discrete:
            rule = zip(_NODES, _NODE_WEIGHTS, strict=True)
            return [(start + node * (stop - start), mass * (stop - start)) for node, mass in rule]
        edges = np.clip(np.round(np.linspace(start, stop, _RUNS + 1)), start, stop)
        edges[0], edges[-1] = start, stop
        runs = [(first, last) for first, last in pairwise(edges) if (last > first).any()]
        return [((first + last) / 2 - 1e-9, last - first) for first, last in runs]
