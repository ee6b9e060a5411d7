"""The weight of evidence for a model, or for one against another."""

import math
from dataclasses import dataclass

import pandas as pd

from bayeskrig._results.base import Summarised, number


@dataclass(frozen=True, eq=False, repr=False)
class Evidence(Summarised):
    """The natural `log` of an evidence or of a ratio of two, with its Monte Carlo `error`."""

    log: float
    error: float
    _is_ratio: bool
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame({"log": self.log, "error": self.error}, [self._title])

    @property
    def _title(self) -> str:
        return "Bayes factor" if self._is_ratio else "Evidence"

    def _findings(self) -> str:
        if not self._is_ratio:
            return (
                f"The log density of the data under the model is {self.log:.2f} ± {self.error:.2f}."
            )
        factor = (
            f"10^{abs(self.log) / math.log(10):.0f}"
            if abs(self.log) > 15
            else number(math.exp(abs(self.log)))
        )
        return (
            f"The data favour the {'first' if self.log > 0 else 'second'} model by a factor of "
            f"{factor}. That depends on how wide the priors of unshared parameters are."
        )
