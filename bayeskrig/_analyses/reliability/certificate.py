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
    """Bounds on a failure probability, from real runs. `CertificationPlan.conclude` returns it.

    `lower` and `upper` are one-sided bounds, each at `level`. Its ``summary()`` is a table
    of one row. It has `estimate`, `lower`, `upper`, `failures` and `runs`, and two more columns.
    ``region`` is the probability of the region in which the runs were drawn. ``allowance`` is the
    part of `upper` that allows for failures outside that region, and only it rests on the fit.

    Attributes
    ----------
    failures : int
        The number of real runs that crossed the limit.
    runs : int
        The number of real runs.
    level : float
        The confidence level of each bound.
    warnings : tuple of str
        The warnings of the plan, and any that the real values caused.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
    >>> certificate = plan.conclude(branin)
    >>> print(f"{certificate.lower:.3f} to {certificate.upper:.3f}")  # may vary
    0.058 to 0.074
    >>> certificate.runs, certificate.level
    (20, 0.95)
    """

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
        """The lower confidence bound on the failure probability, at `level`."""
        return self._region.lower(self.failures, self.runs, self.level)

    @property
    def upper(self) -> float:
        """The upper bound on the failure probability, at `level`. `certify` gives its formula."""
        return self._region.upper(self.failures, self.runs, self.level)

    def verdict(self, safe: float = SAFE, unsafe: float = UNSAFE) -> Verdict:
        """Class the system as safe or unsafe, by the bounds from the real runs.

        Parameters
        ----------
        safe : float, default 1e-5
            The largest failure probability that counts as safe.
        unsafe : float, default 1e-2
            The smallest failure probability that counts as unsafe.

        Returns
        -------
        str
            "safe" if `upper` is at most `safe`, or else "relatively safe" if `upper` is under
            `unsafe`. "unsafe" if `lower` is at least `unsafe`. Otherwise "undecided".

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> certificate = plan.conclude(branin)
        >>> certificate.verdict(), certificate.verdict(safe=0.01, unsafe=0.2)
        ('unsafe', 'relatively safe')
        """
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
        """Draw the bounds for every possible count of failures, and mark the count that was seen.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> branin = bk.testfunctions.branin
        >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
        >>> plan = bk.certify(fit, branin.laws, above=150, runs=20, rng=0)
        >>> plan.conclude(branin).plot().get_xlabel()
        'failures among 20 real runs'
        """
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
