"""The section of a report that shows what the fit predicts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayeskrig import plots
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.composites import fits_within
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._gis.zones import PolygonsLike, Zones
from bayeskrig._grids.sources import Grid
from bayeskrig._io.frames import TableLike
from bayeskrig._report.blocks import PAGE_INCHES, Block, Cells, Picture, blank
from bayeskrig._results.base import number
from bayeskrig._results.prediction import Prediction
from bayeskrig.plots._common import Units, lay_out, subject
from bayeskrig.plots._cuts import At, varying
from bayeskrig.plots._map_cells import MapCells, plane_of, rasters_in
from bayeskrig.plots._surfaces import MapPanels

MOST_PANELS = 16
_MOST_LISTED, _MOST_LISTED_COLUMNS = 30, 6
_MOST_DATES = 4
# Maps with less height for their width go one above the other.
_WIDE = 0.45


class Predictions:
    """The first of `fits` is the report's own. `limits` has `above` or `below`, or both."""

    def __init__(
        self,
        fits: dict[str, Fit],
        points: "TableLike | Grid | None",
        limits: Mapping[str, float],
        units: Units,
        mask: "PolygonsLike | None" = None,
    ):
        self._fits, self._limits, self._units = fits, limits, units
        self._fit = fit = next(iter(fits.values()))
        self._columns = varying(fit)
        self._rasters = rasters_in(fit, points, None)
        self._mask = None if mask is None else Zones.of(mask, "The mask")
        self._points = pd.DataFrame()
        if points is not None and not self._rasters:
            self._points = emulator_of(fit).data.points(points)
        self._sheet: MapPanels | None = None
        self._at_points: Prediction | None = None
        axes = list(plane.axes if (plane := plane_of(fit)) else fit.inputs)
        is_placed = bool(self._rasters or self._mask)
        if is_placed or (len(axes) == 2 and set(axes) <= set(self._columns)):
            if self._are_cells(axes):
                self._sheet = self._map(self._points)
                self._at_points = self._sheet.prediction
            else:
                self._sheet = self._map(self._rasters or None)
                if self._points.empty and not self._sheet.held:
                    self._at_points = self._sheet.prediction
        if len(self._points) and self._at_points is None:
            self._at_points = fit.predict(self._points, emulator_of(fit).shown("observation"))

    def findings(self) -> list[str]:
        """What is predicted at the user's points, or else over the map."""
        if not (prediction := self._at_points):
            return []
        name, median = str(self._fit.y.name), prediction.median()
        if (family := emulator_of(self._fit).family)._link:
            name = f"the {family._mean_name} of {name}"
        is_map = self._points.empty
        where = "Over the map" if is_map else f"At the {plural(len(prediction), 'point')} asked for"
        text = (
            f"{where}, the predicted median of {name} runs from {number(median.min())} to "
            f"{number(median.max())}."
        )
        for side, chances in self._chances(prediction).items():
            sure, unlikely = chances > 0.95, chances < 0.05
            text += f" The chance of a value {side} averages {chances.mean():.0%}. It is over 95% "
            if is_map:
                text += f"on {sure.mean():.0%} of the map, and under 5% on {unlikely.mean():.0%}."
            else:
                text += f"at {sure.sum():,} of them, and under 5% at {unlikely.sum():,}."
        return [text]

    def blocks(self) -> Iterator[Block]:
        yield from self.findings()
        if (family := emulator_of(self._fit).family)._link:
            yield (
                f"What follows is about the {family._mean_name}, and so are any limits. A single "
                "new observation would scatter about it."
            )
        elif any(emulator_of(one).transform._is_logarithmic for one in fits_within(self._fit)):
            yield (
                "Under a logarithm the predictive distribution is skewed, and its mean and "
                "standard deviation may be infinite. It is therefore given by its quantiles."
            )
        if self._at_points and 0 < len(self._points) <= _MOST_LISTED:
            yield self._listed(self._at_points, self._points)
        if self._sheet:
            yield from self._maps(self._sheet)
            yield from self._by_date(self._sheet)
        if len(self._columns) == self._fit.X.shape[1] == 1:
            figure = blank(height=4)
            plots.curve(self._fits, paths=5, units=self._units, rng=0, ax=figure.add_subplot())
            yield Picture.of(figure, "The prediction, with five plausible versions of the field.")
        elif self._columns and (not self._sheet or self._sheet.held):
            yield self._slices()

    def _are_cells(self, axes: list[str]) -> bool:
        """Whether the points make a map. Those at several depths or dates would hide each other."""
        if len(self._points) <= _MOST_LISTED:
            return False
        return len(self._fit.inputs) == 2 or (
            len(axes) == 2 and not self._points.duplicated(axes).any()
        )

    def _map(self, points: "TableLike | None", at: At = None) -> MapPanels:
        return MapPanels(MapCells.of(self._fit, points, at=at, mask=self._mask), units=self._units)

    def _chances(self, prediction: Prediction) -> dict[str, Array]:
        tails = {"above": prediction.sf, "below": prediction.cdf}
        return {f"{side} {number(y)}": tails[side](y) for side, y in self._limits.items()}

    def _listed(self, prediction: Prediction, points: pd.DataFrame) -> Cells:
        lower, upper = prediction.interval()
        columns = {"median": prediction.median(), "lower": lower, "upper": upper}
        columns |= {f"P({side})": p for side, p in self._chances(prediction).items()}
        fits_the_page = points.shape[1] <= _MOST_LISTED_COLUMNS
        index = points.set_index(list(points.columns)).index if fits_the_page else points.index
        about = (
            "a new observation"
            if prediction.target == "observation"
            else subject(self._fit, "field")
        )
        caption = f"The median and 95% equal-tailed interval of {about}."
        return Cells.of(pd.DataFrame(columns, index), caption)

    def _maps(self, sheet: MapPanels) -> Iterator[Block]:
        aspect = sheet.aspect or 0.85
        height = min(1.1 + 2.9 * aspect, 5.2)
        if aspect < _WIDE:
            figure = blank(height=2.2 + 13 * aspect)
            first, second = figure.subplots(2, 1, sharex=True)
            sheet.median(first).set_xlabel("")
            sheet.width(second)
        else:
            figure = blank(height=height)
            first, second = figure.subplots(1, 2, sharey=True)
            sheet.median(first)
            sheet.width(second).set_ylabel("")
        caption = "The prediction and its uncertainty."
        if sheet.has_dots:
            caption += " Dots mark the data."
        if sheet.is_hatched:
            caption += " Hatched areas are far from the data, and rest on the model alone."
        if sheet.held:
            caption += (
                f" The map holds {listing(sheet.held)} at a typical value: for a true one, give "
                "the report points or rasters with their own values."
            )
        yield Picture.of(figure, caption)
        if self._limits:
            figure = blank(PAGE_INCHES * len(self._limits) / 2, height)
            for place, (side, y) in enumerate(self._limits.items(), 1):
                ax = figure.add_subplot(1, len(self._limits), place)
                sheet.probability(ax, **{"above": None, "below": None, side: y})
            yield Picture.of(figure, "The chance of passing the limit, point by point.")

    def _by_date(self, sheet: MapPanels) -> Iterator[Block]:
        times = [name for name in emulator_of(self._fit).data.times if name in sheet.held]
        if not times or len(moments := self._fit.X[times[0]].drop_duplicates().sort_values()) < 2:
            return
        chosen = np.unique(np.linspace(0, len(moments) - 1, _MOST_DATES).round().astype(int))
        sheets = [self._map(self._rasters or None, {times[0]: at}) for at in moments.iloc[chosen]]
        scale = np.concatenate([one.prediction.median() for one in sheets])
        rows = (len(sheets) + 1) // 2
        figure = blank(height=rows * min(1.1 + 2.9 * (sheet.aspect or 0.85), 4.2))
        for place, one in enumerate(sheets, 1):
            one.median(figure.add_subplot(rows, 2, place), scale)
        shown = f"{len(sheets)} of the {len(moments):,} values of {times[0]}"
        yield Picture.of(figure, f"The map at {shown}, in the same colours.")

    def _slices(self) -> Picture:
        figure, along = blank(), self._columns[:MOST_PANELS]
        plots.slices(self._fits, along, units=self._units, ax=lay_out(figure, len(along)))
        caption = (
            "The median and 95% interval along each column, with the others at their medians. "
            "Ticks mark the data."
        )
        if len(along) < len(self._columns):
            caption += f" The first {len(along)} of {len(self._columns)} columns are shown."
        return Picture.of(figure, caption)
