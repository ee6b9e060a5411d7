"""The data's semivariogram beside the model's."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import linalg

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count, check_level, check_number, check_option
from bayeskrig._emulator.accounts import Semivariogram
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._numerics.lattice import east_first
from bayeskrig._observations.places import map_axes
from bayeskrig._observations.spacing import some_of
from bayeskrig._results import drawing
from bayeskrig.plots import _common
from bayeskrig.plots._common import Fits, Units
from bayeskrig.plots._distance_classes import (
    DistanceClasses,
    NoPairsError,
    Sector,
    distance_classes,
    other_inputs,
    places_of,
)

# A trend that is fitted to so many of the rows takes up about as much as one fitted to all.
_MOST_FITTED = 300


def variogram(
    fits: Fits,
    *,
    bins: int = 12,
    cutoff: float | None = None,
    level: float = 0.95,
    along: str | None = None,
    units: Units = None,
    ax: Axes | Sequence[Axes] | None = None,
    azimuths: ArrayLike | None = None,
) -> Axes:
    r"""Draw the data's semivariogram, beside what each fit expects of it.

    A semivariogram shows how much two values differ, as a function of the distance between them.
    The dots are the data's, and a larger dot has more pairs of rows. A good model's line follows
    the dots at short distances. A posterior also has a credible band. That band is about the line,
    so the dots scatter more widely.

    Parameters
    ----------
    fits : Fit or dict of Fit
        A fit, or several to overlay, by name. They must have the same inputs and transform.
    bins : int, default 12
        The number of classes of distance.
    cutoff : float, optional
        The distance at which the classes end. By default it is half the longest distance.
    level : float, default 0.95
        The probability of the band.
    along : str, optional
        The one input to take distances in. By default a new figure has a panel for distance, and
        one for each time or depth. `cutoff` belongs to the first panel, and with `ax` only that
        panel is drawn.
    units : dict, optional
        Maps a column's name to its unit, for the labels.
    ax : matplotlib.axes.Axes or sequence of them, optional
        Where to draw. With `azimuths`, give an Axes for each. By default a new figure is made.
    azimuths : list of float, optional
        Directions on a map, in degrees clockwise from north, such as ``[0, 45, 90, 135]``. Each
        gets a panel, with the pairs that lie within 22.5° of it. With more than four directions,
        that angle is 90° divided by their number.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.

    Notes
    -----
    Let :math:`r` be the transformed response less its least-squares trend. A class of distance
    with the set of pairs :math:`P` has its dot at

    .. math:: \hat\gamma = \frac{1}{2 |P|} \sum_{(i, j) \in P} (r_i - r_j)^2.

    A model's line is its expectation of those dots. It is averaged over the same pairs, and allows
    for the part of the field that the fitted trend takes up. If the Gaussian values were not
    observed, as with counts or censoring, one posterior draw of them stands for the data. Of more
    than 1,500 rows, a fixed sample is used.

    A time, and any depth or other input beside a map, has a semivariogram of its own, from pairs
    of rows that are alike in the other inputs. Otherwise inputs of very different spans are scaled
    to a span of 1, unless the kernel is isotropic.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> model = bk.Kriging(bk.Exponential(isotropic=True), inputs=["x", "y"], transform="log")
    >>> fit = model.plug_in(bk.datasets.meuse(), "zinc")
    >>> ax = bk.plots.variogram(fit, cutoff=1500, units={"x": "m", "y": "m"})
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('distance (m)', 'semivariance of log zinc')
    """
    check_count("bins", bins)
    check_level(level)
    fits = _common.named(fits)
    first = next(iter(fits.values()))
    units = _common.with_map_units(first, units)
    transform = emulator_of(first).semivariogram().transform
    for name, fit in fits.items():
        if (fit.inputs, emulator_of(fit).semivariogram().transform) != (first.inputs, transform):
            raise ValueError(f"{name!r} must have the same inputs and transform as the first fit.")
        if reason := lacks_variogram(fit):
            raise ValueError(f"There is no semivariogram to draw with {reason}.")
    joint, apart = directions(first)
    if azimuths is not None:
        if along is not None or len(joint) != 2:
            raise ValueError(
                "azimuths need a map, with two inputs for east and north, and no along."
            )
        panels = _by_direction(first, east_first(joint), azimuths, bins, cutoff)
        return _draw_directions(ax, fits, panels, level, units)
    if not isinstance(ax, Axes | None):
        raise ValueError("ax must be one Axes, unless there are several azimuths.")
    if along is not None:
        check_option("along", along, [*joint, *apart])
    rounds = [distance_classes(first, joint if along is None else [along], bins, cutoff)]
    if along is None and ax is None and apart:
        import matplotlib.pyplot as plt

        rounds += [distance_classes(first, [name], bins, None) for name in apart]
        axes = _common.lay_out(plt.figure(layout="constrained"), len(rounds))
        axes[0].figure.set_size_inches(2 * axes[0].figure.get_size_inches() * [1, 0.85])
        for own, classes in zip(axes, rounds, strict=True):
            _draw(own, fits, classes, level, units)
        return axes[0]
    return _draw(ax, fits, rounds[0], level, units)


def lacks_variogram(fit: Fit) -> str:
    """What keeps the fit from having one, if anything does."""
    return emulator_of(fit).semivariogram().obstacle


def directions(fit: Fit) -> tuple[list[str], list[str]]:
    """The inputs that share one distance, and those that each have a distance of their own."""
    emulator = emulator_of(fit)
    data, extent, inputs = emulator.data, emulator.extent, emulator.semivariogram().inputs
    # A simulator's x and y are no more alike than its other inputs.
    is_map = extent.axes or map_axes(data, has_noise=False) or not emulator.interpolates
    joint = [name for name in extent.plane if is_map and name in inputs]
    joint = joint or [name for name in inputs if name not in data.times] or [inputs[0]]
    return joint, other_inputs(fit, joint)


def _by_direction(
    fit: Fit, axes: Sequence[str], azimuths: ArrayLike, bins: int, cutoff: float | None
) -> dict[Sector, DistanceClasses | None]:
    """A direction has None if no pairs lie that way, as across a transect."""
    angles = np.ravel(azimuths).tolist()
    for angle in angles or [azimuths]:
        check_number("Each of azimuths", angle)
    cutoff = distance_classes(fit, axes, bins, cutoff).cutoff
    found: dict[Sector, DistanceClasses | None] = {}
    for sector in (Sector(angle, 90 / max(len(angles), 4)) for angle in angles):
        try:
            found[sector] = distance_classes(fit, axes, bins, cutoff, sector)
        except NoPairsError:
            found[sector] = None
    return found


def _draw_directions(
    ax: Axes | Sequence[Axes] | None,
    fits: dict[str, Fit],
    panels: dict[Sector, DistanceClasses | None],
    level: float,
    units: Units,
) -> Axes:
    axes, drawn = _common.panels(ax, len(panels)), []
    for own, (sector, classes) in zip(axes, panels.items(), strict=True):
        if classes is None:
            own.text(0.5, 0.5, "no pairs", ha="center", va="center", transform=own.transAxes)
            own.set(xticks=[], yticks=[])
        else:
            drawn.append(_draw(own, fits, classes, level, units, has_legend=False))
        own.set_title(f"towards {sector}")
    top = max((own.get_ylim()[1] for own in drawn), default=1)
    for own in drawn:
        own.set(ylim=(0, top), ylabel="semivariance" if own is drawn[0] else "")
        own.xaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
    _common.shared_legend(axes)
    return axes[0]


def _draw(
    ax: Axes | None,
    fits: dict[str, Fit],
    classes: DistanceClasses,
    level: float,
    units: Units,
    *,
    has_legend: bool = True,
) -> Axes:
    first, lags, empirical = next(iter(fits.values())), classes.lags, classes.semivariances
    ax, top = drawing.axes(ax), empirical.max()
    for (name, fit), style in zip(fits.items(), _common.styles(), strict=False):
        curves = list(_expected(fit, first, classes.samples))
        lower, median, upper = np.quantile(curves, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        ax.plot(np.r_[0, lags], median, label=name or "model", **style)
        if len(curves) > 1:
            band = f"{drawing.percent(level)} credible band" if fit is first else None
            shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0, "label": band}
            ax.fill_between(np.r_[0, lags], lower, upper, **shade)
        top = max(top, median.max(), min(upper.max(), 2 * empirical.max()))
    sizes = 6 + 40 * classes.counts / classes.counts.max()
    ax.scatter(lags, empirical, sizes, "black", label="data (area: pairs)", zorder=3)

    name, emulator = drawing.plain(first.y.name, 24), emulator_of(first)
    if emulator.family._link:
        name = f"{emulator.family._mean_name} of {name}"
    scale = emulator.semivariogram().transform._name or ""
    ax.set_ylabel(f"semivariance of {scale} {name}".replace("  ", " "))
    ax.set_xlabel(_distance_label(first, classes.columns, units))
    title = "Semivariogram about the trend"
    ax.set(title=f"{title}\n{classes.choice}".strip(), xlim=(0, classes.cutoff))
    ax.set_ylim(0, 1.1 * top or 1)
    if has_legend:
        ax.legend(loc="best")  # Without a frame, its dot would pass for a datum.
    return ax


def _distance_label(fit: Fit, columns: Sequence[str], units: Units) -> str:
    times = emulator_of(fit).data.times
    found = {"days" if name in times else (units or {}).get(name, "") for name in columns}
    unit = places_of(fit, columns)[1] or (found.pop() if len(found) == 1 else "")
    name = "distance"
    if len(columns) == 1 and len(fit.inputs) > 1:
        name = f"difference in {columns[0]}"
    return _common.label(name, {name: unit})


def _expected(fit: Fit, first: Fit, samples: Sequence[Indices]) -> Iterator[Array]:
    """For each draw, the nugget and then what it expects of the dot of each sample of pairs."""
    sizes = np.array([sample.shape[1] for sample in samples])
    pairs, model, X = np.hstack(samples), emulator_of(fit).semivariogram(), first.X
    draws = model.draws(X.iloc[pairs[0]], X.iloc[pairs[1]])
    for noise, halves in _about_the_trend(draws, model, first, pairs):
        yield noise + np.r_[0, np.add.reduceat(halves, np.cumsum(sizes) - sizes) / sizes]


def _about_the_trend(
    draws: Iterator[tuple[float, Array]], model: Semivariogram, first: Fit, pairs: Indices
) -> Iterator[tuple[float, Array]]:
    """A fitted trend takes up part of the field, and so lowers the semivariance of the residuals.

    With the trend's terms f and its fitted coefficients b, a pair's residuals differ by Δz - Δf·b.
    """
    basis, X = emulator_of(first).semivariogram().basis, first.X
    if not np.ptp(basis, axis=0).any():
        yield from draws
        return
    basis = linalg.orth(basis / np.maximum(np.abs(basis).max(axis=0), 1e-300))
    fitted = some_of(np.arange(len(X)), _MOST_FITTED)
    rows, places = np.unique(np.r_[pairs.ravel(), fitted], return_inverse=True)
    (starts, ends), own = places[: pairs.size].reshape(2, -1), places[pairs.size :]
    weights, steps = np.linalg.pinv(basis[fitted]), basis[pairs[0]] - basis[pairs[1]]
    covariances = model.covariances(X.iloc[rows], X.iloc[fitted])
    for (noise, halves), covariance in zip(draws, covariances, strict=True):
        with_coefficients = covariance @ weights.T
        with_coefficients[own] += noise * weights.T
        of_coefficients = weights @ with_coefficients[own]
        shared = with_coefficients[starts] - with_coefficients[ends]
        yield noise, halves + np.sum(steps * (steps @ of_coefficients / 2 - shared), axis=1)
