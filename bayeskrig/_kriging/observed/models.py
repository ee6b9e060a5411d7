"""The three ways into PyMC: a part of the user's model, an explicit model, and a closed one."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorConstant, TensorVariable

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array
from bayeskrig._fit.idata import response_name
from bayeskrig._inference.draws import LATENT
from bayeskrig._kriging.observed import priors
from bayeskrig._kriging.observed.arguments import checked_mean, checked_parameter
from bayeskrig._kriging.observed.likelihood import (
    LatentLikelihood,
    MeasuredLikelihood,
    likelihood_of,
)
from bayeskrig._kriging.observed.names import Names
from bayeskrig._kriging.observed.priors import Tensors, dimension, dims_of
from bayeskrig._kriging.observed.shortcut import small_system
from bayeskrig._kriging.observed.states import States
from bayeskrig._model.given import model_with_given
from bayeskrig._model.problem import Problem, bind
from bayeskrig._numerics.pytensor_op import Jitted, LogDensity, VectorFunction
from bayeskrig._solvers.small import small_likelihood

AnyLikelihood = MeasuredLikelihood | LatentLikelihood


def add_part(problem: Problem, name: str, given: Mapping[str, object], rows: int) -> TensorVariable:
    """To the enclosing model. The user's table had so many `rows`."""
    names, parameters = Names(name), problem.parameters
    own = {key: checked_parameter(problem, key, given[key]) for key in given if key != "mean"}
    mean = checked_mean(problem, given["mean"], rows) if "mean" in given else None
    likelihood = _summed_likelihood(problem, has_mean=mean is not None)

    # A sampler keeps only named variables, and `from_idata` needs the draws of any expression.
    for key, tensor in own.items():
        dims = dims_of(names, parameters.slots[key].axis)
        named = pm.Deterministic(names.given(key), tensor if dims else tensor[0], dims=dims)
        own[key] = pt.atleast_1d(named)
    if mean is not None:
        own["mean"] = pm.Deterministic(names.given("mean"), mean, dims=_rows(problem, names))
    if own:
        pm.Data(names.list_of_given, np.ones(len(own)), dims=dimension(names, "parameter", [*own]))
    tensors = priors.declare(problem, names, own, sums_choices=True)
    return _observed(name, names, likelihood, tensors)


def explicit_model(problem: Problem) -> pm.Model:
    """The priors of this problem, and the likelihood of one that integrates nothing out."""
    names, given = Names(), ["variance"] if problem.variance_prior else []
    if problem.integrated_terms:
        given.append("coefficients")
    likelihood = _summed_likelihood(bind(model_with_given(problem.model, given), problem.data))
    with pm.Model() as model:
        tensors = priors.declare(problem, names, {}, sums_choices=True)
        tensors |= priors.declare_integrated(problem, tensors)
        if _has_nugget_to_name(problem):
            nugget, axis = tensors["nugget_ratio"] * tensors["variance"], problem.structure.axis
            pm.Deterministic("nugget", nugget if axis else nugget[0], dims=dims_of(names, axis))
        name = response_name(problem)
        is_taken = name in {*model.named_vars, *model.coords, LATENT}
        _observed("y" if is_taken else name, names, likelihood, tensors)
    return model


def closed_model(problem: Problem) -> pm.Model:
    """Its likelihood is a potential, and each `Choice` is a categorical variable."""
    names, likelihood = Names(), likelihood_of(problem, States.of([]))
    coords = {one.name: list(one.labels) for one in problem.parameters.axes.values() if one.labels}
    with pm.Model(coords=coords) as model:
        tensors = priors.declare(problem, names, {}, sums_choices=False)
        dims = (dimension(names, "row", list(problem.latent.rows)),) if problem.latent else ()
        point = _point(names, likelihood, tensors, dims)
        pm.Potential("likelihood", LogDensity(_quickest(likelihood))(point)[0])
    return model


def _summed_likelihood(problem: Problem, *, has_mean: bool = False) -> AnyLikelihood:
    if problem.data.has_slopes and problem.transformed.transform._name:
        raise ValueError(
            "Under a transform, gradients cannot be an observed variable, since each depends on "
            "the value beside it. Transform y and its gradients yourself, or use fit()."
        )
    return likelihood_of(problem, States.of(list(problem.parameters.unknowns)), has_mean=has_mean)


