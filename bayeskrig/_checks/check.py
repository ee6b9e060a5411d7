"""The outcome of one check."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bayeskrig._checks.typical_draw import TypicalDraw

# A statistical check speaks under this p-value. Half a dozen of them then give few false alarms.
SUSPECT = 0.01
# It can fail only under this one, and only if what it found is also large.
DAMNING = 0.0015


class Grade(IntEnum):
    PASS = 0
    CAUTION = 1
    FAIL = 2

    @classmethod
    def of_finding(cls, *, is_strong: bool | np.bool_) -> "Grade":
        return cls.FAIL if is_strong else cls.CAUTION

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Check:
    """`finding` says what was seen and where, and `remedy` has the call that would mend it.

    `gain` is about what that would add to the log likelihood. It tells a cause from its effects.
    `mend` tries the cure on a typical draw, if that can be done.
    """

    grade: Grade
    finding: str
    remedy: str = ""
    gain: float = 0.0
    mend: Callable[[], TypicalDraw] | None = None

    @classmethod
    def passed(cls, finding: str) -> "Check":
        return cls(Grade.PASS, finding)


def rounded(value: float) -> str:
    """With two digits, which is all that an estimate of a misfit has."""
    short = float(f"{value:.2g}")
    return f"{short:,.0f}" if 10 <= abs(short) < 1e7 else f"{short:g}"
