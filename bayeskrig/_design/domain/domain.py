"""The set of inputs at which a run may be made."""

import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Mask, Seed
from bayeskrig._base.messages import check_names, check_option, listing, plural
from bayeskrig._design.domain.axes import SLACK, InputAxis, axis_of, interval
from bayeskrig._design.domain.constraints import Columns, inequalities
from bayeskrig._design.domain.filling import fill
from bayeskrig._design.laws.joint import Laws
from bayeskrig._design.laws.marginals import FARTHEST
from bayeskrig._design.laws.over_time import read_like
from bayeskrig._design.tabulation import tabulate
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._numerics.polygons import Polygon
from bayeskrig._priors.prior import Choice

# As a share of the way to the next candidate, the most that rounding is taken to move one.
_ROUNDING = 0.2


class Domain:
    """The set of inputs at which runs may be placed.

    For a plain box, a dict of bounds is enough wherever a domain is asked for. A `Domain` adds
    constraints, a shape, a list of candidates or a log scale, in any combination.

    Parameters
    ----------
    bounds : dict or Laws, optional
        From each input's name to ``(low, high)``, a list of levels (text, or three or more
        numbers), a `Choice` of numbers, one fixed value, or a law as in `Laws`. Bounds and levels
        may be dates or durations. It may be left out with `candidates`, or with a `polygon`, whose
        inputs are then x and y. A table here is taken as `candidates`.
    where : callable, optional
        A test of membership. It takes an array with a row for each point, and returns True for the
        rows that are inside. With a text or date input the array holds objects, so its numbers need
        ``.astype(float)``.
    constraints : str, LinearConstraint or a list of them, optional
        Inequalities such as ``"a + 2*b <= 1"``, or SciPy's ``LinearConstraint``. Time is in days.
    polygon : array_like, GeoJSON or Shapely geometry, optional
        A region in the first two inputs. An array lists its corners.
    candidates : DataFrame, optional
        A table of the only points that may be chosen.
    log : list of str, optional
        The inputs that are spread evenly in their logarithm.
    same_scale : list of str, optional
        Inputs that share a unit, as a map's do, so that distances keep their true proportions.
        Otherwise each input is measured in its own width. A `polygon` without `bounds` is taken as
        a map.

    Notes
    -----
    Designs measure distances in *unit coordinates*. Each input runs from 0 to 1 between its bounds,
    in its logarithm, or by its law's probability. Numeric levels are placed by rank, and any two
    categories are 1 apart.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bounds = {"cement": (0.1, 0.5), "water": (0.1, 0.3), "days": (1, 90)}
    >>> mixture = bk.Domain(bounds, constraints="water <= 0.8 * cement", log=["days"])
    >>> mixture
    Domain of 'cement', 'water' and 'days', with 1 constraint
    >>> mixture.contains({"cement": [0.4, 0.2], "water": [0.2, 0.2], "days": [28, 28]})
    array([ True, False])
    """

    def __init__(
        self,
        bounds: Mapping[str, object] | TableLike | None = None,
        *,
        where: Callable[[Array], ArrayLike] | None = None,
        constraints: str | LinearConstraint | Iterable[str | LinearConstraint] = (),
        polygon: object = None,
        candidates: TableLike | None = None,
        log: Sequence[str] = (),
        same_scale: Sequence[str] = (),
    ):
        bounds = frames.to_pandas(bounds)
        if isinstance(bounds, pd.DataFrame) and candidates is None:
            bounds, candidates = None, bounds
        wanted = list(map(str, bounds)) if isinstance(bounds, Mapping) else []
        candidates = frames.to_pandas(candidates, wanted)
        self._polygon = None if polygon is None else Polygon.of(polygon, "polygon")
        if bounds is None and candidates is not None:
            bounds = _extents(frames.as_frame(candidates))
        elif bounds is None and self._polygon:
            bounds = dict(zip("xy", map(tuple, self._polygon.bounds.T), strict=True))
            same_scale = same_scale or ("x", "y")
        bounds = _checked(bounds)
        if where is not None and not callable(where):
            raise TypeError(f"where must be a function of an array of points; got {where!r}.")
        self._bounds: Mapping[str, Any] = bounds
        self._names = pd.Index(list(bounds))
        self._where, self._log = where, check_names("log", log, least=0)
        for name in self._log:
            check_option("input in log", name, bounds)
        self._axes = [axis_of(name, one, log=name in self._log) for name, one in bounds.items()]
        self._text = [n for n, axis in zip(bounds, self._axes, strict=True) if axis.is_text]
        self._times = {n: one.time for n, one in zip(bounds, self._axes, strict=True) if one.time}
        dates = next((time for time in self._times.values() if not time.is_duration), None)
        numeric = [name for name in bounds if name not in self._text]
        self._inequalities = inequalities(constraints, numeric, dates)
        self._stated = len(self._inequalities)
        self._share_scale(check_names("same_scale", same_scale, least=0))
        if self._polygon and (len(bounds) < 2 or set(self.inputs[:2]) & set(self._text)):
            raise ValueError("polygon needs two numeric inputs, which come first in bounds.")
        # Laws that depend on each other do so through their normal scores.
        self._copula = bounds._root if isinstance(bounds, Laws) and bounds._tied() else None
        self._rows: pd.DataFrame | None = None
        self._candidates: Array | None = None
        if candidates is not None:
            self._keep(candidates)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs, in order."""
        return tuple(self._bounds)

    def __repr__(self) -> str:
        kinds = [
            plural(self._stated, "constraint") if self._stated else "",
            "a membership test" if self._where else "",
            "a polygon" if self._polygon else "",
            "" if self._rows is None else plural(len(self._rows), "candidate"),
        ]
        return ", with ".join(
            filter(None, [f"Domain of {listing(self.inputs)}", " and ".join(filter(None, kinds))])
        )

    def contains(self, X: TableLike) -> Mask:
        """Test whether points are in the domain.

        Parameters
        ----------
        X : DataFrame or array_like
            The points, with a column for each input.

        Returns
        -------
        numpy.ndarray of bool
            True for each row that is inside.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> triangle = bk.Domain(polygon=[(0, 0), (4, 0), (0, 4)])
        >>> triangle.contains({"x": [1, 3], "y": [1, 3]})
        array([ True, False])
        """
        table = self._table(X, "X")
        inside = self._holds(table)
        if self._candidates is not None:
            inside[inside] = self._tree.query(self._encode(table[inside]))[0] <= SLACK
        return inside

    def sample(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Draw random points that fall uniformly in the domain, or follow its laws.

        Parameters
        ----------
        n : int
            The number of points. Candidates are drawn without replacement.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result repeatable.

        Returns
        -------
        DataFrame
            A row for each point, and a column for each input.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> triangle = bk.Domain({"a": (0, 1), "b": (0, 1)}, constraints="a + b <= 1")
        >>> points = triangle.sample(1000, rng=0)
        >>> print(points.shape, triangle.contains(points).all())
        (1000, 2) True
        """
        limits.POINTS.check_argument("n", n)
        limits.check_memory(f"{n:,} points", (n, len(self.inputs)), "Ask for fewer at a time.")
        if self._candidates is not None and n > len(self._candidates):
            raise ValueError(f"n is {n}, but there are only {len(self._candidates)} candidates.")
        generator = np.random.default_rng(rng)
        # A few of many evenly spread points are as good as independent.
        return self._decode(generator.permutation(self._fill(min(8 * n, n + 2**16), generator))[:n])

    @classmethod
    def _of(cls, given: "DomainLike") -> Self:
        return given if isinstance(given, cls) else cls(given)  # type: ignore[arg-type]

    @property
    def _is_box(self) -> bool:
        """Whether every point of the unit cube is in the domain."""
        return not (self._where or self._inequalities or self._polygon) and self._rows is None

    @property
    def _free(self) -> list[str]:
        pairs = zip(self.inputs, self._axes, strict=True)
        return [name for name, axis in pairs if not axis.is_fixed]

    @property
    def _is_continuous(self) -> Mask:
        return np.array([axis.levels is None and self._rows is None for axis in self._axes])

    @property
    def _laws(self) -> Laws:
        """A box without a log scale, as the law of the inputs."""
        if isinstance(self._bounds, Laws):
            return self._bounds
        pairs = zip(self._bounds.items(), self._axes, strict=True)
        return Laws({name: _law_of(name, given, axis) for (name, given), axis in pairs})

    def _table(self, X: TableLike, what: str) -> pd.DataFrame:
        """A user's points, as a tidy table of the inputs."""
        names = list(self.inputs)
        try:
            table = frames.select(frames.as_frame(X, names), names, self._text, self._times)
        except ValueError as error:
            raise ValueError(_about(what, str(error))) from None
        if masks := frames.unusable(table):
            raise ValueError(f"In {what}: {frames.describe_unusable(masks, table.index)}")
        axes = zip(names, self._axes, strict=True)
        whole = {name: axis.shown(table[name].to_numpy()) for name, axis in axes if axis.is_integer}
        return table.assign(**whole)

    def _decode(self, unit: Array) -> pd.DataFrame:
        """The points with these unit coordinates, or the nearest candidates."""
        if self._rows is not None:
            return self._rows.iloc[self._tree.query(unit)[1]]
        return self._shown(self._columns(unit))

    def _encode(self, table: pd.DataFrame) -> Array:
        pairs = zip(self._axes, self._plain(table).values(), strict=True)
        return self._untied(np.column_stack([axis.encode(values) for axis, values in pairs]))

    def _shown(self, columns: Columns) -> pd.DataFrame:
        """With integers, dates and durations where the user gave such."""
        pairs = zip(self.inputs, self._axes, strict=True)
        return tabulate([axis.shown(columns[name]) for name, axis in pairs], self._names)

    def _plain(self, table: pd.DataFrame) -> Columns:
        """The inverse of `_shown`: floats, with time in days, and text."""
        return {
            name: table[name].to_numpy() if name in self._text else frames.days(table[name])
            for name in self.inputs
        }

    def _locate(self, table: pd.DataFrame) -> Array:
        """As `_encode`, for runs that were made. A rounded candidate is still that candidate."""
        unit = self._encode(table)
        if self._candidates is not None:
            distances, nearest = self._tree.query(unit, 2)
            is_rounded = distances[:, 0] < np.minimum(_ROUNDING * distances[:, 1], 0.01)
            unit[is_rounded] = self._candidates[nearest[is_rounded, 0]]
        return unit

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
            if axis.has_steps and self._copula is None:
                column[:] = axis.encode(axis.decode(column))
        return unit

    def _nearest(self, unit: Array) -> Array:
        """As `_snapped`, or at the nearest candidates."""
        if self._candidates is None:
            return self._snapped(unit)
        return self._candidates[self._tree.query(unit)[1]]

    def _metric(self, unit: Array) -> Array:
        """Coordinates for distances, in which any two categories are 1 apart."""
        columns = [
            (axis.decode(own)[:, None] == axis.levels) / np.sqrt(2) if axis.is_text else column
            for axis, column, own in zip(
                self._axes, self._snapped(unit).T, self._tied(unit).T, strict=True
            )
        ]
        return np.column_stack(columns)

    def _tied(self, unit: Array) -> Array:
        """From unit coordinates, which are independent, to each input's own probability."""
        return unit if self._copula is None else _mixed(unit, self._copula)

    def _untied(self, shares: Array) -> Array:
        return shares if self._copula is None else _mixed(shares, np.linalg.inv(self._copula))

    def _columns(self, unit: Array) -> Columns:
        triples = zip(self.inputs, self._axes, self._tied(unit).T, strict=True)
        return {name: axis.decode(column) for name, axis, column in triples}

    def _holds(self, table: pd.DataFrame) -> Mask:
        columns = self._plain(table)
        pairs = zip(self._axes, columns.values(), strict=True)
        inside = np.logical_and.reduce([axis.admits(values) for axis, values in pairs])
        inside[inside] = self._excess({name: own[inside] for name, own in columns.items()}) <= 0
        return inside

    def _violation(self, unit: Array) -> Array:
        # With candidates, every point stands for the nearest.
        if self._is_box or self._rows is not None:
            return np.zeros(len(unit))
        return self._excess(self._columns(unit))

    def _excess(self, columns: Columns) -> Array:
        values = list(columns.values())
        total = sum((one.excess(columns) for one in self._inequalities), np.zeros(len(values[0])))
        if self._polygon:
            total[~self._polygon.contains(np.column_stack(values[:2]))] = np.inf
        if self._where and len(total):
            points = np.column_stack(values)
            if self._times:
                points = frames.as_array(self._shown(columns))
            found = np.asarray(self._where(points))
            if found.shape != total.shape or found.dtype != bool:
                raise ValueError(
                    f"where must map an array of shape {points.shape} to True or False for each "
                    f"row; it returned {found.dtype} of shape {found.shape}."
                )
            total[~found] = np.inf
        return total

    def _share_scale(self, names: Sequence[str]) -> None:
        """Stretch these axes to the widest, and hold each to its own bounds by inequalities."""
        places = {name: k for k, name in enumerate(self.inputs) if name in names}
        for name in names:
            check_option("input in same_scale", name, self.inputs)
            axis = self._axes[places[name]]
            if axis.has_steps or axis.is_law or axis.time or name in self._log:
                raise ValueError(f"same_scale lists {name!r}, which needs plain bounds for that.")
        width = max((np.ptp(self._bounds[name]) for name in names), default=0)
        for name, place in places.items():
            low, high = self._bounds[name]
            if high - low < width:
                self._axes[place] = interval(name, low, low + width, log=False)
                self._inequalities += inequalities(LinearConstraint([[1]], ub=high), [name])

    def _keep(self, candidates: TableLike) -> None:
        table = self._table(candidates, "candidates").drop_duplicates()
        given = frames.as_frame(candidates, self.inputs)
        for k, name in enumerate(self.inputs):
            if given[name].dtype.kind in "iu" and name not in self._text:
                self._axes[k] = replace(self._axes[k], is_integer=True)
                table[name] = self._axes[k].shown(table[name].to_numpy())
        if not len(rows := table[self._holds(table)]):
            raise ValueError("The domain is empty: no candidate meets its bounds and conditions.")
        self._rows, self._candidates = rows, self._encode(rows)
        self._tree = KDTree(self._candidates)


