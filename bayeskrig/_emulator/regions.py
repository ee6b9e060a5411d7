"""Cells, polygons and groups of points, as the nodes and weights of their averages or totals."""

import datetime as dt
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count, check_option, listing, warn
from bayeskrig._emulator.interface import Emulator
from bayeskrig._emulator.outlines import (
    Nodes,
    Outlines,
    filled,
    on_raster,
    scale_warnings,
    stretch_at,
)
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.cells import GridCells
from bayeskrig._grids.plane import MapPlane
from bayeskrig._grids.sources import Grid, is_grid
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.lattice import full_grid

_PER_SIDE, _PER_POLYGON = 4, 1000
# A block's variance takes the square of its nodes.
_MOST_IN_ONE, _MOST_IN_ALL = 20_000, 2_000_000


@dataclass(frozen=True)
class Regions:
    """The rows of `nodes` come block after block, `sizes` to each.

    A block's weights add up to one, unless it is the block's total that is wanted. If some of
    the user's `zones` have no nodes, the blocks are those at the positions `kept`.
    """

    labels: pd.Index
    nodes: pd.DataFrame
    weights: Array
    sizes: Indices
    is_total: bool = False
    zones: Zones | None = None
    kept: Indices | None = None

    @classmethod
    def of_zones(cls, outlines: Outlines, parts: Sequence[Nodes]) -> Self:
        return cls(
            labels=outlines.labels,
            nodes=pd.concat([nodes for nodes, _ in parts], ignore_index=True),
            weights=np.concatenate([weights for _, weights in parts]),
            sizes=np.array([len(nodes) for nodes, _ in parts]),
            zones=outlines.zones,
        )

    @property
    def edges(self) -> Indices:
        return np.r_[0, np.cumsum(self.sizes)]

    @property
    def sums(self) -> Array:
        """Of each block's weights."""
        blocks = np.repeat(np.arange(self.sizes.size), self.sizes)
        return np.bincount(blocks, self.weights, self.sizes.size)

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """From the nodes to the blocks."""
        columns = np.arange(self.weights.size)
        return sparse.csr_array((self.weights, columns, self.edges)).tocsc()


def regions(
    emulator: Emulator,
    X: "TableLike | Grid | None",
    by: object,
    size: object,
    polygons: object,
    weights: object,
    nodes: int | None,
    *,
    total: bool = False,
) -> Regions:
    """See `Fit.average`."""
    if not isinstance(total, bool | np.bool_):
        raise ValueError(f"total must be True or False; got {total!r}.")
    if sum(given is not None for given in (by, size, polygons)) > 1:
        raise ValueError("Give at most one of by, size and polygons.")
    is_raster = (
        polygons is not None and weights is None and (is_grid(X) or isinstance(X, GridCells))
    )
    held = None if polygons is None or is_raster else _held_values(emulator, X)
    is_generated = size is not None or X is None or is_raster or held is not None
    if (weights if is_generated else nodes) is not None:
        raise ValueError("weights go with the points of X, and nodes with size or bare polygons.")
    if nodes is not None:
        check_count("nodes", nodes)
    if X is None and polygons is None:
        raise ValueError("Give points X, or polygons.")
    if held is not None:
        outlines = Outlines.of(emulator, polygons)
        found = Regions.of_zones(outlines, filled(emulator, outlines, nodes or _PER_POLYGON, held))
    elif is_raster:
        found = Regions.of_zones(*on_raster(emulator, X, polygons, nodes or _MOST_IN_ONE))
    elif size is not None:
        found = _cells(emulator, emulator.data.points(X), size, nodes or _PER_SIDE, total=total)
    else:
        found = _groups(emulator, X, by, polygons, weights)
    if not found.sizes.size:
        raise ValueError("There is no point to average over.")
    if found.sizes.max() > _MOST_IN_ONE:
        same = "total if its weights are the cells' areas" if total else "average"
        raise ValueError(
            f"The block {found.labels[found.sizes.argmax()]!r} has {found.sizes.max():,} points, "
            f"and the limit is {_MOST_IN_ONE:,}. A coarser grid gives nearly the same {same}."
        )
    if found.zones and 0 < np.count_nonzero(found.sizes) < found.sizes.size:
        empty = listing(found.labels[found.sizes == 0])
        warn(
            f"No point or cell with data lies in the zones {empty}, so they have no result. Leave "
            "them out, or give a grid that covers them."
        )
        kept = np.flatnonzero(found.sizes)
        found = replace(found, labels=found.labels[kept], sizes=found.sizes[kept], kept=kept)
    if not (sums := found.sums).all():
        raise ValueError(f"No point of any weight lies in {listing(found.labels[sums == 0])}.")
    if total:
        warn(*(scale_warnings(emulator) if is_generated else ()))
        return replace(found, is_total=True)
    return replace(found, weights=found.weights / np.repeat(sums, found.sizes))