def _has_nugget_to_name(problem: Problem) -> bool:
    """Whether it is a ratio times the variance, of which one is sampled and neither is summed."""
    parameters = problem.parameters
    if "nugget_ratio" not in parameters.places or problem.noise.interpolates:
        return False
    own = [one for one in parameters.unknowns if one.parameter in ("variance", "nugget_ratio")]
    return bool(own or problem.variance_prior) and all(one in parameters.continuous for one in own)


def _rows(problem: Problem, names: Names) -> tuple[str]:
    return (dimension(names, "row", range(len(problem.sites))),)


def _point(
    names: Names, likelihood: AnyLikelihood, tensors: Tensors, latent_dims: tuple[str, ...]
) -> TensorVariable:
    """What the likelihood takes. This declares any latent values."""
    parameters = likelihood.problem.parameters
    mean = [tensors["mean"]] if likelihood.has_mean else []
    if not isinstance(likelihood, LatentLikelihood):
        return priors.laid_out(parameters, tensors, *mean)
    # The scores are measured from the data, so they have no draws from the prior.
    count = likelihood.sites.mean.size
    scores = priors.flat_variable(names(f"{LATENT}_scores"), latent_dims, np.full(count, np.nan))
    point = priors.laid_out(parameters, tensors, *mean, scores)
    latent = VectorFunction(likelihood.latent, count)(point)
    pm.Deterministic(names(LATENT), latent, dims=latent_dims)
    return point


def _observed(
    name: str, names: Names, likelihood: AnyLikelihood, tensors: Tensors
) -> TensorVariable:
    problem = likelihood.problem
    dims = latent_dims = _rows(problem, names)
    if problem.latent and problem.latent.rows.size < len(problem.sites):
        latent_dims = (dimension(names, "censored_row", list(problem.latent.rows)),)
    y = np.concatenate([part.y for part in problem.data.parts])
    return pm.CustomDist(
        name,
        _point(names, likelihood, tensors, latent_dims),
        dist=partial(_replicate, likelihood),
        logp=partial(_log_density, likelihood, LogDensity(_quickest(likelihood)), y),
        signature="(k)->(n)",
        class_name="Kriging",
        observed=y,
        dims=dims,
    )


def _quickest(likelihood: AnyLikelihood) -> Callable[[Array], tuple[float, Array]]:
    system = small_system(likelihood.problem, likelihood.states, has_mean=likelihood.has_mean)
    return likelihood if system is None else Jitted(small_likelihood, system)


def _log_density(
    likelihood: AnyLikelihood,
    joint: LogDensity,
    y: Array,
    value: TensorVariable,
    point: TensorVariable,
) -> TensorVariable:
    if not (isinstance(value, TensorConstant) and np.array_equal(value.data, y)):
        raise ValueError(
            "A kriging variable has a density only at the values that it observed. For other "
            "data, call observe() in a new model."
        )
    # The rows are correlated, so their leave-one-out terms do not add up to the joint density, as
    # PyMC assumes. A potential could make up the difference, but would cost an inverse at every
    # step, and PyMC would then warn that its predictive draws are wrong.
    if compat.is_within_pymc("compute_log_density"):
        return VectorFunction(likelihood.left_out, y.size)(point)
    return joint(point)[0]


def _replicate(
    likelihood: AnyLikelihood, point: TensorVariable, size: TensorVariable
) -> TensorVariable:
    # PyMC's own generator supplies a seed, so that `random_seed` holds.
    seeded = pt.concatenate([pm.Uniform.dist(0, 2**52, size=1), point])
    return VectorFunction(partial(_draw, likelihood), len(likelihood.problem.sites))(seeded)


def _draw(likelihood: AnyLikelihood, seeded: Array) -> Array:
    # What is integrated out is not among the draws, so only the caller tells which law it has.
    is_posterior = compat.is_within_pymc("sample_posterior_predictive")
    rng = np.random.default_rng(int(seeded[0]))
    return likelihood.replicate(seeded[1:], rng, is_posterior=is_posterior)
