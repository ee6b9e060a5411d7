"""The posterior of a calibration as a PyMC model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayeskrig._analyses.inverse.calibration.likelihood import Likelihood
from bayeskrig._analyses.inverse.calibration.unknowns import Scores, Unknowns
from bayeskrig._base.arrays import Array
from bayeskrig._base.threads import serial_blas
from bayeskrig._numerics.pytensor_op import LogDensity
from bayeskrig._priors.distributions.variables import random_variable
from bayeskrig._priors.prior import Prior, Support

_STEP = 1e-4


def build(likelihood: Likelihood, spreads: Array) -> pm.Model:
    """`spreads` are the unknowns' posterior sds, which size the steps of the gradient."""
    unknowns = likelihood.unknowns
    # No closures: pm.sample pickles the model, and a closure takes its globals along.
    log_likelihood = partial(_log_likelihood, likelihood)
    with pm.Model() as model:
        scores = dict[int, TensorVariable]()
        variables = [_variable(unknowns, k, scores) for k in range(len(unknowns.names))]
        differenced = partial(_with_gradient, log_likelihood, _STEP * spreads)
        pm.Potential("likelihood", LogDensity(differenced)(pt.stack(variables))[0])
    return model


def _log_likelihood(likelihood: Likelihood, rows: Array) -> Array:
    unknowns = likelihood.unknowns
    values = {name: np.full(len(rows), one) for name, one in unknowns.fixed.items()}
    with serial_blas():
        return likelihood(values | dict(zip(unknowns.names, rows.T, strict=True)))


def _quantiles(axis: Scores, rows: Array) -> Array:
    return axis.decode(rows[:, 0])[0]


def _variable(unknowns: Unknowns, k: int, scores: dict[int, TensorVariable]) -> TensorVariable:
    """PyMC lacks many of SciPy's laws, so each is a function of its normal score."""
    name, axis = unknowns.names[k], unknowns.axes[k]
    setting, ties = unknowns.settings[name], unknowns.correlation[k]
    if isinstance(setting, Prior):
        return random_variable(name, setting, Support())
    if isinstance(setting, tuple | list) and np.count_nonzero(ties) == 1:
        return pm.Uniform(name, lower=float(setting[0]), upper=float(setting[1]))
    assert isinstance(axis, Scores)
    earlier = list(scores)
    slopes = np.linalg.solve(unknowns.correlation[np.ix_(earlier, earlier)], ties[earlier])
    mean = sum(slope * scores[j] for j, slope in zip(earlier, slopes, strict=True) if slope)
    scores[k] = pm.Normal(f"{name}_score", mean, np.sqrt(1 - slopes @ ties[earlier]))
    quantile = partial(_with_gradient, partial(_quantiles, axis), np.array([_STEP]))
    return pm.Deterministic(name, LogDensity(quantile)(scores[k][None])[0])


def _with_gradient(
    function: Callable[[Array], Array], steps: Array, point: Array
) -> tuple[float, Array]:
    if not np.isfinite(point).all():
        return -np.inf, np.zeros(point.size)
    moves = np.diag(steps)
    values = function(point + np.vstack([0 * point, moves, -moves]))
    return values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * steps)
