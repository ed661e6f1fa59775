"""Routines: C functions of one signature, which Python and PyTensor's compiled graphs both call.

A graph that called Numba functions directly would link and optimise them again every time it was compiled.
A C function is compiled once, cached, and linked by name.

    status = routine(x, len(x), data, weights, len(weights), results, gradient)

`data` is a packed vector. There are as many results as weights, and the gradient is that of their weighted sum
in x. Both come in as zeros. A routine is known by the dotted path of its Python function.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import c_function, inner

DONE = 1  # the status of success. Numba returns 0 from a C function that raised, which only allocation can.
OUT_OF_MEMORY = "There is not enough memory for the likelihood. Use fewer runs or outputs."

ROUTINE_SIGNATURE = types.int64(
    types.voidptr, types.int64, types.voidptr, types.voidptr, types.int64, types.voidptr, types.voidptr
)
_LOCK = threading.Lock()


@inner
def as_arrays(arguments: tuple) -> tuple[Array, Array, Array, Array, Array]:
    """A routine's arguments as x, data, weights, results and gradient."""
    x, size, data, weights, count, results, gradient = arguments
    length = int(carray(data, 1, np.float64)[0])
    return (
        carray(x, size, np.float64),
        carray(data, length, np.float64),
        carray(weights, count, np.float64),
        carray(results, count, np.float64),
        carray(gradient, size, np.float64),
    )


def _symbol(routine: str) -> str:
    return routine.replace(".", "_")


@cache
def _compile(routine: str) -> Any:
    module, name = routine.rsplit(".", 1)
    function = c_function(ROUTINE_SIGNATURE, getattr(import_module(module), name))
    binding.add_symbol(_symbol(routine), function.address)
    return function


def compiled(routine: str) -> Any:
    """The C function, compiled or loaded by one thread only."""
    with _LOCK:
        return _compile(routine)


def linked(routine: str) -> types.ExternalFunction:
    """The routine, for compiled code to call."""
    compiled(routine)
    return types.ExternalFunction(_symbol(routine), ROUTINE_SIGNATURE)


def caller(signature: Any) -> Any:
    """For compiled code: `call(address, *arguments)` calls the C function of this signature at that address."""

    @intrinsic
    def call(_: Any, address: Any, *arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = cgutils.unpack_tuple(builder, values[1])
            kind = ir.FunctionType(context.get_value_type(signature.return_type), [one.type for one in given])
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

        return signature.return_type(types.int64, types.StarArgTuple(signature.args)), emit

    return call


_failures: list[None] = []
_note_failure = ctypes.CFUNCTYPE(None)(lambda: _failures.append(None))


def failure_counter() -> types.ExternalFunction:
    """What compiled code calls when a routine fails. A sampler's C function cannot pass on the exception itself."""
    name = "bayesfgp_note_failure"
    binding.add_symbol(name, ctypes.cast(_note_failure, ctypes.c_void_p).value)
    return types.ExternalFunction(name, types.void())


@contextmanager
def raising_failures() -> Iterator[None]:
    """Raise if a routine fails meanwhile, which compiled code would take for a point of no density."""
    before = len(_failures)
    try:
        yield
    finally:
        if len(_failures) > before:
            raise MemoryError(OUT_OF_MEMORY)


def evaluate(routine: str, x: Array, data: Array, weights: Array) -> tuple[Array, Array]:
    """The results and the gradient. The GIL is released meanwhile."""
    x, data, weights = (np.ascontiguousarray(array, dtype=float) for array in (x, data, weights))
    results, gradient = np.zeros(len(weights)), np.zeros(len(x))
    inputs = x.ctypes.data, len(x), data.ctypes.data, weights.ctypes.data, len(weights)
    if compiled(routine).ctypes(*inputs, results.ctypes.data, gradient.ctypes.data) != DONE:
        raise MemoryError(OUT_OF_MEMORY)
    return results, gradient
