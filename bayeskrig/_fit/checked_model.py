"""A fit of one kriging model, as the checks see it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayeskrig._base.arrays import Array, Indices, thinned
from bayeskrig._checks.case import CheckedModel
from bayeskrig._checks.check import rounded
from bayeskrig._checks.typical_draw import TypicalDraw
from bayeskrig._fit.fit_warnings import scarcity
from bayeskrig._model.problem import Problem
from bayeskrig._model.process import known_mean
from bayeskrig._observations.places import site_labels
from bayeskrig._priors import kinds

# A typical draw has at most so many rows, and at least so many beyond the trend's terms.
_MOST_ROWS, _FEWEST_SPARE = 500, 8
_CANDIDATES, _MOST_NAMED = 200, 3
# A range is open if all its interval is so many times the data's span. So it is if the interval
# spans this factor, and reaches so many spans.
_LONG, _WIDE, _BEYOND = 10.0, 10.0, 2.0


def checked_model(
    problem: Problem,
    support: Array,
    weights: Array,
    latent_draws: Callable[[int], tuple[Array, Array]],
) -> CheckedModel:
    kernels = [kernel for kernel, _ in problem.model.kernel._walk()]
    return CheckedModel(
        data=problem.data,
        transform=problem.transformed.transform,
        family=problem.model._family,
        interpolates=problem.noise.interpolates and not problem.data.has_known_noise,
        is_on_globe=bool(problem.space.extent.globes),
        has_one_range=any(map(_has_one_range, kernels)),
        has_regimes=False,
        scarcity=scarcity(problem),
        undetermined=partial(undetermined, problem, support, weights),
        make_draw=partial(_typical_draw, problem, support, weights, latent_draws),
    )


def _has_one_range(kernel: object) -> bool:
    return getattr(kernel, "isotropic", False) or isinstance(getattr(kernel, "range", None), float)


def undetermined(problem: Problem, support: Array, weights: Array) -> str:
    """A sentence on the ranges that the data leave open, if there are any."""
    labels, phrases = problem.parameters.labels, []
    for unknown in problem.parameters.continuous:
        if not isinstance(unknown.slot.kind, kinds.Range):
            continue
        places = range(unknown.place.start, unknown.place.stop)
        for place, span in zip(places, unknown.slot.spans[unknown.entries], strict=True):
            low, high = np.quantile(
                support[:, place], [0.025, 0.975], weights=weights, method="inverted_cdf"
            )
            if low > _LONG * span:
                phrases.append(f"{labels[place]} is far longer than the span of {rounded(span)}")
            elif high > max(_WIDE * low, _BEYOND * span):
                phrases.append(f"{labels[place]} may be {rounded(low)} or {rounded(high)}")
    if len(phrases) > _MOST_NAMED + 1:
        phrases[_MOST_NAMED:] = [f"and likewise {len(phrases) - _MOST_NAMED} more"]
    return f"The data leave these open: {'; '.join(phrases)}." if phrases else ""


def _typical_draw(
    problem: Problem,
    support: Array,
    weights: Array,
    latent_draws: Callable[[int], tuple[Array, Array]],
) -> TypicalDraw | None:
    """Of the response's own rows, or of a sample of them. Either has a law of the same form."""
    rows = _sample(problem)
    basis = problem.sites.basis[:, rows].T
    if problem.least_sum_of_squares or rows.size < basis.shape[1] + _FEWEST_SPARE:
        return None
    # One joint draw of θ and the latent values follows the model, as observed values would.
    theta, latents = latent_draws(1) if problem.latent else (_central(support, weights), None)
    parameters = problem.parameters.split(theta[0])
    values = problem.transformed.at(parameters).values.copy()
    if problem.latent and latents is not None:
        values[problem.latent.rows] = latents[0]

    known = np.zeros(values.size) + known_mean(problem, theta[0])
    if "coefficients" in parameters:
        known += problem.centring.centred(parameters["coefficients"]) @ problem.sites.basis
        basis = basis[:, :0]
    bound = problem.covariance_at(theta[0])
    draw = TypicalDraw.of(
        problem.data.parts[0].take(rows),
        values[rows],
        known=known[rows],
        field=problem.sites[rows].covariance(bound.kernel),
        noise=bound.noise[rows],
        basis=basis,
    )
    return draw if draw.squares > 0 and np.ptp(draw.values) else None


def _sample(problem: Problem) -> Indices:
    """Whole sites, unless they are large."""
    if (count := len(problem.data)) <= _MOST_ROWS:
        return np.arange(count)
    rng, sites = np.random.default_rng(0), site_labels(problem.data, problem.space.extent.axes)
    keys = rng.permutation(count if 20 * count > _MOST_ROWS * sites.max() else sites.max() + 1)
    return np.sort(np.argsort(keys if keys.size == count else keys[sites])[:_MOST_ROWS])


def _central(support: Array, weights: Array) -> Array:
    """The draw whose entries are nearest to their medians, by rank: one row."""
    draws = support[thinned(weights, _CANDIDATES)[0]]
    above = np.mean(draws[:, None] > draws, axis=1) - np.mean(draws[:, None] < draws, axis=1)
    return draws[[np.square(above).sum(axis=1).argmin()]]
