"""The bounds that priors put on a plug-in estimate."""

import numpy as np

from bayeskrig._model.problem import Problem
from bayeskrig._priors.distributions.interval import Interval
from bayeskrig._priors.distributions.reach import reach
from bayeskrig._priors.prior import Prior, Support
from bayeskrig._priors.slots import per_entry
from bayeskrig._priors.varying import typical

# Without their priors these have closed forms, and take no part in the search.
_PROFILED = "variance", "nugget", "coefficients"


def ignored_bounds(problem: Problem) -> dict[str, Interval]:
    """The bounds that rule out some valid values, of the parameters that the search leaves out."""
    searched = {name: slot.setting for name, slot in problem.parameters.slots.items()}
    found = {
        name: bounds_of(problem, name)
        for name in _PROFILED
        if typical(getattr(problem.model, name)) not in (None, searched.get(name))
    }
    return {
        name: bounds
        for name, bounds in found.items()
        if not bounds.covers(_valid(problem.parameters.kind_of(name).support))
    }


def _valid(support: Support) -> Interval:
    return Interval.of(support.low, support.high)


def bounds_of(problem: Problem, name: str) -> Interval:
    """What the model's priors allow each entry of the variance, the nugget or the coefficients."""
    axis, support = problem.parameters.axes.get(name), problem.parameters.kind_of(name).support
    parts = per_entry(name, typical(getattr(problem.model, name)), axis)
    size = len(axis.labels) // len(parts) if axis else 1
    priors = [part if isinstance(part, Prior) else Prior("Flat") for part in parts]
    found = [reach(prior, support, name, size) for prior in priors]
    return Interval(
        np.concatenate([one.low for one in found]), np.concatenate([one.high for one in found])
    )
