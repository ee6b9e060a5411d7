"""Python functions as PyTensor Ops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array


class LogDensity(Op):
    """Maps a vector to (value, gradient), so that both come from one factorisation."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]):
        self._function = function

    def make_node(self, vector: Any) -> Any:
        vector = pt.as_tensor_variable(vector)
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        value, gradient = self._function(inputs[0])
        outputs[0][0], outputs[1][0] = np.array(value, dtype=float), gradient


class VectorFunction(Op):
    """Maps a vector to another, with no gradient."""

    def __init__(self, function: Callable[[Array], Array]):
        self._function = function

    def make_node(self, vector: Any) -> Any:
        return Apply(self, [pt.as_tensor_variable(vector)], [pt.dvector()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self._function(inputs[0])


def _gradient(op: LogDensity, inputs: list[Any], outputs: list[Any], seeds: list[Any]) -> list[Any]:
    return [seeds[0] * outputs[1]]


setattr(LogDensity, compat.gradient_method(), _gradient)
