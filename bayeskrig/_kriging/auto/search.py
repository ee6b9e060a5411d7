"""A stepwise search through the candidates."""

from collections.abc import Callable, Collection

from bayeskrig._base.progress import Progress
from bayeskrig._kriging.auto.candidate import Feature
from bayeskrig._kriging.auto.features import ANOVA, features_for
from bayeskrig._kriging.auto.groupings import sums_for
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._observations.data import Data

_MOST_STEPS = 5
# With fewer, whatever a candidate gained would be chance.
_FEWEST_SITES = 8
# A feature is tried again only if it last lost less evidence than this, or after a new transform.
_HOPE = 3.0
# A candidate may have twice the plain model's unknowns, or so many more. On a large table a
# gradient takes two likelihoods for each.
_SPARE, _SPARE_WITHOUT_NOISE, _SPARE_WHEN_LARGE = 16, 7, 4


def unknowns_allowed(plain: Trial, data: Data) -> int:
    """For a candidate that will be sampled on all the `data`."""
    spare = _SPARE_WITHOUT_NOISE if plain.problem.noise.interpolates else _SPARE
    if not plain.candidate.problem(data).solver.is_exact:
        spare = _SPARE_WHEN_LARGE
    usual = plain.target.dimension
    return usual + max(usual + 1, spare)


def search(
    plain: Trial,
    open_aspects: Collection[str],
    most_unknowns: int,
    progress: Progress,
    is_allowed: Callable[[Feature], bool] | None = None,
) -> list[Trial]:
    """Every trial that was made. Each step adds the feature that gains the most evidence."""
    trials, best, gains = {plain.candidate.key: plain}, plain, dict[Feature, float]()
    if len(plain.problem.rows.sites) < _FEWEST_SITES:
        return [plain]

    def attempt(feature: Feature, start: Trial) -> None:
        candidate = best.candidate.having(feature)
        if gains.get(feature, 0.0) <= -_HOPE or candidate.key in trials:
            return
        if trial := start.then(candidate, most_unknowns):
            trials[candidate.key], gains[feature] = trial, trial.evidence - best.evidence

    for _ in range(_MOST_STEPS):
        features = list(filter(is_allowed, features_for(best, open_aspects)))
        progress.start("Trying models", len(features))
        for feature in features:
            attempt(feature, best)
            progress.advance()
        if ANOVA in (*features, *best.candidate.key):
            # A model of weak interactions often sees best which of them are there.
            anova = trials.get(best.candidate.having(ANOVA).key, best)
            guide = min(best, anova, key=lambda trial: trial.error)
            for feature in sums_for(guide):
                attempt(feature, guide)
        before, best = best, max(trials.values(), key=lambda trial: trial.evidence)
        if best is before or best.problem.least_sum_of_squares:
            break
        if best.candidate.setting("transform") != before.candidate.setting("transform"):
            gains = {f: gain for f, gain in gains.items() if f.aspect == "transform"}
    return list(trials.values())
