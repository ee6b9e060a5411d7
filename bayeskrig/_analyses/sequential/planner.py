"""From the runs so far to a fit, and from that to the next batch."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayeskrig import design
from bayeskrig._analyses.reliability.event import Event
from bayeskrig._analyses.sequential.choosing import choose
from bayeskrig._analyses.sequential.crash_probability import Counting
from bayeskrig._analyses.sequential.crashes import FULL, ROUGH
from bayeskrig._analyses.sequential.criterion import Criterion, StudyStatus
from bayeskrig._analyses.sequential.levels import LEVEL, SLACK, Levels
from bayeskrig._analyses.sequential.modelling import for_levels, is_of_curves, kept_apart
from bayeskrig._analyses.sequential.probing import CrashProbing
from bayeskrig._analyses.sequential.record import Record
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._analyses.sequential.settings import LEAST_RUNS, Settings
from bayeskrig._base.messages import unheard
from bayeskrig._design.domain.domain import Domain
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._kriging.composite_model import AnyModel
from bayeskrig._kriging.kriging import Kriging

# Choosing a run needs only a rough posterior. The fit that is returned has the full one.
_GLANCE = {"draws": 100, "chains": 2}


@dataclass(frozen=True, kw_only=True)
class Planner:
    """`first` is the domain of the initial design.

    In a study of a failure probability, `failure` has the event and how a crash is counted.
    """

    criterion: Criterion
    domain: Domain
    first: Domain
    model: AnyModel
    settings: Settings
    failure: tuple[Event, Counting] | None

    def room(self, record: Record) -> int:
        """How many more runs the budget allows, if they are all of the finest level."""
        price = max(record.levels.costs.values()) if record.levels else 1
        return int((self.settings.budget * SLACK - record.costs().sum()) // price)

    def next(
        self, record: Record, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, StudyStatus | None]:
        """The batch, and how the study stands before it, if it can be fitted yet."""
        batch, levels = self.settings.batch, record.levels
        count, points = min(batch, self.room(record)), record.points()
        criterion = self._criterion_for(record)
        if criterion is None or len(record.results()) < LEAST_RUNS:
            # There is nothing to fit yet, so the design goes on filling the domain.
            made = points
            if levels:  # These runs are the dearest, so only those that are lacking are made.
                made = points[points[LEVEL] == levels.finest]
                count = min(count, max(LEAST_RUNS - len(record.results()), 1))
            filled = design.maximin(count, self.first, existing=made, rng=rng)[-count:]
            return _at_finest(filled, levels), None
        space = self._space(record, self.fitted(record, rng, **_GLANCE), rng, ROUGH)
        probes, probing = points.iloc[:0], self._probing(space)
        if probing:
            probes = probing.choose(probing.share_of(count), points[list(self.domain.inputs)])
            probes = _at_finest(probes, levels)
            if len(probes) == batch:
                return probes, probing.standing
        affordable = None
        if levels:
            is_first = np.array([run.batch == 0 for run in record.journal.runs])
            budget = self.settings.budget * SLACK - record.costs()[is_first].sum()
            earlier = [*points[LEVEL][~is_first], *probes[LEVEL]]
            affordable = partial(_affordable, levels, budget, earlier)
        count = (batch if levels else count) - len(probes)
        chosen, aim = choose(space, criterion, count, probes, record.failures(), affordable)
        if probing:
            return pd.concat([chosen, probes]), probing.standing
        return chosen, aim.standing(space.seen(chosen))

    def conclusion(
        self, record: Record, fit: Fit | Outputs, rng: np.random.Generator
    ) -> tuple[SearchSpace, StudyStatus, str] | None:
        """The final fit on the domain, how the study stands, and a sentence on a large gap."""
        if (criterion := self._criterion_for(record)) is None:
            return None
        space, none = self._space(record, fit, rng, FULL), record.points().iloc[:0]
        if probing := self._probing(space):
            return space, probing.standing, probing.doubt()
        chosen, aim = choose(space, criterion, 1, none, record.failures())
        standing = aim.standing(space.seen(chosen))
        return space, standing, criterion._doubt(space, standing)

    def fitted(self, record: Record, rng: np.random.Generator, **sampling: int) -> Fit | Outputs:
        """Of the outputs that vary, or of the levels that do. If none does, fitting says so."""
        runs, values = record.responses()
        if record.levels:
            cheaper = record.levels.names[:-1]
            names = [name for name in cheaper if values[name].nunique() >= LEAST_RUNS]
            names.append(record.levels.finest)
            model = for_levels(self.model, len(names))
            values = values[names].dropna(how="all")
        else:
            names = list(values.columns[values.nunique() > 1]) or list(values)
            model = self.model
            if is_of_curves(model):  # A curve keeps its columns that never change.
                names = list(values)
            elif names[1:] and self.criterion._is_of_one_output:
                model = kept_apart(model)
        # As plain text, labels such as "304" would be taken for numbers.
        X = runs.loc[values.index].astype(dict.fromkeys(self.domain._text, "category"))
        X, y = X[self.domain._free], values[names] if names[1:] else values[names[0]]
        with unheard():
            if self.settings.plug_in:
                assert isinstance(model, Kriging)
                return model.plug_in(X, y, self.settings.plug_in, rng=rng, progress=False)
            return model.fit(X, y, rng=rng, progress=False, **sampling)

    def _criterion_for(self, record: Record) -> Criterion | None:
        criterion = self.criterion._for(record.results())
        # A fit of several levels calls each output after its level.
        return replace(criterion, output=None) if criterion and record.levels else criterion

    def _space(
        self, record: Record, fit: Fit | Outputs, rng: np.random.Generator, draws: int
    ) -> SearchSpace:
        levels = None
        if record.levels:
            levels = record.levels.among(
                list(fit) if isinstance(fit, Outputs) else [str(fit.y.name)]
            )
        space = SearchSpace(fit, self.domain, rng, levels)
        space.learn_crashes(record.failures(), draws)
        return space

    def _probing(self, space: SearchSpace) -> CrashProbing | None:
        return CrashProbing(space, *self.failure) if self.failure and space.crashes else None


def _affordable(levels: Levels, budget: float, earlier: list[str], chosen: list[str]) -> list[str]:
    return levels.affordable([*earlier, *chosen], budget)


def _at_finest(points: pd.DataFrame, levels: Levels | None) -> pd.DataFrame:
    return points.assign(**{LEVEL: levels.finest}) if levels else points
