"""Which inputs are the axes of a map, and which lie apart from it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from bayeskrig._base.arrays import Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._io import dates, frames
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import (
    are_degrees,
    axes_among,
    map_axes,
    rows_by_label,
    site_labels,
    words_in,
)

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
            axes = map_axes(data, has_noise=has_noise)
            axes = axes if set(axes).isdisjoint(logs) else ()
        elif words := [name for name in coordinates if name not in numeric]:
            raise ValueError(f"coordinates must hold numbers, and {listing(words)} holds text.")
        else:
            axes = axes_among(coordinates)
        if both := [name for name in axes if name in logs]:
            raise ValueError(f"An axis of the map has no log scale. Take {listing(both)} from log.")
        return cls(axes, tuple(name for name in numeric if name not in axes), tuple(logs))

    def term(self, name: str) -> str:
        """An input as the kernel and the trend see it."""
        term = name if name.isidentifier() else f"`{name}`"
        return f"log({term})" if name in self.logs else term

    @property
    def is_in_degrees(self) -> bool:
        return are_degrees(self.axes)

    def sites(self, data: Data) -> list[Indices]:
        """The rows at each site. Those of one borehole, station or repeated run go together."""
        return rows_by_label(site_labels(data, self.axes))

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
    placing = [name for name in numeric if name in are_dates or words_in(name) & _DEPTH_OR_TIME]
    if len(numeric) - len(placing) > _MOST_COVARIATES:
        return *coordinates, *placing
    return *coordinates, *(name for name in numeric if name in placing or spare[name].notna().all())


def _is_label(name: str) -> bool:
    words = words_in(name) - {"no", "nr", "number", "code"}
    return bool(words) and words <= _LABELS
