"""Posterior draws, completed with the trend and variance that were integrated out."""

from dataclasses import dataclass, field

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._model.problem import Problem
from bayeskrig._numerics.diagnostics import Diagnostics, examine


@dataclass(frozen=True)
class Draws:
    """`theta`, `integrated` and `statistics` are equally weighted, with axes (chain, draw, ...).

    `support` and `weights` are the same posterior as a weighted set of θ, which predictions use.
    It is the exact one when the posterior was enumerated.
    """

    sampler: str
    theta: Array
    integrated: dict[str, Array]
    support: Array
    weights: Array
    statistics: dict[str, Array] = field(default_factory=dict)

    def variables(self, problem: Problem) -> dict[str, Array]:
        """Each uncertain parameter, with a last axis only if it has an entry per input or term."""
        parameters = problem.parameters
        every = problem.reported(self.theta, self.integrated.get("variance"))
        sources = {one.parameter for one in parameters.unknowns} | self.integrated.keys()
        sources |= {name.replace("partial_", "") for name in sources}
        is_ratio = "nugget_ratio" in parameters.places
        if is_ratio and np.any(every["nugget_ratio"]) and sources & {"variance", "nugget_ratio"}:
            sources.add("nugget")
        found = {name: v for name, v in (self.integrated | every).items() if name in sources}
        order = ["coefficients", "variance", "nugget", "nugget_ratio", *found]
        return {name: found[name] for name in order if name in found}


def complete(
    sampler: str,
    problem: Problem,
    theta: Array,
    triangles: Array,
    rng: np.random.Generator,
    statistics: dict[str, Array],
    weighted: tuple[Array, Array] | None = None,
) -> Draws:
    """`theta` is (chain, draw, k), and `triangles` has an entry for each of its rows."""
    shape, rows = theta.shape[:2], theta.reshape(-1, theta.shape[2])
    integrated = {}
    if prior := problem.variance_prior:
        squares = triangles[:, -1, -1] ** 2 + prior.sum_of_squares + problem.least_sum_of_squares
        variance = squares / rng.chisquare(problem.df, len(rows))
        integrated["variance"] = variance.reshape(shape)
    else:
        variance = problem.parameters.split(rows)["variance"][:, 0]
    if p := triangles.shape[1] - 1:
        noise = np.sqrt(variance)[:, None, None] * rng.standard_normal((len(rows), p, 1))
        centred = np.linalg.solve(triangles[:, :p, :p], triangles[:, :p, p:] + noise)[..., 0]
        integrated["coefficients"] = problem.centring.uncentred(centred).reshape(*shape, p)
    return Draws(sampler, theta, integrated, *(weighted or distinct(rows)), statistics)


def distinct(rows: Array) -> tuple[Array, Array]:
    """Each run of equal rows once, with its share of the rows."""
    starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    return rows[starts], np.diff(np.r_[starts, len(rows)]) / len(rows)


def diagnose(problem: Problem, draws: Draws) -> Diagnostics:
    is_stuck = len(draws.weights) == 1 and bool(problem.parameters.unknowns)
    chains = {
        name: 1 / values if np.isposinf(values).any() else values
        for name, values in problem.parameters.scalars(draws.variables(problem))
        if draws.sampler != "exact" and (is_stuck or values.min() < values.max())
    }
    return examine(chains, int(np.sum(draws.statistics.get("diverging", 0))))
