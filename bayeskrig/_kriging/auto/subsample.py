"""A part of a large table, on which candidates can be tried quickly."""

import numpy as np
from scipy.spatial import KDTree

from bayeskrig._io.frames import in_days
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._observations.data import Data

# So many distinct points are tried, or one in `_SHARE` of them if that is more, up to the most.
_FEWEST, _SHARE, _MOST = 300, 10, 700


def subsample(data: Data, layout: Layout, rng: np.random.Generator) -> Data:
    """Whole sites, in pairs of near neighbours, so that the shortest distances are still there."""
    points = len(data.frame.drop_duplicates(list(data.inputs)))
    wanted = int(np.clip(points / _SHARE, _FEWEST, _MOST))
    if points <= 1.2 * wanted:
        return data
    sites = layout.sites(data)
    order = rng.permutation(len(sites))
    if layout.axes:
        places = in_days(data.frame)[list(layout.axes)].to_numpy()[[rows[0] for rows in sites]]
        neighbours = KDTree(places).query(places[order[:wanted]], 2)[1]
        order = np.array(list(dict.fromkeys(neighbours.ravel().tolist())))
    rows = np.concatenate([sites[k] for k in order[:wanted]])
    return data.take(np.sort(rows[: round(len(data) * wanted / points)]))
