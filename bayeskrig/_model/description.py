"""A `Kriging` as plain JSON data, and back."""

import math
from dataclasses import fields
from typing import Any

from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.registry import kernel_classes
from bayeskrig._model.kriging import Kriging
from bayeskrig._model.transforms import BoxCox, Logit
from bayeskrig._priors import ByName, Choice, Prior

# With the kernels, the only classes that a file can ask for.
_CLASSES = {kind.__name__: kind for kind in (Kriging, Prior, Choice, BoxCox, Logit, dict)}


class UndefinedKernelError(Exception):
    """A file asks for a custom kernel whose class this program has not defined."""


def encode(value: Any) -> Any:
    kind: type
    match value:
        case Kriging() | Kernel() | Choice() | BoxCox() | Logit():
            kind, items = type(value), {f.name: getattr(value, f.name) for f in fields(value)}
        case Prior(distribution=distribution, times_variance=times_variance):
            kind = Prior
            items = {
                "distribution": distribution,
                "times_variance": times_variance,
                **value.arguments,
            }
        case ByName():
            kind, items = dict, dict(value.items)
        case tuple():
            return [encode(one) for one in value]
        case float() if math.isinf(value):
            return {"class": "float", "value": str(value)}
        case _:
            return value
    name = value._label() if isinstance(value, Kernel) else kind.__name__
    return {"class": name, "arguments": {key: encode(one) for key, one in items.items()}}


def decode(value: Any) -> Any:
    match value:
        case {"class": "float", "value": text}:
            return float(text)
        case {"class": name, "arguments": dict(items)}:
            classes = _CLASSES | kernel_classes()
            if name.startswith("custom ") and name not in classes:
                raise UndefinedKernelError(name.removeprefix("custom "))
            return classes[name](**{key: decode(one) for key, one in items.items()})
        case list():
            return [decode(one) for one in value]
    return value
