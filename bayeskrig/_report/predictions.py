"""The section of a report that shows what the fit predicts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayeskrig import plots
from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing, plural
from bayeskrig._emulator.composites import fits_within
from bayeskrig._emulator.fit import Fit, emulator_of
from bayeskrig._io.frames import TableLike
from bayeskrig._report.blocks import PAGE_INCHES, Block, Cells, Picture, blank
from bayeskrig._results.base import number
from bayeskrig._results.prediction import Prediction
from bayeskrig.plots._common import Units, lay_out, subject
from bayeskrig.plots._cuts import varying
from bayeskrig.plots._surfaces import MapPanels

MOST_PANELS = 16
_MOST_LISTED, _MOST_LISTED_COLUMNS = 30, 6


class Predictions:
    """The first of `fits` is the report's own. `limits` has `above` or `below`, or both."""

    def __init__(
        self,
        fits: dict[str, Fit],
        points: TableLike | None,
        limits: Mapping[str, float],
        units: Units,
    ):
        self._fits, self._limits, self._units = fits, limits, units
        self._fit = fit = next(iter(fits.values()))
        self._columns = varying(fit)
        self._points = pd.DataFrame() if points is None else emulator_of(fit).data.points(points)
        self._sheet: MapPanels | None = None
        self._at_points: Prediction | None = None
        if len(fit.inputs) == 2 and set(fit.inputs) <= set(self._columns):
            cells = self._points if len(self._points) > _MOST_LISTED else None
            self._sheet = MapPanels(fit, cells, units=units)
            self._at_points = None if cells is None else self._sheet.prediction
        if len(self._points) and self._at_points is None:
            self._at_points = fit.predict(self._points, emulator_of(fit).shown("observation"))

    def findings(self) -> list[str]:
        """What is predicted at the user's points, if there are any."""
        if not (prediction := self._at_points):
            return []
        name, median = str(self._fit.y.name), prediction.median()
        if (family := emulator_of(self._fit).family)._link:
            name = f"the {family._mean_name} of {name}"
        text = (
            f"At the {plural(len(prediction), 'point')} asked for, the predicted median of {name} "
            f"runs from {number(median.min())} to {number(median.max())}."
        )
        for side, chances in self._chances(prediction).items():
            text += (
                f" The chance of a value {side} averages {chances.mean():.0%}. It is over 95% at "
                f"{np.sum(chances > 0.95):,} of them, and under 5% at {np.sum(chances < 0.05):,}."
            )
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
        if self._at_points and len(self._points) <= _MOST_LISTED:
            yield self._listed(self._at_points, self._points)
        if self._sheet:
            yield from self._maps(self._sheet)
        if len(self._columns) == self._fit.X.shape[1] == 1:
            figure = blank(height=4)
            plots.curve(self._fits, paths=5, units=self._units, rng=0, ax=figure.add_subplot())
            yield Picture.of(figure, "The prediction, with five plausible versions of the field.")
        elif self._columns and (not self._sheet or self._sheet.held):
            yield self._slices()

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
        height = min(1.1 + 2.9 * (sheet.aspect or 0.85), 5.2)
        figure = blank(height=height)
        left, right = figure.subplots(1, 2, sharey=True)
        sheet.median(left)
        sheet.width(right).set_ylabel("")
        caption = "The prediction and its uncertainty."
        if sheet.has_dots:
            caption += " Dots mark the data."
        if sheet.is_hatched:
            caption += " Hatched areas are far from the data, and rest on the model alone."
        if sheet.held:
            caption += (
                f" The map holds {listing(sheet.held)} at a typical value: for a true one, give "
                "the report points with their own values."
            )
        yield Picture.of(figure, caption)
        if self._limits:
            figure = blank(PAGE_INCHES * len(self._limits) / 2, height)
            for place, (side, y) in enumerate(self._limits.items(), 1):
                ax = figure.add_subplot(1, len(self._limits), place)
                sheet.probability(ax, **{"above": None, "below": None, side: y})
            yield Picture.of(figure, "The chance of passing the limit, point by point.")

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
