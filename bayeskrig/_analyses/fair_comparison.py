"""Models scored on sites that none of them has seen, with the errors of their differences."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from bayeskrig._analyses.baselines import predict_folds
from bayeskrig._analyses.validation import COLUMNS, Rival, check_rivals, check_same_rows, scored
from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import plural, unheard
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._kriging.refitting import has_picked_members, law_without, work_of_refit
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import rows_by_label
from bayeskrig._results.base import number
from bayeskrig._results.cross_validation import errors_of, row_crps
from bayeskrig._results.joined_law import JoinedLaw
from bayeskrig._results.prediction import Prediction

# The operations that all the refits may take: about half those of a default fit of 1,000 rows.
BUDGET = 5e11
_MOST_FOLDS, _FEWEST_FOLDS = 10, 5
# If only some of the folds can be refitted, they must hold so many sites.
_FEWEST_SCORED = 30
_WITHIN = "within the 95% margin of error"


@dataclass(frozen=True)
class Difference:
    """The first model's score less another's. Its `error` rests on so many `groups` of rows."""

    value: float
    error: float
    groups: int

    @classmethod
    def of_means(cls, gaps: Array, groupings: Sequence[Indices]) -> Self:
        """The rows of a group may err together. The grouping with the largest error counts."""
        found = []
        for labels in groupings:
            totals = np.bincount(np.unique(labels, return_inverse=True)[1], gaps - gaps.mean())
            error = np.sqrt(totals.size / (totals.size - 1) * (totals @ totals)) / gaps.size
            found.append(cls(float(gaps.mean()), float(error), totals.size))
        return max(found, key=lambda one: one.error)

    @classmethod
    def of_root_means(cls, ours: Array, theirs: Array, groupings: Sequence[Indices]) -> Self:
        """Between two RMSEs, from each row's error. It uses a - b = (a² - b²) / (a + b)."""
        total = np.sqrt(np.mean(ours**2)) + np.sqrt(np.mean(theirs**2))
        return cls.of_means((ours**2 - theirs**2) / (total or 1.0), groupings)

    @property
    def is_clear(self) -> bool:
        """Whether its 95% interval leaves out 0."""
        return bool(abs(self.value) > stats.t.ppf(0.975, self.groups - 1) * self.error)

    def __str__(self) -> str:
        value, error = (number(float(f"{x:.2g}")) for x in (self.value, self.error))
        return f"{'+' if self.value > 0 else ''}{value} ± {error}"


@dataclass(frozen=True, eq=False)
class FairComparison:
    """The `scores` of each model, and the first one's differences from each of the others.

    `method` says how they were found. They are not `refitted` if the budget did not allow it.
    """

    scores: pd.DataFrame
    crps: Mapping[str, Difference]
    rmse: Mapping[str, Difference]
    refitted: bool
    method: str

    @classmethod
    def of(cls, rivals: Mapping[str, Rival], budget: float = BUDGET) -> Self | None:
        """None if fewer than two sites can be held out."""
        first = check_rivals(rivals, None)
        check_same_rows(rivals, first)
        fits = {name: one for name, one in rivals.items() if isinstance(one, Fit)}
        data, sites = emulator_of(first).data, emulator_of(first).sites()
        # The refits' own warnings are about fits that the user never sees.
        with unheard():
            affordable, count = _affordable_folds(list(fits.values()), sites, budget)
            folds, predictions = _refitted(fits, affordable)
            if refitted := np.unique(sites[_rows_of(folds)]).size > 1:
                rows = _rows_of(folds)
                method = _how_refitted(list(fits.values()), sites, rows, len(folds), count)
            else:
                count = min(_MOST_FOLDS, sites.max() + 1)
                folds, predictions = _held(fits, _fold_labels(sites, count))
                rows, method = _rows_of(folds), _how_held(sites, count, was_tried=bool(affordable))
        if np.unique(sites[rows]).size < 2:
            return None
        found = {
            name: predictions[name] if name in fits else predict_folds(one, data, folds)  # type: ignore[arg-type]
            for name, one in rivals.items()
        }
        own = data.take(rows)
        losses = {name: _losses(prediction, own) for name, prediction in found.items()}
        table = pd.DataFrame(
            [scored(found[name], own, 0.95, crps=losses[name][0]) for name in found],
            pd.Index(list(found), name="model"),
            COLUMNS,
        )
        (crps, errors), others = next(iter(losses.values())), list(found)[1:]
        # The rows of a site share their place, and those of a fold share a fit's parameters.
        groupings = [sites[rows]]
        if len(folds) >= _FEWEST_FOLDS:
            groupings.append(_fold_labels(sites, count)[rows])
        return cls(
            scores=table,
            crps={name: Difference.of_means(crps - losses[name][0], groupings) for name in others},
            rmse={
                name: Difference.of_root_means(errors, losses[name][1], groupings)
                for name in others
            },
            refitted=refitted,
            method=method,
        )

    def conclusion(self, name: str) -> str:
        """Whether the first model or this one does better."""
        first, crps, rmse = self.scores.index[0], self.crps[name], self.rmse[name]
        text = (
            f"The differences, {first} less {name}, are {crps} in CRPS and {rmse} in RMSE "
            "(± one standard error)."
        )
        if not crps.is_clear and not rmse.is_clear:
            return f"{text} Both are {_WITHIN}, so neither shows which model is better."
        for score, difference in ("CRPS", crps), ("RMSE", rmse):
            if difference.is_clear:
                winner = first if difference.value < 0 else name
                worse = self.scores.loc[[first, name], score.lower()].max()
                share = abs(difference.value) / worse
                by = f"{share:.0%}" if share >= 0.01 else "under 1%"
                text += f" In {score}, {winner} is better by {by}, beyond the 95% margin of error."
            else:
                text += f" In {score} the difference is {_WITHIN}."
        return text


