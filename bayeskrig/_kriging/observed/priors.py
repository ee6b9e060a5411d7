"""The description's priors, as variables of the enclosing PyMC model."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform, Transform
from pytensor.tensor import TensorVariable

from bayeskrig._base.arrays import Array
from bayeskrig._inference.joint_priors import joint_prior
from bayeskrig._kriging.observed.likelihood import stand_ins
from bayeskrig._kriging.observed.names import Names
from bayeskrig._model.given import GIVEN, require_own_priors
from bayeskrig._model.parameters import Parameters, Unknown
from bayeskrig._model.problem import Problem
from bayeskrig._numerics.pytensor_op import LogDensity
from bayeskrig._priors.distributions.variables import random_variable
from bayeskrig._priors.prior import Argument, Choice, Prior
from bayeskrig._priors.slots import Axis

# Each parameter as a vector, with its fixed entries filled in.
Tensors = dict[str, TensorVariable]


def dimension(names: Names, name: str, labels: Sequence[object]) -> str:
    """Add it to the model. Unlike a variable, it does not get a nested model's prefix by itself."""
    model = pm.modelcontext(None)
    model.add_coord(full := model.name_for(names(name)), list(labels))
    return str(full)


def dims_of(names: Names, axis: Axis | None) -> tuple[str, ...] | None:
    return (dimension(names, axis.name, axis.labels),) if axis else None


def declare(problem: Problem, names: Names, given: Tensors, *, sums_choices: bool) -> Tensors:
    """Every parameter in θ. A `Choice` that is summed out has its first value, as a filler."""
    parameters, found = problem.parameters, dict(given)
    for name, fixed in parameters.split(parameters.fixed).items():
        if name in given:
            continue
        if parameters.slots[name].setting == GIVEN:
            require_own_priors(problem)  # The description is that of a fit from `from_idata`.
        own = [unknown for unknown in parameters.unknowns if unknown.parameter == name]
        found[name], is_whole = pt.as_tensor_variable(np.nan_to_num(fixed, posinf=np.inf)), True
        for unknown in own:
            if not isinstance(unknown.prior, Choice):
                value = _continuous(problem, unknown, names, needs_draws=sums_choices)
            elif sums_choices:
                value, is_whole = pt.constant(unknown.prior.values[0], dtype="float64"), False
            else:
                value = _categorical(unknown, unknown.prior)
            if unknown.size == fixed.size:
                found[name] = pt.atleast_1d(value)
            else:
                found[name] = pt.set_subtensor(found[name][unknown.entries], value)
        axis, model = parameters.axes.get(name), pm.modelcontext(None)
        if own and axis and is_whole and model.name_for(names(name)) not in model.named_vars:
            pm.Deterministic(names(name), found[name], dims=dims_of(names, axis))
    if joint_prior(problem):
        density = LogDensity(partial(_joint_prior, problem))
        pm.Potential(names("joint_prior"), density(laid_out(parameters, found))[0])
    return found


def laid_out(
    parameters: Parameters, tensors: Mapping[str, TensorVariable], *rest: TensorVariable
) -> TensorVariable:
    """θ, and then the `rest`."""
    return pt.concatenate([*(tensors[name] for name in parameters.places), *rest])


def declare_integrated(problem: Problem, tensors: Tensors) -> Tensors:
    """The trend and the variance that would be integrated out, under the same priors."""
    found = {}
    if problem.variance_prior:
        found["variance"] = _variance(problem, tensors)
    if problem.integrated_terms:
        found["coefficients"] = _coefficients(problem, (tensors | found)["variance"][0])
    return found


def flat_variable(
    name: str, dims: tuple[str, ...], drawn: Array, **options: object
) -> TensorVariable:
    """As `pm.Flat`, but a draw from the prior gives these values instead of an error."""
    options = {"logp": _flat, "support_point": partial(_start, np.nan_to_num(drawn))} | options
    label = str(options.pop("label", "Flat"))
    return pm.CustomDist(name, drawn, dist=_held, dims=dims, class_name=label, **options)


