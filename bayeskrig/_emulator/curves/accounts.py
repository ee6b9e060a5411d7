"""What an emulator of curves says of itself: its form, its accuracy, and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import listing, plural
from bayeskrig._checks.check import Check, Grade
from bayeskrig._checks.estimation import worst_convergence
from bayeskrig._checks.suite import NAMES, POINTER
from bayeskrig._emulator import checking
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._numerics.diagnostics import NOT_CONVERGED
from bayeskrig._results.base import number
from bayeskrig._results.prediction import Prediction

# A fault of the anchors is the curve's if those that have it make up this share of its error.
_MUCH = 0.5
# The values along a curve err together, so it is the runs that count as trials.
_CHANCE_SDS = {Grade.FAIL: 3.0, Grade.CAUTION: 2.0}
_LEAST_SHORTFALL = {Grade.FAIL: 0.1, Grade.CAUTION: 0.05}


@dataclass(frozen=True, eq=False)
class CurveErrors:
    """Those of left-out runs, as (run, column), and whether each `is_held` by its interval."""

    columns: Indices
    observed: Array
    errors: Array
    is_held: Mask

    @classmethod
    def of(cls, curves: CurveEmulator, columns: Indices | None = None) -> Self:
        """By default of a sample of the columns."""
        columns = curves.sampled_columns if columns is None else columns
        law, rows = curves.left_out
        observed = curves.runs.values[np.ix_(rows, columns)]
        prediction = Prediction._plain(curves.marginals(law, columns))
        lower, median, upper = prediction.ppf([[0.025], [0.5], [0.975]]).reshape(3, *observed.shape)
        return cls(columns, observed, observed - median, (lower <= observed) & (observed <= upper))

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.square(self.errors).mean()))

    @property
    def q2(self) -> float:
        return float(1 - self.rmse**2 / self.observed.var(axis=0).mean())

    def by_column(self) -> pd.DataFrame:
        squares = np.square(self.errors).mean(axis=0)
        q2, coverage = 1 - squares / self.observed.var(axis=0), self.is_held.mean(axis=0)
        return pd.DataFrame({"rmse": np.sqrt(squares), "q2": q2, "coverage": coverage})

    def sentence(self) -> str:
        return (
            f"On left-out runs the typical error is {number(self.rmse)}, and the 95% intervals "
            f"hold {self.is_held.mean():.0%} of the values."
        )

    def calibration(self, remedy: str = "") -> Check:
        by_run = self.is_held.mean(axis=1)
        finding = f"The 95% intervals hold {by_run.mean():.0%} of the values of left-out runs."
        error = by_run.std(ddof=1) / np.sqrt(by_run.size)
        for grade, least in _LEAST_SHORTFALL.items():
            if 0.95 - by_run.mean() > max(least, _CHANCE_SDS[grade] * error):
                return Check(grade, finding, remedy)
        return Check.passed(finding)


def error_shares(curves: CurveEmulator) -> Array:
    """What each part adds to the variance of the left-out curves."""
    loadings, variances = curves.loadings, curves.left_out[0].variances.mean(axis=1).sum(axis=0)
    own = np.square(loadings.matrix @ curves.basis.span.directions[:, curves.sampled_columns])
    if curves.remainder is None:
        own /= np.maximum(variances @ own, 1e-300)  # Units may differ.
    shares = variances * loadings.by_part(own.sum(axis=1))
    return shares / shares.sum()


def structure_of(curves: CurveEmulator) -> str:
    layout, basis, transform = curves.layout, curves.basis, curves.transform
    modelled = f"the {transform._title} of the " if transform._name else "the "
    if basis.size == np.count_nonzero(np.ptp(curves.runs.values, axis=0)):
        return (
            f"Each of {modelled}{plural(basis.size, 'output')} that change has a fit of its own, "
            "and left-out runs show how their errors go together."
        )
    variances = np.square(basis.span.runs).sum(axis=0)
    share = variances[: basis.size].sum() / variances.sum()
    text = (
        f"A basis of {plural(basis.size, 'component')} holds "
        f"{'over 99.9%' if share > 0.999 else f'{share:.1%}'} of the variance of {modelled}"
        f"{layout.noun}s. It is anchored at {listing(layout.names[k] for k in basis.anchors)}."
    )
    if curves.remainder is None:
        return text
    return f"{text} The remainder is kriged too, and its error is in the intervals."


def convergence_of(curves: CurveEmulator) -> Check:
    """The worst of the anchors' checks."""
    checks = {str(fit.y.name): fit._emulator.convergence() for fit in curves.anchors}
    return worst_convergence(checks, where="At", part="anchor")


