"""Measures of how well runs fill a domain, and of how far two designs are apart."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from bayeskrig._base.arrays import Array, Seed, chunks
from bayeskrig._base.messages import check_number, plural, warn
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._design.methods.radial import worst_plane
from bayeskrig._design.methods.task import Task, runs_in
from bayeskrig._io.frames import TableLike, to_pandas
from bayeskrig._numerics.random_search import RandomSearch
from bayeskrig._numerics.search import multistart

_ENERGY_NODES = 4096


class Discrepancy(NamedTuple):
    """Its square is constant^d - 2·mean Π single(s) + mean Π pair(s, t), over points and pairs."""

    constant: float
    single: Callable[[Array], Array]
    pair: Callable[[Array, Array], Array]

    def __call__(self, unit: Array) -> float:
        n, d = unit.shape
        pairs = sum(
            np.prod([self.pair(column[part, None], column) for column in unit.T], axis=0).sum()
            for part in chunks(n, n * d)
        )
        square = self.constant**d - 2 * self.single(unit).prod(axis=1).mean() + pairs / n**2
        return float(np.sqrt(max(square, 0)))


DISCREPANCIES = {
    "centred": Discrepancy(
        13 / 12,
        lambda s: 1 + abs(s - 0.5) / 2 - (s - 0.5) ** 2 / 2,
        lambda s, t: 1 + (abs(s - 0.5) + abs(t - 0.5) - abs(s - t)) / 2,
    ),
    "wrap-around": Discrepancy(
        4 / 3, lambda s: np.full_like(s, 4 / 3), lambda s, t: 1.5 - abs(s - t) * (1 - abs(s - t))
    ),
    "mixture": Discrepancy(
        19 / 12,
        lambda s: 5 / 3 - abs(s - 0.5) / 4 - (s - 0.5) ** 2 / 4,
        lambda s, t: 15 / 8 - (abs(s - 0.5) + abs(t - 0.5) + 3 * abs(s - t)) / 4 + (s - t) ** 2 / 2,
    ),
    "modified": Discrepancy(4 / 3, lambda s: (3 - s**2) / 2, lambda s, t: 2 - np.maximum(s, t)),
    "symmetric": Discrepancy(
        4 / 3, lambda s: 1 + 2 * s * (1 - s), lambda s, t: 2 * (1 - abs(s - t))
    ),
    "L2-star": Discrepancy(1 / 3, lambda s: (1 - s**2) / 2, lambda s, t: 1 - np.maximum(s, t)),
    "L2": Discrepancy(1 / 12, lambda s: s * (1 - s) / 2, lambda s, t: np.minimum(s, t) - s * t),
}


def quality(
    designs: TableLike | Mapping[str, TableLike],
    domain: DomainLike,
    *,
    power: float = 50,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Measure how well one or several designs fill a domain.

    The least distance should be large, and the other measures small. All are in unit coordinates,
    as `Domain` describes.

    Parameters
    ----------
    designs : DataFrame or dict
        A table of runs, or a dict from a name to each table.
    domain : dict, Domain, Laws or DataFrame
        The domain that the runs should fill.
    power : float, default 50
        The power in the measure ``phi``.
    rng : int or numpy.random.Generator, default 0
        A seed for the points that stand for the domain.

    Returns
    -------
    DataFrame
        A column for each design, and these rows:

        - ``runs``: their number.
        - ``least distance``: between two runs.
        - ``fill distance``: from the emptiest point of the domain to its nearest run. It is found
          by search, so it may be a little low.
        - ``phi``: (Σ distance^-power)^(1/power), over the pairs of runs.
        - ``energy distance``: between the runs and the domain. `mmd` minimises it.
        - ``correlation``: the largest between two numeric inputs, whatever its sign.
        - Seven discrepancies: centred, wrap-around, mixture, modified, symmetric, L2-star and L2.
        - ``radial scanning``: the largest statistic of `radial_scan`.

        The discrepancies and the radial scanning need a box, and use its continuous inputs.

    Warns
    -----
    KrigingWarning
        If a design has runs outside the domain.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> even, bunched = {"x": [0.125, 0.375, 0.625, 0.875]}, {"x": [0.1, 0.2, 0.3, 0.6]}
    >>> table = bk.design.quality({"even": even, "bunched": bunched}, {"x": (0, 1)})
    >>> table.loc[["least distance", "fill distance"]].round(3)
                     even  bunched
    least distance  0.250      0.1
    fill distance   0.125      0.4
    """
    check_number("power", power, above=0)
    domain = Domain._of(domain)
    given = to_pandas(designs, domain.inputs)
    named: Mapping[str, TableLike] = {"design": given}
    what = "designs"
    if isinstance(given, Mapping):
        entries = {
            str(name): to_pandas(cast(TableLike, one), domain.inputs) for name, one in given.items()
        }
        # A dict is one design if it holds columns of the inputs.
        if not any(name in domain.inputs and _is_column(one) for name, one in entries.items()):
            named, what = entries, "designs[{!r}]"
    if not named:
        raise ValueError("designs must be a table of runs, or a dict from name to table.")
    tables = {name: runs_in(domain, runs, what.format(name), 2) for name, runs in named.items()}
    # Every design meets the same points of the domain.
    task, columns = Task(max(map(len, tables.values())), domain, None, rng), {}
    for name, table in tables.items():
        if outside := int((~domain.contains(table)).sum()):
            warn(f"{name!r} has {plural(outside, 'run')} outside the domain.")
        columns[name] = {"runs": len(table), **_measures(task, domain._encode(table), power)}
    return pd.DataFrame(columns)


