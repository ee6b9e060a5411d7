"""What the results that hold posterior draws have in common."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_level
from bayeskrig._numerics.diagnostics import Diagnostics


def summarise(chains: Mapping[str, Array], diagnostics: Diagnostics, level: float) -> pd.DataFrame:
    check_level(level)
    levels = (1 - level) / 2, 0.5, (1 + level) / 2
    rows = [[one.mean(), one.std(), *np.quantile(one, levels)] for one in chains.values()]
    table = pd.DataFrame(rows, list(chains), ["mean", "sd", "lower", "median", "upper"])
    return table.join(diagnostics.table.round({"ess_bulk": 0, "ess_tail": 0}))


def labelled(chains: Mapping[str, Array]) -> xr.Dataset:
    """Arrays (chain, draw), as a group for ArviZ."""
    dims, shape = ("chain", "draw"), next(iter(chains.values())).shape
    coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
    return xr.Dataset({name: (dims, values) for name, values in chains.items()}, coords)
