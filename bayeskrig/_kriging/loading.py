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
    """Open a fit that `save` wrote. Nothing in the file is run, and PyMC is not imported.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    Fit or Outputs
        Whichever was saved.
    """
    return storage.read(path, [Kriging, Auto, Ensemble, Regimes])
