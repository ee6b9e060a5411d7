"""A journal, read as tables of a domain's inputs and a simulator's outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig._analyses.sequential.breakdowns import Breakdowns
from bayeskrig._analyses.sequential.journal import Journal
from bayeskrig._analyses.sequential.levels import COST, LEVEL, Levels
from bayeskrig._analyses.sequential.running import Outcome
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._design.domain.domain import Domain
from bayeskrig._io.frames import spelt

# What a table of runs has beside the inputs and outputs.
RECORDS = "batch", "error"


@dataclass(frozen=True)
class Record:
    """`named` are the outputs that the user asked for, if any."""

    journal: Journal
    domain: Domain
    named: Sequence[str]
    levels: Levels | None

    @property
    def expected(self) -> Sequence[str]:
        """The simulator's names for its outputs, once they are known."""
        return next((list(run.values) for run in self.journal.runs if run.values), self.named)

    @property
    def outputs(self) -> list[str]:
        return self.columns_for(self.expected)

    def columns_for(self, outputs: Sequence[str]) -> list[str]:
        taken = *self.domain.inputs, *RECORDS, *((LEVEL, COST) if self.levels else ())
        return [f"{name}_output" if name in taken else name for name in outputs]

    def plan(self, points: pd.DataFrame, standing: dict[str, float]) -> None:
        levels = points[LEVEL].tolist() if self.levels else []
        self.journal.plan(self._rows(points), standing, levels)

    def points(self) -> pd.DataFrame:
        """Of every run that was planned, with its level if there are levels."""
        runs = self.journal.runs
        rows = pd.DataFrame([run.point for run in runs], columns=[*self.domain.inputs])
        table = self.domain._table(rows, "the journal")
        return table.assign(**{LEVEL: [run.level for run in runs]}) if self.levels else table

    def costs(self) -> Array:
        """Of every run that was planned, in the budget's unit."""
        prices = self.levels.costs if self.levels else {}
        return np.array([prices[run.level] if run.level else 1 for run in self.journal.runs])

    def runs(self) -> pd.DataFrame:
        """Those that are over."""
        runs = self.journal.runs
        values = pd.DataFrame([run.values or {} for run in runs], columns=list(self.expected))
        table = self.points().join(values.set_axis(self.outputs, axis="columns"))
        if self.levels:
            table[COST] = self.costs()
        table["batch"], table["error"] = [r.batch for r in runs], [r.error for r in runs]
        return table[[run.is_over for run in runs]].rename_axis("run")

    def responses(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The runs to fit, and their values: a column for each output, or else for each level."""
        runs = self.runs().drop(Breakdowns(self.journal.runs).controls, errors="ignore")
        runs = runs.dropna(subset=self.outputs)
        if not self.levels:
            return runs, runs[self.outputs]
        values = runs[self.outputs[0]]
        return runs, pd.DataFrame({k: values.where(runs[LEVEL] == k) for k in self.levels.names})

    def results(self) -> pd.DataFrame:
        """The outputs of the runs that ended, at the finest level."""
        runs, _ = self.responses()
        return (runs[runs[LEVEL] == self.levels.finest] if self.levels else runs)[self.outputs]

    def failures(self) -> pd.DataFrame:
        """The points of the runs that crashed while the simulator was in working order."""
        has_crashed = np.array([run.error is not None for run in self.journal.runs])
        has_crashed[Breakdowns(self.journal.runs).blameless] = False
        return self.points()[has_crashed]

    def history(self, last: Sequence[dict[str, float]]) -> pd.DataFrame:
        """The standing at each batch, and then the `last`."""
        table = pd.DataFrame([*self.journal.standings, *last], columns=["runs", "estimate", "gap"])
        table = table.dropna(subset="gap").astype({"runs": int})
        table = table.drop_duplicates("runs", keep="last").set_index("runs")
        if self.levels:
            runs = self.runs()
            counts = {f"{name}_runs": runs[LEVEL] == name for name in self.levels.names}
            totals = pd.DataFrame({COST: runs[COST], **counts}).cumsum()
            table = table.join(totals.set_axis(np.arange(1, len(runs) + 1)))
        return table

    def starts_with(self, points: pd.DataFrame, known: Mapping[int, Outcome]) -> bool:
        first = [run for run in self.journal.runs if not run.batch]
        if [run.point for run in first] != self._rows(points):
            return False
        return all((first[k].values or first[k].error) == one for k, one in known.items())

    def check_resumable(self) -> None:
        if self.named and set(self.named) != set(self.expected):
            raise ValueError(
                f"The journal holds {listing(self.expected)}, but outputs is "
                f"{listing(self.named)}. Give the journal another name."
            )
        # The user's own first runs may lie anywhere.
        chosen = [run.batch > 0 and not run.is_over for run in self.journal.runs]
        if any(chosen) and not self.domain.contains(self.points()[chosen]).all():
            raise ValueError(
                "The journal has runs still to make that lie outside this domain. Finish them on "
                "the old one, or give the journal another name."
            )

    def _rows(self, points: pd.DataFrame) -> list[list[float | str]]:
        """As JSON can hold them."""
        return spelt(points[list(self.domain.inputs)]).astype(object).to_numpy().tolist()
