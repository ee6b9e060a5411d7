"""Predicting a map a window at a time, so that its size does not matter to the memory."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeskrig._base.cluster import Workers
from bayeskrig._base.limits import CELLS
from bayeskrig._base.messages import warn
from bayeskrig._base.progress import progress_bar
from bayeskrig._cli.map_files import Tile
from bayeskrig._cli.request import Answers
from bayeskrig._emulator.fit import emulator_of
from bayeskrig._grids.cells import GridCells, shape_of
from bayeskrig._grids.evaluation import check_counts
from bayeskrig._observations.spacing import some_of

# Of each window's extrapolated cells, to say in what way they are.
_EXAMPLES = 20


@dataclass(frozen=True, eq=False)
class _Part:
    """The cells of a window that count. Their `results` end with the column "extrapolated"."""

    window: Mapping[Hashable, slice]
    points: pd.DataFrame
    results: pd.DataFrame
    warnings: list[str]


class MapSweep:
    """One pass over the cells. `predicted` counts those done so far."""

    def __init__(self, answers: Answers, cells: GridCells):
        self._answers, self._cells, self.predicted = answers, cells, 0

    def tiles(self) -> Iterator[Tile]:
        """Those that have results. A file leaves the others empty."""
        for part in self._parts():
            shape = tuple(shape_of(part.window, self._cells.sizes).values())
            values = np.full((part.results.shape[1], math.prod(shape)), np.nan)
            values[:, part.points.index] = part.results.to_numpy(float).T
            yield part.window, dict(zip(part.results, values.reshape(-1, *shape), strict=True))  # type: ignore[arg-type]

    def rows(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The cells that count, in the fit's coordinates, and their results."""
        CELLS.check("rows", math.prod(self._cells.sizes.values()))
        parts = list(self._parts())
        points = pd.concat([part.points for part in parts], ignore_index=True)
        results = pd.concat([part.results for part in parts], ignore_index=True)
        return points, results.drop(columns="extrapolated")

    def _parts(self) -> Iterator[_Part]:
        windows, examples, outside = list(self._cells.windows()), [], 0
        with progress_bar(None) as bar:
            bar.start("Predicting", len(windows))
            for part in Workers.current().each(MapSweep._part, self, windows):
                bar.advance()
                if part is not None:
                    warn(*part.warnings)
                    far = np.flatnonzero(part.results["extrapolated"])
                    examples.append(part.points.iloc[some_of(far, _EXAMPLES)])
                    self.predicted, outside = self.predicted + len(part.points), outside + far.size
                    yield part
        check_counts(self._cells, predicted=self.predicted, extrapolated=outside)
        if outside and not self._answers.request.is_average:
            for fit in self._answers.fits.values():
                extent = emulator_of(fit).extent
                warn(*extent.warning_of(pd.concat(examples), outside, self.predicted))

    def _part(self, window: Mapping[Hashable, slice]) -> _Part | None:
        if not len(points := self._cells.table(window)):
            return None
        results, warnings = self._answers.at(points)
        results["extrapolated"] = self._answers.extrapolated(points)
        return _Part(window, points, results, warnings)
