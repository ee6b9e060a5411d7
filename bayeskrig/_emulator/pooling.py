"""The processes and the paths of several emulators, as one set."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, spread_over
from bayeskrig._emulator.interface import Emulator, FieldValues, MeanSurface, PathSet, Processes

# A slope is taken over at least this share of the field's sd, so that it keeps its digits.
_LEAST_STEP = 1e-7
# Beside a bound, values from another scale stop at this share of the data's least distance.
_NEAREST = 0.1


@dataclass(frozen=True, eq=False)
class PooledProcesses(Processes):
    """All on the Gaussian scale of one `reference` process, so that they can be compared.

    A process with another transform is carried there by a straight line through the points one sd
    either side of its mean. `y` are the data, and `bounds` those of the reference's transform.
    """

    parts: Sequence[Processes]
    weights: Array
    reference: Processes
    y: Array
    bounds: tuple[float, float]

    @classmethod
    def of(cls, parts: Sequence[Processes], shares: Array, leader: Emulator) -> Self:
        """`leader` is the emulator of the part with the largest share."""
        weights = np.concatenate([s * part.weights for s, part in zip(shares, parts, strict=True)])
        reference, (low, high) = parts[int(shares.argmax())].heaviest(), leader.transform._bounds
        y = leader.data.y[(low < leader.data.y) & (leader.data.y < high)]
        if np.unique(y).size < 2:
            # Rows of 0 and 1 say nothing of the scale of a rate or a probability.
            y = reference.from_gaussian(np.array([[-2.0, 2.0]]))[0]
        return cls(parts, weights / weights.sum(), reference, y, (low, high))

    @property
    def df(self) -> float:
        return min(part.df for part in self.parts)

    @property
    def are_of_y(self) -> bool:
        return self.reference.are_of_y

    @cached_property
    def scales(self) -> Array:
        found = [part.scales for part in self.parts]
        for k, part in enumerate(self.parts):
            if not self.is_aligned(k):
                spans = np.ptp(part.to_gaussian(self._probes), axis=1)
                wanted = np.ptp(self.reference.to_gaussian(self._probes))
                found[k] = found[k] * (wanted / spans) ** 2
        return np.concatenate(found) * self.narrowing[:, 0] ** 2

    @cached_property
    def narrowing(self) -> Array:
        """For each process, the factor on its scale that keeps its variance at the common `df`."""
        df = np.concatenate([np.full(len(part.weights), part.df) for part in self.parts])[:, None]
        return np.sqrt((1 - 2 / self.df) / (1 - 2 / df)) if self.df > 2 else np.ones(df.shape)

    def at(self, frame: pd.DataFrame, outputs: Sequence[str] = ()) -> "_PooledValues":
        return _PooledValues(self, [part.at(frame, outputs) for part in self.parts])

    def to_gaussian(self, y: Array | float) -> Array:
        return self.reference.to_gaussian(y).repeat(len(self.weights), axis=0)

    def from_gaussian(self, z: Array) -> Array:
        return self.reference.from_gaussian(z[None])[0]

    def take(self, kept: Indices, weights: Array) -> Self:
        parts, start = [], 0
        for part in self.parts:
            is_own = (start <= kept) & (kept < start + len(part.weights))
            if is_own.any():
                parts.append(part.take(kept[is_own] - start, weights[is_own]))
            start += len(part.weights)
        return replace(self, parts=parts, weights=weights)

    def heaviest(self) -> Processes:
        return max(self.parts, key=self._share_of).heaviest()

    def reinterpolated(self) -> Self:
        return replace(self, parts=[part.reinterpolated() for part in self.parts])

    def mean_surface(self, output: str | None = None) -> MeanSurface:
        return self.heaviest().mean_surface(output)

    def is_aligned(self, index: int) -> bool:
        """Whether a part is on the reference's scale already."""
        return self._are_aligned[index]

    def carried(self, part: Processes, z: Array) -> Array:
        """A part's Gaussian values, on the reference's scale."""
        (low, high), y = self.bounds, part.from_gaussian(z)
        low = low + _NEAREST * (self.y.min() - low) if low > -np.inf else -1e100
        high = high - _NEAREST * (high - self.y.max()) if high < np.inf else 1e100
        return self.reference.to_gaussian(np.clip(y, low, high))[0]

    def _share_of(self, part: Processes) -> float:
        start = sum(len(one.weights) for one in self.parts[: self.parts.index(part)])
        return float(self.weights[start : start + len(part.weights)].sum())

    @property
    def _probes(self) -> Array:
        """Values strictly within the data, which every part's transform takes."""
        return np.linspace(self.y.min(), self.y.max(), 5)[1:-1]

    @cached_property
    def _are_aligned(self) -> list[bool]:
        wanted = self.reference.to_gaussian(self._probes)
        return [bool((part.to_gaussian(self._probes) == wanted).all()) for part in self.parts]


