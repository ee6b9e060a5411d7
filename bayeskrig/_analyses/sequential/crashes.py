"""Where runs crash, learnt from those that did and those that ended."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from bayeskrig._analyses.sequential.levels import LEVEL
from bayeskrig._analyses.sequential.modelling import terms_of
from bayeskrig._base.arrays import Array, Indices, Mask
from bayeskrig._base.messages import unheard
from bayeskrig._design.domain.domain import Domain
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.interface import PathSet
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.special import Categorical
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._priors.prior import Choice

# Of the logit. At the least, runs crash at random; at the most, beyond a sharp boundary. The
# family's default prior is meant for surveys, and would blur such a boundary over the whole domain.
_VARIANCES = Choice([1, 1e2, 1e4, 1e6])
# Draws in each of two chains: enough to choose a run, and enough to give an interval.
ROUGH, FULL = 24, 100
_MOST_RUNS = 200
# A point is passed over if its chance of a result is under this share of the best point's. No crash
# teaches the output, so there a criterion stays high for ever, and would outweigh any small chance.
LEAST_CHANCE = 0.4


class CrashModel:
    """A Bernoulli fit to whether each of the `runs`, a table of the domain's inputs, `crashed`.

    If the runs have several levels, of which one is the `finest`, the level is an input too. So the
    fit learns whether a cheap run's crash foretells a costly one's.
    """

    def __init__(
        self,
        domain: Domain,
        runs: pd.DataFrame,
        crashed: Mask,
        rng: np.random.Generator,
        *,
        draws: int,
        finest: str | None,
    ):
        self._free, self._finest = domain._free, finest
        self._count, self._rng = 2 * draws, rng.spawn(1)[0]
        kept, level = _telling(domain, runs, crashed, rng), [LEVEL] if finest else []
        # As plain text, labels such as "304" would be taken for numbers.
        X = runs.iloc[kept].astype(dict.fromkeys([*domain._text, *level], "category"))
        X = X[[*domain._free, *level]]
        y = pd.Series(1.0 * crashed[kept], X.index, name=_unused("crashed", X.columns))
        model = Kriging(_kernel(domain), inputs=list(X), variance=_VARIANCES, family="bernoulli")
        with unheard():
            self.fit: Fit = model.fit(X, y, draws=draws, chains=2, rng=rng, progress=False)

    def chances(self, table: pd.DataFrame, level: str | None = None) -> Array:
        """(path, row): plausible versions of the probability that a run at each row crashes."""
        table = table[self._free]
        if self._finest:
            table = table.assign(**{LEVEL: level or self._finest})
        return self._paths.at(emulator_of(self.fit).data.conformed(table))

    def ends(self, table: pd.DataFrame, level: str | None = None) -> Array:
        """The probability that a run at each row gives a result."""
        return 1 - self.chances(table, level).mean(axis=0) if len(table) else np.zeros(0)

    def laws(self, laws: Laws) -> Laws:
        """The laws of the fit's inputs, from those of the domain's."""
        if not self._finest:
            return laws
        correlation = block_diag(laws.correlation.to_numpy(), 1)
        return Laws({**laws, LEVEL: self._finest}, correlation)

    @cached_property
    def _paths(self) -> PathSet:
        return emulator_of(self.fit).paths(self._count, self._rng)


def _kernel(domain: Domain) -> Kernel:
    if not (terms := terms_of(domain, domain._free)):
        return Categorical()
    return Matern(2.5).on(*terms) if domain._log else Matern(2.5)


def _telling(
    domain: Domain, runs: pd.DataFrame, crashed: Mask, rng: np.random.Generator
) -> Indices:
    """All the runs, unless they are too many: then the nearest to the other kind, and a sample."""
    if len(runs) <= _MOST_RUNS:
        return np.arange(len(runs))
    numbers = [k for k, name in enumerate(domain.inputs) if name not in domain._text]
    points, gaps = domain._encode(runs)[:, numbers or slice(None)], np.empty(len(runs))
    for side in crashed, ~crashed:
        gaps[side] = KDTree(points[~side]).query(points[side])[0]
    nearest, others = np.split(np.argsort(gaps, kind="stable"), [_MOST_RUNS // 2])
    both = [crashed.argmin(), crashed.argmax()]
    return np.unique([*both, *nearest, *rng.choice(others, _MOST_RUNS // 2, replace=False)])


def _unused(name: str, taken: pd.Index) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
