"""Example data. `CREDITS.md` in this package gives each set's credit and terms."""

from importlib.resources import files as _files
from typing import Literal as _Literal

import numpy as _np
import pandas as _pd
import xarray as _xr

from bayeskrig._base.messages import check_option as _check_option

__all__ = [
    "colorado",
    "colorado_elevation",
    "loaloa",
    "meuse",
    "meuse_grid",
    "missouri",
    "rongelap",
    "rongelap_border",
    "sic97",
    "topo",
]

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
_RONGELAP = {
    "credit": "Diggle, Harper and Simon (1997)",
    "terms": "GPL (>= 2), as in the R package geoR 1.9-6",
}
_LOALOA = {
    "credit": "Diggle and others (2007)",
    "terms": "GPL (>= 2), as in the R package PrevMap 1.5.4",
}
_COLORADO = {
    "credit": "The authors of the R package fields",
    "terms": "GPL (>= 2), as in the R package fields 16.3.1",
}
_MISSOURI = {
    "credit": "US Environmental Protection Agency; Zirschky and Harris (1986)",
    "terms": "GPL (>= 2), as in the R package CensSpatial 3.6",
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


def rongelap() -> _pd.DataFrame:
    """Gamma rays from fallout at 157 sites on Rongelap Island, at `x` and `y` in m.

    Each `count` was taken over its own number of `seconds`, which is the exposure.
    Credit: Diggle, Harper and Simon (1997). Terms: GPL (>= 2).
    """
    return _read("rongelap", _RONGELAP)


def rongelap_border() -> _pd.DataFrame:
    """The coast around `rongelap`, as a closed ring of 700 points. Same credit and terms."""
    return _read("rongelap_border", _RONGELAP)


def loaloa() -> _pd.DataFrame:
    """Surveys for the Loa loa worm in 197 villages of Cameroon and Nigeria, at `lon` and `lat`.

    Of the people `examined`, `infected` had the parasite. `elevation` is in m, and the four `ndvi_`
    columns summarise a satellite's index of vegetation over time.
    Credit: Diggle and others (2007). Terms: GPL (>= 2).
    """
    return _read("loaloa", _LOALOA)


def missouri() -> _pd.DataFrame:
    """The dioxin `tcdd` in 127 soil samples beside a road in Missouri, at `x` and `y` in feet.

    In the 55 rows where `censored` is 1 none was detected, and `tcdd` holds the detection limit.
    `transect_ft` is the length of the strip that was sampled.
    Credit: US EPA; Zirschky and Harris (1986). Terms: GPL (>= 2).
    """
    return _read("missouri", _MISSOURI)


def colorado() -> _pd.DataFrame:
    """The precipitation `ppt` of 1981 at 251 stations in and around Colorado, at `lon` and `lat`.

    It is in cm, and `elev` is the station's height in m.
    Credit: the authors of the R package fields. Terms: GPL (>= 2).
    """
    return _read("colorado", _COLORADO)


def colorado_elevation() -> _xr.DataArray:
    """The height `elev` in m around `colorado`, in cells of 1/24 degree. Same credit and terms."""
    with (_files(__name__) / "colorado_elevation.csv").open("rb") as stream:
        heights = _np.loadtxt(stream, delimiter=",")
    rows, columns = map(_np.arange, heights.shape)
    coords = {
        "lat": ("lat", (995 - rows) / 24, {"axis": "Y", "units": "degrees_north"}),
        "lon": ("lon", (columns - 2628) / 24, {"axis": "X", "units": "degrees_east"}),
    }
    return _xr.DataArray(heights, coords, ("lat", "lon"), "elev", dict(_COLORADO))


def _read(name: str, source: dict[str, str], *categories: str) -> _pd.DataFrame:
    with (_files(__name__) / f"{name}.csv").open("rb") as stream:
        frame = _pd.read_csv(stream)
    frame = frame.astype(dict.fromkeys(categories, "category"))
    frame.attrs = dict(source)
    return frame
