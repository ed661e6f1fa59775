"""Arithmetic on `WIDTH` reals at once, by the processor's vector (SIMD) instructions.

A value of the type `Lanes` is like a NumPy array of 16 floats, but is held in the processor's registers. Each of its
16 places is a "lane". It takes +, −, × and ÷ element by element, with another or with a number. `load` and `store`
move 16 neighbouring cells from and to an array, so arrays are padded to "whole lanes": a multiple of 16 cells.

The compiler, LLVM, would vectorise only an innermost loop by itself, and do its last few steps one at a time. A
kernel's loops are short and nested, so they are written with this type. LLVM splits it to suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import hot

Lanes: TypeAlias = Any
# Two to eight vector registers, whose instructions can overlap. More would waste more on padding short rows.
WIDTH = 16

_REAL = ir.DoubleType()
_REALS, _BITS = ir.VectorType(_REAL, WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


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
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _REALS)


def _in_every_lane(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(_REALS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _as_lanes(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> list[ir.Value]:
    """The arguments, with each number put in every lane."""
    return [
        value
        if kind == _LANES
        else _in_every_lane(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result(left: types.Type, right: types.Type) -> types.Type | None:
        kinds = map(types.unliteral, (left, right))
        are_real = all(kind == _LANES or kind in types.number_domain for kind in kinds)
        return _LANES if _LANES in (left, right) and are_real else None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        return getattr(builder, instruction)(*_as_lanes(context, builder, signature, arguments))

    type_callable(operation)(lambda _: result)
    for kinds in [(_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)]:
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _declared(builder: ir.IRBuilder, name: str, kind: ir.FunctionType) -> ir.Function:
    """One of LLVM's own functions, in its form for lanes."""
    return builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f64", fnty=kind)


def _from_llvm(name: str) -> Any:
    """One of LLVM's functions of a real, for each lane."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        return builder.call(_declared(builder, name, ir.FunctionType(_REALS, [_REALS])), arguments)

    return intrinsic(lambda _, lanes: (_LANES(_LANES), emit))


absolute, floor, sqrt = map(_from_llvm, ["fabs", "floor", "sqrt"])


@intrinsic
def filled(_: object, value: types.Type) -> tuple:
    """A number in every lane."""
    return _LANES(value), lambda *arguments: _as_lanes(*arguments)[0]


@intrinsic
def zero_where_less(_: object, lanes: types.Type, left: types.Type, right: types.Type) -> tuple:
    """The lanes, with zero in those where left < right."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        values, *sides = _as_lanes(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", *sides), _REALS(None), values)

    return _LANES(lanes, left, right), emit


@intrinsic
def power_of_two(_: object, whole: types.Type) -> tuple:
    """2^k for reals that hold integers k. Adding 2⁵² + 1023 leaves the biased exponent in the last bits."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        shifted = builder.fadd(arguments[0], _REALS([2.0**52 + 1023] * WIDTH))
        return builder.bitcast(builder.shl(builder.bitcast(shifted, _BITS), _BITS([52] * WIDTH)), _REALS)

    return _LANES(_LANES), emit


@intrinsic
def total(_: object, lanes: types.Type) -> tuple:
    """The sum of the lanes."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        function = _declared(builder, "vector.reduce.fadd", ir.FunctionType(_REAL, [_REAL, _REALS]))
        return builder.call(function, [_REAL(0), *arguments], fastmath=("reassoc",))

    return types.float64(_LANES), emit


def _cell(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
    assert signature.args[0].layout == "C"
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _address(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
    return builder.bitcast(_cell(context, builder, signature, arguments), _REALS.as_pointer())


@intrinsic
def load(_: object, array: types.Type, at: types.Type) -> tuple:
    """array.flat[at : at + WIDTH], all of which must be there."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.int64), emit


@intrinsic
def repeated(_: object, array: types.Type, at: types.Type) -> tuple:
    """array.flat[at] in every lane."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        return _in_every_lane(builder, builder.load(_cell(context, builder, signature, arguments)))

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: object, array: types.Type, at: types.Type, lanes: types.Type) -> tuple:
    """Overwrite those cells."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: tuple) -> ir.Value:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), emit


@hot
def add_to(array: Array, at: int, values: Lanes) -> None:
    """Add to those cells."""
    store(array, at, load(array, at) + values)
