"""For each draw of a model with latent values, the law of each row given the others' values."""

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.threads import parallel_map
from bayeskrig._fit.components import scatter_of
from bayeskrig._inference.draws import Draws
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.problem import Problem
from bayeskrig._results.mixture import Mixture
from bayeskrig._results.prediction import Prediction, law_of


def pointwise_terms(
    problem: Problem, draws: Draws, rows: Indices, rng: np.random.Generator
) -> Array:
    """The log likelihood of each of these rows, and a replicate: both as (chain, draw, row).

    A row's own latent value is integrated out. Left in, it would follow the row so closely that
    no importance weights could take the row away.
    """
    data = problem.data.take(rows)

    def terms(task: tuple[int, np.random.Generator]) -> Array:
        index, own = task
        theta, latents = draws.support[index], draws.latents_at(index)
        law = LatentLaw(problem, theta)
        base, offsets = law.base, law.offsets(latents)
        precision = base.rows.precision()[:, rows]
        variances = 1 / precision[rows, np.arange(rows.size)]
        errors = (base.rows.weights[rows] + offsets @ precision) * variances
        loc = (base.observed.values + offsets)[:, rows] - errors
        scale = np.broadcast_to(np.sqrt(base.scale * variances), loc.shape)
        y, sides, sizes = (np.tile(one, len(loc)) for one in (data.y, data.censoring, data.sizes))
        mixture = Mixture.of(
            np.ones(1),
            loc.reshape(1, -1),
            scale.reshape(1, -1),
            np.inf,
            problem.component_transform(theta[None]),
        )
        scatter = scatter_of(problem, theta[None], mixture, sizes)
        prediction = Prediction._plain(
            law_of(mixture, problem.transformed.transform, scatter=scatter)
        )
        found = prediction._log_likelihood(y, sides), prediction.sample(1, rng=own)[0]
        return np.reshape(found, (2, *loc.shape))

    tasks = list(enumerate(rng.spawn(len(draws.support))))
    found = parallel_map(terms, tasks, cost=3 * problem.solver.cost)
    return np.concatenate(found, axis=1).reshape(2, *draws.theta.shape[:2], rows.size)
