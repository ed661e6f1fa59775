"""The likelihoods as C functions, which Python and PyTensor's compiled graphs both call.

A graph that called the Numba functions directly would link and optimise them again every time it
was compiled. A C function is compiled once and cached.

    value = core(sizes, θ, y, reals, integers, ∂θ, ∂y)

`sizes` has the lengths of θ, the two dimensions of y, the lengths of reals and integers, and the
rows of ∂y (none to skip it). The gradients come in as zeros.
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
from bayesfgp.solvers.native.slots import real_matrix

_SIGNATURE = types.float64(*[types.voidptr] * 7)
_LOCK = threading.Lock()


@inner
def _arrays(pointers: Any) -> tuple[Array, Array, Array, IntArray, Array, Array]:
    size = carray(pointers[0], 6, np.int64)
    return (
        carray(pointers[1], size[0], np.float64),
        carray(pointers[2], (size[1], size[2]), np.float64),
        carray(pointers[3], size[3], np.float64),
        carray(pointers[4], size[4], np.int64),
        carray(pointers[5], size[0], np.float64),
        carray(pointers[6], (size[5], size[2]), np.float64),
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


def _dense(sizes: Any, theta: Any, y: Any, reals: Any, integers: Any, by_theta: Any, by_y: Any) -> float:
    arrays = _arrays((sizes, theta, y, reals, integers, by_theta, by_y))
    return _finish(dense.likelihood(*arrays), arrays)


def _kronecker(sizes: Any, theta: Any, y: Any, reals: Any, integers: Any, by_theta: Any, by_y: Any) -> float:
    arrays = _arrays((sizes, theta, y, reals, integers, by_theta, by_y))
    return _finish(kronecker.likelihood(*arrays), arrays)


def _noisy(sizes: Any, theta: Any, y: Any, reals: Any, integers: Any, by_theta: Any, by_y: Any) -> float:
    arrays = _arrays((sizes, theta, y, reals, integers, by_theta, by_y))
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
