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
    """Load the heavy metals in 155 topsoil samples from a flood plain of the river Meuse.

    Returns
    -------
    DataFrame
        A row for each sample, with these columns:

        - ``x``, ``y``: the place, in m.
        - ``cadmium``, ``copper``, ``lead``, ``zinc``: concentrations, in mg/kg.
        - ``dist``: the distance to the river, scaled to [0, 1]. ``dist.m`` is that distance in m.
        - ``elev``, ``om``: the elevation and the organic matter. Two rows have no ``om``.
        - ``soil``, ``ffreq``, ``lime``, ``landuse``: categories of the soil's type, the frequency
          of floods, lime and the use of the land. One row has no ``landuse``.

    See Also
    --------
    meuse_grid : The cells of a map of the same area.

    Notes
    -----
    Credit: Rikken and van Rijn (1993), compiled by E. Pebesma. Terms: GPL (>= 2).

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.datasets.meuse()[["x", "y", "zinc", "soil"]].head(2)
            x       y  zinc soil
    0  181072  333611  1022    1
    1  181025  333558  1141    1
    """
    return _read("meuse", _MEUSE, "ffreq", "soil", "lime", "landuse")


def meuse_grid() -> _pd.DataFrame:
    """Load the 3,103 cells, each 40 m wide, that cover the area of `meuse`.

    Returns
    -------
    DataFrame
        A row for each cell, with its centre ``x`` and ``y`` in m. The covariates ``dist``,
        ``soil`` and ``ffreq`` are as in `meuse`.

    Notes
    -----
    The credit and the terms are those of `meuse`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.datasets.meuse_grid().head(2)
            x       y  dist soil ffreq
    0  181180  333740   0.0    1     1
    1  181140  333700   0.0    1     1
    """
    return _read("meuse_grid", _MEUSE, "ffreq", "soil")


def topo() -> _pd.DataFrame:
    """Load 52 surveyed heights of the ground, a small data set for quick trials.

    Returns
    -------
    DataFrame
        A row for each point. ``x`` and ``y`` are in units of 50 feet, and the height ``z`` is in
        feet.

    Notes
    -----
    Credit: J. C. Davis (1973). Terms: GPL-2 or GPL-3.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.datasets.topo().head(2)
         x    y    z
    0  0.3  6.1  870
    1  1.4  6.2  793
    """
    return _read("topo", _TOPO)


def sic97(part: _Literal["train", "test"] = "train") -> _pd.DataFrame:
    """Load one day's rainfall over Switzerland, from the Spatial Interpolation Comparison 1997.

    Parameters
    ----------
    part : {"train", "test"}, default "train"
        The competition gave out 100 stations to train on, and held 367 back as the test.

    Returns
    -------
    DataFrame
        A row for each station, indexed by its ``id``. ``x`` and ``y`` are in m, and ``rainfall``
        is in units of 0.1 mm.

    Notes
    -----
    Credit: G. Dubois and others, Spatial Interpolation Comparison 1997. Terms: GPL (>= 2).

    Examples
    --------
    >>> import bayeskrig as bk
    >>> train, test = bk.datasets.sic97("train"), bk.datasets.sic97("test")
    >>> list(train.columns), len(train), len(test)
    (['x', 'y', 'rainfall'], 100, 367)
    """
    _check_option("part", part, ("train", "test"))
    return _read(f"sic97_{part}", _SIC97).set_index("id")


def rongelap() -> _pd.DataFrame:
    """Load counts of gamma rays from fallout at 157 sites on Rongelap Island.

    Returns
    -------
    DataFrame
        A row for each site, at ``x`` and ``y`` in m. Each ``count`` was taken over its own number
        of ``seconds``, which is the exposure of a Poisson model.

    See Also
    --------
    rongelap_border : The island's coast.

    Notes
    -----
    Credit: Diggle, Harper and Simon (1997). Terms: GPL (>= 2).

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.datasets.rongelap().head(1)
          x     y  count  seconds
    0 -6050 -3270     75      300
    """
    return _read("rongelap", _RONGELAP)


def rongelap_border() -> _pd.DataFrame:
    """Load the coast of the island in `rongelap`, to use as the mask of a map.

    Returns
    -------
    DataFrame
        A closed ring of 700 points, with ``x`` and ``y`` in m.

    Notes
    -----
    The credit and the terms are those of `rongelap`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> coast = bk.datasets.rongelap_border()
    >>> list(coast.columns), len(coast)
    (['x', 'y'], 700)
    """
    return _read("rongelap_border", _RONGELAP)


def loaloa() -> _pd.DataFrame:
    """Load surveys for the Loa loa worm in 197 villages of Cameroon and Nigeria.

    Returns
    -------
    DataFrame
        A row for each village, with these columns:

        - ``lon``, ``lat``: the place, in degrees.
        - ``examined``, ``infected``: how many people were examined, and how many of them had the
          parasite.
        - ``elevation``: the height, in m.
        - ``ndvi_mean``, ``ndvi_max``, ``ndvi_min``, ``ndvi_sd``: summaries over time of a
          satellite's index of vegetation.

    Notes
    -----
    Credit: Diggle and others (2007). Terms: GPL (>= 2).

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.datasets.loaloa()[["lon", "lat", "examined", "infected"]].head(1)
           lon      lat  examined  infected
    0  8.04186  5.73675       162         0
    """
    return _read("loaloa", _LOALOA)


def missouri() -> _pd.DataFrame:
    """Load the dioxin in 127 soil samples beside a road in Missouri, with detection limits.

    Returns
    -------
    DataFrame
        A row for each sample, with these columns:

        - ``x``, ``y``: the place, in feet.
        - ``tcdd``: the concentration of dioxin, or the detection limit if none was detected.
        - ``transect_ft``: the length of the strip that was sampled, in feet.
        - ``censored``: 1 in the 55 rows where none was detected, and otherwise 0.

    Notes
    -----
    Credit: US EPA; Zirschky and Harris (1986). Terms: GPL (>= 2).

    Examples
    --------
    >>> import bayeskrig as bk
    >>> soil = bk.datasets.missouri()
    >>> print(f"{soil['censored'].sum()} of {len(soil)} samples are under their limit.")
    55 of 127 samples are under their limit.
    """
    return _read("missouri", _MISSOURI)


def colorado() -> _pd.DataFrame:
    """Load the precipitation of 1981 at 251 stations in and around Colorado.

    Returns
    -------
    DataFrame
        A row for each station, at ``lon`` and ``lat`` in degrees. ``elev`` is the station's height
        in m, and ``ppt`` is the precipitation in cm.

    See Also
    --------
    colorado_elevation : A raster of the heights between the stations.

    Notes
    -----
    Credit: the authors of the R package fields. Terms: GPL (>= 2).

    Examples
    --------
    >>> import bayeskrig as bk
    >>> bk.datasets.colorado().head(1)
         lon   lat  elev   ppt
    0 -109.1  36.9  1580  24.9
    """
    return _read("colorado", _COLORADO)


def colorado_elevation() -> _xr.DataArray:
    """Load a raster of the height of the ground around the stations of `colorado`.

    Returns
    -------
    xarray.DataArray
        The height ``elev`` in m, over ``lat`` (from north to south) and ``lon``. The cells are
        1/24 of a degree wide.

    Notes
    -----
    The credit and the terms are those of `colorado`.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> heights = bk.datasets.colorado_elevation()
    >>> heights.name, dict(heights.sizes)
    ('elev', {'lat': 119, 'lon': 205})
    """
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
