"""The least cost in a box: pick good starts far apart, and search locally from each.

There is one local search for each kind of cost.

- `quasi_newton`, if the gradient is known.
- `levenberg_marquardt`, if the cost is a sum of squares.
- `RandomSearch`, if it has no gradient but takes little longer for many points than for one.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._numerics.selection import best_apart

# From starts, a row each, to where the searches end and the costs there.
LocalSearch: TypeAlias = Callable[[Array], tuple[Array, Array]]


class LocalMinimum(NamedTuple):
    point: Array
    cost: float


def multistart(
    local_search: LocalSearch,
    pool: Array,
    costs: Array,
    *,
    starts: int,
    radius: float | Array,
    norm: float = 2,
) -> LocalMinimum:
    """The best end of the searches from the cheapest points of `pool`, which have these `costs`.

    Points within `radius` of each other would end at the same minimum, so only one is a start.
    The radius may differ by axis.
    """
    ends, found = local_search(pool[best_apart(pool / radius, costs, starts, 1, norm)])
    best = np.argmin(found)
    return LocalMinimum(ends[best], float(found[best]))
