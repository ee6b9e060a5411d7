"""Shapley effects, which share out the variance even among dependent inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.response import Response, Simulator, Surface
from bayeskrig._analyses.sensitivity.shares import (
    SharesResult,
    draw_bars,
    explain_errors,
    variance_shares,
)
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShapleyEffects(SharesResult):
    """Shares of the output's variance that add up to 1, with a draw for each path."""

    @property
    def effects(self) -> xr.DataArray:
        """Each input's share: (draw, input)."""
        return self._by_input(self._estimate, "effects")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row per input, with the columns of `SobolIndices.summary`."""
        return self._estimate.table(pd.Index(self._names, name="input"), level)

    def outranks(self) -> pd.DataFrame:
        """The probability that the row's input has a larger effect than the column's."""
        return self._ranking(self._estimate)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The effects, the largest first."""
        ax = drawing.axes(ax)
        draw_bars(ax, self._names, {"Shapley": self._estimate}, np.argsort(-self._estimate.mean))
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    @property
    def _title(self) -> str:
        return f"Shapley effects on {self._response}"

    def _findings(self) -> str:
        name, top = max(self.summary().iterrows(), key=lambda row: row[1]["mean"])
        return (
            f"{name!r} has the largest effect, {top['mean']:.2f} ({top['lower']:.2f} to "
            f"{top['upper']:.2f}). The effects add up to 1: what inputs explain together, by "
            f"interaction or by dependence, is split among them. {explain_errors(self._estimate)}"
        )


def shapley(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    *,
    paths: int = 200,
    points: int | None = None,
    tolerance: float = 0.005,
    rng: Seed = None,
) -> ShapleyEffects:
    """The variance that learning an input removes, averaged over every order of learning them.

    The inputs may be dependent; see `Laws`. The arguments are those of `sobol`.
    """
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    found = variance_shares(response, _Orderings(response.laws), points, tolerance, generator)
    return ShapleyEffects(list(response.laws), response.name, *found)


class _Orderings:
    """A walk from B to A that takes on A's inputs one by one, in an order of each point's own.

    At every step the other inputs follow their law given those taken. So one walk of d steps
    serves all d effects, and there is no sum over the 2^d subsets.
    """

    extras = 2

    def __init__(self, laws: Laws):
        self._laws, self.places = laws, len(laws) + 1

    def forms(self, f: Surface, base: Array, *others: Array) -> Array:
        at_a, before, after = self._walk(f, base, *others)
        gains = ((at_a - before) ** 2 - (at_a - after) ** 2) / 2
        return np.concatenate([gains, [gains.sum(axis=0)]])

    def projections(self, f: Surface, base: Array, *others: Array) -> Array:
        _, before, after = self._walk(f, base, *others)
        changes = after - before
        # The steps add up to f(A) - f(B), which keeps the effects' sum at exactly 1.
        return np.concatenate([changes, [changes.sum(axis=0)]])

    def _walk(self, f: Surface, base: Array, *others: Array) -> tuple[Array, Array, Array]:
        """The values at A, and before and after each input's step: (input, draw, ...)."""
        laws, (partner, keys) = self._laws, others
        a, b = base @ laws._root.T, partner @ laws._root.T
        order = np.argsort(keys, axis=-1)
        turns = np.argsort(order, axis=-1)
        if laws._tied():
            roots = np.linalg.cholesky(laws._correlation[order[..., None], order[..., None, :]])
            gaps = np.linalg.solve(roots, np.take_along_axis(a - b, order, -1)[..., None])
            shifts = np.take_along_axis(np.cumsum(roots * gaps.mT, -1), turns[..., None], -2)
            stops = laws._at(np.concatenate([[b], b + np.moveaxis(shifts, -1, 0)]))
        else:
            taken = turns < np.arange(self.places)[:, None, None, None]
            stops = np.where(taken, laws._at(a), laws._at(b))
        values, steps = f(stops).swapaxes(0, 1), np.moveaxis(turns, -1, 0)[:, None]
        before, after = (np.take_along_axis(values, steps + k, 0) for k in (0, 1))
        return values[-1], before, after
