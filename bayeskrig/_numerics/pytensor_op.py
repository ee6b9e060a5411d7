"""Python and Numba functions as PyTensor Ops."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from numba.core.types import CompileResultWAP
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from bayeskrig._base import compat
from bayeskrig._base.arrays import Array


@dataclass(frozen=True, eq=False)
class Jitted:
    """A Numba `function` of a vector and some `constants`. A compiled sampler can call it without
    going through Python.
    """

    function: Dispatcher
    constants: tuple[object, ...]

    def __call__(self, vector: Array) -> tuple[float, Array]:
        return self.function(vector.copy(), self.constants)

    def __reduce__(self) -> tuple[Callable[..., "Jitted"], tuple[object, ...]]:
        # Numba would send the function's code, which another process would have to compile anew.
        return _imported, (f"{self.function.__module__}:{self.function.__name__}", self.constants)

    def by_address(self) -> CompileResultWAP:
        """The function as a pointer. By name, Numba would optimise it again for every caller."""
        signature = numba.float64[::1], numba.typeof(self.constants)
        self.function.compile(signature)
        return CompileResultWAP(self.function.overloads[signature])


def _imported(name: str, constants: tuple[object, ...]) -> Jitted:
    return Jitted(resolve_name(name), constants)


class LogDensity(Op):
    """Maps a vector to (value, gradient), so that both come from one factorisation."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]):
        self.function = function

    def make_node(self, vector: Any) -> Any:
        vector = pt.as_tensor_variable(vector)
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        value, gradient = self.function(inputs[0])
        outputs[0][0], outputs[1][0] = np.array(value, dtype=float), gradient


class VectorFunction(Op):
    """Maps a vector to another of this `size`, with no gradient."""

    def __init__(self, function: Callable[[Array], Array], size: int):
        self.function, self.size = function, size

    def make_node(self, vector: Any) -> Any:
        result = pt.tensor(dtype="float64", shape=(self.size,))
        return Apply(self, [pt.as_tensor_variable(vector)], [result])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.array(self.function(inputs[0]), dtype=float)


def _gradient(op: LogDensity, inputs: list[Any], outputs: list[Any], seeds: list[Any]) -> list[Any]:
    return [seeds[0] * outputs[1]]


setattr(LogDensity, compat.gradient_method(), _gradient)


# PyTensor would fall back on Python by itself, but with a warning that users can do nothing about.
@numba_funcify.register(LogDensity)
def _density_in_numba(op: LogDensity, **options: object) -> Callable[..., object]:
    function = op.function
    if isinstance(function, Jitted):
        jitted, constants = function.by_address(), function.constants

        def directly(vector: Array) -> tuple[Array, Array]:
            value, gradient = jitted(vector.copy(), constants)
            return np.array(value), gradient

        return numba.njit(directly)

    def call(vector: Array) -> tuple[float, Array]:
        value, gradient = function(vector.copy())
        return float(value), np.array(gradient, dtype=float)

    def through_python(vector: Array) -> tuple[Array, Array]:
        with numba.objmode(value="float64", gradient="float64[::1]"):
            value, gradient = call(vector)
        return np.array(value), gradient

    return numba.njit(through_python)


@numba_funcify.register(VectorFunction)
def _function_in_numba(op: VectorFunction, **options: object) -> Callable[..., object]:
    def call(vector: Array) -> Array:
        return np.array(op.function(vector.copy()), dtype=float)

    def through_python(vector: Array) -> Array:
        with numba.objmode(result="float64[::1]"):
            result = call(vector)
        return result  # noqa: RET504  Numba cannot return from within the block.

    return numba.njit(through_python)
