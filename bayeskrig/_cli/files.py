"""The tables that commands read, and the places where they write."""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from bayeskrig._base.messages import check_option, listing
from bayeskrig._cli import placing, terminal
from bayeskrig._cli.options import ReadOptions, Texts
from bayeskrig._emulator.curves.named_quantities import NAMES
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._grids.plane import MapPlane
from bayeskrig._io import layers
from bayeskrig._io.frames import geometry, is_text
from bayeskrig._io.tables import Table, match_names, open_table, write_csv
from bayeskrig._kriging.loading import load

_QUANTITIES = [name for name in NAMES if name != "first passage"]
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def open_with(path: Path, reading: ReadOptions) -> Table:
    table = open_table(
        path,
        missing=reading.missing or (),
        encoding=reading.encoding,
        delimiter=reading.delimiter,
        decimal=reading.decimal,
        header_row=reading.header_row,
        sheet=reading.sheet,
        day_first=reading.day_first,
    )
    return placing.with_coordinates(table)


def with_rasters(fit: Fit, table: Table, given: Texts) -> Table:
    """Points to predict at, with the values of each --raster there."""
    if not (rasters := placing.named_rasters(given, columns_of(fit))):
        return table
    plane = MapPlane.needed_for(emulator_of(fit), "--raster")
    wkt = "" if table.geometry is not None else plane.wkt
    return placing.placed(table, wkt, rasters, list(plane.axes))


def columns_of(fit: Fit) -> list[str]:
    """With any column of exposures or trials."""
    size = emulator_of(fit).data.size
    return list(dict.fromkeys([*fit.X.columns, *([size] if isinstance(size, str) else [])]))


def select(
    table: Table, columns: Sequence[str], text: Iterable[str], reading: ReadOptions
) -> pd.DataFrame:
    labels = [*table.match(split(reading.text, table)), *text]
    # One column may be named twice, in two spellings.
    labels = [table.match([name])[0] for name in labels if has(table, name)]
    return table.select(columns, text=labels, drop_missing=reading.drop_missing)


def with_truths_as_numbers(frame: pd.DataFrame, responses: Iterable[str]) -> pd.DataFrame:
    """A file's TRUE and FALSE, or yes and no, are text. In a response they are 1 and 0."""
    frame = frame.copy()
    for name in responses:
        if is_text(frame[name]):
            words = (
                frame[name].astype(object).map(lambda cell: str(cell).lower(), na_action="ignore")
            )
            if words.dropna().isin(_TRUTHS).all():
                frame[name] = words.map(_TRUTHS).astype(float)
    return frame


def chosen_in(model: Path, response: str | None) -> Fit | Outputs:
    """What was saved, or the one output that was asked for. That may be read off a curve."""
    loaded = load(model)
    if not response:
        return loaded
    if isinstance(loaded, Curves):
        return _read_off(loaded, response)
    fits = by_name(loaded)
    return fits[match_names([response], list(fits))[0]]


def by_name(fit: Fit | Outputs) -> dict[str, Fit]:
    return dict(fit) if isinstance(fit, Outputs) else {str(fit.y.name): fit}


def only_fit(chosen: Fit | Outputs) -> Fit:
    if not isinstance(chosen, Outputs):
        return chosen
    if len(chosen) > 1:
        raise ValueError(
            f"The model has the outputs {listing(chosen)}. Choose one with --response."
        )
    return next(iter(chosen.values()))


def fit_in(model: Path, response: str | None) -> Fit:
    return only_fit(chosen_in(model, response))


def _read_off(fits: Curves, response: str) -> Fit:
    """A column's own name comes first."""
    if response in fits:
        return fits[response]
    words = " ".join(response.lower().split())
    if passage := re.fullmatch(r"first passage (above|below) ([-+]?\.?\d[\d.e+-]*)", words):
        limit = float(passage[2])
        above, below = (limit, None) if passage[1] == "above" else (None, limit)
        return fits.quantity("first passage", above=above, below=below)
    if words in _QUANTITIES:
        return fits.quantity(words)  # type: ignore[arg-type]
    try:
        return fits[match_names([response], list(fits))[0]]
    except ValueError:
        raise ValueError(
            f"--response must be a column of the curves, such as {next(iter(fits.anchors))!r}, or "
            f"one of {listing([*_QUANTITIES, 'first passage above 3'])}; got {response!r}."
        ) from None


def points_for(
    fit: Fit, table: Table, reading: ReadOptions, size: str | None = None
) -> pd.DataFrame:
    """The fit's columns of a table, checked. `size` adds its column of exposures or trials."""
    text = [str(name) for name, column in fit.X.items() if is_text(column)]
    columns = [*fit.X.columns, size] if size else list(fit.X.columns)
    own, wanted = geometry.georeference_in(table.attrs), emulator_of(fit).data.georeference
    if own and wanted:
        columns = [*own.axes, *(name for name in columns if name not in wanted.axes)]
    return checked_points(fit, select(table, columns, text, reading), size)


def checked_points(fit: Fit, given: pd.DataFrame, size: str | None) -> pd.DataFrame:
    data = emulator_of(fit).data
    points = data.points(given)
    return points.assign(**{size: data.sizes_in(given)}) if size else points


def has(table: Table, name: str) -> bool:
    try:
        return bool(table.match([name]))
    except ValueError:
        return False


def split(given: Texts, table: Table) -> list[str]:
    """The items of a repeatable, comma-separated option. A column's name may hold a comma."""
    items: list[str] = []
    for text in given or ():
        parts = [text] if has(table, text) else text.split(",")
        for part in parts:
            is_inside_backticks = bool(items) and items[-1].count("`") % 2
            items.append(f"{items.pop()},{part}" if is_inside_backticks else part)
    return [item.strip() for item in items if item.strip()]


def print_csv(table: pd.DataFrame) -> None:
    if sys.stdout.isatty():
        table = table.rename(columns=terminal.safe).map(
            lambda cell: terminal.safe(cell) if isinstance(cell, str) else cell
        )
    write_csv(table, sys.stdout)


def check_output(output: Path, endings: Sequence[str], *sources: Path | None) -> None:
    """Refuse, before any long work, a place that cannot or should not be written."""
    target = output.expanduser()
    if not target.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {str(output)!r}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {str(output)!r}: it exists, and is not a plain file.")
    for source in (layers.split_layer(path)[0] for path in sources if path):
        if target.exists() and source.exists() and target.samefile(source):
            raise ValueError(f"--output would overwrite {str(source)!r}, which this command reads.")
    check_option("ending of --output", output.suffix.lower(), endings)
