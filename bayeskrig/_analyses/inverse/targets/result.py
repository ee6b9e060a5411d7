"""System inversion, from the arguments to a result with its warnings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayeskrig._analyses.inverse.forward import Forward
from bayeskrig._analyses.inverse.targets.matching import REACHES, Matcher
from bayeskrig._analyses.sequential.search_space import SearchSpace
from bayeskrig._base.arrays import Array, Seed, seed_from
from bayeskrig._base.messages import check_names, check_number, check_option, listing, plural, warn
from bayeskrig._base.threads import serial_blas
from bayeskrig._design.domain.domain import DomainLike
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default tolerance, as a share of the range of the runs.
_TOLERANCE = 0.01
_HOPELESS = 0.001
_COLOURS = dict(zip(REACHES, (drawing.GREEN, drawing.YELLOW, drawing.ORANGE), strict=True))


def invert(
    fit: Fit | Outputs,
    targets: TableLike,
    domain: DomainLike,
    *,
    tolerance: object = None,
    rng: Seed = None,
) -> pd.DataFrame:
    r"""Find the inputs that give each wanted output.

    The answer is the point of least expected squared miss. So it leans towards places where the
    emulator is sure, and it may be one of the runs.

    Parameters
    ----------
    fit : Fit or Outputs
        An emulator of one output or of several.
    targets : float, list, dict or DataFrame
        The wanted values. For several outputs, give a table or a dict with a column for each
        output that counts.
    domain : dict, Domain or DataFrame
        Where to search: a dict of bounds, a `Domain`, or a table of candidates.
    tolerance : float or dict, optional
        How near to the target is near enough, in the units of the output. A dict gives one for
        each output. It also weighs the outputs against each other. By default it is 1% of the
        range of the output in the runs.
    rng : int or numpy.random.Generator, optional
        The seed, which makes the result repeatable.

    Returns
    -------
    DataFrame
        A row for each target. The first columns are the inputs that were found. Then come:

        - ``{output}_target``, ``{output}_mean`` and ``{output}_sd``: the target, and the
          prediction without noise at those inputs.
        - ``{output}_miss``: the root of the expected squared miss.
        - ``probability``: that of landing within the tolerance, in every output at once.
        - ``reach``: "within reach" if the predicted mean comes within the tolerance of the target
          somewhere in the domain, "out of reach" if it falls short of that by over four sds
          everywhere, and otherwise "uncertain". This describes the target, not the inputs found.

    Warns
    -----
    KrigingWarning
        If a target is out of reach, or if it is within reach but the inputs found have under a
        0.1% chance of landing within the tolerance.

    See Also
    --------
    inversion : The same search, with every distinct solution and a plot.

    Notes
    -----
    For the targets :math:`t_j` and the tolerances :math:`w_j`, the inputs :math:`x` minimise

    .. math:: \sum_j \frac{(m_j(x) - t_j)^2 + s_j^2(x)}{w_j^2},

    where :math:`m_j` and :math:`s_j` are the predicted mean and sd of output :math:`j`. For one
    output, this is the inverse prediction of section 5.2.3 of [1]_.

    References
    ----------
    .. [1] R. Bettinger, *Inversion d'un système par krigeage*, PhD thesis, Université de Nice
       Sophia Antipolis, 2009. https://theses.hal.science/tel-00460162

    Examples
    --------
    >>> import bayeskrig as bk, numpy as np
    >>> x = np.linspace(-3, 3, 12)
    >>> emulator = bk.Kriging(nugget=0).fit({"x": x}, np.sin(x), rng=0)
    >>> best = bk.invert(emulator, [-0.5, 0.5], {"x": (-1, 1)}, rng=0)
    >>> best[["x", "y_mean", "reach"]].round(1)
              x  y_mean         reach
    target
    0      -0.5    -0.5  within reach
    1       0.5     0.5  within reach
    """
    return inversion(fit, targets, domain, tolerance=tolerance, rng=rng).summary()


def inversion(
    fit: Fit | Outputs,
    targets: TableLike,
    domain: DomainLike,
    *,
    tolerance: object = None,
    rng: Seed = None,
) -> "Inversion":
    """Find every distinct solution for each wanted output, and the outputs that can be attained.

    The first solution of a target is the one that `invert` gives. After it come other points whose
    predicted mean is within the tolerance, at least 6% of the domain's width apart. There are at
    most twelve in all. Where a whole curve of inputs meets the target, they lie along that curve.

    Parameters
    ----------
    fit : Fit or Outputs
        An emulator of one output or of several.
    targets : float, list, dict or DataFrame
        The wanted values, as for `invert`.
    domain : dict, Domain or DataFrame
        Where to search: a dict of bounds, a `Domain`, or a table of candidates.
    tolerance : float or dict, optional
        How near to the target is near enough, as for `invert`.
    rng : int or numpy.random.Generator, optional
        The seed, which makes the result repeatable.

    Returns
    -------
    Inversion
        The solutions, with a summary and a plot.

    See Also
    --------
    invert : The best solution alone. It describes the columns, the warnings and the method.

    Examples
    --------
    >>> import bayeskrig as bk, numpy as np
    >>> x = np.linspace(-3, 3, 12)
    >>> emulator = bk.Kriging(nugget=0).fit({"x": x}, np.sin(x), rng=0)
    >>> found = bk.inversion(emulator, 0.5, {"x": (-3, 3)}, rng=0)
    >>> found.solutions["x"].sort_values().round(1).tolist()  # sin x = 0.5 at π/6 and 5π/6.
    [0.5, 2.6]
    """
    space = SearchSpace(fit, domain, np.random.default_rng(seed_from(rng)))
    wanted = _targets(targets, space.outputs)
    outputs = list(wanted.columns)
    forward = Forward(fit, list(space.seen(space.given(None, "")).columns), outputs, draws=None)
    widths = _tolerances(tolerance, forward)
    with serial_blas():
        matcher = Matcher(space, forward, widths)
        solutions, reaches = matcher.solve(wanted.to_numpy())
        owners = np.repeat(np.arange(len(wanted)), [len(own) for own in solutions])
        table = _table(space, forward, np.vstack(solutions), wanted.iloc[owners], widths)
    table.insert(table.shape[1], "reach", np.array(reaches)[owners], allow_duplicates=True)
    check_names("The domain's inputs and the result's own columns", list(table.columns))
    ranks = np.concatenate([np.arange(len(own)) for own in solutions])
    table.index = pd.MultiIndex.from_arrays([wanted.index[owners], ranks], names=["target", "rank"])
    best = table[ranks == 0]
    warnings = forward.doubts() + _out_of_reach(best, outputs) + _sure_misses(best)
    warnings += space.warnings()
    warnings += forward.strays(space.seen(best), "the solutions")
    warn(*warnings)
    cloud = np.array([matcher.mean, matcher.sd]) * widths
    return Inversion(table, pd.Series(widths, outputs), cloud, tuple(warnings))


@dataclass(frozen=True, eq=False, repr=False)
class Inversion(Result):
    """The inputs that give wanted outputs, as `inversion` returns them.

    Attributes
    ----------
    solutions : DataFrame
        A row for each distinct solution, with the columns of `invert`. The index has the levels
        ``target`` and ``rank``, and rank 0 is the best solution of its target.
    tolerance : Series
        The tolerance of each output, in its own units.
    warnings : tuple of str
        The warnings that were raised when the result was computed.

    Examples
    --------
    >>> import bayeskrig as bk, numpy as np
    >>> x = np.linspace(-3, 3, 12)
    >>> emulator = bk.Kriging(nugget=0).fit({"x": x}, np.sin(x), rng=0)
    >>> found = bk.inversion(emulator, [-0.5, 0.5], {"x": (-3, 3)}, rng=0)
    >>> found.solutions.groupby("target").size().tolist()
    [2, 2]
    """

    solutions: pd.DataFrame
    tolerance: pd.Series
    # The predictive mean and sd all over the domain: (2, point, output).
    _cloud: Array
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Tabulate the best solution of each target.

        Returns
        -------
        DataFrame
            The table that `invert` returns. Its ``attrs`` hold the tolerance and the warnings.

        Examples
        --------
        >>> import bayeskrig as bk, numpy as np
        >>> x = np.linspace(-3, 3, 12)
        >>> emulator = bk.Kriging(nugget=0).fit({"x": x}, np.sin(x), rng=0)
        >>> found = bk.inversion(emulator, 0.5, {"x": (0, 1)}, rng=0)
        >>> found.summary()[["x", "y_target", "reach"]].round(1)
                  x  y_target         reach
        target
        0       0.5       0.5  within reach
        """
        table = self.solutions.xs(0, level="rank").copy()
        table.attrs = {"tolerance": self.tolerance.to_dict(), "warnings": self.warnings}
        return table

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the attainable values of the first one or two outputs, with the targets.

        "Predicted" values are the emulator's means all over the domain. "Plausible" values add a
        random error of the emulator to each mean. A target's colour says whether it is in reach.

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
        >>> import bayeskrig as bk, numpy as np
        >>> x = np.linspace(-3, 3, 12)
        >>> emulator = bk.Kriging(nugget=0).fit({"x": x}, np.sin(x), rng=0)
        >>> ax = bk.inversion(emulator, [-0.5, 0.5], {"x": (-3, 3)}, rng=0).plot()
        >>> ax.get_title()
        'Attainable outputs'
        """
        ax, (mean, sd), best = drawing.axes(ax), self._cloud, self.summary()
        names = list(self.tolerance.index[:2])
        # The seed only scatters the picture.
        plausible = mean + sd * np.random.default_rng(0).standard_normal(mean.shape)
        (_draw_cloud if names[1:] else _draw_histogram)(ax, mean, plausible)
        for reach, own in best.groupby("reach", sort=False):
            aims, gets = ([own[f"{name}_{kind}"] for name in names] for kind in ("target", "mean"))
            style: dict[str, Any] = {"color": _COLOURS[str(reach)], "clip_on": False, "zorder": 3}
            if names[1:]:
                ax.plot(*(np.array(ends) for ends in zip(aims, gets, strict=True)), lw=1, **style)
            heights = aims[1] if names[1:] else 0 * aims[0]
            ax.scatter(
                aims[0], heights, 110, marker="X", ec="black", label=f"target, {reach}", **style
            )
        ax.set(xlabel=drawing.plain(names[0]), title="Attainable outputs")
        ax.set_ylabel(drawing.plain(names[1]) if names[1:] else "share of the domain")
        ax.legend(fontsize="small", framealpha=0.7, edgecolor="none")
        return ax

    @property
    def _title(self) -> str:
        return f"Inputs that hit a target in {listing(self.tolerance.index)}"

    def _findings(self) -> str:
        best = self.summary()
        counts = [f"{count} {reach}" for reach, count in best["reach"].value_counts().items()]
        near = ", ".join(f"{number(width)} in {name}" for name, width in self.tolerance.items())
        text = f"{plural(len(best), 'target')}: {', '.join(counts)}."
        if len(chances := best.loc[best["reach"] != REACHES[2], "probability"]):
            span = dict.fromkeys(map(_chance, (chances.min(), chances.max())))
            text += (
                f" The best inputs land within {near} with a probability of {' to '.join(span)}."
            )
        if several := int((self.solutions.index.get_level_values("rank") == 1).sum()):
            text += f" There are distinct solutions for {plural(several, 'target')}."
        return text


def _draw_cloud(ax: "Axes", mean: Array, plausible: Array) -> None:
    dots: dict[str, Any] = {"s": 6, "linewidth": 0, "rasterized": True}
    ax.scatter(plausible[:, 0], plausible[:, 1], color="0.8", label="plausible", **dots)
    ax.scatter(mean[:, 0], mean[:, 1], color=drawing.SKY, label="predicted", **dots)


def _draw_histogram(ax: "Axes", mean: Array, plausible: Array) -> None:
    edges = np.histogram_bin_edges([mean, plausible], 60)
    filled, outlined = (np.histogram(one, edges)[0] / len(one) for one in (mean, plausible))
    ax.stairs(filled, edges, fill=True, color=drawing.SKY, label="predicted")
    ax.stairs(outlined, edges, color=drawing.GREY, label="plausible")


def _chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def _targets(given: object, outputs: list[str]) -> pd.DataFrame:
    """A column for each output that has targets."""
    given = frames.to_pandas(given, outputs)
    if isinstance(given, pd.Series) and not outputs[1:]:
        given = given.to_frame(outputs[0])
    if isinstance(given, pd.Series) and set(given.index) <= set(outputs):
        given = given.to_dict()
    try:
        table = frames.as_frame(given, outputs)
    except ValueError:
        raise ValueError(
            f"targets must have a row per target, and a column for {listing(outputs)} or, by "
            f"name, for some of them; got {given!r}."
        ) from None
    for name in table.columns:
        check_option("output in targets", name, outputs)
    table = frames.select(table, list(table.columns), ())
    if table.empty:
        raise ValueError("targets is empty.")
    if masks := frames.unusable(table):
        raise ValueError(f"In targets: {frames.describe_unusable(masks, table.index)}")
    return table.set_axis(table.index.to_flat_index())


def _tolerances(given: object, forward: Forward) -> Array:
    by_name: dict[str, Any] | None = frames.by_name(given)
    if by_name is None:
        by_name = dict.fromkeys(forward.outputs, given)
    for name, width in by_name.items():
        check_option("output in tolerance", name, forward.outputs)
        if width is not None:
            check_number("tolerance", width, above=0)
    pairs = zip(forward.outputs, forward.fits, strict=True)
    return np.array([by_name.get(name) or _TOLERANCE * np.ptp(fit.y) or 1.0 for name, fit in pairs])


def _table(
    space: SearchSpace, forward: Forward, points: Array, targets: pd.DataFrame, widths: Array
) -> pd.DataFrame:
    inputs, frame = space.domain._decode(points).reset_index(drop=True), space.at(points)
    mean, covariance = forward.moments(frame)
    sd, aims = np.sqrt(np.maximum(np.einsum("bii->bi", covariance), 0)), targets.to_numpy()
    parts = {"target": aims, "mean": mean, "sd": sd, "miss": np.hypot(mean - aims, sd)}
    columns = {
        f"{name}_{kind}": values[:, k]
        for k, name in enumerate(forward.outputs)
        for kind, values in parts.items()
    }
    pairs = zip(forward.fits, aims.T, np.multiply.outer(widths, [[-1], [1]]), strict=True)
    below = np.stack(
        [emulator_of(fit).predict(frame).cdf(aim + ends) for fit, aim, ends in pairs], axis=-1
    )
    columns["probability"] = np.prod(below[1] - below[0], axis=1)
    for row in np.flatnonzero((sd > 0).all(axis=1)) if forward.is_joint else ():
        # Cokriged outputs keep their own laws, and are tied by a Gaussian copula.
        low, high = special.ndtri(np.clip(below[:, row], 1e-15, 1 - 1e-15))
        ties = np.clip(covariance[row] / np.outer(sd[row], sd[row]), -1, 1)
        law = stats.multivariate_normal(cov=ties + 1e-6 * np.eye(len(ties)), seed=space.rng)
        columns["probability"][row] = max(law.cdf(high, lower_limit=low), 0)
    return pd.concat([inputs, pd.DataFrame(columns)], axis=1)


def _sure_misses(best: pd.DataFrame) -> list[str]:
    count = np.sum((best["reach"] == REACHES[0]) & (best["probability"] < _HOPELESS))
    if not count:
        return []
    return [
        f"For {plural(count, 'target')} within reach, the best inputs have under {_HOPELESS:.1%} "
        "chance of landing within the tolerance: the fit is too unsure where it meets them. Add "
        "runs, or see the other solutions of inversion()."
    ]


def _out_of_reach(best: pd.DataFrame, outputs: list[str]) -> list[str]:
    if not len(lost := best[best["reach"] == REACHES[2]]):
        return []

    def first(kind: str) -> str:
        return ", ".join(f"{name} = {number(lost[f'{name}_{kind}'].iloc[0])}" for name in outputs)

    others = ""
    if len(lost) > 1:
        others = f" So {'are' if len(lost) > 2 else 'is'} {len(lost) - 1} more."
    return [
        f"The target {first('target')} is out of reach in this domain: the best inputs give about "
        f"{first('mean')}.{others}"
    ]
