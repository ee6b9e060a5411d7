"""Quick fits of the same model without some rows, and what they cost.

They serve to score predictions, for which a short chain is enough. A model that `Auto` found keeps
its members, and their parameters and weights are found anew.
"""

from dataclasses import replace

import numpy as np

from bayeskrig._base.arrays import Indices
from bayeskrig._base.progress import Progress
from bayeskrig._emulator.fit import Fit
from bayeskrig._fit import stacking
from bayeskrig._fit.composite_fit import BayesianFit, CompositeFit
from bayeskrig._fit.kriging_fit import KrigingFit
from bayeskrig._fit.model_average import ModelAverage
from bayeskrig._fit.part_posterior import PartPosterior
from bayeskrig._fit.plug_in import PlugIn
from bayeskrig._fit.posterior import Posterior
from bayeskrig._fit.regimes.fit import RegimeFit
from bayeskrig._inference.duration import search_cost
from bayeskrig._inference.peaks import starts_for
from bayeskrig._inference.sampling import Options
from bayeskrig._inference.target import Target
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import rows_by_label, site_labels
from bayeskrig._results.laws import PredictiveLaw

_BRIEF = Options(chains=2, draws=100)
_PREDICTING_DRAWS = 40
# What a likelihood takes beside its arithmetic, in operations.
_OVERHEAD = 4e6
# Latent values, an approximate solver and the search for a jump each multiply the work.
_LATENT, _APPROXIMATE, _JUMP = 10, 3, 3


def law_without(fit: Fit, fold: Indices) -> PredictiveLaw:
    """That of these rows, from a fit that has not seen them."""
    if isinstance(fit, KrigingFit) and fit._emulator.data.outputs:
        # Only a kriging fit's own folds know that cokriged outputs share a row's nugget.
        if isinstance(fit, Posterior):
            fit = Posterior(fit._problem, fit._draws, _BRIEF, fit.seed, [])
        return fit._refit_folds([fold], Progress(), [])
    data = fit._emulator.data
    rest = data.take(np.delete(np.arange(len(data)), fold))
    if isinstance(fit, ModelAverage):
        rest = fit._without_companions(rest)
    refit = fit._refitted(rest, fit.seed, Progress()) if isinstance(fit, PlugIn) else _on(fit, rest)
    emulator = refit._emulator
    if isinstance(fit, RegimeFit) and not fit._emulator.describe().is_bayesian:
        emulator = emulator.plug_in()._emulator
    points, noise, sizes = data.frame.iloc[fold], data.noise[fold], data.sizes[fold]
    return emulator.predict(points, "observation", noise=noise, sizes=sizes)._law


def work_of_refit(fit: Fit, share: float) -> float:
    """The rough number of operations in a quick fit to this share of the rows."""
    if isinstance(fit, ModelAverage):
        return sum(work_of_refit(member, share) for member in fit._counted[0])
    if isinstance(fit, CompositeFit):
        return _JUMP * work_of_refit(fit._leader, share)
    assert isinstance(fit, KrigingFit)
    if isinstance(fit, PartPosterior):
        return 0.0  # It refuses at once, since its priors are in the user's PyMC model.
    problem, target = fit._problem, Target(fit._problem)
    if isinstance(fit, PlugIn):
        likelihoods = search_cost(target, fit._starts)
    else:
        likelihoods = search_cost(target, starts_for(target))
        if not target.is_enumerable:
            # With many unknowns, most of a short run goes to fitting the proposal.
            likelihoods += _BRIEF.chains * _BRIEF.draws + 10 * target.dimension**2
    solver = problem.solver
    each = solver.cost * (share**3 if solver.is_exact else share * _APPROXIMATE) + _OVERHEAD
    return likelihoods * each * (_LATENT if problem.latent else 1)


def has_picked_members(fit: Fit) -> bool:
    """Whether all the rows helped to pick some models that a quick fit keeps."""
    if not isinstance(fit, ModelAverage):
        return False
    return bool(fit._weighing.finding) or any(map(has_picked_members, fit._counted[0]))


def _on(fit: Fit, data: Data, *, was_picked: bool = False) -> BayesianFit:
    """A member that `was_picked` climbs from its earlier peak, as it did when `Auto` sampled it."""
    if isinstance(fit, Posterior):
        problem, starts = fit._problem.on(data), []
        if was_picked and problem.parameters.places == fit._problem.parameters.places:
            starts.append(problem.parameters.split(fit._support[fit._weights.argmax()]))
        refit = Posterior._run(problem, _BRIEF, fit.seed, Progress(), starts)
        return refit if refit.sampler == "exact" else refit._roughly(_PREDICTING_DRAWS)
    assert isinstance(fit, CompositeFit)
    if isinstance(fit, ModelAverage) and fit._weighing.rule != "evidence":
        return _average_on(fit, data)
    return fit._on_rows(data, _BRIEF, Progress())


def _average_on(fit: ModelAverage, data: Data) -> ModelAverage:
    weighing, members, was_picked = fit._weighing, {}, bool(fit._weighing.finding)
    for (name, member), weight in zip(fit.members.items(), weighing.weights, strict=True):
        own = member._emulator.data
        narrowed = data.narrowed(list(own.frame.columns), own.inputs)
        members[name] = _on(member, narrowed, was_picked=was_picked) if weight > 0 else member
    if weighing.rule == "stacking" and len(members) > 1:
        # Auto stacks on whole sites, and an Ensemble on single rows.
        labels = site_labels(data, fit.model._axes) if was_picked else np.arange(len(data))
        scores = stacking.held_out_scores(list(members.values()), data, rows_by_label(labels))
        weighing = replace(weighing, weights=stacking.stacked(scores, weighing.prior))
    return ModelAverage(replace(fit._origin, data=data), members, weighing, warnings=())
