"""What every design starts from: a domain, the runs already made, and how many to add."""

from collections.abc import Sized
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed
from bayeskrig._base.messages import check_number, plural
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.selection import farthest_first

# In unit coordinates, two runs nearer than this are the same run.
SAME = 1e-7
_LEAST_SAMPLE, _BISECTIONS = 4096, 10


class Task:
    """`old` is `existing` in unit coordinates. Searches keep between `low` and `high`."""

    def __init__(
        self, n: int, domain: DomainLike, existing: TableLike | None, rng: Seed, effort: float = 1.0
    ):
        limits.RUNS.check_argument("n", n)
        check_number("effort", effort, above=0)
        self.n, self.effort, self.rng = int(n), effort, np.random.default_rng(rng)
        self.domain = domain = Domain._of(domain)
        self.existing = runs_in(domain, existing, "existing")
        self.old = domain._locate(self.existing)
        self.total, self.d = self.n + len(self.old), len(domain.inputs)
        self.are_text = np.array([axis.is_text for axis in domain._axes])
        self.are_smooth = domain._is_continuous & [not axis.has_steps for axis in domain._axes]
        # A law may have no edge, so runs go as far into its tails as a Latin hypercube would.
        are_laws = np.array([axis.is_law or domain._copula is not None for axis in domain._axes])
        self.low = (are_laws & self.are_smooth) / (2 * max(self.total, 2))
        self.high = 1 - self.low

    @property
    def is_finite(self) -> bool:
        return not self.are_smooth.any()

    @cached_property
    def sample(self) -> Array:
        """Points that fill the domain evenly, or follow its laws."""
        count = max(_LEAST_SAMPLE, 16 * self.total)
        return self.domain._fill(count * (4 if self.is_finite else 1), self.rng)

    @cached_property
    def pool(self) -> Array:
        """Distinct points at which a run may be made, in random order."""
        return self.rng.permutation(np.unique(self._clipped(self.sample), axis=0))

    @cached_property
    def rim(self) -> Array:
        """Points on the domain's faces, edges and corners, where the worst cases lie."""
        starts = self.pool[:1024]
        reach = self.rng.choice([0.5, 2, 50], (len(starts), 1))
        ends = starts + reach * self.rng.standard_normal(starts.shape)
        reached = self.towards(starts, ends)
        # Corners are reached most often, and so come first.
        return reached[np.sort(np.unique(reached, axis=0, return_index=True)[1])]

    @cached_property
    def spacing(self) -> float:
        """The usual distance to the nearest neighbour, among as many points as the design has."""
        points = self.pool[: max(self.total, 2)]
        return float(np.median(KDTree(points).query(points, 2)[0][:, 1].clip(max=1)))

    def check_size(self, most: int) -> None:
        """Refuse a search that would take hours."""
        if self.total > most:
            raise ValueError(
                f"This design is for up to {most:,} runs, and n would make {self.total:,}. For so "
                "many, use a Sobol' or Halton sequence."
            )

    def nodes(self, count: int) -> Array:
        """Points among which to look for a worst case: all, if there are no more than `count`."""
        if self.is_finite and len(self.pool) <= count:
            return self.pool
        return np.vstack([self.rim[: count // 2], self._clipped(self.sample[:count])])[:count]

    def placed(self, unit: Array) -> Array:
        """Within the search's limits, and on the domain's levels or candidates."""
        return self.domain._nearest(np.clip(unit, self.low, self.high))

    def towards(self, starts: Array, ends: Array) -> Array:
        """The `ends` that are inside, and for the others a point of the boundary on the way."""
        reached = self.placed(ends)
        if len(rows := np.flatnonzero(~self.domain._inside(reached))):
            inner, outer = starts[rows], reached[rows]
            for _ in range(_BISECTIONS):
                is_in = self.domain._inside(middle := (inner + outer) / 2)[:, None]
                inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
            reached[rows] = self.domain._nearest(inner)
        return reached

    def jumps(self, shape: tuple[int, ...], chance: float) -> Array:
        """Symmetric steps, long enough to change a level, along a few of the axes that have any."""
        is_taken = (self.rng.random(shape) < chance) & ~self.are_smooth
        return is_taken * self.rng.uniform(-1, 1, shape) * self.rng.random(shape)

    def metric(self, unit: Array) -> Array:
        """Coordinates for distances, of the existing runs and then of these points."""
        return self.domain._metric(np.vstack([self.old, unit]))

    def are_fresh(self, unit: Array) -> Mask:
        """Which points repeat neither an existing run nor an earlier point."""
        if self.domain._copula is not None:
            unit = self.domain._encode(self.domain._decode(unit))
        points = self.domain._metric(unit)
        fresh = ~pd.DataFrame(points).duplicated().to_numpy()
        # An existing run between two levels repeats neither.
        pairs = zip(self.domain._axes, self.domain._plain(self.existing).values(), strict=True)
        levels = [axis.admits(own) | (not axis.has_steps) for axis, own in pairs]
        if len(old := self.old[np.all(levels, axis=0)]):
            known = KDTree(self.domain._metric(old))
            fresh &= known.query(points, distance_upper_bound=2 * SAME)[0] > SAME
        return fresh

    def completed(self, unit: Array) -> Array:
        """`n` fresh points: those given, then each time the one farthest from all the others."""
        unit = unit[self.are_fresh(unit)][: self.n]
        if len(unit) == self.n:
            return unit
        pool = np.vstack([unit, self.pool])
        pool = pool[self.are_fresh(pool)][len(unit) :]
        if len(unit) + len(pool) < self.n:
            besides = " besides the existing runs" if len(self.old) else ""
            raise ValueError(
                f"n is {self.n}, but the domain has only {plural(len(unit) + len(pool), 'point')}"
                f"{besides}."
            )
        points = self.domain._metric(pool)
        gaps, _ = KDTree(self.metric(unit)).query(points)
        return np.vstack([unit, pool[farthest_first(points, self.n - len(unit), gaps)]])

    def table(self, unit: Array) -> pd.DataFrame:
        """The existing runs, and then these points. Candidates keep their labels."""
        table = self.domain._decode(unit)
        if len(self.existing):
            table = pd.concat([self.existing, table])
        is_labelled = self.domain._candidates is not None and table.index.is_unique
        return table if is_labelled else table.reset_index(drop=True)

    def design(self, unit: Array) -> pd.DataFrame:
        return self.table(self.completed(unit))

    def _clipped(self, unit: Array) -> Array:
        """Within the search's limits, unless that is outside the domain."""
        clipped = np.clip(unit, self.low, self.high)
        return np.where(self.domain._inside(clipped)[:, None], clipped, unit)


def runs_in(domain: Domain, given: TableLike | None, what: str, least: int = 0) -> pd.DataFrame:
    """A user's runs, which may lack the fixed inputs."""
    middle = domain._decode(np.full((1, len(domain.inputs)), 0.5))
    given = frames.to_pandas(given, domain.inputs)
    if given is None or (isinstance(given, Sized) and not len(given)):
        given = middle[:0]
    elif frames.has_names(given):
        frame = frames.as_frame(given, domain.inputs)
        fixed = (name for name in domain.inputs if name not in domain._free)
        given = frame.assign(**{n: middle[n].iloc[0] for n in fixed if n not in frame.columns})
    if len(table := domain._table(given, what)) < least:
        raise ValueError(f"{what} must have at least {plural(least, 'run')}; got {len(table)}.")
    try:
        domain._encode(table)
    except ValueError as error:
        raise ValueError(f"In {what}: {error}") from None
    return table
