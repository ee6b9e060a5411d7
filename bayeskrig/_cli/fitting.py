"""`bayeskrig fit`."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayeskrig._analyses.sequential.modelling import on_domain, parts_of, scale_warnings, warps_in
from bayeskrig._base.messages import listing, warn
from bayeskrig._cli import files, models, observing, placing, terminal
from bayeskrig._cli.options import InferenceOptions, MapOptions, ModelOptions, ReadOptions
from bayeskrig._cli.study.study import read_study
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io import terms
from bayeskrig._io.frames import geometry
from bayeskrig._io.tables import Table
from bayeskrig._io.tables.table import naming
from bayeskrig._kriging.auto.model import Auto
from bayeskrig._kriging.composite_model import AnyModel
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._results.base import headline


def run(
    data: Path,
    response: list[str],
    output: Path,
    modelling: ModelOptions,
    mapping: MapOptions,
    inferring: InferenceOptions,
    reading: ReadOptions,
) -> None:
    files.check_output(
        output, [".nc"], data, modelling.study, *map(Path, placing.files_of(mapping.raster))
    )
    sampling = {name: getattr(inferring, name) for name in ("draws", "chains", "sampler")}
    sampling = {name: value for name, value in sampling.items() if value is not None}
    if inferring.plug_in and sampling:
        raise ValueError(f"--{next(iter(sampling))} belongs to sampling, not to --plug-in.")

    table = files.open_with(data, reading)
    rasters, axes = placing.named_rasters(mapping.raster), modelling.coordinates or modelling.inputs
    table = placing.placed(table, placing.parse_crs(mapping.crs), rasters, files.split(axes, table))
    model, labels = models.described_by(modelling, table), []
    if inferring.plug_in is not None and not isinstance(model, Kriging):
        which = "--auto" if modelling.auto else type(model).__name__
        raise ValueError(f"{which} samples its posterior, so it does not go with --plug-in.")
    if modelling.study:
        domain = read_study(modelling.study).domain()
        model, labels = on_domain(model, domain), domain._text
        warn(*scale_warnings(warps_in(model), domain))
    if not (responses := _matching(files.split(response, table), table)):
        raise ValueError("--response must name a column.")
    gradients = _gradients(files.split(modelling.gradients, table))
    frame = _read(table, model, responses, gradients, labels, modelling, reading)

    y: Any = responses if responses[1:] else responses[0]
    shared: dict[str, Any] = {"noise_variance": modelling.noise_variance}
    shared |= {"gradients": gradients or None, "drop_missing": reading.drop_missing}
    shared |= observing.censored_rows(modelling, table, frame)
    shared |= {} if inferring.seed is None else {"rng": inferring.seed}
    method: Any = inferring.plug_in
    fit = (
        model.plug_in(frame, y, method, **shared)
        if method is not None and isinstance(model, Kriging)
        else model.fit(frame, y, **shared, **sampling)
    )
    used = files.columns_of(next(iter(fit.values())) if isinstance(fit, Outputs) else fit)
    if unused := [name for name in rasters if name.casefold() not in map(str.casefold, used)]:
        warn(f"The model does not use the raster {listing(unused)}. Add it to --inputs or --trend.")
    fit.save(output)
    terminal.say(": ".join(headline(fit)))
    terminal.show_table(fit.summary())
    terminal.tell(f"Wrote {output} (seed {fit.seed}).")


def _matching(names: list[str], table: Table) -> list[str]:
    """With each pattern, such as "t*", as the columns that it matches."""
    found = []
    for name in names:
        if "*" not in name or files.has(table, name):
            found.append(name)
            continue
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))), re.IGNORECASE)
        if not (own := list(filter(pattern.fullmatch, table.names))):
            raise ValueError(f"--response {name!r} matches none of {listing(table.names)}.")
        found += own
    return found


def _read(
    table: Table,
    model: AnyModel,
    responses: list[str],
    gradients: dict[str, str],
    labels: list[str],
    modelling: ModelOptions,
    reading: ReadOptions,
) -> pd.DataFrame:
    """The columns that the model may use, under the names by which it knows them."""
    spellings, takes_all = _Spellings(table), False
    placed = geometry.georeference_in(table.attrs)
    columns, reserved, labels = list(placed.axes if placed else ()), set[str](), list(labels)
    # A gap in one output or derivative is no reason to drop the rest of its row.
    allows_gaps = bool(responses[1:] or gradients)
    for part in parts_of(model):
        plain = part._plain(part.inputs) if isinstance(part, Auto) else part
        inputs = list(plain.inputs or plain.kernel._columns(spellings) or ())
        takes_all |= not inputs
        # On a map, the model chooses its inputs, and may leave out a column that has gaps.
        allows_gaps |= placed is not None and not inputs
        if isinstance(part, Auto):
            # Nor is one in a column that Auto may leave out.
            allows_gaps |= bool(part.coordinates) and not inputs
            inputs += [*(part.coordinates or ()), *(part.log or ())]
        written = [] if isinstance(plain.trend, str) else list(plain.trend)
        written += [text for setting in plain._varying.values() for text in setting.terms or ()]
        covariates = [terms.parse(text, spellings) for text in written]
        labels += [term.columns[0] for term in covariates if term.is_factor]
        reserved |= observing.reserved(modelling, plain._family, table, [*inputs, *responses])
        columns += [*inputs, *(name for term in covariates for name in term.columns)]
        if isinstance(size := plain._family._size, str):
            columns.append(size)
    columns += filter(None, [*responses, *gradients.values(), modelling.noise_variance])
    columns = list(dict.fromkeys(columns))
    if takes_all:
        with naming(table.source):
            typed = dict(zip(table.match(columns), columns, strict=True))
        kept = [name for name in table.names if name in typed or name not in reserved]
        columns = [typed.get(name, name) for name in kept]
    strictness = replace(reading, drop_missing=reading.drop_missing and not allows_gaps)
    frame = files.select(table, columns, labels, strictness)
    return files.with_truths_as_numbers(frame, responses)


class _Spellings(Collection[str]):
    """A table's names, which a trend term may spell in any case."""

    def __init__(self, table: Table):
        self._table = table

    def __contains__(self, name: object) -> bool:
        return files.has(self._table, str(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.names)

    def __len__(self) -> int:
        return len(self._table.names)


def _gradients(pairs: list[str]) -> dict[str, str]:
    found = {name.strip(): column.strip() for name, _, column in (p.partition("=") for p in pairs)}
    if not all(found.values()) or len(found) < len(pairs):
        raise ValueError(f"--gradients takes INPUT=COLUMN, once for each input; got {pairs}.")
    return found
