"""The quantities that users ask for by name, and their own functions of a curve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_number, check_option, listing, plural
from bayeskrig._emulator.curves.emulator import CurveEmulator
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._emulator.curves.quantities import LinearQuantity, NonlinearQuantity, Quantity
from bayeskrig._observations.transforms import IDENTITY

CurveFunction: TypeAlias = Callable[[Array], ArrayLike]

NAMES = "peak", "minimum", "sum", "mean", "integral", "peak time", "first passage"
_EXAMPLE = "lambda curves: curves.max(axis=1) - curves.min(axis=1)"


@dataclass(frozen=True)
class QuantityRequest:
    """The arguments of `Curves.quantity`, or with `how="column"` a column's `name`."""

    how: str | CurveFunction
    name: str
    above: float | None = None
    below: float | None = None

    def check(self) -> None:
        if not callable(self.how):
            check_option("quantity", self.how, NAMES)
        limits = {"above": self.above, "below": self.below}
        given = [side for side, limit in limits.items() if limit is not None]
        if self.how == "first passage" and len(given) != 1:
            raise ValueError('"first passage" needs one limit: give above= or below=.')
        if self.how != "first passage" and given:
            raise ValueError(
                f'{given[0]} belongs to "first passage". For the chance that {self.name!r} passes '
                "a limit, give that limit to failure_probability."
            )
        for side in given:
            check_number(side, limits[side])

    def of(self, curves: CurveEmulator) -> Quantity:
        layout = curves.layout
        if self.how == "column":
            return LinearQuantity.column(curves, layout.column(self.name))
        if (factors := self._factors(layout)) is None:
            return NonlinearQuantity(curves, self.name, self._function(layout))
        if curves.transform == IDENTITY:
            return LinearQuantity.total(curves, self.name, factors)
        return NonlinearQuantity(curves, self.name, factors.__rmatmul__)

    def warnings(self, curves: CurveEmulator) -> list[str]:
        if self.how != "first passage":
            return []
        never = int((self._excess(curves.runs.values).max(axis=1) < 0).sum())
        if not never:
            return []
        return [
            f"In {plural(never, 'run')} the curve never passes the limit, and {self.name!r} is "
            "taken to be its end. The chance of passing before any earlier time is still right, "
            "but a mean or a Sobol index of it depends on where the curve ends."
        ]

    def _factors(self, layout: CurveLayout) -> Array | None:
        """That of each column, if the quantity is a weighted sum."""
        if self.how == "sum":
            return np.ones(len(layout))
        if self.how == "mean":
            return np.full(len(layout), 1 / len(layout))
        if self.how != "integral":
            return None
        factors = np.ones(())
        for dim in layout.dims:
            halves = np.abs(np.diff(self._ordered(layout, dim))) / 2
            factors = np.multiply.outer(factors, np.r_[halves, 0] + np.r_[0, halves])
        return factors.ravel()[layout.places]

    def _function(self, layout: CurveLayout) -> Callable[[Array], Array]:
        if callable(self.how):
            return partial(_users, self.how, layout)
        if self.how in ("peak", "minimum"):
            return partial(np.max if self.how == "peak" else np.min, axis=1)
        if layout.dims[1:]:
            raise ValueError(
                f"{self.how!r} is for a curve, and this is a field over {listing(layout.dims)}. "
                "Give a function of your own."
            )
        times = self._ordered(layout, layout.dims[0])
        if layout.along(layout.dims[0]).dtype.kind == "M":
            times = times - times[0]
        return partial(
            _peak_time if self.how == "peak time" else self._passage, times[layout.places]
        )

    def _ordered(self, layout: CurveLayout, dim: str) -> Array:
        positions = layout.positions(dim)
        if positions is None or len(set(np.sign(np.diff(positions)))) > 1:
            raise ValueError(
                f"{self.how!r} needs numbers or times, in order, along {dim!r}. Give y as an "
                "xarray array, or as a table whose columns are the times."
            )
        return positions

    def _excess(self, curves: Array) -> Array:
        return curves - self.above if self.below is None else self.below - curves

    def _passage(self, times: Array, curves: Array) -> Array:
        """By a straight line between the steps either side."""
        excess, rows = self._excess(curves), np.arange(len(curves))
        after = (excess >= 0).argmax(axis=1)
        before = np.maximum(after - 1, 0)
        low, high = excess[rows, before], excess[rows, after]
        share = np.divide(low, low - high, out=np.zeros(len(rows)), where=after > 0)
        found = times[before] + share * (times[after] - times[before])
        return np.where(high >= 0, found, times[-1])


def _peak_time(times: Array, curves: Array) -> Array:
    """The top of the parabola through the highest step and its neighbours."""
    top = curves.argmax(axis=1)
    found, rows = times[top], np.flatnonzero((top > 0) & (top < times.size - 1))
    steps = top[rows] + np.array([[-1], [0], [1]])
    t, y = times[steps], curves[rows, steps]
    (rise, fall), middles = np.diff(y, axis=0) / np.diff(t, axis=0), (t[:-1] + t[1:]) / 2
    found[rows] = middles[0] + rise / (rise - fall) * (middles[1] - middles[0])
    return found


def _users(function: CurveFunction, layout: CurveLayout, columns: Array) -> Array:
    # One more curve than there are steps keeps a reduction along the wrong axis from passing.
    spare = int(len(columns) in layout.cells.shape)
    curves = layout.unflattened(np.vstack([columns, columns[:spare]]) if spare else columns)
    values = np.asarray(function(curves), dtype=float)
    if values.shape != (len(curves),):
        raise ValueError(
            f"The function must map an array of shape {curves.shape}, with a {layout.noun} in "
            f"each row, to one number for each, as `{_EXAMPLE}` does; it returned the shape "
            f"{values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError(
            f"The function returned {values[~np.isfinite(values)][0]} for some {layout.noun}s. It "
            "must give a finite number for any plausible one. Empty cells come to it as NaN."
        )
    return values[: len(columns)]
