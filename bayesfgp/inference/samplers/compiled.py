"""A log density as a C function, which NUTS calls with no need of Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import raising_failures


@dataclass(eq=False)
class Density:
    """A compiled log density with its gradient, and the data that it reads."""

    function: Any
    data: Array
    size: int

    def __call__(self, point: Array) -> tuple[float, Array]:
        point, gradient = np.array(point, dtype=float).reshape(self.size), np.zeros(self.size)
        with raising_failures():
            value = self.function.ctypes(
                point.ctypes.data, self.size, self.data.ctypes.data, len(self.data), gradient.ctypes.data
            )
        return (value, gradient) if np.isfinite(value) else (-np.inf, np.zeros(self.size))
