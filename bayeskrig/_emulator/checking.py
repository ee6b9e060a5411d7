"""Putting an emulator through the checks."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeskrig._base.messages import check_option
from bayeskrig._checks import estimation, suite
from bayeskrig._checks.case import Case
from bayeskrig._checks.check import Check, Grade
from bayeskrig._emulator.folding import Folding
from bayeskrig._emulator.interface import Emulator
from bayeskrig._numerics.diagnostics import NOT_CONVERGED
from bayeskrig._results.cross_validation import CrossValidation
from bayeskrig._solvers.solver import HARMLESS_JITTER

_SCHEMES = "sites", "blocks"


def folding_by(emulator: Emulator, groups: object) -> Folding:
    """From the `groups` of `Fit.check`."""
    frame = emulator.data.frame
    if isinstance(groups, str):
        check_option("groups", groups, [*_SCHEMES, *frame.columns])
        groups = frame.get(groups, groups)
    elif isinstance(groups, pd.Series) and groups.index.is_unique and len(groups) > len(frame):
        groups = groups.reindex(frame.index)  # The fit may have dropped some rows.
    if groups is None or isinstance(groups, str):
        return Folding.of(emulator, groups or "sites", np.random.default_rng(0))
    labels = pd.factorize(np.asarray(groups).ravel())[0]
    if labels.size != len(frame) or labels.min() < 0 or labels.max() < 1:
        raise ValueError(
            f"groups must have a label for each of the {len(frame):,} fitted rows, with at least "
            f'two different labels and none missing, or be "sites", "blocks" or the name of a '
            f"fitted column; got {labels.size:,} labels, {labels.max(initial=-1) + 1:,} different."
        )
    return Folding.of(emulator, labels, np.random.default_rng(0))


def checks(
    emulator: Emulator, held_out: CrossValidation | None, warnings: Sequence[str]
) -> dict[str, Check]:
    """`warnings` are the fit's, and any others."""
    case, description = _case(emulator, held_out), emulator.describe()
    model = case.models[0]
    found = {
        "convergence": emulator.convergence(),
        "parameters": estimation.parameters(
            model, is_bayesian=description.is_bayesian, is_estimated=description.is_estimated
        ),
        **suite.diagnose(case).checks,
    }
    found["warnings"] = of_warnings([text for text in warnings if text != model.scarcity], found)
    return found


def alarms(emulator: Emulator, held_out: CrossValidation | None) -> tuple[str, ...]:
    return suite.diagnose(_case(emulator, held_out)).alarms()


def alarms_from_values(emulator: Emulator) -> tuple[str, ...]:
    return suite.diagnose(_case(emulator, None), suite.OF_VALUES).alarms()


def _case(emulator: Emulator, held_out: CrossValidation | None) -> Case:
    groups = np.arange(len(emulator.data))
    if held_out is not None:
        groups[held_out._rows] = groups.size + held_out._groups
    return Case(
        data=emulator.data,
        models=emulator.checked_models(),
        held_out=held_out,
        groups=np.unique(groups, return_inverse=True)[1],
        axes=emulator.extent.axes,
        is_automatic=emulator.is_automatic,
    )


def of_warnings(warnings: Sequence[str], found: Mapping[str, Check]) -> Check:
    """Those that no other check speaks for. A fit that was saved may have warned of any jitter."""
    others = [text for text in warnings if not _is_of_harmless_jitter(text)]
    if found["convergence"].grade:
        others = [text for text in others if NOT_CONVERGED not in text]
    if any(check.grade for name, check in found.items() if name in suite.NAMES):
        others = [text for text in others if not text.endswith(suite.POINTER)]
    if not others:
        return Check.passed("There are no others.")
    return Check(Grade.CAUTION, " ".join(others), "Do as each warning says.")


def _is_of_harmless_jitter(warning: str) -> bool:
    found = re.search(r"so jitter of (\S+) times", warning)
    return bool(found and float(found[1]) <= HARMLESS_JITTER)
