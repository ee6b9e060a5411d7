"""Random Fourier features that stay right after conditioning.

What is left of a smooth field, once runs have pinned it down, lives in the far tail of its
spectrum, where plain sampling never goes. So frequencies are spread evenly in the logarithm of
their tail probability, and weighted back to the spectral law.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._kernels import compiled

# The tail beyond this holds less variance than the smallest jitter.
_DEPTH = math.log(1e15)
# In radians per range. Above this, rounding would take a feature's phase and leave a constant.
_HIGHEST = 1e12


def tail_levels(count: int, factors: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Tail probabilities (factors, count), and the variance that each feature stands for.

    Each factor's -log(tail) follows a mixture of its own exponential law and a uniform one. With
    several factors, a feature goes deep in about one of them.
    """
    deep = min(0.6, 1 / factors)
    strata = rng.permuted(np.tile(np.arange(count), (factors, 1)), axis=1)
    uniform = (strata + 1 - rng.random(strata.shape)) / count
    depth = np.where(
        uniform <= deep,
        _DEPTH * uniform / deep,
        -np.log(np.maximum(uniform - deep, 1e-300) / (1 - deep)),
    )
    tails = np.exp(-np.clip(depth, 1e-12, _DEPTH))
    return tails, np.prod(tails / ((1 - deep) * tails + deep / _DEPTH), axis=0) / count


def resolvable(frequencies: Array, rng: np.random.Generator) -> Array:
    """Those too high to compute give way to others, which look just as much like noise."""
    too_high = ~(np.abs(frequencies) < _HIGHEST)
    frequencies = frequencies.copy()
    frequencies[too_high] = _HIGHEST * rng.uniform(-1, 1, too_high.sum())
    return frequencies


@dataclass(frozen=True)
class FourierFeatures:
    """x ↦ Σ amplitude·cos(2π(frequency·x + phase))."""

    frequencies: Array
    phases: Array
    amplitudes: Array

    @classmethod
    def unit(cls, angular: Array, rng: np.random.Generator, sds: Array | float = 1.0) -> Self:
        """Features of random phase, each of variance `sds`²."""
        amplitudes = np.full(len(angular), math.sqrt(2)) * sds
        return cls(
            np.ascontiguousarray(angular / (2 * np.pi)), rng.random(len(angular)), amplitudes
        )

    def apart(self, points: Array) -> Array:
        """The terms of the sum, with a row each."""
        turns = self.frequencies @ points + self.phases[:, None]
        compiled.cosines(turns.ravel())
        return self.amplitudes[:, None] * turns

    def __call__(self, points: Array) -> Array:
        out = np.zeros(points.shape[1])
        compiled.sum_of_cosines(points, self.frequencies, self.phases, self.amplitudes, out)
        return out
