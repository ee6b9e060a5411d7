"""Sobol indices of a curve or a field: at each place, and over all of it.

Each part of the variance is a matrix over a few components of the curve. Its trace is the sum over
the curve, and its quadratic form in a column's direction is the part at that column.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.curve_response import CurveResponse
from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.integrals.integration import Integral, check_tolerance, refine, total_of
from bayeskrig._analyses.sensitivity.pick_freeze import PickFreeze
from bayeskrig._analyses.sensitivity.shares import (
    Shares,
    allowed_error,
    error_warnings,
    over_variance,
)
from bayeskrig._analyses.sensitivity.sobol_indices import SobolIndices
from bayeskrig._base.arrays import Array, Indices, chunks
from bayeskrig._base.messages import check_level, warn
from bayeskrig._emulator.curves.layout import CurveLayout
from bayeskrig._results import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESAMPLES = 40
# How many more points the centre may take than a path.
_CENTRE_BUDGET = 16


@dataclass(frozen=True, eq=False)
class _Parts:
    """Of the variance, each as (quantity, component, component), with the variance itself last.

    `draws` has the paths, then their mean, and then its resampled versions. `replicates` are
    independent estimates for the mean.
    """

    draws: Array
    replicates: Array

    def shares(self, directions: Array, quantities: Indices) -> Shares:
        """With the columns of these `directions` in turn within each quantity."""
        pairs = (directions[:, None] * directions).reshape(-1, directions.shape[1])

        def of(matrices: Array) -> Array:
            parts = matrices[:, [*quantities, -1]].reshape(len(matrices), -1, len(pairs)) @ pairs
            return (parts[:, :-1] / parts[:, -1:]).reshape(len(matrices), -1)

        draws, (mean,), resampled = np.split(of(self.draws), [-_RESAMPLES - 1, -_RESAMPLES])
        return Shares(draws, Estimate.of(of(self.replicates)[:, None]).noise, mean, resampled)


@dataclass(frozen=True, eq=False, repr=False)
class CurveSobolIndices(SobolIndices):
    """Sobol indices of a curve or a field. `sobol` returns them for `Curves`.

    It has all that `SobolIndices` has, but those indices are *aggregated*. Each is a share of the
    variance summed over the columns, so a column that varies more counts for more. `along` gives
    the indices at each column.

    Examples
    --------
    The position ``start + speed * time`` depends mostly on the speed. Its exact share is 30/35.

    >>> import bayeskrig as bk
    >>> import numpy as np
    >>> laws, time = {"start": (0, 1), "speed": (0, 1)}, np.arange(5.0)
    >>> runs = bk.design.latin_hypercube(12, laws, rng=0)
    >>> curves = runs[["start"]].to_numpy() + np.outer(runs["speed"], time)
    >>> fits = bk.Kriging(bk.Functional(), nugget=0).plug_in(runs, curves, rng=0)
    >>> indices = bk.sobol(fits, laws, paths=40, rng=0)
    >>> print(f"{indices.total.sel(input='speed').mean():.2f}")
    0.86
    """

    _parts: _Parts
    _layout: CurveLayout
    _directions: Array
    _columns: Indices

    def along(self, level: float = 0.95) -> xr.Dataset:
        """Give the indices at each place of the curve or the field.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds. The intervals allow for the same errors as
            those of `summary`.

        Returns
        -------
        xarray.Dataset
            The variables ``first`` and ``total``, and the ends of their intervals: ``first_lower``,
            ``first_upper``, ``total_lower`` and ``total_upper``. Their dimensions are ``input`` and
            then those of a curve. They are NaN where the curve hardly varies.

        Examples
        --------
        The exact share of the start is 1/(1 + time²).

        >>> import bayeskrig as bk
        >>> import numpy as np
        >>> laws, time = {"start": (0, 1), "speed": (0, 1)}, np.arange(5.0)
        >>> runs = bk.design.latin_hypercube(12, laws, rng=0)
        >>> curves = runs[["start"]].to_numpy() + np.outer(runs["speed"], time)
        >>> fits = bk.Kriging(bk.Functional(), nugget=0).plug_in(runs, curves, rng=0)
        >>> indices = bk.sobol(fits, laws, paths=40, rng=0)
        >>> indices.along()["total"].sel(input="start").to_numpy().round(2)
        array([1.  , 0.5 , 0.2 , 0.1 , 0.06])
        """
        check_level(level)
        count = len(self._names)
        found = np.full((3, 2 * count, len(self._layout)), np.nan)
        for part in chunks(self._columns.size, count * len(self._parts.draws)):
            columns = self._columns[part]
            shares = self._parts.shares(self._directions[:, columns], np.arange(2 * count))
            found[..., columns] = np.reshape(
                [shares.mean, *shares.interval(level)], (3, 2 * count, -1)
            )
        labelled = partial(self._layout.labelled, input=pd.Index(self._names))
        arrays = {
            order + end: labelled(values).drop_attrs(deep=False)
            for end, both in zip(["", "_lower", "_upper"], found, strict=True)
            for order, values in zip(["first", "total"], np.split(both, 2), strict=True)
        }
        return xr.Dataset(dict(sorted(arrays.items())), attrs={"level": level})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the total indices along a curve, or the aggregated indices of a field as bars.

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
        >>> import numpy as np
        >>> laws, time = {"start": (0, 1), "speed": (0, 1)}, np.arange(5.0)
        >>> runs = bk.design.latin_hypercube(12, laws, rng=0)
        >>> curves = runs[["start"]].to_numpy() + np.outer(runs["speed"], time)
        >>> fits = bk.Kriging(bk.Functional(), nugget=0).plug_in(runs, curves, rng=0)
        >>> indices = bk.sobol(fits, laws, paths=40, rng=0)
        >>> indices.plot().get_ylabel()
        'total index, with 95% intervals'
        """
        layout = self._layout
        if layout.dims[1:] or layout.positions(layout.dims[0]) is None:
            return super().plot(ax)
        ax, along, places = drawing.axes(ax), self.along(), layout.along(layout.dims[0])
        totals = self._part("total").mean
        for k, colour in zip(np.argsort(-totals), drawing.COLOURS, strict=False):
            own, label = (
                along.isel(input=k),
                f"{drawing.plain(self._names[k], 24)} ({totals[k]:.2f})",
            )
            ends = own["total_lower"], own["total_upper"]
            ax.fill_between(places, *ends, color=colour, alpha=0.2, linewidth=0)
            ax.plot(places, own["total"], color=colour, label=label)
        ax.set(xlabel=drawing.plain(layout.dims[0]), ylim=(0, 1.02))
        ax.set(ylabel="total index, with 95% intervals", title=drawing.plain(self._title, 60))
        ax.legend(frameon=False, title="aggregated", loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def _findings(self) -> str:
        noun = self._layout.noun
        return f"These are shares of the variance summed over the {noun}. {super()._findings()}"


def curve_sobol(
    response: CurveResponse,
    scheme: PickFreeze,
    names: list[str],
    points: int | None,
    tolerance: float,
    rng: np.random.Generator,
) -> CurveSobolIndices:
    """The centre takes many points, and each path's small difference from it a few."""
    check_tolerance(tolerance)
    budget, size = response.inputs.budget(points), len(response.directions)
    resampling = response.resampling(_RESAMPLES, rng)

    def versions(at: Array) -> Array:
        paths, centre = response.paths(at), response.centre(at)
        mean = paths.mean(axis=0, keepdims=True)
        return np.concatenate([paths, mean, mean + resampling(at) - centre, centre])

    def of_centre(normals: Array) -> Array:
        return _flattened(scheme.matrices(response.centre, *np.split(normals, 2, -1)))

    def of_versions(normals: Array) -> Array:
        found = _flattened(scheme.matrices(versions, *np.split(normals, 2, -1)))
        return found[:, :-1] - found[:, -1:]

    def aggregated(total: Array) -> Array:
        return over_variance(np.einsum("...ii", total.reshape(*total.shape[:-1], -1, size, size)))

    integral = partial(Integral, dimension=2 * len(response.laws), rng=rng, places=scheme.places)
    terms = [
        integral(of_centre, draws=size, start=512, budget=_CENTRE_BUDGET * budget),
        integral(of_versions, draws=response.draws + _RESAMPLES, start=32, budget=budget),
    ]
    if tolerance == 0:
        for term in terms:
            term.exhaust()
    allowed, count = partial(allowed_error, tolerance), response.draws
    estimate = refine(terms, allowed, lambda total: aggregated(total[..., :count, :]))
    others = aggregated((total := total_of(terms))[count:])
    replicates = terms[0].means[:, 0] + terms[1].means[:, count]
    warnings = response.warnings(rng) + error_warnings(estimate, tolerance, budget)
    warn(*warnings)
    return CurveSobolIndices(
        _names=names,
        _response=response.curves.layout.name,
        _laws=response.inputs.stated_laws,
        _estimate=Shares(estimate.draws, estimate.noise, others[0], others[1:]),
        points=terms[1].points,
        warnings=tuple(warnings),
        _parts=_Parts(*(one.reshape(len(one), -1, size, size) for one in (total, replicates))),
        _layout=response.curves.layout,
        _directions=response.directions,
        _columns=np.flatnonzero(response.represented),
    )


def _flattened(matrices: Array) -> Array:
    """As an integrand gives them: (replicate, draw, quantity)."""
    return matrices.swapaxes(0, 2).reshape(*matrices.shape[2:0:-1], -1)
