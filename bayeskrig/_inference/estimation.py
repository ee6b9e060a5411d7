"""The single best θ, for plug-in kriging."""

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._inference import duration
from bayeskrig._inference.peaks import ROUGHEST, Peak, find_peaks
from bayeskrig._inference.target import Target
from bayeskrig._model.bounds import bounds_of
from bayeskrig._model.latent import LatentLaw
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import Process


def with_estimated_metric(problem: Problem, progress: Progress) -> Problem:
    """With the solver's neighbours chosen in the space that a rough estimate of the kernel scales.

    They then stay fixed, which keeps the likelihood smooth.
    """
    if not problem.solver.needs_metric:
        return problem
    theta = problem.parameters.fixed
    if len(problem.data.inputs) == 1:
        return problem.with_metric(np.eye(1))
    if problem.parameters.unknowns:
        ordered = problem.on(problem.data.sorted())
        # Leave-one-out errors need every term.
        target = Target(ordered if problem.method.name == "cv" else ordered.thinned(2 * ROUGHEST))
        # The seed is fixed, so that every fit of these data has the same likelihood.
        best = find_peaks(target, 2, 0.1, np.random.default_rng(0), progress)[0]
        theta = target.decode(best.position[None], best.state[None])[0][0]
    return problem.with_metric(problem.solver.metric_for(problem.covariance_at(theta).kernel))


def announce(problems: list[Problem], starts: int, progress: Progress) -> None:
    """Say how long these estimates will take, if that is long."""
    duration.announce(
        "This fit",
        [Target(one) for one in problems if one.parameters.unknowns],
        # An estimate is polished for longer than a sampler's peak.
        lambda target: 1.5 * duration.search_cost(target, starts),
        f"search from fewer than starts={starts}" if starts > 1 else "fit a sample of the rows",
        progress,
    )


def estimate(problem: Problem, starts: int, rng: np.random.Generator, progress: Progress) -> Array:
    parameters = problem.parameters
    if not parameters.unknowns:
        return parameters.fixed
    if problem.method.name == "cv" and (problem.structure.obstacle or problem.transformed.obstacle):
        raise ValueError(
            'method="cv" adds up squared errors, which have no common unit with gradients, '
            'cokriging, an unknown Box-Cox power or a shifted log. Use method="reml".'
        )
    is_scale_free = False
    if problem.method.name == "cv" and parameters.is_unknown("variance"):
        # Errors depend on σ² only through its ratio to noise of a known size.
        known_noise = (
            problem.transformed.typical.noise.any() or not problem.noise.scales_with_variance
        )
        is_scale_free = (
            not known_noise
            or parameters.is_unknown("nugget")
            or parameters.is_unknown("nugget_ratio")
        )
        if is_scale_free and not problem.method.bounded:
            raise ValueError(
                'method="cv" cannot tell the variance from the nugget in this model. Fix one of '
                'them, or use method="reml".'
            )
    target = Target(problem.on(problem.data.sorted()))
    if target.is_enumerable:
        states = target.all_states()
        heights = [target.objective(np.zeros(0), state)[0] for state in states]
        position, state = np.zeros(0), states[np.argmax(heights)]
    else:
        best = _soundest(target, find_peaks(target, starts, 1e-5, rng, progress))
        position, state = best.position, best.state
    theta = target.decode(position[None], state[None])[0][0]
    return _rescaled(problem, theta) if is_scale_free else theta


def _soundest(target: Target, peaks: list[Peak]) -> Peak:
    """The highest, once each has lost any height that it owes to an approximation."""
    if not target.problem.latent:
        return peaks[0]
    best, bar = peaks[0], -np.inf
    for peak in peaks:
        if peak.height <= bar:
            break
        theta = target.decode(peak.position[None], peak.state[None])[0][0]
        if (height := peak.height - LatentLaw(target.problem, theta).overstatement()) > bar:
            best, bar = peak, height
    return best


def _rescaled(problem: Problem, theta: Array) -> Array:
    """With the variances that best match the leave-one-out errors, as far as their bounds allow."""
    rows, places = Process(problem, theta).rows, problem.parameters.places
    factor = np.mean(rows.weights**2 / rows.precision_diagonal()) / theta[places["variance"]]
    scaled = places.keys() & {"variance", "nugget"}
    bounds = {name: bounds_of(problem, name) for name in scaled & problem.method.bounded}
    for name, allowed in bounds.items():
        value = theta[places[name]]
        factor = np.clip(factor, allowed.low / value, allowed.high / value)
    theta = theta.copy()
    for name in scaled:
        theta[places[name]] *= factor
    for name, allowed in bounds.items():
        # Rounding may have crossed a bound.
        theta[places[name]] = np.clip(theta[places[name]], allowed.low, allowed.high)
    return theta
