"""`Auto` for a simulator that runs at several levels of fidelity.

The plain model shows whether the cheaper levels help. If they do, the finest level has the form of
the cheapest, whose many runs can tell that form. If they do not, it has only its own runs to go by.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.progress import Progress
from bayeskrig._fit import stacking
from bayeskrig._fit.composite_fit import Origin
from bayeskrig._fit.level_findings import scale_findings
from bayeskrig._fit.model_average import ModelAverage, Weighing
from bayeskrig._fit.posterior import Posterior
from bayeskrig._io.frames import in_days
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.multi_fidelity import MultiFidelity
from bayeskrig._kriging.auto.candidate import Candidate, Feature
from bayeskrig._kriging.auto.finding import described
from bayeskrig._kriging.auto.members import SCORED_DRAWS, WIDEST_SPREAD, serves
from bayeskrig._kriging.auto.probes import probes
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._model.trend import Trend
from bayeskrig._observations.data import Data
from bayeskrig._priors.slots import Axis, per_entry
from bayeskrig._priors.varying import Varying

# From the runs of one level, and a test of the features that may be tried, to the trials.
Search: TypeAlias = Callable[[Data, Callable[[Feature], bool]], list[Trial]]

# A discrepancy is often a factor, so the logarithm is tried unless it has lost this much evidence.
_HOPE_FOR_LOG = 3.0


class _LevelsMember(NamedTuple):
    name: str
    fit: Posterior
    finding: str


def averaged_levels(
    plain: Candidate, kernel: MultiFidelity, search: Search, origin: Origin, progress: Progress
) -> ModelAverage:
    """The fit of the finest level, which is the response of the origin's data."""
    data = origin.data

    def fitted(model: Kriging) -> Posterior:
        return model._fitted(data, origin.options, origin.seed, progress)

    base = plain.model.kernel
    first = fitted(replace(plain.model, kernel=replace(kernel, kernel=base)))
    helps = scale_findings(first._problem, first._support, first._weights)[-1].helps
    guide = data.outputs[0] if helps else data.response
    own = replace(data.focused(guide), others=(), outputs=())
    trials = search(own, lambda feature: _suits_levels(feature, data))

    members = [_LevelsMember("plain", first, described(trials[0], is_alone=len(trials) == 1))]
    for trial in _worth_sampling(trials, helps=helps):
        candidate = replace(plain, features=trial.candidate.features)
        model, name = candidate.model, candidate.name
        if helps:
            tied = replace(kernel, kernel=model.kernel, discrepancy=base)
        else:
            tied = _untied(replace(kernel, kernel=base), model.kernel, data.outputs)
            name = f"{guide} alone" if name == "plain" else f"{guide} alone + {name}"
        fit = fitted(replace(model, kernel=tied))
        if _spread(fit) <= WIDEST_SPREAD * _spread(first):
            members.append(_LevelsMember(name, fit, described(trial, is_alone=len(trials) == 1)))

    weighing = _weighing(members, data, plain, counts_all=helps)
    leader = members[int(weighing.weights.argmax())]
    steps = (leader.fit if helps else first)._remarks_on_levels()
    finding = f"{leader.finding}{steps} {plain.layout.describe()}"
    return ModelAverage(
        replace(origin, data=first._problem.data),
        {member.name: member.fit for member in members},
        replace(weighing, finding=finding.rstrip()),
    )


def _suits_levels(feature: Feature, data: Data) -> bool:
    """Whether one model of all the levels can have it."""
    if feature.aspect == "transform":
        is_positive = all(part.y.min() > 0 for part in data.parts)
        return is_positive and not data.has_known_noise and feature.setting in ("log", "sqrt")
    if feature.aspect == "trend":
        # Each level has the terms to itself, and needs runs to spare for its scale and its field.
        try:
            for part in data.parts:
                frame = in_days(part.frame)
                trend = Trend(feature.setting, frame, data.numeric_inputs)
                trend.check_determined(trend(frame))
                if len(part) < 2 * len(trend.names) + 1:
                    return False
        except ValueError:
            return False
    return feature.aspect != "family" and not isinstance(feature.setting, Varying)


def _worth_sampling(trials: Sequence[Trial], *, helps: bool) -> list[Trial]:
    plain, *others = trials
    others.sort(key=lambda trial: -trial.evidence)
    better = (one for one in others if one.evidence > plain.evidence and serves(one, plain))
    leader = next(better, None)
    if not helps:
        return [leader or plain]
    found = [leader] if leader else []
    if not (leader and leader.candidate.setting("transform")):
        logs = (one for one in others if one.candidate.setting("transform") == "log")
        if (log := next(logs, None)) and log.evidence > (leader or plain).evidence - _HOPE_FOR_LOG:
            found.append(log)
    return found


def _untied(kernel: MultiFidelity, own: Kernel, levels: Sequence[str]) -> MultiFidelity:
    """With the finest level by itself, under its `own` kernel."""
    steps = Axis("later_output", levels[1:])

    def ending_in_zero(name: str) -> tuple[object, ...]:
        given = per_entry(name, getattr(kernel, name), steps)
        return *(given if given[1:] else [*given] * len(steps.labels))[:-1], 0.0

    discrepancies = [kernel.kernel] * (len(levels) - 2) + [own]
    return replace(
        kernel,
        discrepancy=discrepancies,
        scale=ending_in_zero("scale"),
        tilt=ending_in_zero("tilt"),
    )


def _spread(fit: Posterior) -> float:
    """The finest level's mean sd at new points. It shows a heavy tail, as a logarithm may give."""
    data = fit._problem.data
    cheapest = data.focused(data.outputs[0])
    points = probes(cheapest)
    # Beyond the cheap runs, a few fine ones would leave any logarithm without an sd.
    for name, column in cheapest.frame.select_dtypes(float).items():
        points[name] = points[name].clip(column.min(), column.max())
    try:
        variances = fit._roughly(SCORED_DRAWS)._emulator.predict(points)._moments[1]
    except ValueError:  # A term of the user's trend has no value at some probe.
        return 0.0
    return float(np.sqrt(variances).mean())


def _weighing(
    members: Sequence[_LevelsMember], data: Data, plain: Candidate, *, counts_all: bool
) -> Weighing:
    """Stacked on the finest level's runs and, if it `counts_all`, on those of the others too."""

    def scores_of(level: str) -> Array:
        fits = [one.fit._seen_from(level)._roughly(SCORED_DRAWS) for one in members]
        own = fits[0]._problem.data
        return stacking.held_out_scores(fits, own, plain.layout.sites(own))

    scores, prior = scores_of(data.response), np.full(len(members), stacking.PRIOR_ROWS)
    if counts_all and members[1:]:
        # The cheaper runs count as the rows that each member starts with.
        cheaper = np.hstack([scores_of(level) for level in data.outputs[:-1]])
        prior += stacking.rows_won(cheaper, stacking.stacked(np.hstack([scores, cheaper])))
    return Weighing("stacking", stacking.stacked(scores, prior), scores, prior=prior)
