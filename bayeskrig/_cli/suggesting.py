"""`bayeskrig suggest`."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeskrig._analyses.sequential.criterion import Criterion
from bayeskrig._analyses.sequential.suggestion import CRITERIA, suggest
from bayeskrig._base.arrays import Mask
from bayeskrig._base.messages import check_option, warn
from bayeskrig._cli import expressions, files
from bayeskrig._cli.options import CriterionOptions, ReadOptions, RunOptions
from bayeskrig._cli.runs import Ledger, points_in
from bayeskrig._cli.study.schema import LIMITS
from bayeskrig._cli.study.study import Study, read_study
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import in_days, is_text, rows_where
from bayeskrig._io.tables import match_names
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
    fits = dict(fit) if isinstance(fit, Outputs) else {str(fit.y.name): fit}
    domain, criterion = study.domain(), _criterion(aiming, study, list(fits))

    pending, failed = (
        [points_in(files.open_with(path, reading), domain, reading)] if path else []
        for path in (aiming.pending, aiming.failed)
    )
    if ledger.table:
        runs = points_in(ledger.table, domain, reading)
        is_done, is_failed = ledger.outcomes(list(fits), runs.index)
        unseen = is_done & ~_are_among(runs, pd.concat([one.X for one in fits.values()]))
        if unseen.any():
            warn(
                f"{model.name} was not fitted to the results in {rows_where(unseen, runs.index)} "
                f"of {ledger.table.source}, so they count as pending. Fit again to use them."
            )
        pending.append(runs[unseen | ~(is_done | is_failed)])
        failed.append(runs[is_failed])

    waiting, lost = (pd.concat(tables) if tables else None for tables in (pending, failed))
    seed = study.seed if tracking.seed is None else tracking.seed
    new = suggest(fit, criterion, domain, tracking.n, pending=waiting, failed=lost, rng=seed)
    tables = {"pending": waiting, "failed": lost}
    counts = [
        f"{len(own):,} {name}" for name, own in tables.items() if own is not None and len(own)
    ]
    how = ", ".join([aiming.criterion, *counts, f"seed {seed}"])
    ledger.write(study.described(new, domain), list(fits), domain, how)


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
