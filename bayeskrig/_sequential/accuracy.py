"""Criteria for a fit that is good everywhere, or wherever it matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array, normalised, spread_over
from bayeskrig._fit import student
from bayeskrig._frames import TableLike
from bayeskrig._messages import check_number
from bayeskrig._sequential.belief import Belief
from bayeskrig._sequential.criterion import FEW_DRAWS, NODES, Aim, Criterion, Score, accuracy
from bayeskrig._sequential.scene import Scene


@dataclass(frozen=True)
class Variance(Criterion):
    """The predictive variance. With several outputs, the sum of each over that of its runs."""

    def _aim(self, scene: Scene) -> Aim:
        beliefs, units = _beliefs(scene, self.output, exact=True)

        def given(pending: pd.DataFrame) -> Score:
            expecting = [belief.expecting(pending) for belief in beliefs]
            return lambda frame: (1 / units) @ [_variance(one, frame) for one in expecting]

        return Aim(given, accuracy(scene))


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

    def _aim(self, scene: Scene) -> Aim:
        beliefs, units = _beliefs(scene, self.output, exact=False, most=FEW_DRAWS)
        table, weights = self._nodes(scene)
        nodes = scene.seen(table)

        def fall(belief: Belief, frame: pd.DataFrame) -> Array:
            after = belief.at(frame)
            falls = np.square(belief.covariance(frame, nodes)) @ weights
            return after.inflated(after.average(falls / (after.scale**2 + belief.noise)))

        def given(pending: pd.DataFrame) -> Score:
            expecting = [belief.expecting(pending) for belief in beliefs]
            return lambda frame: (1 / units) @ [fall(one, frame) for one in expecting]

        return Aim(given, accuracy(scene), scene.located(table))

    def _nodes(self, scene: Scene) -> tuple[pd.DataFrame, Array]:
        is_even = self.weights is None and self.near is None
        if self.over is None:
            table = scene.domain._decode(scene.sample[:NODES] if is_even else scene.sample)
        else:
            table = scene.given(self.over, "over")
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
            belief = Belief(scene.fit(self.output), exact=False, most=FEW_DRAWS)
            law = belief.at(scene.seen(table))
            z = (belief.gaussian(self.near) - law.loc) / law.scale
            logs = np.logaddexp.reduce(
                student.log_density(law.df, z) + np.log(law.weights / law.scale)
            )
            weights = weights * normalised(np.where(weights > 0, logs, -np.inf))
        if len(table) <= NODES:
            return table, weights / weights.sum()
        rows, counts = np.unique(spread_over(weights, NODES), return_counts=True)
        return table.iloc[rows], counts / NODES


def _beliefs(scene: Scene, output: str | None, **options: Any) -> tuple[list[Belief], Array]:
    """Those of one output or of all, and the variance that each is measured against."""
    beliefs = [
        Belief(fit, **options) for fit in ([scene.fit(output)] if output else scene.fits.values())
    ]
    return beliefs, np.array([one.values.var() or 1.0 if beliefs[1:] else 1.0 for one in beliefs])


def _variance(belief: Belief, frame: pd.DataFrame) -> Array:
    law = belief.at(frame)
    # With two degrees of freedom or fewer there is no variance, but the scale ranks points alike.
    return law.variance() if belief.df > 2 else law.average(law.scale**2) + law.disagreement()
