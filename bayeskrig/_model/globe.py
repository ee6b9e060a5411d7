"""Longitudes and latitudes, checked and written one way."""

import numpy as np
import pandas as pd

from bayeskrig._arrays import Array
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.maps import Geographic
from bayeskrig._messages import listing
from bayeskrig._model.tidy import is_text, rows_where


class Globe:
    """The map is cut where it is emptiest, so that data across the date line stay together."""

    def __init__(self, kernel: Kernel, frame: pd.DataFrame):
        numeric = [str(name) for name, column in frame.items() if not is_text(column)]
        nodes = [node for node, _ in kernel._walk() if isinstance(node, Geographic)]
        pairs = [node._columns(numeric) for node in nodes]
        self._cuts = {(lon, lat): _cut(frame[lon].to_numpy()) for lon, lat in pairs}

    def wrapped(self, frame: pd.DataFrame) -> pd.DataFrame:
        for (longitude, latitude), west in self._cuts.items():
            for name, limit, hint in [
                (latitude, 90, f"Are {longitude!r} and {latitude!r} swapped, or not in degrees?"),
                (longitude, 540, "Geographic takes degrees, not projected coordinates."),
            ]:
                if (wrong := frame[name].abs().to_numpy() > limit).any():
                    raise ValueError(
                        f"{name!r} is {listing(frame[name][wrong].unique(), 3)} in "
                        f"{rows_where(wrong, frame.index)}, beyond ±{limit}. {hint}"
                    )
            turns = np.floor((frame[longitude].to_numpy() - west) / 360)
            frame = frame.assign(**{longitude: frame[longitude] - 360 * turns})
        return frame


def _cut(longitudes: Array) -> float:
    """The middle of the widest gap, within a turn to the west of the least longitude."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    middle, least = around[gaps.argmax()] + gaps.max() / 2, longitudes.min()
    return float(least - (least - middle) % 360)
