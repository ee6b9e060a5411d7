"""An `[inputs.NAME]` table as a law."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import stats

from bayeskrig._base.messages import check_option, listing
from bayeskrig._cli.study.schema import (
    FLAG,
    NUMBER,
    TEXT,
    ValueType,
    check,
    is_number,
    list_of,
    table_of,
)
from bayeskrig._design.laws.marginals import Truncated
from bayeskrig._design.laws.moments import from_moments
from bayeskrig._io.dates import is_date

_DATE = ValueType("a date", is_date)
_VALUE = ValueType(
    "a number, a date or a label",
    lambda value: any(kind.accepts(value) for kind in (NUMBER, TEXT, _DATE)),
)
_FORMS = {
    "law": TEXT,
    "bounds": ValueType(
        "[low, high], in order",
        lambda v: (
            isinstance(v, list) and len(v) == 2 and (_are_in_order(v) or all(map(is_date, v)))
        ),
    ),
    "categories": table_of(NUMBER, "a table of probabilities, such as {clay = 0.3, sand = 0.7}"),
    "levels": ValueType(
        'a list of numbers or of labels, such as ["clay", "sand"]',
        lambda value: any(list_of(kind, "").accepts(value) for kind in (NUMBER, TEXT, _DATE)),
    ),
    "sample": list_of(_VALUE, "a list of observed values"),
    "value": _VALUE,
}
_MOMENTS = "mean", "sd", "cov"
_FAMILIES = {
    name: family
    for name, family in vars(stats).items()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete)
}
# The names that people try first, which come first in the message for an unknown one.
_USUAL = "norm", "lognorm", "uniform", "triang", "gumbel_r", "weibull_min", "beta", "gamma", "expon"


def law_of(name: str, table: dict[str, Any]) -> Any:
    """What `Laws` takes for this input, or None if the table gives only a unit."""
    where = f"in [inputs.{name}]"
    family = _family(table["law"], where) if "law" in table else None
    parameters = _parameters(family) if family else []
    moments = _MOMENTS if family else ()
    numbers = dict.fromkeys([*parameters, *moments], NUMBER)
    check(table, where, {"unit": TEXT, "log": FLAG} | _FORMS | numbers)
    forms = [form for form in _FORMS if form in table]
    if len(forms) > 1 and forms != ["law", "bounds"]:
        raise ValueError(f"{listing(forms)} {where} exclude one another. Keep one.")
    if "bounds" in table and is_date(table["bounds"][0]):
        if family or table.get("log"):
            raise ValueError(f"bounds {where} are dates, which go with neither a law nor log.")
        return tuple(table["bounds"])
    if table.get("log"):
        if forms != ["bounds"] or not 0 < table["bounds"][0] < table["bounds"][1] < np.inf:
            raise ValueError(f"log {where} needs finite bounds above 0, and no law.")
        return stats.loguniform(*table["bounds"])
    if family:
        return _frozen(family, table, where)
    if "bounds" in table:
        return tuple(map(float, table["bounds"]))
    if "levels" in table:
        return dict.fromkeys(table["levels"], 1.0)
    if "sample" in table:
        # As a list, two values would be read as the ends of a uniform law.
        return dict(Counter(table["sample"]))
    return table.get("categories", table.get("value"))


def _are_in_order(ends: list[float]) -> bool:
    return all(map(is_number, ends)) and ends[0] < ends[1]


def _family(name: Any, where: str) -> Any:
    check_option(f"SciPy law {where}:", name, dict.fromkeys([*_USUAL, *_FAMILIES]))
    return _FAMILIES[name]


def _parameters(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    if isinstance(family, stats.rv_continuous):
        return [*shapes, "loc", "scale"]
    return [*shapes, "loc"]


def _frozen(family: Any, table: dict[str, Any], where: str) -> Any:
    what = f"The law {table['law']!r} {where}"
    given = {key: table[key] for key in _parameters(family) if key in table}
    moments = {key: table[key] for key in _MOMENTS if key in table}
    if moments and (given or "mean" not in moments):
        raise ValueError(f"{what} takes mean with sd or cov, or else SciPy's own parameters.")
    absent = [key for key in _parameters(family) if key not in {*table, "loc", "scale"}]
    if absent and not moments:
        raise ValueError(f"{what} needs {listing(absent)}.")
    try:
        with np.errstate(all="ignore"):
            law = from_moments(table["law"], **moments) if moments else family(**given)
            if np.isnan(law.support()).any():
                raise ValueError(f"SciPy does not allow the parameters {given}.")
            return Truncated(law, *table["bounds"]) if "bounds" in table else law
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ValueError(f"{what} is not valid. {error}") from None
