"""A density that is written in Python, for NUTS to call as a C function."""

import ctypes
from types import SimpleNamespace

import numpy as np

from bayesfgp.inference.samplers.modes import Objective

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_double, _DOUBLES, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, _DOUBLES
)


class Callback:
    """The sampler cannot pass on an exception. The first is kept in `error`, and then nothing has a density."""

    def __init__(self, objective: Objective) -> None:
        self.data = np.zeros(1)
        self.error: BaseException | None = None

        def call(point: "ctypes._Pointer", size: int, _: int, __: int, gradient: "ctypes._Pointer") -> float:
            if self.error is not None:
                return -np.inf
            try:
                value, np.ctypeslib.as_array(gradient, (size,))[:] = objective(np.array(point[:size]))
            except BaseException as error:
                self.error = error
                return -np.inf
            return value

        code = _SIGNATURE(call)
        self.function = SimpleNamespace(address=ctypes.cast(code, ctypes.c_void_p).value, code=code)
