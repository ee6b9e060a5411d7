"""Observations beside their predictions from other data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count, plural
from bayeskrig._observations.data import Data
from bayeskrig._observations.places import rows_by_label
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number
from bayeskrig._results.laws import PredictiveLaw
from bayeskrig._results.prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So many equal values may be an atom: this much probability, within this share of the values' sd.
_FEWEST_TIES, _LEAST_ATOM, _HAIR = 3, 0.01, 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result, Prediction):
    """The prediction of each fitted row from the rows outside its fold.

    `Fit.loo` and `Fit.cross_validate` make it. It has all the methods of a `Prediction`, with one
    point for each row, in the order of the data.

    Attributes
    ----------
    observed : ndarray of shape (n_rows,)
        The value of each row. For a censored row it is the limit.
    refitted : bool
        Whether the covariance parameters were estimated anew for each fold. If they were held at
        what all the rows gave, any model looks a little better than it is.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> held_out = fit.loo()
    >>> lower, upper = held_out.interval(0.95)
    >>> inside = (lower <= held_out.observed) & (held_out.observed <= upper)
    >>> print(inside.sum(), "of", len(held_out))
    50 of 52
    """

    observed: Array
    refitted: bool
    _folds: int
    _response: str
    _censoring: Array
    # For the random part of `pit`.
    _seed: int
    # The places of its rows among those that were fitted.
    _rows: Indices
    _remark: str
    # What a fold is, if not just some rows: a "site" or a "block".
    _unit: str = ""
    # The fold of each of its rows, if some share one.
    _labels: Indices | None = None

    @classmethod
    def _of(
        cls,
        law: PredictiveLaw,
        data: Data,
        rows: Indices,
        *,
        folds: int,
        seed: int,
        refitted: bool,
        warnings: Sequence[str],
        remark: str = "",
    ) -> Self:
        """From the `law` of these `rows` of the data, which may come in any order."""
        order, rows = np.argsort(rows), np.sort(rows)
        return cls(
            _law=law[order],
            _index=data.frame.index[rows],
            target="observation",
            extrapolated=np.zeros(rows.size, bool),
            warnings=tuple(warnings),
            observed=data.y[rows],
            refitted=refitted,
            _folds=folds,
            _response=data.response,
            _censoring=data.censoring[rows],
            _seed=seed,
            _rows=rows,
            _remark=remark,
        )

    def residuals(self) -> Array:
        """Give each row's observed value less its prediction.

        The prediction is the mean, or the median under a transform.

        Returns
        -------
        ndarray of shape (n_rows,)
            The errors, in the units of y. That of a censored row is 0, unless the prediction is
            on the wrong side of the limit.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.loo().residuals()[:3].round()
        array([ 57., -29.,  24.])
        """
        return errors_of(self._best_guess(), self.observed, self._censoring)

    def standardised(self) -> Array:
        """Give each row's residual divided by its predictive sd, on the transformed scale.

        Returns
        -------
        ndarray of shape (n_rows,)
            If the model is right, they are about standard normal, and few lie beyond ±3.

        Notes
        -----
        Some fits have no single scale on which to divide. The result is then the standard normal
        quantile of `pit`. That is so under Box-Cox, where each draw has its own scale, with
        censored rows, for any family but the Gaussian, and for an average over models.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> scores = fit.loo().standardised()
        >>> print(f"sd {scores.std():.1f}, worst in row {abs(scores).argmax()}")
        sd 1.1, worst in row 47
        """
        if self._censoring.any() or not self._law.has_one_scale:
            return self._normal_scores()
        own = self.transformed
        return (self._law.transform._forward(self.observed) - own.mean()) / own.std()

    def pit(self) -> Array:
        """Give the probability integral transform: each row's `cdf` at its observed value.

        Returns
        -------
        ndarray of shape (n_rows,)
            Values from 0 to 1. They are uniform if the intervals are right. Too many near 0 and 1
            mean that the intervals are too narrow.

        Notes
        -----
        A count, a censored row or a value at a floor spans a range of probabilities. Its value is
        drawn from that range, by the fit's seed.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> np.histogram(fit.loo().pit(), bins=4, range=(0, 1))[0]
        array([16, 11, 11, 14])
        """
        return self._tails[0].copy()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Score the held-out predictions.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals whose coverage and width are given.

        Returns
        -------
        DataFrame
            One row, named after the response. The columns are ``rmse``, ``q2``, ``crps``,
            ``log_score``, ``coverage`` and ``width``, which `compare` defines.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> fit.loo().summary().round(2)  # may vary
            rmse    q2  crps  log_score  coverage  width
        z  23.32  0.86  12.5       4.41      0.96  72.08
        """
        return pd.DataFrame(
            [scores(self, self.observed, level, self._censoring)], index=[self._response]
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the predicted values against the observed ones, with their 95% intervals.

        The rows whose intervals miss are drawn in another colour.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
        >>> ax = fit.loo().plot()
        >>> ax.get_title()
        'Leave-one-out cross-validation'
        """
        ax = drawing.axes(ax)
        lower, upper = self.interval()
        centre = self._best_guess() if self._has_link else self.median()
        missed = held_shares(self, self.observed, 0.95, self._censoring, (lower, upper)) < 0.5
        for rows, label, colour, marker in [
            (~missed, "inside", drawing.BLUE, "o"),
            (missed, "outside", drawing.ORANGE, "D"),
        ]:
            x, label = self.observed[rows], f"{label} the 95% interval"
            if not self._is_randomised:
                label += f" ({rows.sum()})"
            ax.vlines(x, lower[rows], upper[rows], color=colour, alpha=0.3, linewidth=1)
            measured = rows & (self._censoring == 0)
            style: dict[str, Any] = {"color": colour, "markersize": 3.5}
            ax.plot(self.observed[measured], centre[measured], marker, label=label, **style)
            for side, arrow in (-1, "<"), (1, ">"):
                if (own := rows & (self._censoring == side)).any():
                    ax.plot(self.observed[own], centre[own], arrow, fillstyle="none", **style)
        if self._censoring.any():
            arrow = "<" if self._censoring.min() < 0 else ">"
            ax.plot([], [], arrow, color=drawing.GREY, fillstyle="none", label="at its limit")
        ends = [self.observed.min(), self.observed.max()]
        ax.plot(ends, ends, color=drawing.GREY, linewidth=1)
        name, scale = drawing.plain(self._response), "log" if self._has_log_axes else "linear"
        ax.set(xlabel=f"observed {name}", ylabel=f"predicted {name}", xscale=scale, yscale=scale)
        if self._has_log_axes:
            drawing.plain_ticks(ax.xaxis, *ax.get_xlim())
            drawing.plain_ticks(ax.yaxis, *ax.get_ylim())
        ax.set_title(self._title)
        ax.legend(loc="upper left")
        return ax

    @property
    def _groups(self) -> Indices:
        return np.arange(len(self)) if self._labels is None else self._labels

    def _normal_scores(self) -> Array:
        below, above = self._tails
        return np.sign(above - below) * ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5))

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """The probabilities below and above each observation, which keep their digits far out."""
        below, above = self.cdf(self.observed), self.sf(self.observed)
        chance = np.random.default_rng([self._seed, 4]).random(len(self))
        if not self._is_randomised:
            return self._across_plateau(below, above, chance)
        atoms = np.minimum(self._in_chunks(type(self._law).atoms, self.observed), below)
        moved = chance * np.select(
            [self._censoring < 0, self._censoring > 0], [below, -above], atoms
        )
        return below - moved, above + moved

    def _across_plateau(self, below: Array, above: Array, chance: Array) -> tuple[Array, Array]:
        """A floor or a flat regime gives a probability to the value that many rows share."""
        values, counts = np.unique(self.observed, return_counts=True)
        if counts.max(initial=0) < _FEWEST_TIES:
            return below, above
        value, step = values[counts.argmax()], _HAIR * self.observed.std()
        under, over = self.cdf(value - step), self.sf(value + step)
        mass = 1 - under - over
        is_atom = (self.observed == value) & (mass > _LEAST_ATOM)
        below = np.where(is_atom, under + chance * mass, below)
        return below, np.where(is_atom, over + (1 - chance) * mass, above)

    @property
    def _count_inside(self) -> int:
        """Of the 95% intervals. A count, a zero or a limit may be partly inside."""
        return round(held_shares(self, self.observed, 0.95, self._censoring).sum())

    @property
    def _has_link(self) -> bool:
        return bool(self._law.family._link)

    @property
    def _is_randomised(self) -> bool:
        return self._has_link or bool(self._censoring.any())

    @property
    def _has_log_axes(self) -> bool:
        if self._has_link:
            return self.observed.min() > 0 and self.observed.max() > 20 * self.observed.min()
        return self._law.transform._is_logarithmic

    @property
    def _title(self) -> str:
        if self._folds == len(self):
            return "Leave-one-out cross-validation"
        if self._unit:
            return f"Cross-validation by {self._unit} ({plural(self._folds, self._unit)})"
        return f"{self._folds}-fold cross-validation"

    def _findings(self) -> str:
        inside = self._count_inside
        how = "estimated anew for each fold" if self.refitted else "held at their full-data fit"
        return (
            f"The 95% intervals hold {inside} of {len(self)} held-out values of {self._response}, "
            f"and the typical error is {number(np.sqrt(np.mean(self.residuals() ** 2)))}. "
            f"Covariance parameters were {how}. {self._remark}"
        ).rstrip()


def split(folds: object, n: int, rng: np.random.Generator) -> list[Indices]:
    """The rows of each fold, from a number of random folds or from a label per row."""
    if isinstance(folds, str):
        raise ValueError(
            f'folds must be "sites", "blocks", a number, or a label for each row, as in '
            f"X[{folds!r}]."
        )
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
    return rows_by_label(labels)


def errors_of(guess: Array, y: Array, sides: Array) -> Array:
    """Where a side is not 0, y is a limit, and any guess beyond it has no error."""
    return np.where(sides * np.sign(guess - y) > 0, 0.0, y - guess)


def held_shares(
    prediction: Prediction,
    y: Array,
    level: float,
    sides: Array,
    interval: tuple[Array, Array] | None = None,
) -> Array:
    """1 for a value inside its interval, and else 0. For a limit, the chance that its value is."""
    lower, upper = interval or prediction.interval(level)
    shares = ((lower <= y) & (y <= upper)).astype(float)
    if sides.any():
        beyond = np.maximum(np.where(sides < 0, prediction.cdf(y), prediction.sf(y)), 1e-300)
        shares = np.where(sides, np.clip(beyond - (1 - level) / 2, 0, level) / beyond, shares)
    return shares


def point_scores(guess: Array, y: Array, sides: Array) -> dict[str, float]:
    """The scores of a prediction that claims no uncertainty, whose CRPS is its absolute error."""
    errors = errors_of(guess, y, sides)
    squared, spread = np.mean(errors**2), np.var(y)
    return {
        "rmse": float(np.sqrt(squared)),
        "q2": float(1 - squared / spread) if spread else np.nan,
        "crps": float(np.mean(np.abs(errors))),
    }


def row_crps(prediction: Prediction, y: Array, sides: Array) -> Array:
    return prediction._in_chunks(type(prediction._law).crps, y, sides)


def scores(
    prediction: Prediction, y: Array, level: float, sides: Array, crps: Array | None = None
) -> dict[str, float]:
    """A censored row is scored on what is known of it: its side of the limit.

    `crps` is that of each row, if it is known already.
    """
    crps = row_crps(prediction, y, sides) if crps is None else crps
    lower, upper = prediction.interval(level)
    with np.errstate(invalid="ignore"):
        log_score = -float(prediction._log_likelihood(y, sides).mean())
    return point_scores(prediction._best_guess(), y, sides) | {
        "crps": float(crps.mean()),
        "log_score": log_score,
        "coverage": float(held_shares(prediction, y, level, sides, (lower, upper)).mean()),
        "width": float(np.mean(upper - lower)),
    }
