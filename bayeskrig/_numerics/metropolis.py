"""Independence Metropolis, which turns a weighted sample into chains.

Proposals do not depend on where a chain is, so they are all drawn and evaluated first, in
parallel and without gradients. The chains then only decide which to keep.
"""

from dataclasses import dataclass

import numpy as np

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array, Indices, normalised


@dataclass(frozen=True)
class Chains:
    """How many draws to keep in each of how many chains."""

    draws: int = 1000
    chains: int = 4

    def __post_init__(self) -> None:
        limits.DRAWS.check_argument("draws", self.draws, least=10)
        limits.CHAINS.check_argument("chains", self.chains)
        limits.DRAWS.check("draws over all the chains", self.draws * self.chains)


def independence_chains(
    log_weights: Array, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Which proposals the chains keep, and the share accepted on the way: both (chain, draw)."""
    proposals = rng.permutation(log_weights.size).reshape(chains, -1)
    # Each chain starts at its own draw from the weighted points, so it needs no burn-in.
    starts = np.searchsorted(np.cumsum(normalised(log_weights))[:-1], rng.random(chains))
    # A proposal is accepted if its weight, boosted by chance, beats that of the current point.
    boosted = (log_weights + rng.exponential(size=log_weights.size)).tolist()
    weights, path = log_weights.tolist(), []
    for current, chain in zip(starts.tolist(), proposals.tolist(), strict=True):
        for proposal in chain:
            if boosted[proposal] > weights[current]:
                current = proposal
            path.append(current)
    steps = np.reshape(path, (chains, draws, -1))
    accepted = steps == proposals.reshape(steps.shape)
    return steps[..., -1], accepted.mean(axis=2)
