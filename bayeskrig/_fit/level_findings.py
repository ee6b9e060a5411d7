"""What a fit of several levels of fidelity has found of each step from one to the next."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import plural
from bayeskrig._kernels.multi_fidelity import scales_in
from bayeskrig._model.problem import Problem
from bayeskrig._observations.transforms import Transform

# The levels seem to be reversed if the last has this many times the runs of the first.
_REVERSED = 2
# A cheaper level is said to help if the sign of its scale is known with this probability.
_LIKELY = 0.75


class ScaleFinding(NamedTuple):
    """The median and the 95% interval of the scale from a `cheaper` level to a `finer` one.

    It acts on the levels' values after the `transform`. `chance` is that of its likelier sign.
    """

    cheaper: str
    finer: str
    transform: Transform
    chance: float
    low: float
    median: float
    high: float

    @property
    def helps(self) -> bool:
        return self.chance >= _LIKELY

    def describe(self) -> str:
        cheaper, finer = repr(self.cheaper), repr(self.finer)
        if self.low == self.high == 0:
            return f"The runs of {cheaper} do not help to predict {finer}: their scale is 0."
        low, high = f"{self.low:.3g}", f"{self.high:.3g}"
        if not self.helps:
            return (
                f"The runs do not show that {cheaper} helps to predict {finer}. Their scale may be "
                f"anything from {low} to {high}, and the predictions allow for that."
            )
        start = "The"
        if self.transform._name:
            start = f"After the {self.transform._title} transform, the"
        text = f"{start} level {finer} is {self.median:.4g} times {cheaper}, plus a discrepancy."
        if self.low == self.high:
            return text
        extent = "is all but certain" if low == high else f"lies between {low} and {high}"
        verdict = "help" if self.low * self.high > 0 else f"probably help ({self.chance:.0%})"
        return f"{text} That scale {extent}, so the runs of {cheaper} {verdict}."


def scale_findings(problem: Problem, support: Array, weights: Array) -> list[ScaleFinding]:
    """One for each step. There are none unless the outputs are levels."""
    if not problem.model._has_fidelities:
        return []
    steps, found = pairwise(problem.data.outputs), []
    for names, scales in zip(steps, scales_in(problem.parameters.split(support)).T, strict=True):
        ends = np.quantile(scales, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
        chance = float(max(weights @ (scales > 0), weights @ (scales < 0)))
        found.append(ScaleFinding(*names, problem.transformed.transform, chance, *ends.tolist()))
    return found


def level_warnings(problem: Problem) -> list[str]:
    if not problem.model._has_fidelities:
        return []
    counts = {name: rows.stop - rows.start for name, rows in problem.structure.output_rows.items()}
    (first, *_, last), found = counts, []
    if counts[last] >= _REVERSED * counts[first]:
        found.append(
            f"The levels may be in the wrong order: {last!r} counts as the finest, and yet has "
            f"{counts[last]} runs against {counts[first]} of {first!r}. Name the cheapest first."
        )
    spare = counts[last] - len(problem.space.trend.names) - 1
    is_estimated = problem.method.name != "bayes" and problem.parameters.unknowns
    if is_estimated and spare < 2 * len(problem.data.inputs) + 2:
        found.append(
            f"With only {plural(counts[last], 'run')} of {last!r}, the data say little about its "
            "discrepancy. Plug-in intervals are then far too narrow: use fit()."
        )
    return found
