"""From the trials to the few models that are sampled, and their weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._fit.composite_fit import BayesianFit, Origin
from bayeskrig._fit.model_average import ModelAverage, Weighing
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.regimes.search import find_jump
from bayeskrig._inference.sampling import announce
from bayeskrig._kriging.auto.finding import described
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._kriging.regimes import Regimes

# A jump needs this much evidence over the base, and at most this much less than any other.
_JUMP, _RIVAL = 3.0, 5.0
# Among noisy rows, fewer than this that stand apart are outliers.
_FEWEST_IN_A_REGIME = 4
# The evidence with which a transform takes the plain model's place as the base.
_BEYOND_DOUBT = 10.0
# After so many candidates have proved too slow to sample, the base stands alone.
_MOST_FAILURES = 3
# The proposals that each effective draw may cost, and the error that earns twice as many.
_PATIENCE, _FAR_BETTER = 8, 0.6
# A second candidate has at most so many unknowns more than the base, and must add this much to the
# log density of the held-out rows.
_SPARE_UNKNOWNS, _LEAST_GAIN = 2, 0.7
# Evidence overstates how well a model suits exact runs. So the base starts with up to so many more
# rows: all of them if that candidate predicts no better, and none if it is far better.
_BENEFIT_OF_THE_DOUBT = 2.0
_SCORED_DRAWS = 48


class _Member(NamedTuple):
    name: str
    fit: BayesianFit
    phrase: str


def averaged(trials: Sequence[Trial], origin: Origin, progress: Progress) -> ModelAverage:
    """The first trial is that of the plain model."""
    plain, base = trials[0], _base(trials)
    problem = base.candidate.problem(origin.data)
    announce([problem], origin.options, progress)
    fit = Posterior._run(problem, origin.options, origin.seed, progress, base.starts)
    members, doubt = [_Member(base.candidate.name, fit, described(base))], 0.0

    jump = find_jump(plain.candidate.model, origin.data, np.random.default_rng([origin.seed, 6]))
    is_noisy = not plain.problem.noise.interpolates
    if jump and is_noisy and np.bincount(jump.labels).min() < _FEWEST_IN_A_REGIME:
        jump = None
    with_jump = plain.evidence + (jump.gain if jump else -np.inf)
    bar = max(base.evidence, with_jump - _RIVAL)
    others = sorted((one for one in trials if one.evidence > bar), key=lambda one: -one.evidence)
    bar = base.evidence + _JUMP
    if sampled := _sampled(base, others, origin, progress):
        members += [_Member(one.candidate.name, fit, described(one)) for one, fit in sampled]
        leader = sampled[0][0]
        bar = max(bar, leader.evidence - _RIVAL)
        doubt = 0.0 if is_noisy else np.sqrt(leader.error / base.error)
    if jump and with_jump > bar:
        settings = origin.data, origin.options, origin.seed, progress
        regimes = Regimes(plain.candidate.model)._fitted_with(jump, *settings)
        members.append(_Member("regimes", regimes, jump.phrase))
    return _weighed(members, base.candidate.layout, doubt * _BENEFIT_OF_THE_DOUBT, origin)


def _base(trials: Sequence[Trial]) -> Trial:
    """The simple model that is a member whatever the others promise.

    It is the plain one, except where noisy data leave no doubt of a transform. There the plain
    model would only add values that cannot occur. A simulator may yet cross a bound that its runs
    have kept.
    """
    if (plain := trials[0]).problem.noise.interpolates:
        return plain
    bent = [one for one in trials if list(one.candidate.features) == ["transform"]]
    best = max(bent, key=lambda trial: trial.evidence, default=plain)
    is_beyond_doubt = best.evidence > plain.evidence + _BEYOND_DOUBT
    likeliest = max(trials, key=lambda trial: trial.evidence)
    if is_beyond_doubt and likeliest.candidate.setting("transform") and best.error < plain.error:
        return best
    return plain


def _sampled(
    base: Trial, others: Sequence[Trial], origin: Origin, progress: Progress
) -> list[tuple[Trial, Posterior]]:
    """The first of the `others` that serves, and perhaps a simple one that makes up for it."""

    def serves(trial: Trial) -> bool:
        # A model can gain density by being sure of a plateau, and yet predict worse.
        return trial.error < base.error

    def attempt(trial: Trial) -> Posterior | None:
        problem = trial.candidate.problem(origin.data)
        patience = _PATIENCE * (2 if trial.error < _FAR_BETTER * base.error else 1)
        return Posterior._run_if_quick(
            problem, origin.options, origin.seed, progress, trial.starts, patience
        )

    for _ in range(_MOST_FAILURES):
        if (leader := next(filter(serves, others), None)) is None:
            return []
        if fit := attempt(leader):
            break
        others = [one for one in others if one.target.dimension < leader.target.dimension]
    else:
        return []
    most = base.target.dimension + _SPARE_UNKNOWNS
    simple = [one for one in others if one.target.dimension <= most and one is not leader]
    so_far = _stacked_score(base, leader)
    gains = {one: _stacked_score(base, leader, one) - so_far for one in simple}
    useful = sorted(
        (one for one in simple if gains[one] > _LEAST_GAIN), key=lambda one: -gains[one]
    )
    if (second := next(filter(serves, useful), None)) and (second_fit := attempt(second)):
        return [(leader, fit), (second, second_fit)]
    return [(leader, fit)]


def _stacked_score(*trials: Trial) -> float:
    scores = np.array([trial.scores for trial in trials])
    weights = stacking.stacked(scores)
    return float(np.nansum(special.logsumexp(scores, axis=0, b=weights[:, None])))


def _weighed(
    members: Sequence[_Member], layout: Layout, rows: float, origin: Origin
) -> ModelAverage:
    """The first member starts with so many more `rows` than the others."""
    fits = [
        fit._roughly(_SCORED_DRAWS) if isinstance(fit, Posterior) else fit for _, fit, _ in members
    ]
    data = stacking.rows_in_use(fits, origin.data)
    scores = stacking.held_out_scores(fits, data, layout.sites(data))
    priors = stacking.PRIOR_ROWS + rows * (np.arange(len(members)) == 0)
    weights = stacking.stacked(scores, priors)
    finding = f"The data call for {members[int(weights.argmax())].phrase}. {layout.describe()}"
    return ModelAverage(
        replace(origin, data=data),
        {member.name: member.fit for member in members},
        Weighing("stacking", weights, scores, finding.rstrip(), priors),
    )
