"""Points at which a fit may be asked to predict, judging by its data alone."""

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._observations.data import Data

_COUNT = 400
# So many of a column's extreme values set the length of its tail.
_EXTREMES = 5


def probes(data: Data) -> pd.DataFrame:
    """Each column is drawn by itself, and a few of its numbers lie beyond those in the data."""
    rng = np.random.default_rng(0)  # The seed only fixes a quadrature rule.
    found = {}
    for name, column in data.frame.items():
        levels = (rng.permutation(_COUNT) + 0.5) / _COUNT
        if pd.api.types.is_float_dtype(column):
            found[name] = pd.Series(_quantiles(column.to_numpy(), levels))
        else:
            found[name] = column.iloc[(levels * len(column)).astype(int)].reset_index(drop=True)
    return pd.DataFrame(found)


def _quantiles(values: Array, levels: Array) -> Array:
    """Of the values' own law, with exponential tails. What was positive stays so."""
    values, ranks = np.sort(values), levels * (values.size + 1)
    k = min(_EXTREMES, values.size - 1)
    inside = np.interp(ranks, np.arange(1, values.size + 1), values)
    below = np.log(np.minimum(ranks, 1)) * np.mean(values[k] - values[:k])
    above = np.log(np.minimum(values.size + 1 - ranks, 1)) * np.mean(values[-k - 1] - values[-k:])
    found = inside + below + above
    return np.maximum(found, values[0] / 2) if values[0] >= 0 else found
