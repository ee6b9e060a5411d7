"""Whether to trust a report: the checks of its fit, and the warnings of all its results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bayeskrig._checks.check import Check, Grade
from bayeskrig._checks.result import HEADLINES, worst_first
from bayeskrig._emulator import checking
from bayeskrig._emulator.curves.accounts import checks_of
from bayeskrig._emulator.curves.outputs import Curves, curve_emulator_of
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._results.cross_validation import CrossValidation

# What these found is worth reading even if they pass.
_ALWAYS_SHOWN = "convergence", "parameters", "calibration"


@dataclass(frozen=True)
class Verdict:
    checks: dict[str, Check]

    @property
    def grade(self) -> Grade:
        return max(check.grade for check in self.checks.values())

    @property
    def headline(self) -> str:
        return HEADLINES[self.grade]

    @property
    def shown(self) -> dict[str, Check]:
        checks = worst_first(self.checks).items()
        return {name: check for name, check in checks if check.grade or name in _ALWAYS_SHOWN}

    @property
    def passed_too(self) -> list[str]:
        return [name for name in self.checks if name not in self.shown]


def judge(fit: Fit, held_out: CrossValidation | None, warnings: Sequence[str]) -> Verdict:
    """`held_out` leaves out the fit's sites, if that can be done."""
    return _of(checking.checks(emulator_of(fit), held_out, warnings))


def judge_curves(fits: Curves, warnings: Sequence[str]) -> Verdict:
    return _of(checks_of(curve_emulator_of(fits), warnings))


def _of(checks: dict[str, Check]) -> Verdict:
    if checks["warnings"].grade:
        checks["warnings"] = replace(
            checks["warnings"], finding="There are some, which must be read.", remedy=""
        )
    return Verdict(checks)
