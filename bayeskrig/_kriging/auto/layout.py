"""Which inputs are the axes of a map, and which lie apart from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from bayeskrig._base.arrays import Indices
from bayeskrig._base.messages import check_option, listing
from bayeskrig._io.terms import quoted
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import (
    are_degrees,
    axes_among,
    map_axes,
    rows_by_label,
    site_labels,
)


@dataclass(frozen=True)
class Layout:
    """`axes` are east and north, or none. `others` are the rest of the numeric inputs.

    Those of them in `logs` are seen through their logarithms.
    """

    axes: tuple[str, ...]
    others: tuple[str, ...]
    logs: tuple[str, ...] = ()
    is_in_degrees: bool = False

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
        others, placed = tuple(name for name in numeric if name not in axes), data.georeference
        if placed and placed.wkt and set(placed.axes) == set(axes):
            return cls(placed.axes, others, tuple(logs), placed.is_in_degrees)
        return cls(axes, others, tuple(logs), are_degrees(axes))

    def term(self, name: str) -> str:
        """An input as the kernel and the trend see it."""
        return f"log({quoted(name)})" if name in self.logs else quoted(name)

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
