"""Which solver a problem gets."""

import numpy as np

from bayeskrig import _limits
from bayeskrig._model.observations import Observations
from bayeskrig._solvers.solver import MOST_ROWS, check_size
from bayeskrig._solvers.vecchia import refuse

# Beyond this many sites a dense posterior takes over ten minutes.
MOST_BY_DEFAULT = 2000
# Beyond this the posterior is narrow and each likelihood costly, so fewer of them are spent.
LARGE = 5000
_CROWDED = 3


def wants_vecchia(observed: Observations) -> bool:
    n, asked, obstacle = len(observed.system), observed.model.solver, _obstacle(observed)
    if asked == "vecchia" or (asked == "auto" and n > MOST_BY_DEFAULT and not obstacle):
        _limits.NEIGHBOURS.check("neighbours for each site", min(observed.model.neighbours, n - 1))
        return not obstacle or refuse(obstacle)
    if n > MOST_ROWS and obstacle:
        check_size(n, f"exact kriging, and the Vecchia solver cannot do {obstacle}")
    check_size(n, "exact kriging", 'leave solver="dense" out')
    return False


def crowding(observed: Observations) -> list[str]:
    """A warning if a site's neighbours would mostly be its own repeats."""
    rows, places = len(observed.system), np.unique(observed.system.coordinates, axis=1).shape[1]
    if rows < _CROWDED * places or observed.model.neighbours >= rows - 1:
        return []
    return [
        f"The {rows:,} rows lie at {places:,} sites, but their known noise differs, so Vecchia's "
        "neighbours are mostly repeats and its map is poor. Average each site's rows, round "
        'noise_variance to a few values, or give solver="dense".'
    ]


def notice(observed: Observations) -> str:
    return (
        f"With {len(observed.system):,} sites, Vecchia's approximation is used: each is "
        f'conditioned on {observed.model.neighbours} neighbours. Give solver="vecchia" to '
        f'accept that, or solver="dense" for exact kriging of up to {MOST_ROWS:,} sites.'
    )


def _obstacle(observed: Observations) -> str:
    found = {
        "cokriging": observed.data.outputs,
        "gradients": observed.data.others,
        "intrinsic kernels": observed.space.plan.drift,
        "text inputs (a text term of the trend is fine)": observed.space.inputs.levels,
    }
    return next((name for name, present in found.items() if present), "")
