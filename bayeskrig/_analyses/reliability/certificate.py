"""A bound on a failure probability from real runs, after Barbillon's importance sampling."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

import pandas as pd

from bayeskrig._analyses.reliability.binomial import binomial_bound
from bayeskrig._base.messages import plural
from bayeskrig._results import drawing
from bayeskrig._results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict: TypeAlias = Literal["safe", "relatively safe", "unsafe", "undecided"]

SAFE, UNSAFE = 1e-5, 1e-2
# How the risk 1 - level is spent: on the count of failures, on failures outside the region, and on
# the Monte Carlo error of each of the two integrals.
COUNTING, MISSING, INTEGRATING = 0.45, 0.45, 0.05


@dataclass(frozen=True)
class CriticalRegion:
    """Where the fit allows failure. Each figure is an estimate with its one-sided bounds."""

    probability: float
    least: float
    most: float
    # The posterior mean of the probability of failing outside it.
    missed: float
    most_missed: float

    def upper(self, failures: int, runs: int, level: float) -> float:
        inside = self.most * binomial_bound(failures, runs, 1 - COUNTING * (1 - level))
        return min(inside + self.allowance(level), 1.0)

    def lower(self, failures: int, runs: int, level: float) -> float:
        confidence = 1 - (1 - INTEGRATING) * (1 - level)
        return self.least * (1 - binomial_bound(runs - failures, runs, confidence))

    def allowance(self, level: float) -> float:
        """Markov's bound on the probability of failing outside."""
        return self.most_missed / (MISSING * (1 - level))


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Result):
    """What the real runs showed. `lower` and `upper` are one-sided bounds, each at `level`."""

    _region: CriticalRegion
    _event: str
    failures: int
    runs: int
    level: float
    warnings: tuple[str, ...]

    @property
    def estimate(self) -> float:
        """The probability of failing inside the region, which the runs estimate without bias."""
        return self._region.probability * self.failures / self.runs

    @property
    def lower(self) -> float:
        return self._region.lower(self.failures, self.runs, self.level)

    @property
    def upper(self) -> float:
        return self._region.upper(self.failures, self.runs, self.level)

    def verdict(self, safe: float = SAFE, unsafe: float = UNSAFE) -> Verdict:
        """Whether the bounds put it at most at `safe`, under `unsafe`, or at least at `unsafe`."""
        check_limits(safe, unsafe)
        if self.upper < unsafe:
            return "safe" if self.upper <= safe else "relatively safe"
        return "unsafe" if self.lower >= unsafe else "undecided"

    def summary(self) -> pd.DataFrame:
        row = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        row |= {"failures": self.failures, "runs": self.runs}
        row |= {"region": self._region.probability, "allowance": self._region.allowance(self.level)}
        return pd.DataFrame([row], index=[self._event])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The bounds for every count of failures, with the count that was seen."""
        ax = draw_bounds(drawing.axes(ax), self._region, self.runs, self.level)
        seen = f"seen: at most {self.upper:.2g}"
        ax.plot(self.failures, self.upper, "o", color=drawing.ORANGE, label=seen)
        ax.set_title(drawing.plain(self._title, 60))
        ax.legend(frameon=False, loc="lower right")
        return ax

    @property
    def _title(self) -> str:
        return f"Certificate for {self._event}"

    def _findings(self) -> str:
        return (
            f"{self.failures} of {plural(self.runs, 'real run')} failed, in a region of "
            f"probability {self._region.probability:.3g}. With {drawing.percent(self.level)} "
            f"confidence the failure probability is at most {self.upper:.3g}. Of that, "
            f"{self._region.allowance(self.level):.2g} allows for failures outside the region, and "
            "only that part rests on the fit."
        )


def check_limits(safe: float, unsafe: float) -> None:
    if not 0 < safe <= unsafe < 1:
        raise ValueError(
            f"safe and unsafe must be probabilities, in order; got {safe!r} and {unsafe!r}."
        )


def draw_bounds(ax: "Axes", region: CriticalRegion, runs: int, level: float) -> "Axes":
    counts, share = range(runs + 1), drawing.percent(level)
    uppers = [region.upper(count, runs, level) for count in counts]
    lowers = [region.lower(count, runs, level) for count in counts[1:]]
    ax.plot(counts, uppers, color=drawing.BLUE, label=f"{share} upper bound")
    ax.plot(counts[1:], lowers, color=drawing.SKY, label=f"{share} lower bound")
    ax.set(xlabel=f"failures among {plural(runs, 'real run')}", ylabel="failure probability")
    ax.set_ylim(bottom=0)
    ax.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
    return ax
