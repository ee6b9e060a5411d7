"""Opening a saved fit."""

import os

from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs
from bayeskrig._fit import storage
from bayeskrig._fit.storage import holds_fit as holds_fit
from bayeskrig._kriging.auto.model import Auto
from bayeskrig._kriging.ensemble import Ensemble
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._kriging.regimes import Regimes


def load(path: str | os.PathLike[str]) -> Fit | Outputs:
    """Open a fit that `Fit.save` or `Outputs.save` wrote.

    Nothing in the file is run, and PyMC is not imported.

    Parameters
    ----------
    path : str or path-like
        The netCDF file.

    Returns
    -------
    Fit or Outputs
        Whichever was saved. It gives the same predictions and paths as before.

    Raises
    ------
    ValueError
        If the file is cut short, altered, too large, from a newer release, or not a saved fit.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Kriging().plug_in(bk.datasets.topo(), "z")
    >>> fit.save("topo.nc")
    >>> bk.load("topo.nc").predict({"x": [1, 3], "y": [2, 3]}).mean().round()
    array([868., 815.])
    """
    return storage.read(path, [Kriging, Auto, Ensemble, Regimes])
