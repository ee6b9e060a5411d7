"""Random steps within a domain, in unit coordinates."""

from functools import partial

import numpy as np
from scipy.special import expit, logit

from bayeskrig._base.arrays import Array
from bayeskrig._design.domain.domain import Domain
from bayeskrig._numerics.random_search import RandomSearch


def search_in(domain: Domain, rng: np.random.Generator) -> RandomSearch:
    return RandomSearch(partial(_move, domain, rng), rng)


def _move(domain: Domain, rng: np.random.Generator, starts: Array, ends: Array) -> Array:
    """The domain's points nearest to the `ends`. A step that would leave it is not taken."""
    # A law has no edge to rest on, so a step there is a share of the way that is left.
    are_laws = np.array([axis.is_law for axis in domain._axes])
    log_odds = logit(np.clip(starts, 1e-15, 1 - 1e-15)) + 8 * (ends - starts)
    ends = np.where(are_laws, expit(log_odds), ends)
    # A short step would never change a level, so a few go to the next level or to any.
    sizes = np.array([0 if axis.levels is None else axis.levels.size for axis in domain._axes])
    lots, anywhere = rng.random(ends.shape) * (1 + sizes.size), rng.random(ends.shape)
    adjacent = ends + np.sign(anywhere - 0.5) / np.maximum(sizes, 1)
    ends = np.where((sizes > 0) & (lots < 1.5), np.where(lots < 0.75, adjacent, anywhere), ends)
    reached = domain._nearest(np.clip(ends, 0, 1))
    return np.where(domain._inside(reached)[:, None], reached, starts)
