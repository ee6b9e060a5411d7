"""The data's semivariogram beside the model's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeskrig._base.arrays import Array, Indices
from bayeskrig._base.messages import check_count, check_level
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import in_days
from bayeskrig._kernels.maps import on_the_globe
from bayeskrig._results import drawing
from bayeskrig.plots import _common
from bayeskrig.plots._common import Fits, Units

_MOST_ROWS, _PAIRS_PER_BIN = 1500, 200


def variogram(
    fits: Fits,
    *,
    bins: int = 12,
    cutoff: float | None = None,
    level: float = 0.95,
    units: Units = None,
    ax: Axes | None = None,
) -> Axes:
    """The empirical semivariogram, with each fit's own and a posterior's band.

    It is that of the transformed response less its least-squares trend, in `bins` classes of
    distance up to `cutoff`: by default half the longest. The model is averaged over the pairs in
    each class, so it compares with the dots even if ranges differ by direction. The band is that
    of the true semivariogram; the dots scatter more widely. Where the Gaussian values were not
    observed, as with counts or censoring, one posterior draw of them stands for the data.

    Inputs of very different spans are scaled to a span of 1, unless the kernel is isotropic.
    """
    check_count("bins", bins)
    check_level(level)
    fits = _common.named(fits)
    first = next(iter(fits.values()))
    transform = emulator_of(first).semivariogram().transform
    for name, fit in fits.items():
        if (fit.inputs, emulator_of(fit).semivariogram().transform) != (first.inputs, transform):
            raise ValueError(f"{name!r} must have the same inputs and transform as the first fit.")
        if reason := lacks_variogram(fit):
            raise ValueError(f"There is no semivariogram to draw with {reason}.")
    places, is_scaled = _places(first)
    ends, halves = _pairs(first)
    distances = np.linalg.norm(places[:, ends[0]] - places[:, ends[1]], axis=0)
    cutoff = distances.max(initial=0) / 2 if cutoff is None else cutoff
    if not 0 < cutoff < np.inf or not (distances < cutoff).any():
        raise ValueError(f"No two rows are within cutoff={cutoff:g} of each other. Raise it.")
    labels = np.floor(distances / cutoff * bins)
    classes = [np.flatnonzero(labels == label) for label in np.unique(labels[labels < bins])]
    lags = np.array([distances[pairs].mean() for pairs in classes])
    empirical = np.array([halves[pairs].mean() for pairs in classes])

    ax, top = drawing.axes(ax), empirical.max()
    samples = [ends[:, pairs[:: 1 + len(pairs) // _PAIRS_PER_BIN]] for pairs in classes]
    for (name, fit), style in zip(fits.items(), _common.styles(), strict=False):
        curves = list(_semivariances(fit, first.X, samples))
        lower, median, upper = np.quantile(curves, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        ax.plot(np.r_[0, lags], median, label=name or "model", **style)
        if len(curves) > 1:
            band = f"{drawing.percent(level)} credible band" if fit is first else None
            shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0, "label": band}
            ax.fill_between(np.r_[0, lags], lower, upper, **shade)
        top = max(top, median.max(), min(upper.max(), 2 * empirical.max()))
    counts = np.array([len(pairs) for pairs in classes])
    sizes = 6 + 40 * counts / counts.max()
    ax.scatter(lags, empirical, sizes, "black", label="data (area: pairs)", zorder=3)

    name = drawing.plain(first.y.name, 24)
    unit = "spans as 1" if is_scaled else _common.length_unit(first, units)
    ax.set_xlabel(_common.label("distance", {"distance": unit}))
    if emulator_of(first).family._link:
        name = f"{emulator_of(first).family._mean_name} of {name}"
    ax.set_ylabel(f"semivariance of {transform._name or ''} {name}".replace("  ", " "))
    ax.set(title="Semivariogram about the trend", xlim=(0, cutoff), ylim=(0, 1.1 * top or 1))
    ax.legend(frameon=False, loc="lower right" if empirical[-1] > top / 3 else "upper left")
    return ax


def lacks_variogram(fit: Fit) -> str:
    """What keeps the fit from having one, if anything does."""
    return emulator_of(fit).semivariogram().obstacle


def _places(fit: Fit) -> tuple[Array, bool]:
    """The sites in coordinates that distances can be taken in, and whether those are scaled."""
    emulator, X = emulator_of(fit), in_days(fit.X)
    if pair := _common.globe_of(fit):
        return on_the_globe(*X[list(pair)].to_numpy().T), False
    model = emulator.semivariogram()
    places = X[list(model.inputs)].to_numpy().T
    is_scaled = not model.is_isotropic and model.spans.max() > 10 * model.spans.min()
    return places / (model.spans[:, None] if is_scaled else 1), is_scaled


def _pairs(fit: Fit) -> tuple[Indices, Array]:
    """Each pair's two rows, and half its residuals' squared difference."""
    residuals = emulator_of(fit).semivariogram().residuals
    # A fixed sample, as evenly spaced rows of a gridded table would fall on a few lines.
    rows = np.random.default_rng(0).permutation(len(residuals))[:_MOST_ROWS]
    i, j = ends = rows[np.array(np.triu_indices(len(rows), 1))]
    return ends, (residuals[i] - residuals[j]) ** 2 / 2


def _semivariances(fit: Fit, X: pd.DataFrame, samples: list[Indices]) -> Iterator[Array]:
    """For each draw, the nugget and then the mean semivariance over each sample of pairs."""
    sizes = np.array([sample.shape[1] for sample in samples])
    starts, ends = np.hstack(samples)
    for noise, halves in emulator_of(fit).semivariogram().draws(X.iloc[starts], X.iloc[ends]):
        yield noise + np.r_[0, np.add.reduceat(halves, np.cumsum(sizes) - sizes) / sizes]
