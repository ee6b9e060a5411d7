"""A stepwise search through the candidates, and the choice of those that are worth sampling."""

from collections.abc import Collection, Sequence

import numpy as np

from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.features import features_for
from bayeskrig._kriging.auto.trial import Trial

_MOST_STEPS = 5
# A feature is tried again only if it last lost less evidence than this, or after a new transform.
_HOPE = 3.0
# A member needs at least the plain model's evidence less this, and this share in a stack of all.
_PLAUSIBLE, _LEAST_SHARE = 1.0, 0.2
# So that no model can hide a better one in the stack, each starts with only this part of a row.
_PRIOR_ROWS = 0.02


def search(plain: Trial, open_aspects: Collection[str], progress: Progress) -> list[Trial]:
    """Every trial that was made. Each step adds the feature that gains the most evidence."""
    trials, best, gains = {plain.candidate.key: plain}, plain, dict[Feature, float]()
    for _ in range(_MOST_STEPS):
        features = [f for f in features_for(best, open_aspects) if gains.get(f, 0.0) > -_HOPE]
        progress.start("Trying models", len(features))
        for feature in features:
            candidate = best.candidate.having(feature)
            if candidate.key not in trials and (trial := best.then(candidate, plain)):
                trials[candidate.key], gains[feature] = trial, trial.evidence - best.evidence
            progress.advance()
        before, best = best, max(trials.values(), key=lambda trial: trial.evidence)
        if best is before or best.problem.least_sum_of_squares:
            break
        if best.candidate.setting("transform") != before.candidate.setting("transform"):
            gains = {f: gain for f, gain in gains.items() if f.aspect == "transform"}
    return list(trials.values())


def shortlist(plain: Trial, trials: Sequence[Trial]) -> list[Trial]:
    """Besides the plain one: the likeliest, and those that predict the rows that it misses."""
    plausible = [one for one in trials if one.evidence >= plain.evidence - _PLAUSIBLE]
    shares = stacking.stacked(np.array([one.scores for one in plausible]), _PRIOR_ROWS)
    chosen = [max(plausible, key=lambda trial: trial.evidence)]
    chosen += [plausible[k] for k in np.argsort(-shares) if shares[k] >= _LEAST_SHARE]
    return [trial for trial in dict.fromkeys(chosen) if trial is not plain]
