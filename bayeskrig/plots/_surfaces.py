"""Predictions over two inputs."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import check_option
from bayeskrig._emulator.composites import fits_within
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis.zones import PolygonsLike
from bayeskrig._grids.sources import Grid
from bayeskrig._io.frames import TableLike, in_days
from bayeskrig._io.systems import near_longitude
from bayeskrig._numerics.polygons import Polygon
from bayeskrig._results import drawing
from bayeskrig._results.base import number
from bayeskrig.plots import _common
from bayeskrig.plots._common import Units
from bayeskrig.plots._cuts import At, describe_held
from bayeskrig.plots._map_cells import MapCells

# A map that is longer than so many times its width is stretched, or nothing would show on it.
_THINNEST_MAP = 12
# More sites than this would hide the map.
_MOST_DOTS = 1500
_COLOURS = {"median": "viridis", "width": "magma_r", "probability": "RdYlBu_r"}


def prediction_map(
    fit: Fit,
    points: "TableLike | Grid | None" = None,
    show: Literal["median", "width", "probability"] | None = None,
    *,
    above: float | None = None,
    below: float | None = None,
    over: Sequence[str] | None = None,
    at: At = None,
    level: float = 0.95,
    target: Literal["observation", "field"] = "observation",
    units: Units = None,
    ax: Axes | None = None,
    mask: "PolygonsLike | None" = None,
) -> Axes:
    """Draw a map of the median, of the interval's width, or of the chance of passing a limit.

    Dots mark the sites, if there are at most 1,500. Cells that are extrapolated are hatched.

    Parameters
    ----------
    fit : Fit
        A fit with at least two columns that vary.
    points : DataFrame, raster or dict of rasters, optional
        Where to predict, with any covariates. Points on a regular grid, which may have gaps, are
        drawn as cells, and other points as dots. A dict of rasters has the covariates' names as
        its keys. By default a grid covers the mask, or else the data.
    show : {"median", "width", "probability"}, optional
        What the colours show. The default is ``"probability"`` if a limit is given, and otherwise
        ``"median"``.
    above, below : float, optional
        The limit, for a map of the chance of passing it. Give at most one of them.
    over : (str, str), optional
        The horizontal and the vertical column. By default they are a map's axes, or else the
        first two inputs.
    at : dict, optional
        Values at which to hold the other columns, on the default grid or beside rasters. By
        default a column is held at its median, or at its commonest category. A table of `points`
        must have every column itself.
    level : float, default 0.95
        The probability of the interval whose width is drawn.
    target : {"observation", "field"}, default "observation"
        Whether to predict a new observation, with its noise, or the field without noise. For a
        family with a link, the rate, probability or mean is drawn whatever this says.
    units : dict, optional
        Maps a column's name to its unit, for the labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    mask : GeoDataFrame, path or Shapely shape, optional
        Polygons, in any form that `Fit.predict_grid` takes. The map is cut to them, and shows
        their outlines.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on.

    See Also
    --------
    bayeskrig.Fit.predict_grid : Gives a map's numbers, to analyse or to write to a file.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging(bk.Matern(1.5)).plug_in(bk.datasets.topo(), "z")
    >>> ax = bk.plots.prediction_map(fit, above=900, units={"z": "ft"})
    >>> print(ax.get_title())
    Chance that a new observation
    is above 900 ft
    """
    show = show or ("median" if above is None and below is None else "probability")
    check_option("show", show, _COLOURS)
    if (above is not None) + (below is not None) != (show == "probability"):
        raise ValueError('show="probability" takes one of above= and below=; other maps take none.')
    sheet = MapPanels(
        MapCells.of(fit, points, over=over, at=at, mask=mask), target=target, units=units
    )
    ax = drawing.axes(ax, layout="compressed")
    if show == "median":
        return sheet.median(ax)
    return sheet.width(ax, level) if show == "width" else sheet.probability(ax, above, below)


class MapPanels:
    """One prediction over two columns, from which several maps can be drawn."""

    def __init__(
        self,
        cells: MapCells,
        *,
        target: Literal["observation", "field"] = "observation",
        units: Units = None,
    ):
        self._cells, self._fit, self._over, self.held = cells, cells.fit, cells.over, cells.held
        emulator = emulator_of(cells.fit)
        self._units, self._times = _common.with_map_units(cells.fit, units), emulator.data.times
        self._places = in_days(cells.points[self._over]).copy()
        self._sites = in_days(emulator.extent.as_mapped(cells.fit.X)[self._over]).drop_duplicates()
        if cells.plane and cells.plane.is_in_degrees and cells.lattice:
            # A mask may lie across the date line, on a map of the world.
            east = cells.lattice.axes[0]
            for table in self._places, self._sites:
                table[east.name] = near_longitude(table[east.name].to_numpy(), east.centres.mean())
        self.has_dots = len(self._sites) <= _MOST_DOTS
        self._subject = _common.subject(cells.fit, target)
        self.prediction = emulator.predict(cells.points, emulator.shown(target))
        # A few cells at a corner would not show.
        self.is_hatched = bool(cells.lattice and self.prediction.extrapolated.mean() > 0.005)

    @property
    def aspect(self) -> float | None:
        """Height over width if both axes seem to be lengths in one unit, as on a true map."""
        if self._times.keys() & set(self._over):
            return None
        width, height = np.ptp(self._places.to_numpy(), axis=0)
        height *= self._stretch
        units = {(self._units or {}).get(name) for name in self._over}
        if not self._cells.plane and (set(self._over) != set(self._fit.inputs) or len(units) > 1):
            return None
        most = _THINNEST_MAP if self._cells.plane else 4
        return height / width if width / most < height < width * most else None

    @property
    def _stretch(self) -> float:
        """The length of a unit up the page over that of one across it."""
        if self._cells.plane and self._cells.plane.is_in_degrees:
            return 1 / max(np.cos(np.radians(self._places[self._over[1]].mean())), 0.1)
        return 1.0

    def median(self, ax: Axes, scale: Array | None = None) -> Axes:
        """The colours span the values of the `scale`, so that several maps can share them."""
        return self._draw(ax, "median", self.prediction.median(), "Median", scale)

    def width(self, ax: Axes, level: float = 0.95) -> Axes:
        lower, upper = self.prediction.interval(level)
        title = f"Width of the {drawing.percent(level)} interval\nof {self._subject}"
        return self._draw(ax, "width", upper - lower, title)

    def probability(self, ax: Axes, above: float | None, below: float | None) -> Axes:
        side, limit = ("below", below) if above is None else ("above", above)
        assert limit is not None
        values = self.prediction.cdf(limit) if above is None else self.prediction.sf(limit)
        unit = drawing.plain(_common.field_unit(self._fit, self._units), 16)
        title = f"Chance that {self._subject}\nis {side} {number(limit)} {unit}".rstrip()
        return self._draw(ax, "probability", values, title)

    def _suits_log_colours(self, values: Array) -> bool:
        if not values.min() > 0:
            return False
        if emulator_of(self._fit).transform._is_logarithmic:
            return True
        # A shifted logarithm may be nearly straight, and a member may have little weight.
        transforms = [emulator_of(one).transform for one in fits_within(self._fit)]
        is_bent = any(one._is_logarithmic or one._name == "shiftedlog" for one in transforms)
        return is_bent and values.max() > 10 * values.min()

    def _draw(
        self, ax: Axes, show: str, values: Array, title: str, scale: Array | None = None
    ) -> Axes:
        is_share, scale = show == "probability", values if scale is None else scale
        is_log = not is_share and self._suits_log_colours(scale)
        norm = colors.LogNorm() if is_log else colors.Normalize()
        norm.autoscale(np.array([0, 1]) if is_share else np.ma.masked_invalid(scale))
        paint: dict[str, Any] = {"cmap": _COLOURS[show], "norm": norm, "rasterized": True}
        drawn: Any
        if lattice := self._cells.lattice:
            edges = [axis.edges for axis in lattice.axes]
            drawn = ax.pcolormesh(*edges, lattice.spread(values), **paint)
            if self.is_hatched:
                _hatch(ax, edges, lattice.spread(self.prediction.extrapolated * 1.0))
        else:
            x, y = self._places.to_numpy().T
            drawn = ax.scatter(x, y, np.clip(8000 / len(x), 2, 60), values, lw=0, **paint)
        if self._cells.outline:
            _draw_outline(ax, self._cells.outline)
        sites = self._sites[: None if self.has_dots else 0].to_numpy().T
        dots = {"markersize": 2.6, "markerfacecolor": "black", "markeredgewidth": 0.4}
        ax.plot(*sites, "o", color="white", scalex=False, scaley=False, **dots)  # type: ignore[arg-type]

        bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.045, 1)))
        bar.set_label(
            "probability" if is_share else _common.field_label(self._fit, self._units, 30)
        )
        if is_log:
            drawing.plain_ticks(bar.ax.yaxis, *bar.ax.get_ylim())
        for axis, name, ticks in zip((ax.xaxis, ax.yaxis), self._over, (4, 6), strict=True):
            axis.set_label_text(_common.label(name, self._units, 30))
            _common.whole_ticks(axis, ticks)
            drawing.time_ticks(axis, self._times.get(name), ticks + 1)
        ax.set_aspect(self._stretch if self.aspect else "auto")
        stretched = "not to scale" if self._cells.plane and not self.aspect else ""
        note = ", ".join(filter(None, [describe_held(self.held), stretched]))
        ax.set_title(f"{title}\n{note}".strip())
        return ax


def _hatch(ax: Axes, edges: Sequence[Array], is_marked: Array) -> None:
    if min(is_marked.shape) > 1:
        x, y = ((own[1:] + own[:-1]) / 2 for own in edges)
        marks = ax.contourf(x, y, is_marked, [0.5, 1.5], colors="none", hatches=["///"])
        marks.set(edgecolor=drawing.GREY, linewidth=0)


def _draw_outline(ax: Axes, polygons: Sequence[Polygon]) -> None:
    """The map then ends just beyond it, though there may be sites further out."""
    rings = [ring for polygon in polygons for ring in polygon.rings]
    for ring in rings:
        ax.plot(*np.vstack([ring, ring[:1]]).T, color="black", linewidth=0.7)
    corners = np.vstack(rings)
    margin = 0.02 * np.ptp(corners, axis=0)
    across, up = np.transpose([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    ax.set(xlim=across, ylim=up)
