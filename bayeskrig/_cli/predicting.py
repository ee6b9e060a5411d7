"""`bayeskrig predict`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bayeskrig._base.cluster import Workers
from bayeskrig._base.messages import listing, plural, warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._cli import files, grid_flags, map_files, placing, terminal
from bayeskrig._cli.canvas import Canvas
from bayeskrig._cli.options import GridOptions, ReadOptions
from bayeskrig._cli.request import Answers, Request
from bayeskrig._cli.sweep import MapSweep
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis.zones import Zones
from bayeskrig._grids.cells import CELLS, GridCells
from bayeskrig._grids.plane import MapPlane
from bayeskrig._io import frames, systems
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import Table, write_csv
from bayeskrig._kriging.loading import holds_fit
from bayeskrig._observations.transforms import IDENTITY

_LAYERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}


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
        endings = [".csv", *map_files.FORMATS, *_LAYERS]
        files.check_output(output, endings, model, source, *map(Path, filter(None, others)))
    fits = files.fits_in(model, response)
    fit = next(iter(fits.values()))
    destination = _Destination(output, placing.system_for(fit, crs))
    _check_request(request, fits, destination, has_crs=bool(crs), has_points=bool(source))

    table = None
    if source:
        table = files.open_with(source, reading)
        table = files.with_rasters(fit, table, gridding.raster)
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


@dataclass(frozen=True)
class _Destination:
    """Where the results go, and the system of the fit's coordinates."""

    output: Path | None
    wkt: str

    @property
    def suffix(self) -> str:
        return self.output.suffix.lower() if self.output else ".csv"

    @property
    def is_map(self) -> bool:
        return self.suffix in map_files.FORMATS

    def write_map(self, canvas: Canvas, tiles: Iterator[map_files.Tile], answers: Answers) -> None:
        """The `tiles` are worked out only once the format has accepted the canvas."""
        assert self.output
        writer = map_files.FORMATS[self.suffix](canvas)
        with replacing(self.output) as partial:
            writer.write(tiles, answers.request.describe(answers.fits), partial)

    def write_points(self, table: pd.DataFrame, fit: Fit, points: pd.DataFrame) -> None:
        if self.suffix in _LAYERS:
            geopandas = systems.gis_library("geopandas", f"Writing {self.suffix}")
            east, north = MapPlane.needed_for(emulator_of(fit), f"Writing {self.suffix}").axes
            shapes = geopandas.points_from_xy(points[east], points[north], crs=self.wkt or None)
            table = geopandas.GeoDataFrame(table, geometry=shapes)
        self.write_table(table)

    def write_table(self, table: pd.DataFrame) -> None:
        if self.suffix not in _LAYERS:
            table = (
                pd.DataFrame(table).select_dtypes(exclude="geometry")
                if hasattr(table, "crs")
                else table
            )
        if self.output is None:
            files.print_csv(table)
            return
        with replacing(self.output) as partial:
            if self.suffix in _LAYERS:
                files.write_layer(table, partial, _LAYERS[self.suffix], self.output.stem)
            else:
                write_csv(table, partial)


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
    destination: _Destination,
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
    answers: Answers, points: pd.DataFrame, table: Table | None, destination: _Destination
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
            shown = table.typed() if destination.suffix in _LAYERS else table.echo()
        results = frames.beside(shown.loc[points.index], _in_parts(answers, points))
        destination.write_points(results, fit, points)
    return f"at {plural(len(points), 'point')}"


def _on_map(answers: Answers, cells: GridCells, destination: _Destination) -> str:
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
    destination: _Destination,
) -> str:
    assert answers.request.zones
    fit, zones = next(iter(answers.fits.values())), Zones.of(answers.request.zones, "--zones")
    X: object = None
    if table:
        X = files.points_for(fit, table, reading)
    elif gridding != GridOptions():
        X = grid_flags.cells(fit, gridding, None, over=zones)
    results, warnings = answers.at(None, X=X, polygons=zones)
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
