"""Posterior draws, completed with the trend and variance that were integrated out."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._model.problem import Problem
from bayeskrig._numerics.diagnostics import Diagnostics, examine

# The variable that holds the latent values, in ArviZ and in PyMC.
LATENT = "latent"


@dataclass(frozen=True)
class Draws:
    """`theta`, `integrated` and `statistics` are equally weighted, with axes (chain, draw, ...).

    `support` and `weights` are the same posterior as a weighted set of θ, which predictions use.
    It is the exact one when the posterior was enumerated. `latent` has a last axis with an entry
    for each latent row, if the problem has any.
    """

    sampler: str
    theta: Array
    integrated: dict[str, Array]
    support: Array
    weights: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    latent: Array | None = None

    def latents_at(self, index: int) -> Array:
        """The draws of the latent values that came with one row of the `support`."""
        assert self.latent is not None
        rows = self.latent.reshape(-1, self.latent.shape[2])
        stop = round(self.weights[: index + 1].sum() * len(rows))
        return rows[stop - round(self.weights[index] * len(rows)) : stop]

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


def with_latents(
    sampler: str, problem: Problem, theta: Array, drawn: Array, statistics: dict[str, Array]
) -> Draws:
    """`drawn` has, for each θ in turn, the latent values and then any coefficients."""
    drawn = drawn.reshape(*theta.shape[:2], -1)
    latent, coefficients = np.split(drawn, [drawn.shape[2] - problem.integrated_terms], axis=2)
    integrated = {"coefficients": coefficients.copy()} if coefficients.size else {}
    rows = theta.reshape(-1, theta.shape[2])
    return Draws(sampler, theta, integrated, *distinct(rows), statistics, latent)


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
    if problem.data.mean:
        # The row where the mean is least certain speaks for it.
        means = problem.space.mean_of_rows
        if np.ptp(least_certain := means[:, means.var(axis=0).argmax()]):
            chains["mean"] = least_certain.reshape(draws.theta.shape[:2])
    found = examine(chains, int(np.sum(draws.statistics.get("diverging", 0))))
    # The latent values are many, so they are examined only once the parameters have passed.
    if found.faults or not problem.latent or draws.latent is None:
        return found
    labels = (f"{LATENT}[{row}]" for row in problem.latent.rows)
    latent = examine(dict(zip(labels, np.moveaxis(draws.latent, 2, 0), strict=True)))
    return replace(found, table=pd.concat([found.table, latent.table]))
