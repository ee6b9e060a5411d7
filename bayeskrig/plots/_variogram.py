"""The data's semivariogram beside the model's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeskrig import _drawing
from bayeskrig._arrays import Array, Indices
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.posterior import Posterior
from bayeskrig._frames import in_days
from bayeskrig._kernels.maps import Geographic, on_the_globe
from bayeskrig._messages import check_count, check_level
from bayeskrig.plots import _common
from bayeskrig.plots._common import Fits, Units

_MOST_ROWS, _PAIRS_PER_BIN, _DRAWS = 1500, 200, 200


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
    of the true semivariogram; the dots scatter more widely.

    Inputs of very different spans are scaled to a span of 1, unless the kernel is isotropic.
    """
    check_count("bins", bins)
    check_level(level)
    fits = _common.named(fits)
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        if (fit.inputs, fit.model.transform) != (first.inputs, first.model.transform):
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

    ax, top = _drawing.axes(ax), empirical.max()
    samples = [ends[:, pairs[:: 1 + len(pairs) // _PAIRS_PER_BIN]] for pairs in classes]
    for (name, fit), style in zip(fits.items(), _common.styles(), strict=False):
        curves = list(_semivariances(fit, first.X, samples))
        lower, median, upper = np.quantile(curves, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        ax.plot(np.r_[0, lags], median, label=name or "model", **style)
        if len(curves) > 1:
            band = f"{_drawing.percent(level)} credible band" if fit is first else None
            shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0, "label": band}
            ax.fill_between(np.r_[0, lags], lower, upper, **shade)
        top = max(top, median.max(), min(upper.max(), 2 * empirical.max()))
    counts = np.array([len(pairs) for pairs in classes])
    sizes = 6 + 40 * counts / counts.max()
    ax.scatter(lags, empirical, sizes, "black", label="data (area: pairs)", zorder=3)

    name = _drawing.plain(first.y.name, 24)
    unit = "spans as 1" if is_scaled else _common.length_unit(first, units)
    ax.set_xlabel(_common.label("distance", {"distance": unit}))
    ax.set_ylabel(
        f"semivariance of {first._problem.transform._name or ''} {name}".replace("  ", " ")
    )
    ax.set(title="Semivariogram about the trend", xlim=(0, cutoff), ylim=(0, 1.1 * top or 1))
    ax.legend(frameon=False, loc="lower right" if empirical[-1] > top / 3 else "upper left")
    return ax


def lacks_variogram(fit: Fit) -> str:
    """What keeps the fit from having one, if anything does."""
    problem = fit._problem
    reasons = {
        "an input that holds text": problem.space.inputs.levels,
        "an unknown Box-Cox power": problem.has_unknown_power,
        "a spline, whose differences have no variance of their own": problem.space.plan.drift[1:],
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _places(fit: Fit) -> tuple[Array, bool]:
    """The sites in coordinates that distances can be taken in, and whether those are scaled."""
    X, kernels = in_days(fit.X), [node for node, _ in fit.model.kernel._walk()]
    for globe in (
        node for node in kernels if isinstance(node, Geographic) and len(fit.inputs) == 2
    ):
        return on_the_globe(X[globe.longitude].to_numpy(), X[globe.latitude].to_numpy()), False
    places, spans = (
        X[list(fit.inputs)].to_numpy().T,
        fit._problem.space.inputs.spans[: len(fit.inputs)],
    )
    is_isotropic = any(getattr(node, "isotropic", False) for node in kernels)
    is_scaled = not is_isotropic and spans.max() > 10 * spans.min()
    return places / (spans[:, None] if is_scaled else 1), is_scaled


def _pairs(fit: Fit) -> tuple[Indices, Array]:
    """Each pair's two rows, and half its residuals' squared difference."""
    residuals = fit._problem.residual[: len(fit.y)]
    # A fixed sample, as evenly spaced rows of a gridded table would fall on a few lines.
    rows = np.random.default_rng(0).permutation(len(residuals))[:_MOST_ROWS]
    i, j = ends = rows[np.array(np.triu_indices(len(rows), 1))]
    return ends, (residuals[i] - residuals[j]) ** 2 / 2


def _semivariances(fit: Fit, X: pd.DataFrame, samples: list[Indices]) -> Iterator[Array]:
    """For each draw, the nugget and then the mean semivariance over each sample of pairs."""
    problem, sizes = fit._problem, np.array([sample.shape[1] for sample in samples])
    a, b = (problem.space.coordinates(X.iloc[rows]) for rows in np.hstack(samples))
    for theta, variance in _draws(fit):
        scaled = problem.variances.at(problem.parameters.split(theta))
        variance = variance if problem.variance_prior else scaled.sigma2
        halves = (scaled.kernel.diagonal(a) + scaled.kernel.diagonal(b)) / 2 - scaled.kernel.paired(
            a, b
        )
        means = np.add.reduceat(halves, np.cumsum(sizes) - sizes) / sizes
        yield problem.data.noise.mean() + variance * (scaled.nugget_ratio + np.r_[0, means])


def _draws(fit: Fit) -> list[tuple[Array, float]]:
    """θ, with the variance where that is not part of it."""
    if not isinstance(fit, Posterior):
        return [(fit._support[0], fit._process(0).scale)]
    theta = np.concatenate(fit._draws.theta)
    variances = np.ravel(fit._draws.integrated.get("variance", np.full(len(theta), np.nan)))
    return list(zip(theta, variances, strict=True))[:: max(len(theta) // _DRAWS, 1)]
