"""A compiled density in whitened coordinates z, with nutpie's signatures.

With one mode the point is θ = origin + root @ z. Several modes are laid over each other (Wang, Jones and Meng's
warp-U). Mode k has the map θ_k(z), and a share ρ_k(θ) of each point; the shares add up to one. Then

    q(z) = Σ_k π(θ_k(z)) ρ_k(θ_k(z)) det(root_k)

has a single peak. A draw of z, with k then drawn by its term, is a draw of π in which each mode has its true mass.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import carray, types

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import caller
from bayesfgp.support.native.jit import c_function, entry, inner
from bayesfgp.support.native.lapack import add, dot, pointer, scale
from bayesfgp.support.native.packing import integer, matrix, slots, vector

# value = density(point, len(point), data, len(data), gradient), which is −∞ where it cannot be evaluated.
DENSITY_SIGNATURE = types.float64(types.voidptr, types.int64, types.voidptr, types.int64, types.voidptr)
# `function` is the density's address, and `iterations` counts those of the sampler. The modes' roots, and their
# inverses, lie one above the other.
STATE = slots("iterations function data origins roots inverses log_determinants")
SHARE_DOF = 6.0  # the shares are those of Student-t, whose heavy tails keep the borders between modes gentle
_DOUBLES = types.CPointer(types.float64)
_REJECT = 4  # nutpie treats a positive status as a divergence
_call = caller(DENSITY_SIGNATURE)


@inner
def _state(address: Any) -> Array:
    return carray(address, int(carray(address, 1, np.float64)[0]), np.float64)


@inner
def _density(state: Array, point: Array, gradient: Array) -> float:
    # The arrays are arguments, and so outlive the bare pointers to them.
    data, function = vector(state, STATE.data), integer(state, STATE.function)
    return _call(function, pointer(point), len(point), pointer(data), len(data), pointer(gradient))


@inner
def _softmax(logs: Array) -> float:
    """Turn logs into shares in place, and return the log of their sum."""
    top, total = -np.inf, 0.0
    for value in logs:
        top = max(top, value)
    for k in range(len(logs)):
        logs[k] = math.exp(logs[k] - top)
        total += logs[k]
    scale(logs, 1 / total)
    return top + math.log(total)


@inner
def _log_share(state: Array, mode: int, point: Array, by_point: Array) -> float:
    """log ρ at a point. Its gradient is added to `by_point`."""
    origins, inverses, n = matrix(state, STATE.origins), matrix(state, STATE.inverses), len(point)
    logs, slopes = np.empty(len(origins)), np.zeros(origins.shape)
    for k in range(len(origins)):
        squares = SHARE_DOF
        for row in inverses[k * n : (k + 1) * n]:
            z = dot(row, point) - dot(row, origins[k])
            squares += z * z
            add(slopes[k], z, row)
        logs[k] = -vector(state, STATE.log_determinants)[k] - (SHARE_DOF + n) / 2 * math.log(squares)
        scale(slopes[k], -(SHARE_DOF + n) / squares)
    own = logs[mode]
    total = _softmax(logs)
    for k in range(len(origins)):
        add(by_point, (k == mode) - logs[k], slopes[k])
    return own - total


@entry
def superposed(state: Array, z: Array, gradient: Array, shares: Array) -> float:
    """log q(z). Fills in its gradient, and each mode's share of it."""
    origins, roots, n = matrix(state, STATE.origins), matrix(state, STATE.roots), len(z)
    point, by_point, by_z = np.empty(n), np.empty(n), np.zeros(origins.shape)
    for k in range(len(origins)):
        root = roots[k * n : (k + 1) * n]
        for i in range(n):
            point[i] = origins[k, i] + dot(root[i], z)
        shares[k] = _density(state, point, by_point)
        if math.isfinite(shares[k]):
            if len(origins) > 1:
                shares[k] += _log_share(state, k, point, by_point) + vector(state, STATE.log_determinants)[k]
            for i in range(n):
                add(by_z[k], by_point[i], root[i])
    value = _softmax(shares)
    for i in range(n):
        gradient[i] = 0.0
    for k in range(len(origins)):
        add(gradient, shares[k], by_z[k])
    return value


def _log_density(size: Any, z: Any, gradient: Any, value: Any, state_address: Any) -> int:
    state, n = _state(state_address), np.int64(size)
    shares = np.empty(len(matrix(state, STATE.origins)))
    value[0] = superposed(state, carray(z, n), carray(gradient, n), shares)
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
