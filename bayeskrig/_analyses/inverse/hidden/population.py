"""The model y = f(x, conditions) + noise, with a hidden x ~ N(μ, C) for each row.

Hidden inputs are in unit coordinates, 0 and 1 at their bounds. Arrays have the axes
(chain, row, ...), and a Jacobian ends with (output, input).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._analyses.inverse.forward import Model
from bayeskrig._analyses.inverse.measurements import Measurements
from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import check_option, plural
from bayeskrig._io.frames import TableLike

# Wide enough that rounding in a kriging mean does not show.
_STEP = 1e-5
# The share of the emulator's variance that is kept as shared. The rest counts as independent, and
# each value gets at least the second share of that kind: without such slack the chains stall.
_SHARED, _OWN = 0.97, 0.04
_MOST_VALUES = 4000


@dataclass(frozen=True)
class Tangent:
    """The model's values `h` and Jacobians `J` at the points `x`."""

    x: Array
    h: Array
    J: Array

    def __getitem__(self, key: int | slice | tuple[Indices, ...]) -> Self:
        return type(self)(self.x[key], self.h[key], self.J[key])

    def at(self, x: Array) -> Array:
        return self.h + times(self.J, x - self.x)

    def replaced(self, where: Mask, other: Self) -> Self:
        mask = where[..., None]
        x, h = np.where(mask, other.x, self.x), np.where(mask, other.h, self.h)
        return type(self)(x, h, np.where(mask[..., None], other.J, self.J))


@dataclass(frozen=True)
class Error:
    """What the emulator gets wrong in each (row, output): mean + loadings·z + a part of its own.

    z is standard normal and shared by all rows.
    """

    mean: Array
    loadings: Array
    own: Array

    @property
    def variance(self) -> Array:
        return self.own + np.square(self.loadings).sum(axis=-1)

    def at(self, z: Array) -> Array:
        return self.mean + np.tensordot(z, self.loadings, (-1, -1))


class Population:
    """`known_noise` is the variance in each (row, output), or 0 where `has_unknown_noise`."""

    def __init__(
        self,
        model: Model,
        X: TableLike | None,
        y: object,
        bounds: Mapping[str, object],
        noise_sd: object,
    ):
        if not (isinstance(bounds, Mapping) and bounds and all(isinstance(k, str) for k in bounds)):
            raise TypeError(
                "bounds must be a dict from each hidden input's name to (low, high), such as "
                f'{{"friction": (1, 65)}}; got {bounds!r}.'
            )
        self.names, self.q = list(bounds), len(bounds)
        self.low, high = np.transpose([_pair("bounds", *item) for item in bounds.items()])
        self.width = high - self.low
        self.data = data = Measurements(model, X, y, self.names, noise_sd)
        self._check_size()
        self.y = np.nan_to_num(data.values)
        self.has_unknown_noise = np.array([one is None for one in data.noise_sd])
        self.known_noise = np.zeros(self.y.shape)
        for k in np.flatnonzero(~self.has_unknown_noise).tolist():
            self.known_noise[:, k] = data.known_sd(k) ** 2
        self.spreads = np.maximum(data.spreads, np.sqrt(self.known_noise.min(axis=0)))
        if not self.spreads.all():
            name = data.outputs[self.spreads.argmin()]
            raise ValueError(f"The measurements of {name!r} do not vary. Give their noise_sd.")
        self.first_noise = self.has_unknown_noise * self.spreads**2 / 100
        self.no_error = Error(0 * self.y, np.zeros((*self.y.shape, 0)), 0 * self.y)

    def normal(
        self, given: Mapping[str, object] | None, what: str, sd: float
    ) -> tuple[Array, Array]:
        """Means and sds from a user's dict of such pairs, by default 0.5 and `sd`."""
        means, sds = np.full(self.q, 0.5), np.full(self.q, sd)
        if not isinstance(given, Mapping | None):
            raise TypeError(f"{what} must be a dict from a hidden input's name to (mean, sd).")
        for name, pair in (given or {}).items():
            check_option(f"input in {what}", name, self.names)
            k, (mean, spread) = self.names.index(name), _pair(what, name, pair)
            means[k], sds[k] = (mean - self.low[k]) / self.width[k], spread / self.width[k]
            if not 0 <= means[k] <= 1:
                raise ValueError(f"{what} has the mean {mean:g} for {name!r}, outside its bounds.")
        return means, sds

    def table(self, x: Array) -> pd.DataFrame:
        return self.data.table(self.low + self.width * x)

    def tangent(self, x: Array) -> Tangent:
        """By differences that stay within the bounds."""
        steps = np.where(x < 0.5, _STEP, -_STEP)
        stencil = x + np.eye(self.q + 1, self.q, -1)[:, None, None] * steps
        values = self.data.forward.centre(self.table(stencil.reshape(-1, *x.shape[1:])))
        values = values.reshape(self.q + 1, len(x), *self.y.shape)
        return Tangent(x, values[0], np.moveaxis(values[1:] - values[0], 0, -1) / steps[:, :, None])

    def error(self, x: Array) -> Error:
        """The error of the model's values, averaged over these versions of the hidden inputs."""
        if not (forward := self.data.forward).fits:
            return self.no_error
        offsets, covariance = [], np.zeros((self.y.size,) * 2)
        for version in x:
            mean, (own,) = forward.moments(table := self.table(version[None]), len(version))
            offsets.append(mean[0] - forward.centre(table).ravel())
            covariance += own / len(x)
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(np.clip(covariance / np.outer(sd, sd), -1, 1))
        kept = np.cumsum(values) > (1 - _SHARED) * values.sum()
        loadings = sd[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        own = np.maximum(sd**2 - np.square(loadings).sum(axis=1), _OWN * sd**2)
        shape = self.y.shape
        return Error(
            np.mean(offsets, axis=0).reshape(shape),
            loadings.reshape(*shape, -1),
            own.reshape(shape),
        )

    def weights(self, variance: Array) -> Array:
        """The precision of each measurement, given what is to be added to its known noise."""
        return self.data.is_seen / (self.known_noise + variance)

    def _check_size(self) -> None:
        if (n := len(self.data)) < self.q + 2:
            raise ValueError(
                f"{plural(n, 'row')} cannot tell the law of {plural(self.q, 'hidden input')}; it "
                f"takes at least {self.q + 2}. For one fixed value of each, use calibrate."
            )
        if self.data.forward.fits and self.data.values.size > _MOST_VALUES:
            raise ValueError(
                f"{self.data.values.size:,} measurements are too many to share an emulator's "
                f"error. The limit is {_MOST_VALUES:,}; use a sample of the rows."
            )


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def precision(J: Array, covariance: Array, weights: Array) -> Array:
    """Of each row's outputs under a linear model, with its hidden inputs integrated out."""
    root = np.sqrt(weights)[..., None]
    whitened = (root * J) @ covariance @ (root * J).mT + np.eye(J.shape[-2])
    return root * np.linalg.inv(whitened) * root.mT


def _pair(what: str, name: str, given: object) -> tuple[float, float]:
    pair = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    if len(pair) == 2 and all(isinstance(one, Real) and math.isfinite(one) for one in pair):
        first, second = map(float, pair)
        if second > (first if what == "bounds" else 0):
            return first, second
    form = "(low, high), in order" if what == "bounds" else "(mean, sd), with an sd above 0"
    raise ValueError(f"In {what}, {name!r} needs finite numbers as {form}; got {given!r}.")
