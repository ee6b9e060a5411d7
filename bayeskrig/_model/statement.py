"""A model in words: its structure, then every prior in force."""

from dataclasses import replace

from bayeskrig._base.messages import listing
from bayeskrig._kernels.intrinsic import Homogeneous
from bayeskrig._kernels.stationary import Stationary
from bayeskrig._model.parameters import Parameters
from bayeskrig._model.specification import Specification
from bayeskrig._observations.transforms import transform_of
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import ByName, show
from bayeskrig._priors.slots import Scales, Slot, is_joint
from bayeskrig._priors.varying import Varying, change_of


def of(
    model: Specification, *, factors_out: bool = True, has_slopes: bool = False
) -> dict[str, str]:
    """`factors_out` is False if the data keep the variance from being integrated out."""
    kernel, lines = model.kernel, _structure(model)
    scales = Scales(kinds.smoothness(interpolates=model._noise.interpolates, has_slopes=has_slopes))
    spans = [names("range") for node, names in kernel._walk() if isinstance(node, Homogeneous)]
    for name, slot in _slots(model).items():
        setting, default = slot.setting, slot.describe_default(scales)
        if name == "variance" and model._scales_with_variance and factors_out:
            default = "density 1/variance"
        if name == "nugget_ratio" and setting is None and is_joint(getattr(kernel, "range", None)):
            lines[name] = "under the joint prior of the ranges"
        elif name in spans and setting is None:
            lines[name] = "the span of the data (fixed)"
        elif setting is None and _is_range(slot) and not model._noise.interpolates:
            on_a_map = kinds.RANGE_ON_A_MAP.describe_default(replace(scales, has_noise=True))
            lines[name] = f"on a map, {on_a_map}; otherwise {default} (default)"
        elif setting is None:
            lines[name] = f"{default} (default)"
        elif isinstance(setting, float):
            lines[name] = f"{show(setting)} (fixed)"
        elif isinstance(setting, ByName) or (isinstance(setting, tuple) and None in setting):
            lines[name] = f"{show(setting)}; otherwise {default}"
        else:
            lines[name] = show(setting)
    for name, setting in model._varying.items():
        lines[change_of(name)] = f"{_along(setting)}; {lines[change_of(name)]}"
    if model.solver == "vecchia":
        lines["solver"] = f"{model.solver}, {model.neighbours} neighbours"
    elif model.solver != "auto":
        lines["solver"] = model.solver
    return lines


def of_ranges(parameters: Parameters) -> dict[str, str]:
    """The default priors of ranges, which depend on the data, and on the release that made them."""
    lines = {}
    for unknown in parameters.unknowns:
        slot, scales = unknown.slot, parameters.scales
        if unknown.is_default and unknown.name in parameters.slots and _is_range(slot):
            is_current = unknown.prior == slot.kind.default_prior(slot, unknown.entries, scales)
            text = slot.describe_default(scales) if is_current else repr(unknown.prior)
            lines[unknown.name] = f"{text} (default)"
    return lines


def _is_range(slot: Slot) -> bool:
    return isinstance(slot.kind, kinds.Range)


def in_a_sentence(model: Specification, response: str) -> str:
    family, transform = model._family, model._transform
    field = "a trend plus a correlated Gaussian field"
    if family._link:
        if 0 not in model._nuggets:
            field += ", plus an independent term for each row (the nugget)"
        return (
            f"Each value of {response} is {family._title}. The {transform._title} of its "
            f"{family._mean_name} is modelled as {field}."
        )
    if not family._is_gaussian:
        field += f", plus independent {family._title} noise, whose squared scale is the nugget"
    elif not model._noise.interpolates:
        field += ", plus independent noise (the nugget)"
    modelled = f"{transform._title} transform of" if transform._name else "response"
    text = f"The {modelled} {response} is modelled as {field}."
    if model._has_fidelities:
        text += " Each level's field is a multiple of the one before it, plus a discrepancy."
    return text


def _along(setting: Varying) -> str:
    if setting.terms is None:
        return "smooth in the inputs"
    return f"log-linear in {', '.join(setting.terms)}"


def _structure(model: Specification) -> dict[str, str]:
    kernel, trend = model.kernel, model.trend
    lines = {
        "kernel": repr(kernel),
        "inputs": listing(model.inputs, 50) if model.inputs else "all columns",
        "trend": trend if isinstance(trend, str) else " + ".join(["constant", *trend]),
        "transform": str(model.transform or "none"),
    }
    if not model._family._is_gaussian:
        lines = {"family": repr(model.family)} | lines
    if model._transform != transform_of(model.transform):
        del lines["transform"]
        lines["link"] = str(model._transform._name)
    if isinstance(kernel, Stationary):
        ranges = "one range" if kernel.isotropic else "a range per input"
        lines["kernel"] = f"{type(kernel).__name__}, {ranges}"
        if kernel.product:
            lines["kernel"] += ", product form"
    elif kernel._parts and not model.inputs:
        lines["inputs"] = "all columns, unless the kernel names its own"
    return lines


def _slots(model: Specification) -> dict[str, Slot]:
    family, slots = model._family, {}
    if model.trend != "zero":
        slots["coefficients"] = Slot(kinds.COEFFICIENTS, model.coefficients)
    slots["variance"] = Slot(family._variance_kind, model._variance)
    nugget, ratio = model._nuggets
    if nugget is None:
        slots["nugget_ratio"] = Slot(kinds.NUGGET_RATIO, ratio)
    else:
        slots["nugget"] = Slot(kinds.NUGGET, nugget)
    slots |= model.kernel._slots()
    slots |= {change_of(name): setting._slot for name, setting in model._varying.items()}
    slots |= dict.fromkeys(model._averaged_forms, Slot(kinds.PRODUCT, None))
    slots |= model._transform._slots()
    own = family._slots()
    slots |= {label: own[name] for name, label in family._labels(slots).items()}
    if model._joint and model.variance is None and model._scales_with_variance:
        slots["variance_ratio"] = Slot(model._joint._variance_ratio, None)
    if model._joint and not model._noise.interpolates:
        slots["nugget_correlation"] = Slot(kinds.CORRELATION, model.nugget_correlation)
    return slots
