"""Figures of a fit.

Each function draws on the Matplotlib Axes that is given as `ax`, or else on a new figure. It
returns the Axes, and leaves Matplotlib's style alone. Leave-one-out results and analyses draw
themselves, as in ``fit.loo().plot()``.
"""

from bayeskrig.plots._bands import bands
from bayeskrig.plots._curves import curve, slices
from bayeskrig.plots._prior_posterior import prior_posterior
from bayeskrig.plots._residuals import calibration, qq
from bayeskrig.plots._surfaces import prediction_map
from bayeskrig.plots._variogram import variogram

__all__ = [
    "bands",
    "calibration",
    "curve",
    "prediction_map",
    "prior_posterior",
    "qq",
    "slices",
    "variogram",
]
