"""The default sampler: independence Metropolis.

Proposals do not depend on where a chain is, so they are all drawn and evaluated first, in
parallel and without gradients. The chains then only decide which to keep.
"""

import numpy as np

from bayeskrig._arrays import Array
from bayeskrig._inference.adaptation import Learner
from bayeskrig._inference.target import Batch


def run(
    learner: Learner, chains: int, draws: int, thinning: int, rng: np.random.Generator
) -> tuple[Batch, dict[str, Array]]:
    """The kept points, chain after chain, and statistics of shape (chain, draw)."""
    steps = draws * thinning
    starts = learner.typical(chains)
    held = starts.log_density - learner.proposal.log_density(starts.positions, starts.states)
    proposed, log_weights = learner.propose(chains * steps, "Sampling")
    # A proposal is accepted if its weight, boosted by chance, beats that of the current point.
    boosted = (log_weights + rng.exponential(size=log_weights.size)).tolist()
    weights = [*log_weights.tolist(), *held.tolist()]
    path = []
    for chain in range(chains):
        current = len(proposed) + chain
        for step in range(chain * steps, (chain + 1) * steps):
            if boosted[step] > weights[current]:
                current = step
            path.append(current)
    accepted = (np.array(path) == np.arange(len(path))).reshape(chains, draws, thinning)
    kept = Batch.joined([proposed, starts])[path[thinning - 1 :: thinning]]
    return kept, {"acceptance_rate": accepted.mean(axis=2)}
