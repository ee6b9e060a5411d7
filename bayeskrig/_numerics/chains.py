"""Chains of equally weighted draws, made from a weighted sample of independent proposals.

The proposals are all drawn and evaluated first, in parallel and without gradients. A chain then
visits them in turn, and stays at each for a number of draws whose expectation is in proportion to
its weight: the self-regenerative chain of Sahu and Zhigljavsky (2003). Metropolis's rule would
leave the stays to chance, and so need up to twice as many proposals for the same accuracy.
"""

from dataclasses import dataclass

import numpy as np

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Indices, spread_over
from bayeskrig._numerics.diagnostics import LEAST_ESS


@dataclass(frozen=True)
class Chains:
    """How many draws to keep in each of how many chains."""

    draws: int = 1000
    chains: int = 4

    def __post_init__(self) -> None:
        limits.DRAWS.check_argument("draws", self.draws, least=10)
        limits.CHAINS.check_argument("chains", self.chains)
        limits.DRAWS.check("draws over all the chains", self.draws * self.chains)

    @property
    def is_glance(self) -> bool:
        """Whether there are too few draws to pass the diagnostics, however good the sampler."""
        return self.chains * self.draws < 2.5 * LEAST_ESS


def independence_chains(
    weights: Array, size: Chains, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Which proposals the chains keep, and the share kept on the way: both (chain, draw).

    The repeats of a proposal stay side by side, where the diagnostics see them.
    """
    order, chains, draws = rng.permutation(weights.size), size.chains, size.draws
    reached = spread_over(weights[order], chains * draws, rng.random())
    # Each draw is charged with the proposals that were passed over to reach its own.
    distinct, which = np.unique(reached, return_inverse=True)
    shares = 1 / np.diff(distinct, prepend=-1)
    return order[reached].reshape(chains, draws), shares[which].reshape(chains, draws)
