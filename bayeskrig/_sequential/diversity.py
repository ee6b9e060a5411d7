"""Bettinger's criteria, which spread the outputs over all that the system can attain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree
from scipy.stats import qmc

from bayeskrig._arrays import Array, chunks
from bayeskrig._fit import student
from bayeskrig._messages import check_number, check_option
from bayeskrig._sequential.belief import Belief
from bayeskrig._sequential.criterion import FEW_DRAWS, Aim, Criterion, Score, accuracy
from bayeskrig._sequential.expectations import expected_distance
from bayeskrig._sequential.scene import Scene

_OUTCOMES = 64


class _Attained:
    """The outputs of the runs, a row each, and their `spans`, which are the units of distance."""

    def __init__(self, scene: Scene, output: str | None):
        self.names = [output] if output else list(scene.fits)
        fits = [scene.fit(name) for name in self.names]
        self.beliefs = [Belief(fit, exact=True, most=FEW_DRAWS) for fit in fits]
        runs = pd.concat([fit._problem.data.frame for fit in fits]).drop_duplicates()
        self.values = np.column_stack([belief.at(runs).centre() for belief in self.beliefs])
        spans = np.ptp(self.values, axis=0)
        self.spans = np.where(spans > 0, spans, 1.0)


@dataclass(frozen=True)
class Diversity(Criterion):
    """The expected distance from a run's outputs to the nearest that are known.

    `bounds` are the `(low, high)` beyond which an output earns nothing, or a dict of them by
    output. Several outputs are each measured in the span of their runs.
    """

    bounds: Any = None

    def _aim(self, scene: Scene) -> Aim:
        known = _Attained(scene, self.output)
        low, high = self._limits(known)
        levels = (
            qmc.Sobol(2 * len(known.names), rng=scene.rng)
            .random(_OUTCOMES)
            .reshape(-1, len(low), 2)
        )

        def given(pending: pd.DataFrame) -> Score:
            beliefs = [belief.expecting(pending) for belief in known.beliefs]
            values = np.vstack([known.values, np.transpose([one.believed for one in beliefs])])
            if len(beliefs) == 1:
                return lambda frame: expected_distance(beliefs[0].at(frame), values, *low, *high)
            tree = KDTree(values / known.spans)

            def score(frame: pd.DataFrame) -> Array:
                drawn = [_outcomes(one, frame, *levels[:, k].T) for k, one in enumerate(beliefs)]
                outcomes = np.stack(drawn, axis=-1)
                counted = ((low <= outcomes) & (outcomes <= high)).all(axis=-1)
                return np.mean(counted * tree.query(outcomes / known.spans)[0], axis=0)

            return score

        return Aim(given, accuracy(scene))

    def _limits(self, known: _Attained) -> Array:
        given = {} if self.bounds is None else self.bounds
        if not isinstance(given, Mapping):
            given = dict.fromkeys(known.names, given)
        limits = np.tile([-np.inf, np.inf], (len(known.names), 1))
        for name, pair in given.items():
            check_option("output in bounds", name, known.names)
            if np.shape(pair) != (2,) or not pair[0] < pair[1]:
                raise ValueError(f"bounds must be (low, high), in order; got {pair!r}.")
            belief = known.beliefs[k := known.names.index(name)]
            limits[k] = [belief.weights @ belief.gaussian(end)[:, 0] for end in pair]
        return limits.T


def _outcomes(belief: Belief, frame: pd.DataFrame, choices: Array, levels: Array) -> Array:
    law, draws = belief.at(frame), np.searchsorted(np.cumsum(belief.weights)[:-1], choices)
    return law.loc[draws] + law.scale[draws] * student.ppf(np.array([belief.df]), levels)[:, None]


@dataclass(frozen=True)
class Tsallis(Criterion):
    """Minus the log of the expected overlap between a run's outputs and the others'.

    Least overlap is greatest Tsallis entropy of their kernel density, whose `bandwidth` is a share
    of each output's span.
    """

    bandwidth: float = 0.01

    def __post_init__(self) -> None:
        check_number("bandwidth", self.bandwidth, above=0)

    def _aim(self, scene: Scene) -> Aim:
        known = _Attained(scene, self.output)
        blurs = 2 * (self.bandwidth * known.spans) ** 2

        def overlaps(k: int, frame: pd.DataFrame, pending: pd.DataFrame) -> Array:
            """In one output, of each point with each run and then each pending one."""
            belief = known.beliefs[k]
            law, spread = belief.at(frame), 1 / (1 - 2 / max(belief.df, 3))
            loc, own = law.loc[..., None], law.scale[..., None] ** 2
            found = [_log_normal(belief, loc - known.values[:, k], spread * own + blurs[k])]
            if len(pending):
                theirs = belief.at(pending)
                apart = own + theirs.scale[:, None] ** 2 - 2 * belief.covariance(frame, pending)
                variances = spread * np.maximum(apart, 0) + blurs[k]
                found.append(_log_normal(belief, loc - theirs.loc[:, None], variances))
            return np.hstack(found)

        def given(pending: pd.DataFrame) -> Score:
            def score(frame: pd.DataFrame) -> Array:
                totals = np.empty(len(frame))
                for rows in chunks(len(frame), FEW_DRAWS * len(known.values)):
                    logs = sum(overlaps(k, frame.iloc[rows], pending) for k in range(blurs.size))
                    totals[rows] = special.logsumexp(logs, axis=1)
                return -totals

            return score

        return Aim(given, accuracy(scene))


def _log_normal(belief: Belief, offsets: Array, variances: Array) -> Array:
    """The logarithm of a normal density's average over the draws."""
    logs = np.log(belief.weights[:, None, None] / np.sqrt(2 * np.pi * variances))
    logs = logs - offsets**2 / (2 * variances)
    return (top := logs.max(axis=0)) + np.log(np.exp(logs - top).sum(axis=0))
