"""`bayeskrig predict`."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayeskrig._cli import files, grids, rasters, terminal
from bayeskrig._cli.options import Gridding, Reading
from bayeskrig._files import replacing
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.storage import load
from bayeskrig._messages import check_level, check_option, plural, warn
from bayeskrig._progress import progress_bar
from bayeskrig._tables import write_csv

_CHUNK = 20_000


@dataclass(frozen=True)
class Request:
    level: float
    above: list[float]
    below: list[float]
    target: str
    transformed: bool

    def __post_init__(self) -> None:
        check_level(self.level)
        check_option("target", self.target, ("observation", "field"))
        if not all(map(math.isfinite, self.above + self.below)):
            raise ValueError("--above and --below take finite numbers.")

    def answer(self, fit: Fit, points: pd.DataFrame) -> pd.DataFrame:
        prediction = fit._predict(points, self.target)
        if self.transformed:
            prediction = prediction.transformed
        chances = {f"p_above_{y:.15g}": prediction.sf(y) for y in self.above}
        chances |= {f"p_below_{y:.15g}": prediction.cdf(y) for y in self.below}
        return prediction.to_frame(self.level).assign(**chances)

    def describe(self, fit: Fit) -> dict[str, str]:
        name = str(fit.y.name)
        return {
            "response": f"{fit.model.transform}({name})" if self.transformed else name,
            "target": self.target,
            "interval": f"{100 * self.level:g}% equal-tailed",
        }


def run(
    model: Path,
    source: Path | None,
    output: Path | None,
    crs: str | None,
    request: Request,
    gridding: Gridding,
    reading: Reading,
) -> None:
    if (source is None) == (gridding == Gridding()):
        raise ValueError("Give either a table of POINTS, or a grid with --cell, --grid and --at.")
    if source is None and reading != Reading():
        raise ValueError("The options for reading a table need POINTS, and there is only a grid.")
    if output:
        files.check_output(output, model, source)
    suffix = output.suffix.lower() if output else ".csv"
    check_option("ending of --output", suffix, [".csv", *rasters.FORMATS])
    if crs and suffix == ".csv":
        raise ValueError("--crs needs --output with a .tif or .nc file; CSV cannot hold it.")
    fit = load(model)
    if request.transformed and not fit.model.transform:
        raise ValueError("--transformed needs a model that was fitted with --transform.")

    table = files.open_with(source, reading) if source else None
    points = files.points_for(fit, table, reading) if table else grids.build(fit, gridding)
    raster = None if suffix == ".csv" else rasters.FORMATS[suffix](fit, points, crs)
    results, facts = _predict(fit, points, request), request.describe(fit)
    if raster and output:
        with replacing(output) as partial:
            raster.write(results, facts, partial)
    else:
        _write_table(table.echo().loc[points.index] if table else points, results, output)
    terminal.tell(
        f"Predicted {facts['response']} at {plural(len(points), 'point')} ({request.target}, "
        f"{facts['interval']} interval)." + f" Wrote {output}." * bool(output)
    )


def _predict(fit: Fit, points: pd.DataFrame, request: Request) -> pd.DataFrame:
    """A part at a time, since the mixture at a point is many times the size of its summary."""
    warn(*fit.warnings, *fit._problem.space.extrapolation(points)[1])
    starts, parts = range(0, len(points), _CHUNK), []
    with progress_bar(None) as bar:
        bar.start("Predicting", len(starts))
        for start in starts:
            parts.append(request.answer(fit, points.iloc[start : start + _CHUNK]))
            bar.advance()
    return pd.concat(parts)


def _write_table(points: pd.DataFrame, results: pd.DataFrame, output: Path | None) -> None:
    while {name.casefold() for name in points.columns} & set(results.columns):
        results = results.add_prefix("predicted_")
    if output is None and sys.stdout.isatty():
        points = points.rename(columns=terminal.safe).map(
            lambda cell: terminal.safe(cell) if isinstance(cell, str) else cell
        )
    table = pd.concat([points, results], axis="columns")
    if output is None:
        write_csv(table, sys.stdout)
        return
    with replacing(output) as partial:
        write_csv(table, partial)
