"""Which columns of a survey are inputs beside its coordinates, when nobody names them."""

from collections.abc import Collection, Sequence

import pandas as pd

from bayeskrig._io import dates, frames
from bayeskrig._io.frames import geometry
from bayeskrig._observations.places import is_coordinate, words_in

_DEPTH_OR_TIME = {"z", "depth", "time", "date", "day", "month", "year"}
_LABELS = {
    "id",
    "index",
    "station",
    "site",
    "sample",
    "profile",
    "hole",
    "borehole",
    "well",
    "fold",
    "fid",
    "objectid",
    "gauge",
}
# A table with more columns than this to spare is taken to hold other measurements.
_MOST_COVARIATES = 2


def inputs_beside(
    coordinates: Sequence[str], table: pd.DataFrame, taken: Collection[str]
) -> tuple[str, ...]:
    """The coordinates, any depth or time, and the covariates.

    Those are the columns that were read from rasters, or else the other numbers if they are few.
    """
    spare = {str(k): own for k, own in table.items() if k not in taken and k not in coordinates}
    sampled = [name for name in table.attrs.get(geometry.SAMPLED, ()) if name in spare]
    spare = {
        name: own for name, own in spare.items() if not (_is_label(name) or is_coordinate(name))
    }
    are_dates = {name for name, own in spare.items() if dates.holds_dates(own)}
    numeric = [
        name for name, own in spare.items() if name in are_dates or not frames.holds_text(own)
    ]
    placing = [name for name in numeric if name in are_dates or words_in(name) & _DEPTH_OR_TIME]
    if geometry.SAMPLED in table.attrs or len(numeric) - len(placing) > _MOST_COVARIATES:
        return tuple(dict.fromkeys([*coordinates, *placing, *sampled]))
    return *coordinates, *(name for name in numeric if name in placing or spare[name].notna().all())


def _is_label(name: str) -> bool:
    words = words_in(name) - {"no", "nr", "number", "code"}
    return bool(words) and words <= _LABELS
