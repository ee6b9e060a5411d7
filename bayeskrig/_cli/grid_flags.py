"""The grid that `predict` builds from its options."""

import math
import shlex
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayeskrig._base.limits import CELLS
from bayeskrig._base.messages import listing
from bayeskrig._cli import files, placing
from bayeskrig._cli.options import GridOptions, Texts
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.cells import GridCells
from bayeskrig._grids.plane import MapPlane
from bayeskrig._grids.reading import read_grid
from bayeskrig._grids.sources import TEMPLATE, extent_of
from bayeskrig._io import dates
from bayeskrig._io.frames import Time, days, is_text, is_time
from bayeskrig._io.tables import Table, match_names
from bayeskrig._numerics.lattice import Ticks, covering, east_first, full_grid


def is_map(fit: Fit, options: GridOptions, *, is_for_gis: bool) -> bool:
    """Whether the grid is one to sweep by windows. Any other is a table, as POINTS are."""
    if options.raster or options.mask:
        return True
    if not is_for_gis or (plane := MapPlane.of(emulator_of(fit))) is None:
        return False
    axes = _axes(fit, options, extent=None)
    is_long = all(axis.count > 1 for axis in axes.values())
    return is_long and set(plane.axes) <= set(axes) <= set(fit.inputs)


def table(fit: Fit, options: GridOptions, size_column: str | None) -> pd.DataFrame:
    """With `size_column`, the grid also gets the exposure or the trials that --at holds."""
    axes, held = _axes(fit, options, extent=None), _held(fit, options, size_column)
    _check_complete(fit, [*axes, *held])
    _check_count(math.prod(axis.count for axis in axes.values()))
    grid = full_grid({name: axes[name].centres for name in axes}) if axes else pd.DataFrame([{}])
    for name, time in emulator_of(fit).data.times.items():
        if name in axes:
            grid[name] = time.on_grid(grid[name])
    return files.checked_points(fit, grid.join(pd.DataFrame(held, index=grid.index)), size_column)


def cells(
    fit: Fit, options: GridOptions, size_column: str | None, over: Zones | None = None
) -> GridCells:
    """--cell covers the mask, or the zones that it is `over`, or else the sites."""
    emulator = emulator_of(fit)
    plane, rasters = MapPlane.needed_for(emulator, "A map"), _rasters(fit, options)
    mask = Zones.of(options.mask, "--mask") if options.mask else None
    extent = None
    if (outline := mask or over) and options.cell is not None:
        plane = plane.beside(outline)
        extent = dict(zip(plane.axes, extent_of(plane, plane.placed(outline)), strict=True))
    axes, held = _axes(fit, options, extent), held_values(fit, options, size_column)
    if both := rasters.keys() & {*axes, *held}:
        raise ValueError(f"{listing(sorted(both))} has a --raster, so give it no --grid or --at.")
    _check_complete(fit, [*axes, *held, *rasters, *(plane.axes if rasters else ())])
    if not rasters:
        _check_count(math.prod(axis.count for axis in axes.values()))
    grid: dict[str, object] = {name: Path(file) for name, file in rasters.items()}
    for name, axis in reversed(axes.items()):
        time = emulator.data.times.get(name)
        grid[name] = time.on_grid(axis.centres) if time else axis.centres
    grid |= held
    return read_grid(emulator, grid, mask, is_observation=bool(size_column), is_map=True)


def held_values(fit: Fit, options: GridOptions, size_column: str | None) -> dict[str, object]:
    """Those of --at, read as a table's are, beside one site's own for the other columns."""
    held = _held(fit, options, size_column)
    size = size_column if size_column in held else None
    site = files.checked_points(fit, fit.X[:1].assign(**held), size)
    return {name: site[name].iloc[0] for name in held}


def check_has_size(fit: Fit, table: Table | None, options: GridOptions, size: str | None) -> None:
    """A new count needs the column `size`, its exposure or its trials."""
    if not size or (table and files.has(table, size)):
        return
    columns = [*fit.X.columns, size]
    if table is None and size in {*_named("at", options.at, columns), *_rasters(fit, options)}:
        return
    remedy = (
        f"Add that column to {table.source}" if table else f"Give --at {shlex.quote(size)}=VALUE"
    )
    raise ValueError(
        f"A new count depends on its {size!r}. {remedy}, or give --target field for the rate or "
        "the probability, which does not."
    )


def _rasters(fit: Fit, options: GridOptions) -> dict[str, str]:
    """A file with no name gives only the grid, and the cells that have data."""
    texts = options.raster or []
    named = placing.named_rasters([text for text in texts if "=" in text], files.columns_of(fit))
    if len(bare := [text for text in texts if "=" not in text]) > 1:
        raise ValueError("Only one --raster can give the grid. Write the others as NAME=FILE.")
    return dict.fromkeys([TEMPLATE], bare[0]) | named if bare else named


def _axes(
    fit: Fit, options: GridOptions, extent: dict[str, tuple[float, float]] | None
) -> dict[str, Ticks]:
    """East first. --cell covers the `extent` of a column, or else its data."""
    X, times = emulator_of(fit).extent.as_mapped(fit.X), emulator_of(fit).data.times
    axes = {
        name: _time_axis(name, text, times[name]) if name in times else _axis(name, text)
        for name, text in _named("grid", options.grid, list(X.columns)).items()
    }
    held = _named("at", options.at, files.columns_of(fit))
    if both := axes.keys() & held.keys():
        raise ValueError(f"{listing(sorted(both))} is in both --grid and --at.")
    if words := [name for name in axes if is_text(X[name])]:
        raise ValueError(f"{listing(words)} holds text: hold it with --at {words[0]}=LABEL.")
    if (size := options.cell) is not None:
        if not 0 < size < math.inf:
            raise ValueError(f"--cell must be a positive size; got {size:g}.")
        # A cell's size is a length, and says nothing of time. On a map it says nothing of height.
        placed = emulator_of(fit).data.georeference
        for name in placed.axes if placed else fit.inputs:
            if name not in {*axes, *held, *times, *_rasters(fit, options)}:
                low, high = (extent or {}).get(name) or (float(X[name].min()), float(X[name].max()))
                _check_count((high - low) / size)
                axes[name] = covering(name, low, high, size)
    return {name: axes[name] for name in [*east_first(fit.inputs), *axes] if name in axes}


def _check_complete(fit: Fit, given: Collection[str]) -> None:
    if absent := [name for name in fit.X.columns if name not in given]:
        name, flags = shlex.quote(absent[0]), f"--at {shlex.quote(absent[0])}=VALUE"
        if not is_text(fit.X[absent[0]]):
            flags = f"--grid {name}=LOW:HIGH:STEP or {flags}"
        plane = MapPlane.of(emulator_of(fit))
        if plane and absent[0] in plane.axes:
            flags = f"--cell SIZE, {flags}"
        elif plane and not is_time(fit.X[absent[0]]):
            flags = f"--raster {name}=FILE, {flags}"
        raise ValueError(
            f"The grid needs values of {listing(absent)}. Give {flags}, or else a table of POINTS."
        )


def _held(fit: Fit, options: GridOptions, size_column: str | None) -> dict[str, str]:
    held, size = _named("at", options.at, files.columns_of(fit)), emulator_of(fit).data.size
    if size in held and size not in fit.X.columns and size_column is None:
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


def _check_count(cells: float) -> None:
    if not cells <= CELLS.most:
        raise ValueError(
            f"The grid would have over {CELLS.most:,} cells, the limit. {CELLS.remedy}"
        )
