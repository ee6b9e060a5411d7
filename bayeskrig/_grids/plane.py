"""Where a fit's sites lie on a map, and how other things are brought there."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, warn
from bayeskrig._gis.rasters import Raster
from bayeskrig._gis.zones import Zones
from bayeskrig._io import systems
from bayeskrig._numerics.lattice import east_first, named_directions
from bayeskrig._numerics.polygons import Polygon
from bayeskrig._observations.data import Data
from bayeskrig._observations.extent import WORLDWIDE, Extent
from bayeskrig._observations.places import are_degrees


class Sited(Protocol):
    """All that a grid needs to know of a fit."""

    @property
    def data(self) -> Data: ...

    @property
    def extent(self) -> Extent: ...


@dataclass(frozen=True, eq=False)
class MapPlane:
    """The fit's columns for east and north, their system if it is known, and the sites."""

    axes: tuple[str, str]
    wkt: str
    sites: tuple[Array, Array]

    @classmethod
    def of(cls, fitted: Sited) -> Self | None:
        data, extent = fitted.data, fitted.extent
        numbers = [name for name in data.numeric_inputs if name not in data.times]
        if len(numbers) < 2:
            return None
        east, north = extent.axes or named_directions(numbers)
        if not (east and north):
            east, north = east_first(numbers)[:2]
        sites = extent.as_mapped(data.frame)
        wkt = data.georeference.wkt if data.georeference else ""
        return cls((east, north), wkt, (sites[east].to_numpy(), sites[north].to_numpy()))

    @classmethod
    def needed_for(cls, fitted: Sited, what: str) -> Self:
        if (plane := cls.of(fitted)) is None:
            raise ValueError(
                f"{what} needs a fit with two inputs, east and north; this one has "
                f"{listing(fitted.data.inputs)}."
            )
        return plane

    @property
    def is_in_degrees(self) -> bool:
        return systems.is_in_degrees(self.wkt) if self.wkt else are_degrees(self.axes)

    @property
    def longitude(self) -> float | None:
        """That of the middle of the sites, if they are in degrees."""
        if not self.is_in_degrees:
            return None
        west, east = self.sites[0].min(), self.sites[0].max()
        if east - west > WORLDWIDE:
            return 180.0 if east > 180 else 0.0
        return float(west + east) / 2

    def beside(self, *others: Raster | Zones | None) -> Self:
        """With a system, if the fit has none and one of the `others` has."""
        known = next((other for other in others if other and other.wkt), None)
        return self.assuming(known.wkt, known.source) if known else self

    def assuming(self, wkt: str, what: str) -> Self:
        if self.wkt or not wkt:
            return self
        if self.is_in_degrees and systems.is_in_degrees(wkt):
            return replace(self, wkt=wkt)
        remedy = (
            "To give it one, fit the geometry of a GeoDataFrame, or give `bayeskrig fit` --crs."
        )
        if systems.is_in_degrees(wkt) and np.abs(self.sites[1]).max() > 90:
            raise ValueError(
                f"{what} is in degrees, and {listing(self.axes)} are not. The fit has no "
                f"coordinate system to convert it to. {remedy}"
            )
        wkt = systems.WGS84 if self.is_in_degrees else wkt
        warn(
            f"{what} has a coordinate system, and the fit has none. So {listing(self.axes)} are "
            f"taken to be in {systems.name_of(wkt)}. {remedy}"
        )
        return replace(self, wkt=wkt)

    def placed(self, zones: Zones) -> Zones:
        """With the fit's system, if they have none."""
        if zones.wkt:
            return zones
        wkt = self.wkt if zones.is_bare else systems.taken_to_be_in(self.wkt, zones.source)
        return replace(zones, wkt=wkt)

    def polygons(self, zones: Zones) -> list[Polygon]:
        return zones.polygons(self.wkt, self.longitude)

    def from_system(self, east: Array, north: Array, wkt: str) -> tuple[Array, Array]:
        east, north = systems.convert(east, north, wkt, self.wkt)
        if (middle := self.longitude) is not None:
            east = systems.near_longitude(east, middle)
        return east, north

    def describe(self) -> str:
        return systems.describe_extent(*self.sites, self.wkt)
