"""Mixtures of Student or normal laws, one mixture per point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._observations.transformed import FAR, SHARED_SCALE, ComponentTransform
from bayeskrig._observations.transforms import Transform
from bayeskrig._results import student

# The CRPS integral stops at these tail probabilities.
_CRPS_TAIL = 1e-7
_CRPS_REACH = 15
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(24)
_OFFSET, _MOST_SKEWNESS = 0.56, 1.05


def side_by_side(arrays: list[Array], mode: Literal["edge", "constant"] = "edge") -> Array:
    """The points of several mixtures in one array, padded to the most components."""
    most = max(map(len, arrays))
    return np.hstack([np.pad(array, [(0, most - len(array)), (0, 0)], mode) for array in arrays])


@dataclass(frozen=True)
class Mixture:
    """Arrays are (component, point), and `df` is per point: infinite for normal components.

    A point whose scales are 0 is known exactly. Arguments have an entry per point. Each component
    may be the law of a value on its `own_scale`, and only quantiles and probabilities undo that.
    """

    weights: Array
    loc: Array
    scale: Array
    df: Array
    own_scale: ComponentTransform = SHARED_SCALE

    @classmethod
    def of(
        cls,
        weights: Array,
        loc: Array,
        scale: Array,
        df: Array | float,
        own_scale: ComponentTransform = SHARED_SCALE,
    ) -> Self:
        """With the same weights at every point."""
        spread = np.broadcast_to(weights[:, None], loc.shape)
        df = np.broadcast_to(np.asarray(df, float), loc.shape[1])
        own_scale = own_scale.mapped(lambda array: np.broadcast_to(array, loc.shape))
        return cls(spread, loc, scale, df, own_scale)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        own_scales = [part.own_scale for part in parts]
        return cls(
            weights=side_by_side([part.weights for part in parts], "constant"),
            loc=side_by_side([part.loc for part in parts]),
            scale=side_by_side([part.scale for part in parts]),
            df=np.concatenate([part.df for part in parts]),
            own_scale=own_scales[0].joined(own_scales, side_by_side),
        )

    def __len__(self) -> int:
        return self.loc.shape[1]

    def __getitem__(self, points: slice | Indices) -> Self:
        arrays = self.weights, self.loc, self.scale, self.df
        weights, loc, scale, df = (array[..., points] for array in arrays)
        return type(self)(
            weights, loc, scale, df, self.own_scale.mapped(lambda array: array[..., points])
        )

    def component(self, index: int) -> Self:
        """One of them, alone."""
        own = slice(index, index + 1)
        own_scale = self.own_scale.mapped(lambda array: array[own])
        return self.of(np.ones(1), self.loc[own], self.scale[own], self.df, own_scale)

    def on_own_scales(self) -> Self:
        """The law of each component's Gaussian value itself."""
        return replace(self, own_scale=SHARED_SCALE)

    def average(self, values: Array) -> Array:
        return np.einsum("ij,ij->j", self.weights, values)

    def centre(self) -> Array:
        # Relative to one component, so that equal locations give exactly that value.
        return self.loc[0] + self.average(self.loc - self.loc[0])

    def disagreement(self) -> Array:
        return self.average(np.square(self.loc - self.centre()))

    def inflated(self, squared_scale: Array) -> Array:
        """The variance of components of this squared scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(squared_scale > 0, squared_scale / np.maximum(1 - 2 / self.df, 0), 0.0)

    def variance(self) -> Array:
        return self.inflated(self.average(self.scale**2)) + self.disagreement()

    def cdf(self, x: Array) -> Array:
        return np.minimum(self.average(student.cdf(self.df, self._standardised(x))), 1.0)

    def sf(self, x: Array) -> Array:
        return np.minimum(self.average(student.cdf(self.df, -self._standardised(x))), 1.0)

    def logpdf(self, x: Array) -> Array:
        exact, (offsets, terms) = ~self.scale.any(axis=0), self.log_densities(x)
        point_mass = np.where(offsets[0] == 0, np.inf, -np.inf)
        return np.where(exact, point_mass, special.logsumexp(terms, axis=0, b=self.weights))

    def forgetting(self, log_densities: Array) -> Self:
        """With each weight over its component's density of a row, as importance sampling takes that
        out of a posterior. The ratios are cut at √(their number) times their mean (Ionides, 2008).
        """
        terms = np.maximum(log_densities, -1e300)
        ratios = np.exp(terms.min(axis=0) - terms) + 1e-300
        weights = self.weights * np.minimum(ratios, len(ratios) ** 0.5 * self.average(ratios))
        return replace(self, weights=weights / weights.sum(axis=0))

    def ppf(self, q: Array) -> Array:
        # Solving in the nearer tail keeps the digits of extreme levels.
        side, tail = np.where(q > 0.5, -1.0, 1.0), np.minimum(q, 1 - q)
        mirrored = replace(self, loc=side * self.loc, own_scale=self.own_scale.mirrored(side))
        return side * np.where(
            tail > 0, mirrored._lower_quantile(np.maximum(tail, 1e-300)), -np.inf
        )

    def crps(self, y: Array, transform: Transform, sides: Array) -> Array:
        """∫ (F(t) - 1{t ≥ y})² dt, by Gauss's rule on a sinh scale, in pieces between its kinks.

        Where a side is not 0, y is a limit, and the integral leaves out all that lies beyond it.
        """
        levels = _CRPS_TAIL, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - _CRPS_TAIL
        knots = np.array([self.ppf(np.full(len(self), level)) for level in levels])
        centre, unit = knots[3], np.maximum(knots[4] - knots[2], 1e-300) / 2
        if self.own_scale.has_ends:
            # A tail may end in a point mass at 0 or infinity, so the integral stops short of it.
            knots = np.clip(knots, centre - _CRPS_REACH * unit, centre + _CRPS_REACH * unit)
        knots = np.maximum(knots, transform._floor)
        z = np.clip(transform._forward(y), knots[0], knots[-1])
        edges = np.arcsinh((np.sort([*knots[[0, 1, 3, 5, 6]], z], axis=0) - centre) / unit)
        end = transform._backward(z)
        total = np.where(np.sign(end - y) * sides > 0, 0.0, np.abs(y - end))
        for start, stop in pairwise(edges):
            for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
                t = start + node * (stop - start)
                x = centre + unit * np.sinh(t)
                miss = self.average(
                    student.cdf(self.df, np.where(x < z, 1, -1) * self._standardised(x))
                )
                miss[sides * (x - z) > 0] = 0.0
                with np.errstate(over="ignore"):
                    stretch = unit * np.cosh(t) * np.exp(np.minimum(-transform._log_slope(x), 700))
                    total += weight * (stop - start) * miss**2 * stretch
        return total

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        chosen = self.choose(count, rng)
        noise = rng.standard_t(np.minimum(self.df, 1e15), chosen[0].shape)
        values = self.loc[chosen] + self.scale[chosen] * noise
        return self.own_scale.mapped(lambda array: array[chosen]).backward(values)

    def choose(self, count: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """An index that picks `count` random components at each point."""
        shape, points = (count, len(self)), np.arange(len(self))
        chance, chosen, edge = rng.random(shape), np.zeros(shape, int), np.zeros(len(self))
        for weights in self.weights[:-1]:
            edge += weights
            chosen += chance > edge
        return chosen, points

    def skewed(self, third: Array) -> Self:
        """With each normal component as two, which keep its mean and variance and give it this
        `third` central moment. Their offsets also give a half-normal law its kurtosis.
        """
        skewness = third / np.maximum(self.scale**3, 1e-300)
        root = np.cbrt(np.clip(skewness, -_MOST_SKEWNESS, _MOST_SKEWNESS))
        offset, excess = _OFFSET * root, root**2 / (3 * _OFFSET)
        sds = np.sqrt([1 - offset**2 + excess, 1 - offset**2 - excess])
        return replace(
            self,
            weights=np.vstack([self.weights / 2] * 2),
            loc=np.vstack([self.loc + self.scale * offset, self.loc - self.scale * offset]),
            scale=np.vstack([self.scale * sd for sd in sds]),
            own_scale=self.own_scale.mapped(lambda array: np.vstack([array] * 2)),
        )

    def log_densities(self, x: Array) -> tuple[Array, Array]:
        """Each component's offset from x, and its log density there."""
        scale = np.maximum(self.scale, 1e-300)
        with np.errstate(over="ignore"):
            offsets = self.own_scale.forward(x) - self.loc
            terms = student.log_density(self.df, offsets / scale) - np.log(scale)
        return offsets, terms + self.own_scale.log_slope(x)

    def _standardised(self, x: Array) -> Array:
        x = self.own_scale.forward(x)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = (x - self.loc) / self.scale
        return z if self.scale.all() else np.where((x == self.loc) & (self.scale == 0), np.inf, z)

    def _lower_quantile(self, tail: Array) -> Array:
        """Halley's method on log F, falling back on bisection."""
        standard = student.ppf(self.df, tail)
        own = self.loc + self.scale * standard
        if not self.own_scale.is_identity:
            own = np.clip(self.own_scale.backward(own), -FAR, FAR)
            x = np.median(own, axis=0)
        else:
            x = self.centre() + standard * np.sqrt(
                self.average(self.scale) ** 2 + self.disagreement()
            )
        low, high = own.min(axis=0), own.max(axis=0)
        x = np.clip(x, low, high)
        left = np.flatnonzero(low < high)
        for _ in range(200):
            if not left.size:
                break
            error, step = (self if left.size == len(self) else self[left])._halley(
                x[left], tail[left]
            )
            low[left] = np.where(error < 0, x[left], low[left])
            high[left] = np.where(error > 0, x[left], high[left])
            moved, middle = x[left] - step, (low[left] + high[left]) / 2
            inside = (low[left] <= moved) & (moved <= high[left])
            x[left] = np.where(inside, moved, middle)
            # Convergence is cubic, so the step from such a small error is as good as exact.
            done = (
                (inside & (np.abs(error) < 3e-4)) | (middle <= low[left]) | (middle >= high[left])
            )
            left = left[~done]
        return x

    def _halley(self, x: Array, tail: Array) -> tuple[Array, Array]:
        z = self._standardised(x)
        with np.errstate(all="ignore"):
            below = self.average(student.cdf(self.df, z))
            densities = np.exp(student.log_density(self.df, z)) / self.scale
            decay = z * (1 + 1 / self.df) / (1 + z**2 / self.df) / self.scale
            if not self.own_scale.is_identity:
                stretch = np.exp(self.own_scale.log_slope(x))
                densities, decay = (
                    densities * stretch,
                    decay * stretch - self.own_scale.curvature(x),
                )
            error, slope = np.log(below / tail), self.average(densities) / below
            curve = -self.average(densities * decay) / below - slope**2
            return error, error / (slope * np.clip(1 - error * curve / (2 * slope**2), 0.5, 2))