def _fold_labels(sites: Indices, count: int) -> Indices:
    """Random folds of whole sites, which are the same every time."""
    return np.random.default_rng(0).permutation(sites.max() + 1)[sites] % count


def _rows_of(folds: Sequence[Indices]) -> Indices:
    return np.sort(np.concatenate([np.zeros(0, int), *folds]))


def _affordable_folds(
    fits: Sequence[Fit], sites: Indices, budget: float
) -> tuple[list[Indices], int]:
    """The folds to refit, and the number that the sites were split into."""
    total = int(sites.max()) + 1
    count = min(_MOST_FOLDS, total)
    # More folds are only a little better, so they must come cheap.
    if count * sum(work_of_refit(fit, 1 - 1 / count) for fit in fits) > budget / 4:
        count = min(_FEWEST_FOLDS, total)
    work = sum(work_of_refit(fit, 1 - 1 / count) for fit in fits)
    if count * work <= budget:
        return rows_by_label(_fold_labels(sites, count)), count
    some = int(budget // work)
    is_enough = some * total / count >= _FEWEST_SCORED
    return rows_by_label(_fold_labels(sites, count))[:some] if is_enough else [], count


def _refitted(
    fits: Mapping[str, Fit], folds: Sequence[Indices]
) -> tuple[list[Indices], dict[str, Prediction]]:
    """The folds that every model can do without, and the predictions of their rows in order."""
    kept, laws = [], []
    for fold in folds:
        # The other rows may lack a category, or leave the trend undetermined.
        with suppress(ValueError):
            laws.append([law_without(fit, fold) for fit in fits.values()])
            kept.append(fold)
    if not kept:
        return [], {}
    order, by_fit = np.argsort(np.concatenate(kept)), zip(*laws, strict=True)
    joined = [Prediction._plain(JoinedLaw.of(own)[order]) for own in by_fit]
    return kept, dict(zip(fits, joined, strict=True))


def _held(fits: Mapping[str, Fit], labels: Indices) -> tuple[list[Indices], dict[str, Prediction]]:
    """As `_refitted`, but in closed form, with the parameters that all the rows gave."""
    try:
        results = {name: fit.cross_validate(labels) for name, fit in fits.items()}
    except ValueError:  # The rows are too few to do without any fold.
        return [], {}
    is_scored = np.all([np.isin(np.arange(labels.size), r._rows) for r in results.values()], axis=0)
    kept = [fold[is_scored[fold]] for fold in rows_by_label(labels) if is_scored[fold].any()]
    return kept, {
        name: Prediction._plain(result._law[np.flatnonzero(is_scored[result._rows])])
        for name, result in results.items()
    }


def _losses(prediction: Prediction | Array, data: Data) -> tuple[Array, Array]:
    """Each row's CRPS and its error."""
    if not isinstance(prediction, Prediction):
        errors = errors_of(prediction, data.y, data.censoring)
        return np.abs(errors), errors
    errors = errors_of(prediction._best_guess(), data.y, data.censoring)
    return row_crps(prediction, data.y, data.censoring), errors


def _split_in_words(sites: Indices, count: int) -> str:
    total = int(sites.max()) + 1
    units = plural(total, "row" if total == sites.size else "site")
    return f"The {units} were split into {count} folds."


def _how_refitted(fits: Sequence[Fit], sites: Indices, rows: Indices, done: int, count: int) -> str:
    text = f"{_split_in_words(sites, count)} Every model was fitted anew without each"
    if done < count:
        text += f" of {done} of them, which hold {plural(rows.size, 'row')}"
    text += ", so no parameter had seen the rows that it was scored on."
    if any(map(has_picked_members, fits)):
        text += (
            " But all the rows helped Auto to pick the form of its models, which flatters it a "
            "little."
        )
    return text


def _how_held(sites: Indices, count: int, *, was_tried: bool) -> str:
    why = "The models cannot be fitted" if was_tried else "It would take too long to fit the models"
    return (
        f"{_split_in_words(sites, count)} {why} without them, so kriging keeps the parameters that "
        "all the rows gave. That flatters it, and a plug-in fit the most, though little if the "
        "rows are many. For a fair comparison, give compare() a hold-out set, or refit=True."
    )
