"""From the trials to the few models that are sampled, and their weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._fit.composite_fit import BayesianFit, Origin
from bayeskrig._fit.model_average import ModelAverage, Weighing
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.regimes.search import find_jump
from bayeskrig._kriging.auto.finding import described
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._kriging.regimes import Regimes

# A jump needs this much evidence over the plain model, and at most this much less than any other.
_JUMP, _RIVAL = 3.0, 5.0
# After so many candidates have proved too slow to sample, the plain model stands alone.
_MOST_FAILURES = 3
# A second candidate has at most so many unknowns more than the plain model, and needs this share
# in a stack in which each model starts with only this part of a row.
_SPARE_UNKNOWNS, _LEAST_SHARE, _SLIGHT_PRIOR = 2, 0.15, 0.02
# The best of many trials owes something to luck. So the plain model starts with up to so many more
# rows: all of them if that candidate predicts no better, and none if it is far better.
_BENEFIT_OF_THE_DOUBT = 2.0
_SCORED_DRAWS = 48


class _Member(NamedTuple):
    name: str
    fit: BayesianFit
    phrase: str


def averaged(trials: Sequence[Trial], origin: Origin, progress: Progress) -> ModelAverage:
    """The first trial is that of the plain model, which is always a member."""
    plain, *others = trials
    settings = origin.data, origin.options, origin.seed, progress
    fit = plain.candidate.model._fitted(*settings, plain.starts)
    members, doubt = [_Member(plain.candidate.name, fit, described(plain))], 0.0
    jump = find_jump(plain.candidate.model, origin.data, np.random.default_rng([origin.seed, 6]))
    with_jump = plain.evidence + (jump.gain if jump else -np.inf)
    bar = max(plain.evidence, with_jump - _RIVAL)
    others = sorted((one for one in others if one.evidence > bar), key=lambda one: -one.evidence)
    bar = plain.evidence + _JUMP
    if sampled := _sampled(plain, others, origin, progress):
        members += [_Member(one.candidate.name, fit, described(one)) for one, fit in sampled]
        leader = sampled[0][0]
        doubt, bar = leader.crps / plain.crps, max(bar, leader.evidence - _RIVAL)
    if jump and with_jump > bar:
        regimes = Regimes(plain.candidate.model)._fitted_with(jump, *settings)
        members.append(_Member("regimes", regimes, jump.phrase))
    return _weighed(members, plain, doubt * _BENEFIT_OF_THE_DOUBT, origin)


def _sampled(
    plain: Trial, others: Sequence[Trial], origin: Origin, progress: Progress
) -> list[tuple[Trial, Posterior]]:
    """The first of the `others` that serves, and perhaps a simple one that makes up for it."""

    def serves(trial: Trial) -> bool:
        # A model can gain density by being sure of a plateau, and yet predict worse.
        return trial.crps < plain.crps

    def attempt(trial: Trial) -> Posterior | None:
        problem = trial.candidate.problem(origin.data)
        return Posterior._run_if_quick(problem, origin.options, origin.seed, progress, trial.starts)

    for _ in range(_MOST_FAILURES):
        if (leader := next(filter(serves, others), None)) is None:
            return []
        if fit := attempt(leader):
            break
        others = [one for one in others if one.target.dimension < leader.target.dimension]
    else:
        return []
    most = plain.target.dimension + _SPARE_UNKNOWNS
    simple = [one for one in others if one.target.dimension <= most and one is not leader]
    scores = np.array([trial.scores for trial in (plain, leader, *simple)])
    shares = stacking.stacked(scores, _SLIGHT_PRIOR)[2:]
    useful = (simple[k] for k in np.argsort(-shares) if shares[k] >= _LEAST_SHARE)
    if (second := next(filter(serves, useful), None)) and (second_fit := attempt(second)):
        return [(leader, fit), (second, second_fit)]
    return [(leader, fit)]


def _weighed(members: Sequence[_Member], plain: Trial, rows: float, origin: Origin) -> ModelAverage:
    """The plain model starts with so many more `rows` than the others."""
    layout = plain.candidate.layout
    fits = [
        fit._roughly(_SCORED_DRAWS) if isinstance(fit, Posterior) else fit for _, fit, _ in members
    ]
    data = stacking.rows_in_use(fits, origin.data)
    scores = stacking.held_out_scores(fits, data, layout.sites(data))
    priors = stacking.PRIOR_ROWS + rows * (np.arange(len(members)) == 0)
    weights = stacking.stacked(scores, priors)
    finding = f"The data call for {members[weights.argmax()].phrase}. {layout.describe()}"
    return ModelAverage(
        replace(origin, data=data),
        {member.name: member.fit for member in members},
        Weighing("stacking", weights, scores, finding.rstrip(), priors),
    )
