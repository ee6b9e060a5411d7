"""The commands and their arguments."""

import functools
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeskrig._cli import terminal
from bayeskrig._cli.options import (
    CriterionOptions,
    DesignOptions,
    GridOptions,
    InferenceOptions,
    MapOptions,
    ModelOptions,
    ReadOptions,
    RunOptions,
    grouped,
    option,
)
from bayeskrig._version import __version__

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_own = functools.partial(option, "Options")


def _file(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def _output(metavar: str, text: str) -> Any:
    return _own(metavar, text, "--output", "-o")


def _computing_on(scheduler: str | None) -> AbstractContextManager[object]:
    from bayeskrig._base.cluster import cluster

    return nullcontext() if scheduler is None else cluster(scheduler)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"bayeskrig {__version__}")
        raise typer.Exit


Model = Annotated[Path, _file("MODEL.nc", "What `bayeskrig fit` wrote.")]
Study = Annotated[Path, _file("STUDY.toml", "The inputs, and where they may lie.")]
Scheduler = Annotated[str | None, _own("ADDRESS", "Of a Dask cluster to compute on.")]
Output = Annotated[
    str | None,
    _own("NAME", "One of a model's several outputs, or a curve's peak, integral...", "--response"),
]


@app.callback()
def _program(
    version: Annotated[
        bool, _own(None, "Show the version.", "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Bayesian kriging: honest intervals from a few dozen runs or samples."""


@app.command()
def demo(
    output: Annotated[Path, _output("FOLDER", "By default bayeskrig-demo.")] = Path(
        "bayeskrig-demo"
    ),
) -> None:
    """Test the intervals on real rain, then map zinc and study a flood, with a report on each."""
    from bayeskrig._cli.demo import run

    run(output)


@app.command()
@grouped
def design(
    study: Study,
    *,
    response: Annotated[
        list[str] | None, _own("NAME", "Add an empty column for results, or several.", "--response")
    ] = None,
    tracking: RunOptions,
    placing: DesignOptions,
    reading: ReadOptions,
) -> None:
    """Choose the first runs, or more that fill the gaps, and write them as CSV."""
    from bayeskrig._cli.designing import run

    run(study, response, placing, tracking, reading)


@app.command()
@grouped
def fit(
    data: Annotated[
        Path, _file("DATA", "A table: CSV, GSLIB, a workbook, Parquet or a layer of points.")
    ],
    *,
    response: Annotated[
        list[str], _own("NAME", "The column to predict, or several: A,B or 't*'.", "--response")
    ],
    output: Annotated[Path, _output("MODEL.nc", "Where to save the fit.")],
    modelling: ModelOptions,
    mapping: MapOptions,
    inferring: InferenceOptions,
    reading: ReadOptions,
) -> None:
    """Fit a model to a table, save it, and print its parameters or its members' weights."""
    from bayeskrig._cli.fitting import run

    run(data, response, output, modelling, mapping, inferring, reading)


@app.command()
def check(
    model: Model,
    *,
    groups: Annotated[
        str | None, _own("WHAT", "Rows to leave out together: sites (default), blocks or a column.")
    ] = None,
    response: Output = None,
) -> None:
    """Look for what is wrong with a model, and say how to mend it."""
    from bayeskrig._cli.checking import run

    run(model, response, groups)


@app.command()
@grouped
def predict(
    model: Model,
    points: Annotated[Path | None, _file("POINTS", "A table with the model's columns.")] = None,
    *,
    output: Annotated[
        Path | None,
        _output("FILE", "A .csv, .nc, .tif, .gpkg or .geojson file. By default CSV on stdout."),
    ] = None,
    level: Annotated[float, _own("P", "Of the equal-tailed interval; by default 0.95.")] = 0.95,
    above: Annotated[
        list[float] | None, _own("Y", "Add the chance of exceeding Y. Repeatable.")
    ] = None,
    below: Annotated[
        list[float] | None, _own("Y", "Add the chance of staying under Y. Repeatable.")
    ] = None,
    target: Annotated[
        str, _own("WHAT", "observation (default, with noise), field (without) or reinterpolated.")
    ] = "observation",
    transformed: Annotated[
        bool, _own(None, "Give everything on the transformed scale.", "--transformed")
    ] = False,
    response: Output = None,
    derivative: Annotated[str | None, _own("INPUT", "Predict the slope along an input.")] = None,
    block: Annotated[
        float | None, _own("SIZE", "Predict the mean over a cell this wide around each point.")
    ] = None,
    by: Annotated[
        str | None, _own("COLUMN", "Predict the mean over the points of each label in a column.")
    ] = None,
    zones: Annotated[
        str | None, _own("FILE", "Predict the mean over each polygon of a layer.")
    ] = None,
    total: Annotated[
        bool, _own(None, "With --block or --zones, the integral; with --by, the sum.", "--total")
    ] = False,
    paths: Annotated[
        int | None, _own("N", "Simulate so many fields, in place of the summaries.", min=1)
    ] = None,
    crs: Annotated[
        str | None,
        _own("CODE", "For a model with none: EPSG:28992, WKT or a PROJ string.", "--crs"),
    ] = None,
    scheduler: Scheduler = None,
    gridding: GridOptions,
    reading: ReadOptions,
) -> None:
    """Write the points, then mean, sd, lower, median and upper."""
    from bayeskrig._cli.predicting import run
    from bayeskrig._cli.request import Request

    request = Request(
        level=level,
        above=above or [],
        below=below or [],
        target=target,
        transformed=transformed,
        derivative=derivative,
        block=block,
        by=by,
        total=total,
        zones=zones,
        paths=paths,
    )
    with _computing_on(scheduler):
        run(model, response, points, output, crs, request, gridding, reading)


@app.command()
@grouped
def suggest(
    model: Model,
    study: Study,
    *,
    tracking: RunOptions,
    aiming: CriterionOptions,
    reading: ReadOptions,
) -> None:
    """Choose the next runs from a fit, the most useful first, and write them as CSV."""
    from bayeskrig._cli.suggesting import run

    run(model, study, aiming, tracking, reading)


@app.command()
@grouped
def report(
    model: Model,
    *,
    output: Annotated[Path, _output("REPORT.html", "Where to write the report.")],
    study: Annotated[
        Path | None, _own("STUDY.toml", "Title, units, limits, input laws and analyses.")
    ] = None,
    points: Annotated[
        Path | None, _own("TABLE", "Where to predict, such as a map's cells.")
    ] = None,
    raster: Annotated[
        list[str] | None, _own("NAME=FILE", "A covariate's raster, for the maps. Repeatable.")
    ] = None,
    mask: Annotated[str | None, _own("FILE", "Polygons that the maps are cut to.")] = None,
    zones: Annotated[str | None, _own("FILE", "Polygons to give the mean over.")] = None,
    title: Annotated[str | None, _own("TEXT", "The report's title.")] = None,
    above: Annotated[float | None, _own("Y", "Map the chance of exceeding Y.")] = None,
    below: Annotated[float | None, _own("Y", "Map the chance of staying under Y.")] = None,
    response: Output = None,
    scheduler: Scheduler = None,
    reading: ReadOptions,
) -> None:
    """Write one HTML file with findings, diagnostics and a verdict, and print the verdict."""
    from bayeskrig._cli.reporting import run

    limits = {side: y for side, y in {"above": above, "below": below}.items() if y is not None}
    with _computing_on(scheduler):
        run(
            model,
            response,
            output,
            study,
            points,
            limits,
            reading,
            rasters=raster,
            mask=mask,
            zones=zones,
            title=title,
        )
