"""From a table of points to the arrays that a solver takes."""

import numpy as np
import pandas as pd
from scipy.stats import qmc

from bayeskrig._arrays import Array, Mask
from bayeskrig._messages import plural
from bayeskrig._model.data import Data
from bayeskrig._model.tidy import is_text
from bayeskrig._model.trend import Setting, Trend
from bayeskrig._solvers.dense import Points

# How far beyond the data, as a share of their span, a point may lie and not be called outside.
MARGIN = 0.2


class Space:
    def __init__(self, data: Data, trend: Setting):
        self._data = data
        self.trend = Trend(trend, data.frame, data.inputs)
        self._extents = {
            str(name): (column.min(), column.max())
            for name, column in data.frame.items()
            if not is_text(column)
        }
        self.low, self.high = np.transpose([self._extents[name] for name in data.inputs])
        # A constant input has no span; its own size is the only scale there is.
        self.spans = np.where(self.high > self.low, self.high - self.low, np.abs(self.low))
        self.spans[self.spans == 0] = 1.0

    def encode(self, frame: pd.DataFrame) -> Points:
        return Points(self._centred(frame), self.trend(frame))

    def extrapolation(self, frame: pd.DataFrame) -> tuple[Mask, tuple[str, ...]]:
        """Which points lie well beyond the data, and a warning if any does."""
        outside, places = np.zeros(len(frame), dtype=bool), []
        for name, (low, high) in self._extents.items():
            margin = (high - low) * max(MARGIN, 2 / len(self._data)) + 1e-12 * abs(low)
            values = frame[name].to_numpy()
            if (beyond := (values < low - margin) | (values > high + margin)).any():
                outside |= beyond
                places.append(f"{name!r}, which the data cover from {low:g} to {high:g}")
        message = (
            f"Extrapolation at {outside.sum():,} of {plural(len(frame), 'point')}, well outside "
            f"the data in {'; '.join(places[:5])}. Results there rest on the model alone."
        )
        return outside, (message,) * bool(places)

    def probes(self, count: int) -> Points:
        """Points spread like the data, column by column, but not at the sites."""
        frame = self._data.frame
        # The seed only fixes a quadrature rule; nothing random is asked of it.
        levels = qmc.Sobol(frame.shape[1], rng=0).random(count)
        probes = pd.DataFrame(
            {
                name: np.sort(column.to_numpy())[(level * len(frame)).astype(int)]
                if is_text(column)
                else np.quantile(np.unique(column), level)
                for (name, column), level in zip(frame.items(), levels.T, strict=True)
            }
        )
        basis = np.nan_to_num(self.trend.unchecked(probes), posinf=0, neginf=0)
        return Points(self._centred(probes), basis)

    def _coordinates(self, frame: pd.DataFrame) -> Array:
        return np.array([frame[name].to_numpy() for name in self._data.inputs])

    def _centred(self, frame: pd.DataFrame) -> Array:
        return self._coordinates(frame) - (self.low / 2 + self.high / 2)[:, None]
