"""Whether the chains can be trusted, by ArviZ's measures, in words."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import plural

MOST_R_HAT = 1.01
LEAST_ESS = 400
NOT_CONVERGED = "The sampler has not converged"


@dataclass(frozen=True)
class Diagnostics:
    """`table` has R-hat and effective sample sizes, for each number that varies by chance."""

    table: pd.DataFrame
    divergences: int

    @property
    def least_ess(self) -> float:
        return float(np.min(self.table[["ess_bulk", "ess_tail"]].to_numpy(), initial=np.inf))

    @property
    def faults(self) -> list[str]:
        table, faults = self.table, []
        if (table["r_hat"] > MOST_R_HAT).any():
            faults.append(
                f"the chains disagree about {table['r_hat'].idxmax()} "
                f"(R-hat is {table['r_hat'].max():.3f}, and should be at most {MOST_R_HAT})"
            )
        if self.least_ess < LEAST_ESS:
            worst = table[["ess_bulk", "ess_tail"]].min(axis=1).idxmin()
            faults.append(
                f"the draws of {worst} are worth only {self.least_ess:.0f} independent ones "
                f"(the effective sample size, ESS, should be at least {LEAST_ESS})"
            )
        if self.divergences:
            faults.append(f"NUTS had {plural(self.divergences, 'divergence')}")
        return faults

    @property
    def warnings(self) -> list[str]:
        return self.advised(
            "Ask for more draws, or narrow the model: fix nu, share one range with "
            "isotropic=True, or give priors."
        )

    def advised(self, advice: str) -> list[str]:
        if not (faults := "; ".join(self.faults)):
            return []
        return [f"{NOT_CONVERGED}: {faults}. Intervals may be off. {advice}"]


def examine(chains: Mapping[str, Array], divergences: int = 0) -> Diagnostics:
    """Of named arrays with the axes (chain, draw)."""
    table = pd.DataFrame(index=list(chains), columns=["ess_bulk", "ess_tail", "r_hat"], dtype=float)
    if chains:
        # None of the measures depends on units, but ArviZ takes tiny numbers for constants.
        array = np.stack(list(chains.values()), axis=-1)
        array = (array - array.min(axis=(0, 1))) / np.maximum(np.ptp(array, axis=(0, 1)), 1e-300)
        data, az = xr.Dataset({"x": (("chain", "draw", "scalar"), array)}), compat.statistics()
        with warnings.catch_warnings(action="ignore"):
            table["ess_bulk"] = az.ess(data, method="bulk")["x"].to_numpy()
            table["ess_tail"] = az.ess(data, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
            table["r_hat"] = az.rhat(data)["x"].to_numpy() if len(array) > 1 else np.nan
        table.loc[np.ptp(array, axis=(0, 1)) == 0, ["ess_bulk", "ess_tail"]] = 1.0
        # A discrete parameter may have no tail.
        table["ess_tail"] = table["ess_tail"].fillna(table["ess_bulk"])
    return Diagnostics(table, divergences)
