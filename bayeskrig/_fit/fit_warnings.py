"""Reasons to doubt a fit, other than its sampler."""

import numpy as np

from bayeskrig._base.arrays import Array, spread_over
from bayeskrig._base.messages import plural
from bayeskrig._base.threads import parallel_map
from bayeskrig._fit import folds
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._priors import kinds

_DRAWS = 16
_LEAST_Q2 = 0.1


def warnings_for(problem: Problem, support: Array, weights: Array) -> list[str]:
    n, d = len(problem.data), len(problem.data.inputs)
    is_estimated = any(one.slot.kind is kinds.RANGE for one in problem.parameters.unknowns)
    is_scarce = is_estimated and problem.residual_count < 2 * d + 2
    rows = folds.predictable(problem, list(np.arange(n)[:, None])) if is_estimated else []

    def inspect(index: int) -> tuple[float, float, Array]:
        process = Process(problem, support[index], sparing=True)
        held_out = folds.hold_out(process, rows)[0] if rows else np.zeros(0)
        size = process.scale * problem.parameters.scales.magnitude
        return (
            process.solver.jitter,
            size,
            problem.component_transform(process.theta).backward(held_out),
        )

    chosen, counts = np.unique(spread_over(weights, _DRAWS), return_counts=True)
    jitters, scales, guesses = map(
        np.array, zip(*parallel_map(inspect, list(chosen), cost=problem.solver.cost), strict=True)
    )
    found = []
    if jitters.any():
        name = problem.family.transform._applied_to(problem.data.response)
        found.append(
            f"The correlation matrix is nearly singular, as with a very smooth response or very "
            f"close points, so jitter of {jitters.max():g} times the variance was added. Errors "
            f"below about {np.sqrt(counts @ (jitters * scales) / _DRAWS):.1g} in {name} are not "
            "resolved."
        )
    if is_scarce:
        found.append(
            f"With only {plural(n, 'row')} for {plural(d, 'input')}, the data say little about "
            "the ranges. "
            + (
                "The priors decide much of the answer."
                if problem.method.name == "bayes"
                else "Plug-in intervals are then far too narrow: use fit()."
            )
        )
    elif rows:
        observed = problem.family.shared[np.concatenate(rows)]
        squared = np.mean((observed - counts @ guesses / _DRAWS) ** 2)
        if np.inf > squared > (1 - _LEAST_Q2) * observed.var() > 0:
            found.append(
                f"No structure was found: the fit predicts a left-out {problem.data.response} "
                f"hardly better than its average does (Q² = {1 - squared / observed.var():.2f}). "
                "The data may be noise, too sparse, or missing an important input."
            )
    return found
