"""How the sites are spread: how far a point is from them, and whether they come in clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.special import gammaln, ndtri

from bayeskrig._base.arrays import Array, Mask
from bayeskrig._base.messages import listing
from bayeskrig._kernels.maps import on_the_globe

# How far from the data, as a share of their span, a point may always lie.
MARGIN = 0.2
# A gap is no accident if an even scatter would have put so many sites in it, even at a corner.
_EXPECTED_SITES = 9
# Nor is it one of the design, unless it is this many times as wide as those about the lone sites.
_GAP_FACTOR, _LONE_SITES = 2.5, 3
# Between the values of an input that has so few, there are gaps by design.
_FEW_LEVELS = 10
# Most points are near one of so many sites, which spares them a search among all.
_LANDMARKS = 256
_MOST_MEASURED, _PROBES = 5000, 2500
# Sites are clustered if a point among them is this many times as far from one as they are apart.
_CLUSTERED = 2.0


@dataclass(frozen=True, eq=False)
class Spacing:
    """The distinct `sites`, with a row each, in the `columns` that distances are taken over.

    Those are true distances on a map, in km if it is in degrees. Otherwise each column is scaled
    to a span of 1, after its logarithm is taken if it `is_log`.
    """

    columns: Sequence[str]
    sites: Array
    is_log: Mask
    is_map: bool
    is_in_degrees: bool

    @classmethod
    def of_map(cls, frame: pd.DataFrame, axes: Sequence[str], *, is_in_degrees: bool) -> Self:
        sites = np.unique(frame[list(axes)].to_numpy(float), axis=0)
        is_in_degrees = is_in_degrees and bool((np.abs(sites) <= [540, 90]).all())
        return cls(axes, sites, np.zeros(2, bool), is_map=True, is_in_degrees=is_in_degrees)

    @classmethod
    def of_design(
        cls, frame: pd.DataFrame, inputs: Sequence[str], fewest: int = _FEW_LEVELS
    ) -> Self:
        """Over the inputs that have more than the `fewest` values."""
        columns = [name for name in inputs if frame[name].nunique() > fewest]
        sites = np.unique(frame[columns].to_numpy(float), axis=0)
        is_log = np.array([_is_even_in_log(values) for values in sites.T], bool)
        return cls(columns, sites, is_log, is_map=False, is_in_degrees=False)

    def place(self, values: Array) -> Array:
        """Points in coordinates with the right distances. Any beyond the box move onto it."""
        low, high = self._box
        values = np.clip(values, low, high)
        if self.is_map:
            return on_the_globe(*values.T).T if self.is_in_degrees else values
        scaled = np.vstack([low, high, values])
        scaled[:, self.is_log] = np.log(scaled[:, self.is_log])
        return (scaled[2:] - scaled[0]) / (scaled[1] - scaled[0])

    @cached_property
    def places(self) -> Array:
        return self.place(self.sites)

    def is_remote(self, frame: pd.DataFrame) -> Mask:
        """Which points lie further than the `reach` from every site."""
        if not self.columns or len(self.sites) <= _EXPECTED_SITES:
            return np.zeros(len(frame), bool)
        points = self.place(np.column_stack([frame[name].to_numpy(float) for name in self.columns]))
        is_far = _is_beyond(self._landmarks, points, self._least_reach)
        if is_far.any():
            is_far[is_far] = _is_beyond(self._tree, points[is_far], self.reach)
        return is_far

    @cached_property
    def reach(self) -> float:
        """Wider than the gaps that chance leaves, and than those which the design has itself."""
        gaps = np.sort(self._gaps)[-_LONE_SITES:]
        return max(self._least_reach, _GAP_FACTOR * float(gaps[0]))

    def describe_reach(self) -> str:
        if not self.is_map:
            return f"far from every row in {listing(self.columns, 5)}"
        unit = " km" if self.is_in_degrees else f" in {listing(self.columns)}"
        return f"further than {float(f'{self.reach:.2g}'):,.10g}{unit} from every site"

    @cached_property
    def clustering(self) -> float:
        """The mean of the `distances_within` over that from a site to the next.

        It is about 1 for sites that are scattered at random, and NaN unless they span a plane.
        """
        distances = self.distances_within
        return float(distances.mean() / self._gaps.mean()) if distances.size else np.nan

    @property
    def is_clustered(self) -> bool:
        return self.clustering > _CLUSTERED

    @cached_property
    def distances_within(self) -> Array:
        """To the nearest site, from points all over the sites' hull in a plane, if not remote."""
        if len(self.columns) != 2 or len(self.sites) <= _EXPECTED_SITES:
            return np.zeros(0)
        flat = replace(self, is_in_degrees=False).places
        try:
            outline = Delaunay(some_of(flat - flat.min(axis=0), _MOST_MEASURED))
        except QhullError:
            return np.zeros(0)
        # Irrational steps keep the probes from falling in line with a grid of sites.
        steps = np.arange(_PROBES)[:, None] * [0.7548776662466927, 0.5698402909980532]
        probes = steps % 1 * np.ptp(flat, axis=0)
        probes = probes[outline.find_simplex(probes) >= 0] + flat.min(axis=0)
        distances = self._tree.query(self.place(probes) if self.is_in_degrees else probes)[0]
        return distances[(distances > 0) & (distances <= self.reach)]

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        return self.sites.min(axis=0), self.sites.max(axis=0)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)

    @cached_property
    def _landmarks(self) -> KDTree:
        return KDTree(some_of(self.places, _LANDMARKS))

    @cached_property
    def _gaps(self) -> Array:
        return self._tree.query(some_of(self.places, _MOST_MEASURED), 2)[0][:, 1]

    @cached_property
    def _least_reach(self) -> float:
        share = _EXPECTED_SITES / len(self.sites)
        if not self.is_map:
            return max(MARGIN, _corner_radius(share, len(self.columns)))
        # Along the principal axes, so that it does not matter how the map is turned.
        centred = self.places - self.places.mean(axis=0)
        turned = centred @ np.linalg.eigh(centred.T @ centred).eigenvectors
        width, length = np.sort(np.ptp(turned, axis=0))[-2:]
        return float(max(MARGIN * length, _corner_radius(share, 2) * np.sqrt(width * length)))


def _corner_radius(share: float, dimension: int) -> float:
    """That of the ball about a corner of the unit cube which holds this share of it."""
    log_volume = dimension / 2 * np.log(np.pi / 4) - gammaln(dimension / 2 + 1)
    radius = np.exp((np.log(share) - log_volume) / dimension)
    # A ball that sticks out of the cube holds less. The squared distance is then nearly normal.
    squared = dimension / 3 + ndtri(share) * np.sqrt(4 * dimension / 45)
    return float(max(radius, np.sqrt(max(squared, 0))))


def _is_even_in_log(values: Array) -> bool:
    """Whether they span over a factor of ten, and leave smaller gaps on the log scale."""
    if not 0 < 10 * values.min() < values.max():
        return False
    gaps = np.diff(np.sort([np.log(values), values]))
    on_log, on_plain = np.square(gaps).sum(axis=1) / np.square(gaps.sum(axis=1))
    return bool(on_log < on_plain)


def _is_beyond(tree: KDTree, points: Array, distance: float) -> Mask:
    return np.isinf(tree.query(points, distance_upper_bound=distance)[0])


def some_of(rows: Array, most: int) -> Array:
    """A fixed sample, as evenly spaced rows of a gridded table would fall on a few lines."""
    if len(rows) <= most:
        return rows
    return rows[np.random.default_rng(0).choice(len(rows), most, replace=False)]
