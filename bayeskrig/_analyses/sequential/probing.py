"""Runs that are made to learn where the simulator crashes, for a failure probability."""

import numpy as np
import pandas as pd

from bayeskrig._analyses.reliability.backing import LARGE_GAP
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.reliability.failure_sampler import RESOLUTION
from bayeskrig._analyses.sequential.crash_probability import Counting, Crash
from bayeskrig._analyses.sequential.criterion import NODES, StudyStatus
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.threshold import weighted_sample
from bayeskrig._base.arrays import Array, spread_over

# If a crash is safe, its own probability is only stated, and its doubt counts for this much.
_ASIDE = 0.1


class CrashProbing:
    """The doubt that is left in the answer, split by its cause: the limit, or the crashes.

    Each part is the expected weight of the misjudged inputs, over the probability that they change.
    """

    def __init__(self, space: SearchSpace, event: Event, counting: Counting):
        model, self._space = space.crashes, space
        assert model
        failing, weights, chances = weighted_sample(space, space.fit(None), None, event)
        laws = model.laws(space.laws)
        crashing, masses, risks = weighted_sample(space, model.fit, laws, Crash(model=model))
        self._table = pd.concat([failing, crashing], ignore_index=True)
        self._paths = model.chances(self._table)
        weights_ending = weights * (1 - self._paths[:, : len(failing)].mean(axis=0))
        safe = float(weights_ending @ chances)
        fails = safe + float(masses @ risks)
        estimate = {"unknown": float(weights @ chances), "safe": safe, "fail": fails}[counting]
        scale = _rarer(fails if counting == "fail" else safe)
        self._of_limit = float(weights_ending @ np.minimum(chances, 1 - chances)) / scale

        # A crash takes from the failures where the output fails, and adds to them elsewhere.
        stakes = np.r_[weights * chances * (counting != "fail") / scale, masses / _rarer(fails)]
        errors = np.abs(self._paths - np.median(self._paths, axis=0)).mean(axis=0)
        is_aside = (np.arange(stakes.size) >= len(failing)) & (counting == "safe")
        gap = self._of_limit + float(stakes @ (errors * ~is_aside))
        self._stakes = np.where(is_aside, _ASIDE, 1) * stakes
        self._of_crashes = float(self._stakes @ errors)
        self.standing = StudyStatus(estimate, gap if estimate > RESOLUTION else np.inf)

    def doubt(self) -> str:
        """A sentence on the gap, if that is too large for the study to count as finished."""
        if not LARGE_GAP < self.standing.gap < np.inf:
            return ""
        cause = "where runs crash" if self._of_crashes > self._of_limit else "the limit"
        return (
            f"Inputs that may be misjudged weigh {self.standing.gap:.0%} of the probability, "
            f"mostly through doubt about {cause}."
        )

    def share_of(self, count: int) -> int:
        """How many of `count` runs should probe. By square roots, neither doubt is starved."""
        crashes, limit = np.sqrt([self._of_crashes, self._of_limit])
        return int(count * crashes / max(crashes + limit, 1e-300) + self._space.rng.random())

    def choose(self, count: int, made: pd.DataFrame) -> pd.DataFrame:
        """Up to `count` new points, each of which most lowers the variance of the crash's chance.

        A run crashes with the probability p, which differs between the paths. Its outcome lowers
        the variance at another point by the square of their covariance, over its own variance.
        """
        sds = self._paths.std(axis=0)
        doubts = self._stakes * sds + 1e-300
        rows, counts = np.unique(spread_over(doubts, 2 * NODES), return_counts=True)
        table, paths = self._table.iloc[rows], self._paths[:, rows]
        shares, means = counts / np.maximum(sds[rows], 1e-9), paths.mean(axis=0)
        covariance = np.atleast_2d(np.cov(paths.T, bias=True))
        luck: Array = np.mean(paths * (1 - paths), axis=0) + 1e-3
        is_open = ~pd.concat([made, table]).duplicated().to_numpy()[len(made) :]
        chosen: list[int] = []
        while len(chosen) < count and is_open.any():
            outcomes = covariance.diagonal() + luck
            falls = np.square(covariance) @ shares / outcomes
            # A few stray paths can make an outcome that is all but certain seem telling.
            falls *= np.minimum(means, 1 - means) ** 0.25
            chosen.append(best := int(np.where(is_open, falls, -1).argmax()))
            is_open[best] = False
            covariance = covariance - np.outer(covariance[best], covariance[best]) / outcomes[best]
        return table.iloc[chosen]


def _rarer(probability: float) -> float:
    return max(min(probability, 1 - probability), RESOLUTION)
