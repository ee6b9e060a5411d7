"""Cells, polygons and groups of points, as the nodes and weights of their averages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeskrig._arrays import Array, Indices
from bayeskrig._kernels.maps import Geographic
from bayeskrig._lattice import east_first, full_grid
from bayeskrig._messages import check_count, check_option, listing
from bayeskrig._model import tidy
from bayeskrig._model.problem import Problem
from bayeskrig._polygons import Polygon

_PER_SIDE, _PER_POLYGON = 4, 1000
# A block's variance takes the square of its nodes.
_MOST_IN_ONE, _MOST_IN_ALL = 20_000, 2_000_000


@dataclass(frozen=True)
class Regions:
    """The rows of `nodes` come block after block, `sizes` to each."""

    labels: pd.Index
    nodes: pd.DataFrame
    weights: Array
    sizes: Indices

    @property
    def edges(self) -> Indices:
        return np.r_[0, np.cumsum(self.sizes)]


def regions(
    problem: Problem, X: Any, by: Any, size: Any, polygons: Any, weights: Any, nodes: int | None
) -> Regions:
    """See `Fit.average`."""
    if sum(given is not None for given in (by, size, polygons)) > 1:
        raise ValueError("Give at most one of by, size and polygons.")
    is_generated = size is not None or X is None
    if (weights if is_generated else nodes) is not None:
        raise ValueError("weights go with the points of X, and nodes with size or bare polygons.")
    if nodes is not None:
        check_count("nodes", nodes)
    if X is None and polygons is None:
        raise ValueError("Give points X, or polygons.")
    if size is not None:
        found = _by_area(problem, _cells(problem, problem.data.points(X), size, nodes or _PER_SIDE))
    elif X is None:
        found = _by_area(problem, _filled(problem, _named(polygons), nodes or _PER_POLYGON))
    else:
        found = _groups(problem, X, by, polygons, weights)
    if not found.sizes.size:
        raise ValueError("There is no point to average over.")
    if found.sizes.max() > _MOST_IN_ONE:
        raise ValueError(
            f"The block {found.labels[found.sizes.argmax()]!r} has {found.sizes.max():,} points, "
            f"and the limit is {_MOST_IN_ONE:,}. A coarser grid gives nearly the same average."
        )
    totals = np.bincount(
        np.repeat(np.arange(found.sizes.size), found.sizes), found.weights, found.sizes.size
    )
    if not totals.all():
        raise ValueError(f"No point of any weight lies in {listing(found.labels[totals == 0])}.")
    return replace(found, weights=found.weights / np.repeat(totals, found.sizes))


def _groups(problem: Problem, X: Any, by: Any, polygons: Any, weights: Any) -> Regions:
    table, frame = problem.data.table(X), problem.data.points(X)
    if polygons is not None:
        shapes, places = _named(polygons), frame[_plane(problem)].to_numpy()
        labels = pd.Index(shapes)
        members = [np.flatnonzero(shape.contains(places)) for shape in shapes.values()]
        rows, sizes = np.concatenate(members), np.array([own.size for own in members])
    else:
        if isinstance(by, str):
            check_option("column for by", by, table.columns)
        keys = table[by] if isinstance(by, str) else ["all"] * len(frame) if by is None else by
        if np.shape(keys) != (len(frame),):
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
        masses = tidy.per_row(weights, "weights", table, labelled=isinstance(X, pd.DataFrame))
        if (bad := ~(np.isfinite(masses) & (masses >= 0))).any():
            raise ValueError(
                f"weights must be 0 or more, unlike in {tidy.rows_where(bad, frame.index)}."
            )
    return Regions(labels, frame.iloc[rows], masses[rows], sizes)


def _cells(problem: Problem, centres: pd.DataFrame, size: Any, count: int) -> Regions:
    """Gauss's rule in each cell. Columns without a size keep the value at its centre."""
    inputs = problem.space.inputs.numeric
    if not isinstance(size, Mapping):
        if np.shape(size) not in [(), (len(inputs),)]:
            raise ValueError(f"size must be one width, or one for each of {listing(inputs)}.")
        size = dict(zip(inputs, np.broadcast_to(size, len(inputs)).tolist(), strict=True))
    for name, width in size.items():
        check_option("input in size", name, inputs)
        if not (isinstance(width, int | float | np.number) and 0 <= width < np.inf):
            raise ValueError(f"The size along {name!r} must be a width, 0 or more; got {width!r}.")
    if (total := len(centres) * count ** len(size)) > _MOST_IN_ALL or not size:
        raise ValueError(
            f"size must name an input, and give at most {_MOST_IN_ALL:,} nodes in all; there "
            f"would be {total:,}. Use fewer nodes, or fewer cells at a time."
        )
    places, masses = special.roots_legendre(count)
    offsets = full_grid({name: places * width / 2 for name, width in size.items()})
    weights = full_grid(dict.fromkeys(size, masses)).prod(axis="columns").to_numpy()
    nodes = centres.iloc[np.repeat(np.arange(len(centres)), len(offsets))].copy()
    for name in size:
        nodes[name] += np.tile(offsets[name], len(centres))
    return Regions(
        centres.index, nodes, np.tile(weights, len(centres)), np.full(len(centres), len(offsets))
    )


def _filled(problem: Problem, shapes: dict[Any, Polygon], count: int) -> Regions:
    """A regular grid of about `count` points in each polygon."""
    plane = _plane(problem)
    if others := [name for name in problem.data.frame.columns if name not in plane]:
        raise ValueError(
            f"The model also needs {listing(others)}. Give X, a grid with those columns that "
            "covers the polygons."
        )

    def grid(shape: Polygon, side: float) -> pd.DataFrame:
        steps = (np.arange(int(side)) + 0.5) / int(side)
        axes = (low + (high - low) * steps for low, high in shape.bounds.T)
        points = full_grid(dict(zip(plane, axes, strict=True)))
        return points[shape.contains(points.to_numpy())]

    parts = []
    for shape in shapes.values():
        share = max(len(grid(shape, 100)), 1) / 100**2
        parts.append(grid(shape, np.ceil(min(np.sqrt(count / share), 2000))))
    nodes, sizes = pd.concat(parts), np.array([len(part) for part in parts])
    return Regions(pd.Index(shapes), nodes, np.ones(len(nodes)), sizes)


def _named(polygons: Any) -> dict[Any, Polygon]:
    is_several = hasattr(polygons, "items") and polygons.get("type") is None
    shapes = dict(polygons.items()) if is_several else {"polygon": polygons}
    if not shapes:
        raise ValueError("polygons is empty.")
    return {name: Polygon.of(shape, f"The polygon {name!r}") for name, shape in shapes.items()}


def _plane(problem: Problem) -> list[str]:
    """The columns of a polygon's corners: east, then north."""
    for globe in _globes(problem):
        return [globe.longitude, globe.latitude]
    if len(inputs := problem.space.inputs.numeric) < 2:
        raise ValueError("polygons need two inputs, east and north. For a segment, use size.")
    return east_first(inputs)[:2]


def _by_area(problem: Problem, found: Regions) -> Regions:
    """A square degree shrinks towards the poles."""
    for globe in _globes(problem)[:1]:
        shrinking = np.cos(np.radians(found.nodes[globe.latitude].to_numpy()))
        return replace(found, weights=found.weights * np.abs(shrinking))
    return found


def _globes(problem: Problem) -> list[Geographic]:
    return [node for node, _ in problem.model.kernel._walk() if isinstance(node, Geographic)]
