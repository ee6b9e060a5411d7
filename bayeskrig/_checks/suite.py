"""Running the checks of a model, and telling a cause from its effects."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from bayeskrig._base.threads import serial_blas
from bayeskrig._checks.calibration import calibration
from bayeskrig._checks.case import Case, CheckedModel
from bayeskrig._checks.check import Check, Grade
from bayeskrig._checks.degrees import degrees
from bayeskrig._checks.jump import jump
from bayeskrig._checks.outliers import outliers
from bayeskrig._checks.skew import skew
from bayeskrig._checks.spread import noise, regions, unevenness
from bayeskrig._checks.structure import structure
from bayeskrig._checks.values import bounds, ties

# These see that the held-out rows are missed, but not why.
_OF_PREDICTIONS: dict[str, Callable[[Case], Check]] = {
    "calibration": calibration,
    "regions": regions,
}
# Each of these looks for one cause.
_OF_A_MODEL: dict[str, Callable[[Case, CheckedModel], Check]] = {
    "noise": noise,
    "skew": skew,
    "outliers": outliers,
    "jump": jump,
    "ties": ties,
    "bounds": bounds,
    "structure": structure,
    "degrees": degrees,
}
NAMES = *_OF_PREDICTIONS, *_OF_A_MODEL
# Those that need only the values and the model's form, and no matrix.
OF_VALUES = "ties", "bounds", "degrees"
# Those that can be tried again on a mended draw.
_BY_A_DRAW = "noise", "skew", "outliers", "jump", "structure"
# No other misfit could bring these about.
_CERTAIN = ("degrees",)
_ALL_BUT_EXACT = 0.005
# It ends every warning that comes from a check.
POINTER = "See fit.check()."


class Diagnosis(NamedTuple):
    """The `checks` by name. The fault that `cause` names may have brought about the others."""

    checks: dict[str, Check]
    cause: str | None

    def alarms(self) -> tuple[str, ...]:
        """The warnings for the checks that failed. One fault gets one, though it fails several."""
        found = self.checks
        failed = [name for name, check in found.items() if check.grade is Grade.FAIL]
        texts = [f"{found[one].finding} {found[one].remedy}" for one in failed if one in _CERTAIN]
        if others := [name for name in failed if name not in _CERTAIN]:
            cause = self.cause or others[0]
            # A cause that is slight in itself is given after the failure that it brings about.
            names = [cause] if cause in others else [others[0], cause]
            texts.append(" ".join([*(found[name].finding for name in names), found[cause].remedy]))
        return tuple(f"{text} {POINTER}" for text in texts)


def diagnose(case: Case, names: Iterable[str] = NAMES) -> Diagnosis:
    with serial_blas():
        found = {name: _tempered(case, name, _run(case, name)) for name in names}
        if (cause := _cause(case, found)) is None:
            return Diagnosis(found, None)
        mend = found[cause].mend
        mended = case.models[0].with_draw(mend()) if mend else None
        for name, check in found.items():
            if not check.grade or name in (cause, *_CERTAIN):
                continue
            if mended and name in _BY_A_DRAW and not _OF_A_MODEL[name](case, mended).grade:
                found[name] = Check.passed(f"Nothing is left once '{cause}' is allowed for.")
            else:
                remedy = f"Mend '{cause}' first, as this may follow from it. {check.remedy}"
                found[name] = replace(check, remedy=remedy, gain=0.0)
    return Diagnosis(found, cause)


def _run(case: Case, name: str) -> Check:
    if name in _OF_PREDICTIONS:
        return _OF_PREDICTIONS[name](case)
    # An average has mended a fault if a member with much weight has.
    leader, *others = case.models
    found = _OF_A_MODEL[name](case, leader)
    for model in others:
        if found.grade and (own := _OF_A_MODEL[name](case, model)).grade < found.grade:
            found = replace(found, grade=own.grade) if own.grade else own
    return found


def _tempered(case: Case, name: str, check: Check) -> Check:
    """A fit that is all but exact could be bettered, but nobody would notice."""
    if check.grade is Grade.FAIL and name in (*_BY_A_DRAW, "regions"):
        draw = case.models[0].draw
        if draw and draw.relative_error < _ALL_BUT_EXACT:
            return replace(check, grade=Grade.CAUTION)
    return check


def _cause(case: Case, found: dict[str, Check]) -> str | None:
    """The fault whose cure would gain the most."""
    faults = [name for name, check in found.items() if check.grade and name not in _CERTAIN]
    causes = (name for name in faults if name in _OF_A_MODEL)
    cause = max(causes, key=lambda name: (found[name].gain, found[name].grade), default=None)
    if "regions" not in faults or cause is None:
        return cause or ("regions" if "regions" in faults else None)
    # A jump or a skew also makes one region worse, but then its cure evens the errors out.
    mend = found[cause].mend
    return "regions" if mend and unevenness(case, mend()) > found[cause].gain else cause
