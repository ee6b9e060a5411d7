"""Shapley effects, which share out the variance even among dependent inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.response import Response, Simulator, Surface
from bayeskrig._analyses.sensitivity.shares import (
    SharesResult,
    draw_bars,
    explain_errors,
    variance_shares,
)
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._design.laws.joint import Laws
from bayeskrig._emulator.fit import Fit
from bayeskrig._results import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShapleyEffects(SharesResult):
    """Shares of the output's variance that add up to 1. `shapley` returns them.

    Print it to see the main findings and the table of `summary`. Each effect has a draw for each
    posterior path. A function in place of a fit gives one draw.

    Attributes
    ----------
    points : int
        The number of Monte Carlo points at which each path was evaluated.
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> laws = {"a": (0, 1), "b": (0, 1)}
    >>> result = bk.shapley(lambda x: x[:, 0] + 2 * x[:, 1], laws, rng=0)
    >>> result.effects.to_numpy().round(1)
    array([[0.2, 0.8]])
    """

    @property
    def effects(self) -> xr.DataArray:
        """Each input's share of the variance, with dimensions (draw, input)."""
        return self._by_input(self._estimate, "effects")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the effects, with their intervals and each source of error.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each input, with the columns of `SobolIndices.summary`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 1), "b": (0, 1)}
        >>> result = bk.shapley(lambda x: x[:, 0] + 2 * x[:, 1], laws, rng=0)
        >>> result.summary()[["mean", "lower", "upper"]].round(1)
               mean  lower  upper
        input
        a       0.2    0.2    0.2
        b       0.8    0.8    0.8
        """
        return self._estimate.table(pd.Index(self._names, name="input"), level)

    def outranks(self) -> pd.DataFrame:
        """Give the probability that one input has a larger effect than another.

        Returns
        -------
        DataFrame
            The probability that the row's input has a larger effect than the column's. The diagonal
            is NaN.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 1), "b": (0, 1)}
        >>> result = bk.shapley(lambda x: x[:, 0] + 2 * x[:, 1], laws, rng=0)
        >>> result.outranks().round(2)
             a    b
        a  NaN  0.0
        b  1.0  NaN
        """
        return self._ranking(self._estimate)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the effects as bars with 95% intervals, the largest first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 1), "b": (0, 1)}
        >>> result = bk.shapley(lambda x: x[:, 0] + 2 * x[:, 1], laws, rng=0)
        >>> [label.get_text() for label in result.plot().get_yticklabels()]
        ['b', 'a']
        """
        ax = drawing.axes(ax)
        draw_bars(ax, self._names, {"Shapley": self._estimate}, np.argsort(-self._estimate.mean))
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    @property
    def _title(self) -> str:
        return f"Shapley effects on {self._response}"

    def _findings(self) -> str:
        name, top = max(self.summary().iterrows(), key=lambda row: row[1]["mean"])
        return (
            f"{name!r} has the largest effect, {top['mean']:.2f} ({top['lower']:.2f} to "
            f"{top['upper']:.2f}). The effects add up to 1: what inputs explain together, by "
            f"interaction or by dependence, is split among them. {explain_errors(self._estimate)}"
        )


def shapley(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    *,
    paths: int = 200,
    points: int | None = None,
    tolerance: float = 0.005,
    rng: Seed = None,
) -> ShapleyEffects:
    r"""Share the output's variance among inputs that may depend on each other.

    The Shapley effect of an input is the variance that learning its value removes, averaged over
    every order in which the inputs could be learnt. The effects add up to 1.

    Parameters
    ----------
    fit : Fit or callable
        A fit, or a cheap function of an array with a column for each law.
    laws : dict or Laws
        The law of each input. Use `Laws` to make inputs depend on each other.
    paths : int, default 200
        The number of posterior paths, at least 40.
    points : int, optional
        The most Monte Carlo points for each path, as for `sobol`.
    tolerance : float, default 0.005
        The Monte Carlo error that is small enough for an effect, as for `sobol`.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    ShapleyEffects
        The effects, with a draw for each path.

    Warns
    -----
    KrigingWarning
        In the same cases as `sobol`.

    See Also
    --------
    sobol : Separate first-order and total indices, for independent inputs.

    Notes
    -----
    With :math:`d` inputs, and :math:`v(A) = \operatorname{Var} E[Y \mid X_A]` for a set
    :math:`A` of them, the effect of input :math:`i` is

    .. math::

        \frac{1}{d \operatorname{Var} Y} \sum_{A \not\ni i} \binom{d - 1}{|A|}^{-1}
        \bigl(v(A \cup \{i\}) - v(A)\bigr).

    Each Monte Carlo point takes one random order of the inputs. So the cost grows with the number
    of inputs, and not with the number of their subsets.

    Examples
    --------
    This function ignores b. But b is correlated with a, so it gets an effect of 0.9²/2.

    >>> import bayeskrig as bk
    >>> from scipy import stats
    >>> laws = bk.Laws({"a": stats.norm(), "b": stats.norm()}, correlation={("a", "b"): 0.9})
    >>> bk.shapley(lambda x: x[:, 0], laws, rng=0).summary()["mean"].round(1).to_dict()
    {'a': 0.6, 'b': 0.4}
    """
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    found = variance_shares(response, _Orderings(response.laws), points, tolerance, generator)
    return ShapleyEffects(list(response.laws), response.name, response.stated_laws, *found)


class _Orderings:
    """A walk from B to A that takes on A's inputs one by one, in an order of each point's own.

    At every step the other inputs follow their law given those taken. So one walk of d steps
    serves all d effects, and there is no sum over the 2^d subsets.
    """

    extras = 2

    def __init__(self, laws: Laws):
        self._laws, self.places = laws, len(laws) + 1

    def forms(self, f: Surface, base: Array, *others: Array) -> Array:
        at_a, before, after = self._walk(f, base, *others)
        gains = ((at_a - before) ** 2 - (at_a - after) ** 2) / 2
        return np.concatenate([gains, [gains.sum(axis=0)]])

    def projections(self, f: Surface, base: Array, *others: Array) -> Array:
        _, before, after = self._walk(f, base, *others)
        changes = after - before
        # The steps add up to f(A) - f(B), which keeps the effects' sum at exactly 1.
        return np.concatenate([changes, [changes.sum(axis=0)]])

    def _walk(self, f: Surface, base: Array, *others: Array) -> tuple[Array, Array, Array]:
        """The values at A, and before and after each input's step: (input, draw, ...)."""
        laws, (partner, keys) = self._laws, others
        a, b = base @ laws._root.T, partner @ laws._root.T
        order = np.argsort(keys, axis=-1)
        turns = np.argsort(order, axis=-1)
        if laws._tied():
            roots = np.linalg.cholesky(laws._correlation[order[..., None], order[..., None, :]])
            gaps = np.linalg.solve(roots, np.take_along_axis(a - b, order, -1)[..., None])
            shifts = np.take_along_axis(np.cumsum(roots * gaps.mT, -1), turns[..., None], -2)
            stops = laws._at(np.concatenate([[b], b + np.moveaxis(shifts, -1, 0)]))
        else:
            taken = turns < np.arange(self.places)[:, None, None, None]
            stops = np.where(taken, laws._at(a), laws._at(b))
        values, steps = f(stops).swapaxes(0, 1), np.moveaxis(turns, -1, 0)[:, None]
        before, after = (np.take_along_axis(values, steps + k, 0) for k in (0, 1))
        return values[-1], before, after
