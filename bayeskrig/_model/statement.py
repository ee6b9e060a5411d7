"""A model in words: its structure, then every prior in force."""

from bayeskrig._base.messages import listing
from bayeskrig._kernels.composite import Coregional
from bayeskrig._kernels.intrinsic import Homogeneous
from bayeskrig._kernels.stationary import Stationary
from bayeskrig._model.specification import Specification
from bayeskrig._observations.transforms import transform_of
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import ByName, show
from bayeskrig._priors.slots import Scales, Slot, is_joint


def of(
    model: Specification, *, known_noise: bool = False, has_slopes: bool = False
) -> dict[str, str]:
    kernel, lines = model.kernel, _structure(model)
    scales = Scales(kinds.smoothness(interpolates=model._noise.interpolates, has_slopes=has_slopes))
    spans = [names("range") for node, names in kernel._walk() if isinstance(node, Homogeneous)]
    for name, slot in _slots(model).items():
        setting, default = slot.setting, slot.describe_default(scales)
        if name == "variance" and model._scales_with_variance and not known_noise:
            default = "density 1/variance"
        if name == "nugget_ratio" and setting is None and is_joint(getattr(kernel, "range", None)):
            lines[name] = "under the joint prior of the ranges"
        elif name in spans and setting is None:
            lines[name] = "the span of the data (fixed)"
        elif setting is None:
            lines[name] = f"{default} (default)"
        elif isinstance(setting, float):
            lines[name] = f"{show(setting)} (fixed)"
        elif isinstance(setting, ByName) or (isinstance(setting, tuple) and None in setting):
            lines[name] = f"{show(setting)}; otherwise {default}"
        else:
            lines[name] = show(setting)
    if model.solver == "vecchia":
        lines["solver"] = f"{model.solver}, {model.neighbours} neighbours"
    elif model.solver != "auto":
        lines["solver"] = model.solver
    return lines


def _structure(model: Specification) -> dict[str, str]:
    kernel, trend = model.kernel, model.trend
    lines = {
        "kernel": repr(kernel),
        "inputs": listing(model.inputs, 50) if model.inputs else "all columns",
        "trend": trend if isinstance(trend, str) else " + ".join(["constant", *trend]),
        "transform": str(model.transform or "none"),
    }
    if isinstance(kernel, Stationary):
        ranges = "one range" if kernel.isotropic else "a range per input"
        lines["kernel"] = f"{type(kernel).__name__}, {ranges}"
        if kernel.product:
            lines["kernel"] += ", product form"
    elif kernel._parts and not model.inputs:
        lines["inputs"] = "all columns, unless the kernel names its own"
    return lines


def _slots(model: Specification) -> dict[str, Slot]:
    names = ["variance", "nugget_ratio" if model.nugget is None else "nugget"]
    if model.trend != "zero":
        names.insert(0, "coefficients")
    slots = {name: Slot(kinds.OF_THE_MODEL[name], getattr(model, name)) for name in names}
    slots |= model.kernel._slots()
    if model._averages_forms:
        slots["product"] = Slot(kinds.PRODUCT, None)
    slots |= transform_of(model.transform)._slots()
    if model.kernel._has(Coregional) and model.variance is None and model._scales_with_variance:
        slots["variance_ratio"] = Slot(kinds.VARIANCE_RATIO, None)
    if model.kernel._has(Coregional) and not model._noise.interpolates:
        slots["nugget_correlation"] = Slot(kinds.CORRELATION, model.nugget_correlation)
    return slots
