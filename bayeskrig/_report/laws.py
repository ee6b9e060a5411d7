"""The section of a report that states the laws of the inputs, on which its analyses rest."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bayeskrig._design.laws.statement import TAIL, HasLaws, StatedLaws
from bayeskrig._io.frames import is_text, is_time, spell
from bayeskrig._report.blocks import Block, Cells
from bayeskrig._results.base import Summarised, headline, number


class InputLaws:
    """The distinct laws of some results. If there are several, they are numbered from 1."""

    def __init__(self, results: Sequence[Summarised]):
        self._all = list(dict.fromkeys(filter(None, map(_laws_of, results))))

    def __bool__(self) -> bool:
        return bool(self._all)

    def title_of(self, result: Summarised) -> str:
        title, laws = headline(result)[0], _laws_of(result)
        if laws and len(self._all) > 1:
            return f"{title}, under input laws {self._all.index(laws) + 1}"
        return title

    def blocks(self, runs: pd.DataFrame) -> Iterator[Block]:
        yield "These laws were given, not learnt from the data. The results depend on them."
        for place, laws in enumerate(self._all, 1):
            opening = f"Input laws {place}. " if len(self._all) > 1 else ""
            same = [k for k, one in enumerate(self._all, 1) if one.inputs == laws.inputs]
            if same[0] < place:
                yield f"{opening}Each input has its law from laws {same[0]}. {_dependence(laws)}"
            else:
                yield opening + _dependence(laws)
                yield _table(laws, runs)


def _laws_of(result: Summarised) -> StatedLaws | None:
    return result._laws if isinstance(result, HasLaws) else None


def _dependence(laws: StatedLaws) -> str:
    if not laws.correlations:
        return "The inputs are independent."
    pairs = "; ".join(f"{a!r} and {b!r}, {value:g}" for a, b, value in laws.correlations)
    return f"These inputs have correlated normal scores: {pairs}. Other pairs are independent."


def _table(laws: StatedLaws, runs: pd.DataFrame) -> Cells:
    header = ["input", "law", "mean", "sd", "range of the law", "range of the runs"]
    rows = [[*law, _range(runs.get(law.name))] for law in laws.inputs]
    caption = f"The range of a law leaves out {TAIL:.1%} of its values at each end."
    return Cells(header, rows, keys=2, caption=caption)


def _range(column: pd.Series | None) -> str:
    if column is None or is_text(column):
        return ""
    return " to ".join(map(spell if is_time(column) else number, [column.min(), column.max()]))
