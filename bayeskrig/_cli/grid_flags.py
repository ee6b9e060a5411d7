"""The grid that `predict` builds from its options."""

import math
import shlex
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from bayeskrig._base.limits import CELLS
from bayeskrig._base.messages import listing
from bayeskrig._cli import files
from bayeskrig._cli.options import GridOptions, Texts
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io import dates
from bayeskrig._io.frames import Time, days, is_text
from bayeskrig._io.tables import match_names
from bayeskrig._numerics.lattice import Ticks, east_first, full_grid


def build(fit: Fit, options: GridOptions, size_column: str | None = None) -> pd.DataFrame:
    """With `size_column`, the grid also gets the exposure or the trials that --at holds."""
    X = emulator_of(fit).extent.wrapped(fit.X)
    times, spans = emulator_of(fit).data.times, _named("grid", options.grid, list(X.columns))
    axes = {
        name: _time_axis(name, text, times[name]) if name in times else _axis(name, text)
        for name, text in spans.items()
    }
    held = _held(fit, options, size_column)
    if both := axes.keys() & held.keys():
        raise ValueError(f"{listing(sorted(both))} is in both --grid and --at.")
    if words := [name for name in axes if is_text(X[name])]:
        raise ValueError(f"{listing(words)} holds text: hold it with --at {words[0]}=LABEL.")
    if (size := options.cell) is not None:
        if not 0 < size < math.inf:
            raise ValueError(f"--cell must be a positive size; got {size:g}.")
        # A cell's size is a length, and says nothing of time.
        open_inputs = [name for name in fit.inputs if name not in {*axes, *held, *times}]
        axes |= {name: _cover(name, X[name], size) for name in open_inputs}
    if absent := [name for name in X.columns if name not in axes and name not in held]:
        name = shlex.quote(absent[0])
        axis = "" if is_text(X[absent[0]]) else f"--grid {name}=LOW:HIGH:STEP or "
        raise ValueError(
            f"The grid needs values of {listing(absent)}. Give {axis}--at {name}=VALUE, or else a "
            "table of POINTS."
        )
    _check_count(math.prod(axis.count for axis in axes.values()))
    order = [name for name in dict.fromkeys([*east_first(fit.inputs), *axes]) if name in axes]
    grid = full_grid({name: axes[name].centres for name in order}) if axes else pd.DataFrame([{}])
    for name in times.keys() & axes.keys():
        grid[name] = times[name].on_grid(grid[name])
    return files.checked_points(fit, grid.join(pd.DataFrame(held, index=grid.index)), size_column)


def holds(fit: Fit, options: GridOptions, size_column: str) -> bool:
    """Whether --at gives the exposure or the trials."""
    return size_column in _named("at", options.at, [*fit.X.columns, size_column])


def _held(fit: Fit, options: GridOptions, size_column: str | None) -> dict[str, str]:
    columns = list(fit.X.columns)
    if not isinstance(size := emulator_of(fit).data.size, str) or size in columns:
        return _named("at", options.at, columns)
    held = _named("at", options.at, [*columns, size])
    if size in held and size_column is None:
        raise ValueError(
            f"{size!r} matters only to a new count, which is --target observation without "
            "--block or --derivative. Leave it out of --at."
        )
    return held


def _named(flag: str, given: Texts, columns: Sequence[str]) -> dict[str, str]:
    found = {}
    for text in given or ():
        name, equals, value = text.rpartition("=")
        if not equals:
            raise ValueError(f"--{flag} starts with a column's name and '='; got {text!r}.")
        if (column := match_names([name], dict.fromkeys(columns))[0]) in found:
            raise ValueError(f"--{flag} names {column!r} twice.")
        found[column] = value.strip()
    return found


def _axis(name: str, text: str) -> Ticks:
    try:
        low, high, step = map(float, text.split(":"))
    except ValueError:
        low = high = step = math.nan
    if not (-math.inf < low <= high < math.inf and 0 < step < math.inf):
        raise ValueError(
            f"--grid takes LOW:HIGH:STEP in rising order, such as {name}=0:100:5; got {text!r}."
        )
    return _ticks(name, low, high, step)


def _time_axis(name: str, text: str, time: Time) -> Ticks:
    span, _, stride = text.rpartition(":")
    # A time of day has colons too, so the ends part where both sides can be read.
    parts = span.split(":")
    pairs = [(":".join(parts[:k]), ":".join(parts[k:])) for k in range(1, len(parts))]
    pairs = [pair for pair in pairs if time.is_duration or all(map(dates.is_date, pair))]
    step = _days_in(stride)
    if len(pairs) == 1 and 0 < step < math.inf:
        low, high = days(time.read(pd.Series(pairs[0]), f"--grid {name}"))
        if low <= high:
            return _ticks(name, low, high, step)
    example = "0h:48h:6h" if time.is_duration else "2022-03-01:2022-06-01:7"
    raise ValueError(
        f"--grid takes LOW:HIGH:STEP in rising order, such as {name}={example}, with the step in "
        f"days or as in 6h; got {text!r}."
    )


def _days_in(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return pd.Timedelta(text) / pd.Timedelta(days=1)
    return math.nan


def _ticks(name: str, low: float, high: float, step: float) -> Ticks:
    _check_count(steps := (high - low) / step)
    return Ticks(name, low, step, math.floor(steps + 1e-6) + 1)


def _cover(name: str, values: pd.Series, size: float) -> Ticks:
    """Cells whose edges are multiples of their size, as GIS rasters have."""
    low, high = float(values.min()) / size, float(values.max()) / size
    _check_count(high - low)
    first = math.floor(low)
    return Ticks(name, (first + 0.5) * size, size, max(math.ceil(high) - first, 1))


def _check_count(cells: float) -> None:
    if not cells <= CELLS.most:
        raise ValueError(
            f"The grid would have over {CELLS.most:,} cells, the limit. {CELLS.remedy}"
        )
