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
# A feature is stated as a fact if it gained this much evidence.
_SURE = 2.0


def described(trial: Trial, *, is_alone: bool = False) -> str:
    """Such as "The data call for the logarithm, with noise that grows with 'b'."

    `is_alone` says that nothing else was tried.
    """
    sure: list[str] = []
    likely: list[str] = []
    for feature in sorted(trial.candidate.features.values(), key=_is_not_a_transform):
        is_sure = trial.gains[feature.aspect] >= _SURE
        (sure if is_sure else likely).append(_phrase(trial, feature))
    first, *others = [*filter(None, [trial.candidate.basis]), *sure] or [""]
    if not (first or likely):
        if is_alone:
            return "There are too few rows to choose a model, so this is the plain one."
        return "The data call for nothing more than the plain model."
    if not first:
        return f"The data hint at {_joined(likely)}, but the plain model does nearly as well."
    text = (
        f"The data call for {first}, with {_joined(others)}"
        if others
        else f"The data call for {first}"
    )
    return f"{text}, and perhaps for {_joined(likely)}." if likely else f"{text}."


def _is_not_a_transform(feature: Feature) -> bool:
    return feature.aspect != "transform"


def _joined(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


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
