"""Eight numbers that compiled code treats as one, in the processor's vector registers.

The compiler vectorises only an innermost loop, and leaves its last steps to slow scalar code. With
lanes, a sum over an outer loop stays in registers, and a short row costs no more than its share.
They have +, -, * and / among themselves and with floats, and `abs`. All of it works only inside
compiled functions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

# What Numba asks of an intrinsic: its signature, and a function that writes its instructions.
Values: TypeAlias = Sequence[ir.Value]
Writer: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value | None]
Definition: TypeAlias = tuple[Signature, Writer]

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)
_ALIGNMENT = 8


class Lanes(types.Type):
    """Their type, for Numba and for annotations."""


_LANES = Lanes("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Lanes):
        super().__init__(manager, kind, _VECTOR)


@intrinsic
def full(typing: Context, value: types.Float) -> Definition:
    """The value in every lane."""

    def write(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: Values) -> ir.Value:
        return _spread(builder, given[0])

    return _LANES(types.float64), write


@intrinsic
def entry(typing: Context, array: types.Array, index: types.Type) -> Definition:
    """`array[index]` as a float, without the test for a negative index, which slows a loop."""

    def write(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Values
    ) -> ir.Value:
        value = builder.load(_address(context, builder, signature, given))
        return context.cast(builder, value, signature.args[0].dtype, types.float64)

    return types.float64(array, index), write


@intrinsic
def load(typing: Context, array: types.Array, index: types.Type, count: types.Type) -> Definition:
    """The entries from `index` on along the last axis. Lanes beyond the first `count` are 0."""

    def write(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Values
    ) -> ir.Value:
        pointer, count = _pointer(context, builder, signature, given), given[2]
        found = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH))) as (whole, part):
            with whole:
                builder.store(builder.load(pointer, align=_ALIGNMENT), found)
            with part:
                arguments = pointer, _INT32(_ALIGNMENT), _mask(builder, count), _VECTOR(None)
                builder.store(_call(builder, "masked.load", _VECTOR, arguments), found)
        return builder.load(found)

    return _LANES(array, index, types.intp), write


@intrinsic
def store(
    typing: Context, array: types.Array, index: types.Type, count: types.Type, values: Lanes
) -> Definition:
    """Write at most `count` of the lanes from `index` on."""

    def write(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Values
    ) -> None:
        pointer, (count, values) = _pointer(context, builder, signature, given), given[2:]
        with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH))) as (whole, part):
            with whole:
                builder.store(values, pointer, align=_ALIGNMENT)
            with part:
                arguments = values, pointer, _INT32(_ALIGNMENT), _mask(builder, count)
                _call(builder, "masked.store", ir.VoidType(), arguments)

    return types.void(array, index, types.intp, _LANES), write


@intrinsic
def at_most(typing: Context, values: Lanes, limit: types.Float) -> Definition:
    def write(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: Values) -> ir.Value:
        values, limit = given[0], _spread(builder, given[1])
        return builder.select(builder.fcmp_ordered("<", limit, values), limit, values)

    return _LANES(_LANES, types.float64), write


@type_callable(abs)
def _type_of_abs(typing: Context) -> Callable[[types.Type], Lanes | None]:
    return lambda values: _LANES if values == _LANES else None


@lower_builtin(abs, Lanes)
def _abs(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: Values) -> ir.Value:
    return _call(builder, "fabs", _VECTOR, given)


def _define_operator(operation: Callable[..., object], instruction: str) -> None:
    operands = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def write(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: Values) -> ir.Value:
        left, right = (one if one.type == _VECTOR else _spread(builder, one) for one in given)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in operands else None)
    for left, right in operands:
        lower_builtin(operation, left, right)(write)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _mask(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    places = ir.VectorType(count.type, WIDTH)(list(range(WIDTH)))
    return builder.icmp_signed("<", places, _spread(builder, count))


def _pointer(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Values
) -> ir.Value:
    """To the lanes that start at `_address`."""
    kind = signature.args[0]
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError(f"Lanes need a C-ordered array of floats; got {kind}.")
    return builder.bitcast(_address(context, builder, signature, given), _VECTOR.as_pointer())


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Values
) -> ir.Value:
    """Of the entry of an array at an index, which are the first two arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, given[0])
    index = cgutils.unpack_tuple(builder, given[1]) if kind.ndim > 1 else [given[1]]
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: Values) -> ir.Value:
    """Of one of LLVM's own functions. LLVM completes the name, as each version spells it."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, arguments)
