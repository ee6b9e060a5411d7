"""Main-effect curves and interaction surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._analyses.integrals.estimate import Estimate
from bayeskrig._analyses.integrals.response import Response, Simulator, Surface
from bayeskrig._analyses.sensitivity.sweeps import Sweep, average
from bayeskrig._base.arrays import Array, Mask, Seed, seed_from
from bayeskrig._base.messages import check_option, warn
from bayeskrig._design.laws.statement import StatedLaws
from bayeskrig._emulator.fit import Fit
from bayeskrig._io.frames import spell
from bayeskrig._results import drawing
from bayeskrig._results.base import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


@dataclass(frozen=True, eq=False, repr=False)
class MainEffects(Result):
    """How the mean of the output moves when one input is known. `main_effects` returns it.

    The main effect of an input is the curve E[y | input] - E[y]. ``effects["flow"]`` gives the
    curve of the input "flow" on each posterior path, as a DataArray with dimensions (draw, flow).

    Attributes
    ----------
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> laws = {"a": (0, 1), "b": (0, 1)}
    >>> effects = bk.main_effects(lambda x: x[:, 0] + 2 * x[:, 1], laws, grid=3, rng=0)
    >>> effects["b"].dims
    ('draw', 'b')
    >>> effects["b"].diff("b").to_numpy().round(2)
    array([[0.99, 0.99]])
    """

    _curves: dict[str, tuple[Sweep, Estimate]]
    _response: str
    _laws: StatedLaws
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> xr.DataArray:
        grid, curve = self._curve(name)
        return xr.DataArray(curve.draws.copy(), {name: grid.labels}, ("draw", name), name="effect")

    def curve(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the curve of one input, with its pointwise band.

        Parameters
        ----------
        name : str
            The input.
        level : float, default 0.95
            The probability that the band holds at each point.

        Returns
        -------
        DataFrame
            A row for each value of the input. The columns are ``mean``, ``lower``, ``upper``,
            ``emulator_sd`` and ``mc_error``, in the units of the output.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 1), "b": (0, 1)}
        >>> effects = bk.main_effects(lambda x: x[:, 0] + 2 * x[:, 1], laws, grid=3, rng=0)
        >>> effects.curve("b")[["mean"]].round(1) + 0
               mean
        b
        0.005  -1.0
        0.500   0.0
        0.995   1.0
        """
        grid, curve = self._curve(name)
        return curve.table(pd.Index(grid.labels, name=name), level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate how far each curve rises from its lowest point to its highest.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            A row for each input. The columns ``mean``, ``lower``, ``upper``, ``emulator_sd`` and
            ``mc_error`` describe the rise. ``lowest_at`` and ``highest_at`` are the values of the
            input at its two ends.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 1), "b": (0, 1)}
        >>> effects = bk.main_effects(lambda x: x[:, 0] + 2 * x[:, 1], laws, grid=3, rng=0)
        >>> effects.summary()[["mean", "lowest_at", "highest_at"]].round(3)
               mean  lowest_at  highest_at
        input
        a      0.99      0.005       0.995
        b      1.98      0.005       0.995
        """
        rows = []
        for name, (grid, curve) in self._curves.items():
            low, high = curve.mean.argmin(), curve.mean.argmax()
            rise = curve[[low, high]].linear(np.diff).table([name], level)
            rows.append(rise.assign(lowest_at=grid.labels[low], highest_at=grid.labels[high]))
        return pd.concat(rows).rename_axis("input")

    def plot(self, ax: "Axes | None" = None, *, input: str | None = None) -> "Axes":
        """Draw the curves with their 95% bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        input : str, optional
            One input, to draw in its own units. By default the strongest curves are drawn together,
            each against the quantile of its input.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 1), "b": (0, 1)}
        >>> effects = bk.main_effects(lambda x: x[:, 0] + 2 * x[:, 1], laws, grid=3, rng=0)
        >>> effects.plot().get_xlabel()
        'quantile of the input'
        >>> effects.plot(input="b").get_xlabel()
        'b'
        """
        ax, colours = drawing.axes(ax), cycle(drawing.COLOURS)
        strongest = self.summary()["mean"].nlargest(len(drawing.COLOURS)).index
        for name in strongest if input is None else [input]:
            (grid, curve), colour = self._curve(name), next(colours)
            x = grid.levels if input is None else grid.values
            style = "o" if grid.is_text or len(grid) == 1 else "-"
            if style == "o":
                ax.vlines(x, *curve.interval(), color=colour)
            else:
                ax.fill_between(x, *curve.interval(), color=colour, alpha=0.2, linewidth=0)
            ax.plot(x, curve.mean, style, color=colour, label=drawing.plain(name, 24))
        ax.axhline(0, color=drawing.GREY, linewidth=0.6, zorder=0)
        ax.set_ylabel("change in the mean, with 95% bands")
        if input is None:
            title = self._title
            if len(strongest) < len(self._curves):
                title += f" (the strongest {len(strongest)})"
            ax.set(xlabel="quantile of the input", title=drawing.plain(title, 60))
            ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        else:
            _label(ax.xaxis, grid)
        return ax

    def _curve(self, name: str) -> tuple[Sweep, Estimate]:
        check_option("input", name, self._curves)
        return self._curves[name]

    @property
    def _title(self) -> str:
        return f"Main effects on {self._response}"

    def _findings(self) -> str:
        name, top = max(self.summary().iterrows(), key=lambda row: row[1]["mean"])
        start, end = (_shown(at) for at in top[["lowest_at", "highest_at"]])
        return (
            f"{name!r} moves the mean of {self._response} most: by {number(top['mean'])} "
            f"({number(top['lower'])} to {number(top['upper'])}) as it goes from {start} to {end}. "
            "The table gives that rise for each input, averaged over the others."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Interaction(Result):
    """What two inputs do together, beyond their main effects. `interaction` returns it.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that were raised when the result was made.

    Examples
    --------
    The interaction in a·b is (a - 1)(b - 1), since both inputs have a mean of 1.

    >>> import bayeskrig as bk
    >>> laws = {"a": (0, 2), "b": (0, 2)}
    >>> pair = bk.interaction(lambda x: x[:, 0] * x[:, 1], laws, ["a", "b"], grid=3, rng=0)
    >>> pair.effect.dims
    ('draw', 'a', 'b')
    >>> print(f"{pair.effect.max():.1f}")
    1.0
    """

    _grids: tuple[Sweep, Sweep]
    _estimate: Estimate
    _response: str
    _laws: StatedLaws
    warnings: tuple[str, ...]

    @property
    def effect(self) -> xr.DataArray:
        """The surface on each path, with dimensions (draw, first input, second input)."""
        coords = {grid.name: grid.labels for grid in self._grids}
        draws = self._estimate.draws.reshape(-1, *map(len, self._grids)).copy()
        return xr.DataArray(draws, coords, ("draw", *coords), name="effect")

    def surface(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the surface, with its pointwise band.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the band holds at each point.

        Returns
        -------
        DataFrame
            A row for each point of the grid, indexed by the two inputs. The columns are ``mean``,
            ``lower``, ``upper``, ``emulator_sd`` and ``mc_error``, in the units of the output.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 2), "b": (0, 2)}
        >>> pair = bk.interaction(lambda x: x[:, 0] * x[:, 1], laws, ["a", "b"], grid=3, rng=0)
        >>> pair.surface()["mean"].unstack().to_numpy().round(1) + 0
        array([[ 1.,  0., -1.],
               [ 0.,  0.,  0.],
               [-1.,  0.,  1.]])
        """
        labels, names = [grid.labels for grid in self._grids], [grid.name for grid in self._grids]
        return self._estimate.table(pd.MultiIndex.from_product(labels, names=names), level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the lowest and the highest point of the surface.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval holds.

        Returns
        -------
        DataFrame
            Two rows of `surface`, the lowest first.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> laws = {"a": (0, 2), "b": (0, 2)}
        >>> pair = bk.interaction(lambda x: x[:, 0] * x[:, 1], laws, ["a", "b"], grid=3, rng=0)
        >>> pair.summary()["mean"].round(1).tolist()
        [-1.0, 1.0]
        """
        return self.surface(level).iloc[
            [self._estimate.mean.argmin(), self._estimate.mean.argmax()]
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the mean surface in colour, with a dot wherever the 95% band includes 0.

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
        >>> laws = {"a": (0, 2), "b": (0, 2)}
        >>> pair = bk.interaction(lambda x: x[:, 0] * x[:, 1], laws, ["a", "b"], grid=3, rng=0)
        >>> pair.plot().get_title()
        'Interaction of a and b'
        """
        ax, (first, second) = drawing.axes(ax), self._grids
        mean = self._estimate.mean.reshape(len(first), len(second))
        # The band sets the scale, so that noise does not pass for a strong effect.
        reach = np.abs(self._estimate.interval()).max()
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        mesh = ax.pcolormesh(first.values, second.values, mean.T, shading="nearest", **style)
        nodes = np.array(list(product(first.values, second.values)))[~self._is_clear()]
        ax.plot(*nodes.T, ".", color=drawing.GREY, markersize=3)
        ax.figure.colorbar(mesh, ax=ax, label="change in the mean\n(dots: 95% band includes 0)")
        _label(ax.xaxis, first)
        _label(ax.yaxis, second)
        ax.set_title(drawing.plain(self._title, 60))
        return ax

    def _is_clear(self) -> Mask:
        lower, upper = self._estimate.interval()
        return (lower > 0) | (upper < 0)

    @property
    def _title(self) -> str:
        return f"Interaction of {self._grids[0].name} and {self._grids[1].name}"

    def _findings(self) -> str:
        mean, clear = self._estimate.mean, self._is_clear()
        return (
            f"Beyond their main effects, the two move the mean of {self._response} by "
            f"{number(mean.min())} to {number(mean.max())}. The 95% band excludes 0 at "
            f"{clear.sum()} of {clear.size} points of the grid."
        )


def main_effects(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    inputs: Sequence[str] | None = None,
    *,
    grid: int = 17,
    paths: int = 100,
    points: int | None = None,
    rng: Seed = None,
) -> MainEffects:
    """Find how each input moves the mean of the output, averaged over the other inputs.

    The main effect of an input is the curve E[y | input] - E[y].

    Parameters
    ----------
    fit : Fit or callable
        A fit, or a cheap function of an array with a column for each law.
    laws : dict or Laws
        The law of each input. The inputs must be independent.
    inputs : list of str, optional
        The inputs whose curves are wanted. By default, all.
    grid : int, default 17
        The number of points on each curve. They span the central 99% of the input's law. A text
        input gets a point for each category.
    paths : int, default 100
        The number of posterior paths, at least 40.
    points : int, optional
        The most Monte Carlo points for each path, as for `sobol`.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    MainEffects
        The curves, with a draw for each path.

    See Also
    --------
    interaction : What a pair of inputs adds to its two main effects.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> branin = bk.testfunctions.branin
    >>> fit = bk.Kriging(nugget=0).fit(*branin.runs(30, rng=0), rng=0)
    >>> effects = bk.main_effects(fit, branin.laws, grid=5, rng=0)
    >>> effects.curve("x2")[["mean", "lower", "upper"]].round(1)  # may vary
             mean  lower  upper
    x2
    0.0750    2.7    1.4    4.1
    3.7875  -21.6  -21.9  -21.2
    7.5000  -18.6  -19.0  -18.3
    11.2125  11.8   11.4   12.3
    14.9250  69.9   68.8   71.1
    >>> effects["x2"].shape
    (100, 5)
    """
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    names = [inputs] if isinstance(inputs, str) else response.laws if inputs is None else inputs
    if not (grids := [Sweep.of(response.laws, name, grid) for name in names]):
        raise ValueError("inputs must name at least one input.")

    def contrast(f: Surface, points: Array) -> Array:
        values = f(np.concatenate([points[None], *(one.spread(points) for one in grids)]))
        return values[:, 1:] - values[:, :1]

    ends = np.cumsum([len(one) for one in grids])
    estimate = average(response, contrast, 1 + int(ends[-1]), points, generator)
    curves = {
        one.name: (one, estimate[end - len(one) : end])
        for one, end in zip(grids, ends, strict=True)
    }
    warn(*(warnings := response.warnings(generator)))
    return MainEffects(curves, response.name, response.stated_laws, tuple(warnings))


def interaction(
    fit: Fit | Simulator,
    laws: Mapping[str, object],
    inputs: Sequence[str],
    *,
    grid: int = 13,
    paths: int = 100,
    points: int | None = None,
    rng: Seed = None,
) -> Interaction:
    r"""Find what a pair of inputs adds to the sum of its two main effects.

    Parameters
    ----------
    fit : Fit or callable
        A fit, or a cheap function of an array with a column for each law.
    laws : dict or Laws
        The law of each input. The inputs must be independent.
    inputs : list of str
        The names of the two inputs.
    grid : int, default 13
        The number of values of each of the two. They span the central 99% of its law.
    paths : int, default 100
        The number of posterior paths, at least 40.
    points : int, optional
        The most Monte Carlo points for each path, as for `sobol`.
    rng : int or numpy.random.Generator, optional
        A seed, which makes the result repeatable.

    Returns
    -------
    Interaction
        The surface, with a draw for each path.

    See Also
    --------
    main_effects : The curve of each input alone.

    Notes
    -----
    The surface is a second-order term of the Sobol-Hoeffding decomposition (section 6.1 of [1]_):

    .. math::

        E[Y \mid X_i, X_j] - E[Y \mid X_i] - E[Y \mid X_j] + E[Y].

    References
    ----------
    .. [1] O. Roustant, *Metamodeling with Gaussian processes*, lecture notes, 2024.
       https://hal.science/hal-04509167v1

    Examples
    --------
    The interaction in a·b is (a - 1)(b - 1), which runs from about -1 to 1.

    >>> import bayeskrig as bk
    >>> laws = {"a": (0, 2), "b": (0, 2)}
    >>> pair = bk.interaction(lambda x: x[:, 0] * x[:, 1], laws, ["a", "b"], grid=3, rng=0)
    >>> pair.summary()["mean"].round(1).tolist()
    [-1.0, 1.0]
    """
    if isinstance(inputs, str) or len(inputs) != 2 or len(set(inputs)) != 2:
        raise ValueError(f'inputs must be two different names, such as ["a", "b"]; got {inputs!r}.')
    generator = np.random.default_rng(seed_from(rng))
    response = Response(fit, laws, paths, generator)
    first, second = (Sweep.of(response.laws, name, grid) for name in inputs)

    def contrast(f: Surface, points: Array) -> Array:
        columns = np.concatenate([points[None], second.spread(points)])
        values = f(np.concatenate([columns[None], first.spread(columns)]))
        values = values[:, 1:] - values[:, :1]
        return (values[:, :, 1:] - values[:, :, :1]).reshape(len(values), -1, *points.shape[:-1])

    estimate = average(response, contrast, (1 + len(first)) * (1 + len(second)), points, generator)
    warn(*(warnings := response.warnings(generator)))
    return Interaction(
        (first, second), estimate, response.name, response.stated_laws, tuple(warnings)
    )


def _shown(value: str | float | pd.Timestamp | pd.Timedelta) -> str:
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return spell(value.floor("s"))
    return repr(value) if isinstance(value, str) else number(value)


def _label(axis: "Axis", grid: Sweep) -> None:
    axis.set_label_text(drawing.plain(grid.name))
    drawing.time_ticks(axis, grid.time)
    if grid.is_text:
        axis.set_ticks(grid.values, [drawing.plain(label, 16) for label in grid.labels])
