"""Sample paths of the field, as functions of a user's tables."""

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import plural, warn
from bayeskrig._emulator.interface import Emulator, PathSet
from bayeskrig._io.frames import TableLike


class Paths:
    """Plausible versions of the field. Each has its own draw of ranges, variance and trend.

    `paths(X)` has a row per path and a column per point, in the units of y and without noise. A
    point gives the same values in every call.
    """

    def __init__(self, emulator: Emulator, functions: PathSet):
        self._data, self._extent, self._functions = emulator.data, emulator.extent, functions

    def __len__(self) -> int:
        return len(self._functions)

    def __repr__(self) -> str:
        return f"{plural(len(self), 'path')} of {self._data.response}"

    def __call__(self, X: TableLike, *, derivative: str | None = None) -> Array:
        """The values at `X` or, given the name of an input as `derivative`, the slopes along it."""
        frame = self._data.points(X)
        values = self._functions.at(frame, derivative)
        warn(*self._extent.extrapolation(frame)[1])
        return values
