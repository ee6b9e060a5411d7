"""A journal, read as tables of a domain's inputs and a simulator's outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayeskrig._analyses.sequential.journal import Journal
from bayeskrig._analyses.sequential.running import Outcome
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

    @property
    def expected(self) -> Sequence[str]:
        """The simulator's names for its outputs, once they are known."""
        return next((list(run.values) for run in self.journal.runs if run.values), self.named)

    @property
    def outputs(self) -> list[str]:
        return self.columns_for(self.expected)

    def columns_for(self, outputs: Sequence[str]) -> list[str]:
        taken = *self.domain.inputs, *RECORDS
        return [f"{name}_output" if name in taken else name for name in outputs]

    def plan(self, points: pd.DataFrame, standing: dict[str, float]) -> None:
        self.journal.plan(_rows(points), standing)

    def points(self) -> pd.DataFrame:
        rows = pd.DataFrame([run.point for run in self.journal.runs], columns=[*self.domain.inputs])
        return self.domain._table(rows, "the journal")

    def runs(self) -> pd.DataFrame:
        """Those that are over."""
        runs = self.journal.runs
        values = pd.DataFrame([run.values or {} for run in runs], columns=list(self.expected))
        table = self.points().join(values.set_axis(self.outputs, axis="columns"))
        table["batch"], table["error"] = [r.batch for r in runs], [r.error for r in runs]
        return table[[run.is_over for run in runs]].rename_axis("run")

    def history(self, last: Sequence[dict[str, float]]) -> pd.DataFrame:
        """The standing at each batch, and then the `last`."""
        table = pd.DataFrame([*self.journal.standings, *last], columns=["runs", "estimate", "gap"])
        table = table.dropna(subset="gap").astype({"runs": int})
        return table.drop_duplicates("runs", keep="last").set_index("runs")

    def starts_with(self, points: pd.DataFrame, known: Mapping[int, Outcome]) -> bool:
        first = [run for run in self.journal.runs if not run.batch]
        if [run.point for run in first] != _rows(points):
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


def _rows(points: pd.DataFrame) -> list[list[float | str]]:
    """As JSON can hold them."""
    return spelt(points).astype(object).to_numpy().tolist()
