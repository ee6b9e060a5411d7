"""Which inputs are the axes of a map, and which lie apart from it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._io import dates, frames
from bayeskrig._observations.data import Data

_LONGITUDES, _LATITUDES = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_PAIRS = (_LONGITUDES, _LATITUDES), (("east", "easting"), ("north", "northing"))
_DEPTH_OR_TIME = {"z", "depth", "time", "date", "day", "month", "year"}
_LABELS = {
    "id",
    "index",
    "station",
    "site",
    "sample",
    "profile",
    "hole",
    "borehole",
    "well",
    "fold",
}
# A table with more columns than this to spare is taken to hold other measurements.
_MOST_COVARIATES = 2
# Columns called x and y are no map's if their spans differ by more than this factor.
_MOST_ASPECT = 100
# With fewer sites than this, too little is left to predict one from.
_FEWEST_SITES = 8


@dataclass(frozen=True)
class Layout:
    """`axes` are east and north, or none. `others` are the rest of the numeric inputs.

    Those of them in `logs` are seen through their logarithms.
    """

    axes: tuple[str, ...]
    others: tuple[str, ...]
    logs: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        data: Data,
        coordinates: Sequence[str] | None,
        *,
        has_noise: bool,
        logs: Sequence[str] = (),
    ) -> Self:
        numeric = data.numeric_inputs
        for name in logs:
            check_option("input in log", name, numeric)
        if coordinates is None:
            axes = _well_known(data, has_noise=has_noise)
            axes = axes if set(axes).isdisjoint(logs) else ()
        elif words := [name for name in coordinates if name not in numeric]:
            raise ValueError(f"coordinates must hold numbers, and {listing(words)} holds text.")
        else:
            axes = _named(coordinates, *_PAIRS[0]) or tuple(coordinates[:2])
        if both := [name for name in axes if name in logs]:
            raise ValueError(f"An axis of the map has no log scale. Take {listing(both)} from log.")
        return cls(axes, tuple(name for name in numeric if name not in axes), tuple(logs))

    def term(self, name: str) -> str:
        """An input as the kernel and the trend see it."""
        term = name if name.isidentifier() else f"`{name}`"
        return f"log({term})" if name in self.logs else term

    @property
    def is_in_degrees(self) -> bool:
        return bool(_named(self.axes, _LONGITUDES, _LATITUDES))

    def sites(self, data: Data) -> list[Indices]:
        """The rows at each site. Those of one borehole, station or repeated run go together."""
        columns = list(self.axes or data.inputs)
        groups = list(data.frame.reset_index(drop=True).groupby(columns).indices.values())
        return groups if len(groups) >= _FEWEST_SITES else list(np.arange(len(data))[:, None])

    def describe(self) -> str:
        if not self.axes:
            return ""
        text = f"The map has the axes {listing(self.axes)}"
        if self.is_in_degrees:
            text += ", in degrees, with true distances between places"
        if self.others:
            text += f". Beside them, the kernel sees {listing(self.others)}"
        return f"{text}."


def inputs_beside(
    coordinates: Sequence[str], table: pd.DataFrame, taken: Collection[str]
) -> tuple[str, ...]:
    """The coordinates, any depth or time, and the other columns of numbers if they are few."""
    spare = {str(k): own for k, own in table.items() if k not in taken and k not in coordinates}
    spare = {name: own for name, own in spare.items() if not _is_label(name)}
    are_dates = {name for name, own in spare.items() if dates.holds_dates(own)}
    numeric = [
        name for name, own in spare.items() if name in are_dates or not frames.holds_text(own)
    ]
    placing = [name for name in numeric if name in are_dates or _words(name) & _DEPTH_OR_TIME]
    if len(numeric) - len(placing) > _MOST_COVARIATES:
        return *coordinates, *placing
    return *coordinates, *(name for name in numeric if name in placing or spare[name].notna().all())


def _is_label(name: str) -> bool:
    words = _words(name) - {"no", "nr", "number", "code"}
    return bool(words) and words <= _LABELS


def _well_known(data: Data, *, has_noise: bool) -> tuple[str, ...]:
    names = data.numeric_inputs
    for pair in _PAIRS:
        if axes := _named(names, *pair):
            return axes
    # A simulator's inputs are often called x and y too.
    if has_noise and (axes := _named(names, ["x"], ["y"])) and data.times.keys().isdisjoint(axes):
        spans = np.ptp(data.frame[list(axes)].to_numpy(), axis=0)
        if 0 < spans.max() <= _MOST_ASPECT * spans.min():
            return axes
    return ()


def _named(names: Sequence[str], east: Collection[str], north: Collection[str]) -> tuple[str, ...]:
    """The one column for each direction, if there is just one."""
    found = [[name for name in names if _is_called(name, own)] for own in (east, north)]
    return (found[0][0], found[1][0]) if list(map(len, found)) == [1, 1] else ()


def _is_called(name: str, choices: Collection[str]) -> bool:
    words = _words(name) - {"m", "km", "ft", "deg", "dd", "utm"}
    return len(words) == 1 and not words.isdisjoint(choices)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z0-9]+", name.lower()))
