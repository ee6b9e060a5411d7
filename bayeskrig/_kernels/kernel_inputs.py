"""What a kernel knows of the data that it is fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._io import terms
from bayeskrig._kernels.covariance import Function
from bayeskrig._priors.slots import Axis, Slot
from bayeskrig._priors.varying import Varying, change_of

# With several outputs, points have two more axes: which output, and which row of the table.
OUTPUT, SAMPLE = -2, -1
# Those that a `Varying` names, or None for the smooth ones.
Terms: TypeAlias = Sequence[str] | None
# No parameter differs from its typical value by more than this, in the logarithm.
_MOST_CHANGE = 30.0


@dataclass(frozen=True, eq=False)
class Variation:
    """Terms that points carry on some of their last axes, which are these `rows`.

    `sizes` are the changes in the terms that the default prior of their coefficients goes by.
    """

    rows: slice
    names: Sequence[str]
    sizes: Array

    def terms(self, points: Array) -> Array:
        return points[self.rows]

    def logs(self, coefficients: Array, points: Array) -> Array:
        """The logarithm of a parameter over its typical value."""
        # Unlike BLAS, this sum rounds the same way wherever a point sits in its batch.
        logs = np.einsum("i,ij->j", coefficients, points[self.rows])
        return np.minimum(np.maximum(logs, -_MOST_CHANGE), _MOST_CHANGE)

    def slots(self, name: str, setting: Varying) -> dict[str, Slot]:
        """The coefficients by which the parameter `name` varies."""
        axis = Axis(f"{name}_term", self.names)
        return {change_of(name): replace(setting._slot, axis=axis, spans=self.sizes)}


@dataclass(frozen=True, eq=False)
class Inputs:
    """`sites` are the data's points less `centre`. A text input is the index of its level.

    `are_columns` is False once a map has made new coordinates of the table's columns.
    `are_isotropic` marks coordinates whose axes are arbitrary, and must share one range.
    `is_whole` marks the model's own list of inputs. Points carry the terms of any `variations` on
    their last axes, which pass through every map as they are.
    """

    names: tuple[str, ...]
    sites: Array
    centre: Array
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    are_columns: bool = True
    are_isotropic: bool = False
    is_whole: bool = False
    variations: Mapping[Terms, Variation] = field(default_factory=dict)

    @cached_property
    def low(self) -> Array:
        return self.sites.min(axis=1)

    @cached_property
    def spans(self) -> Array:
        spans = np.ptp(self.sites, axis=1)
        # A constant input has no span; its own size is the only scale there is.
        spans = np.where(spans > 0, spans, np.abs(self.low + self.centre))
        return np.where(spans > 0, spans, 1.0)

    @property
    def numeric(self) -> list[str]:
        return [name for name in self.names if name not in self.levels]

    def axis(self, parameter: str) -> Axis:
        """The dimension of a parameter with an entry for each of these inputs."""
        return Axis("input" if self.is_whole else f"{parameter}_input", self.names)

    def evaluator(self, texts: Sequence[str]) -> Function:
        """Terms in these inputs, as a function of uncentred points."""
        parsed = [terms.parse(text, self.names) for text in texts]
        if words := [name for term in parsed for name in term.columns if name in self.levels]:
            raise ValueError(
                f"The kernel does arithmetic on {listing(words)}, which holds text. Give that "
                "column to Categorical()."
            )

        def evaluate(points: Array) -> Array:
            columns = dict(zip(self.names, points, strict=False))
            values = np.array([term(columns) for term in parsed])
            if not (finite := np.isfinite(values)).all():
                row, point = np.argwhere(~finite)[0]
                at = ", ".join(f"{name} = {columns[name][point]:g}" for name in parsed[row].columns)
                raise ValueError(f"The kernel's term {texts[row]!r} is not finite at {at}.")
            return values

        return evaluate

    def raw(self, points: Array) -> Array:
        return points + self.centre[:, None]

    def selected(self, names: Sequence[str], *, carries: bool = True) -> tuple[Self, Function]:
        """Some of the inputs, and the map to them, which `carries` the variations or drops them."""
        rows = [self.names.index(name) for name in names]
        if carries:
            rows += self._carried
        levels = {name: self.levels[name] for name in names if name in self.levels}
        chosen = replace(
            self,
            names=tuple(names),
            sites=self.sites[rows],
            centre=self.centre[rows],
            levels=levels,
            outputs=(),
            is_whole=self.is_whole and tuple(names) == self.names,
            variations=self.variations if carries else {},
        )
        return chosen, lambda points: points[rows]

    def mapped(self, names: Sequence[str], function: Function) -> tuple[Self, Function]:
        """New inputs, which are a `function` of the uncentred ones, and the map to them."""
        values = function(self.raw(self.sites))
        centre = values.min(axis=1) / 2 + values.max(axis=1) / 2
        carried = self._carried

        def move(points: Array) -> Array:
            moved = function(self.raw(points)) - centre[:, None]
            return np.vstack([moved, points[carried]]) if carried else moved

        made = type(self)(
            tuple(names),
            move(self.sites),
            np.pad(centre, (0, len(carried))),
            are_columns=False,
            variations=self.variations,
        )
        return made, move

    @property
    def _carried(self) -> list[int]:
        return list(range(-sum(len(one.names) for one in self.variations.values()), 0))
