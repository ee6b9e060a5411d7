"""The posterior of a calibration as a PyMC model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeskrig._arrays import Array
from bayeskrig._inference.distributions import random_variable
from bayeskrig._inference.op import LogDensity
from bayeskrig._inverse.calibration.likelihood import Likelihood
from bayeskrig._inverse.calibration.unknowns import Scores, Unknowns
from bayeskrig._priors import Prior
from bayeskrig._threads import serial_blas

_STEP = 1e-4


def build(likelihood: Likelihood, spreads: Array) -> Any:
    """`spreads` are the unknowns' posterior sds, which size the steps of the gradient."""
    unknowns = likelihood.unknowns

    def log_likelihood(rows: Array) -> Array:
        values = {name: np.full(len(rows), one) for name, one in unknowns.fixed.items()}
        with serial_blas():
            return likelihood(values | dict(zip(unknowns.names, rows.T, strict=True)))

    with pm.Model() as model:
        scores = dict[int, Any]()
        variables = [_variable(unknowns, k, scores) for k in range(len(unknowns.names))]
        differenced = partial(_with_gradient, log_likelihood, _STEP * spreads)
        pm.Potential("likelihood", LogDensity(differenced)(pt.stack(variables))[0])
    return model


def _variable(unknowns: Unknowns, k: int, scores: dict[int, Any]) -> Any:
    """PyMC lacks many of SciPy's laws, so each is a function of its normal score."""
    name, axis = unknowns.names[k], unknowns.axes[k]
    setting, ties = unknowns.settings[name], unknowns.correlation[k]
    if isinstance(setting, Prior):
        return random_variable(name, "own", setting)
    if isinstance(setting, tuple | list) and np.count_nonzero(ties) == 1:
        return pm.Uniform(name, *map(float, setting))
    assert isinstance(axis, Scores)
    earlier = list(scores)
    slopes = np.linalg.solve(unknowns.correlation[np.ix_(earlier, earlier)], ties[earlier])
    mean = sum(slope * scores[j] for j, slope in zip(earlier, slopes, strict=True) if slope)
    scores[k] = pm.Normal(f"{name}_score", mean, np.sqrt(1 - slopes @ ties[earlier]))
    quantile = partial(_with_gradient, lambda rows: axis.decode(rows[:, 0])[0], np.array([_STEP]))
    return pm.Deterministic(name, LogDensity(quantile)(scores[k][None])[0])


def _with_gradient(
    function: Callable[[Array], Array], steps: Array, point: Array
) -> tuple[float, Array]:
    if not np.isfinite(point).all():
        return -np.inf, np.zeros(point.size)
    moves = np.diag(steps)
    values = function(point + np.vstack([0 * point, moves, -moves]))
    return values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * steps)
