"""Whether to trust a fit, from its convergence, its calibration and its warnings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import stats

from bayeskrig._base.messages import plural
from bayeskrig._emulator.composites import HasMembers
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import rows_where
from bayeskrig._numerics.diagnostics import LEAST_ESS, MOST_R_HAT
from bayeskrig._results.cross_validation import CrossValidation

LEVEL = 0.95
# The p-values under which a count of misses is suspect, and under which it is damning.
_SUSPECT, _DAMNING = 0.05, 0.01
# Intervals pass only once the data rule out a coverage as low as this.
_LEAST_COVERAGE = 0.8
# Thousands of rows can prove a miss as small as this, which nobody would mind.
_NEGLIGIBLE = 0.01
_HARMLESS_JITTER = 1e-9


class Grade(IntEnum):
    PASS = 0
    CAUTION = 1
    FAIL = 2


_HEADLINES = {
    Grade.PASS: "The checks give no reason to doubt these results.",
    Grade.CAUTION: "Use these results with care.",
    Grade.FAIL: "Do not rely on these results.",
}


@dataclass(frozen=True)
class Check:
    name: str
    grade: Grade
    text: str


@dataclass(frozen=True)
class Verdict:
    checks: tuple[Check, ...]

    @property
    def grade(self) -> Grade:
        return max(check.grade for check in self.checks)

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]


def judge(fit: Fit, held_out: CrossValidation | None, warnings: Sequence[str]) -> Verdict:
    checks = [_convergence(fit)]
    if held_out is None:
        text = "No row can be predicted from the others, so the intervals are untested."
        checks.append(Check("Calibration", Grade.CAUTION, text))
    else:
        checks += [_calibration(held_out), *_outliers(held_out)]
    return Verdict((*checks, _warnings(fit, warnings)))


def _calibration(held_out: CrossValidation) -> Check:
    if not held_out._is_randomised:
        lower, upper = held_out.interval(LEVEL)
        inside = (lower <= held_out.observed) & (held_out.observed <= upper)
        return coverage(int(inside.sum()), inside.size)
    # An interval of whole numbers holds more than its level, so it would seem too wide.
    inside = np.abs(2 * held_out.pit() - 1) <= LEVEL
    check = coverage(int(inside.sum()), inside.size)
    how = "A count, a zero or a limit at an interval's end is counted in or out by lot."
    return replace(check, text=f"{check.text} {how}")


def coverage(inside: int, n: int) -> Check:
    """Exact binomial tests of how many held-out values their intervals hold."""
    too_few, too_many = stats.binom.cdf(inside, n, LEVEL), stats.binom.sf(inside - 1, n, LEVEL)
    least = stats.binomtest(inside, n, alternative="greater").proportion_ci().low
    # A bound above the level would contradict a pass, which has a stricter test.
    bound = f"{math.floor(100 * min(least, LEVEL))}%"
    if abs(inside / n - LEVEL) < _NEGLIGIBLE and min(too_few, too_many) < _SUSPECT:
        grade, reading = Grade.PASS, f"That is {inside / n:.1%}, which is close to {LEVEL:.0%}."
    elif too_few < _SUSPECT:
        grade = Grade.FAIL if too_few < _DAMNING else Grade.CAUTION
        reading = (
            f"They {'are' if grade is Grade.FAIL else 'may be'} too narrow: sound intervals hold "
            f"so few with probability {too_few:.1g}. Try a transform, a nugget or more data."
        )
    elif least < _LEAST_COVERAGE:
        grade = Grade.CAUTION
        reading = f"So few rows cannot confirm them: their true coverage may be as low as {bound}."
    elif too_many < _DAMNING:
        grade = Grade.CAUTION
        reading = (
            f"They are too wide: sound intervals hold so many with probability {too_many:.1g}."
        )
    else:
        grade = Grade.PASS
        reading = f"That is in line with {LEVEL:.0%}, and rules out a coverage under {bound}."
    count = f"The {LEVEL:.0%} intervals hold {inside:,} of {plural(n, 'left-out value')}."
    return Check("Calibration", grade, f"{count} {reading}")


def _convergence_of_members(fit: HasMembers) -> Check:
    """The worst of their checks, and among equals that of the member with the most weight."""
    weights = fit.weights[fit.weights > 0].sort_values(ascending=False, kind="stable")
    checks = {name: _convergence(fit.members[name]) for name in weights.index}
    name = max(checks, key=lambda name: checks[name].grade)
    check = checks[name]
    text = f"In the member {name!r}: {check.text}"
    if check.grade is Grade.PASS and len(checks) > 1:
        text += " Every other member passes too."
    return replace(check, text=text)


def _convergence(fit: Fit) -> Check:
    if isinstance(fit, HasMembers):
        return _convergence_of_members(fit)
    description = emulator_of(fit).describe()
    if not description.is_bayesian:
        if not description.is_estimated:
            return Check("Estimation", Grade.PASS, "The covariance parameters were given.")
        text = (
            "The covariance parameters were estimated once and taken as known. Intervals leave "
            "out their error, and tend to be too narrow."
        )
        return Check("Estimation", Grade.CAUTION, text)
    if (diagnostics := description.diagnostics) is None:
        return Check("Convergence", Grade.PASS, "The posterior is exact, with no sampler to check.")
    if diagnostics.faults:
        text = f"The sampler has not converged: {'; '.join(diagnostics.faults)}."
        return Check("Convergence", Grade.FAIL, text)
    if np.isnan(r_hat := diagnostics.table["r_hat"].max()):
        return Check("Convergence", Grade.CAUTION, "One chain cannot show that it has converged.")
    text = (
        f"The chains agree: R-hat is at most {r_hat:.3f} (limit {MOST_R_HAT}), and the effective "
        f"sample size at least {diagnostics.least_ess:,.0f} (limit {LEAST_ESS})."
    )
    return Check("Convergence", Grade.PASS, text)


def _outliers(held_out: CrossValidation) -> list[Check]:
    """A count of misses cannot see how far out they are."""
    scores = np.abs(held_out._normal_scores())
    if not (wild := scores > stats.norm.isf(_DAMNING / 2 / scores.size)).any():
        return []
    text = (
        f"The other rows make {rows_where(wild, held_out._index)} very unlikely, by up to "
        f"{scores.max():.1f} standard deviations. Check the data there."
    )
    return [Check("Outliers", Grade.CAUTION, text)]


def _warnings(fit: Fit, warnings: Sequence[str]) -> Check:
    if not warnings:
        return Check("Warnings", Grade.PASS, "There are none.")
    # Every smooth simulator needs a trace of jitter, and calibration would show any harm from it.
    if all("jitter" in text for text in warnings) and fit.jitter <= _HARMLESS_JITTER:
        return Check("Warnings", Grade.PASS, "Only a note on numerical precision, given below.")
    return Check("Warnings", Grade.CAUTION, f"Read the {plural(len(warnings), 'warning')} below.")
