"""Draws from the priors, and the data that they would lead one to expect."""

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference.densities import draw_prior
from bayeskrig._inference.draws import Draws, distinct
from bayeskrig._inference.joint_priors import joint_prior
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

    integrated, values = {}, problem.parameters.split(theta)
    if prior := problem.variance_prior:
        integrated["variance"] = prior.sum_of_squares / rng.chisquare(prior.df, count)
    sigma = np.sqrt(integrated["variance"][:, None] if prior else values["variance"])
    if normal := problem.trend_prior.normal:
        noise = np.linalg.solve(normal.root, rng.standard_normal((normal.mean.size, count))).T
        integrated["coefficients"] = normal.mean + noise * (sigma if normal.times_variance else 1)
    coefficients = (values | integrated).get("coefficients", np.zeros((count, 0)))
    with serial_blas():
        fields = np.array([_process(problem, row).rows.simulate(rng) for row in theta])
    trend = (
        problem.centring.offsets + problem.centring.centred(coefficients)
    ) @ problem.sites.basis
    chain = {name: value[None] for name, value in integrated.items()}
    draws = Draws("prior", theta[None], chain, *distinct(theta))
    gaussian, family = trend + sigma * fields, problem.model._family
    if problem.latent:
        gaussian = family._draw(gaussian, problem.given(values, problem.data.sizes), rng)
    return draws, gaussian if family._link else problem.backward(gaussian, theta)


def _process(problem: Problem, theta: Array) -> Process:
    return LatentLaw(problem, theta).base if problem.latent else Process(problem, theta)


def improper_error(names: list[str]) -> ValueError:
    return ValueError(
        f"Prior draws need proper priors, and there is none on {listing(dict.fromkeys(names))}. "
        'Give a value or a prior, such as coefficients=Prior("Normal", mu=0, sigma=10) and '
        'variance=Prior("InverseGamma", alpha=3, beta=2).'
    )
