"""Sobol indices by pick-freeze."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.integrals.response import Response, Simulator, Surface
from bayeskrig._analyses.sensitivity.shares import (
    SharesResult,
    centred,
    draw_bars,
    explain_errors,
    variance_shares,
)
from bayeskrig._base.arrays import Array, Mask, Seed, seed_from
from bayeskrig._base.messages import check_level, check_option, listing
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SobolIndices(SharesResult):
    """Shares of the output's variance, with a draw for each path."""

    @property
    def first(self) -> xr.DataArray:
        """What each input explains alone: (draw, input)."""
        return self._by_input(self._part("first"), "first")

    @property
    def total(self) -> xr.DataArray:
        """What each input explains alone or with others: (draw, input)."""
        return self._by_input(self._part("total"), "total")

    @property
    def second(self) -> xr.DataArray:
        """What each pair explains beyond its two inputs alone: (draw, input, other)."""
        count, draws = len(self._names), self._part("second").scattered()
        if count > 1 and not draws.size:
            raise AttributeError("Second-order indices need sobol(..., second_order=True).")
        square, (i, j) = np.full((len(draws), count, count), np.nan), np.triu_indices(count, 1)
        square[:, i, j] = square[:, j, i] = draws
        coords = {"input": self._names, "other": self._names}
        return xr.DataArray(square, coords, ("draw", "input", "other"), name="second")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row per order and input, with each source of error apart.

        The interval holds them all, and is centred on `mean_surface`, the index of the paths'
        mean. It is wider than the draws' quantiles, which take the model at its word.
        """
        rows = [(order, name) for order in ("first", "total") for name in self._names]
        rows += [("second", f"{a} × {b}") for a, b in combinations(self._names, 2)]
        index = pd.MultiIndex.from_tuples(
            rows[: self._estimate.mean.size], names=["order", "input"]
        )
        return self._estimate.table(index, level)

    def outranks(self, order: Literal["total", "first"] = "total") -> pd.DataFrame:
        """The probability that the row's input has a larger index than the column's."""
        check_option("order", order, ("total", "first"))
        return self._ranking(self._part(order))

    def negligible(self, threshold: float = 0.01, level: float = 0.95) -> list[str]:
        """Screening: inputs that can all be fixed at once.

        Their total indices add up to less than `threshold`, by an upper bound at `level`.
        """
        check_level(level)
        if not 0 < threshold < 1:
            raise ValueError(f"threshold must be a share, such as 0.01; got {threshold!r}.")
        order = np.argsort(self._part("total").quantile(level))
        sums = self._part("total")[order].linear(lambda totals: totals.cumsum(axis=-1))
        small = np.logical_and.accumulate(sums.quantile(level) < threshold)
        return [self._names[k] for k in sorted(order[small])]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """First-order and total indices, the largest first."""
        ax, total = drawing.axes(ax), self._part("total")
        series = {"first-order: alone": self._part("first"), "total: with interactions": total}
        draw_bars(ax, self._names, series, np.argsort(-total.mean))
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    def _part(self, order: str) -> Estimate:
        count = len(self._names)
        ends = {"first": (0, count), "total": (count, 2 * count), "second": (2 * count, None)}
        return self._estimate[slice(*ends[order])]

    @property
    def _title(self) -> str:
        return f"Sobol indices of {self._response}"

    def _findings(self) -> str:
        total = self._part("total")
        top, (lower, upper) = total.mean.argmax(), total.interval()
        text = (
            f"{self._names[top]!r} has the largest total index, {total.mean[top]:.2f} "
            f"({lower[top]:.2f} to {upper[top]:.2f}). Interactions make up "
            f"{max(1 - self._part('first').mean.sum(), 0):.0%} of the variance. "
        )
        if idle := self.negligible():
            text += f"Under 1% of it involves {listing(idle)}, which could be fixed. "
        return text + explain_errors(self._estimate)


def sobol(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    second_order: bool = False,
    paths: int = 200,
    points: int | None = None,
    tolerance: float = 0.001,
    rng: Seed = None,
) -> SobolIndices:
    """The share of the output's variance that each input explains, alone and with the others.

    Parameters
    ----------
    fit
        A fit, or a cheap function of an array with a column per law.
    laws
        The law of each input; see `Laws`. Dependent inputs must share a group.
    groups
        Inputs to treat as one, such as `{"river": ["Zv", "Zm"]}`. The others stay on their own.
    second_order
        Whether to add the index of every pair.
    paths
        The number of posterior draws.
    points, tolerance
        Points are added until each index's Monte Carlo error is under a third of the emulator's
        sd or under `tolerance`, but to no more than `points` per path: by default 16,384, or about
        a million for a function. `tolerance=0` spends them all.

    Warns
    -----
    KrigingWarning
        If a few runs carry most of the variance. The intervals may then be too narrow, and the
        warning names the runs and, where it applies, the transform that would help.
    """
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    names, members = _grouped(response.laws, groups or {})
    scheme = _PickFreeze(response.laws, members, second_order)
    found = variance_shares(response, scheme, points, tolerance, generator)
    return SobolIndices(names, response.name, *found)


class _PickFreeze:
    """With H the point that takes a group from A and the rest from B, f(A)·(f(H) - f(B)) has the
    group's own variance as its mean (Saltelli), and (f(H) - f(B))²/2 its total one (Jansen).
    """

    extras = 1

    def __init__(self, laws: Laws, members: Mask, second_order: bool):
        self._laws, self._members = laws, members
        self._left, self._right = np.triu_indices(len(members) if second_order else 0, 1)
        self._sets = np.vstack([members, members[self._left] | members[self._right]])
        self.places = 2 + len(self._sets)

    def forms(self, f: Surface, base: Array, *others: Array) -> Array:
        at_a, at_b, hybrids = self._values(f, self._sets, base, *others)
        first, second = self._orders(hybrids - at_b)
        at_a, at_b = centred(at_a), centred(at_b)
        return np.concatenate(
            [at_a * first, first**2 / 2, at_a * second, [(at_a**2 + at_b**2) / 2]]
        )

    def projections(self, f: Surface, base: Array, *others: Array) -> Array:
        sets = np.vstack([self._sets, ~self._members])
        at_a, at_b, hybrids = self._values(f, sets, base, *others)
        first, second = self._orders(hybrids[: len(self._sets)] - at_b)
        return np.concatenate([first, at_a - hybrids[len(self._sets) :], second, [centred(at_a)]])

    def _values(self, f: Surface, sets: Mask, *normals: Array) -> tuple[Array, Array, Array]:
        a, b = self._laws._points(np.array(normals))
        values = f(np.concatenate([[a, b], np.where(sets[:, None, None], a, b)])).swapaxes(0, 1)
        return values[0], values[1], values[2:]

    def _orders(self, changes: Array) -> tuple[Array, Array]:
        first, pairs = np.split(changes, [len(self._members)])
        return first, pairs - first[self._left] - first[self._right]


def _grouped(laws: Laws, groups: Mapping[str, Sequence[str]]) -> tuple[list[str], Mask]:
    """The groups' names, and a row for each that marks its inputs."""
    if not isinstance(groups, Mapping):
        raise TypeError(
            f'groups must be a dict, such as {{"river": ["Zv", "Zm"]}}; got {groups!r}.'
        )
    owner: dict[str, str] = {}
    for group, names in groups.items():
        if isinstance(names, str) or not len(names):
            raise ValueError(f"Group {group!r} must be a list of inputs; got {names!r}.")
        for name in names:
            check_option("input in groups", name, laws)
            if owner.setdefault(name, group) != group:
                raise ValueError(f"{name!r} is in two groups, {owner[name]!r} and {group!r}.")
    if clash := [name for name in groups if name in laws and name not in owner]:
        raise ValueError(f"Group {clash[0]!r} has the name of an input outside it. Rename it.")
    owners = [owner.get(name, name) for name in laws]
    members = np.array([[own == group for own in owners] for group in dict.fromkeys(owners)])
    if tied := laws._tied(allowed=members.T @ members):
        raise ValueError(
            f"Sobol indices need independent inputs, and {listing(tied)} are correlated. Use "
            "shapley(), which allows for dependence, or keep them together with groups=."
        )
    return list(dict.fromkeys(owners)), members
