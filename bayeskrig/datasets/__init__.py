"""Example data. `CREDITS.md` in this package gives each set's credit and terms."""

from importlib.resources import files as _files
from typing import Literal as _Literal

import pandas as _pd

from bayeskrig._base.messages import check_option as _check_option

__all__ = ["meuse", "meuse_grid", "sic97", "topo"]

_MEUSE = {
    "credit": "Rikken and van Rijn (1993), Utrecht University; compiled by E. Pebesma",
    "terms": "GPL (>= 2), as in the R package sp 1.6-0",
}
_TOPO = {
    "credit": "J. C. Davis (1973), Statistics and Data Analysis in Geology",
    "terms": "GPL-2 or GPL-3, as in the R package MASS 7.3-58.2",
}
_SIC97 = {
    "credit": "G. Dubois and others, Spatial Interpolation Comparison 1997 (AI-GEOSTATS)",
    "terms": "GPL (>= 2), as in the R package gstat 2.1-0",
}


def meuse() -> _pd.DataFrame:
    """155 topsoil samples from a flood plain of the river Meuse.

    `x` and `y` are in m; `cadmium`, `copper`, `lead` and `zinc` are in mg/kg; `dist` is the
    distance to the river, scaled to [0, 1]. `soil`, `ffreq`, `lime` and `landuse` are categories.
    Credit: Rikken and van Rijn (1993), compiled by E. Pebesma. Terms: GPL (>= 2).
    """
    return _read("meuse", _MEUSE, "ffreq", "soil", "lime", "landuse")


def meuse_grid() -> _pd.DataFrame:
    """The 3,103 cells, 40 m wide, that cover the area of `meuse`. Same credit and terms."""
    return _read("meuse_grid", _MEUSE, "ffreq", "soil")


def topo() -> _pd.DataFrame:
    """52 surveyed heights `z` in feet, at `x` and `y` in units of 50 feet.

    Credit: J. C. Davis (1973). Terms: GPL-2 or GPL-3.
    """
    return _read("topo", _TOPO)


def sic97(part: _Literal["train", "test"] = "train") -> _pd.DataFrame:
    """A day's `rainfall` over Switzerland in 0.1 mm, at `x` and `y` in m, indexed by station.

    The competition gave 100 stations to `"train"` on and held 367 back as the `"test"`.
    Credit: G. Dubois and others, Spatial Interpolation Comparison 1997. Terms: GPL (>= 2).
    """
    _check_option("part", part, ("train", "test"))
    return _read(f"sic97_{part}", _SIC97).set_index("id")


def _read(name: str, source: dict[str, str], *categories: str) -> _pd.DataFrame:
    with (_files(__name__) / f"{name}.csv").open("rb") as stream:
        frame = _pd.read_csv(stream)
    frame = frame.astype(dict.fromkeys(categories, "category"))
    frame.attrs = dict(source)
    return frame