def warnings_of(curves: CurveEmulator) -> list[str]:
    """A warning that only some anchors have says whose it is, and is given only if they matter."""
    rough = curves.at_a_glance()
    anchors, shares = curves.anchors, _anchor_shares(rough)
    found = list(curves.data.warnings)
    for fit, share in zip(anchors, shares, strict=True):
        for text in fit.warnings:
            if all(text in other.warnings for other in anchors):
                found.append(text)
            elif share >= _MUCH or NOT_CONVERGED in text:
                found.append(f"At {fit.y.name!r}: {text}")
    is_alarmed = np.array([bool(fit._alarms) for fit in anchors])
    is_missed = CurveErrors.of(rough).calibration().grade is Grade.FAIL
    if is_missed or shares @ is_alarmed >= _MUCH:
        found += _alarms(checks_of(rough, ()))
    return list(dict.fromkeys(found))


def _alarms(checks: dict[str, Check]) -> list[str]:
    """One for all the checks of the model that fail, which names the likeliest cause."""
    failed = [checks[name] for name in NAMES if checks[name].grade is Grade.FAIL]
    if not failed:
        return []
    cause = max(failed, key=lambda check: check.gain)
    return [f"{cause.finding} {cause.remedy} {POINTER}"]


def checks_of(curves: CurveEmulator, warnings: Sequence[str]) -> dict[str, Check]:
    """Each check at its worst anchor, with the grade that most of the curve's error has reached."""
    shares, found, by_anchor = _anchor_shares(curves), {}, []
    for fit in curves.anchors:
        held_out = fit._testable(checking.folding_by(fit._emulator, None))
        by_anchor.append(checking.checks(fit._emulator, held_out, ()))
    for name in by_anchor[0]:
        grades = np.array([checks[name].grade for checks in by_anchor])
        worst = int(np.lexsort([shares, grades])[-1])
        check = by_anchor[worst][name]
        grade = max(grade for grade in Grade if shares @ (grades >= grade) >= _MUCH)
        if grades.max() == Grade.FAIL:
            grade = max(grade, Grade.CAUTION)
        finding = f"At {curves.anchors[worst].y.name!r}: {check.finding}"
        if grade is Grade.PASS and check.grade:
            found[name] = Check.passed("Most of the anchors pass, and none fails.")
        else:
            remedy = _remedy(curves) if grade and name in NAMES else check.remedy
            found[name] = replace(check, grade=grade, finding=finding, remedy=remedy)
    found["convergence"] = convergence_of(curves)
    found["calibration"] = CurveErrors.of(curves).calibration(_remedy(curves))
    found["warnings"] = checking.of_warnings(warnings, found)
    return found


def _remedy(curves: CurveEmulator) -> str:
    """Those that mend a single output are mostly not open to a curve."""
    if curves.parts[0].is_automatic:
        return f"Add runs where the {curves.layout.noun}s change fastest."
    return "Add runs, or let Auto(outputs=Functional()) choose the model."


def _anchor_shares(curves: CurveEmulator) -> Array:
    shares = error_shares(curves)[: curves.basis.size] + 1e-12
    return shares / shares.sum()
