"""The part of the rows whose errors differ most in size from those of the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayeskrig._base.arrays import Array
from bayeskrig._checks.case import chance_of
from bayeskrig._checks.columns import Window

# One wild row counts for no more than so many typical ones.
_CAP = 9.0
# Chance often gives this gain, and never gives that one, so neither needs a simulation.
_LEAST_GAIN, _CERTAIN_GAIN = 5.0, 40.0
# The end of a column is easier to act on than a neighbourhood, and is named if it does so nearly
# as well.
_NEARLY = 0.7


@dataclass(frozen=True, eq=False)
class Contrast:
    """The root mean square of the scores `inside` the `window` and `outside` it.

    `gain` is the log likelihood ratio of a variance for each, and `chance` gives its p-value.
    """

    window: Window
    inside: float
    outside: float
    gain: float
    chance: Callable[[], float]

    @property
    def ratio(self) -> float:
        return max(self.inside, self.outside) / max(min(self.inside, self.outside), 1e-12)

    @property
    def setting(self) -> str:
        """The `Varying` that could follow it."""
        return f"Varying([{self.window.along!r}])" if self.window.along else "Varying()"


def greatest_contrast(
    windows: Sequence[Window], scores: Array, simulate: Callable[[], Array]
) -> Contrast | None:
    """None if there is none to speak of. `simulate` gives rows of scores by chance."""
    if not windows or not scores.any():
        return None
    members = np.array([window.rows for window in windows], dtype=float)
    gains = _gains(scores[None], members)[0]
    if (gain := float(gains.max())) < _LEAST_GAIN:
        return None
    window = windows[int(np.argmax(gains * [1 if one.along else _NEARLY for one in windows]))]

    def chance() -> float:
        if gain > _CERTAIN_GAIN:
            return 0.0
        return chance_of(gain, _gains(simulate(), members).max(axis=1))

    return Contrast(
        window=window,
        inside=float(np.sqrt(np.mean(scores[window.rows] ** 2))),
        outside=float(np.sqrt(np.mean(scores[~window.rows] ** 2))),
        gain=gain,
        chance=chance,
    )


def _gains(scores: Array, members: Array) -> Array:
    """(set of scores, window)."""
    squares = np.square(scores)
    for _ in range(2):
        squares = np.minimum(squares, _CAP * squares.mean(axis=1, keepdims=True))
    squares = squares / squares.mean(axis=1, keepdims=True) + 1e-6
    inside, sums = members.sum(axis=1), squares @ members.T
    outside, others = members.shape[1] - inside, squares.sum(axis=1, keepdims=True) - sums
    return -(inside * np.log(sums / inside) + outside * np.log(others / outside)) / 2
