"""What every loop is told."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig._analyses.sequential.levels import SLACK, Levels
from bayeskrig._base import limits
from bayeskrig._base.arrays import Seed
from bayeskrig._base.messages import check_names, check_number, check_option
from bayeskrig._io import frames
from bayeskrig._kriging.composite_model import AnyModel, CompositeModel
from bayeskrig._model.methods import PLUG_IN_METHODS

# Fewer runs are not worth a fit.
LEAST_RUNS = 4


@dataclass(frozen=True, kw_only=True)
class Settings:
    budget: float
    levels: Levels | None
    batch: int
    initial: Any
    tolerance: float
    model: AnyModel | None
    plug_in: str | None
    outputs: Sequence[str] | None
    executor: Executor | None
    journal: str | PathLike[str] | None
    rng: Seed
    progress: bool | None

    def __post_init__(self) -> None:
        if self.levels:
            check_number("budget", self.budget, above=0)
            if self.budget * SLACK < (least := LEAST_RUNS * sum(self.levels.costs.values())):
                raise ValueError(
                    f"budget is in the unit of costs, and {self.budget:g} does not pay for "
                    f"{LEAST_RUNS} runs at each level. Give {least:g} or more."
                )
        else:
            limits.RUNS.check_argument("budget", self.budget, least=3)  # type: ignore[arg-type]
        limits.BATCH.check_argument("batch", self.batch)
        check_number("tolerance", self.tolerance, least=0)
        if self.model is not None and not isinstance(self.model, AnyModel):
            raise TypeError(
                "model must be a Kriging, Auto, Ensemble or Regimes that has not been fitted, such "
                f"as Auto(nugget=0); got {self.model!r}."
            )
        if self.plug_in is not None:
            check_option("plug_in", self.plug_in, PLUG_IN_METHODS)
            if isinstance(self.model, CompositeModel):
                raise ValueError(
                    f"{type(self.model).__name__} has no plug-in estimate. Leave plug_in out, or "
                    "give a Kriging as the model."
                )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor; got {self.executor!r}."
            )
        # A lazy table may give its rows in another order each time.
        if not isinstance(self.initial, xr.Dataset | xr.DataArray):
            vars(self)["initial"] = frames.to_pandas(self.initial)
        if self.outputs is not None:
            vars(self)["outputs"] = check_names("outputs", self.outputs)
            if self.levels and self.outputs[1:]:
                raise ValueError(f"A study of levels takes one output; got {self.outputs}.")

    @property
    def has_table(self) -> bool:
        return frames.has_names(self.initial) or np.ndim(self.initial) > 0
