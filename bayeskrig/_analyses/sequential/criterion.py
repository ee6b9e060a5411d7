"""What every criterion is: a score for each point, given the runs that are pending."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.levels import fidelities_of
from bayeskrig._analyses.sequential.lookahead import Lookahead
from bayeskrig._analyses.sequential.search_space import SearchSpace, one_of
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.domain.domain import DomainLike
from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io.frames import TableLike

# From a table of the fit's columns to a value per row. Higher is better.
Score: TypeAlias = Callable[[pd.DataFrame], Array]

# A criterion that sums over the domain uses this many draws, and this many points of it.
FEW_DRAWS, NODES = 16, 512
# So few draws are enough to tell which points deserve a closer look.
ROUGH_DRAWS = 3


@dataclass(frozen=True)
class StudyStatus:
    """The answer so far, and the doubt that is left in it, which a loop's tolerance bounds."""

    estimate: float
    gap: float


def logarithm(gains: Array) -> Array:
    return np.log(np.maximum(gains, 1e-300))


@dataclass(frozen=True)
class Acquisition:
    """A criterion set on a space. `given` takes the pending runs, and `standing` the chosen ones.

    A search starts from the `leads`, in unit coordinates, as well as from all over the domain.
    `rough` is a cheaper `given`, by which it may pass over most of those.

    `log_gain` turns scores into the logarithm of what a run gains over no run at all. A gain can be
    multiplied by the chance of getting it, and divided by its cost, whatever the criterion's scale.
    It `looks_ahead` if a score is only what the run tells about other points, by a `Lookahead`.
    """

    given: Callable[[pd.DataFrame], Score]
    standing: Callable[[pd.DataFrame], StudyStatus]
    leads: Array | None = None
    rough: Callable[[pd.DataFrame], Score] | None = None
    log_gain: Callable[[Array], Array] = logarithm
    looks_ahead: bool = False


@dataclass(frozen=True)
class Criterion(ABC):
    """A measure of what a run is worth, averaged over the posterior.

    `output` names the one that it is about, if the fit has several.
    """

    output: str | None = field(default=None, kw_only=True)

    # A costly criterion is searched from fewer points. `_rounds` of random search polish the best.
    _is_costly: ClassVar[bool] = False
    _rounds: ClassVar[int] = 12
    _is_logarithm: ClassVar[bool] = False
    _is_of_one_output: ClassVar[bool] = False
    # What a history calls the two parts of a standing.
    _estimate: ClassVar[str] = ""
    _gap: ClassVar[str] = "predictive sd / sd of the runs"

    def score(
        self,
        fit: Fit | Outputs,
        X: TableLike,
        domain: DomainLike | None = None,
        *,
        pending: TableLike | None = None,
        rng: Seed = 0,
    ) -> Array:
        """Compute what a run at each of some points is worth, by this criterion.

        Use it to draw the criterion, or to rank points of your own. `suggest` searches for the
        point with the highest score.

        Parameters
        ----------
        fit : Fit or Outputs
            The fit to the runs so far.
        X : DataFrame or array_like
            The points to score.
        domain : dict, Domain or DataFrame, optional
            The domain of the study, which some criteria average over. By default it is `X` itself.
        pending : DataFrame or array_like, optional
            Runs that were started, and whose results are not in yet.
        rng : int or numpy.random.Generator, default 0
            A seed for the points that stand for the domain.

        Returns
        -------
        numpy.ndarray
            A score for each row of `X`. Higher is better.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
        >>> scores = bk.criteria.ExpectedImprovement().score(fit, {"x": [0.5, 2.5, 3.0]})
        >>> scores.round(1)  # may vary
        array([0. , 0.8, 1. ])
        >>> int(scores.argmax())
        2
        """
        generator = np.random.default_rng(seed_from(rng))
        if domain is None:
            one = next(iter(fit.values())) if isinstance(fit, Outputs) else fit
            domain = emulator_of(one).data.points(X) if isinstance(one, Fit) else pd.DataFrame()
        space = SearchSpace(self._aimed_at(fit), domain, generator)
        with serial_blas():
            score = self._acquisition(space).given(space.seen(space.given(pending, "pending")))
            values = in_parts(score, space.seen(space.given(X, "X")))
        return np.exp(values) if self._is_logarithm else values

    def _aimed_at(self, fit: Fit | Outputs) -> Fit | Outputs:
        """Of several levels of one simulator, the finest, unless `output` names another."""
        if isinstance(fit, Outputs) and (levels := fidelities_of(fit)):
            return fit[one_of(list(levels), self.output or levels[-1])]
        if isinstance(fit, Curves) and self._is_of_one_output and not self.output:
            raise ValueError(
                f"{type(self).__name__} is about one number, and the fit is of a curve. Choose a "
                f"column, as in output={next(iter(fit))!r}, or give a summary of the curve as the "
                'fit, such as fits.quantity("peak").'
            )
        return fit

    def _about(self, outputs: list[str]) -> list[str]:
        """Those of the outputs that it aims at."""
        return [one_of(outputs, self.output)] if self.output else outputs

    def _uses(self, outputs: list[str]) -> list[str]:
        """Those of the outputs that steer it."""
        return self._about(outputs)

    def _for(self, values: pd.DataFrame) -> Self | None:
        """Itself for a fit of just the outputs that vary, unless it cannot do without the rest."""
        return self if (values[self._about(list(values.columns))].nunique() > 1).any() else None

    def _doubt(self, space: SearchSpace, standing: StudyStatus) -> str:
        """A sentence on the gap, if that is too large for the study to count as finished."""
        return ""

    @abstractmethod
    def _acquisition(self, space: SearchSpace) -> Acquisition: ...


def in_parts(score: Score, frame: pd.DataFrame) -> Array:
    """A few rows at a time, since a score may hold a matrix for each draw."""
    parts = [score(frame.iloc[start : start + 1024]) for start in range(0, len(frame), 1024)]
    return np.concatenate([np.zeros(0), *parts])


def accuracy(space: SearchSpace) -> Callable[[pd.DataFrame], StudyStatus]:
    """The standing of a study that wants the whole field: that of its least known output."""

    def relative_sd(lookahead: Lookahead) -> float:
        table = space.domain._decode(space.sample[:NODES])
        # No run can teach the output where runs crash.
        ends = space.ends(table) + 1e-300
        variance = np.average(lookahead.at(space.seen(table)).variance(), weights=ends)
        return float(np.sqrt(variance / max(lookahead.values.var(), 1e-300)))

    lookaheads = (Lookahead(fit, exact=False, most=FEW_DRAWS) for fit in space.fits.values())
    return lambda _: StudyStatus(np.nan, max(map(relative_sd, lookaheads)))
