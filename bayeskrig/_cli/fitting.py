"""`bayeskrig fit`."""

import re
from collections.abc import Collection, Iterator
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

from bayeskrig._analyses.sequential.modelling import on_domain, scale_warnings
from bayeskrig._base.messages import check_option, warn
from bayeskrig._cli import expressions, files, observing, terminal
from bayeskrig._cli.options import InferenceOptions, ModelOptions, ReadOptions
from bayeskrig._cli.study.study import read_study
from bayeskrig._io import terms
from bayeskrig._io.tables import Table
from bayeskrig._io.tables.table import naming
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.maps import warps_of
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._model.trend import DEGREES
from bayeskrig._observations.families import Family
from bayeskrig._priors.prior import Choice
from bayeskrig._results.base import headline

_KERNEL_FLAGS = "nu", "power", "range", "isotropic", "product", "azimuth"


def run(
    data: Path,
    response: list[str],
    output: Path,
    modelling: ModelOptions,
    inferring: InferenceOptions,
    reading: ReadOptions,
) -> None:
    files.check_output(output, [".nc"], data, modelling.study)
    sampling = {name: getattr(inferring, name) for name in ("draws", "chains", "sampler")}
    sampling = {name: value for name, value in sampling.items() if value is not None}
    if inferring.plug_in and sampling:
        raise ValueError(f"--{next(iter(sampling))} belongs to sampling, not to --plug-in.")

    table = files.open_with(data, reading)
    family = observing.family(modelling, table)
    model, labels = _model(modelling, family, table), []
    if modelling.study:
        domain = read_study(modelling.study).domain()
        model, labels = on_domain(model, domain), domain._text
        warn(*scale_warnings(warps_of(model.kernel), domain))
    responses, spellings = files.split(response, table), _Spellings(table)
    if not responses:
        raise ValueError("--response must name a column.")
    gradients = _gradients(files.split(modelling.gradients, table))
    listed = [] if isinstance(model.trend, str) else model.trend
    trend = [terms.parse(text, spellings) for text in listed]
    inputs = model.inputs or model.kernel._columns(spellings)
    columns = [*(inputs or ()), *(name for term in trend for name in term.columns), *responses]
    reserved = observing.reserved(modelling, family, table, [*(inputs or ()), *responses])
    size = family._size if isinstance(family._size, str) else None
    columns += filter(None, [*gradients.values(), modelling.noise_variance, size])
    columns = list(dict.fromkeys(columns))
    if not inputs:
        with naming(table.source):
            typed = dict(zip(table.match(columns), columns, strict=True))
        kept = [name for name in table.names if name in typed or name not in reserved]
        columns = [typed.get(name, name) for name in kept]
    factors = [term.columns[0] for term in trend if term.is_factor]
    # A gap in one output or derivative is no reason to drop the rest of its row.
    allows_gaps = bool(responses[1:] or gradients)
    strictness = replace(reading, drop_missing=reading.drop_missing and not allows_gaps)
    frame = files.select(table, columns, [*factors, *labels], strictness)
    frame = files.with_truths_as_numbers(frame, responses)

    y: Any = responses if responses[1:] else responses[0]
    shared: dict[str, Any] = {"noise_variance": modelling.noise_variance}
    shared |= {"gradients": gradients or None, "drop_missing": reading.drop_missing}
    shared |= observing.censored_rows(modelling, table, frame)
    shared |= {} if inferring.seed is None else {"rng": inferring.seed}
    method: Any = inferring.plug_in
    fit = (
        model.plug_in(frame, y, method, **shared)
        if method is not None
        else model.fit(frame, y, **shared, **sampling)
    )
    fit.save(output)
    terminal.say(": ".join(headline(fit)))
    terminal.show_table(fit.summary())
    terminal.tell(f"Wrote {output} (seed {fit.seed}).")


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


def _model(options: ModelOptions, family: Family, table: Table) -> Kriging:
    trend = files.split(options.trend, table) or ["constant"]
    transform: Any = options.transform
    if transform and "(" in transform:
        transform = expressions.parse("transform", transform)
    return Kriging(
        _kernel(options),
        inputs=files.split(options.inputs, table) if options.inputs else None,
        trend=trend[0] if len(trend) == 1 and trend[0] in DEGREES else trend,
        variance=options.variance,
        nugget=options.nugget,
        nugget_ratio=options.nugget_ratio,
        transform=transform,
        family=family,
        solver=options.solver,  # type: ignore[arg-type]
        neighbours=options.neighbours,
    )


def _gradients(pairs: list[str]) -> dict[str, str]:
    found = {name.strip(): column.strip() for name, _, column in (p.partition("=") for p in pairs)}
    if not all(found.values()) or len(found) < len(pairs):
        raise ValueError(f"--gradients takes INPUT=COLUMN, once for each input; got {pairs}.")
    return found


def _kernel(options: ModelOptions) -> Kernel:
    given = {name: value for name in _KERNEL_FLAGS if (value := getattr(options, name)) is not None}
    if not options.isotropic:
        del given["isotropic"]
    if "(" in options.kernel:
        for name in given:
            raise ValueError(
                f"With a --kernel in brackets, {name} goes inside them, not in a flag."
            )
        if not isinstance(kernel := expressions.parse("kernel", options.kernel), Kernel):
            raise ValueError(f"--kernel must be a kernel; got {options.kernel!r}.")
        return kernel
    simple = {
        re.sub(r"\B([A-Z])", r"-\1", name).lower(): kind
        for name, kind in expressions.kernels().items()
        if all(field.default is not MISSING for field in fields(kind))
    }
    by_class = {kind.__name__: name for name, kind in simple.items()}
    chosen = by_class.get(options.kernel, options.kernel.lower())
    check_option("kernel", chosen, simple)
    kind = simple[chosen]
    for name in given.keys() - {field.name for field in fields(kind)}:
        raise ValueError(f"--{name} does not apply to --kernel {options.kernel}.")
    if given.get("azimuth", "unknown") != "unknown":
        try:
            given["azimuth"] = float(given["azimuth"])
        except ValueError:
            raise ValueError(
                f"--azimuth takes degrees, or unknown; got {options.azimuth!r}."
            ) from None
    if "nu" in given:
        values = _numbers("nu", given["nu"])
        given["nu"] = Choice(values) if values[1:] else values[0]
    if "range" in given:
        values = _numbers("range", given["range"])
        if values[1:] and options.isotropic:
            raise ValueError(f"--isotropic has one range; got --range {options.range}.")
        given["range"] = values if values[1:] else values[0]
    return kind(**given)


def _numbers(flag: str, text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if not values or not all(value > 0 for value in values):
        raise ValueError(f"--{flag} takes positive numbers, such as 1.5 or 0.5,1.5; got {text!r}.")
    return values