def distance(first: TableLike, second: TableLike, domain: DomainLike) -> pd.Series:
    """Measure how far two designs are apart, in unit coordinates.

    Parameters
    ----------
    first, second : DataFrame or array_like
        The two tables of runs.
    domain : dict, Domain, Laws or DataFrame
        Their domain, which sets the scale of each input.

    Returns
    -------
    Series
        Three distances:

        - ``nearest``: the mean distance from a run to the nearest run of the other design, averaged
          over both directions.
        - ``matched``: the mean distance under the best pairing of the runs, which is a metric. It
          is NaN unless the designs have the same size.
        - ``hausdorff``: the greatest distance from a run to the other design.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.design.distance({"x": [1, 5]}, {"x": [2, 8]}, {"x": (0, 10)})
    nearest      0.2
    matched      0.2
    hausdorff    0.3
    dtype: float64
    """
    domain = Domain._of(domain)
    tables = runs_in(domain, first, "first", 1), runs_in(domain, second, "second", 1)
    gaps = cdist(*(domain._metric(domain._encode(table)) for table in tables))
    there, back = gaps.min(axis=1), gaps.min(axis=0)
    matched = gaps[linear_sum_assignment(gaps)].mean() if len(there) == len(back) else np.nan
    return pd.Series(
        {
            "nearest": (there.mean() + back.mean()) / 2,
            "matched": matched,
            "hausdorff": max(there.max(), back.max()),
        }
    )


def _is_column(values: object) -> bool:
    return not isinstance(values, Mapping) and np.asarray(values, dtype=object).ndim < 2


def _measures(task: Task, unit: Array, power: float) -> dict[str, float]:
    points, nodes = task.domain._metric(unit), task.domain._metric(task.sample[:_ENERGY_NODES])
    gaps = pdist(points)
    least = gaps.min()
    energy = 2 * _mean_distance(points, nodes) - 2 * gaps.sum() / len(points) ** 2
    found = {
        "least distance": least,
        "fill distance": _fill_distance(task, KDTree(points)),
        "phi": ((least / gaps) ** power).sum() ** (1 / power) / least if least else np.inf,
        "energy distance": max(energy - _mean_distance(nodes, nodes), 0.0),
    }
    if (varying := ~task.are_text & (np.ptp(unit, axis=0) > 0)).sum() > 1:
        found["correlation"] = np.abs(np.triu(np.corrcoef(unit[:, varying].T), 1)).max()
    if task.domain._is_box and (smooth := unit[:, task.are_smooth]).size:
        found |= {f"{name} discrepancy": of(smooth) for name, of in DISCREPANCIES.items()}
        if smooth.shape[1] > 1:
            found["radial scanning"] = worst_plane(smooth)
    return found


def _fill_distance(task: Task, runs: KDTree) -> float:
    """The radius of the widest hole, searched for from the emptiest points of a large sample."""
    domain = task.domain

    def cost(points: Array) -> Array:
        gaps, _ = runs.query(domain._metric(points.reshape(-1, task.d)))
        return -gaps.reshape(points.shape[:-1])

    nodes = np.vstack([task.pool, task.rim]) if domain._candidates is None else domain._candidates
    costs = cost(nodes)
    widest = -float(costs.min())
    if task.is_finite:
        return widest
    search = RandomSearch(task.towards, np.random.default_rng(0))
    widen = partial(search.minimise, cost, step=0.15 * widest, trials=16, rounds=60)
    return -multistart(widen, nodes, costs, starts=64, radius=0.1 * widest).cost


def _mean_distance(a: Array, b: Array) -> float:
    return sum(cdist(a[part], b).sum() for part in chunks(len(a), len(b))) / (len(a) * len(b))
