"""Draws from the priors, and the data that they would lead one to expect."""

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference.densities import draw_prior
from bayeskrig._inference.draws import Draws, distinct
from bayeskrig._inference.joint_priors import joint_prior
from bayeskrig._kernels.kernel import Values
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process


def simulate(problem: Problem, count: int, rng: np.random.Generator) -> tuple[Draws, Array]:
    """The parameters as one chain, and a row of y for each draw."""
    theta = np.tile(problem.parameters.fixed, (count, 1))
    improper = ["coefficients"] if problem.trend_prior.flat_terms else []
    for unknown in problem.parameters.unknowns:
        if (drawn := draw_prior(unknown, count, rng)) is None:
            improper.append(unknown.parameter)
        else:
            theta[:, unknown.place] = drawn
    if joint_prior(problem):
        raise ValueError("Prior draws are not available under a joint prior on the ranges.")
    if improper:
        raise improper_error(improper)

    integrated = draw_integrated(problem, theta, rng)
    chain = {name: value[None] for name, value in integrated.items()}
    draws = Draws("prior", theta[None], chain, *distinct(theta))
    return draws, draw_observations(problem, theta, integrated, rng)


def draw_integrated(
    problem: Problem, theta: Array, rng: np.random.Generator, held: Values | None = None
) -> dict[str, Array]:
    """The trend and the variance that are not in θ, from their priors unless they are `held`."""
    integrated, count = dict(held or {}), len(theta)
    if (prior := problem.variance_prior) and "variance" not in integrated:
        integrated["variance"] = prior.sum_of_squares / rng.chisquare(prior.df, count)
    if normal := problem.trend_prior.normal:
        noise = np.linalg.solve(normal.root, rng.standard_normal((normal.mean.size, count))).T
        factor = _sigma(problem, theta, integrated) if normal.times_variance else 1
        integrated["coefficients"] = normal.mean + noise * factor
    return integrated


def draw_observations(
    problem: Problem,
    theta: Array,
    integrated: Values,
    rng: np.random.Generator,
    mean: Array | float = 0.0,
) -> Array:
    """For each row of θ, a row of y from a new field. `mean` adds to the trend."""
    values, centring, family = (
        problem.parameters.split(theta),
        problem.centring,
        problem.model._family,
    )
    coefficients = {**values, **integrated}.get("coefficients", np.zeros((len(theta), 0)))
    with serial_blas():
        fields = np.array([_process(problem, row).rows.simulate(rng) for row in theta])
    trend = (centring.offsets + centring.centred(coefficients)) @ problem.sites.basis
    gaussian = mean + trend + _sigma(problem, theta, integrated) * fields
    if problem.latent:
        gaussian = family._draw(gaussian, problem.given(values, problem.data.sizes), rng)
    return gaussian if family._link else problem.backward(gaussian, theta)


def _sigma(problem: Problem, theta: Array, integrated: Values) -> Array:
    if problem.variance_prior:
        return np.sqrt(integrated["variance"])[:, None]
    return np.sqrt(problem.parameters.split(theta)["variance"][:, :1])


def _process(problem: Problem, theta: Array) -> Process:
    return LatentLaw(problem, theta).base if problem.latent else Process(problem, theta)


def improper_error(names: list[str]) -> ValueError:
    return ValueError(
        f"Prior draws need proper priors, and there is none on {listing(dict.fromkeys(names))}. "
        'Give a value or a prior, such as coefficients=Prior("Normal", mu=0, sigma=10) and '
        'variance=Prior("InverseGamma", alpha=3, beta=2).'
    )