@dataclass(frozen=True, eq=False)
class _PooledValues(FieldValues):
    processes: PooledProcesses
    parts: Sequence[FieldValues]

    @property
    def means(self) -> Array:
        return self._lines[0]

    @property
    def variances(self) -> Array:
        return self._lines[1] ** 2 * np.vstack([part.variances for part in self.parts])

    @property
    def noises(self) -> Array:
        return self._lines[1] ** 2 * np.vstack([part.noises for part in self.parts])

    def covariance(self, other: Self) -> Array:
        pairs = zip(self.parts, other.parts, strict=True)
        found = np.concatenate([here.covariance(there) for here, there in pairs])
        found *= self._lines[1][:, :, None]
        found *= other._lines[1][:, None]
        return found

    def blocks(self, width: int) -> tuple[Array, Array]:
        means, slopes = self._lines.reshape(2, len(self.means), -1, width)
        covariances = np.concatenate([part.blocks(width)[1] for part in self.parts])
        return means, covariances * slopes[..., None] * slopes[..., None, :]

    @cached_property
    def _lines(self) -> Array:
        """Each process's mean on the reference's scale, and the slope of the map there."""
        pooled, lines = self.processes, []
        for k, (processes, part) in enumerate(zip(pooled.parts, self.parts, strict=True)):
            means = part.means
            if pooled.is_aligned(k):
                lines.append(np.array([means, np.ones(means.shape)]))
                continue
            steps = np.sqrt(part.variances + _LEAST_STEP**2 * processes.scales[:, None])
            low, middle, high = (pooled.carried(processes, means + s * steps) for s in (-1, 0, 1))
            lines.append(np.array([middle, (high - low) / (2 * steps)]))
        found = np.concatenate(lines, axis=1)
        found[1] *= pooled.narrowing
        return found


class PooledPaths(PathSet):
    """Each path is one emulator's, and they come in a random order."""

    def __init__(
        self, emulators: Sequence[Emulator], weights: Array, count: int, rng: np.random.Generator
    ):
        self._owners = rng.permutation(spread_over(weights, count, rng.random()))
        counts = np.bincount(self._owners, minlength=len(emulators))
        self._sets = {k: emulators[k].paths(n, rng) for k, n in enumerate(counts.tolist()) if n}

    def __len__(self) -> int:
        return self._owners.size

    def at(self, frame: pd.DataFrame, along: str | None = None) -> Array:
        values = np.empty((len(self), len(frame)))
        for owner, paths in self._sets.items():
            values[self._owners == owner] = paths.at(frame, along)
        return values

    def changed(self, change: Callable[[int, PathSet], PathSet]) -> Self:
        """With the paths of each emulator changed, given its number."""
        other = copy(self)
        other._sets = {owner: change(owner, paths) for owner, paths in self._sets.items()}
        return other

    @property
    def centre(self) -> MeanSurface:
        return max(self._sets.values(), key=len).centre
