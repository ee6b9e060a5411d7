"""The data's semivariogram beside the model's."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from bayeskrig import _drawing
from bayeskrig._arrays import Array
from bayeskrig._fit.fit import Fit
from bayeskrig._fit.posterior import Posterior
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
    spans = first._problem.space.spans
    is_scaled = not first.model.kernel.isotropic and spans.max() > 10 * spans.min()
    offsets, halves = _pairs(first)
    distances = np.linalg.norm(offsets / (spans[:, None] if is_scaled else 1), axis=0)
    cutoff = distances.max(initial=0) / 2 if cutoff is None else cutoff
    if not 0 < cutoff < np.inf or not (distances < cutoff).any():
        raise ValueError(f"No two rows are within cutoff={cutoff:g} of each other. Raise it.")
    labels = np.floor(distances / cutoff * bins)
    classes = [np.flatnonzero(labels == label) for label in np.unique(labels[labels < bins])]
    lags = np.array([distances[pairs].mean() for pairs in classes])
    empirical = np.array([halves[pairs].mean() for pairs in classes])

    ax, top = _drawing.axes(ax), empirical.max()
    samples = [offsets[:, pairs[:: 1 + len(pairs) // _PAIRS_PER_BIN]] for pairs in classes]
    for (name, fit), style in zip(fits.items(), _common.styles(), strict=False):
        curves = list(_semivariances(fit, samples))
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
    ax.set_ylabel(f"semivariance of {'log ' * bool(first.model.transform)}{name}")
    ax.set(title="Semivariogram about the trend", xlim=(0, cutoff), ylim=(0, 1.1 * top or 1))
    ax.legend(frameon=False, loc="lower right" if empirical[-1] > top / 3 else "upper left")
    return ax


def _pairs(fit: Fit) -> tuple[Array, Array]:
    """Each pair's offset, with a row per input, and half its residuals' squared difference."""
    problem = fit._problem
    residuals = problem._least_squares()[1]
    # A fixed sample, as evenly spaced rows of a gridded table would fall on a few lines.
    rows = np.random.default_rng(0).permutation(len(residuals))[:_MOST_ROWS]
    i, j = rows[np.array(np.triu_indices(len(rows), 1))]
    sites = problem.sites.coordinates
    return sites[:, i] - sites[:, j], (residuals[i] - residuals[j]) ** 2 / 2


def _semivariances(fit: Fit, samples: list[Array]) -> Iterator[Array]:
    """For each draw, the nugget and then the mean semivariance over each sample of offsets."""
    problem, d = fit._problem, len(fit.inputs)
    offsets, sizes = np.hstack(samples), np.array([sample.shape[1] for sample in samples])
    for theta, variance in _draws(fit):
        values = problem.parameters.split(theta)
        variance = values["variance"][0] if "variance" in values else variance
        nugget = values["nugget"][0] if "nugget" in values else values["nugget_ratio"][0] * variance
        rho = problem.model.kernel._bind(values, d).between(np.zeros((d, 1)), offsets)[0]
        means = np.add.reduceat(rho, np.cumsum(sizes) - sizes) / sizes
        yield nugget + problem.data.noise.mean() + variance * np.r_[0, 1 - means]


def _draws(fit: Fit) -> list[tuple[Array, float]]:
    """θ, with the variance where that is not part of it."""
    if not isinstance(fit, Posterior):
        return [(fit._support[0], fit._process(0).scale)]
    theta = np.concatenate(fit._draws.theta)
    variances = np.ravel(fit._draws.integrated.get("variance", np.full(len(theta), np.nan)))
    return list(zip(theta, variances, strict=True))[:: max(len(theta) // _DRAWS, 1)]
