"""Tables of points, made quickly, since a search makes one for each of its rounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array


def tabulate(columns: Sequence[Array | pd.Index], names: pd.Index) -> pd.DataFrame:
    if all(column.dtype == np.float64 for column in columns):
        # pandas takes one array several times as fast as a dict of columns.
        return pd.DataFrame(np.array(columns).T, columns=names.copy(), copy=False)
    return pd.DataFrame(dict(zip(names, columns, strict=True)))
