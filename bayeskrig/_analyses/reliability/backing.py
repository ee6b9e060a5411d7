"""How far a failure probability rests on runs, and how far on the model alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure_sampler import RESOLUTION, FailureSampler
from bayeskrig._analyses.run_values import run_values
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._checks.suite import POINTER
from bayeskrig._emulator.fit import Fit

# A wrong model can move the probability by several times its gap. So above this gap, the
# interval depends on the model being right between the runs.
LARGE_GAP = 0.2
# With fewer runs beyond the limit, the model has hardly seen the output there. The gap that is
# allowed then falls with their number, to half if there is none.
_ENOUGH_RUNS = 5
# With so many, the runs trace the limit, and a slight fault of the model's form matters little.
_MANY_RUNS = 15
# A run comes near the limit if it covers all but this share of the way from a typical output.
_NEAR = 0.1


@dataclass(frozen=True, kw_only=True)
class Backing:
    """What the runs show of the limit. "Beyond" it is the rarer side, which is usually failure.

    `gap` is the expected weight of the inputs that the fit puts on the wrong side of the limit,
    over the probability of that side. `place` names the likeliest of those inputs. `cautions`
    are the checks of the model's form that found something, but too little for a warning.
    """

    runs: int
    beyond: int
    near: int
    distance: float
    nearest: float
    is_common: bool
    gap: float
    place: str
    cautions: tuple[str, ...]

    @classmethod
    def of(
        cls,
        fit: Fit,
        sampler: FailureSampler,
        rare: Event,
        *,
        outputs: Array,
        is_common: bool,
        bound: float,
    ) -> Self:
        """`outputs` are those of plain draws. `bound` is what the result states if none crossed."""
        values = run_values(fit)
        margins = rare.margin(values)
        lower, median, upper = np.quantile(rare.margin(outputs), [0.25, 0.5, 0.75])
        distance = float(f"{_NEAR * max(median, upper - lower):.2g}")
        weights, chances = sampler.pilot.weights, sampler.pilot.chances
        wrong = np.mean(weights * np.minimum(chances, 1 - chances))
        beyond = int(np.sum(margins < 0))
        return cls(
            runs=values.size,
            beyond=beyond,
            near=int(np.sum((margins >= 0) & (margins <= distance))),
            distance=distance,
            nearest=float(values[margins.argmin()]),
            is_common=is_common,
            gap=float(wrong / max(np.mean(weights * chances), bound, RESOLUTION)),
            place=sampler.most_in_doubt(),
            cautions=fit.check()._cautions if beyond < _MANY_RUNS else (),
        )

    @property
    def is_weak(self) -> bool:
        return self.gap > LARGE_GAP * (1 + min(self.beyond / _ENOUGH_RUNS, 1)) / 2

    def findings(self) -> str:
        if not self.cautions:
            return self._support()
        return (
            f"{self._support()} The model has a caution on {listing(self.cautions)}, and a small "
            f"probability is sensitive to the model's form. {POINTER}"
        )

    def _support(self) -> str:
        text = f"{self.count()}."
        if self.is_weak:
            return text + " The answer rests more on the model than on these runs."
        if not self.beyond:
            return text + (
                " So the answer rests on the model alone. To test it with runs at the limit, use "
                "estimate_failure or certify."
            )
        return text

    def warnings(self) -> list[str]:
        if not self.is_weak:
            return []
        opening = "The probability rests more on the model than on the runs"
        if not self.beyond:
            opening = f"No run {self._verb}, so the probability rests on the model alone"
        return [
            f"{opening}, and may lie outside its interval. {self.doubt(self.gap)} Use "
            "estimate_failure to place runs there, or certify for a bound that rests on real runs."
        ]

    def doubt(self, gap: float) -> str:
        return f"{self.count()}. {misclassified(gap)}, most of all near {self.place}."

    def count(self) -> str:
        limit = "the limit" if self.is_common else "it"
        runs, within = plural(self.runs, "run"), f"came within {self.distance:g} of {limit}"
        if self.beyond:
            others = f"{self.near:,} more" if self.near else "no other"
            return f"Of {runs}, {self.beyond:,} {self._verb} and {others} {within}"
        nearest = f"the nearest gave {self.nearest:.4g}"
        if self.near:
            return f"Of {runs}, none {self._verb} and {self.near:,} {within}; {nearest}"
        return f"Of {runs}, none {self._verb} or {within}; {nearest}"

    @property
    def _verb(self) -> str:
        return "stayed safe" if self.is_common else "crossed the limit"


def misclassified(gap: float) -> str:
    return f"Inputs that may be on the wrong side of the limit weigh {gap:.0%} of the probability"
