"""Noticing that outputs which were fitted apart have errors that go together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeskrig._base.messages import listing
from bayeskrig._emulator import checking
from bayeskrig._emulator.fit import Fit
from bayeskrig._solvers.vecchia_setup import LARGE

# It begins the warning, so that a caller who never joins the outputs can pass over it.
TIED = "The outputs were fitted as independent"
_FEWEST_ROWS = 10
# Some sum of the errors must have this many times the variance that independence gives it.
_PLAIN = 1.8
# In sds of the mean squared correlation.
_BEYOND_CHANCE = 4


def tie_warnings(fits: Mapping[str, Fit]) -> list[str]:
    """A warning if the outputs' errors on left-out runs are plainly correlated."""
    scores = pd.DataFrame({name: _held_out_scores(fit) for name, fit in fits.items()})
    ranks = scores.dropna(axis="columns", how="all").dropna().rank()
    ranks = ranks.loc[:, ranks.nunique() > 1]
    rows, count = ranks.shape
    if rows < _FEWEST_ROWS or count < 2:
        return []
    correlations = np.corrcoef(ranks.to_numpy().T)
    first, second = np.triu_indices(count, 1)
    pairs = correlations[first, second]
    # Neighbouring runs have related errors, so they count as half as many.
    by_chance = 2 / rows * (1 + _BEYOND_CHANCE * np.sqrt(2 / pairs.size))
    if np.mean(pairs**2) < by_chance or np.linalg.eigvalsh(correlations)[-1] < _PLAIN:
        return []
    top = np.abs(pairs).argmax()
    names = ranks.columns[[first[top], second[top]]]
    return [
        f"{TIED}, but their errors go together: those of {listing(names)} have a correlation of "
        f"{pairs[top]:.2f}. Each output's own intervals are sound. Those of a sum, a peak or "
        "anything else that joins them are not. For that, fit Kriging(Functional()), or "
        "Kriging(Coregional()) if the outputs were not all observed in the same rows."
    ]


def _held_out_scores(fit: Fit) -> pd.Series:
    """By the row of the user's table. Empty if they cannot be had quickly."""
    if len(fit._emulator.data) > LARGE:
        return pd.Series(dtype=float)
    held_out = (fit._at_a_glance() or fit)._testable(checking.folding_by(fit._emulator, None))
    if held_out is None:
        return pd.Series(dtype=float)
    return pd.Series(held_out._normal_scores(), fit._emulator.data.samples[held_out._rows])
