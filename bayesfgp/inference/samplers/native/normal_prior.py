"""A likelihood's routine and independent normal priors, as one density for NUTS."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import carray

from bayesfgp.inference.samplers.native.whitened import DENSITY_SIGNATURE
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import DONE, ROUTINE_SIGNATURE, caller, failure_counter
from bayesfgp.support.native.jit import c_function, inner
from bayesfgp.support.native.lapack import pointer
from bayesfgp.support.native.packing import integer, slots, vector

# `routine` is its address. A point has the entries of θ at these `places`, and the rest are `held`.
POSTERIOR = slots("routine data mean sd places held")
_call, _count_failure = caller(ROUTINE_SIGNATURE), failure_counter()


@inner
def _likelihood(routine: int, theta: Array, data: Array, one: Array, value: Array, by_theta: Array) -> int:
    # The arrays are arguments, and so outlive the bare pointers to them.
    return _call(
        routine, pointer(theta), len(theta), pointer(data), pointer(one), 1, pointer(value), pointer(by_theta)
    )


def _log_posterior(point_address: Any, size: int, address: Any, length: int, gradient_address: Any) -> float:
    point, gradient = carray(point_address, size, np.float64), carray(gradient_address, size, np.float64)
    own = carray(address, length, np.float64)
    mean, sd, places = vector(own, POSTERIOR.mean), vector(own, POSTERIOR.sd), vector(own, POSTERIOR.places)
    theta = vector(own, POSTERIOR.held).copy()
    for i in range(size):
        theta[int(places[i])] = point[i]
    routine, data = integer(own, POSTERIOR.routine), vector(own, POSTERIOR.data)
    value, by_theta = np.zeros(1), np.zeros(len(theta))
    if _likelihood(routine, theta, data, np.ones(1), value, by_theta) != DONE:
        _count_failure()
        return -np.inf
    total, slopes = value[0], 0.0
    for i in range(size):
        z = (point[i] - mean[i]) / sd[i]
        total -= (z * z + math.log(2 * math.pi * sd[i] ** 2)) / 2
        gradient[i] = by_theta[int(places[i])] - z / sd[i]
        slopes += gradient[i]
    return total if math.isfinite(total + slopes) else -np.inf


@cache
def posterior_function() -> Any:
    """A C function of `DENSITY_SIGNATURE`, whose data are laid out as `POSTERIOR`."""
    return c_function(DENSITY_SIGNATURE, _log_posterior)
