"""Groups of inputs that seem not to interact, and whose effects may therefore add up."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.cluster import hierarchy

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._model.latent import process_at
from bayeskrig._solvers.functionals import Points

_PROBES, _MOST_GROUPINGS = 32, 3


def sums_for(guide: Trial) -> Iterator[Feature]:
    """Those that the kriging mean of the `guide` suggests."""
    for groups in _groupings(guide):
        joint = " and within ".join(listing(group) for group in groups)
        phrase = f"a sum of effects that interact only within {joint}"
        name = "additive" + "".join(f" ({', '.join(group)})" for group in groups)
        yield Feature("form", groups, name, phrase if groups else "a sum of one effect per input")


def _groupings(guide: Trial) -> list[tuple[tuple[str, ...], ...]]:
    """Ways to split the inputs that cut only weak interactions. Lone inputs are not listed."""
    names = guide.problem.data.numeric_inputs
    tree = hierarchy.linkage(1 / (_interactions(guide) + 1e-300), "single")
    # Each cut is the better, the weaker the strongest interaction that it ignores.
    gaps = np.diff(np.log(tree[:, 2]))
    merges = [0, *(1 + np.argsort(-gaps)[: _MOST_GROUPINGS - 1])]
    found = []
    for count in merges:
        labels = hierarchy.fcluster(tree, len(names) - count, "maxclust")
        groups = [tuple(np.array(names)[labels == k].tolist()) for k in np.unique(labels)]
        if groups[1:]:
            found.append(tuple(sorted(group for group in groups if group[1:])))
    return found


def _interactions(guide: Trial) -> Array:
    """For each pair of numeric inputs, the mean square of the kriging mean's mixed difference."""
    problem = guide.problem
    process, sites = process_at(problem, guide.theta), problem.sites.coordinates
    axes = [problem.data.inputs.index(name) for name in problem.data.numeric_inputs]
    # The seed only fixes a quadrature rule.
    rows = np.random.default_rng(0).integers(len(problem.data), size=(2, _PROBES))
    here, there = sites[:, rows[0]], sites[:, rows[1]]

    def mean(*moved: int) -> Array:
        points = here.copy()
        points[list(moved)] = there[list(moved)]
        return process.krige(Points(points, np.zeros((len(problem.sites.basis), _PROBES)))).mean

    start, alone = mean(), {axis: mean(axis) for axis in axes}
    mixed = [mean(i, j) - alone[i] - alone[j] + start for i, j in combinations(axes, 2)]
    return np.mean(np.square(mixed), axis=1)
