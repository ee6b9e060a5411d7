"""Small simulators of curves, and models whose answers can be worked out by hand."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayeskrig as bk

TIMES = np.linspace(0, 2, 41)
RANGES = [0.9, 0.7]
KERNEL = bk.Matern(2.5, RANGES, product=False)
SQUARE = {"a": (0, 1), "b": (0, 1)}


def design(count, seed=0):
    return pd.DataFrame(stats.qmc.Halton(2, rng=seed).random(count), columns=["a", "b"])


def decay(X, times=TIMES):
    a, b = np.asarray(X).T[..., None]
    return (1 + a) * np.exp(-(1 + 2 * b) * times)


def waves(X, times=TIMES):
    """Each run adds a direction, so no basis is whole."""
    a, b = np.asarray(X).T[..., None]
    return (1 + a) * np.sin((3 + 9 * b) * times + 4 * a)


def labelled(values, times=TIMES):
    return xr.DataArray(values, {"time": times}, ("run", "time"), "depth", {"units": "m"})


def fixed(components=None, **settings):
    """Every part has the same kernel, so each mean is that of plain kriging."""
    return bk.Kriging(bk.Functional(KERNEL, components), **{"nugget": 0} | settings)
