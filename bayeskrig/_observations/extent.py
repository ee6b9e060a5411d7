"""The part of the inputs' space that the data cover."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing, plural
from bayeskrig._io.frames import in_days, is_text, rows_where, spell
from bayeskrig._io.systems import near_longitude
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.maps import Geographic
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import are_degrees, map_axes, site_axes
from bayeskrig._observations.spacing import MARGIN, Spacing

# Data that span more degrees of longitude are mapped as the world usually is.
WORLDWIDE = 270


@dataclass(frozen=True, eq=False)
class Extent:
    """The least and greatest value of each numeric column of the `data`, and the gaps within.

    `globes` has each pair of columns that are a longitude and a latitude, with the longitude at
    which the map is cut. That is where it is emptiest, so data across the date line stay together.
    `axes` are those of a map, if a geometry or the model names them.
    """

    bounds: Mapping[str, tuple[float, float]]
    data: Data
    globes: Mapping[tuple[str, str], float]
    axes: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Data, kernel: Kernel) -> Self:
        frame = in_days(data.all_rows())
        numeric = [str(name) for name, column in frame.items() if not is_text(column)]
        nodes = [node for node, _ in kernel._walk() if isinstance(node, Geographic)]
        pairs = [node._columns(numeric) for node in nodes]
        globes = {(lon, lat): _cut(frame[lon].to_numpy()) for lon, lat in pairs}
        axes = data.georeference.axes if data.georeference else next(iter(globes), ())
        unbounded = cls({}, data, globes, axes)
        values = unbounded.wrapped(frame)[numeric].to_numpy(dtype=float)
        ends = zip(values.min(axis=0), values.max(axis=0), strict=True)
        return replace(unbounded, bounds=dict(zip(numeric, ends, strict=True)))

    @cached_property
    def plane(self) -> tuple[str, ...]:
        """The two inputs that place a row on a map, if there are such."""
        return self.axes or map_axes(self.data, has_noise=True) or site_axes(self.data)

    @cached_property
    def spacing(self) -> Spacing:
        """That of the sites on the map, or else of the rows among all the numeric inputs."""
        frame = self.numeric(self.data.all_rows())
        if not self.plane:
            return Spacing.of_design(frame, self.data.numeric_inputs)
        is_in_degrees = self.plane in self.globes or are_degrees(self.plane)
        return Spacing.of_map(frame, self.plane, is_in_degrees=is_in_degrees)

    def numeric(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table as kernels and trends see it: wrapped, and with time in days."""
        return self.wrapped(in_days(frame) if self.data.times else frame)

    def wrapped(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With longitudes that run on across the date line, if the data lie on both sides."""
        for (longitude, latitude), west in self.globes.items():
            for name, limit, hint in [
                (latitude, 90, f"Are {longitude!r} and {latitude!r} swapped, or not in degrees?"),
                (longitude, 540, "Geographic takes degrees, not projected coordinates."),
            ]:
                if (wrong := frame[name].abs().to_numpy() > limit).any():
                    raise ValueError(
                        f"{name!r} is {listing(frame[name][wrong].unique(), 3)} in "
                        f"{rows_where(wrong, frame.index)}, beyond ±{limit}. {hint}"
                    )
            turns = np.floor((frame[longitude].to_numpy() - west) / 360)
            frame = frame.assign(**{longitude: frame[longitude] - 360 * turns})
        return frame

    def as_mapped(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With longitudes as a map of the data has them: the usual ones, or on past 180."""
        frame = self.wrapped(frame)
        for longitude, _ in self.globes:
            (west, east), given = self.bounds[longitude], self.data.frame[longitude]
            if east - west > WORLDWIDE:
                middle = 180.0 if given.max() > 180 else 0.0
            else:
                start = (
                    given.min() if np.ptp(given) <= east - west + 1e-9 else near_longitude(west, 0)
                )
                middle = float(start + (east - west) / 2)
            frame = frame.assign(**{longitude: near_longitude(frame[longitude].to_numpy(), middle)})
        return frame

    def extrapolation(self, frame: pd.DataFrame) -> tuple[Mask, tuple[str, ...]]:
        """Which points lie well beyond the data or far from every site, and a warning of them."""
        outside, places = self._outside(frame)
        return outside, _warnings(outside.sum(), outside.size, places)

    def warning_of(self, examples: pd.DataFrame, outside: int, total: int) -> tuple[str, ...]:
        """As that of `extrapolation`, for more points than are at hand."""
        return _warnings(outside, total, self._outside(examples)[1])

    def beyond_box(self, frame: pd.DataFrame) -> tuple[Mask, tuple[str, ...]]:
        """As `extrapolation`, but only by each column's own span."""
        outside, places = self._beyond(self.numeric(frame))
        return outside, _warnings(outside.sum(), outside.size, places)

    def _outside(self, frame: pd.DataFrame) -> tuple[Mask, list[str]]:
        frame = self.numeric(frame)
        outside, places = self._beyond(frame)
        remote = self.spacing.is_remote(frame) & ~outside
        if remote.any():
            places.append(self.spacing.describe_reach())
        return outside | remote, places

    def _beyond(self, frame: pd.DataFrame) -> tuple[Mask, list[str]]:
        outside, places = np.zeros(len(frame), dtype=bool), []
        for name, (low, high) in self.bounds.items():
            margin = (high - low) * max(MARGIN, 2 / len(self.data)) + 1e-12 * abs(low)
            values = frame[name].to_numpy()
            if (beyond := (values < low - margin) | (values > high + margin)).any():
                outside |= beyond
                time = self.data.times.get(name)
                first, last = map(spell, time.from_days([low, high]) if time else (low, high))
                places.append(f"{name!r}, which the data cover from {first} to {last}")
        return outside, [f"well outside the data in {'; '.join(places[:5])}"] if places else []


def _warnings(outside: int, total: int, places: list[str]) -> tuple[str, ...]:
    if not places:
        return ()
    return (
        f"Extrapolation at {outside:,} of {plural(total, 'point')}, "
        f"{', or '.join(places)}. Results there rest on the model alone.",
    )


def _cut(longitudes: Array) -> float:
    """The middle of the widest gap, within a turn to the west of the least longitude."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    middle, least = around[gaps.argmax()] + gaps.max() / 2, longitudes.min()
    return float(least - (least - middle) % 360)
