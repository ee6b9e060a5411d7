"""The check that an argument is a fit of one output, as plots and analyses need."""

from bayeskrig._emulator.curves.outputs import Curves
from bayeskrig._emulator.fit import Fit
from bayeskrig._emulator.outputs import Outputs


def check_fit(fit: object) -> None:
    if isinstance(fit, Curves):
        raise TypeError(
            "fit is of whole curves. Choose one number to read off them, as in "
            f'fit.quantity("peak"), or one column, as in fit[{next(iter(fit.anchors))!r}]. '
            "To draw whole curves, use plots.bands."
        )
    if isinstance(fit, Outputs):
        raise TypeError(f"fit has several outputs. Choose one, as in fit[{next(iter(fit))!r}].")
    if not isinstance(fit, Fit):
        hint = " Give its .fit here." if hasattr(fit, "history") else ""
        raise TypeError(
            "fit must be what Kriging.fit or Kriging.plug_in returned; got "
            f"{type(fit).__name__}.{hint}"
        )
