"""Observations beside their predictions from other data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number
from bayeskrig._results.prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result, Prediction):
    """The prediction of each row from the rows outside its fold, with all a prediction's methods.

    `refitted` says whether the covariance parameters were estimated anew for each fold, or held at
    what all the data gave. Holding them flatters any model a little.
    """

    observed: Array
    refitted: bool
    _folds: int
    _response: str

    def residuals(self) -> Array:
        """Observed less predicted: the mean, or the median under a transform."""
        return self.observed - self._best_guess()

    def standardised(self) -> Array:
        """Residuals over their predictive sd, on the transformed scale.

        Where each draw has its own scale, as under Box-Cox, they are the normal scores of `pit`.
        """
        if not self._mixture.own_scale.is_identity:
            return self._normal_scores()
        own = self.transformed
        return (self._transform._forward(self.observed) - own.mean()) / own.std()

    def pit(self) -> Array:
        """The probability integral transform, which is uniform if the intervals are right."""
        return self.cdf(self.observed)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        return pd.DataFrame([scores(self, self.observed, level)], index=[self._response])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Predicted against observed, with 95% intervals."""
        ax = drawing.axes(ax)
        median, (lower, upper) = self.median(), self.interval()
        missed = (self.observed < lower) | (self.observed > upper)
        for rows, label, colour, marker in [
            (~missed, "inside", drawing.BLUE, "o"),
            (missed, "outside", drawing.ORANGE, "D"),
        ]:
            x, label = self.observed[rows], f"{label} the 95% interval ({rows.sum()})"
            ax.vlines(x, lower[rows], upper[rows], color=colour, alpha=0.3, linewidth=1)
            ax.plot(x, median[rows], marker, color=colour, markersize=3.5, label=label)
        ends = [self.observed.min(), self.observed.max()]
        ax.plot(ends, ends, color=drawing.GREY, linewidth=1)
        name, scale = (
            drawing.plain(self._response),
            "log" if self._transform._is_logarithmic else "linear",
        )
        ax.set(xlabel=f"observed {name}", ylabel=f"predicted {name}", xscale=scale, yscale=scale)
        ax.set_title(self._title)
        ax.legend(frameon=False, loc="upper left")
        return ax

    def _normal_scores(self) -> Array:
        below, above = self.pit(), self.sf(self.observed)
        return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5))

    @property
    def _title(self) -> str:
        scheme = "Leave-one-out" if self._folds == len(self) else f"{self._folds}-fold"
        return f"{scheme} cross-validation"

    def _findings(self) -> str:
        lower, upper = self.interval()
        inside = np.sum((lower <= self.observed) & (self.observed <= upper))
        how = "estimated anew for each fold" if self.refitted else "held at their full-data fit"
        return (
            f"The 95% intervals hold {inside} of {len(self)} held-out values of {self._response}, "
            f"and the typical error is {number(np.sqrt(np.mean(self.residuals() ** 2)))}. "
            f"Covariance parameters were {how}."
        )


def split(folds: object, n: int, rng: np.random.Generator) -> list[Indices]:
    """The rows of each fold, from a number of random folds or from a label per row."""
    if isinstance(folds, str):
        raise ValueError(f"folds must be a number, or a label for each row, as in X[{folds!r}].")
    if np.asarray(folds).ndim == 0:
        folds = check_count("folds", folds, least=2)
        if folds > n:
            raise ValueError(f"folds must be at most the number of rows, {n}; got {folds}.")
        labels = np.arange(n) if folds == n else rng.permutation(n) % folds
    else:
        labels = pd.factorize(np.asarray(folds).ravel())[0]
        if labels.size != n or labels.min() < 0 or labels.max() < 1:
            raise ValueError(
                f"folds must be a number, or a label for each of the {n} fitted rows with at "
                f"least two different labels and none missing; got {labels.size} labels."
            )
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def point_scores(guess: Array, y: Array) -> dict[str, float]:
    """The scores of a prediction that claims no uncertainty, whose CRPS is its absolute error."""
    squared, spread = np.mean((y - guess) ** 2), np.var(y)
    return {
        "rmse": float(np.sqrt(squared)),
        "q2": float(1 - squared / spread) if spread else np.nan,
        "crps": float(np.mean(np.abs(y - guess))),
    }


def scores(prediction: Prediction, y: Array, level: float) -> dict[str, float]:
    lower, upper = prediction.interval(level)
    with np.errstate(invalid="ignore"):
        log_score = -float(prediction.logpdf(y).mean())
    return point_scores(prediction._best_guess(), y) | {
        "crps": float(prediction.crps(y).mean()),
        "log_score": log_score,
        "coverage": float(np.mean((lower <= y) & (y <= upper))),
        "width": float(np.mean(upper - lower)),
    }
