"""A model's settings as plain JSON data, and back."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeAlias

from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.registry import kernel_classes
from bayeskrig._model.specification import Savable, Specification
from bayeskrig._observations.families import GAUSSIAN, Family, family_classes
from bayeskrig._observations.transforms import Transform, transform_classes
from bayeskrig._priors.prior import ByName, Choice, Prior
from bayeskrig._priors.varying import Varying

# What the json module reads. Its shape is checked where it is used.
Json: TypeAlias = Any


class UndefinedKernelError(Exception):
    """A file asks for a custom kernel whose class this program has not defined."""


def encode(value: object) -> Json:
    match value:
        case Savable() | Kernel() | Choice() | Transform() | Varying():
            name = value._label() if isinstance(value, Kernel) else type(value).__name__
            items = {f.name: getattr(value, f.name) for f in fields(value)}
            # A file has the oldest format that can hold it, and those before 3 know no family.
            if isinstance(value, Specification) and items["family"] == GAUSSIAN:
                del items["family"]
        case dict():
            name, items = "dict", value
        case Family():
            name, items = _family_label(type(value)), dict(vars(value))
        case Prior(distribution=distribution, times_variance=times_variance):
            name, items = "Prior", {"distribution": distribution, "times_variance": times_variance}
            items |= value.arguments
        case ByName():
            name, items = "dict", dict(value.items)
        case tuple():
            return [encode(one) for one in value]
        case float() if math.isinf(value):
            return {"class": "float", "value": str(value)}
        case _:
            return value
    return {"class": name, "arguments": {key: encode(one) for key, one in items.items()}}


def decode(value: Json, models: Sequence[type]) -> Json:
    match value:
        case {"class": "float", "value": text}:
            return float(text)
        case {"class": name, "arguments": dict(items)}:
            # These are the only classes that a file can ask for.
            plain = [*models, Prior, Choice, Varying, dict, *transform_classes()]
            classes = {kind.__name__: kind for kind in plain} | kernel_classes()
            classes |= {_family_label(kind): kind for kind in family_classes()}
            if name.startswith("custom ") and name not in classes:
                raise UndefinedKernelError(name.removeprefix("custom "))
            return classes[name](**{key: decode(one, models) for key, one in items.items()})
        case list():
            return [decode(one, models) for one in value]
    return value


def _family_label(kind: type[Family]) -> str:
    """A kernel is called Gaussian too."""
    return f"family {kind.__name__}"
