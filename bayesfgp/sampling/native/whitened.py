"""A compiled density in whitened coordinates z, where the point is origin + root @ z, with nutpie's signatures."""

import math
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from bayesfgp.native.jit import c_function, inner
from bayesfgp.native.lapack import add, dot, pointer
from bayesfgp.native.packing import integer, matrix, slots, vector
from bayesfgp.support.arrays import Array

# value = density(point, len(point), data, len(data), gradient), which is −∞ where it cannot be evaluated.
DENSITY_SIGNATURE = types.float64(types.voidptr, types.int64, types.voidptr, types.int64, types.voidptr)
# `function` is the density's address, and `iterations` counts those of the sampler.
STATE = slots("iterations function data origin root")
_DOUBLES = types.CPointer(types.float64)
_REJECT = 4  # nutpie treats a positive status as a divergence


@intrinsic
def _call(_: Any, address: Any, point: Any, size: Any, data: Any, length: Any, gradient: Any) -> Any:
    """Call the density at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.int64, *DENSITY_SIGNATURE.args), emit


@inner
def _state(address: Any) -> Array:
    return carray(address, int(carray(address, 1, np.float64)[0]), np.float64)


@inner
def _density(state: Array, point: Array, gradient: Array) -> float:
    # The arrays are arguments, and so outlive the bare pointers to them.
    data, function = vector(state, STATE.data), integer(state, STATE.function)
    return _call(function, pointer(point), len(point), pointer(data), len(data), pointer(gradient))


def _log_density(size: Any, z_address: Any, gradient_address: Any, value: Any, state_address: Any) -> int:
    state, n = _state(state_address), np.int64(size)
    z, gradient = carray(z_address, n), carray(gradient_address, n)
    origin, root = vector(state, STATE.origin), matrix(state, STATE.root)
    point, by_point = np.empty(n), np.zeros(n)
    for i in range(n):
        point[i] = origin[i] + dot(root[i], z)
        gradient[i] = 0.0
    value[0] = _density(state, point, by_point)
    for i in range(n):
        add(gradient, by_point[i], root[i])
    return 0 if math.isfinite(value[0]) else _REJECT


def _record(size: Any, _: Any, z: Any, kept: Any, state_address: Any) -> int:
    for i in range(np.int64(size)):
        kept[i] = z[i]
    vector(_state(state_address), STATE.iterations)[0] += 1
    return 0


@cache
def nutpie_functions() -> tuple[Any, Any]:
    """The log density with its gradient; and what is called after each iteration, which keeps z and counts."""
    return (
        c_function(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr), _log_density),
        c_function(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), _record),
    )
