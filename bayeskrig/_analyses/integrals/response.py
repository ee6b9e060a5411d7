"""A fit or a cheap function, seen as plausible versions of one function of the random inputs."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayeskrig._base import limits
from bayeskrig._base.arrays import Array
from bayeskrig._design.laws.joint import Laws
from bayeskrig._design.laws.statement import StatedLaws
from bayeskrig._emulator.fit import Fit, doubts_about, emulator_of
from bayeskrig._emulator.guards import check_fit
from bayeskrig._emulator.interface import MeanSurface
from bayeskrig._io.frames import as_array, is_text, is_time, spell, to_pandas

Simulator: TypeAlias = Callable[[Array], object]
# From points (..., input) to values (draw, ...).
Surface: TypeAlias = Callable[[Array], Array]

# With fewer, a 95% interval would reach beyond the outermost path.
LEAST_PATHS = 40
_PATH_POINTS, _FUNCTION_POINTS = 2**14, 2**20
# The share of the inputs' probability that may lie well outside the runs without a warning.
_STRAY = 0.01


class CentralResponse:
    """One cheap version of the output, its `centre`. A function is its own centre."""

    def __init__(self, fit: Fit | Simulator, laws: Mapping[str, object]):
        self.laws = Laws(laws)
        self.fit = fit if isinstance(fit, Fit) else None
        if isinstance(fit, Fit):
            found = emulator_of(fit).data.matching(
                list(self.laws), "laws", "a law or a fixed value"
            )
            self._columns = pd.Index(list(found.values()))
            self.laws = self.laws._read_like(emulator_of(fit).data.times)
            self.name = emulator_of(fit).data.response
        elif isinstance(fit, Mapping):
            check_fit(fit)
        elif callable(fit):
            self._function, self.name = fit, "the output"
        else:
            raise TypeError(
                "fit must be what Kriging.fit or Kriging.plug_in returned, or a function of an "
                f"array with a row per point; got {type(fit).__name__}."
            )

    @property
    def stated_laws(self) -> StatedLaws:
        return StatedLaws.of(self.laws)

    def table(self, points: Array) -> pd.DataFrame:
        """The points as a tidy table of the fit's own columns."""
        assert self.fit
        data = emulator_of(self.fit).data
        frame = self.laws._table(points.reshape(-1, len(self.laws)))
        frame.columns = self._columns
        return data.conformed(frame)

    def budget(self, points: int | None) -> int:
        """The most points at which each path, or the function, may be evaluated."""
        if points is None:
            return _PATH_POINTS if self.fit else _FUNCTION_POINTS
        limits.POINTS.check_argument("points", points)
        return points

    def centre(self, points: Array) -> Array:
        if self.fit:
            values = self._surface(self.table(points))
        else:
            values = run(self._function, self.laws._table(points.reshape(-1, len(self.laws))))
        return values.reshape(1, *points.shape[:-1])

    def warnings(self, rng: np.random.Generator) -> list[str]:
        """Those that the fit passes on, and that of `reach`."""
        return doubts_about(self.fit) + self.reach(rng)

    def reach(self, rng: np.random.Generator) -> list[str]:
        """A warning if the laws reach far outside the runs."""
        points = self.laws._points(rng.standard_normal((4096, len(self.laws))))
        return self.strays(points, np.ones(len(points)), "the inputs' probability", _STRAY)

    def strays(self, points: Array, weights: Array, what: str, allowed: float) -> list[str]:
        """A warning if more than `allowed` of the weight lies well outside the runs."""
        if not self.fit or not weights.any():
            return []
        frame, runs = self.table(points), emulator_of(self.fit).data.frame
        extent = emulator_of(self.fit).extent
        outside = extent.extrapolation(frame)[0]
        if (share := weights[outside].sum() / weights.sum()) <= allowed:
            return []
        advice = (
            "The result rests on extrapolation there. Add runs that reach those values, or "
            "truncate the laws if the values cannot occur."
        )
        if weights[extent.beyond_box(frame)[0]].sum() < weights[outside].sum() / 2:
            return [
                f"{share:.0%} of {what} lies far from the runs, in a gap that they leave. {advice}"
            ]
        beyond = {
            f"{name!r} (runs from {_extent(runs[column])})": weights
            @ (outside & ~frame[column].between(runs[column].min(), runs[column].max()))
            for name, column in zip(self.laws, self._columns, strict=True)
            if not is_text(runs[column])
        }
        return [
            f"{share:.0%} of {what} lies far outside the runs, most of all in "
            f"{max(beyond, key=beyond.__getitem__)}. {advice}"
        ]

    @cached_property
    def _surface(self) -> MeanSurface:
        assert self.fit
        return emulator_of(self.fit).processes().mean_surface()


class Response(CentralResponse):
    """With a fit's paths, which all lie close to the centre."""

    def __init__(
        self, fit: Fit | Simulator, laws: Mapping[str, object], paths: int, rng: np.random.Generator
    ):
        limits.PATHS.check_argument("paths", paths, LEAST_PATHS)
        super().__init__(fit, laws)
        self.draws = 1
        if self.fit:
            self._paths, self.draws = emulator_of(self.fit).paths(paths, rng), paths

    def paths(self, points: Array) -> Array:
        return self._paths.at(self.table(points)).reshape(self.draws, *points.shape[:-1])

    def deviations(self, points: Array) -> Array:
        return self.paths(points) - self.centre(points)

    def resampling(self, count: int, rng: np.random.Generator) -> Surface:
        """The deviations of `count` versions of the centre, which differ as the jackknife says."""
        versions = self._paths.centre.resampled(count, rng)

        def deviations(points: Array) -> Array:
            values = versions(self.table(points)).reshape(count, *points.shape[:-1])
            return values - self.centre(points)

        return deviations

    @cached_property
    def _surface(self) -> MeanSurface:
        return self._paths.centre


def _extent(column: pd.Series) -> str:
    ends = column.min(), column.max()
    return " to ".join(spell(end) if is_time(column) else f"{end:.4g}" for end in ends)


def run(simulator: Simulator, table: pd.DataFrame) -> Array:
    """A simulator's values at the rows of a table, checked."""
    values = np.asarray(to_pandas(simulator(as_array(table))), dtype=float)
    if values.shape not in [(len(table),), (len(table), 1)]:
        raise ValueError(
            f"The function must map an array of shape {table.shape} to one value per row; it "
            f"returned the shape {values.shape}."
        )
    if (bad := ~np.isfinite(values.ravel())).any():
        raise ValueError(
            f"The function returned {values.ravel()[bad][0]} at {table[bad].iloc[0].to_dict()}. "
            "Truncate the laws to where it is defined."
        )
    return values.ravel()
