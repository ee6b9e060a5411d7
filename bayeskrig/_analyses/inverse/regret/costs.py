"""A cost J(k, u) of a decision k and uncertain inputs u, and its regret against the best decision.

Decisions are unit coordinates of their domain. One kriging mean, the *centre*, is cheap enough for
every search and for a large sample of u. Paths add how far they differ from it on a small one.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeskrig._analyses.integrals.integration import Normals
from bayeskrig._analyses.integrals.response import LEAST_PATHS, Simulator
from bayeskrig._analyses.inverse.forward import Forward, fits_of
from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import listing
from bayeskrig._design.domain.domain import Domain, DomainLike
from bayeskrig._design.domain.moves import search_in
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.guards import check_fit

# Values of u in each replicate. The paths see the first replicate.
SAMPLE = 128
_CHEAP_SAMPLE = 512
_POOL_PER_INPUT, _MOST_POOL = 48, 256
# How far from a best decision of the centre a path's may be looked for.
_NEAR = np.geomspace(0.004, 0.1, 5)


class Costs:
    """`u` is a sample of the laws, and `best` the centre's least cost for each, at `minimisers`."""

    def __init__(
        self,
        fit: Fit | Simulator,
        domain: DomainLike,
        laws: Mapping[str, object],
        paths: int,
        rng: np.random.Generator,
        *,
        is_relative: bool,
    ):
        if isinstance(fit, Mapping):
            check_fit(fit)
        limits.PATHS.check_argument("paths", paths, LEAST_PATHS)
        self.domain, self.laws, self.is_relative = Domain._of(domain), Laws(laws), is_relative
        if both := [name for name in self.domain.inputs if name in self.laws]:
            raise ValueError(f"{listing(both)} cannot be in both domain and laws.")
        inputs = [*self.domain.inputs, *self.laws]
        self.forward = Forward(fit, inputs, list(fits_of(fit)) or ["the cost"])
        self._paths = emulator_of(fit).paths(paths, rng) if isinstance(fit, Fit) else None
        if is_relative and isinstance(fit, Fit) and fit.y.min() <= 0:
            raise _refusal(f"Run {fit.y.idxmin()} has a cost of {fit.y.min():.4g}", is_guess=False)
        normals = Normals(len(self.laws), rng).take(SAMPLE if self._paths else _CHEAP_SAMPLE)
        self.u = self.laws._table(self.laws._points(np.concatenate(normals)))
        size = min(_POOL_PER_INPUT * len(self.domain.inputs), _MOST_POOL)
        if self.domain._candidates is not None:
            size = _MOST_POOL
        self.pool = _distinct(self.domain._fill(size, rng))
        self.minimisers, self.best = self.minimise(self.u, rng)

    @property
    def is_emulated(self) -> bool:
        return self._paths is not None

    def table(self, k: Array, u: pd.DataFrame, rows: Indices) -> pd.DataFrame:
        """The model's inputs, for decisions and rows of `u` that broadcast against each other."""
        which, rows = np.broadcast_arrays(np.arange(k[..., 0].size).reshape(k.shape[:-1]), rows)
        parts = (
            self.domain._decode(k.reshape(-1, k.shape[-1])).take(which.ravel()),
            u.take(rows.ravel()),
        )
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

    def centre(self, k: Array, u: pd.DataFrame) -> Array:
        """From k (..., 1 or row of u, input) to costs (..., row of u)."""
        values = self.forward.centre(table := self.table(k, u, np.arange(len(u))))[:, 0]
        if self.is_relative and values.min() <= 0:
            place = table.iloc[values.argmin()].to_dict()
            raise _refusal(f"At {place} the cost is {values.min():.4g}", is_guess=self.is_emulated)
        return values.reshape(*k.shape[:-2], len(u))

    def paths(self, k: Array, u: pd.DataFrame) -> Array:
        """As `centre`, with an axis in front: the centre, and then each path."""
        centre = self.centre(k, u)
        if not self._paths:
            return centre[None]
        values = self._paths.at(self.forward.seen(self.table(k, u, np.arange(len(u)))))
        return np.concatenate([centre[None], values.reshape(-1, *centre.shape)])

    def minimise(self, u: pd.DataFrame, rng: np.random.Generator) -> tuple[Array, Array]:
        """The centre's best decision for each row of `u`, and its cost."""
        starts = self.pool[self.centre(self.pool[:, None], u).argmin(axis=0)]
        search = search_in(self.domain, rng)
        return search.minimise(lambda k: self.centre(k.swapaxes(0, 1), u).T, starts)

    def around(self, minimisers: Array, rng: np.random.Generator) -> Array:
        """These decisions, and then some near each: (version, row, input)."""
        centres = np.tile(minimisers, (_NEAR.size, 1, 1))
        steps = np.broadcast_to(_NEAR[:, None], centres.shape[:2])
        near = search_in(self.domain, rng).neighbours(centres, steps)
        return np.concatenate([minimisers[None], near])

    def regret(self, cost: Array, best: Array) -> Array:
        """No ratio is small enough on a path whose best cost is not positive."""
        if not self.is_relative:
            return np.maximum(cost - best, 0)
        return np.where(best > 0, np.maximum(cost / np.where(best > 0, best, 1), 1), np.inf)


def _refusal(fact: str, *, is_guess: bool) -> ValueError:
    remedy = 'Use regret="additive"'
    if is_guess:
        fact += " by the emulator"
        remedy += ', or fit with transform="log" if the cost is always positive'
    return ValueError(f"{fact}, and a ratio needs costs above 0. {remedy}.")


def _distinct(points: Array) -> Array:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
