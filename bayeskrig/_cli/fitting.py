"""`bayeskrig fit`."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from bayeskrig._cli import files, terminal
from bayeskrig._cli.options import Inferring, Modelling, Reading
from bayeskrig._kernels import stationary
from bayeskrig._messages import check_option
from bayeskrig._model import terms
from bayeskrig._model.kriging import Kriging
from bayeskrig._model.trend import DEGREES
from bayeskrig._priors import Choice
from bayeskrig._tables import Table, match_names
from bayeskrig._tables.table import naming

_KERNELS: dict[str, Any] = {
    "matern": stationary.Matern,
    "exponential": stationary.Exponential,
    "gaussian": stationary.Gaussian,
    "spherical": stationary.Spherical,
    "power-exponential": stationary.PowerExponential,
}


def run(
    data: Path,
    response: str,
    output: Path,
    modelling: Modelling,
    inferring: Inferring,
    reading: Reading,
) -> None:
    files.check_output(output, data)
    sampling = {name: getattr(inferring, name) for name in ("draws", "chains", "sampler")}
    sampling = {name: value for name, value in sampling.items() if value is not None}
    if inferring.plug_in and sampling:
        raise ValueError(f"--{next(iter(sampling))} belongs to sampling, not to --plug-in.")

    table = files.open_with(data, reading)
    model = _model(modelling, table)
    listed = [] if isinstance(model.trend, str) else model.trend
    trend = [terms.parse(text, _Spellings(table)) for text in listed]
    columns = [*(model.inputs or ()), *(name for term in trend for name in term.columns), response]
    columns = list(dict.fromkeys(filter(None, [*columns, modelling.noise_variance])))
    if model.inputs is None:
        with naming(table.source):
            typed = dict(zip(match_names(columns, table.names), columns, strict=True))
        columns = [typed.get(name, name) for name in table.names]
    factors = [term.columns[0] for term in trend if term.is_factor]
    frame = files.select(table, columns, factors, reading)

    shared: dict[str, Any] = {"noise_variance": modelling.noise_variance}
    shared |= {} if inferring.seed is None else {"rng": inferring.seed}
    method: Any = inferring.plug_in
    fit = (
        model.plug_in(frame, response, method, **shared)
        if method is not None
        else model.fit(frame, response, **shared, **sampling)
    )
    fit.save(output)
    terminal.say(f"{fit._title}: {fit._findings()}")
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


def _model(options: Modelling, table: Table) -> Kriging:
    trend = files.split(options.trend, table) or ["constant"]
    transform: Any = options.transform
    return Kriging(
        _kernel(options),
        inputs=files.split(options.inputs, table) if options.inputs else None,
        trend=trend[0] if len(trend) == 1 and trend[0] in DEGREES else trend,
        variance=options.variance,
        nugget=options.nugget,
        nugget_ratio=options.nugget_ratio,
        transform=transform,
    )


def _kernel(options: Modelling) -> stationary.Kernel:
    check_option("kernel", options.kernel.lower(), _KERNELS)
    kind = _KERNELS[options.kernel.lower()]
    every = {field.name for kernel in _KERNELS.values() for field in fields(kernel)}
    given = {
        name: value
        for name, value in asdict(options).items()
        if name in every and value is not None
    }
    for name in given.keys() - {field.name for field in fields(kind)}:
        raise ValueError(f"--{name} does not apply to --kernel {options.kernel}.")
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
