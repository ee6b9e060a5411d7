"""Each sampled number's posterior draws, beside draws from its prior."""

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.accounts import ParameterDraws
from bayeskrig._inference.densities import draw_prior
from bayeskrig._inference.draws import Draws
from bayeskrig._model.problem import Problem
from bayeskrig._priors.prior import Choice

_PRIOR_DRAWS = 40_000


def parameter_draws(
    problem: Problem, draws: Draws, rng: np.random.Generator
) -> dict[str, ParameterDraws]:
    parameters, found = problem.parameters, {}
    posterior = dict(parameters.scalars(draws.variables(problem)))
    for label, prior in _priors(problem, rng).items():
        name = label.partition("[")[0]
        found[label] = ParameterDraws(
            posterior=posterior[label].ravel(),
            prior=prior,
            has_log_axis=parameters.kind_of(name).has_log_axis,
            is_notable=name != "coefficients" or not problem.trend_prior.flat_terms,
        )
    return found


def _priors(problem: Problem, rng: np.random.Generator) -> dict[str, Array | Choice | None]:
    found: dict[str, Array | Choice | None] = {}
    given = problem.model._variance
    variance: Array | None = np.array(given) if isinstance(given, float) else None
    if conjugate := problem.variance_prior:
        if conjugate.df > 0 and conjugate.sum_of_squares > 0:
            variance = conjugate.sum_of_squares / rng.chisquare(conjugate.df, _PRIOR_DRAWS)
        found[_labels(problem, "variance")[0]] = variance
    for unknown in problem.parameters.unknowns:
        draws = draw_prior(unknown, _PRIOR_DRAWS, rng)
        if unknown.parameter == "variance" and draws is not None:
            variance = draws[:, 0]
        for k, name in enumerate(_labels(problem, unknown.parameter)[unknown.entries]):
            own = None if draws is None else draws[:, k]
            found[name] = unknown.prior if isinstance(unknown.prior, Choice) else own
    if "coefficients" in problem.parameters.slots:
        return found

    terms, normal = _labels(problem, "coefficients"), problem.trend_prior.normal
    coefficients: dict[str, Array | Choice | None] = dict.fromkeys(terms)
    if normal and (factor := variance if normal.times_variance else np.ones(1)) is not None:
        noise = np.linalg.solve(normal.root, rng.standard_normal((len(terms), _PRIOR_DRAWS)))
        coefficients |= zip(terms, normal.mean[:, None] + noise * np.sqrt(factor), strict=True)
    return coefficients | found


def _labels(problem: Problem, parameter: str) -> list[str]:
    axis = problem.parameters.axes.get(parameter)
    return [f"{parameter}[{label}]" for label in axis.labels] if axis else [parameter]
