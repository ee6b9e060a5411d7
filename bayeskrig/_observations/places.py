"""Which inputs are the axes of a map, and which rows share a site."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Indices
from bayeskrig._observations.data import Data

_LONGITUDES, _LATITUDES = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_PAIRS = (_LONGITUDES, _LATITUDES), (("east", "easting"), ("north", "northing"))
# Columns called x and y are no map's if their spans differ by more than this factor.
_MOST_ASPECT = 100
# With fewer sites than this, too little is left to predict one from.
_FEWEST_SITES = 8
# Two columns repeat together if they have at most so many pairs of values for each value of one.
# Factorial, sparse-grid and Saltelli designs have two or more.
_MOST_PAIRS = 1.5
# A table that has this share of all the combinations of its sites and other inputs is a grid.
_FULL = 0.8


def map_axes(data: Data, *, has_noise: bool) -> tuple[str, ...]:
    """The inputs for east and north, if a geometry gave them or they have well-known names."""
    if data.georeference:
        return data.georeference.axes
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


def axes_among(coordinates: Sequence[str]) -> tuple[str, ...]:
    """East and north, among coordinates that may also hold a depth or a time."""
    return _named(coordinates, _LONGITUDES, _LATITUDES) or tuple(coordinates[:2])


def are_degrees(axes: Sequence[str]) -> bool:
    return bool(_named(axes, _LONGITUDES, _LATITUDES))


def is_coordinate(name: str) -> bool:
    """Whether the name is that of some axis of a map."""
    axes = {"x", "y", *(word for pair in _PAIRS for words in pair for word in words)}
    return _is_called(name.removeprefix("geometry_"), axes)


def site_labels(data: Data, axes: Sequence[str] = ()) -> Indices:
    """A label from 0 for each row, which the rows of a borehole, station or repeated run share.

    `axes` are those of a map, if the model names them. If too few sites would be left, every row
    has a label of its own.
    """
    numbers = (data.frame[name].to_numpy() for name in data.inputs)
    if all(own.dtype == float and np.unique(own).size == own.size for own in numbers):
        return np.arange(len(data))  # Every fit asks, and this is far quicker than what follows.
    for columns in site_axes(data, axes), data.inputs:
        if columns and (labels := _labels(data.frame, columns)).max() + 1 >= _FEWEST_SITES:
            return labels
    return np.arange(len(data))


def site_axes(data: Data, axes: Sequence[str] = ()) -> tuple[str, ...]:
    """The two inputs that place a site, if there are such: by name, or since they repeat."""
    if axes:
        return tuple(axes)
    if named := map_axes(data, has_noise=True):
        return () if _is_grid(data, named) else named
    return _repeating_pair(data)


def rows_by_label(labels: Indices) -> list[Indices]:
    """The rows that have each label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def words_in(name: str) -> set[str]:
    return set(re.findall(r"[a-z0-9]+", name.lower()))


def _labels(frame: pd.DataFrame, columns: Sequence[str]) -> Indices:
    return frame.groupby(list(columns), observed=True).ngroup().to_numpy()


def _count(frame: pd.DataFrame, *columns: str) -> int:
    return len(frame.drop_duplicates(list(columns)))


def _is_grid(data: Data, axes: Sequence[str]) -> bool:
    """Whether the sites form a lattice, and each has the same values of the other inputs."""
    frame, others = data.frame, [name for name in data.inputs if name not in axes]
    sites = _count(frame, *axes)
    if not others or sites <= _MOST_PAIRS * max(_count(frame, name) for name in axes):
        return False
    lattice = _count(frame, axes[0]) * _count(frame, axes[1])
    combinations_there = _count(frame, *data.inputs) / (sites * _count(frame, *others))
    return sites >= lattice / 2 and combinations_there >= _FULL


def _repeating_pair(data: Data) -> tuple[str, ...]:
    """The two columns that stay the same while another changes, as down a borehole."""
    points = data.frame.drop_duplicates(list(data.inputs))
    counts = {name: _count(points, name) for name in data.numeric_inputs if name not in data.times}
    repeating = [name for name, count in counts.items() if 1 < count <= 0.75 * len(points)]
    found: dict[tuple[str, ...], int] = {}
    for pair in combinations(repeating, 2):
        fewer, more = sorted(counts[name] for name in pair)
        if 2 * fewer < more:
            continue
        sizes = np.bincount(_labels(points, pair))
        are_together = _FEWEST_SITES <= sizes.size <= _MOST_PAIRS * more
        # A design that moves one input at a time has most of its runs at one pair of values.
        if are_together and np.mean(sizes > 1) >= 0.5:
            found[pair] = sizes.size
    # A day and that day's weather repeat together too, but there are usually more stations.
    return max(found, key=found.__getitem__, default=())


def _named(names: Sequence[str], east: Collection[str], north: Collection[str]) -> tuple[str, ...]:
    """The one column for each direction, if there is just one."""
    found = [[name for name in names if _is_called(name, own)] for own in (east, north)]
    return (found[0][0], found[1][0]) if list(map(len, found)) == [1, 1] else ()


def _is_called(name: str, choices: Collection[str]) -> bool:
    words = words_in(name) - {"m", "km", "ft", "deg", "dd", "utm"}
    return len(words) == 1 and not words.isdisjoint(choices)
