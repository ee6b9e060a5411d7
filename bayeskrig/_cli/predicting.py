"""`bayeskrig predict`."""

import functools
import math
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayeskrig._base.cluster import Workers
from bayeskrig._base.messages import check_level, check_option, plural, unheard, warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._cli import files, grid_flags, rasters, terminal
from bayeskrig._cli.options import GridOptions, ReadOptions
from bayeskrig._emulator.averages import Averages
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.grids import CELLS, chances
from bayeskrig._io.replacing import replacing
from bayeskrig._io.tables import Table, match_names, write_csv
from bayeskrig._kriging.loading import holds_fit
from bayeskrig._observations.links import LinkFamily
from bayeskrig._observations.transforms import IDENTITY
from bayeskrig._results.prediction import TARGETS


@dataclass(frozen=True)
class Request:
    level: float
    above: list[float]
    below: list[float]
    target: str
    transformed: bool
    derivative: str | None = None
    block: float | None = None
    by: str | None = None
    total: bool = False

    def __post_init__(self) -> None:
        check_level(self.level)
        check_option("target", self.target, TARGETS)
        if sum(given is not None for given in (self.derivative, self.block, self.by)) > 1:
            raise ValueError("Give at most one of --derivative, --block and --by.")
        if self.total and not self.is_average:
            raise ValueError("--total needs --block or --by, which say what to add up.")
        if self.target == "reinterpolated" and self.is_average:
            raise ValueError("--block and --by average the field, not --target reinterpolated.")
        if not all(map(math.isfinite, self.above + self.below)):
            raise ValueError("--above and --below take finite numbers.")

    @property
    def is_average(self) -> bool:
        return self.block is not None or self.by is not None

    @property
    def is_observation(self) -> bool:
        return self.target == "observation" and not self.is_average and self.derivative is None

    def size_column(self, fit: Fit) -> str | None:
        """The column of exposures or trials, if the answer depends on one."""
        size = emulator_of(fit).data.size
        return size if isinstance(size, str) and self.is_observation else None

    def answer(self, fit: Fit, points: pd.DataFrame, zones: pd.Series | None) -> pd.DataFrame:
        law: Any
        if self.is_average:
            law = fit.average(points, by=zones, size=self.block, total=self.total, rng=fit.seed)
        else:
            along = self.derivative and match_names([self.derivative], fit.inputs)[0]
            emulator = emulator_of(fit)
            sizes = emulator.data.sizes_in(points) if self.is_observation else None
            frame = points[list(emulator.data.frame.columns)]
            law = emulator.predict(frame, self.target, along=along, sizes=sizes)
        law = law.transformed if self.transformed else law
        table = law.summary if isinstance(law, Averages) else law.to_frame
        return table(self.level).assign(**chances(law, self.above, self.below))

    def describe(self, fits: dict[str, Fit]) -> dict[str, str]:
        names = [self._quantity(fit, name) for name, fit in fits.items()]
        slope = self.derivative and f"derivative along {self.derivative}"
        block = "block total" if self.total else "block average"
        return {
            "response": ", ".join(names),
            "target": slope or (block if self.is_average else self.target),
            "interval": f"{100 * self.level:g}% equal-tailed",
        }

    def _quantity(self, fit: Fit, name: str) -> str:
        """What is predicted. With an exposure or trials, the field is no count."""
        emulator = emulator_of(fit)
        is_count = self.is_observation and not self.transformed
        if isinstance(family := emulator.family, LinkFamily) and family._size and not is_count:
            name = f"{family._mean_name} of {name}"
        return emulator.transform._applied_to(name) if self.transformed else name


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
    if (source is None) == (gridding == GridOptions()):
        raise ValueError("Give either a table of POINTS, or a grid with --cell, --grid and --at.")
    if source is None and reading != ReadOptions():
        raise ValueError("The options for reading a table need POINTS, and there is only a grid.")
    if output:
        files.check_output(output, [".csv", *rasters.FORMATS], model, source)
    suffix = output.suffix.lower() if output else ".csv"
    if output and suffix == ".nc" and holds_fit(output):
        raise ValueError(f"--output would overwrite the saved model {str(output)!r}.")
    if crs and suffix == ".csv":
        raise ValueError("--crs needs --output with a .tif or .nc file; CSV cannot hold it.")
    if request.by and (source is None or suffix != ".csv"):
        raise ValueError("--by needs a table of POINTS that has the column, and writes CSV.")
    fits = files.fits_in(model, response)
    fit = next(iter(fits.values()))
    if request.transformed and any(emulator_of(one).transform == IDENTITY for one in fits.values()):
        raise ValueError(
            "--transformed needs a model that was fitted with --transform. In an average, every "
            "member must have the same one."
        )

    table = files.open_with(source, reading) if source else None
    points = _points(fit, table, request.size_column(fit), gridding, reading)
    raster = None if suffix == ".csv" else rasters.FORMATS[suffix](list(fits.values()), points, crs)
    shown, zones = table.echo().loc[points.index] if table and not raster else points, None
    if table and request.by:
        zones = table.select([request.by], text=[request.by]).iloc[:, 0].loc[points.index]
    answers = [
        _predict(own, points, zones, request).add_prefix(f"{name}_" if len(fits) > 1 else "")
        for name, own in fits.items()
    ]
    results, facts = pd.concat(answers, axis="columns"), request.describe(fits)
    if raster and output:
        with replacing(output) as partial:
            raster.write(results, facts, partial)
    else:
        _write_table(
            results.index.to_frame(name=request.by) if request.by else shown, results, output
        )
    done = (
        f"Predicted {facts['response']} at {plural(len(points), 'point')} ({facts['target']}, "
        f"{facts['interval']} interval)."
    )
    terminal.tell(f"{done} Wrote {output}." if output else done)


