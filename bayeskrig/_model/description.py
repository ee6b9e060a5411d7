"""A `Kriging` as plain JSON data, and back."""

import math
from dataclasses import fields
from typing import Any

from bayeskrig._kernels import stationary
from bayeskrig._model.kriging import Kriging
from bayeskrig._priors import ByName, Choice, Prior

# The only classes that a file can ask for.
_CLASSES = {
    kind.__name__: kind
    for kind in (Kriging, Prior, Choice, dict, float, *stationary.Kernel.__subclasses__())
}


def encode(value: Any) -> Any:
    kind: type
    match value:
        case Kriging() | stationary.Kernel() | Choice():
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
    return {"class": kind.__name__, "arguments": {key: encode(one) for key, one in items.items()}}


def decode(value: Any) -> Any:
    match value:
        case {"class": "float", "value": text}:
            return float(text)
        case {"class": name, "arguments": dict(items)}:
            return _CLASSES[name](**{key: decode(one) for key, one in items.items()})
        case list():
            return [decode(one) for one in value]
    return value
