"""Reasons to doubt a fit, other than its sampler."""

from typing import NamedTuple

import numpy as np

from bayeskrig._base.arrays import Array, Indices, spread_over
from bayeskrig._base.messages import plural
from bayeskrig._base.threads import parallel_map
from bayeskrig._fit import folds
from bayeskrig._fit.level_findings import level_warnings
from bayeskrig._io.frames import rows_where
from bayeskrig._model.latent import LatentLaw, LatentProcess, process_at
from bayeskrig._model.problem import Problem
from bayeskrig._observations.likelihoods import RowNormals
from bayeskrig._priors import kinds
from bayeskrig._solvers.solver import HARMLESS_JITTER

_DRAWS = 16
_LEAST_Q2 = 0.1
# In log likelihood, where squared errors would be led by outliers or by the noise of counts.
_LEAST_GAIN = 1.0
# The jitter absorbs differences below about this share of the values.
_NEGLIGIBLE = 1e-6


class _Inspection(NamedTuple):
    """Of one draw: its jitter and variance, and the rows' values beside their held-out `guesses`.

    Latent values count as their means. `gain` is NaN unless the family has noise of its own.
    """

    jitter: float
    size: float
    values: Array
    guesses: Array
    gain: float


def warnings_for(problem: Problem, support: Array, weights: Array) -> list[str]:
    singles = list(np.arange(len(problem.data))[:, None])
    rows = folds.predictable(problem, singles) if _has_unknown_range(problem) else []

    chosen, counts = np.unique(spread_over(weights, _DRAWS), return_counts=True)
    inspections = parallel_map(
        lambda index: _inspect(problem, support[index], rows),
        list(chosen),
        cost=problem.solver.cost,
    )
    jitters, scales, values, guesses, gains = map(np.array, zip(*inspections, strict=True))
    found = _clashing_slopes(problem) + level_warnings(problem)
    # Every smooth simulator needs a trace, which `Fit.jitter` records.
    if jitters.max() > HARMLESS_JITTER:
        name = problem.transformed.transform._applied_to(problem.data.response)
        found.append(
            "The correlation matrix is nearly singular, as with a very smooth response or very "
            f"close points, so jitter of {jitters.max():g} times the variance was added. Errors "
            f"below about {np.sqrt(counts @ (jitters * scales) / _DRAWS):.1g} in {name} are not "
            "resolved. If those matter, merge close points or allow a nugget."
        )
    if too_few := scarcity(problem):
        found.append(too_few)
    elif rows and not problem.model._family._is_gaussian:
        if counts @ gains / _DRAWS < _LEAST_GAIN:
            found.append(_no_structure(problem, ""))
    elif rows:
        observed = counts @ values / _DRAWS
        squared = np.mean((observed - counts @ guesses / _DRAWS) ** 2)
        if np.inf > squared > (1 - _LEAST_Q2) * observed.var() > 0:
            found.append(_no_structure(problem, f" (Q² = {1 - squared / observed.var():.2f})"))
    return found


def scarcity(problem: Problem) -> str:
    """A warning if there are too few rows to tell the ranges."""
    n, d = len(problem.data), len(problem.data.inputs)
    if not _has_unknown_range(problem) or problem.residual_count >= 2 * d + 2:
        return ""
    text = f"With only {plural(n, 'row')} for {plural(d, 'input')}, the data say little about"
    if problem.method.name == "bayes":
        return f"{text} the ranges. The priors decide much of the answer."
    return f"{text} the ranges. Plug-in intervals are then far too narrow: use fit()."


def _has_unknown_range(problem: Problem) -> bool:
    return any(isinstance(one.slot.kind, kinds.Range) for one in problem.parameters.unknowns)


def _inspect(problem: Problem, theta: Array, rows: list[Indices]) -> _Inspection:
    process = process_at(problem, theta, sparing=True)
    own_scale = problem.component_transform(theta)
    values, gain = problem.transformed.shared.copy(), np.nan
    if isinstance(process, LatentProcess):
        values[process.law.rows] = own_scale.backward(process.law.approximation.normal.mean)
        if not problem.model._family._is_gaussian:
            gain = _gain(process.law)
    return _Inspection(
        jitter=process.solver.jitter,
        size=process.scale * problem.parameters.scales.magnitude,
        values=values[np.concatenate(rows)] if rows else np.zeros(0),
        guesses=own_scale.backward(folds.hold_out(process, rows)[0] if rows else np.zeros(0)),
        gain=gain,
    )


def _no_structure(problem: Problem, measure: str) -> str:
    return (
        f"No structure was found: the fit predicts a left-out {problem.data.response} hardly "
        f"better than its average does{measure}. The data may be noise, too sparse, or missing an "
        "important input."
    )


def _gain(law: LatentLaw) -> float:
    """How much likelier the rows are, each given the others, than under one law for them all."""
    normal, likelihood = law.propagation.normal, law.likelihood
    means, variances = own = normal.cavities
    spread = np.var(means) + np.median(variances)
    pooled = RowNormals(np.full(means.size, means.mean()), np.full(means.size, spread))
    near = normal.marginals
    return float(np.sum(likelihood.tilted(own, near)[0] - likelihood.tilted(pooled, near)[0]))


def _clashing_slopes(problem: Problem) -> list[str]:
    """Derivatives have no nugget, so only a huge variance explains two at one site that differ."""
    parts, found = problem.data.parts, []
    ends = np.cumsum([len(part) for part in parts[:-1]], dtype=int)
    for part, shared in zip(parts, np.split(problem.transformed.shared, ends), strict=True):
        if not part.along or not (exact := part.noise == 0).any():
            continue
        sites, slopes = problem.space.coordinates(part.frame).T[exact] + 0.0, shared[exact]
        _, first, site = np.unique(sites, axis=0, return_index=True, return_inverse=True)
        clash = np.abs(slopes - slopes[first[site]]) > _NEGLIGIBLE * np.abs(slopes).max()
        if clash.any():
            rows = rows_where(np.isin(site, site[clash]), part.frame.index[exact])
            name = problem.transformed.transform._applied_to(part.response)
            found.append(
                f"The derivative of {name} along {part.along!r} differs between repeats of a site "
                f"({rows}), yet counts as exact, so the fit cannot be trusted. Give its error, as "
                f"in noise_variance={{{part.along!r}: 0.01}}, or keep one for each site."
            )
    return found
