"""What `bayeskrig predict` is asked to work out at each point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeskrig._base.arrays import Mask
from bayeskrig._base.messages import check_level, check_option, unheard
from bayeskrig._emulator.averages import Averages
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.grid_results import chances
from bayeskrig._emulator.paths import Paths
from bayeskrig._io.tables import match_names
from bayeskrig._observations.links import LinkFamily
from bayeskrig._results.prediction import TARGETS, Prediction


@dataclass(frozen=True)
class Request:
    level: float
    above: list[float]
    below: list[float]
    target: str
    transformed: bool
    derivative: str | None = None
    block: float | None = None
    by: str | None = None
    total: bool = False
    zones: str | None = None
    paths: int | None = None

    def __post_init__(self) -> None:
        check_level(self.level)
        check_option("target", self.target, TARGETS)
        kinds = self.derivative, self.block, self.by, self.zones, self.paths
        if sum(given is not None for given in kinds) > 1:
            raise ValueError(
                "Give at most one of --derivative, --block, --by, --zones and --paths."
            )
        if self.paths and (self.above or self.below or self.transformed):
            raise ValueError(
                "--paths gives whole fields, with no --above, --below or --transformed."
            )
        if self.total and not self.is_average:
            raise ValueError("--total needs --block, --by or --zones, which say what to add up.")
        if self.target == "reinterpolated" and self.is_average:
            raise ValueError(
                "--block, --by and --zones average the field, not --target reinterpolated."
            )
        if not all(map(math.isfinite, self.above + self.below)):
            raise ValueError("--above and --below take finite numbers.")

    @property
    def is_average(self) -> bool:
        return any(given is not None for given in (self.block, self.by, self.zones))

    @property
    def is_observation(self) -> bool:
        is_field = self.is_average or self.derivative or self.paths
        return self.target == "observation" and not is_field

    def size_column(self, fit: Fit) -> str | None:
        """The column of exposures or trials, if the answer depends on one."""
        size = emulator_of(fit).data.size
        return size if isinstance(size, str) and self.is_observation else None

    def answer(self, fit: Fit, points: pd.DataFrame | None, **blocks: object) -> pd.DataFrame:
        law: Averages | Prediction
        if self.is_average:
            options = {"X": points, "size": self.block, "total": self.total} | blocks
            law = fit.average(**options, rng=fit.seed)  # type: ignore[arg-type]
        else:
            assert points is not None
            along = self.derivative and match_names([self.derivative], fit.inputs)[0]
            emulator = emulator_of(fit)
            sizes = emulator.data.sizes_in(points) if self.is_observation else None
            frame = points[list(emulator.data.frame.columns)]
            law = emulator.predict(frame, self.target, along=along, sizes=sizes)
        law = law.transformed if self.transformed else law
        table = law.summary if isinstance(law, Averages) else law.to_frame
        return table(self.level).assign(**chances(law, self.above, self.below))

    def describe(self, fits: Mapping[str, Fit]) -> dict[str, str]:
        names = [self._quantity(fit, name) for name, fit in fits.items()]
        if self.paths:
            return {"response": ", ".join(names), "target": "simulated fields"}
        slope = self.derivative and f"derivative along {self.derivative}"
        block = "block total" if self.total else "block average"
        return {
            "response": ", ".join(names),
            "target": slope or (block if self.is_average else self.target),
            "interval": f"{100 * self.level:g}% equal-tailed",
        }

    def _quantity(self, fit: Fit, name: str) -> str:
        """What is predicted. With an exposure or trials, the field is no count."""
        emulator = emulator_of(fit)
        is_count = self.is_observation and not self.transformed
        if isinstance(family := emulator.family, LinkFamily) and family._size and not is_count:
            name = f"{family._mean_name} of {name}"
        return emulator.transform._applied_to(name) if self.transformed else name


@dataclass(frozen=True, eq=False)
class Answers:
    """A request's results for each of the `fits`. It travels to the workers once."""

    fits: Mapping[str, Fit]
    request: Request

    def at(self, points: pd.DataFrame | None, **blocks: object) -> tuple[pd.DataFrame, list[str]]:
        """With the warnings, which nobody would see on a worker. `blocks` go to `Fit.average`."""
        with unheard() as warnings:
            if self.request.paths:
                assert points is not None
                return self._simulated(points), []
            tables = [
                self.request.answer(fit, points, **blocks).add_prefix(
                    f"{name}_" if len(self.fits) > 1 else ""
                )
                for name, fit in self.fits.items()
            ]
        return pd.concat(tables, axis="columns"), warnings

    def extrapolated(self, points: pd.DataFrame) -> Mask:
        extents = (emulator_of(fit).extent for fit in self.fits.values())
        return np.any([extent.extrapolation(points)[0] for extent in extents], axis=0)

    def _simulated(self, points: pd.DataFrame) -> pd.DataFrame:
        names = [f"path_{k + 1}" for k in range(len(self._fields))]
        return pd.DataFrame(self._fields(points).T, points.index, names)

    @cached_property
    def _fields(self) -> Paths:
        (fit,) = self.fits.values()
        return fit.paths(self.request.paths or 1, rng=fit.seed)