def _points(
    fit: Fit, table: Table | None, size: str | None, gridding: GridOptions, reading: ReadOptions
) -> pd.DataFrame:
    """Where to predict, with the column `size` if a new count needs one."""
    if size and not (files.has(table, size) if table else grid_flags.holds(fit, gridding, size)):
        remedy = (
            f"Add that column to {table.source}"
            if table
            else f"Give --at {shlex.quote(size)}=VALUE"
        )
        raise ValueError(
            f"A new count depends on its {size!r}. {remedy}, or give --target field for the rate "
            "or the probability, which does not."
        )
    if table:
        return files.points_for(fit, table, reading, size)
    return grid_flags.build(fit, gridding, size)


def _predict(
    fit: Fit, points: pd.DataFrame, zones: pd.Series | None, request: Request
) -> pd.DataFrame:
    """A part at a time, since the mixture at a point is many times the size of its summary."""
    warn(*fit.warnings)
    if not request.is_average:
        warn(*emulator_of(fit).extent.extrapolation(points)[1])
    step = len(points) if request.by else CELLS
    tables, parts = [points.iloc[k : k + step] for k in range(0, len(points), step)], []
    with progress_bar(None) as bar:
        bar.start("Predicting", len(tables))
        for part, warnings in Workers.current().each(
            functools.partial(_answer, request, zones), fit, tables
        ):
            warn(*warnings)
            parts.append(part)
            bar.advance()
    return pd.concat(parts)


def _answer(
    request: Request, zones: pd.Series | None, fit: Fit, points: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """With its warnings, which nobody would see on a worker."""
    with unheard() as warnings:
        return request.answer(fit, points, zones), warnings


def _write_table(points: pd.DataFrame, results: pd.DataFrame, output: Path | None) -> None:
    while {name.casefold() for name in points.columns} & set(results.columns):
        results = results.add_prefix("predicted_")
    table = pd.concat([points, results], axis="columns")
    if output is None:
        files.print_csv(table)
        return
    with replacing(output) as partial:
        write_csv(table, partial)
