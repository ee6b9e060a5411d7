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
    """Choose the run whose prediction is least certain: the largest predictive variance.

    It is the cheapest way to improve a fit everywhere, but it favours the boundary of the domain.
    With several outputs, each variance is divided by that of the output's runs, and they are added.

    Parameters
    ----------
    output : str, optional
        The output to aim at, if the fit has several. By default all of them count.

    See Also
    --------
    IMSE : The run that lowers the variance most over the whole domain.

    Examples
    --------
    The run goes into the middle of the widest gap.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> bk.suggest(fit, bk.criteria.Variance(), {"x": (0, 5)}, rng=0).round()
         x
    0  3.0
    """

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
    r"""Choose the run that most lowers the predictive variance, averaged over the domain.

    That average is the integrated mean squared error. If the domain is a dict of laws, the average
    follows them. With several outputs, each counts relative to the variance of its runs.

    Parameters
    ----------
    over : DataFrame or array_like, optional
        A table of points to average over, in place of the domain.
    weights : array_like or callable, optional
        A weight for each row of `over`, or a function from a table of points to their weights.
    near : float, optional
        A value of the output. Each point then counts by its predictive density at that value, so
        the runs go to that contour.
    output : str, optional
        The output to aim at, if the fit has several. By default all of them count.

    Notes
    -----
    For one draw of the parameters, a run at :math:`x` lowers the average by

    .. math::

        \sum_j w_j \frac{C(x, u_j)^2}{C(x, x) + \tau^2},

    where :math:`C` is the posterior covariance and :math:`\tau^2` the variance of the noise. The
    :math:`u_j` are at most 512 points, with weights :math:`w_j` that add up to 1.

    Examples
    --------
    Here only the outputs for x above 6 matter, so the run goes there.

    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(nugget=0).fit({"x": [0, 1, 2, 4, 5]}, [9.0, 4, 1, 1, 4], rng=0)
    >>> rule = bk.criteria.IMSE(weights=lambda points: points["x"] > 6)
    >>> run = bk.suggest(fit, rule, {"x": (-3, 7)}, rng=0)
    >>> bool(run["x"].item() > 6)
    True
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
