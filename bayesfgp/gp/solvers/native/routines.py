"""The likelihoods as the C functions of `support/native/export.py`, each with the one result ℓ.

x is θ. Outputs may follow it, flat, and then take the place of those in the data.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from bayesfgp.gp.solvers.native import dense, kronecker, noisy, vecchia
from bayesfgp.gp.solvers.native.layouts import LIKELIHOOD
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import DONE, as_arrays
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.lapack import pointer
from bayesfgp.support.native.packing import integer, matrix, number


@inner
def _split(arrays: tuple[Array, ...]) -> tuple[Array, Array, Array, Array, Array]:
    """θ, y, the data, and room for the gradients in θ and y. The last has no rows unless y was given."""
    x, data, _, _, by_x = arrays
    size = integer(data, LIKELIHOOD.size)
    y = matrix(data, LIKELIHOOD.y)
    rows = len(y) if len(x) > size else 0
    if rows:
        y = carray(pointer(x[size:]), y.shape, np.float64)
    return x[:size], y, data, by_x[:size], carray(pointer(by_x[size:]), (rows, y.shape[1]), np.float64)


@inner
def _finish(value: float, arrays: tuple[Array, ...]) -> int:
    """Weight the result, or turn any failure into −∞ with a zero gradient, which samplers reject."""
    _, data, weights, results, by_x = arrays
    weight = number(data, LIKELIHOOD.weight)
    finite = math.isfinite(value)
    for i in range(len(by_x)):
        finite &= math.isfinite(by_x[i])
    for i in range(len(by_x)):
        by_x[i] = weights[0] * weight * by_x[i] if finite else 0.0
    results[0] = weight * (value + number(data, LIKELIHOOD.constant)) if finite else -np.inf
    return DONE


def dense_routine(x: Any, size: int, data: Any, weights: Any, count: int, results: Any, by_x: Any) -> int:
    arrays = as_arrays((x, size, data, weights, count, results, by_x))
    theta, y, own, by_theta, by_y = _split(arrays)
    return _finish(dense.likelihood(theta, y, own, by_theta, by_y, arrays[2][0] != 0), arrays)


def kronecker_routine(x: Any, size: int, data: Any, weights: Any, count: int, results: Any, by_x: Any) -> int:
    arrays = as_arrays((x, size, data, weights, count, results, by_x))
    return _finish(kronecker.likelihood(*_split(arrays)), arrays)


def vecchia_routine(x: Any, size: int, data: Any, weights: Any, count: int, results: Any, by_x: Any) -> int:
    arrays = as_arrays((x, size, data, weights, count, results, by_x))
    return _finish(vecchia.likelihood(*_split(arrays)), arrays)


def noisy_routine(x: Any, size: int, data: Any, weights: Any, count: int, results: Any, by_x: Any) -> int:
    arrays = as_arrays((x, size, data, weights, count, results, by_x))
    return _finish(noisy.likelihood(*_split(arrays)), arrays)
