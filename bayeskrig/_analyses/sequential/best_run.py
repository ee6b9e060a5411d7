"""Which run of a study is its optimum."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.levels import COST, LEVEL
from bayeskrig._analyses.sequential.loop import LoopOutcome
from bayeskrig._analyses.sequential.optimum import ObjectiveCriterion
from bayeskrig._analyses.sequential.record import RECORDS
from bayeskrig._base.messages import plural
from bayeskrig._design.domain.domain import Domain
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs


def best_run(
    ended: LoopOutcome, criterion: ObjectiveCriterion, domain: Domain
) -> tuple[str, int, float]:
    """The objective's name, and the number and value of the best run."""
    runs, fit = ended["runs"][ended["runs"]["error"].isna()], ended["_fit"]
    if levels := ended["_levels"]:
        runs = runs[runs[LEVEL] == levels.finest].drop(columns=[LEVEL, COST])
    values = runs.drop(columns=[*domain.inputs, *RECORDS])
    if runs.empty:  # The finest level never ended, and the loop has said so.
        return str(values.columns[0]), int(ended["runs"].index[0]), np.nan
    try:
        name = criterion._about(list(values.columns))[0]
    except ValueError:  # The loop stopped for that, and has said so.
        return str(values.columns[0]), int(runs.index[0]), np.nan
    if not isinstance(fit, Exception) and ended["stopped"] != "error":
        fits = fit if isinstance(fit, Outputs) else {str(fit.y.name): fit}
        values = _smoothed(values, {name: fits[levels.finest]} if levels else fits)
    excess = np.zeros(len(runs))
    for output, limits in criterion._limits.items():
        own = values[output].to_numpy()
        excess += np.abs(own - own.clip(*limits)) / (np.ptp(own) or 1)
    outside = ~domain.contains(runs) & (domain._candidates is None)  # Those may be rounded.
    best = np.lexsort([values[name] * (-1 if criterion.maximize else 1), excess, outside])[0]
    if excess[best]:
        ended["warnings"] += ("No run meets the limits. x is the one that comes nearest.",)
    if outside.any():
        ended["warnings"] += (
            f"The study has {plural(outside.sum(), 'run')} outside this domain. The fit and the "
            "history count those, and x is among them only if there is no other.",
        )
    return name, int(runs.index[best]), float(values[name].iloc[best])


def _smoothed(values: pd.DataFrame, fits: Mapping[str, Fit]) -> pd.DataFrame:
    medians = {
        name: pd.Series(emulator_of(fit).predict(fit.X).median(), fit.X.index)
        for name, fit in fits.items()
        if not emulator_of(fit).interpolates
    }
    return values.assign(**medians).fillna(values)
