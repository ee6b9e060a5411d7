"""What `Fit.check` returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from bayeskrig._checks.check import Check, Grade
from bayeskrig._checks.suite import NAMES
from bayeskrig._results.base import Summarised, wrapped

HEADLINES = {
    Grade.PASS: "The checks give no reason to doubt these results.",
    Grade.CAUTION: "Use these results with care.",
    Grade.FAIL: "Do not rely on these results.",
}


def worst_first(checks: Mapping[str, Check]) -> dict[str, Check]:
    """Within a grade, a cause comes before its effects."""
    return dict(sorted(checks.items(), key=lambda one: (-one[1].grade, -max(one[1].gain, 0))))


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Summarised):
    """What is wrong with a fitted model, and how to mend it.

    `Fit.check` makes it. Printed, it shows the checks that did not pass, the worst first.
    `summary` has them all.

    Attributes
    ----------
    warnings : tuple of str
        It is empty. The fit's own warnings are graded in the check called "warnings".

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> checks = fit.check()
    >>> checks.grade
    'caution'
    >>> checks.summary().loc["parameters", "remedy"]
    'To allow for that error, use fit().'
    """

    _checks: Mapping[str, Check]
    _response: str
    warnings: tuple[str, ...] = ()

    @property
    def grade(self) -> str:
        """The worst grade of any check: "pass", "caution" or "fail".

        After a caution, most results still hold roughly. After a failure, do not rely on them.
        """
        return str(self._worst)

    def summary(self) -> pd.DataFrame:
        """Tabulate every check, including those that passed.

        Returns
        -------
        DataFrame
            A row for each check, indexed by its name. The ``grade`` is "pass", "caution" or
            "fail". The ``finding`` says what was seen and where. The ``remedy`` says what to do,
            and is empty for a pass.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.check().summary()["grade"].head(3).to_dict()
        {'convergence': 'pass', 'parameters': 'caution', 'calibration': 'pass'}
        """
        rows = [(str(one.grade), one.finding, one.remedy) for one in self._checks.values()]
        index = pd.Index(list(self._checks), name="check")
        return pd.DataFrame(rows, index, ["grade", "finding", "remedy"])

    @property
    def _cautions(self) -> tuple[str, ...]:
        """The checks of the model's form that ask for care."""
        doubts = self._doubts.items()
        return tuple(name for name, one in doubts if name in NAMES and one.grade is Grade.CAUTION)

    def __repr__(self) -> str:
        lines = [f"{self._title}. {self._findings()}"]
        for name, check in self._doubts.items():
            lines.append(f"{name} ({check.grade!s}): {check.finding}")
            lines.append(f"  Remedy: {check.remedy}")
        paragraphs = [wrapped(line, indent="  ") for line in lines]
        return "\n".join([*paragraphs, wrapped(self._passes)]).rstrip()

    def _repr_html_(self) -> str:
        left = '<td style="text-align: left">'
        rows = "".join(
            f"<tr><th>{name}</th><th>{check.grade!s}</th>{left}{html.escape(check.finding)}</td>"
            f"{left}{html.escape(check.remedy)}</td></tr>"
            for name, check in self._doubts.items()
        )
        title = f"<p><b>{html.escape(self._title)}.</b> {self._findings()}</p>"
        return f"<div>{title}<table>{rows}</table><p>{self._passes}</p></div>"

    @property
    def _worst(self) -> Grade:
        return max(check.grade for check in self._checks.values())

    @property
    def _doubts(self) -> dict[str, Check]:
        return {name: check for name, check in worst_first(self._checks).items() if check.grade}

    @property
    def _passes(self) -> str:
        names = [name for name, check in self._checks.items() if not check.grade]
        return f"Passed: {', '.join(names)}." if names else ""

    @property
    def _title(self) -> str:
        return f"Checks of the model of {self._response}"

    def _findings(self) -> str:
        return HEADLINES[self._worst]
