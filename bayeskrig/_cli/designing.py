"""`bayeskrig design`."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayeskrig import design
from bayeskrig._base.messages import check_option
from bayeskrig._cli import expressions
from bayeskrig._cli.options import DesignOptions, ReadOptions, RunOptions, Texts
from bayeskrig._cli.runs import Ledger, points_in
from bayeskrig._cli.study.study import read_study
from bayeskrig._design.methods.latin import KINDS
from bayeskrig._design.methods.optimal import KERNEL_CRITERIA, TREND_CRITERIA
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._model.trend import DEGREES

_Method = Callable[..., pd.DataFrame]


def _family(
    function: _Method, keyword: str, values: Iterable[str], suffix: str
) -> dict[str, _Method]:
    return {value.lower() + suffix: partial(function, **{keyword: value}) for value in values}


METHODS = {
    **_family(design.latin_hypercube, "kind", KINDS, "-latin"),
    **{name: getattr(design, name) for name in ("sobol", "halton", "maximin", "minimax", "mmd")},
    **_family(design.for_kernel, "criterion", KERNEL_CRITERIA, ""),
    **_family(design.for_trend, "criterion", TREND_CRITERIA, "-optimal"),
}


def run(
    study_file: Path,
    response: Texts,
    placing: DesignOptions,
    tracking: RunOptions,
    reading: ReadOptions,
) -> None:
    if tracking.runs is None and reading != ReadOptions():
        raise ValueError("The options for reading a table need --runs.")
    ledger, study = Ledger.open(tracking, reading, study_file), read_study(study_file)
    domain = study.domain()
    method = (placing.method or ("maximin-latin" if domain._is_box else "maximin")).lower()
    check_option("method", method, METHODS)
    existing = points_in(ledger.table, domain, reading) if ledger.table else None
    seed = study.seed if tracking.seed is None else tracking.seed
    options = _options(placing, method)
    runs = METHODS[method](tracking.n, domain, existing=existing, rng=seed, **options)
    new = study.described(runs[-tracking.n :], domain)
    ledger.write(new, _items(response), domain, f"{method}, seed {seed}")


def _options(placing: DesignOptions, method: str) -> dict[str, Any]:
    trend: Any = _items(placing.trend)
    given = {
        "trend": trend[0] if len(trend) == 1 and trend[0] in DEGREES else trend or None,
        "kernel": placing.kernel and expressions.parse("kernel", placing.kernel),
        "nugget_ratio": placing.nugget_ratio,
        "replicates": placing.replicates or None,
        "effort": placing.effort,
    }
    given = {name: value for name, value in given.items() if value is not None}
    for name in sorted(given.keys() - inspect.signature(METHODS[method]).parameters.keys()):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to --method {method}.")
    if "kernel" in given and not isinstance(given["kernel"], Kernel):
        raise ValueError(f"--kernel must be such as 'Matern(2.5, 300)'; got {placing.kernel!r}.")
    return given


def _items(given: Texts) -> list[str]:
    return [item.strip() for text in given or () for item in text.split(",") if item.strip()]