def _held(values: TensorVariable, size: TensorVariable) -> TensorVariable:
    return pm.Normal.dist(values, 0.0, size=size)


def _flat(value: TensorVariable, drawn: TensorVariable) -> TensorVariable:
    return pt.zeros_like(value)


def _reciprocal(value: TensorVariable, drawn: TensorVariable) -> TensorVariable:
    return pt.switch(value > 0, -pt.log(value), -np.inf)


def _start(values: Array, *inputs: object) -> TensorVariable:
    return pt.as_tensor_variable(values)


class _Standardised(Transform):
    """Coefficients are `centre + root·coordinates`. With terms such as a northing, the user's own
    coefficients are too correlated for NUTS. The Jacobian is constant, so a flat prior needs none.
    """

    name, ndim_supp = "standardised", 0

    def __init__(self, centre: Array, root: Array):
        self._centre, self._root = centre, root

    def forward(self, value: TensorVariable, *inputs: object) -> TensorVariable:
        return pt.dot(value - self._centre, np.linalg.inv(self._root).T)

    def backward(self, value: TensorVariable, *inputs: object) -> TensorVariable:
        return self._centre + pt.dot(value, self._root.T)

    def log_jac_det(self, value: TensorVariable, *inputs: object) -> TensorVariable:
        return pt.zeros_like(value)


def _variance(problem: Problem, tensors: Tensors) -> TensorVariable:
    prior, axis = problem.variance_prior, problem.structure.axis
    assert prior
    name = "first_variance" if axis else "variance"
    if prior.df:
        sigma2 = pm.InverseGamma(name, *np.array([prior.df, prior.sum_of_squares]) / 2)
    else:
        options = {"logp": _reciprocal, "default_transform": LogTransform(), "label": "Jeffreys"}
        sigma2 = flat_variable(name, (), stand_ins(problem)["variance"], **options)
    if not axis:
        return sigma2[None]
    ratios = pt.concatenate([np.ones(1), tensors["variance_ratio"]])
    return pm.Deterministic("variance", sigma2 * ratios, dims=dims_of(Names(), axis))


def _coefficients(problem: Problem, sigma2: TensorVariable) -> TensorVariable:
    dims, scales = (dimension(Names(), "term", problem.space.terms),), problem.parameters.scales
    if not (normal := problem.trend_prior.normal):
        transform = _Standardised(scales.coefficients, scales.coefficient_root)
        return flat_variable("coefficients", dims, scales.coefficients, default_transform=transform)
    factor = pt.sqrt(sigma2) if normal.times_variance else 1.0
    root = np.linalg.inv(normal.root)
    if np.count_nonzero(normal.root) == len(root):
        return pm.Normal("coefficients", normal.mean, factor * root.diagonal(), dims=dims)
    return pm.MvNormal("coefficients", normal.mean, chol=factor * np.tril(root), dims=dims)


def _continuous(
    problem: Problem, unknown: Unknown, names: Names, *, needs_draws: bool
) -> TensorVariable:
    prior, dims = unknown.prior, dims_of(names, unknown.axis)
    assert isinstance(prior, Prior)
    if needs_draws and unknown.parameter == "coefficients" and prior == Prior("Flat"):
        drawn = problem.parameters.scales.coefficients[unknown.entries]
        return flat_variable(names(unknown.name), dims or (), drawn if dims else drawn[0])
    if not dims:
        # An argument with an entry per input has only one here.
        arguments = {key: _single(value) for key, value in prior.arguments.items()}
        prior = Prior(prior.distribution, times_variance=False, **arguments)
    return random_variable(names(unknown.name), prior, unknown.support, dims)


def _single(value: Argument) -> Argument:
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], float):
        return value[0]
    return value


def _categorical(unknown: Unknown, prior: Choice) -> TensorVariable:
    index = pm.Categorical(f"{unknown.name}_index", p=np.array(prior.weights))
    value = pt.as_tensor_variable(np.array(prior.values))[index]
    # An infinite ν would break ArviZ's summaries; its index tells the same.
    if np.isfinite(prior.values).all() and not unknown.axis:
        return pm.Deterministic(unknown.name, value)
    return value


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
