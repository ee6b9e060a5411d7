"""A model in words: its structure, then every prior in force."""

from typing import TYPE_CHECKING

from bayeskrig._kernels.composite import Coregional
from bayeskrig._kernels.intrinsic import Homogeneous
from bayeskrig._kernels.stationary import Stationary
from bayeskrig._messages import listing
from bayeskrig._model import defaults
from bayeskrig._model.named_priors import is_joint
from bayeskrig._model.transforms import BoxCox, BoxCoxRoot, transform_of
from bayeskrig._priors import ByName, Slot, show

if TYPE_CHECKING:
    from bayeskrig._model.kriging import Kriging


def of(model: "Kriging", *, known_noise: bool = False, has_slopes: bool = False) -> dict[str, str]:
    kernel, trend, transform = model.kernel, model.trend, model.transform
    lines = {
        "kernel": repr(kernel),
        "inputs": listing(model.inputs, 50) if model.inputs else "all columns",
        "trend": trend if isinstance(trend, str) else " + ".join(["constant", *trend]),
        "transform": str(transform or "none"),
    }
    if isinstance(kernel, Stationary):
        form = "one range" if kernel.isotropic else "a range per input"
        lines["kernel"] = (
            f"{type(kernel).__name__}, {form}{', product form' * bool(kernel.product)}"
        )
    elif kernel._parts and not model.inputs:
        lines["inputs"] = "all columns, unless the kernel names its own"

    slots = _slots(model)
    nu = defaults.smoothness(interpolates=model._interpolates, has_slopes=has_slopes)
    factors_out = model._scales_with_variance and not known_noise
    spans = [names("range") for node, names in kernel._walk() if isinstance(node, Homogeneous)]
    for name, slot in slots.items():
        setting = slot.setting
        if name == "nugget_ratio" and setting is None and is_joint(getattr(kernel, "range", None)):
            lines[name] = "under the joint prior of the ranges"
        elif name in spans and setting is None:
            lines[name] = "the span of the data (fixed)"
        elif setting is None:
            lines[name] = f"{defaults.describe(slot, nu, factors_out=factors_out)} (default)"
        else:
            lines[name] = show(setting) + " (fixed)" * isinstance(setting, float)
            if isinstance(setting, ByName) or (isinstance(setting, tuple) and None in setting):
                lines[name] += f"; otherwise {defaults.describe(slot, nu, factors_out=factors_out)}"
    if model.solver != "auto":
        lines["solver"] = model.solver + f", {model.neighbours} neighbours" * (
            model.solver != "dense"
        )
    return lines


def _slots(model: "Kriging") -> dict[str, Slot]:
    names = ["coefficients"] * (model.trend != "zero") + ["variance"]
    names += ["nugget_ratio" if model.nugget is None else "nugget"]
    slots = {name: Slot(name, getattr(model, name)) for name in names} | model.kernel._slots()
    if model._averages_forms:
        slots["product"] = Slot("product", None)
    if isinstance(transform := transform_of(model.transform), BoxCox | BoxCoxRoot):
        slots["boxcox"] = Slot("boxcox", transform.power)
    if model.kernel._has(Coregional) and model.variance is None and model._scales_with_variance:
        slots["variance_ratio"] = Slot("variance_ratio", None)
    if model.kernel._has(Coregional) and not model._interpolates:
        slots["nugget_correlation"] = Slot("correlation", model.nugget_correlation)
    return slots
