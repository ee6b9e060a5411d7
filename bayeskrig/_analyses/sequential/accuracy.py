"""Criteria for a fit that is good everywhere, or wherever it matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.criterion import (
    FEW_DRAWS,
    NODES,
    Acquisition,
    Criterion,
    Score,
    StudyStatus,
    accuracy,
)
from bayeskrig._analyses.sequential.lookahead import Lookahead
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._base.arrays import Array, normalised, spread_over
from bayeskrig._base.messages import check_number
from bayeskrig._io.frames import TableLike
from bayeskrig._results import student

# With errors of this share of the output's sd, a fit leaves a quarter of the variance unexplained.
_LARGE_GAP = 0.5


@dataclass(frozen=True)
class Variance(Criterion):
    """The predictive variance. With several outputs, the sum of each over that of its runs."""

    def _acquisition(self, space: SearchSpace) -> Acquisition:
        lookaheads, units = _lookaheads(space, self.output, exact=True)

        def given(pending: pd.DataFrame) -> Score:
            expecting = [lookahead.expecting(pending) for lookahead in lookaheads]
            return lambda frame: (1 / units) @ [_variance(one, frame) for one in expecting]

        return Acquisition(given, accuracy(space))

    def _doubt(self, space: SearchSpace, standing: StudyStatus) -> str:
        return _inaccuracy(self, space, standing)


@dataclass(frozen=True, eq=False)
class IMSE(Criterion):
    """The fall in the predictive variance, averaged over the domain.

    Parameters
    ----------
    over
        A table of points to average over instead.
    weights
        One for each row of `over`, or a function from a table of points to their weights.
    near
        A value of the output. Points count by their predictive density at it.
    """

    over: TableLike | None = None
    weights: Any = None
    near: float | None = None
    _is_costly, _rounds = True, 4

    def __post_init__(self) -> None:
        if self.near is not None:
            check_number("near", self.near)
        if self.over is None and not (self.weights is None or callable(self.weights)):
            raise ValueError("weights must be a function of a table, unless over gives the points.")

    def _doubt(self, space: SearchSpace, standing: StudyStatus) -> str:
        # The gap is that of the whole domain, which says little if only a part is wanted.
        if self.over is None and self.weights is None and self.near is None:
            return _inaccuracy(self, space, standing)
        return ""

    def _acquisition(self, space: SearchSpace) -> Acquisition:
        lookaheads, units = _lookaheads(space, self.output, exact=False, most=FEW_DRAWS)
        table, weights = self._nodes(space)
        nodes, weights = space.seen(table), weights * space.ends(table)

        def fall(lookahead: Lookahead, frame: pd.DataFrame) -> Array:
            after = lookahead.at(frame)
            falls = np.square(lookahead.covariance(frame, nodes)) @ weights
            return after.inflated(after.average(falls / (after.scale**2 + lookahead.noise(frame))))

        def given(pending: pd.DataFrame) -> Score:
            expecting = [lookahead.expecting(pending) for lookahead in lookaheads]
            return lambda frame: (1 / units) @ [fall(one, frame) for one in expecting]

        return Acquisition(given, accuracy(space), space.located(table), looks_ahead=True)

    def _nodes(self, space: SearchSpace) -> tuple[pd.DataFrame, Array]:
        is_even = self.weights is None and self.near is None
        if self.over is None:
            table = space.domain._decode(space.sample[:NODES] if is_even else space.sample)
        else:
            table = space.given(self.over, "over")
        given = self.weights(table.copy()) if callable(self.weights) else self.weights
        weights = np.ones(len(table)) if given is None else np.asarray(given, dtype=float)
        if weights.shape != (len(table),) or not (
            weights.min(initial=0) >= 0 < weights.sum() < np.inf
        ):
            raise ValueError(
                f"weights must give each of {len(table):,} points a finite number of 0 or more, "
                "and not 0 to all."
            )
        if self.near is not None:
            lookahead = Lookahead(space.fit(self.output), exact=False, most=FEW_DRAWS)
            law = lookahead.at(space.seen(table))
            z = (lookahead.gaussian(self.near) - law.loc) / law.scale
            logs = np.logaddexp.reduce(
                student.log_density(law.df, z) + np.log(law.weights / law.scale)
            )
            weights = weights * normalised(np.where(weights > 0, logs, -np.inf))
        if len(table) <= NODES:
            return table, weights / weights.sum()
        rows, counts = np.unique(spread_over(weights, NODES), return_counts=True)
        return table.iloc[rows], counts / NODES


def _lookaheads(
    space: SearchSpace, output: str | None, **options: Any
) -> tuple[list[Lookahead], Array]:
    """Those of one output or of all, and the variance that each is measured against."""
    lookaheads = [
        Lookahead(fit, **options)
        for fit in ([space.fit(output)] if output else space.fits.values())
    ]
    return lookaheads, np.array(
        [one.values.var() or 1.0 if lookaheads[1:] else 1.0 for one in lookaheads]
    )


def _variance(lookahead: Lookahead, frame: pd.DataFrame) -> Array:
    law = lookahead.at(frame)
    # With two degrees of freedom or fewer there is no variance, but the scale ranks points alike.
    return law.variance() if lookahead.df > 2 else law.average(law.scale**2) + law.disagreement()


def _inaccuracy(criterion: Criterion, space: SearchSpace, standing: StudyStatus) -> str:
    # The gap is that of the least known output, which may not be the one that was asked for.
    if standing.gap <= _LARGE_GAP or (criterion.output and len(space.fits) > 1):
        return ""
    return f"The typical error of a prediction is still {standing.gap:.0%} of the sd of the runs."
