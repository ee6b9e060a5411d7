"""The set of inputs at which a run may be made."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from bayeskrig._arrays import Array, Mask, Seed
from bayeskrig._domain.axes import axis_of
from bayeskrig._domain.constraints import excesses
from bayeskrig._domain.filling import fill
from bayeskrig._laws.joint import Laws
from bayeskrig._laws.marginals import FARTHEST
from bayeskrig._messages import check_count, check_names, check_option, listing, plural
from bayeskrig._model import tidy
from bayeskrig._polygons import Polygon
from bayeskrig._priors import Choice

# In unit coordinates, what rounding may do to a value.
_SLACK = 1e-9


class Domain:
    """Where runs may be placed. A plain box needs only a dict.

    Parameters
    ----------
    bounds
        From each input's name to `(low, high)`, a list of levels (text, or three or more numbers),
        a `Choice` of numbers, one fixed value, or a SciPy distribution. It may be left out with
        a `polygon`, whose inputs are then x and y, or with `candidates`.
    where
        A test of membership: from an array with a row per point to True for those inside.
    constraints
        Inequalities such as `"a + 2*b <= 1"`, or SciPy's `LinearConstraint`.
    polygon
        In the first two inputs: corners, GeoJSON or Shapely.
    candidates
        A table of the only points that may be chosen.
    log
        The inputs that are spread evenly in their logarithm.
    """

    def __init__(
        self,
        bounds: Mapping[str, Any] | None = None,
        *,
        where: Callable[[Array], Any] | None = None,
        constraints: Any = (),
        polygon: Any = None,
        candidates: Any = None,
        log: Sequence[str] = (),
    ):
        self._polygon = None if polygon is None else Polygon.of(polygon, "polygon")
        if bounds is None and candidates is not None:
            bounds = {str(k): _extent(column) for k, column in tidy.as_frame(candidates).items()}
        elif bounds is None and self._polygon:
            bounds = dict(zip("xy", map(tuple, self._polygon.bounds.T), strict=True))
        if not (isinstance(bounds, Mapping) and bounds and all(isinstance(k, str) for k in bounds)):
            raise TypeError(
                "A domain must be a Domain, or a dict from each input's name to its bounds, such "
                f'as {{"flow": (500, 3000), "soil": ["clay", "sand"]}}; got {bounds!r}.'
            )
        if where is not None and not callable(where):
            raise TypeError(f"where must be a function of an array of points; got {where!r}.")
        self._bounds, self._where, self._log = bounds, where, check_names("log", log, least=0)
        for name in self._log:
            check_option("input in log", name, bounds)
        self._axes = [axis_of(name, one, log=name in self._log) for name, one in bounds.items()]
        self._text = [n for n, axis in zip(bounds, self._axes, strict=True) if axis.is_text]
        self._excesses = excesses(constraints, [n for n in bounds if n not in self._text])
        if self._polygon and (len(bounds) < 2 or set(self.inputs[:2]) & set(self._text)):
            raise ValueError("polygon needs two numeric inputs, which come first in bounds.")
        # Laws that depend on each other do so through their normal scores.
        self._copula = bounds._root if isinstance(bounds, Laws) and bounds._tied() else None
        self._rows: pd.DataFrame | None = None
        self._candidates: Array | None = None
        if candidates is not None:
            self._keep(self._table(candidates, "candidates").drop_duplicates())

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self._bounds)

    def __repr__(self) -> str:
        kinds = [
            plural(len(self._excesses), "constraint") * bool(self._excesses),
            "a membership test" * bool(self._where),
            "a polygon" * bool(self._polygon),
            "" if self._rows is None else plural(len(self._rows), "candidate"),
        ]
        return ", with ".join(
            filter(None, [f"Domain of {listing(self.inputs)}", " and ".join(filter(None, kinds))])
        )

    def contains(self, X: Any) -> Mask:
        """Whether each row of `X` is in the domain."""
        table = self._table(X, "X")
        inside = self._holds(table)
        if self._candidates is not None:
            inside &= self._tree.query(self._encode(table))[0] <= _SLACK
        return inside

    def sample(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """`n` points that fall uniformly in the domain, or follow its laws."""
        check_count("n", n)
        if self._candidates is not None and n > len(self._candidates):
            raise ValueError(f"n is {n}, but there are only {len(self._candidates)} candidates.")
        generator = np.random.default_rng(rng)
        return self._decode(generator.permutation(self._fill(8 * n, generator))[:n])

    @classmethod
    def _of(cls, given: "Region") -> Self:
        if isinstance(given, pd.DataFrame):
            return cls(candidates=given)
        return given if isinstance(given, cls) else cls(given)  # type: ignore[arg-type]

    @property
    def _is_box(self) -> bool:
        """Whether every point of the unit cube is in the domain."""
        return not (self._where or self._excesses or self._polygon) and self._rows is None

    @property
    def _is_continuous(self) -> Mask:
        return np.array([axis.levels is None and self._rows is None for axis in self._axes])

    @property
    def _laws(self) -> Laws:
        """A box without a log scale, as the law of the inputs."""
        if isinstance(self._bounds, Laws):
            return self._bounds
        pairs = zip(self._bounds.items(), self._axes, strict=True)
        return Laws(
            {
                name: given
                if axis.levels is None or isinstance(given, dict | Choice)
                else dict.fromkeys(axis.levels, 1.0)
                for (name, given), axis in pairs
            }
        )

    def _table(self, X: Any, what: str) -> pd.DataFrame:
        """A user's points, as a tidy table of the inputs."""
        names = list(self.inputs)
        table = tidy.select(tidy.as_frame(X, names), names, self._text)
        if masks := tidy.unusable(table):
            raise ValueError(f"In {what}: {tidy.describe_unusable(masks, table.index)}")
        return table

    def _decode(self, unit: Array) -> pd.DataFrame:
        """The points with these unit coordinates, or the nearest candidates."""
        if self._rows is not None:
            return self._rows.iloc[self._tree.query(unit)[1]]
        if self._copula is not None:
            unit = ndtr(np.clip(ndtri(unit), -FARTHEST, FARTHEST) @ self._copula.T)
        columns = (axis.decode(column) for axis, column in zip(self._axes, unit.T, strict=True))
        return pd.DataFrame(dict(zip(self.inputs, columns, strict=True)))

    def _encode(self, table: pd.DataFrame) -> Array:
        unit = self._levels(table)
        if self._copula is None:
            return unit
        return ndtr(np.linalg.solve(self._copula, np.clip(ndtri(unit), -FARTHEST, FARTHEST).T).T)

    def _inside(self, unit: Array) -> Mask:
        """For points of the unit cube."""
        return self._violation(unit) <= 0

    def _fill(self, count: int, rng: np.random.Generator) -> Array:
        """Unit coordinates of `count` evenly spread points, or of all candidates if fewer."""
        if self._candidates is not None:
            return rng.permutation(self._candidates)[:count]
        return self._snapped(fill(self._violation, count, len(self._axes), rng))

    def _snapped(self, unit: Array) -> Array:
        """With each level at the middle of its cell, so that equal points have equal rows."""
        unit = unit.copy()
        for axis, column in zip(self._axes, unit.T, strict=True):
            if axis.levels is not None and self._copula is None:
                column[:] = axis.encode(axis.decode(column))
        return unit

    def _metric(self, unit: Array) -> Array:
        """Coordinates for distances, in which any two categories are 1 apart."""
        columns = [
            (axis.decode(column)[:, None] == axis.levels) / np.sqrt(2) if axis.is_text else column
            for axis, column in zip(self._axes, self._snapped(unit).T, strict=True)
        ]
        return np.column_stack(columns)

    def _levels(self, table: pd.DataFrame) -> Array:
        pairs = zip(self.inputs, self._axes, strict=True)
        return np.column_stack([axis.encode(table[name].to_numpy()) for name, axis in pairs])

    def _holds(self, table: pd.DataFrame) -> Mask:
        inside = np.ones(len(table), bool)
        for name, axis in zip(self.inputs, self._axes, strict=True):
            values = table[name].to_numpy()
            if axis.levels is not None:
                inside &= np.isin(values, axis.levels)
            elif axis.is_law:
                low, high = axis.decode(np.array([0.0, 1.0]))
                inside &= (low - _SLACK * abs(low) <= values) & (
                    values <= high + _SLACK * abs(high)
                )
            else:
                inside &= np.abs(axis.encode(values) - 0.5) <= 0.5 + _SLACK
        inside[inside] = self._excess(table[inside]) <= 0
        return inside

    def _violation(self, unit: Array) -> Array:
        return np.zeros(len(unit)) if self._is_box else self._excess(self._decode(unit))

    def _excess(self, table: pd.DataFrame) -> Array:
        total = np.zeros(len(table))
        for excess in self._excesses:
            total += np.nan_to_num(np.maximum(excess(table), 0), nan=np.inf, posinf=np.inf)
        if self._polygon:
            total[~self._polygon.contains(table.iloc[:, :2].to_numpy())] = np.inf
        if self._where and len(table):
            found = np.asarray(self._where(table.to_numpy(copy=True)))
            if found.shape != total.shape or found.dtype != bool:
                raise ValueError(
                    f"where must map an array of shape {table.shape} to True or False for each "
                    f"row; it returned {found.dtype} of shape {found.shape}."
                )
            total[~found] = np.inf
        return total

    def _keep(self, table: pd.DataFrame) -> None:
        if not len(rows := table[self._holds(table)]):
            raise ValueError("The domain is empty: no candidate meets its bounds and conditions.")
        self._rows, self._candidates = rows, self._encode(rows)
        self._tree = KDTree(self._candidates)


# What users may give as a domain. A table is a set of candidates.
Region: TypeAlias = Domain | Mapping[str, Any] | pd.DataFrame


def _extent(column: pd.Series) -> Any:
    values = column.dropna()
    if tidy.holds_text(column) or values.nunique() < 2:
        return list(values.unique())
    return values.min(), values.max()
