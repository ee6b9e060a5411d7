"""`bayeskrig predict`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayeskrig._base.cluster import Workers
from bayeskrig._base.messages import listing, plural, warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._cli import curves, files, grid_flags, map_files, placing, terminal
from bayeskrig._cli.canvas import Canvas
from bayeskrig._cli.destination import LAYERS, Destination
from bayeskrig._cli.options import GridOptions, ReadOptions
from bayeskrig._cli.request import Answers, Request
from bayeskrig._cli.sweep import MapSweep
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.cells import CELLS, GridCells
from bayeskrig._io import frames
from bayeskrig._io.tables import Table
from bayeskrig._kriging.loading import holds_fit
from bayeskrig._observations.transforms import IDENTITY


def run(
    model: Path,
    response: str | None,
    source: Path | None,
    output: Path | None,
    crs: str | None,
    request: Request,
    gridding: GridOptions,
    reading: ReadOptions,
) -> None:
    _check_sources(source, request, gridding, reading)
    if output:
        others = [request.zones, gridding.mask, *placing.files_of(gridding.raster)]
        endings = [".csv", *map_files.FORMATS, *LAYERS]
        files.check_output(output, endings, model, source, *map(Path, filter(None, others)))
    chosen = files.chosen_in(model, response)
    fit = next(iter(chosen.values())) if isinstance(chosen, Outputs) else chosen
    destination = Destination(output, placing.system_for(fit, crs))
    is_whole = source and isinstance(chosen, Curves) and curves.is_whole(request, destination)
    fits = files.by_name(fit if is_whole else chosen)
    _check_request(request, fits, destination, has_crs=bool(crs), has_points=bool(source))

    table = None
    if source:
        table = files.open_with(source, reading)
        table = files.with_rasters(fit, table, gridding.raster)
    if is_whole and table and isinstance(chosen, Curves):
        points = files.points_for(fit, table, reading)
        done = curves.predict_whole(chosen, points, table, request, destination)
        terminal.tell(f"{done} Wrote {output}." if output else done)
        return
    answers = Answers(fits, request)
    warn(*(text for one in fits.values() for text in one.warnings))
    if request.zones:
        places = _over_zones(answers, table, gridding, reading, destination)
    else:
        size = request.size_column(fit)
        grid_flags.check_has_size(fit, table, gridding, size)
        if table:
            points = files.points_for(fit, table, reading, size)
            places = _at_points(answers, points, table, destination)
        elif grid_flags.is_map(fit, gridding, is_for_gis=destination.is_map):
            places = _on_map(answers, grid_flags.cells(fit, gridding, size), destination)
        else:
            places = _at_points(answers, grid_flags.table(fit, gridding, size), None, destination)
    facts = request.describe(fits)
    how = facts["target"] + (f", {facts['interval']} interval" if "interval" in facts else "")
    done = f"Predicted {facts['response']} {places} ({how})."
    terminal.tell(f"{done} Wrote {output}." if output else done)


def _check_sources(
    source: Path | None, request: Request, gridding: GridOptions, reading: ReadOptions
) -> None:
    has_grid = replace(gridding, raster=None) != GridOptions()
    if has_grid if source else not (has_grid or gridding.raster or request.zones):
        raise ValueError(
            "Give either a table of POINTS, or a grid with --raster, --cell, --grid, --at and "
            "--mask."
        )
    if source is None and reading != ReadOptions():
        raise ValueError("The options for reading a table need POINTS, and there is only a grid.")
    if request.zones and gridding.mask:
        raise ValueError("--zones are their own mask, so leave out --mask.")


def _check_request(
    request: Request,
    fits: dict[str, Fit],
    destination: Destination,
    *,
    has_crs: bool,
    has_points: bool,
) -> None:
    output, suffix = destination.output, destination.suffix
    if output and suffix == ".nc" and holds_fit(output):
        raise ValueError(f"--output would overwrite the saved model {str(output)!r}.")
    if has_crs and suffix == ".csv":
        raise ValueError("--crs needs --output with a .tif, .nc or .gpkg file; CSV cannot hold it.")
    if request.by and not (has_points and suffix == ".csv"):
        raise ValueError("--by needs a table of POINTS that has the column, and writes CSV.")
    if request.zones and destination.is_map:
        raise ValueError("--zones gives a row for each zone. Write .csv, .gpkg or .geojson.")
    if request.paths and len(fits) > 1:
        raise ValueError(f"--paths is for one of the outputs {listing(fits)}: give --response.")
    if request.transformed and any(emulator_of(one).transform == IDENTITY for one in fits.values()):
        raise ValueError(
            "--transformed needs a model that was fitted with --transform. In an average, every "
            "member must have the same one."
        )


def _at_points(
    answers: Answers, points: pd.DataFrame, table: Table | None, destination: Destination
) -> str:
    fit, by = next(iter(answers.fits.values())), answers.request.by
    if destination.is_map:
        canvas = Canvas.of_points(fit, points, destination.wkt)
        destination.write_map(canvas, _as_one_tile(answers, points, canvas), answers)
    elif table and by:
        labels = table.select([by], text=[by]).iloc[:, 0].loc[points.index]
        results, warnings = answers.at(points, by=labels)
        warn(*warnings)
        destination.write_table(frames.beside(results.index.to_frame(name=by), results))
    else:
        shown = points
        if table:
            shown = table.typed() if destination.suffix in LAYERS else table.echo()
        results = frames.beside(shown.loc[points.index], _in_parts(answers, points))
        destination.write_points(results, fit, points)
    return f"at {plural(len(points), 'point')}"


def _on_map(answers: Answers, cells: GridCells, destination: Destination) -> str:
    sweep = MapSweep(answers, cells)
    if destination.is_map:
        destination.write_map(Canvas.of_cells(cells, destination.wkt), sweep.tiles(), answers)
    else:
        points, results = sweep.rows()
        fit = next(iter(answers.fits.values()))
        destination.write_points(frames.beside(points, results), fit, points)
    return f"at {plural(sweep.predicted, 'point')}"


def _over_zones(
    answers: Answers,
    table: Table | None,
    gridding: GridOptions,
    reading: ReadOptions,
    destination: Destination,
) -> str:
    assert answers.request.zones
    fit, zones = next(iter(answers.fits.values())), Zones.of(answers.request.zones, "--zones")
    X: object = None
    if table:
        X = files.points_for(fit, table, reading)
    elif gridding == GridOptions(at=gridding.at):
        X = grid_flags.held_values(fit, gridding, None) or None
    else:
        X = grid_flags.cells(fit, gridding, None, over=zones)
    results, warnings = answers.at(None, X=X, polygons=zones)
    results = results.reindex(zones.table.index)
    warn(*warnings)
    destination.write_table(frames.beside(zones.table, results))
    return f"over {plural(len(results), 'zone')}"


def _as_one_tile(
    answers: Answers, points: pd.DataFrame, canvas: Canvas
) -> Iterator[map_files.Tile]:
    results = _in_parts(answers, points).assign(extrapolated=answers.extrapolated(points))
    window = {dim: slice(0, size) for dim, size in canvas.sizes.items()}
    yield window, {str(k): canvas.spread(own.to_numpy(float)) for k, own in results.items()}


def _in_parts(answers: Answers, points: pd.DataFrame) -> pd.DataFrame:
    """A part at a time, since the mixture at a point is many times the size of its summary."""
    if not answers.request.is_average:
        for fit in answers.fits.values():
            warn(*emulator_of(fit).extent.extrapolation(points)[1])
    tables, parts = [points.iloc[k : k + CELLS] for k in range(0, len(points), CELLS)], []
    with progress_bar(None) as bar:
        bar.start("Predicting", len(tables))
        for part, warnings in Workers.current().each(Answers.at, answers, tables):
            warn(*warnings)
            parts.append(part)
            bar.advance()
    return pd.concat(parts)
