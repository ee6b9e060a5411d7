"""From the trials to the few models that are sampled, and their weights."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._fit.composite_fit import BayesianFit, Origin
from bayeskrig._fit.model_average import ModelAverage, Weighing
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.regimes.search import Jump, find_jump
from bayeskrig._inference.sampling import announce
from bayeskrig._kriging.auto.finding import described
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._kriging.regimes import Regimes

# A jump needs this much evidence over the plain model, and at most this much less than any other.
_JUMP, _RIVAL = 3.0, 5.0
# Among noisy rows, fewer than this that stand apart are outliers.
_FEWEST_IN_A_REGIME = 4
# The plain model is ruled out by so much evidence on noisy rows, or so small an error ratio.
_BEYOND_DOUBT, _NEARLY_EXACT = 10.0, 0.02
# In rows.
_MOST_DOUBT = 2.0
# After so many candidates have proved too slow or too wild, the plain model stands alone.
_MOST_FAILURES = 3
# The proposals that each effective draw may cost, and the error that earns twice as many.
_PATIENCE, _FAR_BETTER = 8, 0.6
# A second candidate has at most so many unknowns more than the plain model, and must add this much
# to the log density of the held-out rows.
_SPARE_UNKNOWNS, _LEAST_GAIN = 2, 0.7
# At new points, a member's sd is at most so many times the plain model's at its peak: at the
# member's own peak, and over its posterior.
_SPREAD_AT_PEAK, WIDEST_SPREAD = 2.0, 4.0
SCORED_DRAWS = 48


class _Member(NamedTuple):
    name: str
    fit: BayesianFit
    finding: str


def averaged(trials: Sequence[Trial], origin: Origin, progress: Progress) -> ModelAverage:
    """The first trial is that of the plain model."""
    plain, settings = trials[0], (origin.data, origin.options, origin.seed, progress)
    jump = _jump(plain, origin)
    with_jump = plain.evidence + (jump.gain if jump else -np.inf)
    bar = max(plain.evidence, with_jump - _RIVAL)
    others = sorted((one for one in trials if one.evidence > bar), key=lambda one: -one.evidence)
    sampled = _sampled(plain, others, origin, progress)
    members = [_Member(one.candidate.name, fit, described(one)) for one, fit in sampled]
    leader = sampled[0][0] if sampled else plain
    if jump and with_jump > max(plain.evidence + _JUMP, leader.evidence - _RIVAL):
        regimes = Regimes(plain.candidate.model)._fitted_with(jump, *settings)
        members.append(_Member("regimes", regimes, f"The data call for {jump.phrase}."))

    priors = [stacking.PRIOR_ROWS] * len(members)
    if rows := _rows_for(plain, leader):
        problem = plain.candidate.problem(origin.data)
        announce([problem], origin.options, progress)
        fit = Posterior._run(problem, origin.options, origin.seed, progress, plain.starts)
        members.insert(0, _Member("plain", fit, described(plain, is_alone=len(trials) == 1)))
        priors.insert(0, rows)
    return _weighed(members, np.array(priors), plain.candidate.layout, origin)


def _jump(plain: Trial, origin: Origin) -> Jump | None:
    jump = find_jump(plain.candidate.model, origin.data, np.random.default_rng([origin.seed, 6]))
    if jump is None or plain.problem.noise.interpolates:
        return jump
    return jump if np.bincount(jump.labels).min() >= _FEWEST_IN_A_REGIME else None


def _rows_for(plain: Trial, leader: Trial) -> float:
    """Those that the plain model starts with in the stack. With none, it is no member.

    Where it is plainly wrong, it would only widen the sd and add values that cannot occur. But on
    exact runs, evidence and held-out densities both overstate how well a model suits. So there it
    gets the benefit of the doubt: the more, the less the leader gains.
    """
    if leader is plain:
        return stacking.PRIOR_ROWS
    if not plain.problem.noise.interpolates:
        return 0.0 if leader.evidence > plain.evidence + _BEYOND_DOUBT else stacking.PRIOR_ROWS
    ratio = leader.error / plain.error
    return 0.0 if ratio < _NEARLY_EXACT else stacking.PRIOR_ROWS + _MOST_DOUBT * ratio**0.5


def serves(trial: Trial, plain: Trial) -> bool:
    """Whether it predicts better than the plain model, and stays tame.

    A model can gain density by being sure of a plateau, and yet predict worse. Or it can predict
    left-out rows well, and run wild where there are none, as a logarithm may.
    """
    return trial.error < plain.error and trial.spread <= _SPREAD_AT_PEAK * plain.spread


def _sampled(
    plain: Trial, others: Sequence[Trial], origin: Origin, progress: Progress
) -> list[tuple[Trial, Posterior]]:
    """The first of the `others` that serves, and perhaps a simple one that makes up for it."""

    serving = partial(serves, plain=plain)

    def attempt(trial: Trial) -> Posterior | None:
        problem = trial.candidate.problem(origin.data)
        announce([problem], origin.options, progress)
        patience = _PATIENCE * (2 if trial.error < _FAR_BETTER * plain.error else 1)
        return Posterior._run_if_quick(
            problem, origin.options, origin.seed, progress, trial.starts, patience
        )

    def is_tame(trial: Trial, fit: Posterior) -> bool:
        return trial.spread_of(fit._roughly(SCORED_DRAWS)) <= WIDEST_SPREAD * plain.spread

    for _ in range(_MOST_FAILURES):
        if (leader := next(filter(serving, others), None)) is None:
            return []
        if (fit := attempt(leader)) is None:
            others = [one for one in others if one.target.dimension < leader.target.dimension]
        elif is_tame(leader, fit):
            break
        else:
            others = [one for one in others if not _is_alike(one, leader)]
    else:
        return []
    most = plain.target.dimension + _SPARE_UNKNOWNS
    simple = [one for one in others if one.target.dimension <= most and one is not leader]
    so_far = _stacked_score(plain, leader)
    gains = {one: _stacked_score(plain, leader, one) - so_far for one in simple}
    useful = sorted(
        (one for one in simple if gains[one] > _LEAST_GAIN), key=lambda one: -gains[one]
    )
    second = next(filter(serving, useful), None)
    if second and (second_fit := attempt(second)) and is_tame(second, second_fit):
        return [(leader, fit), (second, second_fit)]
    return [(leader, fit)]


def _is_alike(trial: Trial, wild: Trial) -> bool:
    """Whether it would run wild too. A transform is the likeliest cause."""
    if transform := wild.candidate.setting("transform"):
        return bool(trial.candidate.setting("transform") == transform)
    return trial.candidate.key >= wild.candidate.key


def _stacked_score(*trials: Trial) -> float:
    scores = np.array([trial.scores for trial in trials])
    weights = stacking.stacked(scores)
    return float(np.nansum(special.logsumexp(scores, axis=0, b=weights[:, None])))


def _weighed(
    members: Sequence[_Member], priors: Array, layout: Layout, origin: Origin
) -> ModelAverage:
    fits = [member.fit for member in members]
    fits = [fit._roughly(SCORED_DRAWS) if isinstance(fit, Posterior) else fit for fit in fits]
    data = stacking.rows_in_use(fits, origin.data)
    scores = stacking.held_out_scores(fits, data, layout.sites(data))
    weights = stacking.stacked(scores, priors)
    finding = f"{members[int(weights.argmax())].finding} {layout.describe()}".rstrip()
    return ModelAverage(
        replace(origin, data=data),
        {member.name: member.fit for member in members},
        Weighing("stacking", weights, scores, finding, priors),
    )
