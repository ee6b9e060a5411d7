"""The posterior as a PyMC model."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeskrig._arrays import Array
from bayeskrig._inference.distributions import random_variable
from bayeskrig._inference.op import LogDensity
from bayeskrig._inference.target import is_computable
from bayeskrig._model.parameters import Unknown
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process
from bayeskrig._priors import Choice
from bayeskrig._threads import serial_blas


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
        log_likelihood, _ = LogDensity(partial(_likelihood, problem))(theta)
        pm.Potential("likelihood", log_likelihood)
    return model


def _variable(unknown: Unknown) -> Any:
    dims = (unknown.axis.name,) if unknown.axis else None
    if not isinstance(prior := unknown.prior, Choice):
        return random_variable(unknown.name, unknown.parameter, prior, dims=dims)
    index = pm.Categorical(f"{unknown.name}_index", p=np.array(prior.weights))
    value = pt.as_tensor_variable(np.array(prior.values))[index]
    # An infinite ν would break ArviZ's summaries; its index tells the same.
    if np.isfinite(prior.values).all() and not dims:
        return pm.Deterministic(unknown.name, value)
    return value


def _likelihood(problem: Problem, theta: Array) -> tuple[float, Array]:
    if not all(is_computable(*item) for item in problem.parameters.split(theta).items()):
        return -np.inf, np.zeros(theta.size)
    with serial_blas():
        process = Process(problem, theta)
        return process.log_likelihood, process.gradient()
