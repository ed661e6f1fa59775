"""The likelihoods as C functions, which Python and PyTensor's compiled graphs both call.

A graph that called the Numba functions directly would link and optimise them again every time it
was compiled. A C function is compiled once and cached.

    value = core(θ, len(θ), data, y, ∂θ, ∂y, given)

`data` is a `Likelihood`'s one array. If `given`, y takes the place of the outputs in it and ∂y is
filled. The gradients come in as zeros.
"""

import math
import threading
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba import carray, types

from bayesfgp.arrays import Array, IntArray
from bayesfgp.jit import c_function, inner
from bayesfgp.solvers.native import codes, dense, kronecker, noisy
from bayesfgp.solvers.native.lapack import pointer
from bayesfgp.solvers.native.slots import real_matrix

_SIGNATURE = types.float64(types.voidptr, types.int64, *[types.voidptr] * 4, types.int64)
_LOCK = threading.Lock()


@inner
def _arrays(arguments: Any) -> tuple[Array, Array, Array, IntArray, Array, Array]:
    """The arguments of a likelihood. `data` holds four sizes, then the integers, the reals and y."""
    theta, size, data, y, by_theta, by_y, given = arguments
    head = carray(data, 4, np.float64)
    count, more, rows, columns = int(head[0]), int(head[1]), int(head[2]), int(head[3])
    body, integers = (
        carray(data, 4 + count + more + rows * columns, np.float64)[4:],
        np.empty(count, np.int64),
    )
    for i in range(count):
        integers[i] = int(body[i])
    return (
        carray(theta, size, np.float64),
        carray(y if given else pointer(body[count + more :]), (rows, columns), np.float64),
        body[count : count + more],
        integers,
        carray(by_theta, size, np.float64),
        carray(by_y, (rows * given, columns), np.float64),
    )


@inner
def _finish(value: float, arrays: Any) -> float:
    """Weight the result, or turn any failure into −∞ with a zero gradient, which samplers reject."""
    _, _, reals, integers, by_theta, by_y = arrays
    numbers = real_matrix(reals, integers, np.int64(codes.NUMBERS))[0]
    finite = math.isfinite(value)
    for i in range(len(by_theta)):
        finite &= math.isfinite(by_theta[i])
    for i in range(len(by_theta)):
        by_theta[i] = by_theta[i] * numbers[codes.WEIGHT] if finite else 0.0
    for i in range(len(by_y)):
        for j in range(by_y.shape[1]):
            by_y[i, j] = by_y[i, j] * numbers[codes.WEIGHT] if finite else 0.0
    return numbers[codes.WEIGHT] * (value + numbers[codes.CONSTANT]) if finite else -np.inf


def _dense(theta: Any, size: int, data: Any, y: Any, by_theta: Any, by_y: Any, given: int) -> float:
    arrays = _arrays((theta, size, data, y, by_theta, by_y, given))
    return _finish(dense.likelihood(*arrays), arrays)


def _kronecker(theta: Any, size: int, data: Any, y: Any, by_theta: Any, by_y: Any, given: int) -> float:
    arrays = _arrays((theta, size, data, y, by_theta, by_y, given))
    return _finish(kronecker.likelihood(*arrays), arrays)


def _noisy(theta: Any, size: int, data: Any, y: Any, by_theta: Any, by_y: Any, given: int) -> float:
    arrays = _arrays((theta, size, data, y, by_theta, by_y, given))
    return _finish(noisy.likelihood(*arrays), arrays)


@cache
def _compiled(name: str) -> Any:
    return c_function(_SIGNATURE, {"dense": _dense, "kronecker": _kronecker, "noisy": _noisy}[name])


def from_python(name: str) -> Any:
    """The core called "dense", "kronecker" or "noisy", as a ctypes function that releases the GIL."""
    with _LOCK:
        return _compiled(name).ctypes


def from_numba(name: str) -> Any:
    """The same core, for compiled code to call."""
    with _LOCK:
        binding.add_symbol(f"bayesfgp_{name}", _compiled(name).address)
    return types.ExternalFunction(f"bayesfgp_{name}", _SIGNATURE)
