"""Groups of options, each declared once and shared by the commands that need it."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

Texts = list[str] | None


def option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    more = {"show_default": False} | more
    return typer.Option(*names, metavar=metavar or " ", help=text, rich_help_panel=panel, **more)


_table = functools.partial(option, "Reading the table")
_model = functools.partial(option, "Model (what is not given is inferred)")
_method = functools.partial(option, "Inference")
_grid = functools.partial(option, "A grid, in place of POINTS")
_map = functools.partial(option, "On a map")
_runs = functools.partial(option, "Runs")
_placing = functools.partial(option, "Method")
_aiming = functools.partial(option, "What the runs are for")


@dataclass(frozen=True)
class ReadOptions:
    text: Annotated[Texts, _table("A,B", "Columns of labels that look like numbers.")] = None
    missing: Annotated[Texts, _table("CODE", "A mark of a missing value. Repeatable.")] = None
    drop_missing: Annotated[
        bool, _table(None, "Leave out rows with a missing value.", "--drop-missing")
    ] = False
    encoding: Annotated[str | None, _table("NAME", "Such as cp1250.")] = None
    delimiter: Annotated[str | None, _table("CHAR", "One character, 'tab' or 'space'.")] = None
    decimal: Annotated[str | None, _table("CHAR", "The decimal mark, '.' or ','.")] = None
    header_row: Annotated[int | None, _table("N", "The line with the names; 0 for none.")] = None
    sheet: Annotated[str | None, _table("NAME", "The sheet of a workbook.")] = None
    day_first: Annotated[
        bool | None,
        _table(None, "The order in dates like 01/02/2022.", "--day-first/--month-first"),
    ] = None


@dataclass(frozen=True)
class ModelOptions:
    auto: Annotated[
        bool, _model(None, "Find and average the models that the data call for.", "--auto")
    ] = False
    coordinates: Annotated[
        Texts, _model("A,B", "With --auto, a map's east and north; '' for no map.")
    ] = None
    log: Annotated[Texts, _model("A,B", "With --auto, the inputs on a log scale.")] = None
    model: Annotated[
        str | None,
        _model("MODEL", "A whole model, as in Python: 'Ensemble([Regimes(), Auto()])'.", "--model"),
    ] = None
    inputs: Annotated[Texts, _model("A,B", "The columns that the kernel sees; else all.")] = None
    study: Annotated[
        Path | None, _model("STUDY.toml", "Take the inputs, their labels and log scales from it.")
    ] = None
    trend: Annotated[
        Texts, _model("TERMS", "zero, constant, linear, quadratic, or terms: 'sqrt(dist),soil'.")
    ] = None
    transform: Annotated[
        str | None,
        _model(
            "NAME",
            "log, sqrt, boxcox, shiftedlog or logit; or 'BoxCox(0.5)', 'Logit(0, 100)'. With "
            "--auto, also none.",
        ),
    ] = None
    family: Annotated[
        str | None,
        _model(
            "NAME",
            "gaussian (default), student, poisson, negative-binomial, binomial, bernoulli, gamma "
            "or tweedie; or 'Tweedie(power=1.5)'.",
        ),
    ] = None
    exposure: Annotated[
        str | None, _model("COLUMN", "Each count's time, area or population; or one number.")
    ] = None
    trials: Annotated[
        str | None, _model("COLUMN", "Each binomial count's number of trials; or one number.")
    ] = None
    left_censored: Annotated[
        str | None, _model("COLUMN", "Marks the rows whose true value is under the response.")
    ] = None
    right_censored: Annotated[
        str | None, _model("COLUMN", "Marks the rows whose true value is over the response.")
    ] = None
    kernel: Annotated[
        str | None,
        _model(
            "NAME", "matern (default), spherical, thin-plate, ...; or 'Spherical() + Gaussian()'."
        ),
    ] = None
    outputs: Annotated[
        str | None,
        _model(
            "HOW",
            "What several responses are: functional (a curve), fidelities (cheapest first) or "
            "independent.",
        ),
    ] = None
    nu: Annotated[str | None, _model("NU", "Matérn's smoothness, or a list to weigh.")] = None
    power: Annotated[float | None, _model("P", "The exponent of a power kernel.")] = None
    range: Annotated[str | None, _model("R", "One range, one per input, or varying.")] = None
    isotropic: Annotated[bool, _model(None, "One range for all inputs.", "--isotropic")] = False
    product: Annotated[
        bool | None, _model(None, "Multiply kernels of one input.", "--product/--no-product")
    ] = None
    azimuth: Annotated[
        str | None, _model("DEGREES", "Of the first range, clockwise from north; or unknown.")
    ] = None
    variance: Annotated[
        str | None, _model("V", "The field's variance (partial sill), or varying.")
    ] = None
    nugget: Annotated[
        str | None,
        _model("V", "The noise variance; 0 interpolates. Or varying, or \"Varying(['elev'])\"."),
    ] = None
    nugget_ratio: Annotated[str | None, _model("R", "Nugget over variance, or varying.")] = None
    noise_variance: Annotated[
        str | None, _model("COLUMN", "Each row's known error variance (not sd).")
    ] = None
    gradients: Annotated[
        Texts, _model("INPUT=COLUMN", "The response's derivative along an input. Repeatable.")
    ] = None
    solver: Annotated[str | None, _model("NAME", "auto (default), dense or vecchia.")] = None
    neighbours: Annotated[int | None, _model("N", "Of Vecchia's solver; by default 20.")] = None


@dataclass(frozen=True)
class InferenceOptions:
    plug_in: Annotated[
        str | None, _method("METHOD", "Estimate once, by reml, ml, cv, map or pml.")
    ] = None
    draws: Annotated[int | None, _method("N", "Per chain; by default 1000.")] = None
    chains: Annotated[int | None, _method("N", "By default 4.")] = None
    sampler: Annotated[str | None, _method("NAME", "auto, independence or nuts.")] = None
    seed: Annotated[int | None, _method("N", "Makes the fit repeatable.", min=0)] = None


@dataclass(frozen=True)
class GridOptions:
    grid: Annotated[
        Texts,
        _grid(
            "NAME=LOW:HIGH:STEP",
            "Cell centres along one column; for dates STEP is in days. Repeatable.",
        ),
    ] = None
    cell: Annotated[
        float | None, _grid("SIZE", "Cover the mask or the data with cells this wide.")
    ] = None
    at: Annotated[Texts, _grid("NAME=VALUE", "Hold a column at one value. Repeatable.")] = None
    raster: Annotated[
        Texts, _grid("NAME=FILE", "A covariate's raster. The first gives the grid. Repeatable.")
    ] = None
    mask: Annotated[str | None, _grid("FILE", "Polygons, outside which cells stay empty.")] = None


@dataclass(frozen=True)
class MapOptions:
    raster: Annotated[
        Texts, _map("NAME=FILE", "A covariate, read from a raster at the sites. Repeatable.")
    ] = None
    crs: Annotated[
        str | None,
        _map("CODE", "For sites that have none: EPSG:28992, WKT or a PROJ string.", "--crs"),
    ] = None


@dataclass(frozen=True)
class RunOptions:
    n: Annotated[int, _runs("N", "How many new runs.", "-n", min=1, max=1_000_000)]
    runs: Annotated[
        Path | None, _runs("TABLE", "The runs so far. New ones avoid them, and get their columns.")
    ] = None
    append: Annotated[bool, _runs(None, "Add the new runs to that table.", "--append")] = False
    output: Annotated[
        Path | None, _runs("FILE", "A .csv file. By default CSV on stdout.", "--output", "-o")
    ] = None
    seed: Annotated[int | None, _runs("N", "By default the study's.", min=0)] = None


@dataclass(frozen=True)
class DesignOptions:
    method: Annotated[
        str | None,
        _placing(
            "NAME",
            "maximin-latin (default on a box), maximin (default elsewhere), plain-latin, "
            "centred-latin, orthogonal-latin, sobol, halton, minimax, mmd, imse, mmse, entropy, "
            "or d-, a-, e-, g- or i-optimal.",
        ),
    ] = None
    trend: Annotated[Texts, _placing("TERMS", "linear, quadratic, or terms: 'a,b,a*b'.")] = None
    kernel: Annotated[
        str | None, _placing("KERNEL", "With every parameter: 'Matern(2.5, [300, 0.5])'.")
    ] = None
    nugget_ratio: Annotated[float | None, _placing("R", "Nugget over variance.")] = None
    replicates: Annotated[
        bool, _placing(None, "Let a design for a trend repeat points.", "--replicates")
    ] = False
    effort: Annotated[float | None, _placing("TIMES", "Search longer; by default 1.")] = None


@dataclass(frozen=True)
class CriterionOptions:
    criterion: Annotated[
        str,
        _aiming(
            "NAME",
            "imse (default), variance, ei, confidence-bound, entropy, u, sur, diversity or "
            "tsallis; or 'ExpectedImprovement(power=2)'.",
        ),
    ] = "imse"
    maximize: Annotated[bool, _aiming(None, "Seek the highest response.", "--maximize")] = False
    above: Annotated[float | None, _aiming("Y", "The limit for u and sur.")] = None
    below: Annotated[float | None, _aiming("Y", "Or this one. By default the study's.")] = None
    response: Annotated[str | None, _aiming("NAME", "One of a model's several outputs.")] = None
    costs: Annotated[
        Texts, _aiming("LEVEL=COST", "Of one run at each level: coarse=1,fine=10. Chooses levels.")
    ] = None
    pending: Annotated[
        Path | None, _runs("TABLE", "Runs under way, besides the empty results of --runs.")
    ] = None
    failed: Annotated[
        Path | None, _runs("TABLE", "Runs that gave nothing, besides 'failed' in --runs.")
    ] = None


# The library's keywords that are flags of the same name.
FLAGS = [field.name for group in (ReadOptions, ModelOptions) for field in fields(group)]
FLAGS = [name for name in [*FLAGS, "target"] if name not in ("auto", "log", "model")]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and hand the command their dataclass."""
    parameters, groups = [], dict[str, Any]()
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[parameter.name] = group
            members = inspect.signature(group).parameters.values()
            parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
