"""A stepwise search through the candidates, and the choice of those that are worth sampling."""

from collections.abc import Collection, Sequence

import numpy as np

from bayeskrig._base.arrays import Indices
from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.features import features_for
from bayeskrig._kriging.auto.trial import Trial

_MOST_STEPS = 5
# From the third step on, a feature is tried again only if it last lost less evidence than this.
_HOPE = 3.0
# A member needs at least the plain model's evidence less this, and this share in a stack of all.
_PLAUSIBLE, _LEAST_SHARE = 1.0, 0.1
_MOST_MEMBERS = 4


def search(plain: Trial, open_aspects: Collection[str], progress: Progress) -> list[Trial]:
    """Every trial that was made. Each step adds the feature that gains the most evidence."""
    trials, best, gains = {plain.candidate.key: plain}, plain, dict[Feature, float]()
    for step in range(_MOST_STEPS):
        features = features_for(best, open_aspects)
        if step >= 2:
            features = [one for one in features if gains.get(one, 0.0) > -_HOPE]
        progress.start("Trying models", len(features))
        for feature in features:
            candidate = best.candidate.having(feature)
            if candidate.key not in trials and (trial := best.then(candidate)):
                trials[candidate.key], gains[feature] = trial, trial.evidence - best.evidence
            progress.advance()
        before, best = best, max(trials.values(), key=lambda trial: trial.evidence)
        if best is before:
            break
    return list(trials.values())


def shortlist(trials: Sequence[Trial], folds: Sequence[Indices]) -> list[Trial]:
    """The plain one, which comes first, the likeliest, and those that predict what they miss."""
    plain = trials[0]
    plausible = [one for one in trials if one.evidence >= plain.evidence - _PLAUSIBLE]
    chosen = [plain, max(plausible, key=lambda trial: trial.evidence)]
    shares = stacking.stacked(np.array([one.scores(folds) for one in plausible]), prior=0.05)
    chosen += [plausible[k] for k in np.argsort(-shares) if shares[k] >= _LEAST_SHARE]
    return list(dict.fromkeys(chosen))[:_MOST_MEMBERS]
