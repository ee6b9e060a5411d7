"""Compact blocks of neighbouring sites, for cross-validation to leave out together."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._io.frames import in_days
from bayeskrig._observations.extent import Extent
from bayeskrig._observations.spacing import Spacing, some_of

_USUAL_COUNT = 10
_COUNTS = 5, 7, 10, 14, 20, 28, 40, 56, 80
# The blocks are laid out on a sample of so many sites.
_MOST_SITES = 2000
_MOST_STEPS = 30
_LEVELS = np.linspace(0.05, 0.95, 10)


def block_labels(extent: Extent) -> Indices:
    """A label from 0 for each row of the data.

    There are ten blocks, unless the sites are clustered. Then there are as many as leave a held-out
    site as far from the rest as a typical point of the map is from the data.
    """
    spacing, data = extent.spacing, extent.data
    if not spacing.columns:
        spacing = Spacing.of_design(in_days(data.frame), data.numeric_inputs, fewest=1)
    if not spacing.columns or len(spacing.sites) < 2:
        raise ValueError(
            'folds="blocks" needs rows at two or more places, in inputs that hold numbers. Give a '
            "number of folds, or a label for each row."
        )
    sites = some_of(spacing.places, _MOST_SITES)
    if spacing.is_clustered:
        apart, wanted = cdist(sites, sites), spacing.distances_within
        layouts = [_centres(sites, count) for count in _COUNTS if 2 * count <= len(sites)]
        centres = min(layouts, key=lambda own: _mismatch(apart, _nearest(own, sites), wanted))
    else:
        centres = _centres(sites, int(np.clip(len(sites) // 2, 2, _USUAL_COUNT)))
    rows = spacing.place(extent.numeric(data.frame)[list(spacing.columns)].to_numpy(float))
    return np.unique(_nearest(centres, rows), return_inverse=True)[1]


def _centres(sites: Array, count: int) -> Array:
    """By k-means, from sites that are each the furthest from those before, so nothing is random."""
    chosen, distances = [], np.linalg.norm(sites - sites.mean(axis=0), axis=1)
    for step in range(count):
        chosen.append(sites[distances.argmax()])
        to_latest = np.linalg.norm(sites - chosen[-1], axis=1)
        distances = np.minimum(distances, to_latest) if step else to_latest
    centres = np.array(chosen)
    for _ in range(_MOST_STEPS):
        labels, before = _nearest(centres, sites), centres
        centres = np.array([sites[labels == label].mean(axis=0) for label in np.unique(labels)])
        if np.array_equal(centres, before):
            break
    return centres


def _nearest(centres: Array, points: Array) -> Indices:
    return KDTree(centres).query(points)[1]


def _mismatch(apart: Array, labels: Indices, wanted: Array) -> float:
    """How far the distances from each site to another block are from those that are `wanted`.

    On the log scale, a block that splits a cluster counts heavily against a layout.
    """
    found = np.where(labels[:, None] == labels, np.inf, apart).min(axis=1)
    return float(np.mean(np.log(np.quantile(found, _LEVELS) / np.quantile(wanted, _LEVELS)) ** 2))
