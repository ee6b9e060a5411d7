"""Designs and fits that the studies of sensitivity and rare events repeat."""

from scipy import stats

import bayeskrig as bk


def posterior(X, y, seed):
    """The default model of a simulator, with no more draws than a few dozen paths need."""
    return bk.Kriging(nugget=0).fit(X, y, draws=250, chains=2, rng=seed)


def at_quantiles(laws, unit):
    """The inputs at these probabilities, which have a column per law."""
    laws = bk.Laws(laws)
    return laws._table(laws._at(stats.norm.ppf(unit)))


def sobol_runs(laws, n, seed):
    """The first `n` points of a scrambled Sobol' sequence, following the laws."""
    unit = stats.qmc.Sobol(len(laws), rng=seed).random_base2((n - 1).bit_length())
    return at_quantiles(laws, unit[:n])
