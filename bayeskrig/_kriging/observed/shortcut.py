"""When a likelihood can take the compiled route of `_solvers.small`, and what that needs."""

import math

import numpy as np
from scipy.spatial.distance import pdist

from bayeskrig._base.arrays import Array
from bayeskrig._kernels.radial_profiles import matern
from bayeskrig._kernels.stationary import Exponential, Gaussian, Matern, Stationary
from bayeskrig._kriging.observed.states import States
from bayeskrig._model.problem import Problem
from bayeskrig._solvers.small import ABSENT, SmallSystem

# Beyond this Python's share of the time is small, and LAPACK is the faster.
_MOST_ROWS = 250
_PARAMETERS = {"range", "nu", "variance", "nugget", "nugget_ratio", "coefficients"}
_FIXED_NUS = {Exponential: 0.5, Gaussian: math.inf}


def small_system(problem: Problem, states: States, *, has_mean: bool) -> SmallSystem | None:
    """None if the model has more to it than that route knows."""
    kernel, parameters, sites = problem.model.kernel, problem.parameters, problem.sites
    places = {name: place.start for name, place in parameters.places.items()}
    is_plain = (
        set(places) <= _PARAMETERS
        and len(problem.rows.sites) == len(sites) <= _MOST_ROWS
        and problem.solver.name == "dense"
        and not (problem.latent or problem.structure.obstacle or problem.trend_prior.normal)
    )
    if not (is_plain and isinstance(kernel, Stationary) and not kernel.product):
        return None
    profiles = _profiles(problem, states)
    if profiles is None or set(states.places) - {places.get("nu")}:
        return None

    gaps = np.array([pdist(axis[:, None], "sqeuclidean") for axis in sites.coordinates])
    observed, centring = problem.transformed.typical, problem.centring
    if is_known := "coefficients" in places:
        response, terms = observed.values, centring.to_centred.T @ sites.basis
    else:
        response, terms = observed.values - centring.baseline, sites.basis[:0]
    bounds = [
        parameters.kind_of(name).workable
        for name, part in parameters.split(parameters.fixed).items()
        for _ in part
    ]
    if has_mean:
        bounds += [(-1e100, 1e100)] * len(sites)
    df, squares, constant = _of_variance(problem)
    return SmallSystem(
        gaps=gaps.sum(axis=0, keepdims=True) if kernel.isotropic else gaps,
        profiles=profiles,
        log_weights=states.log_weights,
        response=response.copy(),
        known_noise=observed.noise.copy(),
        basis=(sites.basis[:0] if is_known else sites.basis).copy(),
        terms=terms.copy(),
        low=np.array([low for low, _ in bounds], dtype=float),
        high=np.array([high for _, high in bounds], dtype=float),
        range_at=places["range"],
        nugget_at=places[problem.noise.name],
        variance_at=places.get("variance", ABSENT),
        coefficients_at=places.get("coefficients", ABSENT),
        mean_at=parameters.fixed.size if has_mean else ABSENT,
        is_ratio=problem.noise.name == "nugget_ratio",
        df=df,
        squares=squares,
        constant=constant + observed.log_jacobian,
    )


def _profiles(problem: Problem, states: States) -> Array | None:
    kind, parameters = type(problem.model.kernel), problem.parameters
    if kind is Matern:
        nus = states.thetas(parameters.fixed)[:, parameters.places["nu"].start].tolist()
    elif kind in _FIXED_NUS:
        nus = [_FIXED_NUS[kind]]
    else:
        return None
    # A continuous unknown is NaN here, which like any other ν has no polynomial.
    found = [(0.0, 0.0, 0.0) if nu == math.inf else matern(nu).polynomial for nu in nus]
    return np.array(found) if all(found) else None


def _of_variance(problem: Problem) -> tuple[float, float, float]:
    """The degrees of freedom, the added sum of squares, and the constant of the log likelihood."""
    rank, squares = float(problem.residual_count), problem.least_sum_of_squares
    if not (prior := problem.variance_prior):
        return rank, squares, -rank / 2 * math.log(2 * math.pi)
    df = rank + prior.df
    constant = math.lgamma(df / 2) + prior.log_constant - rank / 2 * math.log(math.pi)
    return df, squares + prior.sum_of_squares, constant
