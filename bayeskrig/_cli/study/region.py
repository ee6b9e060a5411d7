"""The `[domain]` table, which says where among the inputs' bounds a run may be made."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from bayeskrig._base.messages import listing
from bayeskrig._cli.study.schema import FILE, NAMES, NUMBER, TEXT, ValueType, check, list_of
from bayeskrig._design.domain.axes import are_whole
from bayeskrig._design.domain.domain import Domain
from bayeskrig._design.laws.joint import Laws
from bayeskrig._io.tables import Table, open_table

MOST_CONSTRAINTS = 500

_CORNER = ValueType("", lambda v: list_of(NUMBER, "").accepts(v) and len(v) == 2)
_RING = list_of(_CORNER, "")
KEYS = {
    "constraints": ValueType(
        f'a list of up to {MOST_CONSTRAINTS} inequalities, such as ["a + 2*b <= 1"]',
        lambda v: list_of(TEXT, "").accepts(v) and len(v) <= MOST_CONSTRAINTS,
    ),
    "polygon": ValueType(
        "a list of corners such as [[0, 0], [4, 0], [0, 3]], or a list of such outlines",
        lambda v: _RING.accepts(v) or list_of(_RING, "").accepts(v),
    ),
    "candidates": FILE,
    "same_scale": NAMES,
}


@dataclass(frozen=True)
class StudyDomain:
    """`log` has the bounds of the inputs on a log scale."""

    options: dict[str, Any] = field(default_factory=dict)
    log: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: dict[str, Any], inputs: dict[str, Any]) -> Self:
        check(table, "in [domain]", KEYS)
        return cls(table, {k: tuple(own["bounds"]) for k, own in inputs.items() if own.get("log")})

    @property
    def is_restricted(self) -> bool:
        return bool(self.options.keys() - {"same_scale"})

    def candidates(self, study: Path) -> Table:
        return open_table(study.with_name(self.options["candidates"]))

    def domain(self, names: list[str], laws: Laws | None, study: Path) -> Domain:
        """`names` are all the inputs in the file. Candidates can stand in for their bounds."""
        options = dict(self.options)
        if "polygon" in options and not _RING.accepts(options["polygon"]):
            options["polygon"] = {"type": "Polygon", "coordinates": options["polygon"]}
        if "candidates" in options:
            table = self.candidates(study).select(names or None)
            # A file's numbers are all read as floats, and 3 must not be written back as 3.0.
            numbers = table.select_dtypes(float).items()
            options["candidates"] = table.astype(
                {n: int for n, c in numbers if are_whole(c.to_numpy())}
            )
        if laws is None and options.keys() & {"polygon", "candidates"}:
            return Domain(**options)
        if laws is None or (names := [name for name in names if name not in laws]):
            raise ValueError(
                f"Give bounds, levels, a law or a value for {listing(names) or 'each input'}, as "
                "in [inputs] flow = { bounds = [500, 3000] }."
            )
        bounds = Laws({**laws, **self.log}, laws.correlation)
        return Domain(bounds, log=list(self.log), **options)
