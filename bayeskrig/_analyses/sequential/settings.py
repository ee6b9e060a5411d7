"""What every loop is told, and the first runs that follow from it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig import design
from bayeskrig._analyses.sequential.record import RECORDS
from bayeskrig._analyses.sequential.running import Outcome
from bayeskrig._base import limits
from bayeskrig._base.arrays import Seed
from bayeskrig._base.messages import check_count, check_names, check_number, check_option, listing
from bayeskrig._design.domain.domain import Domain
from bayeskrig._io import frames
from bayeskrig._kriging.composite_model import AnyModel, CompositeModel
from bayeskrig._model.methods import PLUG_IN_METHODS


@dataclass(frozen=True, kw_only=True)
class Settings:
    budget: int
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
        limits.RUNS.check_argument("budget", self.budget, least=3)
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

    @property
    def has_table(self) -> bool:
        return frames.has_names(self.initial) or np.ndim(self.initial) > 0

    def first_runs(
        self, domain: Domain, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, dict[int, Outcome]]:
        """Their points, and the outcomes of those that the user has made already."""
        if self.has_table:
            self._check_affordable(len(points := domain._table(self.initial, "initial")))
            others = frames.as_frame(self.initial, domain.inputs).drop(columns=list(domain.inputs))
            return points, self._outcomes(others.reset_index(drop=True))
        count, d = self.initial, len(domain._free)
        if count is None:
            count = min(max(self.budget // 4, 2 * d + 2), 10 * d, self.budget)
            if domain._candidates is not None:
                count = min(count, len(domain._candidates))
        check_count("initial", count, least=2)
        self._check_affordable(count)
        if domain._is_box:
            return design.latin_hypercube(count, domain, kind="maximin", rng=rng), {}
        return design.maximin(count, domain, rng=rng), {}

    def _check_affordable(self, count: int) -> None:
        if count > self.budget:
            raise ValueError(
                f"initial has {count} runs, which is more than the budget of {self.budget}."
            )

    def _outcomes(self, table: pd.DataFrame) -> dict[int, Outcome]:
        names = [name for name in table.columns if name not in (*RECORDS, "run")]
        if names and not (self.outputs or names == ["y"] or set(RECORDS) <= set(table.columns)):
            raise ValueError(
                f"initial also has {listing(names)}. Name the columns that hold results in "
                "outputs=, or leave them out."
            )
        found: dict[int, Any] = dict(table["error"].dropna().map(str)) if "error" in table else {}
        if names:
            for name in self.outputs or ():
                check_option("column of initial in outputs", name, names)
            values = frames.select(table, self.outputs or names, ())
            found |= values[np.isfinite(values).all(axis="columns")].to_dict("index")  # type: ignore[arg-type]
        return {int(number): outcome for number, outcome in found.items()}