def _held_values(emulator: Emulator, X: object) -> Mapping[str, object] | None:
    """Those of an `X` that gives no places, only one value for each other column."""
    if X is None:
        return {}
    plane = MapPlane.of(emulator)
    if plane and isinstance(X, Mapping) and set(plane.axes).isdisjoint(X):
        return X if all(np.ndim(value) == 0 for value in X.values()) else None
    return None


def _groups(
    emulator: Emulator, X: TableLike, by: object, polygons: object, weights: object
) -> Regions:
    given = frames.to_pandas(X, emulator.data.frame.columns)
    table = emulator.data.table(given)
    frame, by, zones = emulator.data.points(table), frames.to_pandas(by), None
    if polygons is not None:
        outlines = Outlines.of(emulator, polygons)
        labels, zones = outlines.labels, outlines.zones
        places = frames.in_days(frame)[list(outlines.plane)].to_numpy()
        members = [np.flatnonzero(inside) for inside in outlines.holding(places)]
        rows, sizes = np.concatenate(members), np.array([own.size for own in members])
    else:
        if isinstance(by, str):
            check_option("column for by", by, table.columns)
        keys = table[by] if isinstance(by, str) else ["all"] * len(frame) if by is None else by
        if np.asarray(keys, dtype=object).shape != (len(frame),):
            raise ValueError(
                f"by must name a column, or have a label for each of {len(frame):,} rows."
            )
        codes, labels = pd.factorize(pd.Index(keys), sort=True)
        rows, sizes = (
            np.argsort(codes, kind="stable")[np.sum(codes < 0) :],
            np.bincount(codes[codes >= 0]),
        )
    masses = np.ones(len(frame))
    if weights is not None:
        masses = frames.per_row(weights, "weights", table, labelled=frames.has_labels(given))
        if (bad := ~(np.isfinite(masses) & (masses >= 0))).any():
            raise ValueError(
                f"weights must be 0 or more, unlike in {frames.rows_where(bad, frame.index)}."
            )
    return Regions(labels, frame.iloc[rows], masses[rows], sizes, zones=zones)


def _cells(
    emulator: Emulator, centres: pd.DataFrame, size: object, count: int, *, total: bool
) -> Regions:
    """Gauss's rule in each cell. Columns without a size keep the value at its centre."""
    placed = emulator.data.georeference
    if placed and not placed.is_incidental and np.isscalar(size):
        size = dict.fromkeys(placed.axes, size)  # A cell of a map has no width in a covariate.
    widths = _widths(size, emulator.data.numeric_inputs, emulator.data.times)
    if (needed := len(centres) * count ** len(widths)) > _MOST_IN_ALL or not widths:
        raise ValueError(
            f"size must name an input, and give at most {_MOST_IN_ALL:,} nodes in all; there "
            f"would be {needed:,}. Use fewer nodes, or fewer cells at a time."
        )
    if total and not any(widths.values()):
        raise ValueError("A total over cells needs a size above 0 along some input.")
    places, masses = special.roots_legendre(count)
    offsets = full_grid({name: places * width / 2 for name, width in widths.items()})
    shares = full_grid(dict.fromkeys(widths, masses / 2)).prod(axis="columns").to_numpy()
    nodes = centres.iloc[np.repeat(np.arange(len(centres)), len(offsets))].copy()
    for name in widths:
        moved = frames.days(nodes[name]) + np.tile(offsets[name], len(centres))
        time = emulator.data.times.get(name)
        nodes[name] = time.from_days(moved) if time else moved
    # A cell is flat along an input of no width, and is measured along the others.
    sides = {name: width for name, width in widths.items() if width}
    volumes = math.prod(sides.values()) * stretch_at(emulator, nodes, sides)
    weights = np.tile(shares, len(centres)) * volumes
    return Regions(centres.index, nodes, weights, np.full(len(centres), len(offsets)))


def _widths(size: object, inputs: Sequence[str], times: Collection[str]) -> dict[str, float]:
    """A cell's width along each input that has one. Along time it is in days, or a duration."""
    if (given := frames.by_name(size)) is None:
        listed = np.asarray(size, dtype=object)
        if listed.shape not in [(), (len(inputs),)]:
            raise ValueError(f"size must be one width, or one for each of {listing(inputs)}.")
        given = dict(zip(inputs, np.broadcast_to(listed, len(inputs)), strict=True))
    widths = {}
    for name, width in given.items():
        check_option("input in size", name, inputs)
        if name in times and isinstance(width, dt.timedelta | np.timedelta64):
            width = pd.Timedelta(width) / pd.Timedelta(days=1)
        if not (isinstance(width, int | float | np.number) and 0 <= width < np.inf):
            raise ValueError(f"The size along {name!r} must be a width, 0 or more; got {width!r}.")
        widths[name] = float(width)
    return widths
