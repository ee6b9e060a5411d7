"""A stepwise search through the candidates."""

from collections.abc import Collection

from bayeskrig._base.progress import Progress
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.features import features_for
from bayeskrig._kriging.auto.trial import Trial

_MOST_STEPS = 5
# With fewer, whatever a candidate gained would be chance.
_FEWEST_SITES = 8
# A feature is tried again only if it last lost less evidence than this, or after a new transform.
_HOPE = 3.0


def search(plain: Trial, open_aspects: Collection[str], progress: Progress) -> list[Trial]:
    """Every trial that was made. Each step adds the feature that gains the most evidence."""
    trials, best, gains = {plain.candidate.key: plain}, plain, dict[Feature, float]()
    if len(plain.problem.rows.sites) < _FEWEST_SITES:
        return [plain]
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
