"""exp(−x) in plain arithmetic, so that a loop over it vectorises. The C library's would be called a value at a time."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesfgp.native.jit import inner
from bayesfgp.support.arrays import Array

_LOG2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))  # good to 4e-18 for |r| ≤ log(2)/2
_UNDERFLOW = 700.0


@intrinsic
def _power_of_two(_: Any, whole: Any) -> Any:
    """2^k for a real that holds the integer k. Adding 2⁵² + 1023 leaves the biased exponent in the last bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shifted = builder.fadd(arguments[0], ir.Constant(ir.DoubleType(), 2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(shifted, ir.IntType(64)), ir.Constant(ir.IntType(64), 52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.float64), emit


@inner
def apply_decay(values: Array, decay: Array, count: int) -> None:
    """Multiply the first `count` values by exp(−decay) = 2^k exp(r). Beyond underflow they become zero."""
    for j in range(count):
        k = np.floor(0.5 - decay[j] * (1 / _LOG2))
        r = -decay[j] - k * _LOG2
        series = 0.0
        for coefficient in _TAYLOR:
            series = series * r + coefficient
        values[j] = 0.0 if decay[j] > _UNDERFLOW else values[j] * series * _power_of_two(k)
