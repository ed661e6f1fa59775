"""A Numba type for `WIDTH` reals that are worked on together, in the processor's vector registers.

LLVM vectorises only an innermost loop, and does its last few steps one at a time. A kernel's loops are short and
nested, so they are written in lanes. Lanes take +, −, × and ÷, with each other or with a number. LLVM splits them to
suit whatever processor it finds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import hot

Lanes: TypeAlias = Any
WIDTH = 16

_REALS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


@register_jitable
def whole_lanes(count: Any) -> Any:
    """A count rounded up to a multiple of `WIDTH`. Python may call it too."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _VectorLayout(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REALS)


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_REALS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _as_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each number put in every lane."""
    return [
        value
        if kind == _LANES
        else _in_every_lane(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        are_real = all(
            kind == _LANES or kind in types.number_domain for kind in map(types.unliteral, (left, right))
        )
        return _LANES if _LANES in (left, right) and are_real else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_as_lanes(context, builder, signature, arguments))

    type_callable(operation)(lambda _: result)
    for kinds in [(_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)]:
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _from_llvm(name: str) -> Any:
    """One of LLVM's functions of a real, for each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_REALS, [_REALS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, arguments)

    return intrinsic(lambda _, lanes: (_LANES(_LANES), emit))


absolute, floor, sqrt = map(_from_llvm, ["fabs", "floor", "sqrt"])


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _LANES(value), lambda *arguments: _as_lanes(*arguments)[0]


@intrinsic
def zero_where_less(_: Any, lanes: Any, left: Any, right: Any) -> Any:
    """The lanes, with zero in those where left < right."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, *sides = _as_lanes(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", *sides), _REALS(None), values)

    return _LANES(lanes, left, right), emit


@intrinsic
def power_of_two(_: Any, whole: Any) -> Any:
    """2^k for reals that hold integers k. Adding 2⁵² + 1023 leaves the biased exponent in the last bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shifted = builder.fadd(arguments[0], _REALS([2.0**52 + 1023] * WIDTH))
        return builder.bitcast(builder.shl(builder.bitcast(shifted, _BITS), _BITS([52] * WIDTH)), _REALS)

    return _LANES(_LANES), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _REALS])
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        )
        return builder.call(function, [ir.DoubleType()(0), *arguments], fastmath=("reassoc",))

    return types.float64(_LANES), emit


def _cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    assert signature.args[0].layout == "C"
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_cell(context, builder, signature, arguments), _REALS.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + WIDTH], all of which must be there."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.int64), emit


@intrinsic
def repeated(_: Any, array: Any, at: Any) -> Any:
    """array.flat[at] in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, builder.load(_cell(context, builder, signature, arguments)))

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Overwrite those cells."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), emit


@hot
def add_to(array: Array, at: int, values: Lanes) -> None:
    """Add to those cells."""
    store(array, at, load(array, at) + values)
