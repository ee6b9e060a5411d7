"""The family or the floor that the values themselves call for."""

from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._fit import stacking
from bayeskrig._kriging.auto.candidate import Candidate
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._observations.box_cox import BoxCox
from bayeskrig._observations.data import Data

# Whole numbers may be counts if this share of them are no more than `_SMALL`.
_SMALL, _SHARE_OF_SMALL = 3, 0.2
_SHARE_OF_ZEROS, _FEWEST_ZEROS = 0.1, 3
# With more rows than this, latent values would take hours.
MOST_LATENT_ROWS = 2000


def with_floor(candidate: Candidate, data: Data) -> Candidate:
    """If many values are 0 and none is less, whatever is predicted below 0 counts as 0."""
    is_plain = not (data.others or data.is_censored or candidate.plain._family._link)
    if not (is_plain and data.y.min() == 0 and _has_many_zeros(data.y)):
        return candidate
    plain = replace(candidate.plain, transform=BoxCox(1.0))
    return replace(candidate, plain=plain, basis="a floor at 0")


def with_family(gaussian: Trial, data: Data, rng: np.random.Generator) -> Trial:
    """The plain trial in the family that the `data` suggest, unless it predicts them worse.

    Small whole numbers may also be grades, which vary less than counts do.
    """
    candidate, tried = gaussian.candidate, gaussian.problem.data
    if not (family := _suggested(data, has_free_noise=candidate.plain.nugget is None)):
        return gaussian
    plain = replace(candidate.plain, family=family, transform=None)
    other = replace(candidate, plain=plain, basis=f"the {family.title()} family")
    trial = Trial.first(other, tried, rng)
    if family == "bernoulli":
        return trial
    folds = candidate.layout.sites(tried)
    scores = stacking.held_out_scores([gaussian.at_peak, trial.at_peak], tried, folds)
    return trial if np.nansum(scores[1] - scores[0]) > -1 else gaussian


def _suggested(data: Data, *, has_free_noise: bool) -> str | None:
    y = data.y
    if data.others or data.is_censored or data.has_known_noise or len(data) > MOST_LATENT_ROWS:
        return None
    if np.isin(y, [0, 1]).all():
        return "bernoulli"
    if y.min() < 0 or not has_free_noise:
        return None
    if (y == np.round(y)).all() and np.mean(y <= _SMALL) >= _SHARE_OF_SMALL:
        return "poisson"
    return "tweedie" if _has_many_zeros(y) else None


def _has_many_zeros(y: Array) -> bool:
    return bool(np.sum(y == 0) >= max(_SHARE_OF_ZEROS * y.size, _FEWEST_ZEROS))
