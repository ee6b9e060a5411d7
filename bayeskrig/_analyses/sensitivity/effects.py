"""Main-effect curves and interaction surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.integrals.response import Response, Simulator, Surface
from bayeskrig._analyses.sensitivity.sweeps import Sweep, average
from bayeskrig._base.arrays import Array, Mask, Seed, seed_from
from bayeskrig._base.messages import check_option, warn
from bayeskrig._emulator.fit import Fit
from bayeskrig._io.frames import spell
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


@dataclass(frozen=True, eq=False, repr=False)
class MainEffects(Result):
    """How the mean of the output moves when one input is known: E[y | input] - E[y].

    `effects["flow"]` is that input's curve on each path: (draw, flow).
    """

    _curves: dict[str, tuple[Sweep, Estimate]]
    _response: str
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> xr.DataArray:
        grid, curve = self._curve(name)
        return xr.DataArray(curve.draws.copy(), {name: grid.labels}, ("draw", name), name="effect")

    def curve(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """One input's curve, with its pointwise band and both of its errors."""
        grid, curve = self._curve(name)
        return curve.table(pd.Index(grid.labels, name=name), level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """For each input, the rise from its curve's lowest point to its highest."""
        rows = []
        for name, (grid, curve) in self._curves.items():
            low, high = curve.mean.argmin(), curve.mean.argmax()
            rise = curve[[low, high]].linear(np.diff).table([name], level)
            rows.append(rise.assign(lowest_at=grid.labels[low], highest_at=grid.labels[high]))
        return pd.concat(rows).rename_axis("input")

    def plot(self, ax: "Axes | None" = None, *, input: str | None = None) -> "Axes":
        """The strongest curves against their inputs' quantiles, or one `input` in its own units."""
        ax, colours = drawing.axes(ax), cycle(drawing.COLOURS)
        strongest = self.summary()["mean"].nlargest(len(drawing.COLOURS)).index
        for name in strongest if input is None else [input]:
            (grid, curve), colour = self._curve(name), next(colours)
            x = grid.levels if input is None else grid.values
            style = "o" if grid.is_text or len(grid) == 1 else "-"
            if style == "o":
                ax.vlines(x, *curve.interval(), color=colour)
            else:
                ax.fill_between(x, *curve.interval(), color=colour, alpha=0.2, linewidth=0)
            ax.plot(x, curve.mean, style, color=colour, label=drawing.plain(name, 24))
        ax.axhline(0, color=drawing.GREY, linewidth=0.6, zorder=0)
        ax.set_ylabel("change in the mean, with 95% bands")
        if input is None:
            title = self._title
            if len(strongest) < len(self._curves):
                title += f" (the strongest {len(strongest)})"
            ax.set(xlabel="quantile of the input", title=drawing.plain(title, 60))
            ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        else:
            _label(ax.xaxis, grid)
        return ax

    def _curve(self, name: str) -> tuple[Sweep, Estimate]:
        check_option("input", name, self._curves)
        return self._curves[name]

    @property
    def _title(self) -> str:
        return f"Main effects on {self._response}"

    def _findings(self) -> str:
        name, top = max(self.summary().iterrows(), key=lambda row: row[1]["mean"])
        start, end = (_shown(at) for at in top[["lowest_at", "highest_at"]])
        return (
            f"{name!r} moves the mean of {self._response} most: by {number(top['mean'])} "
            f"({number(top['lower'])} to {number(top['upper'])}) as it goes from {start} to {end}. "
            "The table gives that rise for each input, averaged over the others."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Interaction(Result):
    """What two inputs do to the mean of the output beyond the sum of their main effects."""

    _grids: tuple[Sweep, Sweep]
    _estimate: Estimate
    _response: str
    warnings: tuple[str, ...]

    @property
    def effect(self) -> xr.DataArray:
        """The surface on each path: (draw, first input, second input)."""
        coords = {grid.name: grid.labels for grid in self._grids}
        draws = self._estimate.draws.reshape(-1, *map(len, self._grids)).copy()
        return xr.DataArray(draws, coords, ("draw", *coords), name="effect")

    def surface(self, level: float = 0.95) -> pd.DataFrame:
        """A row per node of the grid, with its pointwise band and both of its errors."""
        labels, names = [grid.labels for grid in self._grids], [grid.name for grid in self._grids]
        return self._estimate.table(pd.MultiIndex.from_product(labels, names=names), level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The rows of `surface` where it is lowest and highest."""
        return self.surface(level).iloc[
            [self._estimate.mean.argmin(), self._estimate.mean.argmax()]
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The mean surface, with a dot wherever the 95% band includes 0."""
        ax, (first, second) = drawing.axes(ax), self._grids
        mean = self._estimate.mean.reshape(len(first), len(second))
        # The band sets the scale, so that noise does not pass for a strong effect.
        reach = np.abs(self._estimate.interval()).max()
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        mesh = ax.pcolormesh(first.values, second.values, mean.T, shading="nearest", **style)
        nodes = np.array(list(product(first.values, second.values)))[~self._is_clear()]
        ax.plot(*nodes.T, ".", color=drawing.GREY, markersize=3)
        ax.figure.colorbar(mesh, ax=ax, label="change in the mean (dots: 95% band includes 0)")
        _label(ax.xaxis, first)
        _label(ax.yaxis, second)
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    def _is_clear(self) -> Mask:
        lower, upper = self._estimate.interval()
        return (lower > 0) | (upper < 0)

    @property
    def _title(self) -> str:
        return f"Interaction of {self._grids[0].name} and {self._grids[1].name}"

    def _findings(self) -> str:
        mean, clear = self._estimate.mean, self._is_clear()
        return (
            f"Beyond their main effects, the two move the mean of {self._response} by "
            f"{number(mean.min())} to {number(mean.max())}. The 95% band excludes 0 at "
            f"{clear.sum()} of {clear.size} points of the grid."
        )


def main_effects(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    inputs: Sequence[str] | None = None,
    *,
    grid: int = 17,
    paths: int = 100,
    points: int | None = None,
    rng: Seed = None,
) -> MainEffects:
    """The curve of each of `inputs`, by default all, at `grid` values across 99% of its law.

    The other arguments are those of `sobol`.
    """
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    names = [inputs] if isinstance(inputs, str) else response.laws if inputs is None else inputs
    if not (grids := [Sweep.of(response.laws, name, grid) for name in names]):
        raise ValueError("inputs must name at least one input.")

    def contrast(f: Surface, points: Array) -> Array:
        values = f(np.concatenate([points[None], *(one.spread(points) for one in grids)]))
        return values[:, 1:] - values[:, :1]

    ends = np.cumsum([len(one) for one in grids])
    estimate = average(response, contrast, 1 + int(ends[-1]), points, generator)
    curves = {
        one.name: (one, estimate[end - len(one) : end])
        for one, end in zip(grids, ends, strict=True)
    }
    warn(*(warnings := response.warnings(generator)))
    return MainEffects(curves, response.name, tuple(warnings))


def interaction(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    inputs: Sequence[str],
    *,
    grid: int = 13,
    paths: int = 100,
    points: int | None = None,
    rng: Seed = None,
) -> Interaction:
    """The surface of a pair of `inputs`, at `grid` values of each. See `main_effects`."""
    if isinstance(inputs, str) or len(inputs) != 2 or len(set(inputs)) != 2:
        raise ValueError(f'inputs must be two different names, such as ["a", "b"]; got {inputs!r}.')
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    first, second = (Sweep.of(response.laws, name, grid) for name in inputs)

    def contrast(f: Surface, points: Array) -> Array:
        columns = np.concatenate([points[None], second.spread(points)])
        values = f(np.concatenate([columns[None], first.spread(columns)]))
        values = values[:, 1:] - values[:, :1]
        return (values[:, :, 1:] - values[:, :, :1]).reshape(len(values), -1, *points.shape[:-1])

    estimate = average(response, contrast, (1 + len(first)) * (1 + len(second)), points, generator)
    warn(*(warnings := response.warnings(generator)))
    return Interaction((first, second), estimate, response.name, tuple(warnings))


def _shown(value: str | float | pd.Timestamp | pd.Timedelta) -> str:
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return spell(value.floor("s"))
    return repr(value) if isinstance(value, str) else number(value)


def _label(axis: "Axis", grid: Sweep) -> None:
    axis.set_label_text(drawing.plain(grid.name))
    drawing.time_ticks(axis, grid.time)
    if grid.is_text:
        axis.set_ticks(grid.values, [drawing.plain(label, 16) for label in grid.labels])
