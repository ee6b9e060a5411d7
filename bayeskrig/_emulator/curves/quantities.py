"""One number that is read off each curve: a column, an integral, a peak, and so on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.law import CurveLaw
from bayeskrig._emulator.curves.paths import CurvePaths
from bayeskrig._observations.transforms import IDENTITY, Transform
from bayeskrig._results.laws import MixtureLaw, TransformedLaw
from bayeskrig._results.mixture import Mixture

# Of curves' values in one temporary array.
_NUMBERS_AT_ONCE = 2**20
# A law rests on so many simulated curves, which are sorted into fewer components.
_DRAWS, _COMPONENTS = 256, 32
# The sd of each component, as a share of the law's. It smooths the draws and gives them tails.
_BLUR = 0.3
# Of the runs' sd. A quantity that moves in steps can be the same in all the draws by chance.
_LEAST_SD = 1e-3
# A quantity's slopes are taken along the anchors' errors, and so many of the remainder's.
_MOST_REMAINDER_ERRORS = 12


@dataclass(frozen=True, eq=False)
class Quantity(ABC):
    curves: CurveEmulator
    name: str

    @property
    def transform(self) -> Transform:
        """To the scale on which it counts as Gaussian."""
        return IDENTITY

    @property
    @abstractmethod
    def observed(self) -> Array:
        """Its value in each run."""

    @abstractmethod
    def of(self, coordinates: Array) -> Array:
        """Its value for the curves with these coordinates, which are the last axis."""

    @abstractmethod
    def law(self, law: CurveLaw, noise: Array | float = 0.0) -> MixtureLaw:
        """With a known variance of `noise` added."""

    @abstractmethod
    def linearised(self, law: CurveLaw) -> tuple[Array, Array]:
        """On the Gaussian scale: its mean at each point, and its slopes as (point, error)."""

    @abstractmethod
    def on_paths(self, paths: CurvePaths, frame: pd.DataFrame, along: str | None) -> Array:
        """As `PathSet.at`."""


@dataclass(frozen=True, eq=False)
class LinearQuantity(Quantity):
    """On the Gaussian scale, it is `offset + coordinates @ weights`."""

    offset: float
    weights: Array
    values: Array

    @classmethod
    def column(cls, curves: CurveEmulator, column: int) -> "LinearQuantity":
        span, name = curves.basis.span, curves.layout.names[column]
        values = curves.runs.values[:, column]
        return cls(curves, name, span.mean[column], span.directions[:, column], values)

    @classmethod
    def total(cls, curves: CurveEmulator, name: str, factors: Array) -> "LinearQuantity":
        """The sum of the columns times these `factors`, for curves that have no transform."""
        span, values = curves.basis.span, curves.runs.values @ factors
        return cls(curves, name, float(span.mean @ factors), span.directions @ factors, values)

    @property
    def transform(self) -> Transform:
        return self.curves.transform

    @property
    def observed(self) -> Array:
        return self.values

    def of(self, coordinates: Array) -> Array:
        return self.transform._backward(self.offset + coordinates @ self.weights)

    def law(self, law: CurveLaw, noise: Array | float = 0.0) -> MixtureLaw:
        return law.of_linear(np.array([self.offset]), self.weights[:, None], self.transform, noise)

    def linearised(self, law: CurveLaw) -> tuple[Array, Array]:
        slopes = np.tile(law.loadings.matrix @ self.weights, (len(law), 1))
        return self.offset + law.coordinates @ self.weights, slopes

    def on_paths(self, paths: CurvePaths, frame: pd.DataFrame, along: str | None) -> Array:
        field = self.offset + paths.at(frame, self.weights[:, None])[..., 0]
        if along is None:
            return self.transform._backward(field)
        slopes = paths.at(frame, self.weights[:, None], along)[..., 0]
        return slopes / np.exp(self.transform._log_slope(field))


@dataclass(frozen=True, eq=False)
class NonlinearQuantity(Quantity):
    """`function` maps (curve, column), in the units of y, to a value for each curve."""

    function: Callable[[Array], Array]

    @cached_property
    def observed(self) -> Array:
        return self.function(self.curves.runs.values.copy())

    def of(self, coordinates: Array) -> Array:
        flat = coordinates.reshape(-1, coordinates.shape[-1])
        parts = _slices(len(flat), len(self.curves.layout))
        found = [self.function(self.curves.curves(flat[part])) for part in parts]
        return np.concatenate([np.zeros(0), *found]).reshape(coordinates.shape[:-1])

    def law(self, law: CurveLaw, noise: Array | float = 0.0) -> MixtureLaw:
        parts = _slices(len(law), self._errors.size)
        draws = np.hstack([np.zeros((_DRAWS, 0)), *(self._drawn(law[part]) for part in parts)])
        groups = np.sort(draws, axis=0).reshape(_COMPONENTS, _DRAWS // _COMPONENTS, len(law))
        centres, kept = groups.mean(axis=1), 1 - _BLUR**2
        loc = centres.mean(axis=0) + np.sqrt(kept) * (centres - centres.mean(axis=0))
        total = draws.var(axis=0)
        is_stuck = (np.ptp(draws, axis=0) == 0) & law.sds.any(axis=1)
        total[is_stuck] = _LEAST_SD**2 * self.observed.var()
        variance = kept * groups.var(axis=1) + _BLUR**2 * total
        squares = variance * (1 - 2 / law.df) + noise
        mixture = Mixture.of(np.full(_COMPONENTS, 1 / _COMPONENTS), loc, np.sqrt(squares), law.df)
        return _SimulatedLaw(mixture, IDENTITY, parts=self._by_source(law, mixture))

    def linearised(self, law: CurveLaw) -> tuple[Array, Array]:
        """By the secants through the curves that lie one sd either way along each error."""
        count = min(len(law.loadings.matrix), self.curves.basis.size + _MOST_REMAINDER_ERRORS)
        sds = law.sds[:, :count]
        steps = sds[..., None] * law.loadings.matrix[:count]
        ahead, behind = (self.of(law.coordinates[:, None] + side * steps) for side in (1, -1))
        slopes = np.zeros(law.sds.shape)
        np.divide(ahead - behind, 2 * sds, out=slopes[:, :count], where=sds > 0)
        centre = self.of(law.coordinates)
        return centre + ((ahead + behind) / 2 - centre[:, None]).sum(axis=1), slopes

    def on_paths(self, paths: CurvePaths, frame: pd.DataFrame, along: str | None) -> Array:
        if along is not None:
            raise ValueError(
                f"{self.name!r} is not a linear function of the curve, so it has no derivative "
                "here. Take differences of its paths."
            )
        parts = _slices(len(frame), len(paths) * self.curves.basis.span.rank // 8)
        found = [self.of(paths.coordinates(frame.iloc[part])) for part in parts]
        return np.hstack([np.zeros((len(paths), 0)), *found])

    @cached_property
    def _errors(self) -> Array:
        """(draw, error), of mean 0 and variance 1. The seed only fixes a quadrature rule."""
        count = len(self.curves.loadings.matrix)
        levels = stats.qmc.LatinHypercube(count, scramble=False, rng=0).random(_DRAWS // 2)
        half = stats.t.ppf(levels, min(self.curves.df, 1e6))
        return np.vstack([half, -half]) / half.std(axis=0)

    def _drawn(self, law: CurveLaw) -> Array:
        """(draw, point)."""
        return self.of(law.coordinates + (self._errors[:, None] * law.sds) @ law.loadings.matrix)

    def _by_source(self, law: CurveLaw, mixture: Mixture) -> Array:
        """As `MixtureLaw.parts`, in the proportions that the whole curve has."""
        shares = law.variances @ law.loadings.by_part(np.square(law.loadings.matrix).sum(axis=1))
        variances = shares / np.maximum(shares.sum(axis=0), 1e-300) * mixture.variance()
        variances[:-1] *= 1 - 2 / law.df
        variances[-1] -= mixture.disagreement()
        return variances


class _SimulatedLaw(TransformedLaw):
    """Its components are not draws of the parameters, so reweighting them forgets nothing."""

    def forgetting(self, y: Array) -> Self:
        return self


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(_NUMBERS_AT_ONCE // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))
