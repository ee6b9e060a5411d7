"""A study, from its file to its results."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayeskrig._base.messages import check_option, listing, warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._cli.study import schema
from bayeskrig._cli.study.analyses import ANALYSES
from bayeskrig._cli.study.inputs import law_of
from bayeskrig._cli.study.region import KEYS, StudyDomain
from bayeskrig._cli.study.schema import FILE, LIMITS, NUMBER, TABLE, TEXT, ValueType, check, list_of
from bayeskrig._design.domain.domain import Domain
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit
from bayeskrig._io.tables import match_names
from bayeskrig._io.tables.table import naming
from bayeskrig._results.base import Result

MOST_INPUTS, MOST_ANALYSES = 500, 50

_PAIR = ValueType(
    "",
    lambda v: (
        isinstance(v, list)
        and len(v) == 3
        and all(kind.accepts(part) for kind, part in zip((TEXT, TEXT, NUMBER), v, strict=True))
    ),
)
_TABLES = ValueType("a table", lambda v: TABLE.accepts(v) or list_of(TABLE, "").accepts(v))
_KEYS = {
    "title": TEXT,
    "seed": schema.count(2**63 - 1, least=0),
    "output": TABLE,
    "domain": TABLE,
    "inputs": schema.table_of(TABLE, "a table for each input, such as [inputs.flow]"),
    "correlation": list_of(_PAIR, 'a list such as [["a", "b", 0.5]]'),
} | dict.fromkeys(ANALYSES, _TABLES)


@dataclass(frozen=True)
class Study:
    """`inputs` has the unit of every input in the file, and `laws` the law of those with one."""

    title: str | None = None
    seed: int = 0
    unit: str = ""
    limits: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    laws: Laws | None = None
    region: StudyDomain = field(default_factory=StudyDomain)
    analyses: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    path: Path = Path("study.toml")
    text: str = ""

    def units(self, fit: Fit | Curves) -> dict[str, str]:
        units = self.inputs | {str(fit.y.name): self.unit}
        return {name: unit for name, unit in units.items() if unit}

    def domain(self) -> Domain:
        with naming(self.path.name):
            return self.region.domain(list(self.inputs), self.laws, self.path)

    def described(self, runs: pd.DataFrame, domain: Domain) -> pd.DataFrame:
        """Chosen candidates with their table's other columns, such as a site's name."""
        if "candidates" not in self.region.options:
            return runs
        table = self.region.candidates(self.path)
        others = table.echo().drop(columns=match_names(list(domain.inputs), table.names))
        rows = domain._decode(domain._encode(runs)).index
        return pd.concat([others.loc[rows].set_axis(runs.index), runs], axis="columns")

    def run(self, fit: Fit | Curves, points: pd.DataFrame | None = None) -> list[Result]:
        with naming(self.path.name):
            self._check(fit, points)
        if self.laws and not self.analyses:
            warn(f"{self.path.name} gives laws but asks for no analysis. Add one, such as [sobol].")
        if self.region.is_restricted and any(ANALYSES[n].over == "laws" for n, _ in self.analyses):
            warn(f"[domain] in {self.path.name} bounds runs only. Analyses use the whole laws.")
        results = []
        with progress_bar(None) as bar:
            bar.start("Analysing", len(self.analyses))
            for name, options in self.analyses:
                analysis = ANALYSES[name]
                over = self.laws if analysis.over == "laws" else points
                given = {
                    key: self.path.with_name(value) if analysis.options[key] is FILE else value
                    for key, value in options.items()
                }
                with naming(f"{self.path.name}, [{name}]"):
                    results.append(analysis.function(fit, over, **given, rng=self.seed))
                bar.advance()
        return results

    def _check(self, fit: Fit | Curves, points: pd.DataFrame | None) -> None:
        for name in self.inputs:
            check_option("column of the model in [inputs]:", name, fit.X.columns)
        lawless = [name for name in fit.X.columns if name not in (self.laws or ())]
        for name, _ in self.analyses:
            if ANALYSES[name].over == "laws" and lawless:
                raise ValueError(
                    f"[{name}] needs a law or a value under [inputs] for {listing(lawless)}."
                )
            if ANALYSES[name].over == "points" and points is None:
                raise ValueError(f"[{name}] needs the cells of a map: give --points.")


def read_study(path: Path) -> Study:
    if not (file := path.expanduser()).exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    with file.open("rb") as stream:
        content = stream.read(schema.MOST_BYTES + 1)
    with naming(path.name):
        return replace(parse_study(content), path=file)


def parse_study(content: bytes) -> Study:
    top = schema.parse(text := schema.decode(content))
    if TABLE.accepts(given := top.get("inputs")):
        _check_placed(given)
    check(top, "at the top of the file", _KEYS)
    output, inputs = top.get("output", {}), top.get("inputs", {})
    check(output, "in [output]", {"unit": TEXT} | LIMITS)
    limits = {side: float(output[side]) for side in LIMITS if side in output}
    asked = [
        (name, options)
        for name, tables in top.items()
        if name in ANALYSES
        for options in ([tables] if isinstance(tables, dict) else tables)
    ]
    for size, most, what in (inputs, MOST_INPUTS, "inputs"), (asked, MOST_ANALYSES, "analyses"):
        if len(size) > most:
            raise ValueError(f"The file has {len(size):,} {what}, and the limit is {most}.")

    laws = {name: law_of(name, table) for name, table in inputs.items()}
    laws = {name: law for name, law in laws.items() if law is not None}
    correlation = {(a, b): value for a, b, value in top.get("correlation", ())}
    if correlation and not laws:
        raise ValueError("correlation needs the laws of its inputs, under [inputs].")
    return Study(
        text=text,
        title=top.get("title"),
        seed=top.get("seed", 0),
        unit=output.get("unit", ""),
        limits=limits,
        inputs={name: table.get("unit", "") for name, table in inputs.items()},
        laws=Laws(laws, correlation) if laws else None,
        region=StudyDomain.of(top.get("domain", {}), inputs),
        analyses=[(name, own) for name, given in asked for own in _runs(name, given, limits)],
    )


def _check_placed(inputs: Any) -> None:
    """In TOML a key belongs to the table above it, which is easily overlooked."""
    homes = dict.fromkeys(_KEYS, "above the first table") | dict.fromkeys(KEYS, "under [domain]")
    for key in inputs:
        if key in homes and not TABLE.accepts(inputs[key]):
            raise ValueError(f"{key} is under [inputs]. Move it {homes[key]}.")


def _runs(name: str, options: dict[str, Any], limits: dict[str, float]) -> list[dict[str, Any]]:
    """The options of each run: one run per limit of the output, unless it has its own."""
    kinds = ANALYSES[name].options
    check(options, f"in [{name}]", kinds)
    if absent := [key for key in ANALYSES[name].required if key not in options]:
        raise ValueError(f"[{name}] needs {listing(absent)}.")
    if "above" not in kinds or len(options.keys() & LIMITS) == 1:
        return [options]
    if options.keys() & LIMITS or not limits or (len(limits) > 1 and FILE in kinds.values()):
        raise ValueError(f"[{name}] needs one limit, above or below: its own, or that of [output].")
    return [options | {side: limit} for side, limit in limits.items()]