# What users may give as a domain. A table is a set of candidates.
DomainLike: TypeAlias = Domain | Mapping[str, object] | TableLike


def _checked(bounds: object) -> Laws | dict[str, object]:
    if not (isinstance(bounds, Mapping) and bounds and all(isinstance(k, str) for k in bounds)):
        raise TypeError(
            "A domain must be a Domain, or a dict from each input's name to its bounds, such "
            f'as {{"flow": (500, 3000), "soil": ["clay", "sand"]}}; got {reprlib.repr(bounds)}.'
        )
    return bounds if isinstance(bounds, Laws) else dict(bounds)


def _extents(candidates: pd.DataFrame) -> dict[str, object]:
    if candidates.empty:
        raise ValueError("The domain is empty: the table of candidates has no rows.")
    text = [str(name) for name, column in candidates.items() if frames.holds_text(column)]
    table = frames.select(
        candidates, list(candidates.columns), text, frames.times_in(candidates, text)
    )
    if masks := frames.unusable(table):
        raise ValueError(f"In candidates: {frames.describe_unusable(masks, table.index)}")
    extents: dict[str, object] = {}
    for name, own in table.items():
        if name in text:
            extents[str(name)] = pd.Categorical(own.unique())  # Even if they look like dates.
        else:
            extents[str(name)] = (own.min(), own.max()) if own.nunique() > 1 else own.iloc[0]
    return extents


def _law_of(name: str, given: Any, axis: InputAxis) -> object:
    """Levels are as likely as they are often listed."""
    if axis.time:
        return read_like({name: given}, {name: axis.time})[name]
    if axis.levels is None or isinstance(given, Mapping | Choice | str | Real):
        return given
    return Counter(map(str if axis.is_text else float, given))


def _mixed(shares: Array, matrix: Array) -> Array:
    return ndtr(np.clip(ndtri(np.clip(shares, 0, 1)), -FARTHEST, FARTHEST) @ matrix.T)


def _about(what: str, message: str) -> str:
    """A message on the table X, made to name the argument that it came in."""
    return what + message[1:] if message.startswith("X ") else f"In {what}: {message}"
