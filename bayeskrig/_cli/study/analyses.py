"""The analyses that a study file can ask for. A new one needs only a row in `ANALYSES`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from bayeskrig._analyses.reliability.excursion import excursion
from bayeskrig._analyses.reliability.failure import failure_probability
from bayeskrig._analyses.sensitivity.effects import interaction, main_effects
from bayeskrig._analyses.sensitivity.propagation import propagate
from bayeskrig._analyses.sensitivity.shapley import shapley
from bayeskrig._analyses.sensitivity.sobol import sobol
from bayeskrig._cli.study.certification import certify_by_file
from bayeskrig._cli.study.schema import (
    FILE,
    FLAG,
    LIMITS,
    NAMES,
    NUMBER,
    ValueType,
    count,
    table_of,
)
from bayeskrig._results.base import Result


@dataclass(frozen=True)
class Analysis:
    """Runs as `function(fit, laws or points, **options, rng=seed)`.

    One with `above` and `below` among its options takes the output's limit if it is given none.
    """

    function: Callable[..., Result]
    options: dict[str, ValueType]
    required: tuple[str, ...] = ()
    over: Literal["laws", "points"] = "laws"


_PATHS = {"paths": count(10_000)}
_POINTS = _PATHS | {"points": count(2**24)}
_EFFORT = _POINTS | {"tolerance": NUMBER}
_EFFECTS = {"inputs": NAMES, "grid": count(200, least=2)} | _POINTS
_RUNS = {"runs": count(100_000), "file": FILE, "level": NUMBER, "kappa": NUMBER}
_GROUPS = table_of(NAMES, 'a table of lists, such as {river = ["Zv", "Zm"]}')

ANALYSES = {
    "propagate": Analysis(propagate, _EFFORT),
    "sobol": Analysis(sobol, {"groups": _GROUPS, "second_order": FLAG} | _EFFORT),
    "shapley": Analysis(shapley, _EFFORT),
    "main_effects": Analysis(main_effects, _EFFECTS),
    "interaction": Analysis(interaction, _EFFECTS, required=("inputs",)),
    "failure_probability": Analysis(failure_probability, LIMITS | _EFFORT),
    "certify": Analysis(certify_by_file, LIMITS | _RUNS, required=("runs", "file")),
    "excursion": Analysis(excursion, LIMITS | {"cell_area": NUMBER} | _PATHS, over="points"),
}
