"""The posterior as a PyMC model."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeskrig._base.arrays import Array
from bayeskrig._base.threads import serial_blas
from bayeskrig._inference.draws import LATENT
from bayeskrig._inference.joint_priors import joint_prior
from bayeskrig._inference.whitened import WhitenedPosterior
from bayeskrig._model.parameters import Unknown
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._numerics.pytensor_op import LogDensity, VectorFunction
from bayeskrig._priors.distributions.variables import random_variable
from bayeskrig._priors.prior import Choice, Prior


def build(problem: Problem) -> Any:
    parameters = problem.parameters
    coords = {axis.name: list(axis.labels) for axis in parameters.axes.values() if axis.labels}
    with pm.Model(coords=coords) as model:
        theta = pt.as_tensor_variable(np.where(np.isnan(parameters.fixed), 0, parameters.fixed))
        for unknown in parameters.unknowns:
            theta = pt.set_subtensor(theta[unknown.place], _variable(unknown))
        for name, axis in parameters.axes.items():
            if parameters.is_unknown(name) and name not in model.named_vars:
                pm.Deterministic(name, theta[parameters.places[name]], dims=axis.name)
        if problem.latent:
            model.add_coord("row", problem.latent.rows)
            log_likelihood = _with_latent_values(problem, theta)
        else:
            log_likelihood, _ = LogDensity(partial(_likelihood, problem))(theta)
        pm.Potential("likelihood", log_likelihood)
        if joint_prior(problem):
            pm.Potential("joint_prior", LogDensity(partial(_joint_prior, problem))(theta)[0])
    return model


def _with_latent_values(problem: Problem, theta: Any) -> Any:
    """Declare them, and return their log density together with that of the data."""
    density = WhitenedPosterior(problem)
    point = pt.concatenate([theta, pm.Flat(f"{LATENT}_scores", dims="row")])
    pm.Deterministic(LATENT, VectorFunction(density.latent)(point), dims="row")
    return LogDensity(density)(point)[0]


def _variable(unknown: Unknown) -> Any:
    dims = (unknown.axis.name,) if unknown.axis else None
    if not isinstance(prior := unknown.prior, Choice):
        if not dims:
            # An argument with an entry per input has only one here.
            arguments = {key: _single(value) for key, value in prior.arguments.items()}
            prior = Prior(prior.distribution, **arguments)
        return random_variable(unknown.name, prior, unknown.support, dims)
    index = pm.Categorical(f"{unknown.name}_index", p=np.array(prior.weights))
    value = pt.as_tensor_variable(np.array(prior.values))[index]
    # An infinite ν would break ArviZ's summaries; its index tells the same.
    if np.isfinite(prior.values).all() and not dims:
        return pm.Deterministic(unknown.name, value)
    return value


def _single(value: Any) -> Any:
    is_one_number = isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], float)
    return value[0] if is_one_number else value


def _joint_prior(problem: Problem, theta: Array) -> tuple[float, Array]:
    """As a density in the ranges themselves, with its gradient by differences."""
    prior = joint_prior(problem)
    assert prior
    gradient = np.zeros(theta.size)
    if not problem.parameters.computable(theta).all():
        return -np.inf, gradient
    places = [unknown.place for unknown in problem.parameters.unknowns if unknown.is_joint]
    entries = np.r_[*places]
    steps = 1e-5 * np.eye(theta.size)[entries]
    stencil = theta * np.exp(np.vstack([0 * steps[:1], steps, -steps]))
    values = prior.log_density(stencil)
    values -= 2 * np.log(problem.parameters.split(stencil)["range"]).sum(axis=1)
    gradient[entries] = np.subtract(*values[1:].reshape(2, -1)) / (2e-5 * theta[entries])
    return values[0], gradient


def _likelihood(problem: Problem, theta: Array) -> tuple[float, Array]:
    if not problem.parameters.computable(theta).all():
        return -np.inf, np.zeros(theta.size)
    with serial_blas():
        process = Process(problem, theta)
        return process.log_likelihood, process.gradient()
