"""What a candidate says of the data, in words."""

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Array
from bayeskrig._io.frames import in_days
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._priors.varying import Varying, change_of

# A parameter is said to follow a column if their correlation is at least this.
_FOLLOWS = 0.6


def described(trial: Trial) -> str:
    """Such as "the logarithm, with noise that grows with 'b'"."""
    features = sorted(trial.candidate.features.values(), key=lambda one: one.aspect != "transform")
    phrases = [_phrase(trial, feature) for feature in features]
    if (family := trial.candidate.plain._family)._link:
        phrases.insert(0, f"the {type(family).__name__} family")
    first, *others = phrases or ["the plain model"]
    if not others:
        return first
    return f"{first}, with {' and '.join(filter(None, [', '.join(others[:-1]), others[-1]]))}"


def _phrase(trial: Trial, feature: Feature) -> str:
    if not isinstance(feature.setting, Varying):
        return feature.phrase
    problem = trial.problem
    (name,) = [name for name in problem.model._varying if name.endswith(feature.aspect)]
    variation = problem.space.inputs.variations[feature.setting.terms]
    sites = problem.sites.coordinates[:, : len(problem.data)]
    logs = variation.logs(trial.values[change_of(name)], sites)
    columns = in_days(problem.data.frame)[problem.data.numeric_inputs]
    return feature.phrase.format(_course(logs, columns))


def _course(logs: Array, columns: pd.DataFrame) -> str:
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = columns.corrwith(pd.Series(logs, columns.index)).fillna(0)
    name = correlations.abs().idxmax()
    if abs(correlations[name]) >= _FOLLOWS:
        return f"{'grows' if correlations[name] > 0 else 'falls'} with {name!r}"
    return f"varies with {name!r}" if len(correlations) == 1 else "varies from place to place"
