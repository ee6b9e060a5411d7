"""Where each column of a curve or a field lies, and what it is called."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_option, listing, unknown
from bayeskrig._io import frames

# The names that results give to their other dimensions.
RESERVED = "point", "path", "input"
# Of the span of a coordinate, or of one step. Single precision errs by less.
_ROUNDING = 1e-6
_NUMBERED = re.compile(r"(.*?)[ _=]?(-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)")


@dataclass(frozen=True, eq=False)
class CurveLayout:
    """`cells` has the dimensions and coordinates of a curve, and is False where it has no value.

    The other cells are the *columns*, in their flattened order. `labels` names each cell, if the
    user did.
    """

    cells: xr.DataArray
    labels: tuple[str, ...] | None = None

    @classmethod
    def of_columns(cls, labels: pd.Index) -> Self:
        """Numbers and dates are places along a curve. So are names such as day2, day3 and so on."""
        names = tuple(map(str, labels))
        if labels.has_duplicates:
            twice = listing(labels[labels.duplicated()].unique())
            raise ValueError(f"The columns of y must have distinct names; it repeats {twice}.")
        if labels.inferred_type in ("floating", "integer", "datetime64", "timedelta64"):
            dim, places = str(labels.name or "step"), labels.to_numpy()
        else:
            dim, places = _numbered(names) or ("output", np.array(names))
        name = "response" if dim == "y" else "y"
        return cls(xr.DataArray(np.ones(len(names), bool), {dim: places}, dim, name), names)

    def __len__(self) -> int:
        return self.places.size

    @property
    def name(self) -> str:
        return str(self.cells.name)

    @property
    def dims(self) -> list[str]:
        return list(map(str, self.cells.dims))

    @property
    def noun(self) -> str:
        return "curve" if len(self.dims) == 1 else "field"

    @cached_property
    def places(self) -> Indices:
        """Those of the columns among the cells."""
        return np.flatnonzero(self.cells.to_numpy())

    @cached_property
    def names(self) -> list[str]:
        """That of each column, such as "time=0.5"."""
        names: Sequence[str] | None = self.labels
        if names is None:
            parts = [[f"{dim}={text}" for text in _spelt(self.along(dim))] for dim in self.dims]
            names = list(map(", ".join, product(*parts)))
        return [names[place] for place in self.places]

    @cached_property
    def columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    def column(self, name: str) -> int:
        if name not in self.columns:
            raise KeyError(unknown("output", name, self.names[:2000]))
        return self.columns[name]

    def along(self, dim: str) -> pd.Index:
        return self.cells.get_index(dim)

    def positions(self, dim: str) -> Array | None:
        """The coordinate as numbers, with time in days. None if it holds labels."""
        index = self.along(dim)
        if index.dtype.kind in "mM":
            return frames.days(index.to_series())
        return index.to_numpy(float) if index.dtype.kind in "fiu" else None

    def nearest(self, wanted: Mapping[str, object]) -> int:
        """The column that is nearest to these coordinates."""
        for dim in wanted:
            check_option("dimension", dim, self.dims)
        if missing := [dim for dim in self.dims if dim not in wanted]:
            raise ValueError(f"Give a value of {listing(missing)} too.")
        sides = {dim: self._neighbours(dim, pd.Series([wanted[dim]])) for dim in self.dims}
        nearest = {
            dim: self.along(dim)[steps[:, shares.argmax()]]
            for dim, (steps, shares) in sides.items()
        }
        return int(self.interpolation(pd.DataFrame(nearest)).argmax())

    def table(self) -> pd.DataFrame:
        """The coordinates of every cell, with a column for each dimension."""
        cells = pd.MultiIndex.from_product([self.along(dim) for dim in self.dims], names=self.dims)
        return cells.to_frame(index=False)

    def interpolation(self, places: pd.DataFrame) -> sparse.csr_array:
        """(place, column): the weights of linear interpolation to these coordinates."""
        corners, weights = np.zeros((len(places), 1), int), np.ones((len(places), 1))
        for dim, size in zip(self.dims, self.cells.shape, strict=True):
            steps, shares = self._neighbours(dim, places[dim])
            corners = (size * corners[..., None] + steps[:, None]).reshape(len(places), -1)
            weights = (weights[..., None] * shares[:, None]).reshape(len(places), -1)
        if (is_empty := ((weights > 0) & ~self.cells.data.ravel()[corners]).any(axis=1)).any():
            raise ValueError(f"No run has a value at {places[is_empty].iloc[0].to_dict()}.")
        rows, kept = np.nonzero(weights)
        columns = np.searchsorted(self.places, corners[rows, kept])
        return sparse.csr_array((weights[rows, kept], (rows, columns)), (len(places), len(self)))

    def unflattened(self, values: Array) -> Array:
        """With the shape of a curve in place of the last axis, and NaN in the empty cells."""
        if len(self) < self.cells.size:
            values, columns = np.full((*values.shape[:-1], self.cells.size), np.nan), values
            values[..., self.places] = columns
        return values.reshape(*values.shape[:-1], *self.cells.shape)

    def labelled(self, values: Array, **leading: pd.Index) -> xr.DataArray:
        """`values` has the `leading` dimensions, and then the columns."""
        coords = {dim: index.to_numpy() for dim, index in leading.items()}
        found = xr.DataArray(self.unflattened(values), self.cells.coords, [*leading, *self.dims])
        return found.assign_coords(coords).rename(self.name).assign_attrs(self.cells.attrs)

    def _neighbours(self, dim: str, wanted: pd.Series) -> tuple[Indices, Array]:
        """For each value, the steps on either side and their weights."""
        index, positions = self.along(dim), self.positions(dim)
        if positions is None:
            for label in wanted.unique():
                check_option(dim, label, index)
            return index.get_indexer(wanted)[:, None], np.ones((len(wanted), 1))
        try:
            is_time = index.dtype.kind in "mM"
            if is_time and wanted.dtype.kind in "fiu":
                raise TypeError
            values = frames.days(wanted.astype(index.dtype if is_time else float))
        except (TypeError, ValueError):
            raise ValueError(
                f"{dim} must be a value such as {index[0]}; got {wanted.iloc[0]!r}."
            ) from None
        order, slack = np.argsort(positions), _ROUNDING * np.ptp(positions)
        is_inside = (positions.min() - slack <= values) & (values <= positions.max() + slack)
        if not is_inside.all():
            raise ValueError(
                f"{dim} runs from {index.min()} to {index.max()}; got {wanted[~is_inside].iloc[0]}."
            )
        steps = np.interp(values, positions[order], np.arange(order.size))
        steps = np.where(np.abs(steps - steps.round()) < _ROUNDING, steps.round(), steps)
        below, above = np.floor(steps).astype(int), np.ceil(steps).astype(int)
        return order[np.c_[below, above]], np.c_[1 - (steps - below), steps - below]


def _numbered(names: Sequence[str]) -> tuple[str, Array] | None:
    """The word that the names share, and their numbers, if those rise."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(found) < len(names) or len({match[1] for match in found}) > 1:
        return None
    word, numbers = found[0][1], np.array([float(match[2]) for match in found])
    dim = "step" if word in ("", "y", *RESERVED) else word
    return (dim, numbers) if (np.diff(numbers) > 0).all() else None


def _spelt(index: pd.Index) -> list[str]:
    """With the fewest digits that tell the values apart."""
    if index.dtype.kind in "mM":
        return list(map(frames.spell, index))
    if index.dtype.kind == "f":
        for digits in 6, 9, 12:
            if len(set(texts := [f"{value:.{digits}g}" for value in index])) == len(index):
                return texts
    return list(map(str, index))
