"""`bayeskrig suggest`."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.levels import LEVEL, fidelities_of
from bayeskrig._analyses.sequential.suggestion import CRITERIA, suggest
from bayeskrig._base.arrays import Mask
from bayeskrig._base.messages import check_option, warn
from bayeskrig._cli import expressions, files
from bayeskrig._cli.options import CriterionOptions, ReadOptions, RunOptions
from bayeskrig._cli.runs import Ledger, points_in
from bayeskrig._cli.study.schema import LIMITS
from bayeskrig._cli.study.study import Study, read_study
from bayeskrig._design.domain.domain import Domain
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import in_days, is_text, rows_where
from bayeskrig._io.tables import Table, match_names
from bayeskrig._kriging.loading import load

# As a share of each input's span, what a spreadsheet's rounding may do to a run.
_ROUNDING = 1e-6


def run(
    model: Path,
    study_file: Path,
    aiming: CriterionOptions,
    tracking: RunOptions,
    reading: ReadOptions,
) -> None:
    if reading != ReadOptions() and not (tracking.runs or aiming.pending or aiming.failed):
        raise ValueError("The options for reading a table need --runs, --pending or --failed.")
    ledger = Ledger.open(tracking, reading, model, study_file, aiming.pending, aiming.failed)
    fit, study = load(model), read_study(study_file)
    fits, levels = _fits_in(fit), list(fidelities_of(fit))
    responses = list(fit) if isinstance(fit, Outputs) else list(fits)
    costs, domain, asked = _costs(aiming.costs, levels), study.domain(), aiming.response
    if isinstance(fit, Curves) and asked:
        # It may be a peak or an integral, which is a fit of its own.
        fit, aiming = files.fit_in(model, asked), replace(aiming, response=None)
    criterion = _criterion(aiming, study, responses)
    if costs and tracking.append and ledger.table and not files.has(ledger.table, LEVEL):
        raise ValueError(
            f"--append with --costs needs a column {LEVEL!r} in {ledger.table.source}, to say at "
            "which level to make each new run. Add it, and leave it empty for the old runs."
        )

    aimed_at = (criterion.output or levels[-1]) if levels else ""
    pending, failed = (
        [_runs_in(files.open_with(path, reading), domain, reading, aimed_at)] if path else []
        for path in (aiming.pending, aiming.failed)
    )
    if ledger.table:
        runs = _runs_in(ledger.table, domain, reading, aimed_at)
        unseen = np.zeros(len(runs), bool)
        # Each level of a row is a run of its own.
        for level in levels or [""]:
            is_done, is_failed = ledger.outcomes([level] if level else responses, runs.index)
            fitted = pd.concat([one.X for one in ([fits[level]] if level else fits.values())])
            is_new, is_open = is_done & ~_are_among(runs, fitted), ~(is_done | is_failed)
            own = runs
            if level:
                is_open &= _are_planned(ledger, runs, level, levels)
                own = runs.assign(**{LEVEL: level})
            pending.append(own[is_new | is_open])
            failed.append(own[is_failed])
            unseen |= is_new
        if unseen.any():
            warn(
                f"{model.name} was not fitted to the results in {rows_where(unseen, runs.index)} "
                f"of {ledger.table.source}, so they count as pending. Fit again to use them."
            )

    waiting, lost = (pd.concat(tables) if tables else None for tables in (pending, failed))
    seed = study.seed if tracking.seed is None else tracking.seed
    new = suggest(
        fit, criterion, domain, tracking.n, pending=waiting, failed=lost, costs=costs, rng=seed
    )
    tables = {"pending": waiting, "failed": lost}
    counts = [
        f"{len(own):,} {name}" for name, own in tables.items() if own is not None and len(own)
    ]
    how = ", ".join([aiming.criterion, *counts, f"seed {seed}"])
    ledger.write(study.described(new, domain), responses, domain, how)


def _fits_in(fit: Fit | Outputs) -> dict[str, Fit]:
    """Enough of them to show every run. The columns of a curve all have the same."""
    if isinstance(fit, Curves):
        return fit.anchors
    return files.by_name(fit)


def _costs(given: list[str] | None, levels: list[str]) -> dict[str, float] | None:
    if not given:
        return None
    if not levels:
        raise ValueError("--costs needs a model of several levels, from fit --outputs fidelities.")
    pairs = [part.rpartition("=") for text in given for part in text.split(",")]
    try:
        costs = {name.strip(): float(cost) for name, _, cost in pairs}
    except ValueError:
        costs = {}
    if len(costs) != len(levels) or len(pairs) != len(levels):
        example = ",".join(f"{name}={10**k}" for k, name in enumerate(levels))
        raise ValueError(f"--costs needs one cost for each level, as in {example}.")
    return dict(zip(match_names(list(costs), levels), costs.values(), strict=True))


def _runs_in(table: Table, domain: Domain, reading: ReadOptions, level: str) -> pd.DataFrame:
    """The points of a table. With levels, `level` is that of the rows that name none."""
    points = points_in(table, domain, reading)
    if not level:
        return points
    named = _levels_in(table, points.index)
    return points.assign(**{LEVEL: named.where(named != "", level)})


def _levels_in(table: Table, rows: pd.Index) -> pd.Series:
    if not files.has(table, LEVEL):
        return pd.Series("", rows)
    return table.echo().loc[rows, table.match([LEVEL])[0]].fillna("").map(str).str.strip()


def _are_planned(ledger: Ledger, runs: pd.DataFrame, level: str, levels: list[str]) -> Mask:
    """An empty cell usually means no run. It is one if its row names the level, or is all empty."""
    assert ledger.table
    for name in runs[LEVEL].unique():
        check_option(f"level in {ledger.table.source}", name, levels)
    is_named = (_levels_in(ledger.table, runs.index) != "").to_numpy()
    is_empty = ~np.logical_or(*ledger.outcomes(levels, runs.index))
    return (runs[LEVEL] == level).to_numpy() & (is_named | is_empty)


def _criterion(aiming: CriterionOptions, study: Study, outputs: list[str]) -> Criterion:
    given: dict[str, Any] = {
        "response": aiming.response and match_names([aiming.response], outputs)[0],
        "maximize": aiming.maximize or None,
        "above": aiming.above,
        "below": aiming.below,
    }
    given = {flag: value for flag, value in given.items() if value is not None}
    if "(" in aiming.criterion:
        for flag in given:
            raise ValueError(f"With a --criterion in brackets, options go inside, not in --{flag}.")
        classes = {kind.__name__: kind for kind in CRITERIA.values()}
        example = "\"ExpectedImprovement(power=2, output='cost')\""
        own = expressions.parse("criterion", aiming.criterion, classes, example)
        if not isinstance(own, Criterion):
            raise ValueError(f"--criterion must be a criterion; got {aiming.criterion!r}.")
        return own
    kinds = {name.replace("_", "-"): kind for name, kind in CRITERIA.items()}
    check_option("criterion", name := aiming.criterion.lower().replace("_", "-"), kinds)
    accepted = {field.name for field in fields(kinds[name])}
    for flag in sorted(given.keys() - accepted - {"response"}):
        raise ValueError(f"--{flag} does not apply to --criterion {name}.")
    if "above" in accepted:
        limits = {side: given.pop(side) for side in LIMITS if side in given}
        if len(limits := limits or study.limits) != 1:
            raise ValueError(
                f"--criterion {name} needs one limit: --above, --below, or that of [output]."
            )
        given |= limits
    output = given.pop("response", None)
    return kinds[name](output=output, **given)


def _are_among(runs: pd.DataFrame, fitted: pd.DataFrame) -> Mask:
    both = in_days(pd.concat([runs, fitted], join="inner"))
    if both.columns.empty:
        return np.ones(len(runs), bool)  # `suggest` will say that the names differ.
    codes = np.column_stack([pd.factorize(c)[0] if is_text(c) else c for _, c in both.items()])
    scaled = codes / np.where(np.ptp(codes, axis=0) > 0, np.ptp(codes, axis=0), 1)
    return KDTree(scaled[len(runs) :]).query(scaled[: len(runs)], p=np.inf)[0] <= _ROUNDING
