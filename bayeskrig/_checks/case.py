"""All that the checks may know of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._checks.columns import Columns
from bayeskrig._checks.typical_draw import TypicalDraw, normals
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Family
from bayeskrig._observations.transforms import Transform
from bayeskrig._results.cross_validation import CrossValidation

# So many held-out rows show any misfit that matters.
_MOST_SCORES = 3000


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """One kriging model: that of the fit, or a member of its average.

    `has_one_range` says that the kernel takes a unit of any input for the same distance.
    `undetermined` gives a sentence if the data leave some ranges open, and `scarcity` is one if
    there are too few rows for them all.
    """

    data: Data
    transform: Transform
    family: Family
    interpolates: bool
    is_on_globe: bool
    has_one_range: bool
    has_regimes: bool
    scarcity: str
    undetermined: Callable[[], str]
    make_draw: Callable[[], TypicalDraw | None]

    @cached_property
    def draw(self) -> TypicalDraw | None:
        """None if too few rows are left beside the trend."""
        return self.make_draw()

    @property
    def subject(self) -> str:
        """What the model takes to be Gaussian: `'zinc'`, or `log(zinc)`."""
        name = self.data.response
        return self.transform._applied_to(name) if self.transform._name else repr(name)

    def with_draw(self, draw: TypicalDraw) -> "CheckedModel":
        return replace(self, make_draw=lambda: draw)


@dataclass(frozen=True, eq=False)
class Case:
    """The `models` are those with much of the weight, the heaviest first.

    `held_out` predicts each group of rows from the other groups, if that can be done, and `groups`
    has a label for every row. `axes` are a map's, if the model names them. `is_automatic` says that
    `Auto` chose the models.
    """

    data: Data
    models: Sequence[CheckedModel]
    held_out: CrossValidation | None
    groups: Indices
    axes: tuple[str, ...]
    is_automatic: bool
    _columns: dict[tuple[object, ...], Columns] = field(default_factory=dict)

    def columns_of(self, data: Data) -> Columns:
        """Made once for each set of rows, as reading a table is slow beside a check."""
        key = data.samples.tobytes(), *data.frame.columns
        if key not in self._columns:
            self._columns[key] = Columns(data, self.axes)
        return self._columns[key]

    @cached_property
    def rows(self) -> Indices:
        """The places among the data of the held-out rows that the checks look at."""
        assert self.held_out is not None
        return self.held_out._rows[self._chosen]

    @cached_property
    def scores(self) -> Array:
        """Their errors, which are standard normal if the model is right."""
        assert self.held_out is not None
        return self.held_out._normal_scores()[self._chosen]

    @property
    def whole_draw(self) -> TypicalDraw | None:
        """That of the heaviest model, if it has all the rows."""
        draw = self.models[0].draw
        return draw if draw and np.array_equal(draw.data.samples, self.data.samples) else None

    @cached_property
    def simulated_scores(self) -> Array:
        """(simulation, row): what chance would give, in which neighbours' errors are related."""
        if self.whole_draw is not None:
            return self.whole_draw.simulated_scores(self.groups)[:, self.rows]
        # At worst, the rows of a group all have the same error.
        labels = np.unique(self.groups[self.rows], return_inverse=True)[1]
        return normals(labels.max() + 1)[:, labels]

    def refit(self, setting: str) -> str:
        """The remedy of fitting again with this setting."""
        if self.is_automatic:
            return f"Auto has not mended this. Try Kriging with {setting}."
        return f"Fit again with {setting}, or let Auto() choose the model."

    @cached_property
    def _chosen(self) -> Indices:
        assert self.held_out is not None
        count = len(self.held_out)
        if count <= _MOST_SCORES:
            return np.arange(count)
        return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_SCORES])


def chance_of(observed: float, simulated: Array) -> float:
    """The p-value of a statistic that is large when the model is wrong."""
    return (1 + np.count_nonzero(simulated >= observed)) / (1 + simulated.size)
